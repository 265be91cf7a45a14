"""Hands a capture's events to the writer in batches, on the capture's own clock."""

from collections.abc import Callable

from collector.captures.mrt_dumps import CaptureEvent, DumpBegan, DumpEnded
from collector.events import Event, Messages, Outdated
from collector.wire.messages import TYPE_AT
from collector.writer.writer import Writer
from schema.bgp.protocol import MessageType
from schema.store import queries

_BATCH = 4000  # events
_BATCH_BYTES = 2**20
_START_TIMERS = MessageType.NOTIFICATION, MessageType.ROUTE_REFRESH
_LATEST_TIME = 2**33  # a damaged timestamp must still be a date


class Feeder:
    """Gathers events into batches, and commits one when it is full or a timer falls due."""

    def __init__(self, writer: Writer, after_commit: Callable[[], None]) -> None:
        self._writer, self._after_commit = writer, after_commit
        self.first: float | None = None
        self.last: float | None = None
        self._batch: list[Event] = []
        self._began, self._size = 0.0, 0
        self._is_timing = False  # whether a timer may be running, so that the capture's clock matters
        self._before_dump: int | None = None  # the store's last sequence number then

    def take(self, event: CaptureEvent) -> None:
        time = min(max(event.time, 0.0), _LATEST_TIME)
        if isinstance(event, DumpBegan):
            self._advance(time)
            self._commit()
            with self._writer.claim.transaction() as connection:
                self._before_dump = queries.position(connection).seq
        elif not isinstance(event, DumpEnded):
            self._add(event if time == event.time else event._replace(time=time))
        elif self._before_dump is not None:
            self._commit()
            self._batch.append(Outdated(time, event.families, self._before_dump))
            self._commit()
            self._before_dump = None

    def finish(self, otherwise: float) -> None:
        """`otherwise` is the store's time, which stands if there was no event."""
        self._commit(otherwise if self.last is None else None, is_last=True)

    def _advance(self, time: float) -> None:
        overdue = self._is_timing and time - self._began >= 1
        if self._batch and (overdue or len(self._batch) >= _BATCH or self._size >= _BATCH_BYTES):
            self._commit()
            self._is_timing = self._writer.waiting
        self.first = time if self.first is None else min(self.first, time)
        self.last = max(self.last or 0.0, time)
        if overdue and self._is_timing:
            self._commit()  # what fell due before this event
        if not self._batch:
            self._began, self._size = self.last, 0

    def _add(self, event: Event) -> None:
        self._advance(event.time)
        self._batch.append(event)
        self._size += len(event.data) if isinstance(event, Messages) else 0
        self._is_timing |= not isinstance(event, Messages) or event.data[TYPE_AT] in _START_TIMERS

    def _commit(self, time: float | None = None, is_last: bool = False) -> None:
        now = time or self.last or 0.0
        while self._writer.write(self._batch, now, now, last=is_last).busy:
            self._batch = []
        self._batch = []
        self._after_commit()
