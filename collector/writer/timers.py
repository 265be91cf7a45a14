"""What the writer does because time has passed: stale routes, quiet sessions and silent collectors.

`now` is a clock that never steps: the monotonic one, or a capture's own.
"""

import logging
from functools import partial

from collector.writer.batch import Batch
from collector.writer.received import Superseded
from schema.bgp.protocol import Family
from schema.records import Collector, Peer
from schema.store.health import SILENT_SECONDS

log = logging.getLogger(__name__)

QUIET_SECONDS = 5.0  # a peer that sends no End-of-RIB has finished its table after this much silence
LONGEST_LOAD_SECONDS = 300.0  # or, if it is never silent, after this long
RESTART_SECONDS = 360.0  # how long a restarted router may wait for its own peers (RFC 4724 section 4.1)
TURN_SECONDS = 60.0  # IOS XR fetches its peers' tables for BMP one by one, and pauses for 30 s between them
_BURST = 100  # BMP messages in one batch, of any family or view, that look like part of a table


class Timers:
    """Ends loads and expires stale routes when they fall due.

    It remembers only when things began. What is due is worked out from the store, so a retry is safe.
    """

    def __init__(self) -> None:
        self._stale_since: dict[int, dict[int, float]] = {}  # by peer and stale sequence number
        self._loading: dict[int, tuple[float, float]] = {}  # by peer: when it began, and was last heard
        self._restarting: dict[tuple[int, int], float] = {}  # since when, by peer and its count of sessions
        self._superseded: dict[tuple[int, Family], tuple[Superseded, float]] = {}  # and since when
        self._refreshing: dict[tuple[int, Family], int] = {}  # the sequence number at which each began
        self._router_messages: dict[str, int] = {}
        self._heartbeats: dict[int, tuple[float, float]] = {}  # by collector: its last, and when we saw it

    @property
    def running(self) -> bool:
        is_replacing = any(old.is_certain for old, _ in self._superseded.values())
        return bool(self._loading) or is_replacing or any(self._stale_since.values())

    def forget_heartbeats(self) -> None:
        """While the database was away, no collector could write its heartbeat."""
        self._heartbeats.clear()

    def run(self, batch: Batch, me: Collector, now: float, time: float) -> bool:
        """Returns whether more is due at once."""
        self._watch_restarts(batch.peers_of(me), now)
        dumping = self._dumping(batch, me)
        awaited = _awaited(batch.peers_of(me))
        for peer in batch.peers_of(me):
            is_heard = peer.id in batch.received.heard_from or peer.via in dumping
            self._watch_load(peer, is_heard, peer.id in awaited, now, time)
        self._superseded |= {key: (old, now) for key, old in batch.received.superseded.items()}
        self._watch_refreshes(batch, now)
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
        return any(self._sweep(batch, peer, now, time) for peer in peers) or self._sweep_views(
            batch, now, time
        )

    def _watch_restarts(self, peers: list[Peer], now: float) -> None:
        sessions = {(peer.id, peer.transitions): peer for peer in peers if peer.restarting}
        self._restarting = {key: self._restarting.get(key, now) for key in sessions}
        for key, peer in sessions.items():
            peer.restarting = now - self._restarting[key] < RESTART_SECONDS

    def _dumping(self, batch: Batch, me: Collector) -> set[str | None]:
        """A BMP router sends its peers' tables in turn, so meanwhile one peer's silence means nothing."""
        before = self._router_messages
        self._router_messages = {
            r.address: r.messages for r in batch.routers.values() if r.collector_id == me.id
        }
        busy = {
            router
            for router, count in self._router_messages.items()
            if count - before.get(router, 0) >= _BURST
        }
        heard = (peer for peer in batch.peers_of(me) if peer.via and peer.id in batch.received.heard_from)
        return {*busy, *(peer.via for peer in heard if peer.loading or peer.id in self._loading)}

    def _watch_refreshes(self, batch: Batch, now: float) -> None:
        """What an enhanced refresh has not sent again goes at its end (RFC 7313 section 4)."""
        for peer_id, (family, is_end), seq in batch.received.refresh_markers:
            if not is_end:
                self._refreshing[peer_id, family] = seq
            elif (began := self._refreshing.pop((peer_id, family), None)) is not None:
                self._superseded[peer_id, family] = Superseded(began, is_certain=True), now

    def _sweep_views(self, batch: Batch, now: float, time: float) -> bool:
        """The routes that a peer's new table has not replaced go as stale ones do."""
        for (peer_id, family), ((seq, is_certain), since) in list(self._superseded.items()):
            peer = batch.peers.get(peer_id)
            is_late = is_certain and now - since >= batch.settings.stale_seconds
            if peer and not peer.end_of_rib & family.bit and (peer.loading or not is_late):
                continue
            if peer and batch.rib.expire(peer, family, seq, time):
                return True
            del self._superseded[peer_id, family]
        return False

    def _watch_load(self, peer: Peer, is_heard: bool, is_awaited: bool, now: float, time: float) -> None:
        if not peer.loading:
            self._loading.pop(peer.id, None)
            return
        began, heard = self._loading.get(peer.id, (now, now))
        heard = now if is_heard else heard
        began = heard if is_awaited or peer.restarting else began
        self._loading[peer.id] = began, heard
        if peer.restarting:
            return
        if (
            now - heard >= (TURN_SECONDS if is_awaited else QUIET_SECONDS)
            or now - began >= LONGEST_LOAD_SECONDS
        ):
            peer.loaded_at = time

    def _watch_collector(self, batch: Batch, other: Collector, now: float, time: float) -> None:
        heartbeat, seen = self._heartbeats.get(other.id, (None, now))
        if heartbeat != other.heartbeat:
            self._heartbeats[other.id] = other.heartbeat, now
        elif other.running and now - seen >= SILENT_SECONDS:
            other.running = False
            batch.after_commit.append(partial(log.warning, "collector %s has gone silent", other.name))
            batch.close_all(other, time, f"its collector, {other.name}, went silent")

    def _sweep(self, batch: Batch, peer: Peer, now: float, time: float) -> bool:
        """Remove one chunk of the peer's stale routes that are due. Returns whether there were any."""
        since = self._stale_since[peer.id]
        timed_out = max((s for s, at in since.items() if now - at >= batch.settings.stale_seconds), default=0)
        if peer.families and not peer.families & ~peer.end_of_rib:
            timed_out = peer.stale_seq
        for family in Family:
            due = peer.stale_seq if peer.end_of_rib & family.bit else timed_out
            if due > peer.swept_seq and batch.rib.expire(peer, family, due, time):
                return True
        peer.swept_seq = max(peer.swept_seq, timed_out)
        self._stale_since[peer.id] = {seq: at for seq, at in since.items() if seq > peer.swept_seq}
        return False


def _awaited(peers: list[Peer]) -> set[int]:
    """The monitored peers of which nothing has come, though their router marks where each table ends."""
    marked = {peer.via for peer in peers if peer.via and peer.end_of_rib}
    ourselves = {peer.local_id for peer in peers if not peer.via}
    return {p.id for p in peers if p.via in marked and not p.shown and p.router_id not in ourselves}
