"""A row's index and its PE in words, since pollers tag rows by columns, and few can decode an index."""

from collections.abc import Callable

from agent.mibs.facts.mroutes import upstream_address
from agent.smi.declare import Fact
from agent.smi.syntax import TEXT
from agent.tables import index
from agent.tables.row import Row
from schema.bgp.nlri import flow_address_text
from schema.bgp.notation import address_text, rd_text


def pe_text(row: Row, address: bytes) -> str:
    return (row.views.network.identities.name(address) or address_text(address)) if address else ""


def _pe(whose: str, address_of: Callable[[Row], bytes]) -> tuple[Fact, Fact]:
    return (
        Fact(
            TEXT, f"The address of {whose}.", lambda row: address_text(pe) if (pe := address_of(row)) else ""
        ),
        Fact(
            TEXT,
            "The operator's name for it, or else its address.",
            lambda row: pe_text(row, address_of(row)),
        ),
    )


VRF = Fact(TEXT, "The VRF's name.", lambda row: index.vrf_of(row.key))
FAMILY = Fact(
    TEXT, "ipv4 or ipv6: the family of the customer's traffic.", lambda row: row.route.nlri.family.afi_text
)
RD = Fact(TEXT, "The route distinguisher as text.", lambda row: rd_text(row.route.nlri.rd))
FLOW = Fact(TEXT, "The flow as (source, group), with * for a wildcard.", lambda row: row.route.flow.text)
SOURCE = Fact(TEXT, "The source alone.", lambda row: flow_address_text(row.route.flow.source))
GROUP = Fact(TEXT, "The group alone.", lambda row: flow_address_text(row.route.flow.group))
PE, PE_NAME = _pe("the PE that sent it; for an inter-AS route, the next hop", lambda row: row.route.pe)
UPSTREAM, UPSTREAM_NAME = _pe("the upstream PE; empty if the join names none", upstream_address)
