"""RFC 5132, in an SNMP context for each VRF: the context's name in SNMPv3, `community@vrf` in SNMPv2c."""

from functools import lru_cache

from agent.mibs.facts import mroutes
from agent.mibs.facts.kinds import constant
from agent.smi import syntax
from agent.smi.declare import MIB_2, Fact, Module, Object, Scalars, Table, objects
from agent.tables import index
from agent.tables.rows import Rows
from schema.settings.typed import Subnet

_OBJECTS = (*MIB_2, 168, 1)
_FLOW = mroutes.flow_index(
    "GroupAddressType Group GroupPrefixLength SourceAddressType Source SourcePrefixLength"
)


@lru_cache(maxsize=1)
def _ssm_rows(ranges: tuple[Subnet, ...]) -> Rows:
    return Rows({index.prefix(ssm.network_address.packed, ssm.prefixlen): ssm for ssm in ranges})


_COUNT = Fact(
    syntax.GAUGE32, "Rows in ipMcastRouteTable.", lambda row: row.views.mroutes.count_under(row.key)
)
SCALARS = Scalars("ipMcast", _OBJECTS, [Object(2, "ipMcastRouteEntryCount", _COUNT)], per_vrf=True)

SSM_RANGES = Table(
    "ipMcastSsmRangeTable",
    (*_OBJECTS, 4),
    meaning="The setting ssm_ranges. It is in the default context too.",
    rows=lambda views: _ssm_rows(views.network.settings.ssm_ranges),
    everywhere=True,
    index=objects(
        "ipMcastSsmRange",
        1,
        AddressType=mroutes.GROUP_TYPE,
        Address=Fact(syntax.ADDRESS, "The range's prefix."),
        PrefixLength=Fact(syntax.PREFIX_LENGTH, "Its length."),
    ),
    columns=objects(
        "ipMcastSsmRange",
        4,
        RowStatus=constant(syntax.ROW_STATUS, 1, "Always active."),
        StorageType=constant(syntax.STORAGE_TYPE, 5, "Always readOnly."),
    ),
)

ROUTES = Table(
    "ipMcastRouteTable",
    (*_OBJECTS, 5),
    meaning="The VRF's rows of mvpnMrouteTable.",
    rows=lambda views: views.mroutes,
    per_vrf=True,
    index=objects("ipMcastRoute", 1, **_FLOW),
    columns=objects(
        "ipMcastRoute",
        7,
        UpstreamNeighborType=mroutes.UPSTREAM_TYPE,
        UpstreamNeighbor=mroutes.UPSTREAM,
        **mroutes.ROUTE_DETAILS,
        **mroutes.route_to_source("Address"),
        **mroutes.TRAFFIC_DETAILS,
    ),
)

NEXT_HOPS = Table(
    "ipMcastRouteNextHopTable",
    (*_OBJECTS, 6),
    meaning="The VRF's rows of mvpnMrouteNextHopTable.",
    rows=lambda views: views.next_hops,
    per_vrf=True,
    index=objects("ipMcastRouteNextHop", 1, **_FLOW, **mroutes.hop_index("Address")),
    columns=objects(
        "ipMcastRouteNextHop", 10, State=mroutes.HOP_STATE, TimeStamp=mroutes.LEARNED, **mroutes.HOP_DETAILS
    ),
)

MODULE = Module(
    "IPMCAST-MIB",
    source="RFC 5132",
    compliance="No statement is met: they require interface tables and traffic counters.",
    parts=(SCALARS, SSM_RANGES, ROUTES, NEXT_HOPS),
)
