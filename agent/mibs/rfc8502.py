"""RFC 8502: the published tunnel attribute table."""

from agent.mibs.facts import tunnels
from agent.smi.declare import MIB_2, Module, Object, Table

TUNNELS = Table(
    "l2L3VpnMcastPmsiTunnelAttributeTable",
    (*MIB_2, 245, 1, 1),
    meaning="The same rows as the draft's table.",
    rows=lambda views: views.tunnels,
    index=tunnels.INDEX,
    columns=[
        # The capital C is the RFC's.
        Object(3, "l2L3VpnMCastPmsiTunnelLeafInfoRequired", tunnels.LEAF_INFO_REQUIRED),
        Object(4, "l2L3VpnMcastPmsiTunnelAttributeMplsLabel", tunnels.LABEL),
        Object(5, "l2L3VpnMcastPmsiTunnelPointer", tunnels.NO_TUNNEL_ROW),
        Object(6, "l2L3VpnMcastPmsiTunnelIf", tunnels.NO_INTERFACE),
    ],
)

MODULE = Module(
    "L2L3-VPN-MULTICAST-MIB",
    source="RFC 8502",
    compliance="`l2L3VpnMcastCoreCompliance` and `l2L3VpnMcastFullCompliance` are met.",
    parts=(TUNNELS,),
)
