"""What happened, and when: the changes, and the malformed records."""

import heapq
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import islice
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

from agent.diagnosis.filter import Filter
from agent.diagnosis.view import peer_name
from agent.query.entries import ChangeAnswer, ChangeFormatter
from agent.query.paging import Page, Window, cursor
from agent.query.reading import Reading, require_known_vrf
from schema import clock
from schema.answers import Answer, Time, timestamp
from schema.bgp.protocol import Malformation
from schema.network.loading import history_shortfall
from schema.records import MALFORMED_KEPT, Change, Malformed
from schema.store import queries
from schema.store.database import StoreUnavailableError
from schema.times import time_text

T = TypeVar("T")

_FOLLOW_SECONDS = 0.25
_FOLLOWED_AT_ONCE = 1000
_EVERYTHING = 2**31 - 1
_HOUR = 3600
DROPPED = "Changes came faster than they were read, and history_rows may have dropped some."


class MalformedAnswer(Answer):
    """Something malformed that a peer sent. `data` is the part at fault and `message` the whole, in hex."""

    seq: int
    time: Time
    peer: str
    peer_name: str | None
    via: str | None
    to: str | None
    kind: str
    reason: str
    route: str | None
    data: str
    message: str


class Period(NamedTuple):
    """After one time, and up to another. Either end may be open."""

    since: float | None = None
    until: float | None = None


def _entries(
    reading: Reading, wanted: Filter, period: Period, seqs: range | None = None
) -> Generator[ChangeAnswer]:
    """Newest first, or in the order of `seqs`."""
    connection, newest_first = reading.connection, seqs is None or seqs.step < 0
    formatter = ChangeFormatter(reading, reading.whole_network(), wanted)
    records = []
    if formatter.tells_of_sessions:
        after = seqs.start - 1 if seqs is not None and not newest_first else 0
        records = _between(queries.malformed(connection, _EVERYTHING, after), *period)
        records = [one for one in records if seqs is None or one.seq in seqs][:: -1 if newest_first else 1]
    with closing(queries.history(connection, *period, formatter.part(), sessions=True, seqs=seqs)) as changes:
        merged: Iterable[Change | Malformed] = heapq.merge(
            changes, records, key=attrgetter("seq"), reverse=newest_first
        )
        yield from formatter.tell(reading.in_time(merged))


def _take(entries: Generator[ChangeAnswer], most: int) -> list[ChangeAnswer]:
    with closing(entries):
        return list(islice(entries, most))


class NewChanges(NamedTuple):
    """The changes that one who follows history has yet to see."""

    entries: list[ChangeAnswer]  # oldest first
    seq: int  # where to go on from
    is_all: bool
    has_gap: bool  # whether history has lost some that should have come before them


def read_new_changes(reading: Reading, wanted: Filter, seq: int, since: float | None = None) -> NewChanges:
    """The next changes after the one numbered `seq`."""
    position = queries.position(reading.connection)
    if position.seq <= seq:  # it is less if a backup has been restored
        return NewChanges([], position.seq, True, position.seq < seq)
    entries = _take(
        _entries(reading, wanted, Period(since), range(seq + 1, position.seq + 1)), _FOLLOWED_AT_ONCE
    )
    is_all = len(entries) < _FOLLOWED_AT_ONCE
    has_gap = bool(position.history_from) and position.horizon > seq
    has_gap = has_gap and (queries.first_change_seq(reading.connection) or position.seq + 1) > seq + 1
    return NewChanges(entries, position.seq if is_all else entries[-1].seq, is_all, has_gap)


def follow_history(
    reading: Reading, wanted: Filter, seq: int, note: Callable[[str], None]
) -> Iterator[ChangeAnswer]:
    """It outlasts a store that is away, and goes on from where it was."""
    away = False
    while True:
        entries: list[ChangeAnswer] = []
        is_all = True
        try:
            with Reading(reading.settings, reading.database) as now:
                entries, seq, is_all, has_gap = read_new_changes(now, wanted, seq)
        except StoreUnavailableError as error:
            if not away:
                note(f"{error}; waiting for it")
            away = True
        else:
            if away:
                note("The store is back.")
            if has_gap:
                note(DROPPED)
            away = False
        yield from entries
        time.sleep(_FOLLOW_SECONDS if is_all else 0)


