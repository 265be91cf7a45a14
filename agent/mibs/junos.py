"""The 2013 draft as Junos ships it, for templates that were written against those routers."""

from dataclasses import replace

from agent.mibs.facts import adverts, mvrfs, tunnels
from agent.mibs.facts.kinds import VRF, constant
from agent.smi import syntax
from agent.smi.declare import Fact, Module, Object, Scalars, Table
from agent.tables import index
from agent.tables.row import Row
from schema.bgp.protocol import Family

_EXPERIMENT = (1, 3, 6, 1, 4, 1, 2636, 5)
_OBJECTS = (*_EXPERIMENT, 12, 1, 1)
_VRF = VRF._replace(name="mplsVpnVrfName")
_AFI = adverts.AFI.typed(syntax.UNSIGNED32)
_CONFIG_POINTER = Fact(syntax.ROW_POINTER, "Never served: it would point at a PE's configuration.")


def _protocol(family: Family) -> Fact:
    def read(row: Row) -> int | None:
        return (
            (1 if row.views.network.vrf_map.is_by_pim(row.item.name) else 2)
            if mvrfs.has_family(row, family)
            else None
        )

    return Fact(
        mvrfs.PROTOCOL.syntax,
        f"As mvpnGenCmcastRouteProtocol, if the VRF has {family.afi_text} routes.",
        read,
    )


TUNNELS = Table(
    "jnxL2L3VpnMcastPmsiTunnelAttributeTable",
    (*_EXPERIMENT, 11, 1, 1, 1, 1),
    meaning="Each distinct PMSI Tunnel attribute of a valid route.",
    rows=lambda views: views.junos_tunnels,
    index=[
        Object(
            1,
            "jnxL2L3VpnMcastPmsiTunnelAttributeFlags",
            tunnels.FLAGS.typed(replace(syntax.OCTETS, fixed_size=1)),
        ),
        Object(2, "jnxL2L3VpnMcastPmsiTunnelAttributeType", tunnels.TYPE),
        Object(3, "jnxL2L3VpnMcastPmsiTunnelAttributeLabel", tunnels.LABEL),
        Object(4, "jnxL2L3VpnMcastPmsiTunnelAttributeId", tunnels.ID),
    ],
    columns=[
        Object(5, "jnxL2L3VpnMcastPmsiTunnelPointer", tunnels.NO_TUNNEL_ROW),
        Object(6, "jnxL2L3VpnMcastPmsiTunnelIf", tunnels.NO_INTERFACE),
    ],
)
_TUNNEL = tunnels.attribute_pointer(TUNNELS, index.junos_tunnel)

SCALARS = Scalars(
    "jnxMvpnScalars",
    (*_OBJECTS, 1),
    [
        Object(1, "jnxMvpnMvrfNumber", mvrfs.COUNT),
        Object(2, "jnxMvpnMvrfNumberV4", mvrfs.COUNT_V4),
        Object(3, "jnxMvpnMvrfNumberV6", mvrfs.COUNT_V6),
        Object(4, "jnxMvpnMvrfNumberPimV4", mvrfs.COUNT_PIM_V4),
        Object(5, "jnxMvpnMvrfNumberPimV6", mvrfs.COUNT_PIM_V6),
        Object(6, "jnxMvpnMvrfNumberBgpV4", mvrfs.COUNT_BGP_V4),
        Object(7, "jnxMvpnMvrfNumberBgpV6", mvrfs.COUNT_BGP_V6),
        Object(8, "jnxMvpnMvrfNumberMldp", mvrfs.COUNT_MLDP),
        Object(
            9,
            "jnxMvpnNotificationEnable",
            constant(syntax.TRUTH_VALUE, 2, "Always false: this MIB's is never sent."),
        ),
    ],
)

GENERAL = Table(
    "jnxMvpnGeneralTable",
    (*_OBJECTS, 2, 1),
    meaning="Each VRF that has MCAST-VPN routes.",
    rows=lambda views: views.mvrfs,
    index=[_VRF],
    columns=[
        Object(1, "jnxMvpnGenOperStatusChange", mvrfs.LAST_ACTION),
        Object(2, "jnxMvpnGenOperChangeTime", mvrfs.LAST_ACTION_TIME),
        Object(3, "jnxMvpnGenCmcastRouteProtocolV4", _protocol(Family.IPV4_MCAST_VPN)),
        Object(4, "jnxMvpnGenCmcastRouteProtocolV6", _protocol(Family.IPV6_MCAST_VPN)),
        Object(5, "jnxMvpnGenIpmsiConfigV4", _CONFIG_POINTER),
        Object(6, "jnxMvpnGenIpmsiConfigV6", _CONFIG_POINTER),
        Object(7, "jnxMvpnGenInterAsPmsiConfigV4", _CONFIG_POINTER),
        Object(8, "jnxMvpnGenInterAsPmsiConfigV6", _CONFIG_POINTER),
        Object(9, "jnxMvpnGenRowStatus", constant(syntax.ROW_STATUS, 1, "Always active.")),
    ],
)

