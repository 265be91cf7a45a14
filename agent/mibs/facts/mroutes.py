"""Facts about customer flows: the joins that ask for them, and the PEs that receive them."""

from collections.abc import Callable
from typing import Any

from agent.diagnosis.checks.routes import gives_label
from agent.diagnosis.streams.state import StreamKey
from agent.diagnosis.trace.record import State
from agent.diagnosis.vpn import nested, type_1_routes
from agent.mibs.facts.kinds import constant, from_unicast, unseen
from agent.mibs.facts.tunnels import PointTo, spmsi_of_row
from agent.smi import syntax
from agent.smi.declare import Fact, Table, pointer
from agent.tables import index
from agent.tables.receivers import ReceiverCount
from agent.tables.row import Row
from schema.bgp.nlri import Nlri
from schema.bgp.protocol import INTRA_AS_IPMSI, SPMSI, TunnelFlag, TunnelType
from schema.network.flows import carrier, leaves_for_flow, routes_to_source, upstream
from schema.network.network import Network
from schema.rib.route import Flow, Route

GROUP_TYPE = Fact(syntax.ADDRESS_TYPE, "The type of the group's address.")
GROUP = Fact(syntax.ADDRESS, "The customer's group; 224.0.0.0 or ff00:: for every group.")
GROUP_LENGTH = Fact(syntax.PREFIX_LENGTH, "32 or 128 for one group; 4 or 8 for every group.")
SOURCE_TYPE = Fact(syntax.ADDRESS_TYPE, "The type of the source's address; unknown for any source.")
SOURCE = Fact(syntax.ADDRESS, "The customer's source; empty for any source.")
SOURCE_LENGTH = Fact(syntax.PREFIX_LENGTH, "32 or 128 for one source; 0 for any source.")


def upstream_address(row: Row) -> bytes:
    pe = upstream(row.views.network, row.route)
    addressed = row.route.best.attributes.target_addresses
    return pe.originator if pe and pe.originator and pe.originator in addressed else row.route.pe


def _of_source_route(kind: syntax.Syntax, meaning: str, read: Callable[[Nlri], Any]) -> Fact:
    def read_row(row: Row) -> Any:
        routes = routes_to_source(row.views.network, row.route)
        return read(routes[0].nlri) if routes else None

    return from_unicast(kind, meaning, read_row)


def _leaves_served(network: Network, pmsi: Route, flow: Flow) -> int:
    """A PE that does not answer for each flow gets them all (RFC 8534 section 2). A copy needs a label."""
    general, exact = network.leaves(pmsi), leaves_for_flow(network, pmsi, flow)
    is_by_flow = pmsi.nlri.type == SPMSI and pmsi.best.tunnel_flags & TunnelFlag.LEAF_INFO_PER_FLOW
    asking = (*exact, *(leaf for leaf in general if not (is_by_flow and leaf.is_for_one_flow)))
    return len({leaf.pe for leaf in asking} & {leaf.pe for leaf in (*general, *exact) if gives_label(leaf)})


def _replication(row: Row) -> int | None:
    """On an I-PMSI, each PE that advertises a label gets a copy, joined or not (RFC 7988 section 4.1.2)."""
    network = row.views.network
    toward, pmsi = upstream(network, row.route), carrier(network, row.route)
    if pmsi and pmsi.best.tunnel_type != TunnelType.INGRESS_REPLICATION:
        return None
    if pmsi and pmsi.best.tunnel_flags & TunnelFlag.LEAF_INFO_REQUIRED:
        return _leaves_served(network, pmsi, row.route.flow)
    sender = toward and toward.pe
    if not sender or not pmsi or pmsi.nlri.type != INTRA_AS_IPMSI:
        return None
    fellows = {pe for name in sender.vrfs for pe in network.members[name] if nested(pe.vrfs, sender.vrfs)}
    routes = (route for route in type_1_routes(network, fellows) if route.nlri.family == pmsi.nlri.family)
    return len({route.pe for route in routes if gives_label(route)} - {sender.address})


def _receiver_count(row: Row) -> ReceiverCount:
    return row.views.receivers.count(StreamKey(index.vrf_of(row.key), row.route.flow))


