"""Watches the peers that have passed max_routes, for the moment when their refused routes would fit."""

import logging

from schema.logs import about_peer
from schema.records import Peer

log = logging.getLogger(__name__)

RETRY_SECONDS = 300.0  # a table that hovers at the limit is not fetched again and again


class Refusals:
    """Remembers since when each peer's routes have been refused, and under what limit."""

    def __init__(self) -> None:
        self._since: dict[int, tuple[int, float]] = {}  # by peer: the limit that it first met, and when

    def review(self, peers: list[Peer], limit: int, now: float) -> list[Peer]:
        """Logs each new refusal once. Returns the peers to ask for their tables again."""
        short = [peer for peer in peers if peer.up and peer.missing]
        for peer in short:
            if peer.id not in self._since:
                text = "peer %s has reached max_routes (%d); its further routes are refused and counted"
                log.error(text, peer.text, limit, extra=about_peer(peer.address, peer.named))
        self._since = {peer.id: self._since.get(peer.id, (limit, now)) for peer in short}
        return [peer for peer in short if self._is_due(peer, limit, now)]

    def _is_due(self, peer: Peer, limit: int, now: float) -> bool:
        old_limit, since = self._since[peer.id]
        return limit > old_limit or (now - since >= RETRY_SECONDS and peer.has_room(peer.missing, limit))
