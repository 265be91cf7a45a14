"""Every question that is asked of the store. Each takes a connection from `Database.snapshot`."""

import heapq
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cache, lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Connection,
    Select,
    Table,
    and_,
    case,
    cast,
    exists,
    false,
    func,
    literal_column,
    null,
    or_,
    select,
    true,
)

from schema.bgp.protocol import ADVERTS, UNICAST, UNREADABLE, Malformation, RouteType
from schema.records import (
    BUCKETS,
    AdvertCount,
    Caller,
    Change,
    Collector,
    Kind,
    Malformed,
    Peer,
    PmsiChange,
    Position,
    Router,
    SessionRows,
    StoredRoute,
    targets_column,
)
from schema.store import tables
from schema.store.clock_steps import IS_MARK, is_after, is_among_latest
from schema.store.directory import NO_RD

CHUNK = 1000
EVERY_TYPE = frozenset(range(UNREADABLE + 1))
MULTICAST = EVERY_TYPE - {UNICAST}
_RDS_AT_ONCE = 10_000  # databases limit the parameters of one statement
_ROUTE_WIDTH = len(StoredRoute._fields)
_journal, _routes = tables.journal, tables.routes


def position(connection: Connection) -> Position:
    return Position(*connection.execute(select(tables.position)).one())


def collectors(connection: Connection) -> dict[int, Collector]:
    return {row[0]: Collector(*row) for row in connection.execute(_select(connection, tables.collectors))}


def format_of(connection: Connection) -> int:
    return _format_during(connection, connection.get_transaction())


@lru_cache(maxsize=2)
def _format_during(connection: Connection, _transaction: object) -> int:
    revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar_one()
    return int(revision.removeprefix("mvpn_"))


@cache
def _select_in_format(table: Table, number: int) -> Select[*tuple[Any, ...]]:
    return select(*(one if tables.added_in(one) <= number else _default(one) for one in table.c))


def _default(column: Column[Any]) -> ColumnElement[Any]:
    given = getattr(column.server_default, "arg", null())
    return cast(literal_column(given) if isinstance(given, str) else given, column.type).label(column.name)


def _select(connection: Connection, table: Table) -> Select[*tuple[Any, ...]]:
    """All of today's columns, from a store of any format."""
    return _select_in_format(table, format_of(connection))


def peers(connection: Connection) -> dict[int, Peer]:
    return {row[0]: Peer(*row) for row in connection.execute(_select(connection, tables.peers))}


def routers(connection: Connection) -> dict[int, Router]:
    if format_of(connection) < tables.added_in(tables.routers):
        return {}
    return {row[0]: Router(*row) for row in connection.execute(_select(connection, tables.routers))}


def sessions(connection: Connection) -> SessionRows:
    return SessionRows(collectors(connection), peers(connection), routers(connection))


def callers(connection: Connection) -> list[Caller]:
    """The latest last."""
    if format_of(connection) < tables.added_in(tables.callers):
        return []
    query = select(tables.callers).order_by(tables.callers.c.last_call)
    return list(map(Caller._make, connection.execute(query)))


def _chunks(connection: Connection, query: Select[*tuple[Any, ...]]) -> Iterator[Sequence[Any]]:
    with connection.execute(query.execution_options(yield_per=CHUNK)) as result:
        yield from result.partitions()


def is_indexed(connection: Connection) -> bool:
    """Whether the store has the directory, and the indexes on RDs."""
    return format_of(connection) >= tables.added_in(tables.directory)


