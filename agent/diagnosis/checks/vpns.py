"""The checks that compare routes with each other, within a VPN or across VPNs."""

from collections.abc import Iterable, Iterator

from agent.diagnosis.findings import Finding
from schema.bgp.notation import address_text
from schema.bgp.protocol import INTER_AS_IPMSI, INTRA_AS_IPMSI, SOURCE_ACTIVE, SPMSI, UNICAST, TunnelType
from schema.network.flows import upstream
from schema.network.network import Network, Vrf
from schema.network.route import Groups, Route
from schema.settings.model import UNASSIGNED

# These name an endpoint or nothing, not a tree, so every VPN on a PE has the same one.
_NOT_TREES = frozenset({TunnelType.NONE, TunnelType.INGRESS_REPLICATION, TunnelType.ASSISTED_REPLICATION})


def duplicate_upstream(network: Network, joins: Iterable[Route], vrf: str) -> Iterator[Finding]:
    """`joins` are for one flow. One toward a border router is only another leg of the same path."""
    toward = {join: pe.originator for join in joins if (pe := upstream(network, join)) and pe.originator}
    pes = sorted(set(toward.values()))
    if len(pes) > 1:
        flow = next(iter(toward)).flow.text
        message = f"{flow} is joined toward {' and '.join(map(address_text, pes))}, so it may arrive twice"
        yield Finding("duplicate-upstream", vrf, flow, message, tuple(toward))


def _only_pe(vrf: Vrf) -> list[Route] | None:
    """The VRF's A-D routes if all are from one PE and nobody joins it: a hub's targets are its own."""
    if not vrf.counts.keys() <= {INTRA_AS_IPMSI, SPMSI, SOURCE_ACTIVE, UNICAST}:
        return None
    routes: list[Route] = []
    for route in vrf.routes:
        if route.nlri.type in (INTRA_AS_IPMSI, INTER_AS_IPMSI, SPMSI):
            if routes and route.nlri.originator != routes[0].nlri.originator:
                return None
            routes.append(route)
    return routes


def lonely_pe(network: Network, vrf: Vrf) -> Iterator[Finding]:
    routes = _only_pe(vrf)
    if not routes or vrf.name == UNASSIGNED or not routes[0].nlri.originator:
        return
    # An extranet's or a hub's extra target makes a VRF of one PE, which has company in its other VRFs.
    siblings = {name for route in routes for name in network.sites[route.nlri.rd].vrfs}
    if all(_only_pe(network.vrfs[name]) for name in siblings - {vrf.name, UNASSIGNED}):
        pe = address_text(routes[0].pe)
        targets = ", ".join(sorted({t for route in routes for t in route.best.attributes.targets}))
        message = f"{pe} is the only PE in this VPN; check its route target, {targets}"
        yield Finding("lonely-pe", vrf.name, pe, message, tuple(routes))


def tree_of(route: Route) -> bytes | None:
    """The tunnel's type, label and identifier, if it is a tree."""
    pmsi = route.best.pmsi
    if pmsi is None or route.best.fault or pmsi[1] in _NOT_TREES:
        return None
    return pmsi[1:] if not pmsi[4] & 0x0F else pmsi[1:4] + bytes([pmsi[4] & 0xF0]) + pmsi[5:]


class SharedTunnels:
    """Which VRFs use each tree, kept up to date one VRF at a time."""

    def __init__(self) -> None:
        self._by_vrf: dict[str, Groups[bytes, Route]] = {}
        self._users: Groups[bytes, str] = Groups()
        self._shared: set[bytes] = set()

    def update(self, vrf: str, trees: Groups[bytes, Route]) -> None:
        old = self._by_vrf.pop(vrf, Groups()).by_key.keys()
        if trees:
            self._by_vrf[vrf] = trees
        for tree in old - trees.by_key.keys():
            self._users.remove(tree, vrf)
            if len(self._users[tree]) < 2:
                self._shared.discard(tree)
        for tree in trees.by_key.keys() - old:
            if not self._users.add(tree, vrf):
                self._shared.add(tree)

    def findings(self) -> Iterator[Finding]:
        for tree in self._shared:
            users = {vrf: self._by_vrf[vrf][tree] for vrf in self._users[tree]}
            # VRFs are related by a route in both, or by a target or an RD in common: an extranet.
            ties = {vrf: {tie for route in routes for tie in _ties(route)} for vrf, routes in users.items()}
            for vrf, routes in users.items():
                related = {other for other in users if not ties[other].isdisjoint(ties[vrf])}
                reach = set().union(*(ties[other] for other in related))
                strangers = sorted(other for other in users if ties[other].isdisjoint(reach))
                if strangers and (tunnel := next(iter(routes)).tunnel):
                    message = (
                        f"{', '.join(strangers[:5])} uses the same tunnel and label, so traffic can leak"
                    )
                    yield Finding("shared-tunnel", vrf, tunnel.text, message, (*routes, *users[strangers[0]]))


def _ties(route: Route) -> Iterable[object]:
    return (route.nlri.rd, *route.vrfs, *route.best.attributes.targets)
