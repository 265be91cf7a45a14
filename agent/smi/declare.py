"""How a MIB module is declared. Requests, `table`, the SMI files and the reference page all work from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from agent import ber
from agent.ber import Oid
from agent.smi.syntax import Syntax
from agent.tables.row import Row
from agent.tables.rows import SHORT_KEY, Readable, Rows
from agent.tables.views import Views

ROOT: Oid = (-1,)  # stands for `snmp.root_oid`
MIB_2: Oid = (1, 3, 6, 1, 2, 1)


def resolve(oid: Oid, root: Oid) -> Oid:
    return root + oid[1:] if oid[:1] == ROOT else oid


class Fact(NamedTuple):
    """Something that an object can show, whichever MIBs have an object for it."""

    syntax: Syntax
    meaning: str
    read: Callable[[Row], Any] | None = None  # None: never served. A result of None: absent in this row.
    possible: Callable[[Views], bool] = lambda _views: True  # False saves looking at every row
    setting: str | None = None  # the [[vrf]] key that it comes from

    def typed(self, syntax: Syntax) -> Fact:
        return self._replace(syntax=syntax)


class Object(NamedTuple):
    """An OBJECT-TYPE: a column, an index or a scalar, with the fact that it shows."""

    number: int  # 0 for an index object that belongs to another table
    name: str
    fact: Fact


def borrowed(parts: Sequence[Object]) -> list[Object]:
    return [part._replace(number=0) for part in parts]


_ONE_ROW = Rows({b"\0": True})


@dataclass(eq=False)
class Scalars:
    """The objects under one OID, and where they are served. With no index, they have one row."""

    name: str
    oid: Oid
    columns: Sequence[Object]
    rows: Callable[[Views], Readable] = lambda _views: _ONE_ROW
    index: Sequence[Object] = ()
    hidden: Sequence[Object] = ()  # not accessible, yet not in the index either
    meaning: str = ""
    confined: bool = True  # whether a poller who is confined to some VRFs sees it
    per_vrf: bool = False  # served in each VRF's context, instead of the default one
    everywhere: bool = False  # served in both
    early: bool = False  # it needs no routes, so it is served while they are being loaded

    @property
    def entry(self) -> Oid:
        return self.oid

    def column(self, name: str) -> Object:
        return next(column for column in self.columns if column.name == name)


class Table(Scalars):
    """A conceptual table: objects with an index, and a row for each of its values."""

    @property
    def entry(self) -> Oid:
        return (*self.oid, 1)


@lru_cache(maxsize=1024)
def column_start(table: Scalars, number: int, root: Oid) -> tuple[bytes, int]:
    """A column's OID as content octets, and how many sub-identifiers that leaves for the index."""
    oid = (*resolve(table.entry, root), number)
    return ber.oid_ber(oid), ber.MAX_SUBIDS - len(oid)


def pointer(views: Views, table: Table, key: bytes | None) -> bytes:
    """A RowPointer to the row's first accessible column, or zeroDotZero if this audience has no such row."""
    if key is None or not table.rows(views)[key]:
        return ber.ZERO_DOT_ZERO
    start, room = column_start(table, table.columns[0].number, views.network.settings.snmp.root_oid)
    if len(key) > SHORT_KEY and ber.subid_count(key) > room:
        return ber.ZERO_DOT_ZERO
    return start + ber.key_to_ber(key)


class Notification(NamedTuple):
    """A NOTIFICATION-TYPE, with the columns that it carries."""

    name: str
    oid: Oid
    meaning: str
    table: Scalars | None = None
    objects: Sequence[str] = ()  # columns of that table
    extras: Sequence[str] = ()  # sent after them, as a released OBJECTS clause may not grow (RFC 2578, 10.3)


@dataclass(eq=False)
class Module:
    """A MIB module: the tables, scalars and notifications of it that the agent serves."""

    name: str
    source: str
    compliance: str
    parts: Sequence[Scalars]
    notifications: Sequence[Notification] = ()
    # Only for the modules whose SMI files we ship:
    nodes: dict[str, Oid] = field(default_factory=dict)  # the identity first, the conformance node last
    meaning: str = ""
    conventions: Sequence[tuple[Syntax, str, str]] = ()  # each with its base syntax and meaning

    def tables(self) -> Iterator[Table]:
        return (part for part in self.parts if isinstance(part, Table))
