"""Notices that the wall clock has been stepped since a collector's last commit, and records it."""

import logging
from functools import partial

from collector.writer.batch import Batch
from schema.records import Collector
from schema.store import clock_steps
from schema.store.health import SILENT_SECONDS
from schema.times import span_text

log = logging.getLogger(__name__)

_SMALLEST_STEP_SECONDS = 1.0


def note_clock_step(batch: Batch, me: Collector, time: float) -> None:
    """Call it after the batch's events, while `me` still has its old heartbeat."""
    if me.heartbeat - time >= _SMALLEST_STEP_SECONDS:
        _mark(batch, me, time)
        _bring_to_the_present(batch, me, time)
        span = span_text(me.heartbeat - time)
        batch.after_commit.append(partial(log.warning, "the clock has been stepped back by %s", span))
    elif time - me.heartbeat >= SILENT_SECONDS:
        # A step back has been undone. The times that it skips must go on meaning when they were shown.
        steps = clock_steps.read_steps(batch.connection).get(me.id, [])
        if any(me.heartbeat < step.before <= time for step in steps):
            _mark(batch, me, time)


def _mark(batch: Batch, me: Collector, time: float) -> None:
    if peers := batch.peers_of(me):  # with none, it has no history
        step = clock_steps.ClockStep(batch.rib.next_seq(), me.heartbeat, time)
        batch.rib.flush()  # it copies routes from the journal, and must not find the mark there
        clock_steps.mark(batch.connection, peers[0].id, step)


def _bring_to_the_present(batch: Batch, me: Collector, time: float) -> None:
    """A session that changed in the future would not settle until then."""
    for peer in batch.peers_of(me):
        peer.changed_at = min(peer.changed_at, time)
        if peer.loaded_at is not None:
            peer.loaded_at = min(peer.loaded_at, time)
    for router in batch.routers.values():
        if router.collector_id == me.id:
            router.changed_at = min(router.changed_at, time)
