"""RFC 8503: the published MVPN MIB."""

from agent.mibs import rfc8502
from agent.mibs.facts import adverts, mroutes, mvrfs, tunnels
from agent.mibs.facts.kinds import VRF, constant, unseen
from agent.smi import syntax
from agent.smi.declare import MIB_2, Fact, Module, Notification, Object, Scalars, Table, objects

_MIB = (*MIB_2, 243)
_PE_WIDE = unseen(syntax.UNSIGNED32, "settings that hold for a whole PE")

SCALARS = Scalars(
    "mvpnScalars",
    (*_MIB, 1, 1),
    objects(
        "mvpn",
        1,
        Mvrfs=mvrfs.COUNT,
        V4Mvrfs=mvrfs.COUNT_V4,
        V6Mvrfs=mvrfs.COUNT_V6,
        MldpMvrfs=mvrfs.COUNT_MLDP,
        PimV4Mvrfs=mvrfs.COUNT_PIM,
        PimV6Mvrfs=mvrfs.COUNT_PIM,
        BgpV4Mvrfs=mvrfs.COUNT_V4,
        BgpV6Mvrfs=mvrfs.COUNT_V6,
        SPTunnelLimit=_PE_WIDE,
        BgpCmcastRouteWithdrawalTimer=_PE_WIDE,
        BgpSrcSharedTreeJoinTimer=_PE_WIDE,
    ),
)

PMSIS = Table(
    "mvpnPmsiTable",
    (*_MIB, 1, 4),
    meaning="Each valid I-PMSI or S-PMSI route that has a PMSI Tunnel attribute.",
    rows=lambda views: views.pmsis,
    index=[Object(1, "mvpnPmsiTunnelIfIndex", tunnels.IF_INDEX)],
    columns=objects(
        "mvpnPmsi",
        3,
        RD=adverts.RD._replace(read=lambda row: row.route.nlri.rd),
        TunnelType=tunnels.TYPE,
        TunnelAttribute=tunnels.attribute_pointer(rfc8502.TUNNELS),
        TunnelPimGroupAddrType=tunnels.PIM_GROUP_TYPE,
        TunnelPimGroupAddr=tunnels.PIM_GROUP,
        EncapsulationType=tunnels.ENCAPSULATION,
    ),
)
to_pmsi = tunnels.pmsi_pointer(PMSIS)

GENERIC = Table(
    "mvpnGenericTable",
    (*_MIB, 1, 2),
    meaning="Each VRF that has MCAST-VPN routes.",
    rows=lambda views: views.mvrfs,
    index=[VRF],
    columns=objects(
        "mvpnGen",
        2,
        MvrfLastAction=mvrfs.LAST_ACTION,
        MvrfLastActionTime=mvrfs.LAST_ACTION_DATE,
        MvrfCreationTime=mvrfs.CREATION_DATE,
        CmcastRouteProtocol=mvrfs.PROTOCOL,
        IpmsiInfo=mvrfs.ipmsi_pointer(to_pmsi),
        InterAsPmsiInfo=mvrfs.inter_as_pointer(to_pmsi),
        UmhSelection=mvrfs.UMH_SELECTION,
        CustomerSiteType=mvrfs.SITE_TYPE,
    ),
)

BGP = Table(
    "mvpnBgpTable",
    (*_MIB, 1, 3),
    meaning="The same rows as mvpnGenericTable.",
    rows=lambda views: views.mvrfs,
    index=[VRF],
    columns=objects(
        "mvpnBgp",
        1,
        Mode=mvrfs.MODE,
        VrfRouteImportExtendedCommunity=mvrfs.ROUTE_IMPORT,
        SrcASExtendedCommunity=mvrfs.SOURCE_AS,
        **mvrfs.LIMITS,
    ),
)

SPMSIS = Table(
    "mvpnSpmsiTable",
    (*_MIB, 1, 5),
    meaning="Each flow that has a valid S-PMSI route, from whichever PE.",
    rows=lambda views: views.spmsis,
    index=[
        VRF,
        *objects(
            "mvpnSpmsiCmcast",
            1,
            **mroutes.flow_index(
                "GroupAddrType GroupAddr GroupPrefixLen SourceAddrType SourceAddr SourcePrefixLen"
            ),
        ),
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
        *objects(
            "mvpnAdvt",
            1,
            Type=Fact(syntax.enumeration("intraAsIpmsi interAsIpmsi sPmsi", 0), "The type of route."),
            PeerAddrType=adverts.ORIGINATOR_TYPE,
            PeerAddr=Fact(syntax.ADDRESS, "The originator; for an inter-AS route, the next hop."),
        ),
    ],
    columns=objects(
        "mvpnAdvt",
        4,
        Sent=constant(syntax.COUNTER32, 0, "Always 0: a collector announces nothing."),
        Received=adverts.RECEIVED,
        ReceivedError=adverts.RECEIVED_ERROR,
        ReceivedMalformedTunnelType=adverts.MALFORMED_TYPE,
        ReceivedMalformedTunnelId=adverts.MALFORMED_ID,
        LastSentTime=constant(syntax.DATE_AND_TIME, 0, "Always empty, which the RFC uses for never."),
        LastReceivedTime=Fact(
            syntax.DATE_AND_TIME, adverts.LAST_RECEIVED.meaning, lambda row: row.item.last_received
        ),
        CounterDiscontinuityTime=adverts.DISCONTINUITY,
    ),
)

_FLOW = "GroupAddrType GroupAddr GroupPrefixLength SourceAddrType SourceAddrs SourcePrefixLength"

MROUTES = Table(
    "mvpnMrouteTable",
    (*_MIB, 1, 7),
    meaning="Each flow that has a valid join.",
    rows=lambda views: views.mroutes,
    index=[VRF, *objects("mvpnMrouteCmcast", 1, **mroutes.flow_index(_FLOW))],
    columns=objects(
        "mvpnMroute",
        7,
        UpstreamNeighborAddrType=mroutes.UPSTREAM_TYPE,
        UpstreamNeighborAddr=mroutes.UPSTREAM,
        InIfIndex=mroutes.IN_INTERFACE,
        ExpiryTime=mroutes.EXPIRY,
        Protocol=mroutes.PROTOCOL,
        **mroutes.route_to_source("Addr"),
        **mroutes.traffic("Octets Pkts TtlDroppedOctets TtlDroppedPackets DroppedInOctets DroppedInPackets"),
        PmsiPointer=mroutes.carrier_pointer(to_pmsi),
        NumberOfLocalReplication=mroutes.LOCAL_REPLICATION,
        NumberOfRemoteReplication=mroutes.REMOTE_REPLICATION,
        CounterDiscontinuityTime=mroutes.TRAFFIC_DISCONTINUITY,
    ),
)

NEXT_HOPS = Table(
    "mvpnMrouteNextHopTable",
    (*_MIB, 1, 8),
    meaning="Each valid Leaf A-D route that answers a valid A-D route, under that route's flow.",
    rows=lambda views: views.next_hops,
    index=[VRF, *objects("mvpnMrouteNextHop", 1, **mroutes.flow_index(_FLOW), **mroutes.hop_index("Addr"))],
    columns=objects(
        "mvpnMrouteNextHop",
        10,
        State=mroutes.HOP_STATE,
        **mroutes.HOP_DETAILS,
        CounterDiscontinuityTime=mroutes.TRAFFIC_DISCONTINUITY,
    ),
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
