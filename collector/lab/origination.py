"""The routes that a VRF originates, given those that it has heard. Sections are those of RFC 6514."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from collector.lab.intent import ANY, CustomerFlow, NetworkIntent, Site, TunnelIntent, VrfIntent, family_of
from collector.lab.rib import VrfRib
from collector.lab.routes import RouteImport, SimulatedNlri, SimulatedRoute
from schema.bgp.protocol import RouteType, TunnelType

_FIRST_LEAF_LABEL = 100_000


class _Join(NamedTuple):
    """A join that a VRF wants to send, with the unicast route that it follows."""

    kind: RouteType
    flow: CustomerFlow  # with the RP for its source, if it is a shared join
    upstream: SimulatedRoute
    is_standby: bool = False


def originate(network: NetworkIntent, rib: VrfRib) -> Iterator[SimulatedRoute]:
    vrf = rib.vrf
    yield from _unicast(vrf)
    if not vrf.speaks_mvpn:
        return
    yield from _inclusive(vrf)
    yield from _selective(rib)
    yield from _source_active(network, rib)
    joins = list(_joins(network, rib))
    yield from (_join_route(vrf, join) for join in joins)
    if vrf.sends_leaves:
        for sender, flow in _expected(rib, joins):
            yield from _leaves(rib, sender, flow)


def _route(
    vrf: VrfIntent, nlri: SimulatedNlri, targets: tuple[str, ...], tunnel: TunnelIntent | None = None
) -> SimulatedRoute:
    return SimulatedRoute(nlri, vrf.site, vrf.pe.address, vrf.pe.router_id, targets, tunnel)


def _advert(vrf: VrfIntent, nlri: SimulatedNlri, tunnel: TunnelIntent | None = None) -> SimulatedRoute:
    return _route(vrf, nlri, vrf.mvpn_exports or vrf.exports, tunnel)


def _unicast(vrf: VrfIntent) -> Iterator[SimulatedRoute]:
    """Section 7."""
    route_import = RouteImport(vrf.route_import, vrf.pe.sends_early_route_import)
    for prefix in vrf.prefixes:
        route = _route(
            vrf, SimulatedNlri(RouteType.UNICAST, family_of(prefix), vrf.rd, prefix=prefix), vrf.exports
        )
        yield replace(route, route_import=route_import) if vrf.mvpn and vrf.sends_route_import else route


def _inclusive(vrf: VrfIntent) -> Iterator[SimulatedRoute]:
    """Sections 9.1.1 and 9.2."""
    if vrf.sends_membership:
        for family in vrf.families:
            nlri = SimulatedNlri(RouteType.INTRA_AS_IPMSI, family, vrf.rd, originator=vrf.pe.address)
            yield _advert(vrf, nlri, vrf.inclusive and _as_labelled(vrf, vrf.inclusive))
    for partner in vrf.partners:
        nlri = SimulatedNlri(RouteType.INTER_AS_IPMSI, 4, partner.rd, source_as=partner.asn)
        yield _advert(vrf, nlri, partner.tunnel)


def _as_labelled(vrf: VrfIntent, tunnel: TunnelIntent) -> TunnelIntent:
    if tunnel.kind == TunnelType.INGRESS_REPLICATION and not vrf.gives_labels:
        return replace(tunnel, number=0)
    return tunnel


def _selective(rib: VrfRib) -> Iterator[SimulatedRoute]:
    """Section 12.1. A standby join counts (RFC 9026 section 4.2)."""
    vrf = rib.vrf
    joined = {join.flow for join in rib.joins(RouteType.SOURCE_JOIN)}
    for flow, tunnel, family in vrf.selective:
        if ANY in flow or flow in joined:
            yield _advert(vrf, SimulatedNlri(RouteType.SPMSI, family, vrf.rd, flow, vrf.pe.address), tunnel)


def _source_active(network: NetworkIntent, rib: VrfRib) -> Iterator[SimulatedRoute]:
    """From the RP's PE when a source registers (14.1), or from the source's once it is joined (13.1)."""
    vrf = rib.vrf
    if vrf.spt_only:
        active = network.registered_with(vrf.vpn, vrf.rp) if vrf.holds_rp else []
    else:
        joins = rib.joins(RouteType.SOURCE_JOIN)
        active = [join.flow for join in joins if not join.is_standby and not join.flow.is_ssm]
    for flow in active:
        yield _advert(vrf, SimulatedNlri(RouteType.SOURCE_ACTIVE, family_of(flow.group), vrf.rd, flow))


def _joins(network: NetworkIntent, rib: VrfRib) -> Iterator[_Join]:
    """Section 11.1, and RFC 9026 section 4.1. Without an upstream PE there is no join."""
    vrf = rib.vrf
    if not vrf.spt_only:
        for group in _any_source_groups(vrf):
            for upstream in rib.upstreams(vrf.rp)[:1]:
                yield _Join(RouteType.SHARED_JOIN, CustomerFlow(vrf.rp, group), upstream)
    for flow in _source_trees(network, rib):
        upstreams = rib.upstreams(flow.source)
        if upstreams:
            yield _Join(RouteType.SOURCE_JOIN, flow, upstreams[0])
        if len(upstreams) > 1 and vrf.joins_standby:
            yield _Join(RouteType.SOURCE_JOIN, flow, upstreams[1], is_standby=True)


def _any_source_groups(vrf: VrfIntent) -> list[str]:
    return [flow.group for flow in vrf.receivers if flow.source == ANY]


def _source_trees(network: NetworkIntent, rib: VrfRib) -> list[CustomerFlow]:
    """The (S,G) states of the site: those of SSM, and one for each ASM source that it has learned of."""
    vrf = rib.vrf
    groups = _any_source_groups(vrf)
    registered = network.registered_with(vrf.vpn, vrf.rp)
    trees = {flow for flow in vrf.receivers if flow.source != ANY}
    if vrf.spt_only or not vrf.stays_on_shared_tree:  # section 14.2, or packets that section 13.2 brings
        trees.update(active.flow for group in groups for active in rib.active_sources(group))
    if vrf.spt_only:
        return sorted(trees)
    if groups and not vrf.stays_on_shared_tree and rib.upstreams(vrf.rp):  # packets down the shared tree
        trees.update(stream for stream in registered if stream.group in groups)
    if vrf.holds_rp:  # an RP joins the sources of each group that has receivers
        asked = {join.flow.group for join in rib.joins(RouteType.SHARED_JOIN) if join.flow.source == vrf.rp}
        trees.update(stream for stream in registered if stream.group in asked.union(groups))
    return sorted(trees)


def _join_route(vrf: VrfIntent, join: _Join) -> SimulatedRoute:
    """Section 11.1.3: the RD and the target both come from the unicast route."""
    assert join.upstream.route_import
    target = join.upstream.route_import.target
    if vrf.rewrites_join_number is not None:
        target = f"{join.upstream.next_hop}:{vrf.rewrites_join_number}"
    nlri = SimulatedNlri(join.kind, family_of(join.flow.group), join.upstream.nlri.rd, join.flow)
    return replace(_route(vrf, nlri, (target,)), is_standby=join.is_standby)


def _expected(rib: VrfRib, joins: list[_Join]) -> Iterator[tuple[Site, CustomerFlow]]:
    """Each flow that the VRF listens for, and from whom (section 12.3; RFC 6625 section 3.2)."""
    on_source_tree = {join.flow for join in joins if join.kind == RouteType.SOURCE_JOIN}
    for join in joins:
        if join.kind == RouteType.SOURCE_JOIN:
            yield join.upstream.origin, join.flow
            continue
        yield join.upstream.origin, CustomerFlow(ANY, join.flow.group)
        for active in rib.active_sources(join.flow.group):
            if active.flow not in on_source_tree and active.origin != rib.vrf.site:
                yield active.origin, active.flow


def _leaves(rib: VrfRib, sender: Site, flow: CustomerFlow) -> Iterator[SimulatedRoute]:
    """Section 12.3. Tracking of flows adds a leaf whose key names the flow (RFC 8534 section 5.2)."""
    vrf, advert = rib.vrf, rib.pmsi(sender, flow)
    if not (advert and advert.tunnel and advert.asks_for_leaves):
        return
    keys = [advert.nlri]
    if advert.tunnel.tracks_flows:
        keys.append(advert.nlri._replace(flow=flow))
    for key in keys:
        nlri = SimulatedNlri(RouteType.LEAF, key.family, originator=vrf.pe.address, key=key)
        yield _route(vrf, nlri, (f"{advert.next_hop}:0",), _leaf_tunnel(vrf, advert.tunnel))


def _leaf_tunnel(vrf: VrfIntent, offered: TunnelIntent) -> TunnelIntent | None:
    """A label for ingress replication (RFC 7988 section 4.1.1), or a BFR-id (RFC 8556 section 3)."""
    if offered.kind == TunnelType.INGRESS_REPLICATION:
        return _as_labelled(vrf, replace(offered, number=_FIRST_LEAF_LABEL + offered.number))
    if offered.kind == TunnelType.BIER:
        return replace(offered, number=0)
    return None
