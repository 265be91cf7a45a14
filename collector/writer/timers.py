"""What the writer does because time has passed: stale routes, quiet sessions and silent collectors.

`now` is a clock that never steps: the monotonic one, or a capture's own.
"""

import logging
from functools import partial

from sqlalchemy import select

from collector.writer.batch import Batch
from schema.bgp.protocol import Family
from schema.store import tables
from schema.store.health import SILENT_SECONDS
from schema.store.records import Collector, Kind, Peer

log = logging.getLogger(__name__)

QUIET_SECONDS = 5.0  # a peer that sends no End-of-RIB has finished its table after this much silence
LONGEST_LOAD_SECONDS = 300.0  # or, if it is never silent, after this long
SWEEP_CHUNK = 2000


class Timers:
    """Remembers only when things began. What is due is worked out from the store, so a retry is safe."""

    def __init__(self) -> None:
        self._stale_since: dict[int, dict[int, float]] = {}  # by peer and stale sequence number
        self._loading: dict[int, tuple[float, float]] = {}  # by peer: when it began, and was last heard
        self._heartbeats: dict[int, tuple[float, float]] = {}  # by collector: its last, and when we saw it

    @property
    def running(self) -> bool:
        return bool(self._loading) or any(self._stale_since.values())

    def forget_heartbeats(self) -> None:
        """While the database was away, nobody could beat."""
        self._heartbeats.clear()

    def run(self, batch: Batch, me: Collector, now: float, time: float) -> bool:
        """Returns whether more is due at once."""
        for peer in batch.peers_of(me):
            self._watch_load(batch, peer, now, time)
        wards = [me]
        for other in batch.collectors.values():
            if other is not me and not other.imported and not me.imported:
                self._watch_collector(batch, other, now, time)
                if not other.running:
                    wards.append(other)
        peers = [peer for ward in wards for peer in batch.peers_of(ward) if peer.swept_seq < peer.stale_seq]
        self._stale_since = {peer.id: self._stale_since.get(peer.id, {}) for peer in peers}
        for peer in peers:
            self._stale_since[peer.id].setdefault(peer.stale_seq, now)
        return any(self._sweep(batch, peer, now, time) for peer in peers)

    def _watch_load(self, batch: Batch, peer: Peer, now: float, time: float) -> None:
        if not peer.loading:
            self._loading.pop(peer.id, None)
            return
        began, heard = self._loading.get(peer.id, (now, now))
        heard = now if peer.id in batch.heard_from else heard
        self._loading[peer.id] = began, heard
        if now - heard >= QUIET_SECONDS or now - began >= LONGEST_LOAD_SECONDS:
            peer.loaded_at = time

    def _watch_collector(self, batch: Batch, other: Collector, now: float, time: float) -> None:
        heartbeat, seen = self._heartbeats.get(other.id, (None, now))
        if heartbeat != other.heartbeat:
            self._heartbeats[other.id] = other.heartbeat, now
        elif other.running and now - seen >= SILENT_SECONDS:
            other.running = False
            batch.after_commit.append(partial(log.warning, "collector %s has gone silent", other.name))
            for peer in batch.peers_of(other):
                batch.close(peer, time, f"its collector, {other.name}, went silent")

    def _sweep(self, batch: Batch, peer: Peer, now: float, time: float) -> bool:
        """Remove one chunk of the peer's stale routes that are due. Returns whether there were any."""
        since = self._stale_since[peer.id]
        timed_out = max((s for s, at in since.items() if now - at >= batch.settings.stale_seconds), default=0)
        if peer.families and not peer.families & ~peer.end_of_rib:
            timed_out = peer.stale_seq
        for family in Family:
            due = peer.stale_seq if peer.end_of_rib & family.bit else timed_out
            if due > peer.swept_seq and expire(batch, peer, family, due, time):
                return True
        peer.swept_seq = max(peer.swept_seq, timed_out)
        self._stale_since[peer.id] = {seq: at for seq, at in since.items() if seq > peer.swept_seq}
        return False


def expire(batch: Batch, peer: Peer, family: Family, up_to: int, time: float) -> bool:
    """Remove one chunk of the peer's routes up to a sequence number. Returns whether there were any."""
    routes = tables.routes
    rows = batch.connection.execute(
        select(routes.c.bucket, routes.c.nlri, routes.c.path_id)
        .where(routes.c.peer_id == peer.id, routes.c.family == family.value, routes.c.seq <= up_to)
        .order_by(routes.c.seq)
        .limit(SWEEP_CHUNK)
    ).all()
    if rows:
        batch.rib.fetch(row.bucket for row in rows)
        for bucket, raw, path_id in rows:
            batch.rib.withdraw(peer, family, raw, path_id, bucket, time, Kind.EXPIRED)
        batch.rib.flush()
    return bool(rows)
