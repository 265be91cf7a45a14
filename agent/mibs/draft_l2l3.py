"""draft-ietf-bess-l2l3-vpn-mcast-mib-11: the tunnel attribute table, with the draft's two conventions."""

from agent.mibs.facts import tunnels
from agent.smi import syntax
from agent.smi.declare import ROOT, Module, Object, Table

_MIB = (*ROOT, 2)

TUNNELS = Table(
    "l2L3VpnMcastPmsiTunnelAttributeTable",
    (*_MIB, 1, 1),
    meaning="Each tunnel that a valid route names. If routes differ in flags or label, the one with the "
    "lowest type, family and NLRI supplies them.",
    rows=lambda views: views.tunnels,
    index=tunnels.INDEX,
    columns=[
        Object(3, "l2L3VpnMcastPmsiTunnelAttributeFlags", tunnels.FLAGS),
        Object(4, "l2L3VpnMcastPmsiTunnelAttributeMplsLabel", tunnels.LABEL),
        Object(5, "l2L3VpnMcastPmsiTunnelPointer", tunnels.NO_TUNNEL_ROW),
        Object(6, "l2L3VpnMcastPmsiTunnelIf", tunnels.NO_INTERFACE),
        Object(7, "l2L3VpnMcastPmsiTunnelAttributeAddlFlags", tunnels.ADDITIONAL_FLAGS),
    ],
)

MODULE = Module(
    "L2L3-VPN-MCAST-DRAFT-MIB",
    source="draft-ietf-bess-l2l3-vpn-mcast-mib-11",
    compliance="The draft's `l2L3VpnMcastCoreCompliance` and `l2L3VpnMcastFullCompliance` are met.",
    meaning="The provider tunnels that a BGP-MVPN route collector has heard of.",
    nodes={"l2L3VpnMcastMIB": _MIB, "l2L3VpnMcastStates": (*_MIB, 1), "l2L3VpnMcastConformance": (*_MIB, 2)},
    conventions=(
        (
            syntax.TUNNEL_TYPE,
            f"INTEGER {syntax.TUNNEL_TYPE.enumeration}",
            "A PMSI tunnel type. Those from 10 up are newer than the draft.",
        ),
        (
            syntax.TUNNEL_ID,
            "OCTET STRING (SIZE (0..111))",
            "A tunnel identifier as it was on the wire. An mLDP one can have any size that fits in an OID.",
        ),
    ),
    parts=(TUNNELS,),
)