class RouteSelection(NamedTuple):
    """Some routes, with all their copies. What is None does not narrow it."""

    types: Collection[int] | None = None
    rds: Collection[bytes] | None = None
    containing: bytes | None = None  # somewhere in the NLRI
    prefixes: Collection[bytes] | None = None  # of VPN unicast routes: the length and the prefix

    def conditions(self, table: Table, connection: Connection) -> Iterator[ColumnElement[bool]]:
        """One for each statement that it takes. The index begins with the type, so each lists the types."""
        types, common = self.types, []
        if self.containing and connection.dialect.name == "sqlite":
            common.append(func.instr(table.c.nlri, self.containing) > 0)
        elif self.containing:
            common.append(func.pg_catalog.position(table.c.nlri, self.containing) > 0)
        if self.prefixes is not None:
            common.append(func.substr(table.c.nlri, 9).in_(self.prefixes))
        if self.rds is None:
            yield and_(true() if types is None else _has_type(table, types), *common)
            return
        if NO_RD in self.rds:
            yield and_(
                _has_type(table, EVERY_TYPE if types is None else types), table.c.rd.is_(None), *common
            )
        rds = sorted(filter(None, self.rds))
        with_rds = [kind for kind in RouteType if types is None or kind in types]
        for at in range(0, len(rds), _RDS_AT_ONCE):
            yield and_(_has_type(table, with_rds), table.c.rd.in_(rds[at : at + _RDS_AT_ONCE]), *common)


def _has_type(table: Table, types: Iterable[int]) -> ColumnElement[bool]:
    return table.c.type.in_(sorted(map(int, types)))


WHOLE = RouteSelection()


def routes(connection: Connection, part: RouteSelection = WHOLE) -> Iterator[list[StoredRoute]]:
    """In chunks."""
    query = _select(connection, _routes)
    # In this order a join comes after what places it, and moves no more.
    if part.rds is None and is_indexed(connection):
        query = query.order_by(_routes.c.type, _routes.c.rd)
    for condition in part.conditions(_routes, connection):
        for rows in _chunks(connection, query.where(condition)):
            yield list(map(StoredRoute._make, rows))


def distinct(
    connection: Connection, part: RouteSelection, *columns: str, tables_: Sequence[Table] = (_routes,)
) -> set[tuple[Any, ...]]:
    """The values that these columns take together."""
    return {
        tuple(row)
        for table in tables_
        for condition in part.conditions(table, connection)
        for row in connection.execute(
            select(*(table.c[name] for name in columns)).where(condition).distinct()
        ).all()
    }


def ever_distinct(connection: Connection, part: RouteSelection, *columns: str) -> set[tuple[Any, ...]]:
    """Likewise, now or in the journal."""
    return distinct(connection, part, *columns, tables_=(_routes, _journal))


def rds_with(connection: Connection, types: Iterable[int], without: Iterable[int] = ()) -> set[bytes]:
    """It reads only the index."""
    some, others = (select(_routes.c.rd).where(_has_type(_routes, kinds)) for kinds in (types, without))
    return set(filter(None, connection.scalars(some.except_(others))))


def unicast_counts(connection: Connection) -> list[tuple[bytes, str | None, int]]:
    """VPN unicast routes by RD and targets. The targets are None where copies differ, or one is malformed."""
    least = func.min(_routes.c.targets)
    is_plain = (least == func.max(_routes.c.targets)) & (func.max(_routes.c.fault) == Malformation.NONE.value)
    each = select(_routes.c.rd, case((is_plain, least)).label("targets")).where(
        _routes.c.type + 0 == UNICAST.value
    )
    routes = each.group_by(_routes.c.rd, _routes.c.bucket, _routes.c.slot).subquery()
    return list(map(tuple, connection.execute(select(*routes.c, func.count()).group_by(*routes.c))))


def route_counts(connection: Connection) -> dict[int, int]:
    """Valid routes by type, each counted once however many peers sent it."""
    query: Select[*tuple[Any, ...]] = select(tables.route_counts).where(tables.route_counts.c.routes > 0)
    if not is_indexed(connection):
        number = _routes.c.slot.cast(BigInteger) * BUCKETS + _routes.c.bucket
        query = select(_routes.c.type, func.count(number.distinct())).group_by(_routes.c.type)
        query = query.where(_routes.c.fault == Malformation.NONE.value)
    return {kind: count for kind, count in connection.execute(query)}  # noqa: C416


