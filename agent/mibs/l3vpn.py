"""RFC 4382: VRFs, their targets and their unicast routes. RDs and targets are text, as routers serve them."""

from agent.mibs.facts import mvrfs
from agent.mibs.facts.kinds import VRF, configured, constant, from_unicast, last_break, unseen
from agent.smi import syntax
from agent.smi.declare import MIB_2, Fact, Module, Scalars, Table, objects
from agent.tables.row import Row
from schema.bgp.notation import rd_text

_OBJECTS = (*MIB_2, 10, 166, 11, 1)
_RD_TEXT = syntax.TEXT.called(syntax.RD.name)
_UP_OR_DOWN = syntax.enumeration("up down")
_ACTIVE = constant(syntax.ROW_STATUS, 1, "Always active.")
_READ_ONLY = constant(syntax.STORAGE_TYPE, 5, "Always readOnly.")
_INTERFACES = unseen(syntax.GAUGE32, "interfaces")
_LIMIT = unseen(syntax.UNSIGNED32, "a PE's limits")
_NO_METRIC = constant(syntax.INTEGER32, -1, "Always -1, for unused.")


def _rd(row: Row) -> str:
    views = row.views
    for rows in (views.ipmsi_adverts, views.inter_as_adverts, views.spmsi_adverts, views.unicast):
        for route in mvrfs.routes_under(rows, row.key):
            return rd_text(route.nlri.rd)
    return ""


def _created(row: Row) -> int:
    is_configured = row.item.name in row.views.network.vrf_map.configured
    return 0 if is_configured else row.views.clock.timestamp(min(row.item.created_at.values()))


def _med(row: Row) -> int:
    med = row.route.best.attributes.med
    return -1 if med is None else med


SCALARS = Scalars(
    "mplsL3VpnScalars",
    (*_OBJECTS, 1),
    objects(
        "mplsL3Vpn",
        1,
        ConfiguredVrfs=Fact(syntax.UNSIGNED32, "Configured and automatic VRFs.", lambda r: len(r.views.vrfs)),
        ActiveVrfs=Fact(
            syntax.GAUGE32,
            "Those that have a valid route.",
            lambda row: sum(bool(vrf.counts) for vrf in row.views.vrfs.by_key.values()),
        ),
        ConnectedInterfaces=_INTERFACES,
        NotificationEnable=constant(syntax.TRUTH_VALUE, 2, "Always false: this MIB's are never sent."),
        VrfConfMaxPossRts=constant(syntax.UNSIGNED32, 0, "Always 0, for no known limit."),
        VrfConfRteMxThrshTime=_LIMIT,
        IllLblRcvThrsh=_LIMIT,
    ),
)

VRFS = Table(
    "mplsL3VpnVrfTable",
    (*_OBJECTS, 2, 2),
    meaning="Each configured VRF, and each automatic one that has a route.",
    rows=lambda views: views.vrfs,
    index=[VRF._replace(number=1)],
    columns=objects(
        "mplsL3VpnVrf",
        2,
        VpnId=constant(syntax.OCTETS, b"", "Always empty, for none."),
        Description=configured("description", "The VRF's description", syntax.TEXT),
        RD=Fact(_RD_TEXT, "The RD of the VRF's first advertisement, or unicast route; else empty.", _rd),
        CreationTime=Fact(syntax.TIME_STAMP, "When an automatic VRF's first route came; else 0.", _created),
        OperStatus=Fact(_UP_OR_DOWN, "up while it has a valid route.", lambda r: 1 if r.item.counts else 2),
        ActiveInterfaces=_INTERFACES,
        AssociatedInterfaces=_INTERFACES,
        ConfMidRteThresh=_LIMIT,
        ConfHighRteThresh=_LIMIT,
        ConfMaxRoutes=_LIMIT,
        ConfLastChanged=Fact(
            syntax.TIME_STAMP,
            "When the VRF was created, or the VRFs were last reloaded.",
            lambda row: max(_created(row), row.views.clock.timestamp(row.views.collector.rebuilt_at)),
        ),
        ConfRowStatus=_ACTIVE,
        ConfAdminStatus=constant(_UP_OR_DOWN, 1, "Always up."),
        ConfStorageType=_READ_ONLY,
    ),
)

