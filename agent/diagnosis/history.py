"""What happened, and when: the changes, and the malformed records."""

import heapq
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from sqlalchemy import Connection

from agent.diagnosis.filter import Filter
from agent.diagnosis.reading import Reading
from schema.bgp.attributes import Attributes, parse_attributes
from schema.bgp.describe import Json, path_json
from schema.bgp.nlri import Nlri, parse_nlri
from schema.bgp.notation import plain_text
from schema.bgp.protocol import PLACED_BY_TARGET, Family, Fault
from schema.network.loading import history_shortfall
from schema.network.vrf_map import NOWHERE, VrfMap
from schema.settings.model import UNASSIGNED, Settings
from schema.store import queries
from schema.store.database import StoreUnavailableError
from schema.store.records import MALFORMED_KEPT, Change, Kind, Malformed
from schema.times import optional_time, time_text

_FOLLOW_SECONDS = 0.25
_EVERYTHING = 2**31 - 1
_EVENTS = {Kind.EXPIRED: "withdrawn", Kind.UP: "session-up", Kind.DOWN: "session-down"}


class _Teller:
    """Turns journal entries and malformed records into the objects that `history` prints."""

    def __init__(self, connection: Connection, settings: Settings, wanted: Filter) -> None:
        self._connection, self._wanted = connection, wanted
        self._vrf_map = VrfMap(settings.vrfs)
        self._peers = queries.peers(connection)

    @cached_property
    def _vrfs_by_rd(self) -> dict[bytes, set[str]]:
        """A join or a leaf is shown in each VRF that its RD has been in, as far back as history goes."""
        found: dict[bytes, set[str]] = {}
        for rd, targets in queries.advertised_targets(self._connection):
            found.setdefault(rd, set()).update(self._vrf_map.names(tuple(targets.split())))
        return found

    def _vrfs(self, nlri: Nlri, attributes: Attributes) -> tuple[str, ...]:
        if nlri.type in PLACED_BY_TARGET:
            return self._vrf_map.names(attributes.targets)
        return tuple(sorted(self._vrfs_by_rd.get(nlri.rd or b"", set()) - {UNASSIGNED})) or NOWHERE

    def _entry(self, source: Change | Malformed, event: str, detail: str | None) -> Json:
        peer = self._peers[source.peer_id].address
        when = {"seq": source.seq, "time": optional_time(source.time)}
        return {
            **when,
            "event": event,
            "peer": peer,
            "vrfs": [],
            "route": None,
            "previous": None,
            "detail": detail,
        }

    def tell(self, happenings: Iterable[Change | Malformed]) -> Iterator[Json]:
        wanted = self._wanted
        for one in happenings:
            if wanted.peer not in (None, self._peers[one.peer_id].address):
                continue
            if isinstance(one, Malformed):
                # A malformed tunnel is in the journal already, with its route.
                if one.fault > Fault.TUNNEL_ID and not wanted.about_routes:
                    yield self._entry(one, "malformed", one.reason)
            elif one.route is None:
                if not wanted.about_routes:
                    yield self._entry(one, _EVENTS[Kind(one.kind)], one.detail)
            elif one.kind != Kind.REPEATED:
                yield from self._route_change(one)

    def _route_change(self, change: Change) -> Iterator[Json]:
        row, kind = change.route, Kind(change.kind)
        assert row is not None
        nlri, attributes = parse_nlri(Family(row.family), row.nlri), parse_attributes(row.attributes)
        old = None if change.old_attributes is None else parse_attributes(change.old_attributes)
        vrfs = sorted({name for each in (attributes, old) if each for name in self._vrfs(nlri, each)})
        if not self._wanted.accepts(nlri, attributes, vrfs, [self._peers[row.peer_id].address]):
            return
        route = path_json(nlri, attributes, row.pmsi)
        previous = old and path_json(nlri, old, change.old_pmsi)
        event, detail = _EVENTS.get(kind, kind.text), None
        if kind == Kind.EXPIRED:
            detail = "it was stale, and was not sent again"
        elif row.fault and kind != Kind.WITHDRAWN:
            event, detail = "malformed", route["malformed"]
        elif previous:
            detail = _difference(previous, route)
        elif kind == Kind.ANNOUNCED and route["tunnel"]:
            detail = route["tunnel"]["text"]
        yield self._entry(change, event, detail) | {"vrfs": vrfs, "route": route, "previous": previous}


def _difference(before: Json, after: Json) -> str:
    def comparable(route: Json) -> Json:
        tunnel = route["tunnel"] or {}
        communities = [
            c for c in route["attributes"].get("extended_communities", ()) if not c.startswith("target:")
        ]
        ours: Json = {name: route[name] for name in ("next_hop", "route_targets")}
        ours |= {"tunnel": tunnel.get("text"), "leaf_info_required": tunnel.get("leaf_info_required", False)}
        return {**route["attributes"], **ours, "extended_communities": communities}

    old, new = comparable(before), comparable(after)
    changed = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    return "; ".join(
        f"{n.replace('_', ' ')} from {plain_text(old.get(n))} to {plain_text(new.get(n))}" for n in changed
    )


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
                    entries = list(_Teller(connection, settings, wanted).tell(happenings))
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
    records = _between(queries.malformed(connection, _EVERYTHING), since, until)[::-1]
    with closing(queries.history(connection, since, until, [wanted.rd] if wanted.rd else None)) as changes:
        newest_first = _merged(changes, records, newest_first=True)
        entries = list(islice(_Teller(connection, reading.settings, wanted).tell(newest_first), most))
    shortfall = history_shortfall(connection, since) if len(entries) < most else None
    return History(entries[::-1], shortfall, queries.position(connection).seq)


def read_malformed(reading: Reading, wanted: Filter, since: float | None, limit: int | None) -> History:
    peers = queries.peers(reading.connection)
    records, shortfall = _between(queries.malformed(reading.connection, _EVERYTHING), since, None), None
    if since is not None and len(records) >= MALFORMED_KEPT:
        shortfall = (
            f"Only the latest {MALFORMED_KEPT:,} records are kept, from {time_text(records[0].time)} on."
        )
    found: list[Json] = [
        {
            "time": optional_time(record.time),
            "peer": peers[record.peer_id].address,
            "kind": Fault(record.fault).text,
            "reason": record.reason,
            "route": record.route,
            "data": record.data.hex(),
            "message": record.message.hex(),
        }
        for record in records
        if wanted.peer in (None, peers[record.peer_id].address)
    ]
    return History(found[-_most(limit, since) :], shortfall)
