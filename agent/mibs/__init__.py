"""One declaration for each MIB module."""

from agent.declare import Module
from agent.mibs import bgp4, collector, draft_l2l3, draft_mvpn, ipmcast, junos, l3vpn, rfc8502, rfc8503, snmp

SHIPPED = (draft_mvpn.MODULE, draft_l2l3.MODULE, collector.MODULE)  # we write these modules' SMI files
_ALWAYS = (*SHIPPED, rfc8503.MODULE, rfc8502.MODULE, l3vpn.MODULE, ipmcast.MODULE, bgp4.MODULE, *snmp.MODULES)


def served(junos_compat: bool) -> tuple[Module, ...]:
    return (*_ALWAYS, *junos.MODULES) if junos_compat else _ALWAYS