def _between(records: list[Malformed], since: float | None, until: float | None) -> list[Malformed]:
    return [r for r in records if (since is None or r.time > since) and (until is None or r.time <= until)]


def _most(limit: int | None, since: float | None) -> int:
    return (100 if limit is None and since is None else limit) or _EVERYTHING


class History(NamedTuple, Generic[T]):
    """The latest changes, or the latest malformed records."""

    entries: list[T]  # oldest first
    shortfall: str | None  # says so if what is kept reaches back less far than was asked
    seq: int = 0  # where to follow on from


def read_history(
    reading: Reading, wanted: Filter, period: Period, limit: int | None, before: int | None = None
) -> History[ChangeAnswer]:
    """The latest changes; or the latest `before` the one with that number."""
    connection, most = reading.connection, _most(limit, period.since)
    seqs = None if before is None else range(before - 1, 0, -1)
    entries = _take(_entries(reading, wanted, period, seqs), most)
    if not entries:
        require_known_vrf(reading, wanted.vrf)
    shortfall = history_shortfall(connection, period.since) if len(entries) < most else None
    return History(entries[::-1], shortfall, queries.position(connection).seq)


def history_start(reading: Reading, wanted: Filter, period: Period, limit: int | None) -> int:
    """The number after which `read_history` would begin."""
    require_known_vrf(reading, wanted.vrf)
    most = _most(limit, period.since)
    if most == _EVERYTHING:
        return 0
    with closing(_entries(reading, wanted, period)) as entries:
        return next((entry.seq - 1 for entry in islice(entries, most - 1, most)), 0)


def history_page(
    reading: Reading, wanted: Filter, period: Period, limit: int | None, window: Window
) -> Page[ChangeAnswer]:
    """The pages together are what `read_history` would have given when the first was read."""
    after, last = window.key(int, int) or (
        history_start(reading, wanted, period, limit),
        queries.position(reading.connection).seq,
    )
    entries = _take(_entries(reading, wanted, period, range(after + 1, last + 1)), window.size + 1)
    has_more = len(entries) > window.size
    return Page(entries[: window.size], cursor([entries[-2].seq, last]) if has_more else None)


def changes_by_hour(reading: Reading, hours: int) -> list[tuple[float, int]]:
    """Each hour's start, and its changes but for first tables. A capture's last hour is its own."""
    now = clock.now() - (reading.health.age if reading.is_imported else 0)
    since = (now // _HOUR + 1 - hours) * _HOUR
    if not reading.scope.is_confined:
        counts = queries.changes_by_span(reading.connection, since, _HOUR, hours)
    else:
        formatter, counts = ChangeFormatter(reading, reading.whole_network(), Filter()), [0] * hours
        with closing(
            queries.history(reading.connection, since, now, formatter.part(), initial=False)
        ) as changes:
            for change in reading.in_time(changes):
                counts[math.ceil((change.time - since) / _HOUR) - 1] += any(formatter.tell([change]))
    return [(since + hour * _HOUR, count) for hour, count in enumerate(counts)]


def read_malformed(
    reading: Reading, wanted: Filter, since: float | None, limit: int | None
) -> History[MalformedAnswer]:
    """A message may hold any customer's routes, so a confined user gets none."""
    if reading.scope.is_confined:
        return History([], None)
    peers, identities = reading.sessions.peers, reading.sessions.identities
    records, shortfall = _between(queries.malformed(reading.connection, _EVERYTHING), since, None), None
    if since is not None and len(records) >= MALFORMED_KEPT:
        shortfall = (
            f"Only the latest {MALFORMED_KEPT:,} records are kept, from {time_text(records[0].time)} on."
        )
    found = [
        MalformedAnswer(
            seq=record.seq,
            time=timestamp(record.time),
            peer=peers[record.peer_id].address,
            peer_name=peer_name(identities, peers[record.peer_id]),
            via=peers[record.peer_id].via,
            to=reading.sessions.toward(peers[record.peer_id]),
            kind=Malformation(record.fault).text,
            reason=record.reason,
            route=record.route,
            data=record.data.hex(),
            message=record.message.hex(),
        )
        for record in records
        if wanted.accepts_peer(peers[record.peer_id])
    ]
    return History(found[-_most(limit, since) :], shortfall)
