"""What one UPDATE says of a route, as the JSON that the commands print. Its keys are a promise."""

from typing import Any

from schema.bgp.attributes import Attributes
from schema.bgp.explain import explain_attributes
from schema.bgp.faults import route_fault
from schema.bgp.nlri import Nlri, flow_address_text
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import NO_PATH_ID, UNICAST, route_type_text
from schema.bgp.tunnel import Tunnel

Json = dict[str, Any]


def tunnel_json(pmsi: bytes | None) -> Json | None:
    if pmsi is None or len(pmsi) < 5:
        return None
    tunnel = Tunnel.parse(pmsi)
    return {
        "type": tunnel.type,
        "name": tunnel.name,
        "label": tunnel.label,
        "leaf_info_required": tunnel.leaf_info_required,
        "id": tunnel.id.hex(),
        "flags": tunnel.flags,
        "fields": tunnel.fields(),
        "text": tunnel.text,
    }


def path_json(nlri: Nlri, attributes: Attributes | None, pmsi: bytes | None) -> Json:
    """What one UPDATE says of a route. A withdrawal has no attributes."""
    is_unicast = nlri.type == UNICAST
    return {
        "type": None if is_unicast else int(nlri.type),
        "type_name": route_type_text(nlri.type),
        "afi": nlri.family.afi_text,
        "nlri": nlri.raw.hex(),
        "prefix": nlri.text,
        "rd": nlri.rd and rd_text(nlri.rd),
        "originator": nlri.originator and address_text(nlri.originator),
        "source_as": attributes.source_as if is_unicast and attributes else nlri.source_as,
        "source": None if nlri.source is None or is_unicast else flow_address_text(nlri.source),
        "group": None if nlri.group is None else flow_address_text(nlri.group),
        "key": nlri.key and nlri.key.text,
        "next_hop": address_text(attributes.next_hop) if attributes and attributes.next_hop else None,
        "route_targets": list(attributes.targets) if attributes else [],
        "tunnel": tunnel_json(pmsi),
        "malformed": (route_fault(nlri, attributes.raw, pmsi)[1] or None) if attributes else None,
        "attributes": explain_attributes(attributes, nlri.originator) if attributes else None,
    }


def path_id_json(path_id: int) -> Json:
    return {"path_id": None if path_id == NO_PATH_ID else path_id}
