"""The one rule for what a confined reader may see."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from schema.rib.sites import Names


class VrfScope(NamedTuple):
    """The VRFs that a reader may see."""

    vrfs: frozenset[str] | None = None  # None for all of them, and for the collector's own affairs

    @property
    def is_confined(self) -> bool:
        return self.vrfs is not None

    def has(self, name: str) -> bool:
        return self.vrfs is None or name in self.vrfs

    def of(self, names: Iterable[str]) -> Names:
        return tuple(filter(self.has, names))

    def may_see(self, owners: Collection[Names]) -> bool:
        """`owners` are the ways in which BGP can be read. A route is seen only if it is theirs in each."""
        return all(map(self.of, owners))


EVERYTHING = VrfScope()
