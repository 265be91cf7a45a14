"""The network's routes and findings as the commands and the API give them."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Protocol

from msgspec import Meta
from msgspec.structs import asdict

from agent.diagnosis.findings import Finding
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.view import peer_name
from schema.answers import Answer, Time, one_of, timestamp
from schema.bgp.attributes import Attributes
from schema.bgp.describe import RouteInUpdate, describe_update, optional_path_id
from schema.bgp.nlri import ALL_BIDIR, Nlri, flow_address_text, flow_text
from schema.bgp.notation import address_order, address_text
from schema.bgp.protocol import JOINS, LEAF, SHARED_JOIN, UNICAST, route_type_text
from schema.network.network import Network
from schema.records import Peer
from schema.rib.route import Copy, Route
from schema.settings.checks import CHECKS, Severity


class Announcement(RouteInUpdate):
    """What one UPDATE announced. `prefix` is the route as Junos prints it, and `nlri` is in hex."""

    attributes: dict[str, Any]
    originator_name: str | None
    next_hop_name: str | None


class RouteAnswer(Announcement):
    """A route as its best copy has it, however many peers sent it."""

    vrfs: list[str]
    peers: list[str]
    peer_names: list[str | None]
    stale: bool
    first_seen: Time
    last_received: Time
    received: int


class RouteCopy(Answer):
    """One path of a route, from one peer. `receiver` is the PE that asks by a join or a leaf."""

    peer: str
    peer_name: str | None
    via: str | None
    to: str | None
    path_id: int | None
    next_hop: str | None
    originator_id: str | None
    route_targets: list[str]
    receiver: str | None
    receiver_name: str | None
    stale: bool
    malformed: str | None


class ListedRoute(RouteAnswer):
    """A route with each path of each peer, the one that speaks for it first."""

    paths: list[RouteCopy]


class FindingAnswer(Answer):
    """A fault, with the PEs to log in to and some routes that show it."""

    check: Annotated[str, Meta(examples=list(CHECKS))]
    severity: Annotated[str, one_of(severity.text for severity in Severity)]
    vrf: str | None
    subject: str
    message: str
    pes: list[str]
    pe_names: list[str | None]
    routes: list[RouteAnswer]


class Pes(Answer):
    """Some PEs' addresses, and their names in the same order."""

    pes: list[str]
    pe_names: list[str | None]


class OfSession(Protocol):
    """An answer about one session: `via` is the BMP router that reports it, and `to` is its other end."""

    @property
    def via(self) -> str | None: ...

    @property
    def to(self) -> str | None: ...


def optional_address(address: bytes | None) -> str | None:
    return address_text(address) if address else None


def by_type_name(counts: Mapping[int, int]) -> dict[str, int]:
    return {route_type_text(kind): count for kind, count in sorted(counts.items())}


def peers_of(network: Network, route: Route) -> list[Peer]:
    """The peers whose copy is valid; if none is, those that have one."""
    copies = [copy for copy in route.copies if not copy.fault] or route.copies
    by_address = {(peer := network.peers[copy.peer_id]).address: peer for copy in copies}
    return [by_address[address] for address in sorted(by_address, key=address_order)]


def is_stale(network: Network, route: Route) -> bool:
    return network.is_stale(route.best)


def describe_pes(network: Network, addresses: Collection[bytes]) -> Pes:
    return Pes(list(map(address_text, addresses)), list(map(network.identities.name, addresses)))


def describe_announcement(
    network: Network, nlri: Nlri, attributes: Attributes, pmsi: bytes | None
) -> Announcement:
    return Announcement(
        **asdict(describe_update(nlri, attributes, pmsi)),
        originator_name=network.identities.name(nlri.originator),
        next_hop_name=network.identities.name(attributes.next_hop),
    )


def receiver_of(network: Network, route: Route, copy: Copy) -> bytes | None:
    """The PE that asks for traffic by this copy of a join or a leaf."""
    if route.nlri.type in JOINS:
        return joiner(network, route, copy)
    return route.nlri.originator if route.nlri.type == LEAF else None


def _describe_copy(network: Network, route: Route, copy: Copy) -> RouteCopy:
    peer, attributes, name = network.peers[copy.peer_id], copy.attributes, network.identities.name
    receiver = receiver_of(network, route, copy)
    return RouteCopy(
        peer=peer.address,
        peer_name=peer_name(network.identities, peer),
        via=peer.via,
        to=network.toward(peer),
        path_id=optional_path_id(copy.path_id),
        next_hop=optional_address(attributes.next_hop),
        originator_id=optional_address(attributes.originator_id),
        route_targets=list(attributes.targets),
        receiver=optional_address(receiver),
        receiver_name=name(receiver),
        stale=network.is_stale(copy),
        malformed=route.fault_text(copy) if copy.fault else None,
    )


def describe_listed_route(network: Network, route: Route) -> ListedRoute:
    copies = sorted(route.copies, key=network.rank) if len(route.copies) > 1 else route.copies
    paths = [_describe_copy(network, route, copy) for copy in copies]
    return ListedRoute(**asdict(describe_route(network, route)), paths=paths)


def describe_route(network: Network, route: Route) -> RouteAnswer:
    peers = peers_of(network, route)
    return RouteAnswer(
        **asdict(describe_announcement(network, route.nlri, route.best.attributes, route.best.pmsi)),
        vrfs=list(route.vrfs),
        peers=[peer.address for peer in peers],
        peer_names=[peer_name(network.identities, peer) for peer in peers],
        stale=is_stale(network, route),
        first_seen=timestamp(route.first_seen),
        last_received=timestamp(route.last_received),
        received=route.received,
    )


def describe_finding(network: Network, finding: Finding) -> FindingAnswer:
    return FindingAnswer(
        check=finding.check,
        severity=finding.severity.text,
        vrf=finding.vrf,
        subject=finding.subject,
        message=finding.message,
        **asdict(describe_pes(network, finding.pes)),
        routes=[describe_route(network, route) for route in finding.routes],
    )


def traffic_text(nlri: Nlri) -> str | None:
    """What a route is about, beyond its RD and PE."""
    if nlri.type == UNICAST:
        return f"{address_text(nlri.source or b'')}/{nlri.prefix_length}"
    if nlri.source is None or nlri.group is None:
        return nlri.family.afi_text + (f" AS {nlri.source_as}" if nlri.source_as is not None else "")
    if nlri.type == SHARED_JOIN:
        return f"{flow_text(b'', nlri.group)} RP {flow_address_text(nlri.source)}"
    return flow_text(nlri.source, nlri.group) + (" bidir" if nlri.group == ALL_BIDIR else "")


def via_text(session: OfSession) -> str:
    """To follow the name or address of its peer."""
    return (f" via {session.via}" if session.via else "") + (f" to {session.to}" if session.to else "")
