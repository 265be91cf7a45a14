"""Runs the checks once, for a command. It needs no running agent, so it works on an imported store too."""

from typing import NamedTuple

from sqlalchemy import Connection

from agent.diagnosis.checks.flaps import Flaps
from agent.diagnosis.checks.sessions import peer_subject, router_subject
from agent.diagnosis.findings import ALWAYS_KNOWN, Finding, FindingKey, worst_first
from agent.diagnosis.focus import with_neighbours
from agent.diagnosis.survey import Survey, vrfs_changed
from agent.diagnosis.view import awaited_peers, peer_label, truncation
from schema.bgp.protocol import MCAST_FAMILIES
from schema.network.loading import stepped_back
from schema.network.network import Network
from schema.records import Peer
from schema.settings.checks import CHECKS
from schema.store import queries
from schema.store.health import SILENT_SECONDS
from schema.store.queries import MULTICAST, RouteSelection

_UNICAST_CHECKS = ("missing-route-import", "no-route-to-source", "join-discarded", "route-import-mixed")


class Report(NamedTuple):
    findings: list[Finding]
    skipped: dict[str, str]  # by check: why
    unchecked: str | None  # why no route could be checked, if none could
    settling: list[Finding]  # conditions that are too young to be findings

    def with_more(self, findings: list[Finding]) -> "Report":
        by_key = {finding.key: finding for finding in (*findings, *self.findings)}
        return self._replace(findings=worst_first(by_key.values()))


def recent_flaps(connection: Connection, network: Network, now: float, offset: float = 0.0) -> Flaps:
    flaps = Flaps(network)
    since, part = now - network.settings.flap_seconds, RouteSelection(MULTICAST)
    changes = queries.history(connection, since, part=part, initial=False, sessions=True)
    for change in reversed(list(changes)):
        if change.time < now + SILENT_SECONDS:  # else it came before a step of the clock, at an unknown time
            flaps.note(change, min(change.time, now) + offset)
    return flaps


def _arriving(network: Network, then: float) -> list[Peer]:
    recent = [one for one in network.peers.values() if one.up and (one.loaded_at or 0) > then]
    return awaited_peers(network) + recent


def left_unchecked(network: Network, then: float) -> tuple[dict[str, str], str | None]:
    """A report's `skipped` and `unchecked`. A table counts if it was whole `then`."""
    peers, arriving = network.peers.values(), _arriving(network, then)
    skipped, unchecked = {}, truncation(network)
    if unchecked:
        skipped = {c: unchecked for c in CHECKS if c not in ALWAYS_KNOWN and not c.startswith("malformed")}
    elif arriving:
        state = "is still arriving" if arriving[0].loading else "has only just arrived"
        reason = f"the table from {peer_label(network, arriving[0])} {state}"
        skipped = {c: f"{reason}, so only older faults are shown" for c in CHECKS if c not in ALWAYS_KNOWN}
        unchecked = reason if all(peer in arriving or not peer.up for peer in peers) else None
    elif all(family in MCAST_FAMILIES for family in network.families):
        skipped = dict.fromkeys(_UNICAST_CHECKS, "no session that is up has mpls-vpn")
    return skipped, unchecked


def report(
    connection: Connection, network: Network, now: float, settled: bool, focus: set[str] | None = None
) -> Report:
    """A finding holds now, and held `settle_seconds` ago. A `settled` store, like a capture, has no now."""
    then = now if settled else now - network.settings.settle_seconds
    peers = network.peers.values()
    arriving = _arriving(network, then)
    skipped, unchecked = left_unchecked(network, then)
    focus = None if network.is_whole else focus
    survey = Survey(network, focus)
    if any(peer not in arriving or peer.transitions > 1 for peer in peers):  # else nothing is older
        list(survey.update(network.vrfs if focus is None else with_neighbours(network, focus)))
    conditions = survey.conditions(recent_flaps(connection, network, now).findings(now))
    # What an arriving table lacks means nothing, but a fault from before it began still stands.
    before = min([then, *(peer.changed_at for peer in arriving)])
    on_routes = {key for key, one in conditions.items() if one.check not in ALWAYS_KNOWN}
    unsettled = on_routes - _held_at(connection, network, survey, before, focus) if on_routes else set()
    unsettled |= {("peer-down", "", peer_subject(network, peer)) for peer in peers if peer.changed_at > then}
    young = (router for router in network.routers.values() if router.changed_at > then)
    unsettled |= {("peer-down", "", router_subject(network, router)) for router in young}
    lasting = (finding for key, finding in conditions.items() if key not in unsettled)
    return Report(
        worst_first(lasting),
        skipped,
        unchecked,
        worst_first(conditions[key] for key in unsettled & conditions.keys()),
    )


def _held_at(
    connection: Connection, network: Network, survey: Survey, time: float, focus: set[str] | None
) -> set[FindingKey]:
    changes = network.watch()
    with stepped_back(connection, network, time) as earlier:
        if earlier is not None and focus is not None:
            survey = Survey(earlier, focus)
            list(survey.update(with_neighbours(earlier, focus)))
        elif earlier is not None:
            list(survey.update(vrfs_changed(network, changes.take())))
        return set(survey.conditions())
