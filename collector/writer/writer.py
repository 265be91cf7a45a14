"""The writer as its sources see it: hand it events, and it commits them or raises with nothing changed."""

import logging
import uuid
from collections.abc import Sequence
from typing import NamedTuple

from collector.events import Event
from collector.writer.batch import Batch
from collector.writer.claim import Claim
from collector.writer.clock import note_clock_step
from collector.writer.refusals import Refusals
from collector.writer.retention import Retention
from collector.writer.timers import Timers
from schema.errors import OperatorError
from schema.memory import without_gc
from schema.records import Collector, Peer
from schema.settings.model import Settings

log = logging.getLogger(__name__)

IMPORT_NAME = "import"
_EVICTED = "another collector took this one for dead"
_COMMITS_LOST = "the store has lost its latest commits, as after a failover or a restore"


class WriteOutcome(NamedTuple):
    """What the writer's caller must do after a commit."""

    busy: bool  # timers have more work due, so call again at once
    out_of_step: str | None  # why the store no longer holds what it was given, so that all must be sent again
    to_fetch: list[Peer]  # those whose refused routes now have room


class _Commit(NamedTuple):
    """A transaction that landed."""

    token: str
    seq: int


class Writer:
    """One collector's hold on a store. Each `write` is one transaction, and keeps no routes."""

    def __init__(self, settings: Settings, imported: bool = False) -> None:
        self.settings = settings
        self._imported = imported
        self._name = IMPORT_NAME if imported else settings.name
        self.claim = Claim(settings.database, self._name, displaces=not imported)
        self._timers = Timers()
        self._retention = Retention()
        self._token = uuid.uuid4().hex
        self._last_commit: _Commit | None = None
        self._out_of_step: str | None = None  # kept until a commit is known to have landed
        self._refusals = Refusals()

    @property
    def waiting(self) -> bool:
        """Whether a timer is running, so that `write` should be called even without events."""
        return self._timers.running

    def write(
        self, events: Sequence[Event], now: float, time: float, queue_bytes: int = 0, last: bool = False
    ) -> WriteOutcome:
        """Commit the events and run the timers. `now` is a steady clock, and `time` the wall clock.

        After an OperatorError, call it again with the same events: they are applied exactly once,
        even if the failed commit did in fact land.
        """
        try:
            # A batch makes many objects and no cycles, and they all go with it.
            with without_gc(), self.claim.transaction() as connection:
                batch = Batch(connection, self.settings)
                me = self._me(batch)
                if self._last_commit and not me.running:
                    self._out_of_step = _EVICTED
                if me.batch != self._token:
                    self._compare_with_last_commit(batch, me)
                    batch.apply(me, events)
                if not self._imported:
                    note_clock_step(batch, me, time)
                busy = self._timers.run(batch, me, now, time)
                busy |= self._retention.run(batch, now, time)
                if last and self._imported:
                    for peer in batch.peers_of(me):
                        peer.loaded_at, peer.cut_short = peer.loaded_at or time, False
                me.running, me.heartbeat, me.queue_bytes, me.batch = not last, time, queue_bytes, self._token
                batch.save()
                self.claim.commit_notifier.before_commit(connection)
        except OperatorError:
            self._timers.forget_heartbeats()
            raise
        self.claim.commit_notifier.after_commit()
        holds_capture = any(one.imported for one in batch.collectors.values())
        if holds_capture and not self._last_commit and not self._imported:
            log.warning("the store holds an imported capture, whose routes will stay among the live ones")
        self._last_commit, self._token = _Commit(self._token, batch.rib.seq), uuid.uuid4().hex
        out_of_step, self._out_of_step = self._out_of_step, None
        for report in batch.after_commit:
            report()
        return WriteOutcome(
            busy, out_of_step, self._refusals.review(batch.peers_of(me), self.settings.max_routes, now)
        )

    def _compare_with_last_commit(self, batch: Batch, me: Collector) -> None:
        if self._last_commit is None or me.batch == self._last_commit.token:
            return
        self._out_of_step = _COMMITS_LOST
        # Readers have seen the lost sequence numbers, so they are not given out again.
        batch.rib.seq = max(batch.rib.seq, self._last_commit.seq)
        self._timers, self._retention = Timers(), Retention()

    def _me(self, batch: Batch) -> Collector:
        for collector in batch.collectors.values():
            # An SQLite store has one live collector, which stays the same one when its name changes.
            same = collector.name == self._name or self.claim.database.path is not None
            if same and collector.imported == self._imported:
                collector.name = self._name
                return collector
        me = Collector(max(batch.collectors, default=0) + 1, self._name, self._imported)
        batch.collectors[me.id] = me
        return me

    def close(self) -> None:
        self.claim.release()