TARGETS = Table(
    "mplsL3VpnVrfRTTable",
    (*_OBJECTS, 2, 3),
    meaning="Each route target that puts routes in a VRF.",
    rows=lambda views: views.targets,
    index=[
        VRF,
        *objects(
            "mplsL3VpnVrfRT",
            2,
            Index=Fact(syntax.UNSIGNED32, "The target's place in the VRF's list."),
            Type=Fact(syntax.enumeration("import export both"), "Always both."),
        ),
    ],
    columns=objects(
        "mplsL3VpnVrf",
        4,
        RT=Fact(_RD_TEXT, "The route target.", lambda row: row.item),
        RTDescr=constant(syntax.TEXT, "", "Always empty, the MIB's default."),
        RTRowStatus=_ACTIVE,
        RTStorageType=_READ_ONLY,
    ),
)

PERFORMANCE = Table(
    "mplsL3VpnVrfPerfTable",
    (*_OBJECTS, 3, 1),
    meaning="Each VRF's valid routes, MCAST-VPN and unicast together. The counters start with the agent.",
    rows=lambda views: views.vrfs,
    index=[VRF],
    columns=objects(
        "mplsL3VpnVrfPerf",
        1,
        RoutesAdded=Fact(syntax.COUNTER32, "Routes that came to the VRF.", lambda row: row.item.added),
        RoutesDeleted=Fact(syntax.COUNTER32, "Routes that left it.", lambda row: row.item.deleted),
        CurrNumRoutes=Fact(syntax.GAUGE32, "Routes in it now.", lambda row: sum(row.item.counts.values())),
        RoutesDropped=unseen(syntax.COUNTER32, "what a PE drops"),
        DiscTime=Fact(syntax.TIME_STAMP, "When these counters began or missed updates.", last_break),
    ),
)

ROUTES = Table(
    "mplsL3VpnVrfRteTable",
    (*_OBJECTS, 4, 1),
    meaning="Each VPN unicast route, in each of its VRFs.",
    rows=lambda views: views.unicast,
    index=[
        VRF,
        *objects(
            "mplsL3VpnVrfRteInetCidr",
            1,
            DestType=Fact(syntax.ADDRESS_TYPE, "The type of the prefix."),
            Dest=Fact(syntax.ADDRESS, "The prefix."),
            PfxLen=Fact(syntax.PREFIX_LENGTH, "Its length."),
            Policy=Fact(syntax.OBJECT_IDENTIFIER, "Always 0.0."),
            NHopType=Fact(syntax.ADDRESS_TYPE, "The type of the next hop."),
            NextHop=Fact(syntax.ADDRESS, "The BGP next hop."),
        ),
    ],
    columns=objects(
        "mplsL3VpnVrfRte",
        7,
        InetCidrIfIndex=constant(syntax.IF_INDEX_OR_ZERO, 0, "Always 0, for no particular interface."),
        InetCidrType=constant(syntax.enumeration("remote", 4), 4, "Always remote."),
        InetCidrProto=constant(syntax.ROUTE_PROTOCOL, 14, "Always bgp."),
        InetCidrAge=from_unicast(
            syntax.GAUGE32,
            "Seconds since the route was last announced.",
            lambda row: int(row.views.clock.age(row.route.last_received)),
        ),
        InetCidrNextHopAS=constant(syntax.AS_NUMBER, 0, "Always 0, for unknown."),
        InetCidrMetric1=from_unicast(syntax.INTEGER32, "The route's MED, or -1.", _med),
        **{f"InetCidrMetric{number}": _NO_METRIC for number in range(2, 6)},
        XCPointer=constant(syntax.OCTETS, b"\0", "Always one zero octet, for no cross-connect."),
        InetCidrStatus=_ACTIVE,
    ),
)

MODULE = Module(
    "MPLS-L3VPN-STD-MIB",
    source="RFC 4382",
    compliance="No statement is met: both require the interface and security tables.",
    parts=(SCALARS, VRFS, TARGETS, PERFORMANCE, ROUTES),
)