def carrier_pointer(point_to: PointTo, spmsis: Table | None = None) -> Fact:
    """With `spmsis`, it names an S-PMSI by its row there."""

    def read(row: Row) -> bytes:
        route = carrier(row.views.network, row.route)
        if spmsis is None or route is None or route.nlri.type != SPMSI:
            return point_to(row.views, route)
        own = index.vrf_of(row.key)
        name = own if own in route.vrfs else route.vrfs[0]
        key = index.vrf(name) + index.mroute_flow(route.flow)
        members = row.views.spmsis[key]
        if members and spmsi_of_row(row.views, members) is not route:
            return point_to(row.views, route)
        return pointer(row.views, spmsis, key)

    meaning = "The PMSI that carries the flow: the upstream PE's most specific S-PMSI"
    where = f", in {spmsis.name} unless that row leads to another PE's tunnel" if spmsis else ""
    return Fact(syntax.ROW_POINTER, f"{meaning}{where}, or else its I-PMSI.", read)


UPSTREAM_TYPE = Fact(
    syntax.ADDRESS_TYPE,
    "The type of the upstream PE's address; unknown if the join names none.",
    lambda row: index.address_type(upstream_address(row)),
)
UPSTREAM = Fact(syntax.ADDRESS, "The upstream PE, from the join's route target.", upstream_address)
IN_INTERFACE = unseen(syntax.IF_INDEX_OR_ZERO, "interfaces")
LEARNED = Fact(
    syntax.TIME_STAMP,
    "When the route behind this row was first heard.",
    lambda row: row.views.clock.timestamp(min(route.first_seen for route in row.members)),
)
EXPIRY = constant(
    syntax.TIME_TICKS, 0, "Always 0: a BGP route lasts until it is withdrawn, or its session is lost."
)
PROTOCOL = constant(syntax.MROUTE_PROTOCOL, 1, "Always other, since the list has no value for BGP.")
ROUTE_PROTOCOL = _of_source_route(syntax.ROUTE_PROTOCOL, "bgp, if a route covers the source.", lambda _: 14)
ROUTE_ADDRESS_TYPE = _of_source_route(
    syntax.ADDRESS_TYPE, "The type of that route's prefix.", lambda nlri: nlri.family.afi
)
ROUTE_ADDRESS = _of_source_route(
    syntax.ADDRESS, "The longest prefix that covers the source, or the RP.", lambda nlri: nlri.source
)
ROUTE_LENGTH = _of_source_route(
    syntax.PREFIX_LENGTH,
    "That prefix's length, even if it is under the MIB's least of 4 or 8.",
    lambda nlri: nlri.prefix_length,
)
ROUTE_TYPE = _of_source_route(
    syntax.enumeration("unicast multicast"), "unicast, if a route covers the source.", lambda _: 1
)
TRAFFIC = unseen(syntax.COUNTER64, "traffic")
TRAFFIC_RATE = unseen(syntax.GAUGE64, "traffic")
TRAFFIC_DISCONTINUITY = Fact(syntax.TIME_STAMP, "Never served, like the traffic counters that it is for.")
LOCAL_REPLICATION = unseen(syntax.UNSIGNED32, "a PE's customer interfaces")
REMOTE_REPLICATION = Fact(
    syntax.UNSIGNED32,
    "For ingress replication, the PEs that give a label: the flow's leaves, or an I-PMSI's members.",
    _replication,
)

RECEIVERS = Fact(
    syntax.GAUGE32, "The PEs that are known to ask for the flow.", lambda row: _receiver_count(row).receivers
)
RECEIVERS_COMPLETE = Fact(
    syntax.TRUTH_VALUE,
    "true if it is known that there is no other; false while one may be hidden.",
    lambda row: 1 if _receiver_count(row).is_complete and row.views.collector.health.fresh else 2,
)

HOP_INTERFACE = Fact(syntax.IF_INDEX, "The number of the PMSI; or of the join, if no PMSI carries the flow.")
HOP_TYPE = Fact(syntax.ADDRESS_TYPE, "The type of the receiver's address.")
HOP = Fact(syntax.ADDRESS, "The PE that has joined, or that originated the Leaf A-D route.")
HOP_STATE = Fact(
    syntax.enumeration("pruned forwarding"),
    "pruned if BGP shows that the PE cannot get the flow. Absent where it cannot tell.",
    lambda row: {State.BROKEN: 1, State.OK: 2}.get(row.views.receivers.state_of(row.item)),
)
HOP_DISTANCE = constant(
    syntax.UNSIGNED32.called("Unsigned32", "(0..256)"),
    0,
    "Always 0, as BGP does not count hops to receivers.",
)
