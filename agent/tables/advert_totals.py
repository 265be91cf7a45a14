"""The counters of advertisements by VRF, route type and PE, which outlast their routes."""

from __future__ import annotations

from dataclasses import dataclass

from agent.ber import subid
from agent.tables import index
from agent.tables.views import Views
from schema.records import AdvertCount


@dataclass(eq=False, slots=True)
class Total:
    """What a row of mvpnAdvtStatsTable stands for."""

    first_seen: float
    last_received: float = 0.0
    last_accepted: float = 0.0
    received: int = 0
    bad_type: int = 0
    bad_id: int = 0
    bad_other: int = 0


class AdvertTotals:
    """The rows of mvpnAdvtStatsTable: the store's counts by set of targets, summed by VRF."""

    def __init__(self, views: Views) -> None:
        self._network, self._rows, self._clock = views.network, views.advert_stats, views.clock
        self._by_vrf: dict[str, dict[bytes, Total]] = {}

    def add(self, targets: tuple[str, ...], count: AdvertCount, in_bulk: bool = False) -> None:
        for name in self._network.vrf_map.names(targets):
            totals = self._by_vrf.setdefault(name, {})
            key = index.vrf(name) + subid(count.type - 1) + index.inet(count.pe)
            total = totals.get(key)
            if total is None:
                total = totals[key] = Total(count.first_seen)
                (self._rows.add if in_bulk else self._rows.enter)(key, total)
            total.received += count.received
            total.bad_type += count.bad_type
            total.bad_id += count.bad_id
            total.bad_other += count.bad_other
            total.last_accepted = max(total.last_accepted, count.last_accepted or 0.0)
            total.last_received = max(total.last_received, count.last_received)

    def forget_the_departed(self) -> None:
        """As the store does, drop those of VRFs that have no routes and were not heard for `history_days`."""
        network = self._network
        if any(collector.imported for collector in network.collectors.values()):
            return
        for name, totals in list(self._by_vrf.items()):
            if name in network.vrfs and network.vrfs[name].routes:
                continue
            for key, total in list(totals.items()):
                if self._clock.age(total.last_received) > network.settings.history_seconds:
                    del totals[key]
                    self._rows.leave(key, total, 0.0)
            if not totals:
                del self._by_vrf[name]
