"""What happened, and when: the changes, and the malformed records."""

import heapq
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import NamedTuple

from agent.diagnosis.answers.entries import Teller
from agent.diagnosis.answers.reading import Reading, require_known_vrf
from agent.diagnosis.filter import Filter
from agent.diagnosis.view import peer_name
from schema.bgp.describe import Json
from schema.bgp.protocol import Fault
from schema.network.loading import history_shortfall
from schema.store import queries
from schema.store.database import StoreUnavailableError
from schema.store.records import MALFORMED_KEPT, Change, Malformed
from schema.times import optional_time, time_text

_FOLLOW_SECONDS = 0.25
_EVERYTHING = 2**31 - 1


def _merged(*streams: Iterable[Change | Malformed], newest_first: bool) -> Iterable[Change | Malformed]:
    return heapq.merge(*streams, key=lambda one: one.seq, reverse=newest_first)


def follow_history(reading: Reading, wanted: Filter, seq: int, note: Callable[[str], None]) -> Iterator[Json]:
    """It outlasts a store that is away, and goes on from where it was."""
    database, settings = reading.database, reading.settings
    away, history_from = False, None
    while True:
        entries: list[Json] = []
        try:
            with database.snapshot() as connection:
                position = queries.position(connection)
                if position.seq > seq:
                    changes = queries.changes_after(connection, seq, _EVERYTHING)
                    records = queries.malformed(connection, _EVERYTHING, after=seq)
                    happenings = _merged(changes, records, newest_first=False)
                    network = Reading(settings, database, connection).network()
                    entries = list(Teller(connection, network, wanted).tell(happenings))
        except StoreUnavailableError as error:
            if not away:
                note(f"{error}; waiting for it")
            away = True
        else:
            if away:
                note("The store is back.")
            if position.horizon > seq and history_from not in (None, position.history_from):
                note("Changes came faster than they were read, and history_rows may have dropped some.")
            away, seq, history_from = False, position.seq, position.history_from
        yield from entries
        time.sleep(_FOLLOW_SECONDS)


def _between(records: list[Malformed], since: float | None, until: float | None) -> list[Malformed]:
    return [r for r in records if (since is None or r.time > since) and (until is None or r.time <= until)]


def _most(limit: int | None, since: float | None) -> int:
    return (100 if limit is None and since is None else limit) or _EVERYTHING


class History(NamedTuple):
    entries: list[Json]  # oldest first
    shortfall: str | None  # says so if what is kept reaches back less far than was asked
    seq: int = 0  # where to follow on from


def read_history(
    reading: Reading, wanted: Filter, since: float | None, until: float | None, limit: int | None
) -> History:
    connection, most = reading.connection, _most(limit, since)
    records = (
        []
        if wanted.about_routes
        else _between(queries.malformed(connection, _EVERYTHING), since, until)[::-1]
    )
    teller = Teller(connection, reading.network(), wanted)
    with closing(queries.history(connection, since, until, teller.part(), sessions=True)) as changes:
        newest_first = _merged(changes, records, newest_first=True)
        entries = list(islice(teller.tell(newest_first), most))
    if not entries:
        require_known_vrf(reading, wanted.vrf)
    shortfall = history_shortfall(connection, since) if len(entries) < most else None
    return History(entries[::-1], shortfall, queries.position(connection).seq)


def read_malformed(reading: Reading, wanted: Filter, since: float | None, limit: int | None) -> History:
    peers, identities = reading.sessions.peers, reading.sessions.identities
    records, shortfall = _between(queries.malformed(reading.connection, _EVERYTHING), since, None), None
    if since is not None and len(records) >= MALFORMED_KEPT:
        shortfall = (
            f"Only the latest {MALFORMED_KEPT:,} records are kept, from {time_text(records[0].time)} on."
        )
    found: list[Json] = [
        {
            "time": optional_time(record.time),
            "peer": peers[record.peer_id].address,
            "peer_name": peer_name(identities, peers[record.peer_id]),
            "via": peers[record.peer_id].via,
            "to": reading.sessions.toward(peers[record.peer_id]),
            "kind": Fault(record.fault).text,
            "reason": record.reason,
            "route": record.route,
            "data": record.data.hex(),
            "message": record.message.hex(),
        }
        for record in records
        if wanted.accepts_peer(peers[record.peer_id])
    ]
    return History(found[-_most(limit, since) :], shortfall)
