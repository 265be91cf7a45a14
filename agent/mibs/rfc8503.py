"""RFC 8503: the published MVPN MIB."""

from agent.mibs import rfc8502
from agent.mibs.facts import adverts, mroutes, mvrfs, tunnels
from agent.mibs.facts.kinds import VRF, constant, unseen
from agent.smi import syntax
from agent.smi.declare import MIB_2, Fact, Module, Notification, Object, Scalars, Table

_MIB = (*MIB_2, 243)
_PE_WIDE = unseen(syntax.UNSIGNED32, "settings that hold for a whole PE")

SCALARS = Scalars(
    "mvpnScalars",
    (*_MIB, 1, 1),
    [
        Object(1, "mvpnMvrfs", mvrfs.COUNT),
        Object(2, "mvpnV4Mvrfs", mvrfs.COUNT_V4),
        Object(3, "mvpnV6Mvrfs", mvrfs.COUNT_V6),
        Object(4, "mvpnMldpMvrfs", mvrfs.COUNT_MLDP),
        Object(5, "mvpnPimV4Mvrfs", mvrfs.COUNT_PIM_V4),
        Object(6, "mvpnPimV6Mvrfs", mvrfs.COUNT_PIM_V6),
        Object(7, "mvpnBgpV4Mvrfs", mvrfs.COUNT_BGP_V4),
        Object(8, "mvpnBgpV6Mvrfs", mvrfs.COUNT_BGP_V6),
        Object(9, "mvpnSPTunnelLimit", _PE_WIDE),
        Object(10, "mvpnBgpCmcastRouteWithdrawalTimer", _PE_WIDE),
        Object(11, "mvpnBgpSrcSharedTreeJoinTimer", _PE_WIDE),
    ],
)

PMSIS = Table(
    "mvpnPmsiTable",
    (*_MIB, 1, 4),
    meaning="Each valid I-PMSI or S-PMSI route that has a PMSI Tunnel attribute.",
    rows=lambda views: views.pmsis,
    index=[Object(1, "mvpnPmsiTunnelIfIndex", tunnels.IF_INDEX)],
    columns=[
        Object(3, "mvpnPmsiRD", adverts.RD._replace(read=lambda row: row.route.nlri.rd)),
        Object(4, "mvpnPmsiTunnelType", tunnels.TYPE),
        Object(5, "mvpnPmsiTunnelAttribute", tunnels.attribute_pointer(rfc8502.TUNNELS)),
        Object(6, "mvpnPmsiTunnelPimGroupAddrType", tunnels.PIM_GROUP_TYPE),
        Object(7, "mvpnPmsiTunnelPimGroupAddr", tunnels.PIM_GROUP),
        Object(8, "mvpnPmsiEncapsulationType", tunnels.ENCAPSULATION),
    ],
)
to_pmsi = tunnels.pmsi_pointer(PMSIS)

GENERIC = Table(
    "mvpnGenericTable",
    (*_MIB, 1, 2),
    meaning="Each VRF that has MCAST-VPN routes.",
    rows=lambda views: views.mvrfs,
    index=[VRF],
    columns=[
        Object(2, "mvpnGenMvrfLastAction", mvrfs.LAST_ACTION),
        Object(3, "mvpnGenMvrfLastActionTime", mvrfs.LAST_ACTION_DATE),
        Object(4, "mvpnGenMvrfCreationTime", mvrfs.CREATION_DATE),
        Object(5, "mvpnGenCmcastRouteProtocol", mvrfs.PROTOCOL),
        Object(6, "mvpnGenIpmsiInfo", mvrfs.ipmsi_pointer(to_pmsi)),
        Object(7, "mvpnGenInterAsPmsiInfo", mvrfs.inter_as_pointer(to_pmsi)),
        Object(8, "mvpnGenUmhSelection", mvrfs.UMH_SELECTION),
        Object(9, "mvpnGenCustomerSiteType", mvrfs.SITE_TYPE),
    ],
)

BGP = Table(
    "mvpnBgpTable",
    (*_MIB, 1, 3),
    meaning="The rows of mvpnGenericTable, but for VRFs with the setting signalling = pim.",
    rows=lambda views: views.bgp_mvrfs,
    index=[VRF],
    columns=[
        Object(1, "mvpnBgpMode", mvrfs.MODE),
        Object(2, "mvpnBgpVrfRouteImportExtendedCommunity", mvrfs.ROUTE_IMPORT),
        Object(3, "mvpnBgpSrcASExtendedCommunity", mvrfs.SOURCE_AS),
        Object(4, "mvpnBgpMsgRateLimit", mvrfs.MESSAGE_RATE_LIMIT),
        Object(5, "mvpnBgpMaxSpmsiAdRoutes", mvrfs.MAX_SPMSIS),
        Object(6, "mvpnBgpMaxSpmsiAdRouteFreq", mvrfs.MAX_SPMSI_RATE),
        Object(7, "mvpnBgpMaxSrcActiveAdRoutes", mvrfs.MAX_SOURCE_ACTIVES),
        Object(8, "mvpnBgpMaxSrcActiveAdRouteFreq", mvrfs.MAX_SOURCE_ACTIVE_RATE),
    ],
)

