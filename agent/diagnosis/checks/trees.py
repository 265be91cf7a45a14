"""The checks on provider trees: one that a VPN's PEs must agree on, and one that two VPNs must not share."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Set

from agent.diagnosis.findings import Finding, subject_of
from agent.diagnosis.vpn import Vpn, nested
from schema.bgp.notation import address_text
from schema.bgp.protocol import TunnelType
from schema.bgp.tunnel import NOT_TREES, TREES_BY_GROUP, Tunnel
from schema.network.network import Network
from schema.rib.route import Groups, Route, precedence

_MANY_SENDERS = TREES_BY_GROUP | {TunnelType.MLDP_MP2MP}


def _tree_text(tunnel: Tunnel) -> str:
    return (
        f"{tunnel.name} group {address_text(tunnel.pim_group)}"
        if tunnel.type in TREES_BY_GROUP
        else tunnel.text
    )


def on_one_tree(one: Route, other: Route) -> bool:
    trees = {(tunnel.type, tunnel.common_part) for route in (one, other) if (tunnel := route.tunnel)}
    return len(trees) == 1


def default_trees(vpn: Vpn) -> dict[Route, Finding]:
    """By type 1 route: those that are off the tree that their VPN's PEs share (RFC 6514 section 5).

    Trees with one sender each may differ, and so may another AS's.
    """
    found: dict[Route, Finding] = {}
    if not any(route.best.tunnel_type in _MANY_SENDERS for route in vpn.ipmsis):
        return found
    local = [r for r in vpn.ipmsis if r.has_tunnel and not r.best.attributes.external]
    for family in {route.nlri.family for route in local}:
        members = ((r.best.attributes.targets, r) for r in local if r.nlri.family == family)
        for company in vpn.companies(members):
            found |= _off_the_tree(vpn, sorted(company, key=precedence))
    return found


def _off_the_tree(vpn: Vpn, routes: list[Route]) -> dict[Route, Finding]:
    tunnels = {route: tunnel for route in routes if (tunnel := route.tunnel)}
    sharers: dict[tuple[int, bytes], list[Route]] = {}
    for route, tunnel in tunnels.items():
        if tunnel.type in _MANY_SENDERS:
            sharers.setdefault((tunnel.type, tunnel.common_part), []).append(route)
    if all(tunnels[r].fields().get("root") == address_text(r.pe) for some in sharers.values() for r in some):
        return {}  # each PE is the root of a tree of its own, as in RFC 7582's partitioned method
    usual, *others = sorted(sharers.values(), key=len, reverse=True)
    if len(usual) == 1 and not others:
        return {}
    is_tied = bool(others) and len(others[0]) == len(usual)
    findings = {}
    for route in tunnels:
        if is_tied or route not in usual:
            example = others[0][0] if route in usual else usual[0]
            who = f"{vpn.label(example.pe)} has" if is_tied else "most of its VPN's PEs have"
            message = (
                f"{vpn.label(route.pe)} has the default tree {_tree_text(tunnels[route])}, but {who} "
                f"{_tree_text(tunnels[example])}; check the VRF's provider tunnel there"
            )
            evidence, pes = (route, example), (route.pe, example.pe) if is_tied else (route.pe,)
            findings[route] = Finding(
                "default-tree-differs", vpn.name, subject_of(route), message, evidence, pes
            )
    return findings


def tree_of(route: Route) -> bytes | None:
    """What is the same wherever the same tree and label are used; None if the tunnel is no tree."""
    pmsi, kind = route.best.pmsi, route.best.tunnel_type
    if pmsi is None or kind in NOT_TREES:
        return None
    tunnel = Tunnel.parse(pmsi)
    if tunnel.label:  # each sender gives out its own, so they clash only within one sender
        return route.pe + bytes([kind]) + tunnel.label.to_bytes(3) + tunnel.id
    return tunnel.common_part if kind in TREES_BY_GROUP else bytes([kind]) + tunnel.common_part


class SharedTunnels:
    """Which VRFs use each tree, kept up to date one VRF at a time."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._by_vrf: dict[str, Groups[bytes, Route]] = {}
        self._users: Groups[bytes, str] = Groups()
        self._shared: set[bytes] = set()

    def update(self, vrf: str, adverts: Iterable[Route]) -> None:
        trees: Groups[bytes, Route] = Groups()
        for route in adverts:
            if tree := tree_of(route):
                trees.add(tree, route)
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

    def findings(
        self, outsiders: Mapping[str, Collection[bytes]], focus: Set[str] | None
    ) -> Iterator[Finding]:
        """`outsiders` are, by VRF, the PEs that join its streams from another. `focus` picks trees by VRF."""
        for tree in self._shared:
            if focus is not None and focus.isdisjoint(self._users[tree]):
                continue
            by_vrfs: dict[tuple[str, ...], list[Route]] = {}
            for route in {
                route for vrf in self._users[tree] for route in self._by_vrf[vrf][tree] if route.vrfs
            }:
                by_vrfs.setdefault(route.vrfs, []).append(route)
            vpns: list[list[Route]] = []
            if len(by_vrfs) > 1:
                for routes in by_vrfs.values():
                    kin = [vpn for vpn in vpns if self._are_related(vpn, routes, outsiders)]
                    vpns = [vpn for vpn in vpns if vpn not in kin] + [
                        [r for vpn in (routes, *kin) for r in vpn]
                    ]
            if len(vpns) > 1:
                for routes in vpns:
                    strangers = [route for other in vpns if other is not routes for route in other]
                    yield from self._leaks(sorted(routes, key=precedence), sorted(strangers, key=precedence))

    def _are_related(
        self, some: list[Route], others: list[Route], outsiders: Mapping[str, Collection[bytes]]
    ) -> bool:
        """By one PE's VRF, as in an extranet; by their targets; or by a spoke's join toward its hub."""
        if not {(r.nlri.rd, r.pe) for r in some}.isdisjoint((r.nlri.rd, r.pe) for r in others):
            return True
        for one, other in ((some, others), (others, some)):
            joiners = {pe for route in one for name in route.vrfs for pe in outsiders.get(name, ())}
            if not joiners.isdisjoint(route.pe for route in other):
                return True
        ours, theirs = {route.vrfs for route in some}, {route.vrfs for route in others}
        if any(nested(a, b) for a in ours for b in theirs):
            return True
        on_different_pes = {route.pe for route in some}.isdisjoint(route.pe for route in others)
        return on_different_pes and any(self._differ_by_one_pes_own(a, b) for a in ours for b in theirs)

    def _differ_by_one_pes_own(self, one: tuple[str, ...], other: tuple[str, ...]) -> bool:
        """Whether they share a target, and beside it one has only targets that no other PE uses."""
        shared, members = {*one} & {*other}, self._network.members
        return bool(shared) and any(
            all(len(members[name]) <= 1 for name in names if name not in shared) for names in (one, other)
        )

    def _leaks(self, routes: list[Route], strangers: list[Route]) -> Iterator[Finding]:
        ours, theirs = ({name for route in some for name in route.vrfs} for some in (routes, strangers))
        tunnel, label = routes[0].tunnel, self._network.identities.label
        if tunnel is None:  # it has changed since its VRF was looked at
            return
        pes = tuple(dict.fromkeys((routes[0].pe, strangers[0].pe)))
        for name in sorted(ours - theirs):
            message = (
                f"{', '.join(sorted(theirs - ours or theirs)[:5])} uses the same tunnel and label, "
                f"{_tree_text(tunnel)}, so traffic can leak; compare the provider tunnels of both VRFs, on "
                f"{' and '.join(map(label, pes))}, or if they are one VPN, list its "
                "targets in one [[vrf]]"
            )
            yield Finding("shared-tunnel", name, _tree_text(tunnel), message, (*routes, *strangers), pes)
