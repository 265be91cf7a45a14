"""Finds the value at an OID, or the values after it, among the declared columns."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import NamedTuple

from agent import ber
from agent.ber import Oid
from agent.smi.declare import Fact, Module, Scalars, Table, column_start, resolve
from agent.tables.row import Row
from agent.tables.rows import SHORT_KEY
from agent.tables.views import Views


class NotReadyError(Exception):
    """The request reaches a table that is still being loaded."""


class _Column(NamedTuple):
    """A served column or scalar, with its OID encoded for search and for the wire."""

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
        if views.collector.is_loading and not column.table.early:
            raise NotReadyError
        rows, fact = column.table.rows(views), column.fact
        index = _prefix(column.table, context) + key[len(column.key) :]
        members = rows[index]
        if members and fact.read and len(oid) <= ber.MAX_SUBIDS and fact.possible(views):
            # A scalar has no index of its own, and learns its VRF from its row's key.
            value = fact.read(
                Row(views, rows, index if isinstance(column.table, Table) else context, members)
            )
            if value is not None:
                return fact.syntax.encode(value)
        return ber.NO_SUCH_INSTANCE

    def after(self, views: Views, context: bytes, oid: Oid) -> Iterator[tuple[bytes, bytes]]:
        """Each later instance, as its OID's content octets and its encoded value; then endOfMibView."""
        start, found = ber.oid_key(oid), b""
        for at in range(max(bisect_right(self._keys, start) - 1, 0), len(self._columns)):
            key, name, room, table, fact = self._columns[at]
            read, encode = fact.read, fact.syntax.encode
            inside = start.startswith(key)
            if read is None or not (inside or key > start):
                continue
            if views.collector.is_loading and not table.early:
                raise NotReadyError
            if not fact.possible(views):
                continue
            rows, prefix = table.rows(views), _prefix(table, context)
            row, skip = Row(views, rows, context, ()), len(prefix)
            is_table = isinstance(table, Table)
            for index, held in rows.items(prefix, start[len(key) :] if inside else b""):
                if len(index) > SHORT_KEY and ber.subid_count(index) > room:
                    continue
                # `rows[index]` and a new Row would be a third of a varbind's cost.
                row.members = held if type(held) is set else (held,)
                if is_table:
                    row.key = index
                value = read(row)
                if value is not None:
                    found = name + ber.key_to_ber(index[skip:])
                    yield found, encode(value)
        yield from repeat((found or ber.oid_ber(oid), ber.END_OF_MIB_VIEW))


def _prefix(table: Scalars, context: bytes) -> bytes:
    """In a VRF's context, a table shows only that VRF's rows, without its name in their index."""
    return context if table.per_vrf and isinstance(table, Table) else b""
