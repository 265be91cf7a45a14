"""How a join reaches its traffic: the upstream PE, the PMSI that carries it, the route to its source."""

from collections.abc import Iterator
from typing import NamedTuple

from schema.bgp.nlri import ALL_BIDIR, WILDCARD, masked
from schema.bgp.protocol import SHARED_JOIN
from schema.network.network import Network, PrefixKey, Site
from schema.network.route import Flow, Route, precedence
from schema.settings.model import Settings


class Upstream(NamedTuple):
    site: Site
    originator: bytes | None  # None when the join goes to a border router, by an Inter-AS I-PMSI route


def upstream(network: Network, join: Route) -> Upstream | None:
    """The PE that has an A-D route with the join's RD and that the join is addressed to."""
    site = network.sites[join.nlri.rd]
    addresses = join.best.attributes.target_addresses
    # A PE's VRF Route Import holds its originator address (RFC 6514 section 9.1.1).
    for address in addresses:
        if address in site.pes:
            return Upstream(site, address)
    # Between ASes the join is addressed to the A-D route's next hop, a border router (section 11.1.3).
    # A reflector shows only one of several border routers, so for a type 2 route any address will do.
    if any(route.nlri.source_as == join.nlri.source_as for route in site.ipmsis[None]):
        return Upstream(site, None)
    in_source_as = (join.nlri.source_as or 0).to_bytes(4)  # without segments, that field names the PE
    if in_source_as in site.pes:
        return Upstream(site, in_source_as)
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
    return Upstream(site, min(behind)) if behind else None


def _covering(settings: Settings, join: Route) -> Iterator[Flow]:
    """The S-PMSI flows that could carry the join's, most specific first (RFC 6625 section 3.2)."""
    family, source, group = join.flow
    if source:
        yield join.flow
    yield Flow(family, source, WILDCARD) if settings.is_ssm(group) else Flow(family, WILDCARD, group)
    yield Flow(family, WILDCARD, WILDCARD)
    if join.nlri.type == SHARED_JOIN:  # BGP does not show which groups are bidirectional, so this comes last
        yield Flow(family, WILDCARD, ALL_BIDIR)


def matching(network: Network, join: Route, pe: Upstream) -> Iterator[Route]:
    """The upstream PE's A-D routes that cover the join, most specific first, with or without a tunnel."""
    site = pe.site
    if site.spmsis:
        for flow in _covering(network.settings, join):
            for route in site.spmsis[flow]:
                if route.nlri.originator == pe.originator and (route.nlri.group or WILDCARD) == flow.group:
                    yield route
    for route in site.ipmsis[pe.originator]:
        if route.nlri.family == join.nlri.family and route.nlri.source_as in (None, join.nlri.source_as):
            yield route


def carrier(network: Network, join: Route) -> Route | None:
    """The A-D route whose tunnel carries the join's flow."""
    pe = upstream(network, join)
    return next((route for route in matching(network, join, pe) if route.has_tunnel), None) if pe else None


def joins_carried(network: Network, spmsi: Route) -> int:
    if not spmsi.has_tunnel:
        return 0
    joins, flow = network.sites[spmsi.nlri.rd].joins, spmsi.flow
    if not flow.source or len(flow.group) <= len(ALL_BIDIR):
        return sum(j.valid and carrier(network, j) is spmsi for one in joins.by_key for j in joins[one])
    count = 0
    for join in joins[flow]:  # nothing is more specific than (S, G), so only the upstream PE is in question
        if not join.best.fault and (pe := upstream(network, join)) and pe.originator == spmsi.nlri.originator:
            count += 1
    return count


def routes_to_source(network: Network, join: Route) -> list[Route]:
    """The longest VPN unicast matches for the join's source or RP, on its own RD or in its VRFs."""
    source = join.nlri.source
    if not source or not network.unicast:
        return []
    family, bits = join.nlri.family.unicast, len(source) * 8
    for length in sorted((n for f, n in network.prefix_lengths if f == family and n <= bits), reverse=True):
        prefix = masked(source, length)
        found = set(network.unicast[PrefixKey(join.nlri.rd, length, prefix)])
        found = found or {
            route for name in join.vrfs for route in network.unicast[PrefixKey(name, length, prefix)]
        }
        if found:
            return sorted(found, key=precedence)
    return []
