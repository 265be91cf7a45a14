"""A table's rows in OID order."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import takewhile, tee
from typing import Any

from sortedcontainers import SortedList

from schema.network.route import Groups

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

    def items(self, prefix: bytes = b"", after: bytes = b"") -> Iterator[tuple[bytes, Any]]:
        """Those keys, each with what it holds: one member, or a set of them."""
        keys, again = tee(self.under(prefix, after))
        return zip(keys, map(self.by_key.__getitem__, again), strict=False)

    def count_under(self, prefix: bytes) -> int:
        return self.order.bisect_left(prefix + b"\xff") - self.order.bisect_left(prefix)
