"""Finds the value at an OID, or the values after it, among the declared columns."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from agent import ber
from agent.ber import Oid
from agent.declare import Fact, Module, Scalars, Table, column_start, resolve
from agent.rows import SHORT_KEY, Row, Rows
from agent.views import Views


class _Column(NamedTuple):
    key: bytes
    name: bytes
    room: int
    table: Scalars
    fact: Fact


class Tree:
    """The objects of one kind of context, for one kind of audience."""

    def __init__(self, modules: Iterable[Module], root: Oid, confined: bool, in_vrf: bool) -> None:
        tables = [
            table
            for module in modules
            for table in module.parts
            if (table.confined or not confined) and (table.everywhere or table.per_vrf == in_vrf)
        ]
        self._columns = sorted(
            _Column(
                ber.oid_key((*resolve(table.entry, root), column.number)),
                *column_start(table, column.number, root),
                table,
                column.fact,
            )
            for table in tables
            for column in table.columns
        )
        self._keys = [column.key for column in self._columns]

    def get(self, views: Views, context: bytes, oid: Oid) -> bytes:
        """The encoded value or exception. `context` is the VRF's name as a key, or empty."""
        key = ber.oid_key(oid)
        column = self._columns[max(bisect_right(self._keys, key) - 1, 0)]
        if not key.startswith(column.key):
            return ber.NO_SUCH_OBJECT
        rows, fact = column.table.rows(views), column.fact
        index = _prefix(column.table, context) + key[len(column.key) :]
        members = rows[index]
        if members and fact.read and len(oid) <= ber.MAX_SUBIDS and fact.possible(views):
            value = fact.read(Row(views, rows, _row_key(column.table, context, index), members))
            if value is not None:
                return fact.syntax.encode(value)
        return ber.NO_SUCH_INSTANCE

    def after(self, views: Views, context: bytes, oid: Oid) -> Iterator[tuple[bytes, bytes]]:
        """Each later instance in order, as its OID's content octets and its encoded value."""
        start = ber.oid_key(oid)
        for at in range(max(bisect_right(self._keys, start) - 1, 0), len(self._columns)):
            key, name, room, table, fact = self._columns[at]
            read, encode = fact.read, fact.syntax.encode
            inside = start.startswith(key)
            if read is None or not (inside or key > start) or not fact.possible(views):
                continue
            rows, prefix = table.rows(views), _prefix(table, context)
            for index in rows.under(prefix, start[len(key) :] if inside else b""):
                if len(index) > SHORT_KEY and ber.subid_count(index) > room:
                    continue
                value = read(
                    Row(views, rows, _row_key(table, context, index) if context else index, rows[index])
                )
                if value is not None:
                    yield name + ber.key_to_ber(index[len(prefix) :]), encode(value)


def _prefix(table: Scalars, context: bytes) -> bytes:
    """In a VRF's context, a table shows only that VRF's rows, without its name in their index."""
    return context if table.per_vrf and isinstance(table, Table) else b""


def _row_key(table: Scalars, context: bytes, index: bytes) -> bytes:
    """A scalar learns its VRF from its row's key."""
    return index if isinstance(table, Table) else context


def rows_left_out(modules: Iterable[Module], views: Views) -> int:
    """Rows whose OIDs would pass 128 sub-identifiers, and routes that an index cannot express."""
    root = views.network.settings.snmp.root_oid
    count = len(views.unindexable)
    for table in (table for module in modules for table in module.tables()):
        rows: Rows = table.rows(views)
        count += sum(ber.subid_count(key) > column_start(table, 1, root)[1] for key in rows.long)
    return count
