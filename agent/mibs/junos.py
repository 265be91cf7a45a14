"""The 2013 draft as Junos ships it, for templates that were written against those routers."""

from dataclasses import replace

from agent.mibs.facts import adverts, mvrfs, tunnels
from agent.mibs.facts.kinds import VRF, constant
from agent.smi import syntax
from agent.smi.declare import Fact, Module, Object, Scalars, Table, objects
from agent.tables import index
from schema.bgp.protocol import Family

_EXPERIMENT = (1, 3, 6, 1, 4, 1, 2636, 5)
_OBJECTS = (*_EXPERIMENT, 12, 1, 1)
_VRF = VRF._replace(name="mplsVpnVrfName")
_AFI = adverts.AFI.typed(syntax.UNSIGNED32)
_CONFIG_POINTER = Fact(syntax.ROW_POINTER, "Never served: it would point at a PE's configuration.")
_ORIGINATOR = {"OrigAddrType": adverts.ORIGINATOR_TYPE, "OrigAddress": adverts.ORIGINATOR}


def _protocol(family: Family) -> Fact:
    meaning = f"bgp, if the VRF has {family.afi_text} routes."
    return Fact(mvrfs.PROTOCOL.syntax, meaning, lambda row: 2 if mvrfs.has_family(row, family) else None)


TUNNELS = Table(
    "jnxL2L3VpnMcastPmsiTunnelAttributeTable",
    (*_EXPERIMENT, 11, 1, 1, 1, 1),
    meaning="Each distinct PMSI Tunnel attribute of a valid route.",
    rows=lambda views: views.junos_tunnels,
    index=objects(
        "jnxL2L3VpnMcastPmsiTunnelAttribute",
        1,
        Flags=tunnels.FLAGS.typed(replace(syntax.OCTETS, fixed_size=1)),
        Type=tunnels.TYPE,
        Label=tunnels.LABEL,
        Id=tunnels.ID,
    ),
    columns=objects("jnxL2L3VpnMcastPmsiTunnel", 5, Pointer=tunnels.NO_TUNNEL_ROW, If=tunnels.NO_INTERFACE),
)
_TUNNEL = tunnels.attribute_pointer(TUNNELS, index.junos_tunnel)

SCALARS = Scalars(
    "jnxMvpnScalars",
    (*_OBJECTS, 1),
    objects(
        "jnxMvpn",
        1,
        MvrfNumber=mvrfs.COUNT,
        MvrfNumberV4=mvrfs.COUNT_V4,
        MvrfNumberV6=mvrfs.COUNT_V6,
        MvrfNumberPimV4=mvrfs.COUNT_PIM,
        MvrfNumberPimV6=mvrfs.COUNT_PIM,
        MvrfNumberBgpV4=mvrfs.COUNT_V4,
        MvrfNumberBgpV6=mvrfs.COUNT_V6,
        MvrfNumberMldp=mvrfs.COUNT_MLDP,
        NotificationEnable=constant(syntax.TRUTH_VALUE, 2, "Always false: this MIB's is never sent."),
    ),
)

GENERAL = Table(
    "jnxMvpnGeneralTable",
    (*_OBJECTS, 2, 1),
    meaning="Each VRF that has MCAST-VPN routes.",
    rows=lambda views: views.mvrfs,
    index=[_VRF],
    columns=objects(
        "jnxMvpnGen",
        1,
        OperStatusChange=mvrfs.LAST_ACTION,
        OperChangeTime=mvrfs.LAST_ACTION_TIME,
        CmcastRouteProtocolV4=_protocol(Family.IPV4_MCAST_VPN),
        CmcastRouteProtocolV6=_protocol(Family.IPV6_MCAST_VPN),
        IpmsiConfigV4=_CONFIG_POINTER,
        IpmsiConfigV6=_CONFIG_POINTER,
        InterAsPmsiConfigV4=_CONFIG_POINTER,
        InterAsPmsiConfigV6=_CONFIG_POINTER,
        RowStatus=constant(syntax.ROW_STATUS, 1, "Always active."),
    ),
)

IPMSIS = Table(
    "jnxMvpnIpmsiTable",
    (*_OBJECTS, 4, 1),
    meaning="The same rows as mvpnIpmsiAdvtTable.",
    rows=lambda views: views.ipmsi_adverts,
    index=[_VRF, *objects("jnxMvpnIpmsi", 1, Afi=_AFI, RD=adverts.RD, **_ORIGINATOR)],
    columns=objects("jnxMvpnIpmsi", 5, UpTime=adverts.UP_TIME, Attribute=_TUNNEL),
)

INTER_AS = Table(
    "jnxMvpnInterasIpmsiTable",
    (*_OBJECTS, 4, 2),
    meaning="The same rows as mvpnInterAsIpmsiAdvtTable.",
    rows=lambda views: views.inter_as_adverts,
    index=[_VRF, *objects("jnxMvpnInterasIpmsi", 1, Afi=_AFI, RD=adverts.RD, SrcAs=adverts.SOURCE_AS)],
    columns=[Object(4, "jnxMvpnInterasIpmsiAttribute", _TUNNEL)],
)

SPMSIS = Table(
    "jnxMvpnSpmsiTable",
    (*_OBJECTS, 4, 3),
    meaning="The rows of mvpnSpmsiAdvtTable, with the originator first in the index.",
    rows=lambda views: views.junos_spmsis,
    index=[
        _VRF,
        *objects(
            "jnxMvpnSpmsi",
            1,
            **_ORIGINATOR,
            CmcastAddrType=adverts.FLOW_TYPE,
            CmcastGroup=adverts.GROUP,
            CmcastGroupPrefixLen=adverts.HOST_LENGTH,
            CmcastSource=adverts.SOURCE,
            CmcastSourcePrefixLen=adverts.HOST_LENGTH,
        ),
    ],
    columns=objects(
        "jnxMvpnSpmsi",
        8,
        TunnelAttribute=_TUNNEL,
        UpTime=adverts.UP_TIME,
        ExpTime=adverts.EXPIRY,
        RefCnt=adverts.JOINS_CARRIED,
    ),
)

_SOURCE = "Junos, with `junos_compat`"
_NO_STATEMENT = "The module has no compliance statement."
MODULES = (
    Module("MCAST-VPN-MIB", _SOURCE, _NO_STATEMENT, (SCALARS, GENERAL, IPMSIS, INTER_AS, SPMSIS)),
    Module("L2L3-VPN-MCAST-MIB", _SOURCE, _NO_STATEMENT, (TUNNELS,)),
)
