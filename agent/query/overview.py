"""The VPNs in a line each, and one VPN with all its streams."""

from collections.abc import Iterator
from typing import NamedTuple

from agent.diagnosis.filter import Filter
from agent.diagnosis.streams.state import StreamState, Verdict
from agent.diagnosis.vpn import Vpn
from agent.query.check import CheckResult, check_network
from agent.query.flow import StreamSummary, stream_summary
from agent.query.reading import Reading, require_vrf
from agent.query.streams import streams_of_vrf
from schema.answers import Answer
from schema.bgp.protocol import JOINS, SPMSI, UNICAST
from schema.network.network import Network
from schema.settings.model import UNASSIGNED

_WORST_FIRST = "critical", "warning", "unknown", "ok"
_BROKEN_FIRST = Verdict.BROKEN, Verdict.UNKNOWN, Verdict.OK, Verdict.IDLE


class VpnSummary(Answer):
    """A VPN as a line in a list."""

    name: str
    state: str  # the severity of its worst finding, or else "unknown" or "ok"
    pes: int
    joins: int
    spmsis: int


class VpnOverview(Answer):
    """One VPN, with a line for each of its first streams."""

    name: str
    description: str | None
    targets: list[str]
    signalling: str | None
    members: int
    streams: list[StreamSummary]  # the broken ones first
    stream_count: int
    may_hide_receivers: bool  # of any stream that has some, whether or not it has a line


def _fallen_from(reading: Reading, network: Network) -> Iterator[tuple[str, str]]:
    """A finding on a join whose upstream PE has gone is in no VRF, yet it tells of the one that it left."""
    for finding in reading.report(network).findings:
        joins = (route for route in finding.routes if route.nlri.type in JOINS and finding.vrf == UNASSIGNED)
        for join in joins:
            yield from (
                (name, finding.severity.text) for name in reading.places.vrfs(join.nlri, join.best.attributes)
            )


def list_vpns(reading: Reading, verdict: CheckResult) -> list[VpnSummary]:
    """Those with multicast, and those that are configured. The worst come first."""
    network = reading.network()
    severities: dict[str, list[str]] = {}
    for name, severity in verdict.severities:
        severities.setdefault(name, []).append(severity)
    if UNASSIGNED in severities:
        for name, severity in _fallen_from(reading, network):
            severities.setdefault(name, []).append(severity)
    without_findings = "unknown" if verdict.doubt else "ok"
    found = [
        VpnSummary(
            name=name,
            state=min(severities.get(name, ()), key=_WORST_FIRST.index, default=without_findings),
            pes=len({pe.address for pe in network.members[name]}),
            joins=sum(vrf.counts.get(kind, 0) for kind in JOINS),
            spmsis=vrf.counts.get(SPMSI, 0),
        )
        for name, vrf in network.vrfs.items()
        if vrf.counts.keys() != {UNICAST} or name in severities or name in network.vrf_map.configured
    ]
    return sorted(found, key=lambda one: (_WORST_FIRST.index(one.state), one.name))


class Examined(NamedTuple):
    """A VPN with its findings and its streams. It holds routes, so it lasts only as long as the reading."""

    vpn: Vpn
    verdict: CheckResult
    streams: list[StreamState]


def examine_vpn(reading: Reading, name: str) -> Examined:
    network = reading.network()
    require_vrf(reading, network, name)
    verdict = check_network(reading, Filter(vrf=name))
    return Examined(reading.table(network).vpn(name), verdict, streams_of_vrf(reading, network, name))


def vpn_overview(examined: Examined, most_streams: int) -> VpnOverview:
    vpn, streams = examined.vpn, examined.streams
    vrf_map = vpn.network.vrf_map
    configured = vrf_map.configured.get(vpn.name)
    first = sorted(streams, key=lambda stream: _BROKEN_FIRST.index(stream.verdict))[:most_streams]
    return VpnOverview(
        name=vpn.name,
        description=configured.description if configured else None,
        targets=list(vrf_map.targets(vpn.name)),
        signalling=vpn.signalling,
        members=len(vpn.pes_by_address),
        streams=list(map(stream_summary, first)),
        stream_count=len(streams),
        may_hide_receivers=any(one.trace.receivers and not one.is_complete for one in streams),
    )
