"""RFC 8502: the published tunnel attribute table."""

from agent.mibs.facts import tunnels
from agent.smi.declare import MIB_2, Module, Object, Table, objects

TUNNELS = Table(
    "l2L3VpnMcastPmsiTunnelAttributeTable",
    (*MIB_2, 245, 1, 1),
    meaning="The same rows as the draft's table.",
    rows=lambda views: views.tunnels,
    index=tunnels.INDEX,
    columns=[
        Object(
            3, "l2L3VpnMCastPmsiTunnelLeafInfoRequired", tunnels.LEAF_INFO_REQUIRED
        ),  # the RFC's capital C
        *objects(
            "l2L3VpnMcastPmsiTunnel",
            4,
            AttributeMplsLabel=tunnels.LABEL,
            Pointer=tunnels.NO_TUNNEL_ROW,
            If=tunnels.NO_INTERFACE,
        ),
    ],
)

MODULE = Module(
    "L2L3-VPN-MULTICAST-MIB",
    source="RFC 8502",
    compliance="`l2L3VpnMcastCoreCompliance` and `l2L3VpnMcastFullCompliance` are met.",
    parts=(TUNNELS,),
)
