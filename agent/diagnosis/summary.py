"""What a VPN's routes show together, apart from any one stream. It seldom changes, though they often do."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from schema.bgp.attributes import Attributes
from schema.bgp.nlri import Nlri
from schema.bgp.notation import address_text
from schema.bgp.protocol import ADVERTS, INTRA_AS_IPMSI, JOINS, SOURCE_ACTIVE, SPMSI, UNICAST, TunnelType
from schema.network.network import Network
from schema.rib.changes import RouteVersion
from schema.rib.route import Copy

_MAPPED = bytes(10) + b"\xff\xff"


def advertiser_in(attributes: Attributes) -> bytes:
    """The PE that a VPN unicast route came from. An IPv6 one has an IPv4 PE's address mapped (RFC 4659)."""
    if attributes.route_import:
        return attributes.route_import[2:-2]
    return attributes.next_hop.removeprefix(_MAPPED)


def is_direct(network: Network, copy: Copy) -> bool:
    """Whether it is as the PE sent it: on a session of its own with us, or with a BMP router."""
    peer, attributes = network.peers[copy.peer_id], copy.attributes
    if attributes.reflected:
        return False
    if peer.via and not attributes.external:
        return True
    return address_text(attributes.next_hop) in (peer.address, peer.router_id)


class Way(NamedTuple):
    """How a route reached the collector."""

    peer_id: int
    is_stale: bool
    is_direct: bool
    is_external: bool
    is_reflected_twice: bool


def way_of(network: Network, copy: Copy) -> Way:
    attributes = copy.attributes
    how = is_direct(network, copy), attributes.external, attributes.clusters > 1
    return Way(copy.peer_id, network.is_stale(copy), *how)


class Has(Enum):
    """What some route of the VPN is."""

    UNICAST = auto()
    TUNNEL = auto()  # an A-D route with one
    SIGNALLING = auto()  # a join or a Source Active route


class Heard(NamedTuple):
    """That a PE's own routes come by some way."""

    pe: bytes
    way: Way


class Relay(NamedTuple):
    """That a peer passes on other routers' routes, as a PE that is also a reflector does."""

    peer_id: int


class PlainUnicast(NamedTuple):
    """That a PE has unicast routes with no VRF Route Import, which one that only receives may leave off."""

    rd: bytes | None
    pe: bytes
    vrfs: tuple[str, ...]


Fact = Has | Heard | Relay | PlainUnicast


def facts_of(network: Network, nlri: Nlri, route: RouteVersion) -> Iterator[Fact]:
    kind, best = nlri.type, route.best
    if kind == UNICAST:
        yield Has.UNICAST
        if not best.attributes.route_import:
            yield PlainUnicast(nlri.rd, advertiser_in(best.attributes), route.vrfs)
    elif kind in ADVERTS and best.tunnel_type != TunnelType.NONE:
        yield Has.TUNNEL
    elif (kind in JOINS or kind == SOURCE_ACTIVE) and not best.fault:
        yield Has.SIGNALLING
    for peer_id in {
        one.peer_id for one in route.copies if one.attributes.reflected or one.attributes.external
    }:
        yield Relay(peer_id)
    if kind in (UNICAST, INTRA_AS_IPMSI, SPMSI):
        for copy in route.copies:
            if pe := nlri.originator or advertiser_in(copy.attributes):
                yield Heard(pe, way_of(network, copy))
