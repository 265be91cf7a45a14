"""Which VRFs the one who asks may see."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class VrfScope(NamedTuple):
    vrfs: frozenset[str] | None = None  # None for all of them, and for the collector's own affairs

    @property
    def is_confined(self) -> bool:
        return self.vrfs is not None

    def has(self, name: str) -> bool:
        return self.vrfs is None or name in self.vrfs

    def has_any(self, names: Iterable[str]) -> bool:
        return self.vrfs is None or not self.vrfs.isdisjoint(names)

    def of(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return names if self.vrfs is None else tuple(name for name in names if name in self.vrfs)

    def trimmed(self, value: Any) -> Any:
        """An answer in which a route that is in others' VRFs too, as in an extranet, does not name them."""
        if self.vrfs is None:
            return value
        if isinstance(value, list):
            return [self.trimmed(one) for one in value]
        if isinstance(value, dict):
            return {
                key: list(self.of(tuple(part))) if key == "vrfs" else self.trimmed(part)
                for key, part in value.items()
            }
        return value


EVERYTHING = VrfScope()
