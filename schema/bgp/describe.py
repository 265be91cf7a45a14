"""What one UPDATE says of a route, as the commands and the API give it."""

from typing import Any

from schema.answers import Answer
from schema.bgp.attributes import Attributes
from schema.bgp.explain import explain_attributes
from schema.bgp.faults import route_fault
from schema.bgp.nlri import Nlri, flow_address_text
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import NO_PATH_ID, UNICAST, route_type_text
from schema.bgp.tunnel import Tunnel


class TunnelAnswer(Answer):
    """A PMSI Tunnel attribute. `id` is the tunnel identifier in hex, and `fields` has its parts by name."""

    type: int
    name: str
    label: int
    leaf_info_required: bool
    id: str
    flags: int
    fields: dict[str, Any]
    text: str


class RouteInUpdate(Answer):
    """What one UPDATE says of a route. A withdrawal has no attributes."""

    type: int | None
    type_name: str
    afi: str
    nlri: str
    prefix: str
    rd: str | None
    originator: str | None
    source_as: int | None
    source: str | None
    group: str | None
    key: str | None
    next_hop: str | None
    route_targets: list[str]
    tunnel: TunnelAnswer | None
    malformed: str | None
    attributes: dict[str, Any] | None


def describe_tunnel(tunnel: Tunnel) -> TunnelAnswer:
    return TunnelAnswer(
        type=tunnel.type,
        name=tunnel.name,
        label=tunnel.label,
        leaf_info_required=tunnel.leaf_info_required,
        id=tunnel.id.hex(),
        flags=tunnel.flags,
        fields=tunnel.fields(),
        text=tunnel.text,
    )


def describe_update(nlri: Nlri, attributes: Attributes | None, pmsi: bytes | None) -> RouteInUpdate:
    is_unicast = nlri.type == UNICAST
    return RouteInUpdate(
        type=None if is_unicast else int(nlri.type),
        type_name=route_type_text(nlri.type),
        afi=nlri.family.afi_text,
        nlri=nlri.raw.hex(),
        prefix=nlri.text,
        rd=rd_text(nlri.rd) if nlri.rd else None,
        originator=address_text(nlri.originator) if nlri.originator else None,
        source_as=attributes.source_as if is_unicast and attributes else nlri.source_as,
        source=None if nlri.source is None or is_unicast else flow_address_text(nlri.source),
        group=None if nlri.group is None else flow_address_text(nlri.group),
        key=nlri.key.text if nlri.key else None,
        next_hop=address_text(attributes.next_hop) if attributes and attributes.next_hop else None,
        route_targets=list(attributes.targets) if attributes else [],
        tunnel=None if pmsi is None or len(pmsi) < 5 else describe_tunnel(Tunnel.parse(pmsi)),
        malformed=(route_fault(nlri, attributes.raw, pmsi)[1] or None) if attributes else None,
        attributes=explain_attributes(attributes, nlri.originator) if attributes else None,
    )


def optional_path_id(path_id: int) -> int | None:
    return None if path_id == NO_PATH_ID else path_id
