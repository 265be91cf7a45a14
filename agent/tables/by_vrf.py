"""Tables whose index begins with a VRF's name. A VRF's rows are made when they are first polled."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from itertools import chain
from typing import Any

from agent.tables import index
from agent.tables.rows import Rows
from schema.network.network import Network
from schema.rib.route import Route
from schema.rib.vrf import VrfRoutes

NO_ROWS = Rows()


class ByVrf:
    """`vrfs` are the rows of the audience's VRFs, and `rows_of` gives each one's part of this table."""

    def __init__(self, vrfs: Rows, rows_of: Callable[[VrfRoutes], Rows]) -> None:
        self._vrfs, self._rows_of = vrfs, rows_of

    def _around(self, key: bytes) -> Rows:
        vrf = self._vrfs.by_key.get(index.vrf_key_of(key))
        return self._rows_of(vrf) if vrf else NO_ROWS

    def __getitem__(self, key: bytes) -> Collection[Any]:
        return self._around(key)[key]

    def items(self, prefix: bytes = b"", after: bytes = b"") -> Iterator[tuple[bytes, Any]]:
        """`prefix` is empty, or has at least a VRF's name."""
        if prefix:
            return self._around(prefix).items(prefix, after)
        later = map(self._vrfs.by_key.__getitem__, self._vrfs.under(b"", after))
        return chain(
            self._around(after).items(b"", after),
            chain.from_iterable(self._rows_of(vrf).items() for vrf in later),
        )

    def under(self, prefix: bytes) -> Iterator[bytes]:
        return self._around(prefix).under(prefix)

    def count_in(self, vrf_key: bytes) -> int:
        return len(self._around(vrf_key))

    def broken_at(self, key: bytes) -> float | None:
        return self._around(key).broken_at(key)

    def count_longer(self, subids: int) -> int:
        """The longest such index has 90, which fits under any `snmp.root_oid`."""
        return 0


class RouteRows(ByVrf):
    """Once a VRF's rows are `made`, the model keeps them current. `key_of` gives an index after the name."""

    def __init__(
        self, network: Network, vrfs: Rows, kinds: Collection[int], key_of: Callable[[Route], bytes | None]
    ) -> None:
        super().__init__(vrfs, self.make)
        self._network = network
        self.kinds, self.key_of = kinds, key_of
        self.made: dict[str, Rows] = {}

    def make(self, vrf: VrfRoutes, without: Route | None = None) -> Rows:
        rows = self.made.get(vrf.name)
        if rows is not None:
            return rows
        is_all_valid = sum(vrf.counts.values()) == len(vrf.routes)
        if is_all_valid and not vrf.claimed and vrf.counts.keys().isdisjoint(self.kinds):
            return NO_ROWS
        rows = self.made[vrf.name] = Rows()
        start, kinds = index.vrf(vrf.name), self.kinds
        for route in self._network.routes_of_vpn(vrf.name):
            if route.nlri.type in kinds and route is not without and (key := self.key_of(route)):
                rows.add(start + key, route)
        rows.sort()
        return rows
