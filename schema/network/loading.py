"""Gets a `Network` from the store, as it is or as it was."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from sqlalchemy import Connection

from schema.bgp.protocol import INTRA_AS_IPMSI
from schema.errors import OperatorError
from schema.memory import made_to_last
from schema.network.network import Network
from schema.records import ENDED_UNSEEN, PARTIAL_TABLE, Change, Kind, Peer, SessionRows, StoredRoute
from schema.rib.memory import MemoryRib
from schema.rib.sessions import Sessions
from schema.settings.model import Settings
from schema.store import queries
from schema.store.fetcher import recall_upstream_pes
from schema.store.queries import MULTICAST, RouteSelection
from schema.store.rib import StoreRib
from schema.store.unicast import MvpnScope
from schema.times import time_text


def load_network(connection: Connection, settings: Settings, at: float | None = None) -> Network:
    """All of it, in one go."""
    rib = MemoryRib(settings, Sessions(sessions_at(connection, at)))
    scope = fill(connection, settings, rib, at)
    if at is not None:
        for change in queries.history(connection, since=at):
            if change.route and (not scope or scope.wants(change.route)):
                rib.merger.undo(change)
        recall_upstream_pes(connection, rib, list(rib.sites))
    return Network(settings, rib)


def open_network(connection: Connection, settings: Settings, at: float | None = None) -> Network:
    """For a narrow question. A store that no writer has upgraded yet has no indexes, so it is read whole."""
    if not queries.is_indexed(connection):
        return load_network(connection, settings, at)
    return Network(settings, StoreRib(connection, settings, Sessions(sessions_at(connection, at)), at))


def without_routes(connection: Connection, settings: Settings) -> Network:
    """Only its sessions, and the operator's names."""
    return Network(settings, MemoryRib(settings, Sessions(queries.sessions(connection))))


def fill(
    connection: Connection, settings: Settings, rib: MemoryRib, since: float | None = None
) -> MvpnScope | None:
    """Put the store's routes in an empty RIB. Returns what limits its unicast routes, if anything does."""
    scope, put = None, rib.merger.put
    parts: list[Iterable[list[StoredRoute]]] = [queries.routes(connection)]
    if settings.unicast_routes == "mvpn":
        scope = MvpnScope(rib.lookups.vrf_map)
        scope.learn(connection, None, since)
        parts = [scope.wanted(connection), queries.routes(connection, RouteSelection(MULTICAST))]
    with made_to_last():  # routes form no cycles, and scanning them again and again would double the time
        for rows in (rows for part in parts for rows in part):
            for row in rows:
                put(row)
    for change in queries.endings(connection, RouteSelection([INTRA_AS_IPMSI])):
        rib.merger.remember(change)  # a join toward that PE may yet come
    recall_upstream_pes(connection, rib, list(rib.sites))
    return scope


@contextmanager
def stepped_back(connection: Connection, network: Network, time: float) -> Iterator[Network | None]:
    """For a while, the network with its routes as they were at `time`; or None if nothing has changed."""
    if not queries.has_changed(connection, time):
        yield None
        return
    with network.rib.as_it_was(time, queries.history(connection, since=time)) as rib:
        yield network if rib is network.rib else Network(network.settings, rib)


def sessions_at(connection: Connection, time: float | None) -> SessionRows:
    rows = queries.sessions(connection)
    if time is None:
        return rows
    peers = {peer.id: replace(peer) for peer in rows.peers.values()}
    trusted = {(one.collector_id, one.address) for one in rows.routers.values() if one.pre_policy_changes}
    for peer in peers.values():
        peer.post_policy_ahead &= (peer.collector_id, peer.via) not in trusted
        if peer.loaded_at and peer.loaded_at > time:
            peer.loaded_at = None
    unseen = set()  # the peers whose session the collector may have stopped hearing by then
    for change in queries.turning_points(connection, time):
        _undo_session(peers[change.peer_id], change)
        if ENDED_UNSEEN in (change.detail or ""):
            unseen.add(change.peer_id)
        else:
            unseen.discard(change.peer_id)
    for peer_id in unseen:
        peers[peer_id].up = False
    return SessionRows(rows.collectors, peers, {})  # history has the routers' peers alone


def _undo_session(peer: Peer, change: Change) -> None:
    if change.kind == Kind.UP:
        peer.up, peer.transitions = False, peer.transitions - 1
    elif change.kind == Kind.DOWN:
        peer.up, peer.loaded_at, peer.stale_seq, peer.missing, peer.removed = True, change.time, 0, 0, False
        peer.restarting = False
        peer.forget_partial_table()
        for column, words in PARTIAL_TABLE.items():
            setattr(peer, column, words in (change.detail or ""))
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
