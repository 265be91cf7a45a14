"""draft-ietf-bess-mvpn-mib-06, which has the three advertisement tables that RFC 8503 dropped."""

from agent.mibs import draft_l2l3, rfc8503
from agent.mibs.facts import adverts, mroutes, mvrfs, tunnels
from agent.mibs.facts.kinds import VRF, configured
from agent.smi.declare import ROOT, Module, Notification, Object, Scalars, Table, borrowed, objects
from agent.tables.views import Views
from schema.network.route import Route

_MIB = (*ROOT, 1)
_GENERIC, _CONFIG, _STATES = ((*_MIB, 1, number) for number in (2, 3, 4))
_TUNNEL = tunnels.attribute_pointer(draft_l2l3.TUNNELS)
_LASTS = " The row stays while the route is malformed, until it is withdrawn."

SCALARS = Scalars(
    "mvpnScalars",
    (*_MIB, 1, 1),
    objects(
        "mvpn",
        1,
        Mvrfs=mvrfs.COUNT,
        V4Mvrfs=mvrfs.COUNT_V4,
        V6Mvrfs=mvrfs.COUNT_V6,
        PimV4Mvrfs=mvrfs.COUNT_PIM,
        PimV6Mvrfs=mvrfs.COUNT_PIM,
        BgpV4Mvrfs=mvrfs.COUNT_V4,
        BgpV6Mvrfs=mvrfs.COUNT_V6,
        MldpMvrfs=mvrfs.COUNT_MLDP,
    ),
)

PMSIS = Table(
    "mvpnPmsiTable",
    (*_CONFIG, 1),
    meaning="Each valid I-PMSI or S-PMSI route whose encapsulation is known. That is the only accessible "
    "column, so a pointer to any other PMSI names its row in RFC 8503's table instead.",
    rows=lambda views: views.pmsis,
    index=rfc8503.PMSIS.index,
    hidden=objects(
        "mvpnPmsiTunnel",
        2,
        Type=tunnels.TYPE,
        PimGroupAddrType=tunnels.PIM_GROUP_TYPE,
        PimGroupAddr=tunnels.PIM_GROUP,
    ),
    columns=[Object(5, "mvpnPmsiEncapsulationType", tunnels.ENCAPSULATION)],
)
_to_own_pmsi = tunnels.pmsi_pointer(PMSIS)


def _to_pmsi(views: Views, route: Route | None) -> bytes:
    return (_to_own_pmsi if route and tunnels.encapsulation(views, route) else rfc8503.to_pmsi)(views, route)


_MVRF = [VRF, Object(1, "mvpnGenAddressFamily", adverts.AFI)]

GENERIC = Table(
    "mvpnGenericTable",
    (*_GENERIC, 1),
    meaning="Each VRF, for each address family in which it has MCAST-VPN routes.",
    rows=lambda views: views.mvrf_families,
    index=_MVRF,
    columns=objects(
        "mvpnGen",
        2,
        MvrfLastOperation=mvrfs.LAST_ACTION,
        MvrfLastOperationTime=mvrfs.LAST_ACTION_TIME,
        CmcastRouteProtocol=mvrfs.PROTOCOL,
        IpmsiInfo=mvrfs.ipmsi_pointer(_to_pmsi),
        InterAsPmsiInfo=mvrfs.inter_as_pointer(_to_pmsi),
        UmhSelection=mvrfs.UMH_SELECTION,
        CustomerSiteType=mvrfs.SITE_TYPE,
        SPTunnelLimit=configured("selective_tunnel_limit", "The most selective tunnels on a PE"),
    ),
)

BGP_GENERIC = Table(
    "mvpnBgpGenericTable",
    (*_GENERIC, 2),
    meaning="The same rows as mvpnGenericTable.",
    rows=lambda views: views.mvrf_families,
    index=borrowed(_MVRF),
    columns=objects(
        "mvpnBgpGen",
        1,
        Mode=mvrfs.MODE,
        VrfRouteImport=mvrfs.ROUTE_IMPORT,
        SrcAs=mvrfs.SOURCE_AS,
        CmcastRouteWithdrawalTimer=configured("withdrawal_delay_ms", "How long a PE delays leaving a flow"),
        SrcSharedTreeJoinTimer=configured("join_delay_ms", "How long a PE delays a join"),
        **mvrfs.LIMITS,
    ),
)

SPMSIS = Table(
    "mvpnSpmsiTable",
    (*_CONFIG, 2),
    meaning=rfc8503.SPMSIS.meaning,
    rows=lambda views: views.draft_spmsis,
    index=adverts.draft_flow_index("mvpnSpmsi"),
    columns=objects(
        "mvpnSpmsi",
        6,
        Threshold=configured("spmsi_threshold_kbps", "The rate at which a flow moves to an S-PMSI"),
        PmsiPointer=tunnels.own_pmsi(_to_pmsi),
    ),
)

IPMSI_ADVERTS = Table(
    "mvpnIpmsiAdvtTable",
    (*_STATES, 1),
    meaning="Each Intra-AS I-PMSI A-D route (type 1), in each of its VRFs." + _LASTS,
    rows=lambda views: views.ipmsi_adverts,
    index=[
        VRF,
        *objects(
            "mvpnIpmsiAdvt",
            1,
            Afi=adverts.AFI,
            RD=adverts.RD,
            OrigAddrType=adverts.ORIGINATOR_TYPE,
            OrigAddr=adverts.ORIGINATOR,
        ),
    ],
    columns=[Object(5, "mvpnIpmsiAdvtTunnelAttribute", _TUNNEL), *adverts.counters("mvpnIpmsiAdvt", 6)],
)

