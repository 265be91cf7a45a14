"""Every question that is asked of the store. Each takes a connection from `Database.snapshot`."""

from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Connection,
    Select,
    Table,
    cast,
    false,
    func,
    literal_column,
    null,
    or_,
    select,
    union,
)

from schema.bgp.protocol import (
    ADVERTS,
    INTRA_AS_IPMSI,
    JOINS,
    PLACED_BY_TARGET,
    SPMSI,
    UNICAST,
    UNREADABLE,
    Fault,
)
from schema.store import tables
from schema.store.records import (
    BUCKETS,
    AdvertCount,
    Caller,
    Change,
    Collector,
    Kind,
    Malformed,
    Peer,
    Position,
    Router,
    SessionRows,
    StoredRoute,
    targets_column,
)

CHUNK = 1000
_ROUTE_WIDTH = len(StoredRoute._fields)
_COLLECTORS = select(tables.collectors)  # built once, since an idle agent asks several times a second
_journal, _routes = tables.journal, tables.routes


def position(connection: Connection) -> Position:
    return Position(*connection.execute(select(tables.position)).one())


def collectors(connection: Connection) -> dict[int, Collector]:
    return {row[0]: Collector(*row) for row in connection.execute(_COLLECTORS)}


def _format(connection: Connection) -> int:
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
    return _select_in_format(table, _format(connection))


def peers(connection: Connection) -> dict[int, Peer]:
    return {row[0]: Peer(*row) for row in connection.execute(_select(connection, tables.peers))}


def routers(connection: Connection) -> dict[int, Router]:
    if _format(connection) < tables.added_in(tables.routers):
        return {}
    return {row[0]: Router(*row) for row in connection.execute(select(tables.routers))}


def sessions(connection: Connection) -> SessionRows:
    return SessionRows(collectors(connection), peers(connection), routers(connection))


def callers(connection: Connection) -> list[Caller]:
    """The latest last."""
    if _format(connection) < tables.added_in(tables.callers):
        return []
    query = select(tables.callers).order_by(tables.callers.c.last_call)
    return list(map(Caller._make, connection.execute(query)))


def _chunks(connection: Connection, query: Select[*tuple[Any, ...]]) -> Iterator[Sequence[Any]]:
    with connection.execute(query.execution_options(yield_per=CHUNK)) as result:
        yield from result.partitions()


def _has_target(table: Table, targets: Iterable[str]) -> ColumnElement[bool]:
    return or_(false(), *(table.c.targets.contains(targets_column((t,)), autoescape=True) for t in targets))


def routes(connection: Connection, targets: Collection[str] | None = None) -> Iterator[list[StoredRoute]]:
    """Routes in chunks: all of them, or those of each RD on which one of `targets` is seen.

    A join or a leaf takes its VRFs from routes with its own RD, so whole RDs are enough to place them. The
    exception is a join whose RD is no PE's, which its target places, so all of those come too.
    """
    query = _select(connection, _routes)
    if targets is not None:
        other = _routes.alias()
        with_target = select(other.c.rd).where(_has_target(other, targets))  # type: ignore[arg-type]
        of_pes = select(other.c.rd).where(other.c.type.in_([INTRA_AS_IPMSI.value, SPMSI.value]))
        roaming = _routes.c.type.in_([kind.value for kind in JOINS]) & _routes.c.rd.not_in(of_pes)
        unreadable = (_routes.c.type == UNREADABLE) & _has_target(_routes, targets)
        query = query.where(_routes.c.rd.in_(with_target) | roaming | unreadable)
    for rows in _chunks(connection, query):
        yield list(map(StoredRoute._make, rows))


def one_route_of_each_pe(connection: Connection) -> list[StoredRoute]:
    """From each peer, one type 1 route for each originator: enough to tie the PEs' names together."""
    other = _routes.alias()
    originator = func.substr(other.c.nlri, literal_column("11"))  # after the type, the length and the RD
    latest = select(func.max(other.c.seq)).where(other.c.type == INTRA_AS_IPMSI.value)
    query = _select(connection, _routes).where(
        _routes.c.seq.in_(latest.group_by(other.c.peer_id, originator))
    )
    return list(map(StoredRoute._make, connection.execute(query)))


def route_counts(connection: Connection) -> dict[int, int]:
    """Valid routes by type, each counted once however many peers sent it."""
    number = _routes.c.slot.cast(BigInteger) * BUCKETS + _routes.c.bucket
    query = select(_routes.c.type, func.count(number.distinct())).where(_routes.c.fault == Fault.NONE.value)
    return {kind: count for kind, count in connection.execute(query.group_by(_routes.c.type))}  # noqa: C416


def advert_counts(connection: Connection) -> Iterator[list[AdvertCount]]:
    for rows in _chunks(connection, select(*(tables.advert_counts.c[name] for name in AdvertCount._fields))):
        yield list(map(AdvertCount._make, rows))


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
    query = _select(connection, _journal).where(_journal.c.seq > seq).order_by(_journal.c.seq).limit(limit)
    return list(map(_change, connection.execute(query).all()))


def first_change_at(connection: Connection) -> float | None:
    first: float | None = connection.scalar(select(func.min(_journal.c.time)))
    return first


def history(
    connection: Connection,
    since: float | None = None,
    until: float | None = None,
    rds: Collection[bytes] | None = None,
    initial: bool = True,
) -> Generator[Change]:
    """Real changes after `since` and up to `until`, newest first; with `initial`, first table loads too."""
    query = _select(connection, _journal).where(_journal.c.kind != Kind.REPEATED.value)
    query = query.order_by(_journal.c.seq.desc())
    if since is not None:
        # With `+ 0`, SQLite takes the index on time instead of reading the journal back to its start.
        first = select(func.min(_journal.c.seq + 0)).where(_journal.c.time > since).scalar_subquery()
        query = query.where(_journal.c.seq >= first, _journal.c.time + 0 > since)
    if until is not None:
        query = query.where(_journal.c.time + 0 <= until)
    if rds is not None:
        query = query.where(_journal.c.rd.in_(rds))
    if not initial:
        query = query.where(~_journal.c.initial)
    for rows in _chunks(connection, query):
        yield from map(_change, rows)


def advertised_targets(connection: Connection) -> list[tuple[bytes, int, str]]:
    """The RD, type and targets of the A-D and unicast routes, now or in the journal."""
    kinds = [kind.value for kind in (*ADVERTS, UNICAST)]
    parts = (select(t.c.rd, t.c.type, t.c.targets).where(t.c.type.in_(kinds)) for t in (_routes, _journal))
    return [(rd, kind, targets) for rd, kind, targets in connection.execute(union(*parts))]


def adverts_of_rds(connection: Connection, rds: Sequence[bytes]) -> list[tuple[int, bytes, str]]:
    """The family, NLRI and targets of each A-D route that these RDs have had."""
    kinds = [kind.value for kind in ADVERTS]
    found = []
    for at in range(0, len(rds), CHUNK):
        parts = (
            select(t.c.family, t.c.nlri, t.c.targets).where(
                t.c.type.in_(kinds), t.c.rd.in_(rds[at : at + CHUNK])
            )
            for t in (_routes, _journal)
        )
        found += [(family, nlri, targets) for family, nlri, targets in connection.execute(union(*parts))]
    return found


def target_sets(connection: Connection) -> list[str]:
    """Each set of targets that has put a route in a VRF, now or in the journal."""
    kinds = [int(kind) for kind in PLACED_BY_TARGET]
    parts = (select(t.c.targets).where(t.c.type.in_(kinds)) for t in (_routes, _journal))
    return list(connection.scalars(union(*parts)))