def advert_counts(
    connection: Connection, targets: Iterable[str] | None = None
) -> Iterator[list[AdvertCount]]:
    table = tables.advert_counts
    columns = dict(_select(connection, table).selected_columns.items())
    if format_of(connection) < tables.added_in(table.c.last_accepted):  # as its migration would have it
        columns["last_accepted"] = case(
            (table.c.received > table.c.bad_type + table.c.bad_id, table.c.last_received)
        )
    query = select(*(columns[name] for name in AdvertCount._fields))
    if targets is not None:
        query = query.where(
            or_(*(table.c.targets.contains(targets_column((one,)), autoescape=True) for one in targets))
        )
    for rows in _chunks(connection, query):
        yield list(map(AdvertCount._make, rows))


def pmsi_changes(connection: Connection, rds: Collection[bytes] | None = None) -> list[PmsiChange]:
    one = _journal.c
    is_held = exists().where(_routes.c.bucket == one.bucket, _routes.c.slot == one.slot)
    has_gone = one.kind.in_([Kind.WITHDRAWN.value, Kind.EXPIRED.value]) & (one.fault == 0) & ~is_held
    unsure = case((one.pmsi.is_not_distinct_from(one.old_pmsi), one.old_attributes)).label("unsure")
    alike = one.family, one.type, one.targets, unsure
    query = select(func.max(one.time), func.max(one.seq), *alike).group_by(*alike)
    query = query.where(has_gone | (one.kind == Kind.CHANGED.value))
    conditions = RouteSelection(ADVERTS, rds).conditions(_journal, connection)
    return [
        PmsiChange(*row) for condition in conditions for row in connection.execute(query.where(condition))
    ]


def malformed(
    connection: Connection, limit: int, after: int = 0, up_to: int | None = None
) -> list[Malformed]:
    """The latest records, oldest first."""
    table = tables.malformed
    query = select(table).where(table.c.seq > after).order_by(table.c.seq.desc()).limit(limit)
    if up_to is not None:
        query = query.where(table.c.seq <= up_to)
    return [Malformed(*row) for row in connection.execute(query)][::-1]


def malformed_count(connection: Connection, after: int, up_to: int) -> int:
    query = select(func.count()).where(tables.malformed.c.seq.between(after + 1, up_to))
    return connection.execute(query).scalar_one()


def _change(row: Sequence[Any]) -> Change:
    row = tuple(row)
    route = None if row[2] is None else StoredRoute._make(row[:_ROUTE_WIDTH])
    return Change._make((row[0], row[1], *row[_ROUTE_WIDTH:], route))


def changes_after(connection: Connection, seq: int, limit: int) -> list[Change]:
    query = _select(connection, _journal).where(_journal.c.seq > seq, ~IS_MARK)
    return list(map(_change, connection.execute(query.order_by(_journal.c.seq).limit(limit)).all()))


def latest_change(connection: Connection, seqs: range) -> Change | None:
    """The last entry with one of these sequence numbers."""
    query = _select(connection, _journal).where(_journal.c.seq >= seqs.start, _journal.c.seq < seqs.stop)
    row = connection.execute(query.where(~IS_MARK).order_by(_journal.c.seq.desc()).limit(1)).first()
    return None if row is None else _change(row)


def endings(connection: Connection, part: RouteSelection) -> Iterator[Change]:
    """The changes by which a copy of a route went, or lost its attributes."""
    kinds = _journal.c.kind.in_([Kind.CHANGED.value, Kind.WITHDRAWN.value, Kind.EXPIRED.value])
    for condition in part.conditions(_journal, connection):
        yield from _changes(connection, _select(connection, _journal).where(kinds, condition))


def first_change_at(connection: Connection) -> float | None:
    first: float | None = connection.scalar(select(func.min(_journal.c.time)))
    return first


