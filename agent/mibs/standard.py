"""The modules that others defined. Our own counts their rows, so it is not among them."""

from agent.mibs import bgp4, draft_l2l3, draft_mvpn, ipmcast, junos, l3vpn, rfc8502, rfc8503, snmp
from agent.smi.declare import Module

DRAFTS = (draft_mvpn.MODULE, draft_l2l3.MODULE)
_RFCS = (rfc8503.MODULE, rfc8502.MODULE, l3vpn.MODULE, ipmcast.MODULE, bgp4.MODULE, *snmp.MODULES)


def published(junos_compat: bool) -> tuple[Module, ...]:
    return (*_RFCS, *junos.MODULES) if junos_compat else _RFCS
