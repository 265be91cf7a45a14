"""The peers that the routes came from, and which of a route's copies speaks for it."""

from collections import Counter

from schema.bgp.notation import address_order
from schema.bgp.protocol import NO_PATH_ID, Family
from schema.records import Collector, Peer, Router, SessionRows
from schema.rib.route import Copy


class Sessions:
    """The collectors, their peers and their BMP routers, as the store last showed them."""

    def __init__(self, rows: SessionRows | None = None) -> None:
        self.collectors: dict[int, Collector] = {}
        self.peers: dict[int, Peer] = {}
        self.routers: dict[int, Router] = {}
        self.families: frozenset[Family] = frozenset()  # negotiated with a peer, or sent by one
        self.has_stale_routes = False
        self.monitored: dict[bytes, set[bytes]] = {}  # a BMP peer's address and router ID, by each
        self._order: dict[int, tuple[bool, object, object]] = {}  # each peer's part of `rank`
        self._router_ids: dict[int, bytes] = {}  # of the monitored peers
        self._twins: dict[int, str] = {}
        self._announced: dict[tuple[int, str | None], int] = {}
        self._routers_by_address: dict[tuple[int, str | None], Router] = {}
        if rows:
            self.update(rows)

    def is_stale(self, copy: Copy) -> bool:
        peer = self.peers.get(copy.peer_id)
        return peer is not None and copy.seq <= peer.stale_seq

    def router_of(self, peer: Peer) -> Router | None:
        return self._routers_by_address.get((peer.collector_id, peer.via))

    def announced_via(self, peer: Peer) -> int:
        """The families in which this peer's BMP router has shown a route of any peer."""
        return self._announced.get((peer.collector_id, peer.via), 0)

    def toward(self, peer: Peer) -> str | None:
        """The other end of its session, if a capture or a BMP router has more than one with its address."""
        return self._twins.get(peer.id)

    def rank(self, copy: Copy) -> tuple[object, ...]:
        """A valid copy beats a malformed one, a current one a stale one, and one by BGP one by BMP.

        Then the lowest reflector wins; and among its paths, the one that it would choose, as far as we see.
        """
        is_monitored, reflector, address = self._order.get(copy.peer_id, (False, (), ()))
        first = bool(copy.fault), self.is_stale(copy), is_monitored, reflector
        if copy.path_id == NO_PATH_ID and not is_monitored:
            return first
        attributes = copy.attributes
        router_id = attributes.originator_id or self._router_ids.get(copy.peer_id, b"")
        return *first, -(attributes.local_preference or 0), router_id, address, copy.path_id

    def update(self, rows: SessionRows) -> bool:
        """Returns whether some copies have changed their rank."""
        collectors, peers, routers = rows
        router_ids = {peer.id: peer.known_as[-1] for peer in peers.values() if peer.via}
        is_reordered = any(
            peer.stale_seq != self.peers[peer.id].stale_seq
            or router_ids.get(peer.id) != self._router_ids.get(peer.id)
            for peer in peers.values()
            if peer.id in self.peers
        )
        for peer in peers.values():
            if peer.id not in self.peers:
                reflector = address_order(peer.via or peer.address), collectors[peer.collector_id].name
                self._order[peer.id] = bool(peer.via), (*reflector, peer.twin), address_order(peer.address)
        self.collectors, self.peers, self.routers, self._router_ids = collectors, peers, routers, router_ids
        self._routers_by_address = {(one.collector_id, one.address): one for one in routers.values()}
        self._twins, self._announced = _twins(peers), _announced(peers)
        bits = [peer.shown for peer in peers.values() if peer.up or peer.routes]
        self.families = frozenset(family for family in Family if any(b & family.bit for b in bits))
        self.has_stale_routes = any(peer.stale_seq > peer.swept_seq for peer in peers.values())
        if (monitored := _monitored(peers)) != self.monitored:  # else the same object is cheap to compare
            self.monitored = monitored
        return is_reordered


def _monitored(peers: dict[int, Peer]) -> dict[bytes, set[bytes]]:
    """BMP shows routes before a reflector adds ORIGINATOR_ID, but gives each peer's router ID."""
    found: dict[bytes, set[bytes]] = {}
    for names in (peer.known_as for peer in peers.values() if peer.via and not peer.twin):  # not link-local
        if all(map(any, names)):  # a router's own routes are from 0.0.0.0
            for one in names:
                found.setdefault(one, set()).update(names)
    return found


def _announced(peers: dict[int, Peer]) -> dict[tuple[int, str | None], int]:
    found: dict[tuple[int, str | None], int] = {}
    for peer in peers.values():
        router = peer.collector_id, peer.via
        found[router] = found.get(router, 0) | peer.pre_policy | peer.post_policy
    return found


def _twins(peers: dict[int, Peer]) -> dict[int, str]:
    at_address = Counter((peer.collector_id, peer.address, peer.via) for peer in peers.values())
    twins = [
        one
        for one in peers.values()
        if at_address[one.collector_id, one.address, one.via] > 1 or (one.twin and not one.via)
    ]
    seen, found = Counter[tuple[str, str | None, str]](), {}
    for peer in sorted(twins, key=lambda peer: peer.id if peer.via else peer.twin):
        other_end = peer.local_address or peer.local_id or "an unknown address"
        seen[peer.address, peer.via, other_end] += 1
        count = seen[peer.address, peer.via, other_end]
        found[peer.id] = other_end if count == 1 else f"{other_end} #{count}"
    return found
