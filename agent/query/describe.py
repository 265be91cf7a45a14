"""The network's routes and findings as the JSON objects that the commands print. Their keys are a promise."""

from collections.abc import Iterable

from agent.diagnosis.findings import Finding
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.view import peer_name
from schema.bgp.attributes import Attributes
from schema.bgp.describe import Json, path_id_json, path_json
from schema.bgp.nlri import ALL_BIDIR, Nlri, flow_address_text, flow_text
from schema.bgp.notation import address_order, address_text
from schema.bgp.protocol import JOINS, LEAF, SHARED_JOIN, UNICAST
from schema.network.network import Network
from schema.network.route import Copy, Route
from schema.store.records import Peer
from schema.times import optional_time


def peers_of(network: Network, route: Route) -> list[Peer]:
    """The peers whose copy is valid; if none is, those that have one."""
    copies = [copy for copy in route.copies if not copy.fault] or route.copies
    by_address = {(peer := network.peers[copy.peer_id]).address: peer for copy in copies}
    return [by_address[address] for address in sorted(by_address, key=address_order)]


def is_stale(network: Network, route: Route) -> bool:
    return network.is_stale(route.best)


def pes_json(network: Network, addresses: Iterable[bytes]) -> Json:
    """`pes`, and beside it `pe_names` in the same order."""
    pes = list(addresses)
    return {"pes": list(map(address_text, pes)), "pe_names": list(map(network.identities.name, pes))}


def named_path_json(network: Network, nlri: Nlri, attributes: Attributes, pmsi: bytes | None) -> Json:
    name = network.identities.name
    names = {"originator_name": name(nlri.originator), "next_hop_name": name(attributes.next_hop)}
    return path_json(nlri, attributes, pmsi) | names


def receiver_of(network: Network, route: Route, copy: Copy) -> bytes | None:
    """The PE that asks for traffic by this copy of a join or a leaf."""
    if route.nlri.type in JOINS:
        return joiner(network, route, copy)
    return route.nlri.originator if route.nlri.type == LEAF else None


def _copy_json(network: Network, route: Route, copy: Copy) -> Json:
    peer, attributes, name = network.peers[copy.peer_id], copy.attributes, network.identities.name
    receiver = receiver_of(network, route, copy)
    return {
        "peer": peer.address,
        "peer_name": peer_name(network.identities, peer),
        "via": peer.via,
        "to": network.toward(peer),
        **path_id_json(copy.path_id),
        "next_hop": address_text(attributes.next_hop) if attributes.next_hop else None,
        "originator_id": attributes.originator_id and address_text(attributes.originator_id),
        "route_targets": list(attributes.targets),
        "receiver": address_text(receiver) if receiver else None,
        "receiver_name": name(receiver),
        "stale": network.is_stale(copy),
        "malformed": route.fault_text(copy) if copy.fault else None,
    }


def listed_route_json(network: Network, route: Route) -> Json:
    """With each path of each peer, the one that speaks for the route first."""
    copies = sorted(route.copies, key=network.rank) if len(route.copies) > 1 else route.copies
    return route_json(network, route) | {"paths": [_copy_json(network, route, copy) for copy in copies]}


def route_json(network: Network, route: Route) -> Json:
    peers = peers_of(network, route)
    return named_path_json(network, route.nlri, route.best.attributes, route.best.pmsi) | {
        "vrfs": list(route.vrfs),
        "peers": [peer.address for peer in peers],
        "peer_names": [peer_name(network.identities, peer) for peer in peers],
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
        **pes_json(network, finding.pes),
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


def via_text(record: Json) -> str:
    """To follow the name or address of a record's peer."""
    return "".join(f" {key} {record[key]}" for key in ("via", "to") if record[key])
