"""How a join reaches its traffic: the upstream PE, the PMSI that carries it, the route to its source."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from schema.bgp.nlri import ALL_BIDIR, WILDCARD, masked, spmsi_key
from schema.bgp.protocol import SPMSI, Family, TunnelFlag
from schema.network.network import Network
from schema.rib.lookups import PrefixKey
from schema.rib.route import Flow, Route, precedence
from schema.rib.sites import PeVrf, RdRoutes
from schema.settings.model import Settings


class Upstream(NamedTuple):
    """Where a join goes. It has a PE, a border router's Inter-AS I-PMSI route, or both."""

    pe: PeVrf | None
    border: Route | None = None  # the join must pass that border router, so the PE is in another AS

    @property
    def originator(self) -> bytes | None:
        return self.pe.address if self.pe else None


def upstream(network: Network, join: Route) -> Upstream | None:
    site = network.sites[join.nlri.rd]
    inter_as = None
    if None in site.pes:
        inter_as = next((r for r in site.ipmsis[None] if r.nlri.source_as == join.nlri.source_as), None)
    if inter_as is None:
        pe = site.addressed(join) or _behind_border(site, join) if site.has_pes else network.importer(join)
        return Upstream(pe) if pe else None
    # The RD is the type 2 route's, so only the targets name the PE (RFC 6514 section 11.2). In that PE's
    # own AS, the border router has taken its own target off.
    addresses = [a for a in join.best.attributes.target_addresses if a != inter_as.best.attributes.next_hop]
    named = (pe for address in addresses for pe in network.pes[address] if pe.all_vrfs & {*inter_as.vrfs})
    pe = min(named, key=lambda one: (one.rd != join.nlri.rd, one.rd), default=None)
    if join.is_for_a_border:
        return Upstream(pe, inter_as)
    pe = network.importer(join) or pe or site.addressed(join)
    has_arrived = addresses and join.best.attributes.external and not inter_as.best.attributes.external
    if pe:
        return Upstream(pe)
    return None if has_arrived else Upstream(None, inter_as)


def _behind_border(site: RdRoutes, join: Route) -> PeVrf | None:
    """Between ASes without segments, a join may name only the next hop of the PE's A-D route."""
    addresses = join.best.attributes.target_addresses
    behind = [
        originator
        for originator in site.ipmsis.by_key
        if originator
        for route in site.ipmsis[originator]
        if route.best.attributes.next_hop in addresses
    ]
    if not behind and addresses and len(site.pes) == 1:
        # An IPv4 target cannot be compared with an IPv6 originator, so the RD alone decides.
        behind = [pe for pe in site.pes if pe and all(len(pe) != len(address) for address in addresses)]
    return site.pes[min(behind)] if behind else None


def covering(settings: Settings, flow: Flow) -> Iterator[Flow]:
    """The S-PMSI flows that could carry this one, most specific first (RFC 6625 section 3.2)."""
    family, source, group = flow
    if source:
        yield flow
    yield Flow(family, source, WILDCARD) if settings.is_ssm(group) else Flow(family, WILDCARD, group)
    yield Flow(family, WILDCARD, WILDCARD)
    if not source:  # BGP does not show which groups are bidirectional, so this comes last
        yield Flow(family, WILDCARD, ALL_BIDIR)


def ipmsis_of(network: Network, pe: PeVrf) -> Iterable[Route]:
    return network.sites[pe.rd].ipmsis[pe.address]


def matching(network: Network, toward: Upstream, flow: Flow) -> Iterator[Route]:
    """The A-D routes that cover the flow, most specific first, with or without a tunnel."""
    if pe := toward.pe:
        site = network.sites[pe.rd]
        if site.spmsis:
            for wider in covering(network.settings, flow):
                for route in site.spmsis[wider]:
                    if route.nlri.originator == pe.address:
                        yield route
        if not toward.border:
            yield from (route for route in site.ipmsis[pe.address] if route.nlri.family == flow.family)
    if border := toward.border:
        for route in network.sites[border.nlri.rd].ipmsis[None]:
            if route.nlri.family == flow.family and route.nlri.source_as == border.nlri.source_as:
                yield route


def carrier(network: Network, join: Route) -> Route | None:
    """The A-D route whose tunnel carries the join's flow."""
    toward = upstream(network, join)
    return toward and next(
        (route for route in matching(network, toward, join.flow) if route.has_tunnel), None
    )


def joins_on(network: Network, spmsi: Route) -> Iterator[Route]:
    """Those whose flow it carries."""
    if not spmsi.has_tunnel:
        return
    joins, flow = network.sites[spmsi.nlri.rd].joins, spmsi.flow
    if not flow.source or len(flow.group) <= len(ALL_BIDIR):
        yield from (j for one in joins.by_key for j in joins[one] if j.valid and carrier(network, j) is spmsi)
        return
    for join in joins[flow]:  # nothing is more specific than (S, G), so only the upstream PE is in question
        if join.valid and (toward := upstream(network, join)) and toward.originator == spmsi.nlri.originator:
            yield join


def joins_carried(network: Network, spmsi: Route) -> int:
    return len(list(joins_on(network, spmsi)))


def leaves_for_flow(network: Network, route: Route, flow: Flow) -> list[Route]:
    """The leaves that stand for exactly this flow. One for a wildcard may be for any other."""
    if route.nlri.type != SPMSI:
        return []
    if route.flow == flow:
        return network.leaves(route)
    if not route.best.tunnel_flags & TunnelFlag.LEAF_INFO_PER_FLOW:
        return []
    rd = route.nlri.rd or b""
    return network.leaves_with_key(flow.family, spmsi_key(rd, flow.source, flow.group, route.pe), rd)


def routes_covering(
    network: Network, family: Family, address: bytes, owners: Iterable[bytes | str | None]
) -> Iterator[list[Route]]:
    """The valid VPN unicast routes of these RDs and VRFs that cover the address, longest prefix first."""
    owners, unicast, bits = list(owners), family.unicast, len(address) * 8
    network.rib.need_covering(address, owners)
    lengths = (n for one, n in network.rib.lookups.prefix_lengths if one == unicast and n <= bits)
    for length in sorted(lengths, reverse=True):
        prefix = masked(address, length)
        found = {r for owner in owners for r in network.unicast[PrefixKey(owner, length, prefix)] if r.valid}
        if found:
            yield sorted(found, key=precedence)


def routes_to_source(network: Network, join: Route) -> list[Route]:
    """The longest matches for the join's source or RP: on its own RD, or else in its VRFs."""
    if not join.nlri.source:
        return []
    found = next(routes_covering(network, join.nlri.family, join.nlri.source, (join.nlri.rd, *join.vrfs)), [])
    return [route for route in found if route.nlri.rd == join.nlri.rd] or found
