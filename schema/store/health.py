"""Whether the collectors are keeping the store current, by their heartbeats and their writers' statuses."""

from collections.abc import Callable, Iterable
from shlex import quote
from typing import NamedTuple

from schema.records import Collector
from schema.store.writer_status import WriterState, WriterStatus, WriterStatuses, name_key
from schema.times import span_text

HEARTBEAT_SECONDS = 2.0
SILENT_SECONDS = 10.0
SLOW = "the store is slow"


class Health(NamedTuple):
    """How current the store is, over all its collectors."""

    state: WriterState
    age: float  # seconds since the store was last known to be current
    queue_bytes: int
    reason: str = ""

    @property
    def fresh(self) -> bool:
        return self.state in (WriterState.OK, WriterState.IMPORTED)


def is_recent(age: float) -> bool:
    """A time far in the future is not: a clock has been stepped back, or two hosts' clocks disagree."""
    return abs(age) < SILENT_SECONDS


def assess(
    collectors: Iterable[Collector], writer_statuses: WriterStatuses, age_of: Callable[[float], float]
) -> Health:
    """The health of the merged view, which is current for as long as one collector is.

    `age_of` is negative for a time in the future.
    """
    everyone = list(collectors)
    live = [collector for collector in everyone if not collector.imported]
    ages = [age_of(collector.heartbeat) for collector in live or everyone] or [age_of(0.0)]
    age = max(min((one for one in ages if one > -SILENT_SECONDS), default=0.0), 0.0)
    if everyone and not live:
        return Health(WriterState.IMPORTED, age, 0)
    each = [
        _of_one(one, writer_statuses.get(name_key(one.name), writer_statuses.get(None)), age_of)
        for one in live
    ]
    if current := [health for health in each if health.state == WriterState.OK]:
        return Health(WriterState.OK, age, sum(health.queue_bytes for health in current))
    return min(each, default=_stopped(age))._replace(age=age)


def _stopped(age: float) -> Health:
    return Health(WriterState.STOPPED, age, 0, "no collector is writing to the store")


def _of_one(collector: Collector, status: WriterStatus | None, age_of: Callable[[float], float]) -> Health:
    age = age_of(collector.heartbeat)
    if status and is_recent(age_of(status.time)):
        if status.state in (WriterState.STALLED, WriterState.DROPPING):
            return Health(status.state, age, status.queue_bytes, status.reason)
        if status.state == WriterState.OK and age >= SILENT_SECONDS:
            return Health(WriterState.STALLED, age, status.queue_bytes, SLOW)
    if not collector.running or age >= SILENT_SECONDS:
        return _stopped(age)
    if not is_recent(age):
        reason = (
            f"the last commit is dated {span_text(-age)} ahead of this host's clock, so its age is unknown"
        )
        return Health(WriterState.CLOCK_SKEW, age, 0, reason)
    return Health(WriterState.OK, age, status.queue_bytes if status else collector.queue_bytes)


def stopped_advice(collector: Collector) -> str:
    name = collector.name
    return f"{name} is not running; start it, or if it is retired, run `mvpn-collector forget {quote(name)}`"


def silent_advice(collector: Collector, now: float) -> str:
    """For a collector that never wrote that it had stopped, and whose heartbeat is old."""
    return (
        f"{collector.name} has not written for {span_text(now - collector.heartbeat)}, so this is old news. "
        "It may have been killed, or be frozen: look at its process and its log, and restart it"
    )
