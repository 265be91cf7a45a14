"""draft-ietf-bess-mvpn-mib-06, which has the three advertisement tables that RFC 8503 dropped."""

from agent.mibs import draft_l2l3, rfc8503
from agent.mibs.facts import adverts, mroutes, mvrfs, tunnels
from agent.mibs.facts.kinds import VRF, configured
from agent.smi.declare import ROOT, Module, Notification, Object, Scalars, Table, borrowed
from agent.tables.views import Views
from schema.rib.route import Route

_MIB = (*ROOT, 1)
_GENERIC, _CONFIG, _STATES = ((*_MIB, 1, number) for number in (2, 3, 4))
_TUNNEL = tunnels.attribute_pointer(draft_l2l3.TUNNELS)
_LASTS = " The row stays while the route is malformed, until it is withdrawn."

SCALARS = Scalars(
    "mvpnScalars",
    (*_MIB, 1, 1),
    [
        Object(1, "mvpnMvrfs", mvrfs.COUNT),
        Object(2, "mvpnV4Mvrfs", mvrfs.COUNT_V4),
        Object(3, "mvpnV6Mvrfs", mvrfs.COUNT_V6),
        Object(4, "mvpnPimV4Mvrfs", mvrfs.COUNT_PIM_V4),
        Object(5, "mvpnPimV6Mvrfs", mvrfs.COUNT_PIM_V6),
        Object(6, "mvpnBgpV4Mvrfs", mvrfs.COUNT_BGP_V4),
        Object(7, "mvpnBgpV6Mvrfs", mvrfs.COUNT_BGP_V6),
        Object(8, "mvpnMldpMvrfs", mvrfs.COUNT_MLDP),
    ],
)

PMSIS = Table(
    "mvpnPmsiTable",
    (*_CONFIG, 1),
    meaning="Each valid I-PMSI or S-PMSI route whose encapsulation is known. That is the only accessible "
    "column, so a pointer to any other PMSI names its row in RFC 8503's table instead.",
    rows=lambda views: views.pmsis,
    index=rfc8503.PMSIS.index,
    hidden=[
        Object(2, "mvpnPmsiTunnelType", tunnels.TYPE),
        Object(3, "mvpnPmsiTunnelPimGroupAddrType", tunnels.PIM_GROUP_TYPE),
        Object(4, "mvpnPmsiTunnelPimGroupAddr", tunnels.PIM_GROUP),
    ],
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
    columns=[
        Object(2, "mvpnGenMvrfLastOperation", mvrfs.LAST_ACTION),
        Object(3, "mvpnGenMvrfLastOperationTime", mvrfs.LAST_ACTION_TIME),
        Object(4, "mvpnGenCmcastRouteProtocol", mvrfs.PROTOCOL),
        Object(5, "mvpnGenIpmsiInfo", mvrfs.ipmsi_pointer(_to_pmsi)),
        Object(6, "mvpnGenInterAsPmsiInfo", mvrfs.inter_as_pointer(_to_pmsi)),
        Object(7, "mvpnGenUmhSelection", mvrfs.UMH_SELECTION),
        Object(8, "mvpnGenCustomerSiteType", mvrfs.SITE_TYPE),
        Object(9, "mvpnGenSPTunnelLimit", mvrfs.TUNNEL_LIMIT),
    ],
)

