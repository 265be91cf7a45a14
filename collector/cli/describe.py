"""Routes, tunnels and findings as the JSON objects that the commands print. Their keys are a promise."""

from typing import Any

from agent.diagnosis.findings import Finding
from schema.bgp.attributes import Attributes
from schema.bgp.explain import explain_attributes
from schema.bgp.nlri import ALL_BIDIR, Nlri, flow_address_text, flow_text
from schema.bgp.notation import address_order, address_text, rd_text
from schema.bgp.protocol import SHARED_JOIN, UNICAST, route_type_text
from schema.bgp.tunnel import Tunnel, tunnel_fault
from schema.network.network import Network
from schema.network.route import Route
from schema.times import time_text

Json = dict[str, Any]


def optional_time(time: float | None) -> str | None:
    return None if time is None else time_text(time, "milliseconds")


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
        "malformed": tunnel_fault(pmsi)[1] or None,
        "attributes": explain_attributes(attributes, nlri.originator) if attributes else None,
    }


def peer_addresses(network: Network, route: Route) -> list[str]:
    """The peers whose copy is valid; if none is, those that have one."""
    copies = [copy for copy in route.copies if not copy.fault] or route.copies
    return sorted({network.peers[copy.peer_id].address for copy in copies}, key=address_order)


def is_stale(network: Network, route: Route) -> bool:
    return network.is_stale(route.best)


def route_json(network: Network, route: Route) -> Json:
    return path_json(route.nlri, route.best.attributes, route.best.pmsi) | {
        "vrfs": list(route.vrfs),
        "peers": peer_addresses(network, route),
        "stale": is_stale(network, route),
        "first_seen": optional_time(route.first_seen),
        "last_received": optional_time(route.last_received),
        "received": route.received,
    }


def finding_json(network: Network, finding: Finding) -> Json:
    return {
        "check": finding.check,
        "severity": finding.severity.text,
        "vrf": finding.vrf,
        "subject": finding.subject,
        "message": finding.message,
        "routes": [route_json(network, route) for route in finding.routes],
    }


def traffic_text(nlri: Nlri) -> str | None:
    """What a route is about, beyond its RD and PE."""
    if nlri.type == UNICAST:
        return f"{address_text(nlri.source or b'')}/{nlri.prefix_length}"
    if nlri.source is None or nlri.group is None:
        return nlri.family.afi_text + (f" AS {nlri.source_as}" if nlri.source_as is not None else "")
    if nlri.type == SHARED_JOIN:
        return f"{flow_text(b'', nlri.group)} RP {flow_address_text(nlri.source)}"
    return flow_text(nlri.source, nlri.group) + (" bidir" if nlri.group == ALL_BIDIR else "")


def route_detail(route: Json) -> Json:
    """A route's object, flattened for reading. It always has the tunnel identifier's octets too."""
    fields = {
        name: value for name, value in route.items() if name not in ("prefix", "type_name", "attributes")
    }
    fields["type"] = f"{route['type'] or ''} {route['type_name']}".strip()
    if tunnel := fields.pop("tunnel"):
        flags = f"0x{tunnel['flags']:02x}" + (", leaf information required" * tunnel["leaf_info_required"])
        fields |= {"tunnel": tunnel["text"], "tunnel_flags": flags, "tunnel_id": tunnel["id"]}
    return fields | {
        name: "(empty)" if value == "" else value for name, value in (route["attributes"] or {}).items()
    }
