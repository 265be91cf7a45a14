"""RFC 5132, in an SNMP context for each VRF: the context's name in SNMPv3, `community@vrf` in SNMPv2c."""

from functools import lru_cache
from ipaddress import IPv6Network

from agent.mibs.facts import mroutes
from agent.mibs.facts.kinds import constant
from agent.smi import syntax
from agent.smi.declare import MIB_2, Fact, Module, Object, Scalars, Table
from agent.tables import index
from agent.tables.rows import Rows
from schema.settings.typed import Subnet

_OBJECTS = (*MIB_2, 168, 1)


def _is_allowed(ssm: Subnet) -> bool:
    return ssm.version == 4 or ssm.subnet_of(IPv6Network("ff30::/12"))


@lru_cache(maxsize=1)
def _ssm_rows(ranges: tuple[Subnet, ...]) -> Rows:
    return Rows(
        {index.prefix(ssm.network_address.packed, ssm.prefixlen): ssm for ssm in ranges if _is_allowed(ssm)}
    )


_COUNT = Fact(syntax.GAUGE32, "Rows in ipMcastRouteTable.", lambda row: row.views.mroutes.count_in(row.key))
SCALARS = Scalars("ipMcast", _OBJECTS, [Object(2, "ipMcastRouteEntryCount", _COUNT)], per_vrf=True)

SSM_RANGES = Table(
    "ipMcastSsmRangeTable",
    (*_OBJECTS, 4),
    meaning="The setting ssm_ranges; for IPv6, those in ff3x::/16. It is in the default context too.",
    rows=lambda views: _ssm_rows(views.network.settings.ssm_ranges),
    everywhere=True,
    index=[
        Object(1, "ipMcastSsmRangeAddressType", mroutes.GROUP_TYPE),
        Object(2, "ipMcastSsmRangeAddress", Fact(syntax.ADDRESS, "The range's prefix.")),
        Object(3, "ipMcastSsmRangePrefixLength", Fact(syntax.PREFIX_LENGTH, "Its length.")),
    ],
    columns=[
        Object(4, "ipMcastSsmRangeRowStatus", constant(syntax.ROW_STATUS, 1, "Always active.")),
        Object(5, "ipMcastSsmRangeStorageType", constant(syntax.STORAGE_TYPE, 5, "Always readOnly.")),
    ],
)

ROUTES = Table(
    "ipMcastRouteTable",
    (*_OBJECTS, 5),
    meaning="The VRF's rows of mvpnMrouteTable.",
    rows=lambda views: views.mroutes,
    per_vrf=True,
    index=[
        Object(1, "ipMcastRouteGroupAddressType", mroutes.GROUP_TYPE),
        Object(2, "ipMcastRouteGroup", mroutes.GROUP),
        Object(3, "ipMcastRouteGroupPrefixLength", mroutes.GROUP_LENGTH),
        Object(4, "ipMcastRouteSourceAddressType", mroutes.SOURCE_TYPE),
        Object(5, "ipMcastRouteSource", mroutes.SOURCE),
        Object(6, "ipMcastRouteSourcePrefixLength", mroutes.SOURCE_LENGTH),
    ],
    columns=[
        Object(7, "ipMcastRouteUpstreamNeighborType", mroutes.UPSTREAM_TYPE),
        Object(8, "ipMcastRouteUpstreamNeighbor", mroutes.UPSTREAM),
        Object(9, "ipMcastRouteInIfIndex", mroutes.IN_INTERFACE),
        Object(10, "ipMcastRouteTimeStamp", mroutes.LEARNED),
        Object(11, "ipMcastRouteExpiryTime", mroutes.EXPIRY),
        Object(12, "ipMcastRouteProtocol", mroutes.PROTOCOL),
        Object(13, "ipMcastRouteRtProtocol", mroutes.ROUTE_PROTOCOL),
        Object(14, "ipMcastRouteRtAddressType", mroutes.ROUTE_ADDRESS_TYPE),
        Object(15, "ipMcastRouteRtAddress", mroutes.ROUTE_ADDRESS),
        Object(16, "ipMcastRouteRtPrefixLength", mroutes.ROUTE_LENGTH),
        Object(17, "ipMcastRouteRtType", mroutes.ROUTE_TYPE),
        Object(18, "ipMcastRouteOctets", mroutes.TRAFFIC),
        Object(19, "ipMcastRoutePkts", mroutes.TRAFFIC),
        Object(20, "ipMcastRouteTtlDropOctets", mroutes.TRAFFIC),
        Object(21, "ipMcastRouteTtlDropPackets", mroutes.TRAFFIC),
        Object(22, "ipMcastRouteDifferentInIfOctets", mroutes.TRAFFIC),
        Object(23, "ipMcastRouteDifferentInIfPackets", mroutes.TRAFFIC),
        Object(24, "ipMcastRouteBps", mroutes.TRAFFIC_RATE),
    ],
)

NEXT_HOPS = Table(
    "ipMcastRouteNextHopTable",
    (*_OBJECTS, 6),
    meaning="The VRF's rows of mvpnMrouteNextHopTable.",
    rows=lambda views: views.next_hops,
    per_vrf=True,
    index=[
        Object(1, "ipMcastRouteNextHopGroupAddressType", mroutes.GROUP_TYPE),
        Object(2, "ipMcastRouteNextHopGroup", mroutes.GROUP),
        Object(3, "ipMcastRouteNextHopGroupPrefixLength", mroutes.GROUP_LENGTH),
        Object(4, "ipMcastRouteNextHopSourceAddressType", mroutes.SOURCE_TYPE),
        Object(5, "ipMcastRouteNextHopSource", mroutes.SOURCE),
        Object(6, "ipMcastRouteNextHopSourcePrefixLength", mroutes.SOURCE_LENGTH),
        Object(7, "ipMcastRouteNextHopIfIndex", mroutes.HOP_INTERFACE),
        Object(8, "ipMcastRouteNextHopAddressType", mroutes.HOP_TYPE),
        Object(9, "ipMcastRouteNextHopAddress", mroutes.HOP),
    ],
    columns=[
        Object(10, "ipMcastRouteNextHopState", mroutes.HOP_STATE),
        Object(11, "ipMcastRouteNextHopTimeStamp", mroutes.LEARNED),
        Object(12, "ipMcastRouteNextHopExpiryTime", mroutes.EXPIRY),
        Object(13, "ipMcastRouteNextHopClosestMemberHops", mroutes.HOP_DISTANCE),
        Object(14, "ipMcastRouteNextHopProtocol", mroutes.PROTOCOL),
        Object(15, "ipMcastRouteNextHopOctets", mroutes.TRAFFIC),
        Object(16, "ipMcastRouteNextHopPkts", mroutes.TRAFFIC),
    ],
)

MODULE = Module(
    "IPMCAST-MIB",
    source="RFC 5132",
    compliance="No statement is met: they require interface tables and traffic counters.",
    parts=(SCALARS, SSM_RANGES, ROUTES, NEXT_HOPS),
)
