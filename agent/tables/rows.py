"""A table's rows in OID order."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from itertools import takewhile, tee
from typing import Any, Protocol

from sortedcontainers import SortedList

from agent.ber import subid_count
from schema.rib.route import Groups

SHORT_KEY = 90  # with any table's OID in front, a key of up to this many octets still fits in 128


class Readable(Protocol):
    """What a request needs of a table's rows."""

    def __getitem__(self, key: bytes) -> Collection[Any]: ...

    def items(self, prefix: bytes = b"", after: bytes = b"") -> Iterator[tuple[bytes, Any]]: ...

    def broken_at(self, key: bytes) -> float | None: ...

    def count_longer(self, subids: int) -> int: ...


class Rows(Groups[bytes, Any]):
    """Each key holds the things that share its row: usually one."""

    __slots__ = ("_broken_at", "_long", "order")

    def __init__(self, rows: Mapping[bytes, object] | None = None) -> None:
        """Sorting many rows at once is several times faster than entering them."""
        super().__init__()
        self.by_key.update(rows or {})
        self.sort()
        self._broken_at: dict[bytes, float] = {}

    def enter(self, key: bytes, member: object, broken_at: float = 0.0) -> bool:
        """Returns whether the row is new."""
        if broken_at:
            self._broken_at[key] = broken_at
        if not self.add(key, member):
            return False
        self.order.add(key)
        if len(key) > SHORT_KEY:
            self._long.add(key)
        return True

    def leave(self, key: bytes, member: object, time: float) -> bool:
        """Returns whether the row is gone."""
        if not self.remove(key, member):
            self._broken_at[key] = time
            return False
        self.order.remove(key)
        self._long.discard(key)
        self._broken_at.pop(key, None)
        return True

    def sort(self) -> None:
        """Call it after `add`, which is for filling a table in bulk."""
        self.order: SortedList[bytes] = SortedList(self.by_key)
        self._long: set[bytes] = {key for key in self.by_key if len(key) > SHORT_KEY}

    def broken_at(self, key: bytes) -> float | None:
        """When the row's counters last began anew or jumped."""
        return self._broken_at.get(key)

    def count_longer(self, subids: int) -> int:
        return sum(subid_count(key) > subids for key in self._long)

    def under(self, prefix: bytes, after: bytes = b"") -> Iterator[bytes]:
        """The keys that start with `prefix` and come after `prefix + after`."""
        keys = self.order.irange(prefix + after, inclusive=(False, False))
        return takewhile(lambda key: key.startswith(prefix), keys) if prefix else keys

    def items(self, prefix: bytes = b"", after: bytes = b"") -> Iterator[tuple[bytes, Any]]:
        """Those keys, each with what it holds: one member, or a set of them."""
        keys, again = tee(self.under(prefix, after))
        return zip(keys, map(self.by_key.__getitem__, again), strict=False)