SPMSIS = Table(
    "mvpnSpmsiTable",
    (*_MIB, 1, 5),
    meaning="Each flow that has a valid S-PMSI route with a PMSI Tunnel attribute, from whichever PE.",
    rows=lambda views: views.spmsis,
    index=[
        VRF,
        Object(1, "mvpnSpmsiCmcastGroupAddrType", mroutes.GROUP_TYPE),
        Object(2, "mvpnSpmsiCmcastGroupAddr", mroutes.GROUP),
        Object(3, "mvpnSpmsiCmcastGroupPrefixLen", mroutes.GROUP_LENGTH),
        Object(4, "mvpnSpmsiCmcastSourceAddrType", mroutes.SOURCE_TYPE),
        Object(5, "mvpnSpmsiCmcastSourceAddr", mroutes.SOURCE),
        Object(6, "mvpnSpmsiCmcastSourcePrefixLen", mroutes.SOURCE_LENGTH),
    ],
    columns=[Object(7, "mvpnSpmsiPmsiPointer", tunnels.own_pmsi(to_pmsi))],
)

ADVERT_STATS = Table(
    "mvpnAdvtStatsTable",
    (*_MIB, 1, 6),
    meaning="Announcements by VRF, route type and PE. A row outlasts the routes that it counted.",
    rows=lambda views: views.advert_stats,
    index=[
        VRF,
        Object(
            1,
            "mvpnAdvtType",
            Fact(syntax.enumeration("intraAsIpmsi interAsIpmsi sPmsi", 0), "The type of route."),
        ),
        Object(2, "mvpnAdvtPeerAddrType", adverts.ORIGINATOR_TYPE),
        Object(
            3,
            "mvpnAdvtPeerAddr",
            Fact(syntax.ADDRESS, "The originator; for an inter-AS route, the next hop."),
        ),
    ],
    columns=[
        Object(4, "mvpnAdvtSent", constant(syntax.COUNTER32, 0, "Always 0: a collector announces nothing.")),
        Object(5, "mvpnAdvtReceived", adverts.RECEIVED),
        Object(6, "mvpnAdvtReceivedError", adverts.REJECTED),
        Object(7, "mvpnAdvtReceivedMalformedTunnelType", adverts.MALFORMED_TYPE),
        Object(8, "mvpnAdvtReceivedMalformedTunnelId", adverts.MALFORMED_ID),
        Object(
            9,
            "mvpnAdvtLastSentTime",
            constant(syntax.DATE_AND_TIME, 0, "Always empty, which the RFC uses for never."),
        ),
        Object(
            10,
            "mvpnAdvtLastReceivedTime",
            Fact(
                syntax.DATE_AND_TIME,
                "When the last valid one was heard; empty if none was.",
                lambda row: row.item.last_accepted,
            ),
        ),
        Object(11, "mvpnAdvtCounterDiscontinuityTime", adverts.DISCONTINUITY),
    ],
)


