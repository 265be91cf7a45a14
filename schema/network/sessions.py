"""The peers that the routes came from, and which of a route's copies speaks for it."""

from schema.bgp.notation import address_order
from schema.bgp.protocol import NO_PATH_ID, Family
from schema.network.route import Copy
from schema.store.records import Collector, Peer


class Sessions:
    """The collectors and their peers, as the store last showed them."""

    def __init__(self) -> None:
        self.collectors: dict[int, Collector] = {}
        self.peers: dict[int, Peer] = {}
        self.families: frozenset[Family] = frozenset()  # negotiated with a peer, or sent by one
        self._order: dict[int, tuple[object, ...]] = {}  # sort keys: by address, then collector

    def is_stale(self, copy: Copy) -> bool:
        peer = self.peers.get(copy.peer_id)
        return peer is not None and copy.seq <= peer.stale_seq

    def rank(self, copy: Copy) -> tuple[object, ...]:
        """A valid copy beats a malformed one, then a current one a stale one, then the lowest peer wins.

        Among one reflector's paths it goes as the reflector would, as far as BGP shows.
        """
        first = bool(copy.fault), self.is_stale(copy), self._order.get(copy.peer_id, ())
        if copy.path_id == NO_PATH_ID:
            return first
        attributes = copy.attributes
        return *first, -(attributes.local_preference or 0), attributes.originator_id or b"", copy.path_id

    def set_peers(self, collectors: dict[int, Collector], peers: dict[int, Peer]) -> None:
        turned_stale = any(
            peer.id in self.peers and peer.stale_seq != self.peers[peer.id].stale_seq
            for peer in peers.values()
        )
        for peer in peers.values():
            if peer.id not in self.peers:
                self._order[peer.id] = address_order(peer.address), collectors[peer.collector_id].name
        self.collectors, self.peers = collectors, peers
        bits = [peer.families | peer.end_of_rib for peer in peers.values() if peer.up or peer.routes]
        self.families = frozenset(family for family in Family if any(b & family.bit for b in bits))
        if turned_stale:
            self._elect_again()

    def _elect_again(self) -> None:
        """Called when some copies have turned stale."""
