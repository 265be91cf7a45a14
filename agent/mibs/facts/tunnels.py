"""Facts about tunnels, and about the PMSIs that they instantiate."""

from collections.abc import Callable, Collection
from typing import Any

from agent import ber
from agent.mibs.facts.kinds import constant
from agent.smi import syntax
from agent.smi.declare import Fact, Object, Table, pointer
from agent.tables import index
from agent.tables.row import Row
from agent.tables.views import Views
from schema.bgp.protocol import PIM_TUNNELS, TunnelFlag, TunnelType
from schema.bgp.tunnel import Tunnel
from schema.network.flows import joins_on
from schema.rib.route import Route, precedence
from schema.settings.model import PIM_ENCAPSULATIONS

PointTo = Callable[[Views, Route | None], bytes]

_MPLS = 3
_OVER_MPLS = {
    TunnelType.RSVP_TE_P2MP,
    TunnelType.MLDP_P2MP,
    TunnelType.MLDP_MP2MP,
    TunnelType.INGRESS_REPLICATION,
    TunnelType.SR_MPLS_P2MP,
}


def of_tunnel(kind: syntax.Syntax, meaning: str, read: Callable[[Tunnel], Any]) -> Fact:
    return Fact(kind, meaning, lambda row: read(tunnel) if (tunnel := row.route.tunnel) else None)


def attribute_pointer(table: Table, key_of: Callable[[bytes], bytes] = index.tunnel) -> Fact:
    def read(row: Row) -> bytes:
        best = row.route.best
        return pointer(row.views, table, None if best.pmsi is None or best.fault else key_of(best.pmsi))

    meaning = f"The route's row in {table.name}; zeroDotZero if no peer has a well-formed tunnel for it."
    return Fact(syntax.ROW_POINTER, meaning, read)


def pmsi_pointer(table: Table) -> PointTo:
    return lambda views, route: pointer(views, table, ber.subid(route.number) if route else None)


def spmsi_of_row(views: Views, members: Collection[Route]) -> Route:
    """The index has no PE, so PEs that advertise one flow share a row."""
    first, *others = ordered = sorted(members, key=lambda route: (not route.has_tunnel, precedence(route)))
    in_use = (one for one in ordered if not all(join.is_standby for join in joins_on(views.network, one)))
    return next(in_use, first) if others else first


def own_pmsi(point_to: PointTo) -> Fact:
    def read(row: Row) -> bytes:
        return point_to(row.views, spmsi_of_row(row.views, row.members))

    return Fact(
        syntax.ROW_POINTER, "The S-PMSI's row in mvpnPmsiTable; of several, one that carries a join.", read
    )


def encapsulation(views: Views, route: Route) -> int | None:
    tunnel = route.tunnel
    if tunnel and tunnel.type in PIM_TUNNELS:  # GRE or IP in IP, and only the PEs know which
        for name in route.vrfs:
            if keyword := getattr(views.network.vrf_map.configured.get(name), "pim_encapsulation", None):
                return PIM_ENCAPSULATIONS.index(keyword) + 1
    return _MPLS if tunnel and tunnel.type in _OVER_MPLS else None


def _additional_flags(row: Row) -> bytes:
    best = row.route.best
    return (best.attributes.additional_flags if best.tunnel_flags & TunnelFlag.EXTENSION else None) or bytes(
        6
    )


TYPE = of_tunnel(syntax.TUNNEL_TYPE, "The tunnel's type, by its number on the wire.", lambda t: t.type)
ID = Fact(syntax.TUNNEL_ID, "The tunnel's identifier, at its real length.")
INDEX = [
    Object(1, "l2L3VpnMcastPmsiTunnelAttributeType", TYPE),
    Object(2, "l2L3VpnMcastPmsiTunnelAttributeId", ID),
]
FLAGS = of_tunnel(
    syntax.OCTETS.called("OCTET STRING", "(SIZE (1))"), "The attribute's flags.", lambda t: bytes([t.flags])
)
LEAF_INFO_REQUIRED = of_tunnel(
    syntax.enumeration("false true notAvailable", 0),
    "The Leaf Information Required flag.",
    lambda tunnel: int(tunnel.leaf_info_required),
)
LABEL = of_tunnel(syntax.LABEL, "The attribute's MPLS label; 0 for none.", lambda tunnel: tunnel.label)
ADDITIONAL_FLAGS = Fact(
    syntax.OCTETS.called("OCTET STRING", "(SIZE (6))"),
    "The Additional PMSI Tunnel Attribute Flags community if the Extension flag is set; otherwise zeros.",
    _additional_flags,
)
NO_TUNNEL_ROW = constant(
    syntax.ROW_POINTER, ber.ZERO_DOT_ZERO, "Always zeroDotZero: a collector has no tunnels of its own."
)
NO_INTERFACE = constant(
    syntax.ROW_POINTER, ber.ZERO_DOT_ZERO, "Always zeroDotZero: a collector has no tunnel interfaces."
)

IF_INDEX = Fact(syntax.IF_INDEX, "A lasting number that the store gives the PMSI. No ifTable row has it.")
PIM_GROUP_TYPE = of_tunnel(
    syntax.ADDRESS_TYPE,
    "The type of a PIM tunnel's group; unknown for other tunnels.",
    lambda tunnel: index.address_type(tunnel.pim_group),
)
PIM_GROUP = of_tunnel(syntax.ADDRESS, "A PIM tunnel's group; empty for other tunnels.", lambda t: t.pim_group)
ENCAPSULATION = Fact(
    syntax.enumeration("greIp ipIp mpls"),
    "mpls for RSVP-TE, mLDP, ingress replication and SR-MPLS. For PIM, the VRF's setting pim_encapsulation. "
    "Otherwise absent.",
    lambda row: encapsulation(row.views, row.route),
)
