"""Runs the checks once, for a command. It needs no running agent, so it works on an imported store too."""

from typing import NamedTuple

from sqlalchemy import Connection

from agent.diagnosis.checks.flaps import Flaps
from agent.diagnosis.checks.sessions import peer_subject, router_subject
from agent.diagnosis.findings import ALWAYS_KNOWN, Finding, FindingKey, worst_first
from agent.diagnosis.focus import with_neighbours
from agent.diagnosis.settling import Settling
from agent.diagnosis.streams.table import StreamTable
from agent.diagnosis.survey import Survey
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
    """What the checks found, and what they could not look at."""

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
    connection: Connection, table: StreamTable, now: float, settled: bool, focus: set[str] | None = None
) -> Report:
    """A `settled` store, like a capture, has no now."""
    network = table.network
    then = now if settled else now - network.settings.settle_seconds
    peers = network.peers.values()
    arriving = _arriving(network, then)
    skipped, unchecked = left_unchecked(network, then)
    focus = None if network.is_whole else focus
    survey = Survey(table, focus)
    if any(peer not in arriving or peer.transitions > 1 for peer in peers):  # else nothing is older
        list(survey.update(network.vrfs if focus is None else with_neighbours(network, focus)))
    conditions = survey.conditions(recent_flaps(connection, network, now).findings(now))
    held = {key for key in conditions if key[0] in ALWAYS_KNOWN} - _newly_down(network, then)
    if any(key[0] not in ALWAYS_KNOWN for key in conditions):
        # What an arriving table lacks means nothing, but a fault from before it began still stands.
        before = min([then, *(peer.changed_at for peer in arriving)])
        held |= {
            key for key in _held_at(connection, table, survey, before, focus) if key[0] not in ALWAYS_KNOWN
        }
    settling = Settling()
    settling.look(held, then)
    lasting = [one for key, one in conditions.items() if settling.has_settled(key, then)]
    young = [one for key, one in conditions.items() if not settling.has_settled(key, then)]
    return Report(worst_first(lasting), skipped, unchecked, worst_first(young))


def _newly_down(network: Network, then: float) -> set[FindingKey]:
    subjects = [peer_subject(network, peer) for peer in network.peers.values() if peer.changed_at > then]
    subjects += [router_subject(network, one) for one in network.routers.values() if one.changed_at > then]
    return {("peer-down", "", subject) for subject in subjects}


def _held_at(
    connection: Connection, table: StreamTable, survey: Survey, time: float, focus: set[str] | None
) -> set[FindingKey]:
    with stepped_back(connection, table.network, time) as earlier:
        if earlier is table.network:
            table.follow()
            list(survey.update())
        elif earlier is not None:
            survey = Survey(StreamTable(earlier), focus)
            list(survey.update(earlier.vrfs if focus is None else with_neighbours(earlier, focus)))
        held = set(survey.conditions())
    table.follow()
    return held
