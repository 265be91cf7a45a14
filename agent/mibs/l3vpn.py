"""RFC 4382: VRFs, their targets and their unicast routes. RDs and targets are text, as routers serve them."""

from agent.mibs.facts import mvrfs
from agent.mibs.facts.kinds import VRF, constant, from_unicast, last_break, unseen
from agent.smi import syntax
from agent.smi.declare import MIB_2, Fact, Module, Object, Scalars, Table
from agent.tables.row import Row
from schema.bgp.notation import rd_text
from schema.rib.vrf import VrfRoutes
from schema.settings.model import UNASSIGNED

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


def _real_vrfs(row: Row) -> list[VrfRoutes]:
    return [vrf for vrf in row.views.vrfs.by_key.values() if vrf.name != UNASSIGNED]


def _med(row: Row) -> int:
    med = row.route.best.attributes.med
    return -1 if med is None else med


SCALARS = Scalars(
    "mplsL3VpnScalars",
    (*_OBJECTS, 1),
    [
        Object(
            1,
            "mplsL3VpnConfiguredVrfs",
            Fact(syntax.UNSIGNED32, "Configured and automatic VRFs.", lambda row: len(_real_vrfs(row))),
        ),
        Object(
            2,
            "mplsL3VpnActiveVrfs",
            Fact(
                syntax.GAUGE32,
                "Those that have a valid route.",
                lambda row: sum(bool(vrf.counts) for vrf in _real_vrfs(row)),
            ),
        ),
        Object(3, "mplsL3VpnConnectedInterfaces", _INTERFACES),
        Object(
            4,
            "mplsL3VpnNotificationEnable",
            constant(syntax.TRUTH_VALUE, 2, "Always false: this MIB's are never sent."),
        ),
        Object(
            5, "mplsL3VpnVrfConfMaxPossRts", constant(syntax.UNSIGNED32, 0, "Always 0, for no known limit.")
        ),
        Object(6, "mplsL3VpnVrfConfRteMxThrshTime", _LIMIT),
        Object(7, "mplsL3VpnIllLblRcvThrsh", _LIMIT),
    ],
)

VRFS = Table(
    "mplsL3VpnVrfTable",
    (*_OBJECTS, 2, 2),
    meaning="Each configured VRF, and each automatic one that has a route.",
    rows=lambda views: views.vrfs,
    index=[Object(1, "mplsL3VpnVrfName", VRF.fact)],
    columns=[
        Object(2, "mplsL3VpnVrfVpnId", constant(syntax.OCTETS, b"", "Always empty, for none.")),
        Object(
            3,
            "mplsL3VpnVrfDescription",
            Fact(
                syntax.TEXT,
                "The VRF's setting description; else empty.",
                lambda row: getattr(row.vrf_settings, "description", None) or "",
            ),
        ),
        Object(
            4,
            "mplsL3VpnVrfRD",
            Fact(_RD_TEXT, "The RD of the VRF's first advertisement, or unicast route; else empty.", _rd),
        ),
        Object(
            5,
            "mplsL3VpnVrfCreationTime",
            Fact(
                syntax.TIME_STAMP,
                "When an automatic VRF's first route came, or a reload added the VRF; else 0.",
                lambda row: row.views.clock.timestamp(row.item.shown_at),
            ),
        ),
        Object(
            6,
            "mplsL3VpnVrfOperStatus",
            Fact(
                _UP_OR_DOWN,
                "up while it has a valid route, since BGP shows no interfaces.",
                lambda r: 1 if r.item.counts else 2,
            ),
        ),
        Object(7, "mplsL3VpnVrfActiveInterfaces", _INTERFACES),
        Object(8, "mplsL3VpnVrfAssociatedInterfaces", _INTERFACES),
        Object(9, "mplsL3VpnVrfConfMidRteThresh", _LIMIT),
        Object(10, "mplsL3VpnVrfConfHighRteThresh", _LIMIT),
        Object(11, "mplsL3VpnVrfConfMaxRoutes", _LIMIT),
        Object(
            12,
            "mplsL3VpnVrfConfLastChanged",
            Fact(
                syntax.TIME_STAMP,
                "When the VRF was created, or a reload changed its settings.",
                lambda row: row.views.clock.timestamp(row.item.changed_at),
            ),
        ),
        Object(13, "mplsL3VpnVrfConfRowStatus", _ACTIVE),
        Object(14, "mplsL3VpnVrfConfAdminStatus", constant(_UP_OR_DOWN, 1, "Always up.")),
        Object(15, "mplsL3VpnVrfConfStorageType", _READ_ONLY),
    ],
)

TARGETS = Table(
    "mplsL3VpnVrfRTTable",
    (*_OBJECTS, 2, 3),
    meaning="Each route target that puts routes in a VRF.",
    rows=lambda views: views.targets,
    index=[
        VRF,
        Object(2, "mplsL3VpnVrfRTIndex", Fact(syntax.UNSIGNED32, "The target's place in the VRF's list.")),
        Object(3, "mplsL3VpnVrfRTType", Fact(syntax.enumeration("import export both"), "Always both.")),
    ],
    columns=[
        Object(4, "mplsL3VpnVrfRT", Fact(_RD_TEXT, "The route target.", lambda row: row.item)),
        Object(5, "mplsL3VpnVrfRTDescr", constant(syntax.TEXT, "", "Always empty, the MIB's default.")),
        Object(6, "mplsL3VpnVrfRTRowStatus", _ACTIVE),
        Object(7, "mplsL3VpnVrfRTStorageType", _READ_ONLY),
    ],
)

