"""Facts about BGP sessions. A row holds one peer's id for each collector that has that peer."""

from collections.abc import Callable
from typing import Any

from agent.smi import syntax
from agent.smi.declare import Fact
from agent.tables.row import Row
from schema.records import Peer


def peers_in(row: Row) -> list[Peer]:
    """Those that are up come first. A notification's row holds the peer itself, as it was then."""
    held = [m if isinstance(m, Peer) else row.views.network.peers[m] for m in row.members]
    return sorted(held, key=lambda peer: (not peer.up, peer.collector_id))


def of_peer(kind: syntax.Syntax, meaning: str, read: Callable[[Peer], Any]) -> Fact:
    return Fact(kind, meaning, lambda row: read(peers_in(row)[0]))


def peer_counter(name: str, meaning: str) -> Fact:
    return Fact(syntax.COUNTER32, meaning, lambda row: sum(getattr(peer, name) for peer in peers_in(row)))


def _time_in_state(row: Row) -> int:
    peer = peers_in(row)[0]
    return int(row.views.clock.age(peer.changed_at)) if peer.transitions else 0


TIME_IN_STATE = Fact(syntax.GAUGE32, "Seconds since the session came up or went down.", _time_in_state)
TRANSITIONS = peer_counter("transitions", "Times that the session has come up.")
UPDATES = peer_counter("updates", "UPDATE messages received.")
