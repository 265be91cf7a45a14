"""Places a time in the journal's sequence, though a collector's wall clock has been stepped back.

Entries keep the times that the clock showed, so after a step those no longer rise with the sequence. The
writer marks the step with an entry of its own, and the marks divide its entries into periods where they do.
A time belongs to the latest period in which the clock showed it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, case, func, select

from schema import clock
from schema.records import Kind
from schema.store import tables

_journal, _peers = tables.journal, tables.peers

# A mark is a repeat of no route, which history leaves out. Its peer is any of its collector's.
IS_MARK = (_journal.c.kind == Kind.REPEATED.value) & _journal.c.type.is_(None)


class ClockStep(NamedTuple):
    """A step of one collector's clock, as its mark records it."""

    seq: int
    before: float  # what the clock last showed
    after: float


class _Period(NamedTuple):
    """A collector's entries between two marks."""

    first_seq: int
    last_seq: int | None  # None while it lasts
    began: float
    ended: float


def mark(connection: Connection, peer_id: int, step: ClockStep) -> None:
    values = {"seq": step.seq, "peer_id": peer_id, "last_received": step.before, "time": step.after}
    connection.execute(_journal.insert().values(kind=Kind.REPEATED.value, initial=False, **values))


def read_steps(connection: Connection) -> dict[int, list[ClockStep]]:
    """By collector, oldest first."""
    query = select(_peers.c.collector_id, _journal.c.seq, _journal.c.last_received, _journal.c.time)
    query = query.where(IS_MARK, _peers.c.id == _journal.c.peer_id)
    steps: dict[int, list[ClockStep]] = {}
    for collector_id, *step in sorted(map(tuple, connection.execute(query))):
        steps.setdefault(collector_id, []).append(ClockStep(*step))
    return steps


@lru_cache(maxsize=2)
def _steps_during(connection: Connection, _transaction: object) -> dict[int, list[ClockStep]]:
    return read_steps(connection)


def _period_of(moment: float, steps: list[ClockStep]) -> _Period:
    """A time that the clock skipped belongs to the end of the latest period before it."""
    starts = [(0, -math.inf), *((step.seq, step.after) for step in steps)]
    ends = [*((step.seq, step.before) for step in steps), (None, clock.now())]
    periods = [
        _Period(first_seq, last_seq, began, ended)
        for (first_seq, began), (last_seq, ended) in zip(starts, ends, strict=True)
        if began <= moment
    ]
    return ([period for period in periods if moment <= period.ended] or periods)[-1]


def _periods_of(connection: Connection, moment: float) -> dict[int, _Period]:
    steps = _steps_during(connection, connection.get_transaction())
    return {collector_id: _period_of(moment, its_own) for collector_id, its_own in steps.items()}


def has_stepped(connection: Connection) -> bool:
    return bool(_steps_during(connection, connection.get_transaction()))


def is_after(connection: Connection, moment: float) -> ColumnElement[bool]:
    """Whether an entry came after that time. It uses no index; see `is_among_latest`."""
    is_dated_later = _journal.c.time + 0 > moment
    by_collector = []
    for collector_id, period in _periods_of(connection, moment).items():
        is_later = (_journal.c.seq + 0 > period.first_seq) & is_dated_later
        if period.last_seq is not None:
            is_later |= _journal.c.seq + 0 >= period.last_seq
        its_peers = select(_peers.c.id).where(_peers.c.collector_id == collector_id)
        by_collector.append((_journal.c.peer_id.in_(its_peers), is_later))
    return case(*by_collector, else_=is_dated_later) if by_collector else is_dated_later


def is_among_latest(connection: Connection, moment: float) -> ColumnElement[bool]:
    """As `is_after`, with a first sequence number, so that the journal is not read back to its start.

    With `+ 0`, SQLite takes the index on time to find it.
    """
    other = _journal.alias()
    may_be_first = other.c.time > moment
    for period in _periods_of(connection, moment).values():
        if period.last_seq is not None:
            may_be_first |= other.c.seq == period.last_seq
    first = select(func.min(other.c.seq + 0)).where(may_be_first).scalar_subquery()
    return (_journal.c.seq >= first) & is_after(connection, moment)
