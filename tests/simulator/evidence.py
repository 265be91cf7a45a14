"""Whether a mistake shows in BGP, decided without asking the diagnosis.

Give the faulty network's routes to the healthy network's PEs, so that all that BGP does not carry is right:
policy, the core, and import targets, which take in whatever the VPN's unicast routes export. A mistake shows
if those routes alone still cut off a receiver that they name, by a join or a leaf, or if they announce a
source that no PE can join. It also shows if they contradict each other on something that a VPN must agree on.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from collector.lab.intent import ANY, NetworkIntent
from collector.lab.routes import SimulatedRoute, Table
from schema.bgp.protocol import RouteType, TunnelType
from tests.simulator.delivery import Delivery, Loss, Traffic, deliver

_UNJOINABLE = (Loss.NO_ROUTE, Loss.NO_ROUTE_IMPORT)


@dataclass(frozen=True)
class Evidence:
    """The ways in which a mistake shows in BGP."""

    named: list[Delivery]  # the routes name this receiver, and cut it off
    announced: list[Delivery]  # a Source Active route names this stream, and no PE can join it
    on_asking: list[Delivery]  # no PE can join this stream, but only someone who names it can see that
    contradictions: list[str]

    @property
    def shows(self) -> bool:
        return bool(self.named or self.announced or self.contradictions)


def weigh(healthy: NetworkIntent, faulty: Traffic) -> Evidence:
    table = faulty.table
    replayed = deliver(_blameless(healthy, table), table)
    really_lost = {(lost.receiver, lost.stream) for lost in faulty.cut_off}
    lost = [one for one in replayed if one.loss and (one.receiver, one.stream) in really_lost]
    lost = [one for one in lost if not _may_be_idle(one, table) and not _may_be_flooded(one, table)]
    unjoinable = [one for one in lost if one.loss in _UNJOINABLE]
    active = {(r.origin.vpn, r.flow) for r in table.values() if r.kind == RouteType.SOURCE_ACTIVE}
    return Evidence(
        named=[one for one in lost if any(_names(route, one, healthy) for route in table.values())],
        announced=[one for one in unjoinable if (one.receiver.vpn, one.stream) in active],
        on_asking=[one for one in unjoinable if one.stream.is_ssm],
        contradictions=list(_contradictions(table)),
    )


def _blameless(healthy: NetworkIntent, table: Table) -> NetworkIntent:
    """A new target on a PE's unicast routes may be a hub's, and any PE may be able to read 0x010a."""
    unicast = [route for route in table.values() if route.kind == RouteType.UNICAST]
    known = {target for vrf in healthy.vrfs for target in vrf.exports}
    vrfs = []
    for vrf in healthy.vrfs:
        new = {target for route in unicast if route.origin.vpn == vrf.vpn for target in route.targets} - known
        pe = replace(vrf.pe, reads_early_route_import=True)
        vrfs.append(replace(vrf, pe=pe, imports=(*vrf.imports, *new)))
    return healthy.with_vrfs(*vrfs)


def _may_be_idle(lost: Delivery, table: Table) -> bool:
    """With only S-PMSIs, a shared tree needs no tunnel until a source sends, which no route tells."""
    members = [
        r for r in table.values() if r.kind == RouteType.INTRA_AS_IPMSI and r.origin.vpn == lost.receiver.vpn
    ]
    return lost.tree.source == ANY and lost.loss == Loss.NO_TUNNEL and not any(r.tunnel for r in members)


def _may_be_flooded(lost: Delivery, table: Table) -> bool:
    """RFC 8556 has BIER reach only leaves, but a router may send to every BFR-id in a type 1 route."""
    own = (r for r in table.values() if r.kind == RouteType.INTRA_AS_IPMSI and r.origin == lost.receiver)
    has_bfr_id = any(route.tunnel and route.tunnel.kind == TunnelType.BIER for route in own)
    asks = any(
        r.kind == RouteType.SPMSI and r.origin.vpn == lost.receiver.vpn and r.flow == lost.stream
        for r in table.values()
    )
    return lost.loss == Loss.NO_LEAF and has_bfr_id and not asks


def _names(route: SimulatedRoute, lost: Delivery, healthy: NetworkIntent) -> bool:
    """Whether a route says that this receiver wants this stream."""
    if route.origin != lost.receiver:
        return False
    if route.kind == RouteType.SHARED_JOIN:
        rps = {vrf.rp for vrf in healthy.members(lost.receiver.vpn)}
        return route.flow.source in rps and route.flow.group == lost.stream.group
    if route.kind == RouteType.LEAF:
        # A leaf may be for a wildcard or a standby, so it proves only that without a label nothing comes.
        return lost.loss == Loss.NO_LABEL and route.tunnel is not None and route.tunnel.number == 0
    return route.kind == RouteType.SOURCE_JOIN and route.flow == lost.stream


def _contradictions(table: Table) -> Iterator[str]:
    answers: dict[str, set[object]] = defaultdict(set)
    for route in table.values():
        # Nothing need tie a hub to its spokes, so adverts are compared only with those of the same target.
        vpn, target = route.origin.vpn, route.targets[0]
        if route.route_import:
            answers[f"the subtype of the VRF Route Import in {target}"].add(route.route_import.is_early)
        if route.kind == RouteType.SHARED_JOIN:
            answers[f"the RP of {route.flow.group} in {vpn}"].add(route.flow.source)
        if route.kind == RouteType.INTRA_AS_IPMSI and route.tunnel and route.tunnel.shared_group:
            answers[f"the default group of {target}"].add(route.tunnel.shared_group)
            answers[f"the VPN of {route.tunnel.shared_group}"].add(vpn)
    return (question for question, given in answers.items() if len(given) > 1)
