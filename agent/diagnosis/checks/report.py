"""Runs the checks once, for a command. It needs no running agent, so it works on an imported store too."""

from typing import NamedTuple

from sqlalchemy import Connection

from agent.diagnosis.checks.sessions import Flaps, peer_subject
from agent.diagnosis.checks.survey import Survey
from agent.diagnosis.findings import ALWAYS_KNOWN, Finding, FindingKey
from schema.bgp.protocol import MCAST_FAMILIES
from schema.network.network import Network
from schema.settings.checks import CHECKS
from schema.store import queries

_UNICAST_CHECKS = ("missing-route-import", "no-route-to-source")


class Report(NamedTuple):
    findings: list[Finding]
    skipped: dict[str, str]  # by check: why
    waiting: bool  # for a table to arrive or to settle


def recent_flaps(connection: Connection, network: Network, now: float, offset: float = 0.0) -> Flaps:
    flaps = Flaps(network)
    changes = queries.history(connection, since=now - network.settings.flap_seconds, initial=False)
    for change in reversed(list(changes)):
        flaps.note(change, min(change.time, now) + offset)
    return flaps


def report(connection: Connection, network: Network, now: float, settled: bool) -> Report:
    """A finding holds now, and held `settle_seconds` ago. A `settled` store, like a capture, has no now."""
    then = now if settled else now - network.settings.settle_seconds
    peers = network.peers.values()
    arriving = [peer for peer in peers if peer.up and (peer.loaded_at is None or peer.loaded_at > then)]
    skipped = {}
    if arriving:
        state = "is still arriving" if arriving[0].loading else "has only just arrived"
        reason = f"the table from {arriving[0].address} {state}, so only older faults are shown"
        skipped = {check: reason for check in CHECKS if check not in ALWAYS_KNOWN}
    elif all(family in MCAST_FAMILIES for family in network.families):
        skipped = dict.fromkeys(_UNICAST_CHECKS, "no session has mpls-vpn, so there are no unicast routes")
    survey = Survey(network)
    if any(peer not in arriving or peer.transitions > 1 for peer in peers):  # else nothing is older
        list(survey.update(network.vrfs))
    conditions = survey.conditions(recent_flaps(connection, network, now).findings(now))
    # What an arriving table lacks means nothing, but a fault from before it began still stands.
    before = min([then, *(peer.changed_at for peer in arriving)])
    on_routes = {key for key, one in conditions.items() if one.check not in ALWAYS_KNOWN}
    unsettled = on_routes - _held_at(connection, network, survey, before) if on_routes else set()
    unsettled |= {("peer-down", "", peer_subject(network, peer)) for peer in peers if peer.changed_at > then}
    lasting = (finding for key, finding in conditions.items() if key not in unsettled)
    findings = sorted(lasting, key=lambda finding: (-finding.severity, finding.vrf or "", finding.key))
    return Report(findings, skipped, bool(arriving))


def _held_at(connection: Connection, network: Network, survey: Survey, time: float) -> set[FindingKey]:
    """Step the network back, look at what that touched, and step it forward again."""
    changes = list(queries.history(connection, since=time))
    network.touched.clear()
    for change in changes:
        network.undo(change)
    list(survey.update(network.touched))
    held = set(survey.conditions())
    for change in reversed(changes):
        network.apply(change)
    return held
