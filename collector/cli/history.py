"""`history` and `malformed`: what happened, and when."""

import heapq
import json
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice

import click
from sqlalchemy import Connection

from collector.cli.describe import Json, optional_time, path_json
from collector.cli.filters import Filter, with_filter
from collector.cli.options import TIME, Sources, json_option, with_sources
from collector.cli.output import cell, note, octets_text, print_fields, print_json, print_table
from schema.bgp.attributes import Attributes, parse_attributes
from schema.bgp.nlri import Nlri, parse_nlri
from schema.bgp.protocol import PLACED_BY_TARGET, Family, Fault
from schema.network.loading import history_shortfall
from schema.network.vrf_map import NOWHERE, VrfMap
from schema.settings.model import UNASSIGNED, Settings
from schema.store import queries
from schema.store.database import Database, StoreUnavailableError
from schema.store.records import MALFORMED_KEPT, Change, Kind, Malformed
from schema.times import time_text

_FOLLOW_SECONDS = 0.25
_EVERYTHING = 2**31 - 1
_EVENTS = {Kind.EXPIRED: "withdrawn", Kind.UP: "session-up", Kind.DOWN: "session-down"}

limit_option = click.option(
    "--limit",
    type=click.IntRange(0),
    help="The latest this many; 0 for all.  [default: 100, or all with --since]",
)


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
    return "; ".join(f"{n.replace('_', ' ')} from {cell(old.get(n))} to {cell(new.get(n))}" for n in changed)


def _merged(*streams: Iterable[Change | Malformed], newest_first: bool) -> Iterable[Change | Malformed]:
    return heapq.merge(*streams, key=lambda one: one.seq, reverse=newest_first)


def _row(entry: Json) -> list[object]:
    what = " ".join(filter(None, (entry["route"] and entry["route"]["prefix"], entry["detail"])))
    return [entry["time"][:19] + "Z", entry["peer"], entry["event"], entry["vrfs"], what]


def _follow(database: Database, settings: Settings, wanted: Filter, seq: int) -> Iterator[Json]:
    """It outlasts a store that is away, and goes on from where it was."""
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


@click.command()
@with_sources()
@with_filter()
@click.option("--since", type=TIME, help="Only after this time: ISO 8601, or a span such as 2h.")
@click.option("--until", type=TIME, help="Only up to this time.")
@limit_option
@click.option("--follow", "-f", is_flag=True, help="Go on printing changes; with --json, one object a line.")
@json_option
def history(
    sources: Sources,
    wanted: Filter,
    since: float | None,
    until: float | None,
    limit: int | None,
    follow: bool,
    as_json: bool,
) -> None:
    """List the latest changes, oldest first."""
    if follow and until is not None:
        raise click.UsageError("--follow never ends, so it cannot go with --until")
    with sources.reading() as (settings, database, connection):
        records = _between(queries.malformed(connection, _EVERYTHING), since, until)[::-1]
        changes = queries.history(connection, since, until, [wanted.rd] if wanted.rd else None)
        newest_first = _merged(changes, records, newest_first=True)
        most = _most(limit, since)
        entries = list(islice(_Teller(connection, settings, wanted).tell(newest_first), most))[::-1]
        changes.close()
        seq = queries.position(connection).seq
        if len(entries) < most and (shortfall := history_shortfall(connection, since)):
            note(shortfall)
    if as_json and not follow:
        print_json(entries)
    elif not as_json:
        print_table(("TIME", "PEER", "EVENT", "VRF", "WHAT"), map(_row, entries))
        if not entries and not follow:
            note("No changes match. Try an earlier --since, or fewer filters.")
    if follow:
        with suppress(KeyboardInterrupt):
            for entry in chain(entries if as_json else (), _follow(database, settings, wanted, seq)):
                click.echo(json.dumps(entry) if as_json else "  ".join(map(cell, _row(entry))))


@click.command()
@with_sources()
@with_filter("peer")
@click.option("--since", type=TIME, help="Only after this time: ISO 8601, or a span such as 2h.")
@limit_option
@json_option
def malformed(
    sources: Sources, wanted: Filter, since: float | None, limit: int | None, as_json: bool
) -> None:
    """Say what peers sent malformed, and when, with the bytes."""
    with sources.reading() as (_, _, connection):
        peers = queries.peers(connection)
        kept = queries.malformed(connection, _EVERYTHING)
    records = _between(kept, since, None)
    if since is not None and len(records) >= MALFORMED_KEPT:
        note(f"Only the latest {MALFORMED_KEPT:,} records are kept, from {time_text(records[0].time)} on.")
    found = [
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
    ][-_most(limit, since) :]
    if as_json:
        print_json(found)
        return
    for one in found:
        click.secho(f"{one['time']} from {one['peer']}: {one['reason']}", bold=True)
        print_fields({"route": one["route"], "bytes": one["data"] or "none"}, "  ")
        click.echo(textwrap.indent(textwrap.fill(octets_text(str(one["message"])), 72), "    ") + "\n")
    if found:
        note("Each record ends with its whole message, which `mvpn-collector decode` explains.")
    else:
        note("Nothing malformed has been received. `mvpn-collector check` looks for other faults.")
