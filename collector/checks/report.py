"""Runs the checks once, for a command. It needs no running agent, so it works on an imported store too."""

from typing import NamedTuple

from sqlalchemy import Connection

from collector.checks.sessions import Flaps, peer_subject
from collector.checks.survey import Survey
from schema import queries
from schema.findings import CHECKS, Finding, FindingKey
from schema.network import Network
from schema.protocol import MCAST_FAMILIES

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
    unsettled = [peer for peer in peers if peer.up and (peer.loaded_at is None or peer.loaded_at > then)]
    skipped = {}
    survey = Survey(network)
    if unsettled:
        state = "is still arriving" if unsettled[0].loading else "has only just arrived"
        reason = f"the table from {unsettled[0].address} {state}"
        skipped = {check: reason for check in CHECKS if check not in ("peer-down", "flapping")}
    else:
        list(survey.update(network.vrfs))
        if all(family in MCAST_FAMILIES for family in network.families):
            skipped = dict.fromkeys(
                _UNICAST_CHECKS, "no session has mpls-vpn, so there are no unicast routes"
            )
    conditions = survey.conditions(recent_flaps(connection, network, now).findings(now))
    lasting = {key: finding for key, finding in conditions.items() if finding.check == "flapping"}
    just_down = {peer_subject(network, peer) for peer in peers if peer.changed_at > then}
    earlier = _held_at(connection, network, survey, then) if len(conditions) > len(lasting) else set()
    for key, finding in conditions.items():
        if finding.subject not in just_down if finding.check == "peer-down" else key in earlier:
            lasting[key] = finding
    findings = sorted(
        lasting.values(), key=lambda finding: (-finding.severity, finding.vrf or "", finding.key)
    )
    return Report(findings, skipped, bool(unsettled))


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