INTER_AS_ADVERTS = Table(
    "mvpnInterAsIpmsiAdvtTable",
    (*_STATES, 2),
    meaning="Each Inter-AS I-PMSI A-D route (type 2), in each of its VRFs." + _LASTS,
    rows=lambda views: views.inter_as_adverts,
    index=[VRF, *objects("mvpnInterAsIpmsiAdvt", 1, Afi=adverts.AFI, RD=adverts.RD, SrcAs=adverts.SOURCE_AS)],
    columns=[
        Object(4, "mvpnInterAsIpmsiAdvtTunnelAttribute", _TUNNEL),
        *adverts.counters("mvpnInterAsIpmsiAdvt", 5),
    ],
)

SPMSI_ADVERTS = Table(
    "mvpnSpmsiAdvtTable",
    (*_STATES, 3),
    meaning="Each S-PMSI A-D route (type 3), in each of its VRFs. Routes that differ only in their RD share "
    "a row and sum their counters." + _LASTS,
    rows=lambda views: views.spmsi_adverts,
    index=[
        *adverts.draft_flow_index("mvpnSpmsiAdvt"),
        *objects("mvpnSpmsiAdvt", 6, OrigAddrType=adverts.ORIGINATOR_TYPE, OrigAddr=adverts.ORIGINATOR),
    ],
    columns=[
        *objects(
            "mvpnSpmsiAdvt", 8, TunnelAttribute=_TUNNEL, ExpTime=adverts.EXPIRY, RefCnt=adverts.JOINS_CARRIED
        ),
        *adverts.counters("mvpnSpmsiAdvt", 11),
    ],
)

_FLOW = mroutes.flow_index(
    "GroupAddrType GroupAddr GroupPrefixLength SourceAddrType SourceAddr SourcePrefixLength"
)

MROUTES = Table(
    "mvpnMrouteTable",
    (*_STATES, 4),
    meaning=rfc8503.MROUTES.meaning,
    rows=lambda views: views.mroutes,
    index=[VRF, *objects("mvpnMrouteCmcast", 1, **_FLOW)],
    columns=objects(
        "mvpnMroute",
        7,
        UpstreamNeighborAddrType=mroutes.UPSTREAM_TYPE,
        UpstreamNeighborAddr=mroutes.UPSTREAM,
        **mroutes.ROUTE_DETAILS,
        **mroutes.route_to_source("Addr"),
        **mroutes.TRAFFIC_DETAILS,
        PmsiPointer=mroutes.carrier_pointer(_to_pmsi),
        NumberOfLocalReplication=mroutes.LOCAL_REPLICATION,
        NumberOfRemoteReplication=mroutes.REMOTE_REPLICATION,
    ),
)

NEXT_HOPS = Table(
    "mvpnMrouteNextHopTable",
    (*_STATES, 5),
    meaning=rfc8503.NEXT_HOPS.meaning,
    rows=lambda views: views.next_hops,
    index=[VRF, *objects("mvpnMrouteNextHop", 1, **_FLOW, **mroutes.hop_index("Addr"))],
    columns=objects(
        "mvpnMrouteNextHop", 10, State=mroutes.HOP_STATE, TimeStamp=mroutes.LEARNED, **mroutes.HOP_DETAILS
    ),
)

OPERATION_CHANGE = Notification(
    "mvpnMvrfOperationChange",
    (*_MIB, 0, 1),
    "An MVRF came or went, or one of its I-PMSI or S-PMSI routes changed.",
    GENERIC,
    ["mvpnGenMvrfLastOperation"],
)
GROUP_JOINED = Notification(
    "mvpnMvrfGroupJoined",
    (*_MIB, 0, 2),
    "A flow has its first join in an MVRF.",
    MROUTES,
    ["mvpnMrouteTimeStamp"],
)
GROUP_LEFT = Notification(
    "mvpnMvrfGroupLeft",
    (*_MIB, 0, 3),
    "A flow's last join left an MVRF: it was withdrawn, or the last A-D route with its RD was.",
    MROUTES,
    ["mvpnMrouteTimeStamp"],
)

MODULE = Module(
    "MCAST-VPN-DRAFT-MIB",
    source="draft-ietf-bess-mvpn-mib-06",
    compliance="Neither of the draft's statements is met: both require traffic counters and PE settings. "
    "Its scalar, I-PMSI, inter-AS I-PMSI, S-PMSI advertisement and notification groups are whole.",
    meaning="The multicast VPNs that a BGP route collector has heard of, shown as if one PE held every VRF.",
    nodes={
        "mvpnMIB": _MIB,
        "mvpnNotifications": (*_MIB, 0),
        "mvpnObjects": (*_MIB, 1),
        "mvpnScalars": SCALARS.oid,
        "mvpnGeneric": _GENERIC,
        "mvpnConfig": _CONFIG,
        "mvpnStates": _STATES,
        "mvpnConformance": (*_MIB, 2),
    },
    parts=(
        *(SCALARS, GENERIC, BGP_GENERIC, PMSIS, SPMSIS),
        *(IPMSI_ADVERTS, INTER_AS_ADVERTS, SPMSI_ADVERTS, MROUTES, NEXT_HOPS),
    ),
    notifications=(OPERATION_CHANGE, GROUP_JOINED, GROUP_LEFT),
)