BGP_GENERIC = Table(
    "mvpnBgpGenericTable",
    (*_GENERIC, 2),
    meaning="The rows of mvpnGenericTable, but for VRFs with the setting signalling = pim.",
    rows=lambda views: views.bgp_mvrf_families,
    index=borrowed(_MVRF),
    columns=[
        Object(1, "mvpnBgpGenMode", mvrfs.MODE),
        Object(2, "mvpnBgpGenVrfRouteImport", mvrfs.ROUTE_IMPORT),
        Object(3, "mvpnBgpGenSrcAs", mvrfs.SOURCE_AS),
        Object(
            4,
            "mvpnBgpGenCmcastRouteWithdrawalTimer",
            configured("withdrawal_delay_ms", "How long a PE delays leaving a flow"),
        ),
        Object(
            5, "mvpnBgpGenSrcSharedTreeJoinTimer", configured("join_delay_ms", "How long a PE delays a join")
        ),
        Object(6, "mvpnBgpGenMsgRateLimit", mvrfs.MESSAGE_RATE_LIMIT),
        Object(7, "mvpnBgpGenMaxSpmsiAdRoutes", mvrfs.MAX_SPMSIS),
        Object(8, "mvpnBgpGenMaxSpmsiAdRouteFreq", mvrfs.MAX_SPMSI_RATE),
        Object(9, "mvpnBgpGenMaxSrcActiveAdRoutes", mvrfs.MAX_SOURCE_ACTIVES),
        Object(10, "mvpnBgpGenMaxSrcActiveAdRouteFreq", mvrfs.MAX_SOURCE_ACTIVE_RATE),
    ],
)

SPMSIS = Table(
    "mvpnSpmsiTable",
    (*_CONFIG, 2),
    meaning=rfc8503.SPMSIS.meaning,
    rows=lambda views: views.draft_spmsis,
    index=[
        VRF,
        Object(1, "mvpnSpmsiCmcastAddrType", adverts.FLOW_TYPE),
        Object(2, "mvpnSpmsiCmcastGroupAddr", adverts.GROUP),
        Object(3, "mvpnSpmsiCmcastGroupPrefixLen", adverts.HOST_LENGTH),
        Object(4, "mvpnSpmsiCmcastSourceAddr", adverts.SOURCE),
        Object(5, "mvpnSpmsiCmcastSourcePrefixLen", adverts.HOST_LENGTH),
    ],
    columns=[
        Object(
            6,
            "mvpnSpmsiThreshold",
            configured("spmsi_threshold_kbps", "The rate at which a flow moves to an S-PMSI"),
        ),
        Object(7, "mvpnSpmsiPmsiPointer", tunnels.own_pmsi(_to_pmsi)),
    ],
)

IPMSI_ADVERTS = Table(
    "mvpnIpmsiAdvtTable",
    (*_STATES, 1),
    meaning="Each Intra-AS I-PMSI A-D route (type 1), in each of its VRFs." + _LASTS,
    rows=lambda views: views.ipmsi_adverts,
    index=[
        VRF,
        Object(1, "mvpnIpmsiAdvtAfi", adverts.AFI),
        Object(2, "mvpnIpmsiAdvtRD", adverts.RD),
        Object(3, "mvpnIpmsiAdvtOrigAddrType", adverts.ORIGINATOR_TYPE),
        Object(4, "mvpnIpmsiAdvtOrigAddr", adverts.ORIGINATOR),
    ],
    columns=[
        Object(5, "mvpnIpmsiAdvtTunnelAttribute", _TUNNEL),
        Object(6, "mvpnIpmsiAdvtReceived", adverts.RECEIVED),
        Object(7, "mvpnIpmsiAdvtReceivedError", adverts.RECEIVED_ERROR),
        Object(8, "mvpnIpmsiAdvtMalformedTunnelType", adverts.MALFORMED_TYPE),
        Object(9, "mvpnIpmsiAdvtMalformedTunnelId", adverts.MALFORMED_ID),
        Object(10, "mvpnIpmsiAdvtLastReceivedTime", adverts.LAST_RECEIVED),
        Object(11, "mvpnIpmsiAdvtCounterDiscontinuityTime", adverts.DISCONTINUITY),
    ],
)