PERFORMANCE = Table(
    "mplsL3VpnVrfPerfTable",
    (*_OBJECTS, 3, 1),
    meaning="Each VRF's valid routes, MCAST-VPN and unicast together. The counters start with the agent.",
    rows=lambda views: views.vrfs,
    index=[VRF],
    columns=[
        Object(
            1,
            "mplsL3VpnVrfPerfRoutesAdded",
            Fact(syntax.COUNTER32, "Routes that came to the VRF.", lambda row: row.item.added),
        ),
        Object(
            2,
            "mplsL3VpnVrfPerfRoutesDeleted",
            Fact(syntax.COUNTER32, "Routes that left it.", lambda row: row.item.deleted),
        ),
        Object(
            3,
            "mplsL3VpnVrfPerfCurrNumRoutes",
            Fact(syntax.GAUGE32, "Routes in it now.", lambda row: sum(row.item.counts.values())),
        ),
        Object(4, "mplsL3VpnVrfPerfRoutesDropped", unseen(syntax.COUNTER32, "what a PE drops")),
        Object(
            5,
            "mplsL3VpnVrfPerfDiscTime",
            Fact(syntax.TIME_STAMP, "When these counters began or missed updates.", last_break),
        ),
    ],
)

ROUTES = Table(
    "mplsL3VpnVrfRteTable",
    (*_OBJECTS, 4, 1),
    meaning="Each VPN unicast route, in each of its VRFs.",
    rows=lambda views: views.unicast,
    index=[
        VRF,
        Object(1, "mplsL3VpnVrfRteInetCidrDestType", Fact(syntax.ADDRESS_TYPE, "The type of the prefix.")),
        Object(2, "mplsL3VpnVrfRteInetCidrDest", Fact(syntax.ADDRESS, "The prefix.")),
        Object(3, "mplsL3VpnVrfRteInetCidrPfxLen", Fact(syntax.PREFIX_LENGTH, "Its length.")),
        Object(4, "mplsL3VpnVrfRteInetCidrPolicy", Fact(syntax.OBJECT_IDENTIFIER, "Always 0.0.")),
        Object(5, "mplsL3VpnVrfRteInetCidrNHopType", Fact(syntax.ADDRESS_TYPE, "The type of the next hop.")),
        Object(6, "mplsL3VpnVrfRteInetCidrNextHop", Fact(syntax.ADDRESS, "The BGP next hop.")),
    ],
    columns=[
        Object(
            7,
            "mplsL3VpnVrfRteInetCidrIfIndex",
            constant(syntax.IF_INDEX_OR_ZERO, 0, "Always 0, for no particular interface."),
        ),
        Object(
            8, "mplsL3VpnVrfRteInetCidrType", constant(syntax.enumeration("remote", 4), 4, "Always remote.")
        ),
        Object(9, "mplsL3VpnVrfRteInetCidrProto", constant(syntax.ROUTE_PROTOCOL, 14, "Always bgp.")),
        Object(
            10,
            "mplsL3VpnVrfRteInetCidrAge",
            from_unicast(
                syntax.GAUGE32,
                "Seconds since the route was last announced.",
                lambda row: int(row.views.clock.age(row.route.last_received)),
            ),
        ),
        Object(
            11,
            "mplsL3VpnVrfRteInetCidrNextHopAS",
            from_unicast(
                syntax.AS_NUMBER,
                "The first AS of the route's path; 0 if it has none.",
                lambda row: row.route.best.attributes.neighbor_as,
            ),
        ),
        Object(
            12,
            "mplsL3VpnVrfRteInetCidrMetric1",
            from_unicast(syntax.INTEGER32, "The route's MED, or -1.", _med),
        ),
        Object(13, "mplsL3VpnVrfRteInetCidrMetric2", _NO_METRIC),
        Object(14, "mplsL3VpnVrfRteInetCidrMetric3", _NO_METRIC),
        Object(15, "mplsL3VpnVrfRteInetCidrMetric4", _NO_METRIC),
        Object(16, "mplsL3VpnVrfRteInetCidrMetric5", _NO_METRIC),
        Object(
            17,
            "mplsL3VpnVrfRteXCPointer",
            constant(syntax.OCTETS, b"\0", "Always one zero octet, for no cross-connect."),
        ),
        Object(18, "mplsL3VpnVrfRteInetCidrStatus", _ACTIVE),
    ],
)

MODULE = Module(
    "MPLS-L3VPN-STD-MIB",
    source="RFC 4382",
    compliance="No statement is met: both require the interface and security tables.",
    parts=(SCALARS, VRFS, TARGETS, PERFORMANCE, ROUTES),
)