MROUTES = Table(
    "mvpnMrouteTable",
    (*_MIB, 1, 7),
    meaning="Each flow that has a valid join.",
    rows=lambda views: views.mroutes,
    index=[
        VRF,
        Object(1, "mvpnMrouteCmcastGroupAddrType", mroutes.GROUP_TYPE),
        Object(2, "mvpnMrouteCmcastGroupAddr", mroutes.GROUP),
        Object(3, "mvpnMrouteCmcastGroupPrefixLength", mroutes.GROUP_LENGTH),
        Object(4, "mvpnMrouteCmcastSourceAddrType", mroutes.SOURCE_TYPE),
        Object(5, "mvpnMrouteCmcastSourceAddrs", mroutes.SOURCE),
        Object(6, "mvpnMrouteCmcastSourcePrefixLength", mroutes.SOURCE_LENGTH),
    ],
    columns=[
        Object(7, "mvpnMrouteUpstreamNeighborAddrType", mroutes.UPSTREAM_TYPE),
        Object(8, "mvpnMrouteUpstreamNeighborAddr", mroutes.UPSTREAM),
        Object(9, "mvpnMrouteInIfIndex", mroutes.IN_INTERFACE),
        Object(10, "mvpnMrouteExpiryTime", mroutes.EXPIRY),
        Object(11, "mvpnMrouteProtocol", mroutes.PROTOCOL),
        Object(12, "mvpnMrouteRtProtocol", mroutes.ROUTE_PROTOCOL),
        Object(13, "mvpnMrouteRtAddrType", mroutes.ROUTE_ADDRESS_TYPE),
        Object(14, "mvpnMrouteRtAddr", mroutes.ROUTE_ADDRESS),
        Object(15, "mvpnMrouteRtPrefixLength", mroutes.ROUTE_LENGTH),
        Object(16, "mvpnMrouteRtType", mroutes.ROUTE_TYPE),
        Object(17, "mvpnMrouteOctets", mroutes.TRAFFIC),
        Object(18, "mvpnMroutePkts", mroutes.TRAFFIC),
        Object(19, "mvpnMrouteTtlDroppedOctets", mroutes.TRAFFIC),
        Object(20, "mvpnMrouteTtlDroppedPackets", mroutes.TRAFFIC),
        Object(21, "mvpnMrouteDroppedInOctets", mroutes.TRAFFIC),
        Object(22, "mvpnMrouteDroppedInPackets", mroutes.TRAFFIC),
        Object(23, "mvpnMroutePmsiPointer", mroutes.carrier_pointer(to_pmsi, SPMSIS)),
        Object(24, "mvpnMrouteNumberOfLocalReplication", mroutes.LOCAL_REPLICATION),
        Object(25, "mvpnMrouteNumberOfRemoteReplication", mroutes.REMOTE_REPLICATION),
        Object(26, "mvpnMrouteCounterDiscontinuityTime", mroutes.TRAFFIC_DISCONTINUITY),
    ],
)

NEXT_HOPS = Table(
    "mvpnMrouteNextHopTable",
    (*_MIB, 1, 8),
    meaning="Each known receiver of each flow; and each valid leaf, under the flow of the route in its key.",
    rows=lambda views: views.next_hops,
    index=[
        VRF,
        Object(1, "mvpnMrouteNextHopGroupAddrType", mroutes.GROUP_TYPE),
        Object(2, "mvpnMrouteNextHopGroupAddr", mroutes.GROUP),
        Object(3, "mvpnMrouteNextHopGroupPrefixLength", mroutes.GROUP_LENGTH),
        Object(4, "mvpnMrouteNextHopSourceAddrType", mroutes.SOURCE_TYPE),
        Object(5, "mvpnMrouteNextHopSourceAddrs", mroutes.SOURCE),
        Object(6, "mvpnMrouteNextHopSourcePrefixLength", mroutes.SOURCE_LENGTH),
        Object(7, "mvpnMrouteNextHopIfIndex", mroutes.HOP_INTERFACE),
        Object(8, "mvpnMrouteNextHopAddrType", mroutes.HOP_TYPE),
        Object(9, "mvpnMrouteNextHopAddr", mroutes.HOP),
    ],
    columns=[
        Object(10, "mvpnMrouteNextHopState", mroutes.HOP_STATE),
        Object(11, "mvpnMrouteNextHopExpiryTime", mroutes.EXPIRY),
        Object(12, "mvpnMrouteNextHopClosestMemberHops", mroutes.HOP_DISTANCE),
        Object(13, "mvpnMrouteNextHopProtocol", mroutes.PROTOCOL),
        Object(14, "mvpnMrouteNextHopOctets", mroutes.TRAFFIC),
        Object(15, "mvpnMrouteNextHopPkts", mroutes.TRAFFIC),
        Object(16, "mvpnMrouteNextHopCounterDiscontinuityTime", mroutes.TRAFFIC_DISCONTINUITY),
    ],
)

ACTION_TAKEN = Notification(
    "mvpnMvrfActionTaken",
    (*_MIB, 0, 1),
    "An MVRF came or went, or one of its I-PMSI or S-PMSI routes changed. Absent objects are left out.",
    GENERIC,
    # The RFC lists the creation time twice.
    [
        "mvpnGenMvrfCreationTime",
        "mvpnGenMvrfLastAction",
        "mvpnGenMvrfLastActionTime",
        "mvpnGenMvrfCreationTime",
        "mvpnGenCmcastRouteProtocol",
        "mvpnGenUmhSelection",
        "mvpnGenCustomerSiteType",
    ],
)

MODULE = Module(
    "BGP-MPLS-LAYER3-VPN-MULTICAST-MIB",
    source="RFC 8503",
    compliance="`mvpnModuleAdvtStatsCompliance` is met. `mvpnModuleFullCompliance` and "
    "`mvpnModuleReadOnlyCompliance` are not: they require traffic counters and PE settings.",
    parts=(SCALARS, GENERIC, BGP, PMSIS, SPMSIS, ADVERT_STATS, MROUTES, NEXT_HOPS),
    notifications=(ACTION_TAKEN,),
)
