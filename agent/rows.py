"""A table's rows in OID order, and one row as a column's reader sees it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from sortedcontainers import SortedList

from agent import index
from schema.network.route import Groups, Route, precedence

if TYPE_CHECKING:
    from agent.views import Views
    from schema.settings.model import Vrf

SHORT_KEY = 90  # with any table's OID in front, a key of up to this many octets still fits in 128


class Rows(Groups[bytes, Any]):
    """Each key holds the things that share its row: usually one."""

    __slots__ = ("broken_at", "long", "order")

    def __init__(self, rows: Mapping[bytes, object] | None = None) -> None:
        super().__init__()
        self.by_key.update(rows or {})
        self.order: SortedList[bytes] = SortedList(self.by_key)
        self.long: set[bytes] = set()
        self.broken_at: dict[bytes, float] = {}  # when a row's counters last began anew or jumped

    def enter(self, key: bytes, member: object, broken_at: float = 0.0) -> bool:
        """Returns whether the row is new."""
        if broken_at:
            self.broken_at[key] = broken_at
        if not self.add(key, member):
            return False
        self.order.add(key)
        if len(key) > SHORT_KEY:
            self.long.add(key)
        return True

    def leave(self, key: bytes, member: object, time: float) -> bool:
        """Returns whether the row is gone."""
        if not self.remove(key, member):
            self.broken_at[key] = time
            return False
        self.order.remove(key)
        self.long.discard(key)
        self.broken_at.pop(key, None)
        return True

    def under(self, prefix: bytes, after: bytes = b"") -> Iterator[bytes]:
        """The keys that start with `prefix` and come after `prefix + after`."""
        keys = self.order.irange(prefix + after, inclusive=(False, False))
        return takewhile(lambda key: key.startswith(prefix), keys) if prefix else keys

    def count_under(self, prefix: bytes) -> int:
        return self.order.bisect_left(prefix + b"\xff") - self.order.bisect_left(prefix)


class Row:
    __slots__ = ("key", "members", "rows", "views")

    def __init__(self, views: Views, rows: Rows, key: bytes, members: Collection[Any]) -> None:
        self.views = views
        self.rows = rows
        self.key = key
        self.members = members

    @property
    def item(self) -> Any:
        """The member of a row that has only one."""
        return next(iter(self.members))

    @property
    def route(self) -> Route:
        """The route that speaks for the row."""
        members = self.members
        route: Route = members[0] if type(members) is tuple else min(members, key=precedence)
        return route

    @property
    def vrf_settings(self) -> Vrf | None:
        """For a row whose index starts with a VRF's name."""
        return self.views.network.vrf_map.configured.get(index.vrf_of(self.key))
