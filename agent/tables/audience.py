"""The rows of one audience, kept in step with its network: everyone's, or that of some confined pollers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from agent.tables.advert_totals import AdvertTotals
from agent.tables.finding_rows import FindingRows
from agent.tables.index import vrf_of
from agent.tables.rows import Rows
from agent.tables.views import Place, Views, is_of_two_families
from agent.tables.vrf_rows import Mvrf, VrfRows
from schema.bgp.protocol import ADVERTS, JOINS
from schema.rib.route import Route


class MrouteChange(NamedTuple):
    """A row that came to, or went from, the mroute table."""

    joined: bool
    key: bytes
    route: Route


class RowChanges(NamedTuple):
    """What an audience's notifications are about."""

    views: Views
    mvrfs: list[Mvrf]  # to which something happened
    mroutes: list[MrouteChange]


@dataclass
class Applying:
    """The journal entry that is being applied."""

    time: float = 0.0
    is_news: bool = False  # a first table is not


class _Whereabouts(NamedTuple):
    vrfs: tuple[str, ...]
    places: list[Place]
    pmsi: object = None


_NOWHERE = _Whereabouts((), [])


def _pmsi_of(route: Route) -> object:
    """All that makes an A-D route another PMSI if it changes. None if it is none."""
    return (route.vrfs, route.best.pmsi) if route.vrfs and route.valid else None


class Audience:
    """It observes its network, and moves rows with routes."""

    def __init__(self, views: Views, applying: Applying) -> None:
        self.network, self.views = views.network, views
        self.findings = FindingRows(self.views)
        self.totals = AdvertTotals(self.views)
        self.vrf_rows = VrfRows(self.views)
        self._applying = applying
        self._mroutes: list[MrouteChange] = []

    def enter_all(self, routes: Iterable[Route]) -> None:
        """For a network that was filled while nobody observed it."""
        for route in routes:
            if route.best.pmsi is not None or is_of_two_families(route):
                for rows, key in self.views.places_anywhere(route):
                    rows.add(key, route)
        self.views.sort()

    def finish(self) -> RowChanges:
        """Bring the rows of whole VRFs up to date."""
        touched = self.network.watchers.take_touched()
        mroutes, self._mroutes = self._mroutes, []
        self.views.receivers.follow()
        return RowChanges(self.views, self.vrf_rows.update(touched, self._applying.time), mroutes)

    def before(self, route: Route) -> _Whereabouts:
        self._watch_joins(route)
        return _Whereabouts(route.vrfs, self.views.places(route), _pmsi_of(route))

    def after(self, route: Route, before: _Whereabouts | None) -> None:
        old_vrfs, left, old_pmsi = before or _NOWHERE
        self._watch_joins(route, is_entering=True)
        entered = self.views.places(route) if route.vrfs else []
        if left:
            left, entered = [p for p in left if p not in entered], [p for p in entered if p not in left]
        time, is_advert = self._applying.time, route.nlri.type in ADVERTS
        is_noted = self._applying.is_news and route.nlri.type in JOINS
        for rows, key in left:
            row_went = rows.leave(key, route, time)
            if row_went and is_noted and self._is_mroute(rows, key):
                self._mroutes.append(MrouteChange(False, key, route))
        moved_at = time if before and is_advert else 0.0  # it brings its counts along
        for rows, key in entered:
            row_came = rows.enter(key, route, moved_at)
            if row_came and is_noted and self._is_mroute(rows, key):
                self._mroutes.append(MrouteChange(True, key, route))
        if is_advert and (pmsi := _pmsi_of(route)) != old_pmsi:
            names = (old_vrfs if old_pmsi else ()) + (route.vrfs if pmsi else ())
            self.vrf_rows.note_advert(names, route.nlri.family, route.nlri.type, time)

    def _watch_joins(self, route: Route, is_entering: bool = False) -> None:
        """Only the rows can tell whether a join is its flow's first or last, so they must be made."""
        if self._applying.is_news and route.nlri.type in JOINS:
            for name in self.network.vpns_of(route):
                self.views.mroutes.make(self.network.vrfs[name], without=route if is_entering else None)

    def _is_mroute(self, rows: Rows, key: bytes) -> bool:
        return rows is self.views.mroutes.made.get(vrf_of(key))