INTER_AS_ADVERTS = Table(
    "mvpnInterAsIpmsiAdvtTable",
    (*_STATES, 2),
    meaning="Each Inter-AS I-PMSI A-D route (type 2), in each of its VRFs." + _LASTS,
    rows=lambda views: views.inter_as_adverts,
    index=[
        VRF,
        Object(1, "mvpnInterAsIpmsiAdvtAfi", adverts.AFI),
        Object(2, "mvpnInterAsIpmsiAdvtRD", adverts.RD),
        Object(3, "mvpnInterAsIpmsiAdvtSrcAs", adverts.SOURCE_AS),
    ],
    columns=[
        Object(4, "mvpnInterAsIpmsiAdvtTunnelAttribute", _TUNNEL),
        Object(5, "mvpnInterAsIpmsiAdvtReceived", adverts.RECEIVED),
        Object(6, "mvpnInterAsIpmsiAdvtReceivedError", adverts.RECEIVED_ERROR),
        Object(7, "mvpnInterAsIpmsiAdvtMalformedTunnelType", adverts.MALFORMED_TYPE),
        Object(8, "mvpnInterAsIpmsiAdvtMalformedTunnelId", adverts.MALFORMED_ID),
        Object(9, "mvpnInterAsIpmsiAdvtLastReceivedTime", adverts.LAST_RECEIVED),
        Object(10, "mvpnInterAsIpmsiAdvtCounterDiscontinuityTime", adverts.DISCONTINUITY),
    ],
)

SPMSI_ADVERTS = Table(
    "mvpnSpmsiAdvtTable",
    (*_STATES, 3),
    meaning="Each S-PMSI A-D route (type 3), in each of its VRFs. Routes that differ only in their RD share "
    "a row and sum their counters." + _LASTS,
    rows=lambda views: views.spmsi_adverts,
    index=[
        VRF,
        Object(1, "mvpnSpmsiAdvtCmcastAddrType", adverts.FLOW_TYPE),
        Object(2, "mvpnSpmsiAdvtCmcastGroupAddr", adverts.GROUP),
        Object(3, "mvpnSpmsiAdvtCmcastGroupPrefixLen", adverts.HOST_LENGTH),
        Object(4, "mvpnSpmsiAdvtCmcastSourceAddr", adverts.SOURCE),
        Object(5, "mvpnSpmsiAdvtCmcastSourcePrefixLen", adverts.HOST_LENGTH),
        Object(6, "mvpnSpmsiAdvtOrigAddrType", adverts.ORIGINATOR_TYPE),
        Object(7, "mvpnSpmsiAdvtOrigAddr", adverts.ORIGINATOR),
    ],
    columns=[
        Object(8, "mvpnSpmsiAdvtTunnelAttribute", _TUNNEL),
        Object(9, "mvpnSpmsiAdvtExpTime", adverts.EXPIRY),
        Object(10, "mvpnSpmsiAdvtRefCnt", adverts.JOINS_CARRIED),
        Object(11, "mvpnSpmsiAdvtReceived", adverts.RECEIVED),
        Object(12, "mvpnSpmsiAdvtReceivedError", adverts.RECEIVED_ERROR),
        Object(13, "mvpnSpmsiAdvtMalformedTunnelType", adverts.MALFORMED_TYPE),
        Object(14, "mvpnSpmsiAdvtMalformedTunnelId", adverts.MALFORMED_ID),
        Object(15, "mvpnSpmsiAdvtLastReceivedTime", adverts.LAST_RECEIVED),
        Object(16, "mvpnSpmsiAdvtCounterDiscontinuityTime", adverts.DISCONTINUITY),
    ],
)