def first_change_seq(connection: Connection) -> int | None:
    real = select(_journal.c.seq).where(_journal.c.kind != Kind.REPEATED.value)
    first: int | None = connection.scalar(real.order_by(_journal.c.seq).limit(1))
    return first


def changes_by_span(connection: Connection, since: float, seconds: int, count: int) -> list[int]:
    """How many changes of MCAST-VPN routes and of sessions each span has had. A first table is no change."""
    is_told = ((_journal.c.type + 0).in_(sorted(MULTICAST - {UNREADABLE})) & ~_journal.c.initial) | (
        _journal.c.type.is_(None)
    )
    spans = (since + number * seconds for number in range(count))
    counts = (func.count().filter(_journal.c.time > at, _journal.c.time <= at + seconds) for at in spans)
    query = select(*counts).where(_journal.c.time > since, _journal.c.kind != Kind.REPEATED.value, is_told)
    return list(connection.execute(query).one())


def history(
    connection: Connection,
    since: float | None = None,
    until: float | None = None,
    part: RouteSelection = WHOLE,
    initial: bool = True,
    sessions: bool = False,
    seqs: range | None = None,
) -> Generator[Change]:
    """Real changes after `since` and up to `until`, newest first; with `initial`, first table loads too.

    With `sessions`, a part that names no RDs has the sessions' own changes beside it. With `seqs`, they are
    only those in that range, and in its order.
    """
    query = _select(connection, _journal).where(_journal.c.kind != Kind.REPEATED.value)
    if until is not None:
        query = query.where(~is_after(connection, until))
    if not initial:
        query = query.where(~_journal.c.initial)
    is_wide = part.rds is None
    if since is not None:
        query = query.where(is_among_latest(connection, since) if is_wide else is_after(connection, since))
    # Of a few RDs, sort what the index gives. Otherwise read backwards, to stop as soon as there is enough.
    seq, newest_first = _journal.c.seq if is_wide else _journal.c.seq + 0, seqs is None or seqs.step < 0
    query = query.order_by(seq.desc() if newest_first else seq)
    if seqs is not None:
        query = query.where(seq.between(min(seqs[0], seqs[-1]), max(seqs[0], seqs[-1])) if seqs else false())
    if is_wide and part.types is not None:
        is_wanted = (_journal.c.type + 0).in_(sorted(map(int, part.types)))
        query = query.where(is_wanted | _journal.c.type.is_(None) if sessions else is_wanted)
        part = part._replace(types=None)
    streams = [_changes(connection, query.where(one)) for one in part.conditions(_journal, connection)]
    with ExitStack() as stack:
        for stream in streams:
            stack.enter_context(closing(stream))
        yield from heapq.merge(*streams, key=attrgetter("seq"), reverse=newest_first)


def has_changed(connection: Connection, since: float) -> bool:
    is_real = _journal.c.kind != Kind.REPEATED.value
    query = select(_journal.c.seq).where(is_among_latest(connection, since), is_real)
    return connection.scalar(query.limit(1)) is not None


def _changes(connection: Connection, query: Select[*tuple[Any, ...]]) -> Generator[Change]:
    for rows in _chunks(connection, query):
        yield from map(_change, rows)


def turning_points(connection: Connection, since: float) -> list[Change]:
    """Newest first: the sessions' changes, and each peer's first change within a table and outside one."""
    one = _journal.c
    is_real = one.kind != Kind.REPEATED.value
    first = select(func.min(one.seq + 0)).where(is_among_latest(connection, since), is_real)
    first = first.where((one.type + 0).is_not(None)).group_by(one.peer_id, one.initial).correlate(None)
    query = _select(connection, _journal)
    conditions = one.seq.in_(first), one.type.is_(None) & is_real & is_after(connection, since)
    found = (change for condition in conditions for change in _changes(connection, query.where(condition)))
    return sorted(found, key=attrgetter("seq"), reverse=True)
