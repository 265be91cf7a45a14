"""The route reflector (RFC 4456): its best path for each NLRI, or all of them, as UPDATEs."""

from collections.abc import Collection, Iterable
from ipaddress import ip_address

from collector.lab import encode as e
from collector.lab.intent import ASN, Reflector
from collector.lab.routes import SimulatedNlri, SimulatedRoute, Table
from collector.wire.build import attribute
from schema.bgp.protocol import Attribute, Family, RouteType, Subtype, TunnelFlag, TunnelType

_STANDBY_PE = bytes.fromhex("ffff0009")  # RFC 9026 section 7.1
# By NLRI and path identifier, which is empty without ADD-PATH.
Paths = dict[tuple[SimulatedNlri, bytes], SimulatedRoute]


def best_paths(routes: Iterable[SimulatedRoute]) -> Table:
    """Every PE is equally near, so after LOCAL_PREF the lowest router ID wins."""
    table: Table = {}
    for route in sorted(routes, key=lambda route: (-route.local_preference, ip_address(route.router_id))):
        table.setdefault(route.nlri, route)
    return table


def offered(routes: Collection[SimulatedRoute], add_path: int = 0) -> Paths:
    """What a client is sent: every path in the families of `add_path`, and the best in the others."""
    best = best_paths(route for route in routes if not add_path & bgp_family(route.nlri).bit)
    every = (route for route in routes if route.nlri not in best)
    return {(nlri, b""): route for nlri, route in best.items()} | {
        (route.nlri, ip_address(route.router_id).packed[-1:].rjust(4, b"\0")): route for route in every
    }


def updates(reflector: Reflector | None, paths: Paths, sent: Paths | None = None) -> list[bytes]:
    """What a peer needs to hold `paths`, if it has been `sent` others. With no reflector, a PE sends them."""
    sent = sent or {}
    gone = (key for key in sent if key not in paths)
    withdrawals = [e.withdraw(path_id + _packed(nlri), bgp_family(nlri)) for nlri, path_id in gone]
    changed = {key: route for key, route in paths.items() if sent.get(key) != route}
    return withdrawals + [_announcement(reflector, route, path_id) for (_, path_id), route in changed.items()]


def bgp_family(nlri: SimulatedNlri) -> Family:
    family = Family.IPV4_MCAST_VPN if nlri.family == 4 else Family.IPV6_MCAST_VPN
    return family.unicast if nlri.kind == RouteType.UNICAST else family


def _announcement(reflector: Reflector | None, route: SimulatedRoute, path_id: bytes) -> bytes:
    family, next_hop = bgp_family(route.nlri), route.next_hop
    more = attribute(Attribute.COMMUNITIES, _STANDBY_PE) if route.is_standby else b""
    if reflector:
        next_hop = reflector.router_id if route.is_join and reflector.is_next_hop_of_joins else next_hop
        more += attribute(Attribute.ORIGINATOR_ID, ip_address(route.router_id).packed)
        more += attribute(Attribute.CLUSTER_LIST, ip_address(reflector.router_id).packed)
    if family == Family.IPV6_MPLS_VPN:
        next_hop = f"::ffff:{next_hop}"  # RFC 4659 section 3.2.1.2
    return e.announce(
        path_id + _packed(route.nlri),
        next_hop,
        route.targets,
        _pmsi_attribute(route),
        family,
        _upstream_communities(route),
        more,
        route.local_preference,
    )


def _upstream_communities(route: SimulatedRoute) -> list[bytes]:
    if route.route_import is None:
        return []
    subtype = Subtype.EARLY_ROUTE_IMPORT if route.route_import.is_early else Subtype.VRF_ROUTE_IMPORT
    return [e.community(subtype, route.route_import.target), e.community(Subtype.SOURCE_AS, f"{ASN}:0")]


def _packed(nlri: SimulatedNlri) -> bytes:
    match nlri.kind:
        case RouteType.INTRA_AS_IPMSI:
            return e.ipmsi(nlri.rd, nlri.originator)
        case RouteType.INTER_AS_IPMSI:
            return e.inter_as_ipmsi(nlri.rd, nlri.source_as)
        case RouteType.SPMSI:
            return e.spmsi(nlri.rd, *nlri.flow, nlri.originator)
        case RouteType.LEAF:
            assert nlri.key
            return e.leaf(_packed(nlri.key), nlri.originator)
        case RouteType.SOURCE_ACTIVE:
            return e.source_active(nlri.rd, *nlri.flow)
        case RouteType.SHARED_JOIN:
            return e.shared_join(nlri.rd, *nlri.flow, nlri.source_as)
        case RouteType.SOURCE_JOIN:
            return e.source_join(nlri.rd, *nlri.flow, nlri.source_as)
        case RouteType.UNICAST:
            return e.unicast(nlri.rd, nlri.prefix)


def _pmsi_attribute(route: SimulatedRoute) -> bytes | None:
    tunnel, pe = route.tunnel, route.next_hop
    if tunnel is None:
        return None
    flags = TunnelFlag.LEAF_INFO_REQUIRED if route.asks_for_leaves else 0
    if tunnel.tracks_flows:
        flags |= TunnelFlag.LEAF_INFO_PER_FLOW
    match tunnel.kind:
        case TunnelType.MLDP_P2MP:
            return e.mldp(pe, tunnel.number, flags=flags)
        case TunnelType.RSVP_TE_P2MP:
            return e.rsvp(pe, tunnel.number, flags)
        case TunnelType.INGRESS_REPLICATION:
            return e.ingress_replication(pe, tunnel.number, flags)
        case TunnelType.BIER:
            return e.bier(pe, bfr_id=ip_address(pe).packed[-1], label=tunnel.number, flags=flags)
        case TunnelType.PIM_SSM | TunnelType.PIM_SM:
            return e.pim(pe, tunnel.group, tunnel.kind, flags)
    return e.pmsi(tunnel.kind, ip_address(pe).packed, flags=flags)
