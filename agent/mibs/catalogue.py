"""Every module that the agent serves."""

from agent.mibs import collector, standard
from agent.smi.declare import Module

SHIPPED = (*standard.DRAFTS, collector.MODULE)  # we write these modules' SMI files


def served(junos_compat: bool) -> tuple[Module, ...]:
    return (*SHIPPED, *standard.published(junos_compat))