MROUTES = Table(
    "mvpnMrouteTable",
    (*_STATES, 4),
    meaning=rfc8503.MROUTES.meaning,
    rows=lambda views: views.mroutes,
    index=[
        VRF,
        Object(1, "mvpnMrouteCmcastGroupAddrType", mroutes.GROUP_TYPE),
        Object(2, "mvpnMrouteCmcastGroupAddr", mroutes.GROUP),
        Object(3, "mvpnMrouteCmcastGroupPrefixLength", mroutes.GROUP_LENGTH),
        Object(4, "mvpnMrouteCmcastSourceAddrType", mroutes.SOURCE_TYPE),
        Object(5, "mvpnMrouteCmcastSourceAddr", mroutes.SOURCE),
        Object(6, "mvpnMrouteCmcastSourcePrefixLength", mroutes.SOURCE_LENGTH),
    ],
    columns=[
        Object(7, "mvpnMrouteUpstreamNeighborAddrType", mroutes.UPSTREAM_TYPE),
        Object(8, "mvpnMrouteUpstreamNeighborAddr", mroutes.UPSTREAM),
        Object(9, "mvpnMrouteInIfIndex", mroutes.IN_INTERFACE),
        Object(10, "mvpnMrouteTimeStamp", mroutes.LEARNED),
        Object(11, "mvpnMrouteExpiryTime", mroutes.EXPIRY),
        Object(12, "mvpnMrouteProtocol", mroutes.PROTOCOL),
        Object(13, "mvpnMrouteRtProtocol", mroutes.ROUTE_PROTOCOL),
        Object(14, "mvpnMrouteRtAddrType", mroutes.ROUTE_ADDRESS_TYPE),
        Object(15, "mvpnMrouteRtAddr", mroutes.ROUTE_ADDRESS),
        Object(16, "mvpnMrouteRtPrefixLength", mroutes.ROUTE_LENGTH),
        Object(17, "mvpnMrouteRtType", mroutes.ROUTE_TYPE),
        Object(18, "mvpnMrouteOctets", mroutes.TRAFFIC),
        Object(19, "mvpnMroutePkts", mroutes.TRAFFIC),
        Object(20, "mvpnMrouteTtlDropOctets", mroutes.TRAFFIC),
        Object(21, "mvpnMrouteTtlDropPackets", mroutes.TRAFFIC),
        Object(22, "mvpnMrouteDifferentInIfOctets", mroutes.TRAFFIC),
        Object(23, "mvpnMrouteDifferentInIfPackets", mroutes.TRAFFIC),
        Object(24, "mvpnMrouteBps", mroutes.TRAFFIC_RATE),
        Object(25, "mvpnMroutePmsiPointer", mroutes.carrier_pointer(_to_pmsi)),
        Object(26, "mvpnMrouteNumberOfLocalReplication", mroutes.LOCAL_REPLICATION),
        Object(27, "mvpnMrouteNumberOfRemoteReplication", mroutes.REMOTE_REPLICATION),
    ],
)

NEXT_HOPS = Table(
    "mvpnMrouteNextHopTable",
    (*_STATES, 5),
    meaning=rfc8503.NEXT_HOPS.meaning,
    rows=lambda views: views.next_hops,
    index=[
        VRF,
        Object(1, "mvpnMrouteNextHopGroupAddrType", mroutes.GROUP_TYPE),
        Object(2, "mvpnMrouteNextHopGroupAddr", mroutes.GROUP),
        Object(3, "mvpnMrouteNextHopGroupPrefixLength", mroutes.GROUP_LENGTH),
        Object(4, "mvpnMrouteNextHopSourceAddrType", mroutes.SOURCE_TYPE),
        Object(5, "mvpnMrouteNextHopSourceAddr", mroutes.SOURCE),
        Object(6, "mvpnMrouteNextHopSourcePrefixLength", mroutes.SOURCE_LENGTH),
        Object(7, "mvpnMrouteNextHopIfIndex", mroutes.HOP_INTERFACE),
        Object(8, "mvpnMrouteNextHopAddrType", mroutes.HOP_TYPE),
        Object(9, "mvpnMrouteNextHopAddr", mroutes.HOP),
    ],
    columns=[
        Object(10, "mvpnMrouteNextHopState", mroutes.HOP_STATE),
        Object(11, "mvpnMrouteNextHopTimeStamp", mroutes.LEARNED),
        Object(12, "mvpnMrouteNextHopExpiryTime", mroutes.EXPIRY),
        Object(13, "mvpnMrouteNextHopClosestMemberHops", mroutes.HOP_DISTANCE),
        Object(14, "mvpnMrouteNextHopProtocol", mroutes.PROTOCOL),
        Object(15, "mvpnMrouteNextHopOctets", mroutes.TRAFFIC),
        Object(16, "mvpnMrouteNextHopPkts", mroutes.TRAFFIC),
    ],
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
        SCALARS,
        GENERIC,
        BGP_GENERIC,
        PMSIS,
        SPMSIS,
        IPMSI_ADVERTS,
        INTER_AS_ADVERTS,
        SPMSI_ADVERTS,
        MROUTES,
        NEXT_HOPS,
    ),
    notifications=(OPERATION_CHANGE, GROUP_JOINED, GROUP_LEFT),
)