BGP_GENERAL = Table(
    "jnxMvpnBgpGeneralTable",
    (*_OBJECTS, 2, 2),
    meaning="The rows of jnxMvpnGeneralTable, but for VRFs with the setting signalling = pim.",
    rows=lambda views: views.bgp_mvrfs,
    index=[_VRF],
    columns=[
        Object(1, "jnxMvpnBgpGenMode", mvrfs.MODE),
        Object(2, "jnxMvpnBgpGenUmhSelection", mvrfs.UMH_SELECTION),
        Object(3, "jnxMvpnBgpGenSiteType", mvrfs.SITE_TYPE),
        Object(4, "jnxMvpnBgpGenCmcastImportRt", mvrfs.ROUTE_IMPORT),
        Object(5, "jnxMvpnBgpGenSrcAs", mvrfs.SOURCE_AS),
        Object(6, "jnxMvpnBgpGenSptnlLimit", mvrfs.TUNNEL_LIMIT),
    ],
)

IPMSIS = Table(
    "jnxMvpnIpmsiTable",
    (*_OBJECTS, 4, 1),
    meaning="The valid routes of mvpnIpmsiAdvtTable.",
    rows=lambda views: views.junos_ipmsis,
    index=[
        _VRF,
        Object(1, "jnxMvpnIpmsiAfi", _AFI),
        Object(2, "jnxMvpnIpmsiRD", adverts.RD),
        Object(3, "jnxMvpnIpmsiOrigAddrType", adverts.ORIGINATOR_TYPE),
        Object(4, "jnxMvpnIpmsiOrigAddress", adverts.ORIGINATOR),
    ],
    columns=[
        Object(5, "jnxMvpnIpmsiUpTime", adverts.UP_TIME),
        Object(6, "jnxMvpnIpmsiAttribute", _TUNNEL),
    ],
)

INTER_AS = Table(
    "jnxMvpnInterasIpmsiTable",
    (*_OBJECTS, 4, 2),
    meaning="The valid routes of mvpnInterAsIpmsiAdvtTable.",
    rows=lambda views: views.junos_inter_as,
    index=[
        _VRF,
        Object(1, "jnxMvpnInterasIpmsiAfi", _AFI),
        Object(2, "jnxMvpnInterasIpmsiRD", adverts.RD),
        Object(3, "jnxMvpnInterasIpmsiSrcAs", adverts.SOURCE_AS),
    ],
    columns=[Object(4, "jnxMvpnInterasIpmsiAttribute", _TUNNEL)],
)

SPMSIS = Table(
    "jnxMvpnSpmsiTable",
    (*_OBJECTS, 4, 3),
    meaning="The valid routes of mvpnSpmsiAdvtTable, with the originator first in the index.",
    rows=lambda views: views.junos_spmsis,
    index=[
        _VRF,
        Object(1, "jnxMvpnSpmsiOrigAddrType", adverts.ORIGINATOR_TYPE),
        Object(2, "jnxMvpnSpmsiOrigAddress", adverts.ORIGINATOR),
        Object(3, "jnxMvpnSpmsiCmcastAddrType", adverts.FLOW_TYPE),
        Object(4, "jnxMvpnSpmsiCmcastGroup", adverts.GROUP),
        Object(5, "jnxMvpnSpmsiCmcastGroupPrefixLen", adverts.HOST_LENGTH),
        Object(6, "jnxMvpnSpmsiCmcastSource", adverts.SOURCE),
        Object(7, "jnxMvpnSpmsiCmcastSourcePrefixLen", adverts.HOST_LENGTH),
    ],
    columns=[
        Object(8, "jnxMvpnSpmsiTunnelAttribute", _TUNNEL),
        Object(9, "jnxMvpnSpmsiUpTime", adverts.UP_TIME),
        Object(10, "jnxMvpnSpmsiExpTime", adverts.EXPIRY),
        Object(11, "jnxMvpnSpmsiRefCnt", adverts.JOINS_CARRIED),
    ],
)

_SOURCE = "Junos, with `junos_compat`"
_NO_STATEMENT = "The module has no compliance statement."
MODULES = (
    Module(
        "MCAST-VPN-MIB", _SOURCE, _NO_STATEMENT, (SCALARS, GENERAL, BGP_GENERAL, IPMSIS, INTER_AS, SPMSIS)
    ),
    Module("L2L3-VPN-MCAST-MIB", _SOURCE, _NO_STATEMENT, (TUNNELS,)),
)
