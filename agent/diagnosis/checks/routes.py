"""The checks that look at one route, in one VRF."""

from collections.abc import Callable, Iterator

from agent.diagnosis.findings import Finding
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import (
    INTER_AS_IPMSI,
    LEAF,
    SHARED_JOIN,
    SOURCE_ACTIVE,
    SOURCE_JOIN,
    SPMSI,
    Family,
    TunnelFlag,
)
from schema.bgp.tunnel import tunnel_fault
from schema.network.flows import matching, routes_to_source, upstream
from schema.network.network import Network
from schema.network.route import Flow, Route
from schema.settings.model import UNASSIGNED


def subject_of(route: Route) -> str:
    """The route's text, with its family where no address shows it."""
    nlri = route.nlri
    ambiguous = nlri.family == Family.IPV6_MCAST_VPN and not nlri.source and len(nlri.group or b"") < 4
    return f"{nlri.text} (ipv6)" if ambiguous else nlri.text


def _about(route: Route, check: str, vrf: str, message: str, *more: Route) -> Finding:
    return Finding(check, vrf, subject_of(route), message, (route, *more))


def _flow(route: Route) -> str:
    return route.flow.text


def _addressees(route: Route) -> str:
    return " and ".join(map(address_text, route.best.attributes.target_addresses)) or "no PE"


def malformed_tunnel(network: Network, route: Route, vrf: str) -> Iterator[Finding]:
    bad = sorted((network.peers[c.peer_id].address, c.pmsi or b"") for c in route.copies if c.fault)
    if bad:
        reason = tunnel_fault(bad[0][1])[1] or "the attribute is cut short"
        outcome = "another peer's copy is valid" if route.valid else "PEs treat the route as withdrawn"
        yield _about(route, "malformed-tunnel", vrf, f"from {bad[0][0]}, {reason}; {outcome}")


def join_reaches_a_tunnel(network: Network, join: Route, vrf: str) -> Iterator[Finding]:
    """join-without-upstream, sender-without-tunnel and spmsi-without-leaves: three steps along one path."""
    pe = upstream(network, join)
    if pe is None:
        found = sorted(filter(None, network.sites[join.nlri.rd].pes))
        advertised = f"only {', '.join(map(address_text, found[:3]))}" if found else "no PE"
        message = (
            f"{_flow(join)} is joined toward {_addressees(join)}, "
            f"but {advertised} has an A-D route with RD {rd_text(join.nlri.rd)}"
        )
        yield _about(join, "join-without-upstream", vrf, message)
        return
    if pe.originator is None:  # another AS's selective tunnels are under RDs that the join does not name
        return
    tunnelless = []
    for route in matching(network, join, pe):
        if route.best.fault:  # reported once already, as malformed-tunnel
            return
        if route.best.tunnel_flags & TunnelFlag.LEAF_INFO_REQUIRED and route.nlri.type == SPMSI:
            yield from _spmsi_without_leaves(network, route, join, vrf)
        if route.has_tunnel:
            return
        tunnelless.append(route)
    if tunnelless or not any(route.has_tunnel for route in pe.site.ipmsis[pe.originator]):
        message = (
            f"{_flow(join)} is joined toward {address_text(pe.originator)}, "
            "which has neither an I-PMSI tunnel nor an S-PMSI that covers it"
        )
        yield _about(join, "sender-without-tunnel", vrf, message, *tunnelless)


def _spmsi_without_leaves(network: Network, spmsi: Route, join: Route, vrf: str) -> Iterator[Finding]:
    # Where a tunnel is segmented, its leaves answer to border routers that may not share our reflector.
    if vrf in spmsi.vrfs and not network.leaves(spmsi) and not spmsi.best.attributes.segmented:
        message = (
            f"{address_text(spmsi.pe)} asks for leaves on its S-PMSI for {_flow(spmsi)}, "
            "and a join exists, but no Leaf A-D route answers"
        )
        yield _about(spmsi, "spmsi-without-leaves", vrf, message, join)


def source_is_reachable(network: Network, join: Route, vrf: str) -> Iterator[Finding]:
    """no-route-to-source and missing-route-import. They need VPN unicast routes in the join's family."""
    if not join.nlri.source or vrf == UNASSIGNED or join.nlri.family.unicast not in network.families:
        return
    root = f"{'the RP' if join.nlri.type == SHARED_JOIN else 'the source'} {address_text(join.nlri.source)}"
    routes = routes_to_source(network, join)
    if not routes:
        pe = upstream(network, join)
        if pe and pe.originator:  # a source in another AS may be under targets that we cannot tie to the VRF
            yield _about(
                join, "no-route-to-source", vrf, f"no VPN unicast route covers {root} of {_flow(join)}"
            )
    elif not any(route.best.attributes.route_import for route in routes):
        message = f"the route to {root}, {routes[0].nlri.text}, has no VRF Route Import community"
        yield _about(join, "missing-route-import", vrf, message, *routes)


def orphan_leaf(network: Network, leaf: Route, vrf: str) -> Iterator[Finding]:
    key = leaf.nlri.key
    if key is None or key.rd is None:  # a form of key that names no route we can read
        return
    answered = network.find(key)
    who = address_text(leaf.pe)
    if answered is None:
        if not _tracked_per_flow(network, leaf):
            yield _about(
                leaf, "orphan-leaf", vrf, f"the leaf from {who} answers {key.text}, which no peer has"
            )
        return
    if key.type == INTER_AS_IPMSI or answered.best.attributes.segmented:  # addressed to some border router
        return
    expected = {key.originator, *(copy.attributes.next_hop for copy in answered.copies)}
    if expected.isdisjoint(leaf.best.attributes.target_addresses):
        message = (
            f"the leaf from {who} is addressed to {_addressees(leaf)}, not to {address_text(answered.pe)}"
        )
        yield _about(leaf, "orphan-leaf", vrf, message, answered)


def _tracked_per_flow(network: Network, leaf: Route) -> bool:
    """RFC 8534: a wildcard S-PMSI can ask for a leaf for each flow, with a key that was never advertised."""
    site, key = network.sites.get(leaf.nlri.rd), leaf.nlri.key
    if site is None or key is None:
        return False
    family, source, group = leaf.flow
    return any(
        route.nlri.originator == key.originator and tunnel.flags & TunnelFlag.LEAF_INFO_PER_FLOW
        for flow in (Flow(family, source, b""), Flow(family, b"", group), Flow(family, b"", b""))
        for route in site.spmsis[flow]
        if (tunnel := route.tunnel)
    )


def source_active_in_ssm(network: Network, route: Route, vrf: str) -> Iterator[Finding]:
    if network.settings.is_ssm(route.nlri.group or b""):
        message = f"a Source Active route announces {_flow(route)}, but that group is in an SSM range"
        yield _about(route, "source-active-in-ssm", vrf, message)


_FOR_JOINS = (join_reaches_a_tunnel, source_is_reachable)
BY_ROUTE_TYPE: dict[int, tuple[Callable[[Network, Route, str], Iterator[Finding]], ...]] = {
    LEAF: (orphan_leaf,),
    SOURCE_ACTIVE: (source_active_in_ssm,),
    SHARED_JOIN: _FOR_JOINS,
    SOURCE_JOIN: _FOR_JOINS,
}
