"""Everything that the agent serves: the network, and the rows that stand for it."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from sqlalchemy import Connection

from agent.diagnosis.monitor import Monitor
from agent.tables import index
from agent.tables.advert_totals import AdvertTotals
from agent.tables.audiences import Audiences
from agent.tables.collector_rows import MALFORMED_SHOWN, CollectorRows, Vitals
from agent.tables.finding_rows import FindingRows
from agent.tables.rows import Rows
from agent.tables.views import Place, is_of_two_families
from agent.tables.vrf_rows import Mvrf, VrfRows
from schema.bgp.attributes import parse_attributes
from schema.bgp.protocol import ADVERTS, JOINS, Fault
from schema.network.flows import carrier
from schema.network.loading import fill
from schema.network.network import Network, nlri_of
from schema.network.route import Route
from schema.network.topic import Topic, rds_about
from schema.network.unicast import MvpnScope
from schema.settings.model import Settings
from schema.store import queries
from schema.store.records import AdvertCount, Change, Kind, SessionRows, StoredRoute

_ANNOUNCEMENTS = frozenset({Kind.ANNOUNCED, Kind.CHANGED, Kind.REPEATED})


class Join(NamedTuple):
    """A row that came to, or went from, the mroute table."""

    joined: bool
    key: bytes
    route: Route


class _Whereabouts(NamedTuple):
    vrfs: tuple[str, ...]
    places: list[Place]
    pmsi: object = None


_NOWHERE = _Whereabouts((), [])


def _pmsi_of(route: Route) -> object:
    """All that makes an A-D route another PMSI if it changes. None if it is none."""
    return (route.vrfs, route.best.pmsi) if route.vrfs and route.valid else None


class Model:
    """The store as of the change numbered `seq`. It observes the network, and moves rows with routes.

    After `finish`, the rows are exactly those that a fresh `load` of the same store would give.
    """

    def __init__(self, settings: Settings, vitals: Vitals, network: Network | None = None) -> None:
        self.settings = settings
        self.vitals = vitals
        self.clock = vitals.clock
        self.seq = 0
        self.file: tuple[int, int] | None = None  # the SQLite file that it was loaded from
        self.network = network or Network(settings, self)
        self.collector = CollectorRows(self.network, vitals)
        self.audiences = Audiences(self.network, self.collector)
        self.everyone = self.audiences.everyone
        self.findings = FindingRows(self.audiences, vitals)
        self.totals = AdvertTotals(self.network, self.audiences, self.clock)
        self.unicast_scope: MvpnScope | None = None  # what limits the unicast routes, if anything does
        self.checker: Monitor | None = None
        self.unchecked: set[str] = set()  # VRFs that have changed since the checker last ran
        self.joins: list[Join] | None = None  # filled while it is a list
        self._vrf_rows = VrfRows(self.network, self.audiences)
        self._time = 0.0  # of the change being applied

    def load(self, connection: Connection) -> Model:
        self.seq = queries.position(connection).seq
        self.set_sessions(queries.sessions(connection))
        self.network.observer = None
        self.unicast_scope = fill(connection, self.network)
        self.network.observer = self
        self._enter_all(self.network, queries.advert_counts(connection))
        self.collector.add_malformed(queries.malformed(connection, MALFORMED_SHOWN))
        self.finish()
        self._vrf_rows.recall(self.network.about(Topic()), queries.pmsi_changes(connection))
        self.checker = Monitor(self.network, connection)
        return self

    def load_vrf(self, connection: Connection, name: str) -> Model:
        """For a network that is read on demand: the rows of one VRF, and those that they point to."""
        network = self.network
        self.collector.follow_peers()
        own = list(network.about(Topic(vrf=name)))
        carriers = (carrier(network, route) for route in own if route.nlri.type in JOINS and route.valid)
        counts = queries.advert_counts(connection, network.vrf_map.targets(name) or None)
        self._enter_all({*own, *filter(None, carriers)}, counts)
        self._vrf_rows.update([name], self._time)
        rds = rds_about(connection, network.vrf_map, Topic(vrf=name)) if not network.is_whole else None
        self._vrf_rows.recall(own, queries.pmsi_changes(connection, rds))
        return self

    def _enter_all(self, routes: Iterable[Route], counts: Iterable[list[AdvertCount]]) -> None:
        for route in routes:
            if route.best.pmsi is not None or is_of_two_families(route):
                for views in self.audiences.of(route.vrfs):
                    for rows, key in views.places_anywhere(route):
                        rows.add(key, route)
        for count in chain.from_iterable(counts):
            self.totals.add(tuple(count.targets.split()), count, in_bulk=True)
        for views in self.audiences.views.values():
            views.sort()

    def set_sessions(self, rows: SessionRows) -> None:
        self.network.set_sessions(rows)
        self.collector.follow_peers()

    def apply(self, change: Change) -> None:
        """Call `finish` after a run of these."""
        self._time, self.seq = change.time, change.seq
        row = change.route
        if row and self.unicast_scope and not self.unicast_scope.wants(row):
            self.network.drop(row)
        else:
            self.network.apply(change)
        if row and row.type in ADVERTS and change.kind in _ANNOUNCEMENTS:
            attributes = parse_attributes(row.attributes)
            pe = nlri_of(row).originator or attributes.next_hop
            bad_type, bad_id = row.fault == Fault.TUNNEL_TYPE, row.fault == Fault.TUNNEL_ID
            bad_other, accepted = row.fault > Fault.TUNNEL_ID, None if row.fault else change.time
            counted = 1, bad_type, bad_id, change.time, change.time, bad_other, accepted
            self.totals.add(attributes.targets, AdvertCount(row.targets, row.type, pe, *counted))
        if self.checker:
            self.checker.note(change)

    def reconsider(self, rows: Iterable[StoredRoute]) -> None:
        """Take in or drop these, as the scope now has it. One that is newer than the model is yet to come."""
        for row in rows:
            if self.unicast_scope and not self.unicast_scope.wants(row):
                self.network.drop(row)
            elif row.seq <= self.seq:
                self.network.put(row)

    def finish(self) -> list[Mvrf]:
        """Bring the rows of whole VRFs up to date. Returns the MVRFs to which something happened."""
        touched, self.network.touched = self.network.touched, set()
        self.unchecked |= touched
        self.audiences.receivers.forget(touched)
        return self._vrf_rows.update(touched, self._time)

    def before(self, route: Route) -> _Whereabouts:
        self._watch_joins(route)
        return _Whereabouts(route.vrfs, self.audiences.places(route), _pmsi_of(route))

    def after(self, route: Route, before: _Whereabouts | None) -> None:
        old_vrfs, left, old_pmsi = before or _NOWHERE
        self._watch_joins(route, is_entering=True)
        entered = self.audiences.places(route) if route.vrfs else []
        if left:
            left, entered = [p for p in left if p not in entered], [p for p in entered if p not in left]
        joins, is_advert = self.joins if route.nlri.type in JOINS else None, route.nlri.type in ADVERTS
        for rows, key in left:
            row_went = rows.leave(key, route, self._time)
            if row_went and joins is not None and self._is_everyones(rows, key):
                joins.append(Join(False, key, route))
        moved_at = self._time if before and is_advert else 0.0  # it brings its counts along
        for rows, key in entered:
            row_came = rows.enter(key, route, moved_at)
            if row_came and joins is not None and self._is_everyones(rows, key):
                joins.append(Join(True, key, route))
        if is_advert and (pmsi := _pmsi_of(route)) != old_pmsi:
            names = (old_vrfs if old_pmsi else ()) + (route.vrfs if pmsi else ())
            self._vrf_rows.note_advert(names, route.nlri.family, route.nlri.type, self._time)

    def _watch_joins(self, route: Route, is_entering: bool = False) -> None:
        """Only the rows can tell whether a join is its flow's first or last, so they must be made."""
        for name in route.vrfs if self.joins is not None and route.nlri.type in JOINS else ():
            self.everyone.mroutes.make(self.network.vrfs[name], without=route if is_entering else None)

    def _is_everyones(self, rows: Rows, key: bytes) -> bool:
        return rows is self.everyone.mroutes.made.get(index.vrf_of(key))

    def inherit(self, old: Model) -> None:
        """Take over what the store does not hold, so that a reload clears and raises no finding."""
        self._vrf_rows.inherit(old._vrf_rows, self.collector.rebuilt_at)
        self.findings.inherit(old.findings)
        self.collector.is_checked = old.collector.is_checked
        if self.checker and old.checker:
            self.checker.findings = old.checker.findings

    def dismantle(self) -> None:
        """Break the cycle between this model and its network, so that their memory is freed at once."""
        vars(self).clear()
