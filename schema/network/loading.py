"""Builds a `Network` from the store in one go, for a command that looks once."""

import gc
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

from sqlalchemy import Connection

from schema.errors import OperatorError
from schema.network.network import Network
from schema.settings.model import Settings
from schema.store import queries
from schema.store.records import ENDED_UNSEEN, Change, Kind, Peer, SessionRows
from schema.times import time_text


def load_network(
    connection: Connection, settings: Settings, vrf: str | None = None, network: Network | None = None
) -> Network:
    """With `vrf`, only the routes that could be in it are read, so the other VRFs are incomplete."""
    network = network or Network(settings)
    network.set_sessions(queries.sessions(connection))
    targets: Collection[str] | None = (network.vrf_map.targets(vrf) or None) if vrf else None
    gc.disable()  # routes form no cycles, and scanning them again and again would double the time
    try:
        for rows in queries.routes(connection, targets):
            for row in rows:
                network.put(row)
    finally:
        gc.freeze()
        gc.enable()
    return network


@contextmanager
def stepped_back(connection: Connection, network: Network, time: float) -> Iterator[bool]:
    """A whole network's routes as they were at `time`, for a while. Gives whether that differs."""
    changes = list(queries.history(connection, since=time))
    for change in changes:
        network.undo(change)
    yield bool(changes)
    for change in reversed(changes):
        network.apply(change)


def rewind(connection: Connection, network: Network, time: float) -> None:
    """Take a whole network back to how it was at `time`, with its sessions."""
    peers = {peer.id: replace(peer) for peer in network.peers.values()}
    for peer in peers.values():
        if peer.loaded_at and peer.loaded_at > time:
            peer.loaded_at = None
    unseen = set()  # the peers whose session the collector may have stopped hearing by then
    for change in queries.history(connection, since=time):
        network.undo(change)
        _undo_session(peers[change.peer_id], change)
        if (change.detail or "").endswith(ENDED_UNSEEN):
            unseen.add(change.peer_id)
        else:
            unseen.discard(change.peer_id)
    for peer_id in unseen:
        peers[peer_id].up = False
    network.set_sessions(SessionRows(network.collectors, peers, {}))  # history has the routers' peers alone


def _undo_session(peer: Peer, change: Change) -> None:
    if change.kind == Kind.UP:
        peer.up, peer.transitions = False, peer.transitions - 1
    elif change.kind == Kind.DOWN:
        peer.up, peer.loaded_at, peer.stale_seq, peer.missing, peer.removed = True, change.time, 0, 0, False
    elif change.initial:
        peer.loaded_at = None


def _cut_short(oldest: float) -> str:
    return f"history reaches back only to {time_text(oldest)}; history_days and history_rows set how far"


def require_history(connection: Connection, time: float) -> None:
    oldest = queries.position(connection).history_from
    if time < oldest:
        raise OperatorError(_cut_short(oldest))


def history_shortfall(connection: Connection, since: float | None) -> str | None:
    """Says so if history does not reach back to `since`; with None, to the store's beginning."""
    if oldest := queries.position(connection).history_from:
        return f"The {_cut_short(oldest)}." if since is None or since < oldest else None
    began = queries.first_change_at(connection)
    if since is not None and began is not None and since < began:
        return f"The history reaches back only to {time_text(began)}, when the store began."
    return None
