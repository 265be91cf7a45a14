"""Everything that the agent serves: the network, and the rows that stand for it."""

from __future__ import annotations

from typing import NamedTuple

from sqlalchemy import Connection

from agent.diagnosis.monitor import Monitor
from agent.tables.advert_totals import AdvertTotals
from agent.tables.audiences import Audiences
from agent.tables.collector_rows import MALFORMED_SHOWN, CollectorRows, Vitals
from agent.tables.finding_rows import FindingRows
from agent.tables.views import Place
from agent.tables.vrf_rows import Mvrf, VrfRows
from schema.bgp.attributes import parse_attributes
from schema.bgp.protocol import ADVERTS, Fault
from schema.network.loading import load_network
from schema.network.network import Network
from schema.network.route import Route
from schema.settings.model import Settings
from schema.store import queries
from schema.store.records import AdvertCount, Change, Kind, SessionRows

_ANNOUNCEMENTS = frozenset({Kind.ANNOUNCED, Kind.CHANGED, Kind.REPEATED})


class Join(NamedTuple):
    """A row that came to, or went from, the mroute table."""

    joined: bool
    key: bytes
    route: Route


class _Whereabouts(NamedTuple):
    vrfs: tuple[str, ...]
    places: list[Place]


_NOWHERE = _Whereabouts((), [])


class Model:
    """The store as of the change numbered `seq`. It observes the network, and moves rows with routes.

    After `finish`, the rows are exactly those that a fresh `load` of the same store would give.
    """

    def __init__(self, settings: Settings, vitals: Vitals) -> None:
        self.settings = settings
        self.vitals = vitals
        self.clock = vitals.clock
        self.seq = 0
        self.file: tuple[int, int] | None = None  # the SQLite file that it was loaded from
        self.network = Network(settings, self)
        self.collector = CollectorRows(self.network, vitals)
        self.audiences = Audiences(self.network, self.collector)
        self.everyone = self.audiences.everyone
        self.findings = FindingRows(self.audiences, vitals)
        self.totals = AdvertTotals(self.network, self.audiences, self.clock)
        self.checker: Monitor | None = None
        self.unchecked: set[str] = set()  # VRFs that have changed since the checker last ran
        self.joins: list[Join] | None = None  # filled while it is a list
        self._vrf_rows = VrfRows(self.network, self.audiences)
        self._time = 0.0  # of the change being applied

    def load(self, connection: Connection) -> Model:
        self.seq = queries.position(connection).seq
        self.set_sessions(queries.sessions(connection))
        load_network(connection, self.settings, network=self.network)
        for counts in queries.advert_counts(connection):
            for count in counts:
                self.totals.add(tuple(count.targets.split()), count)
        self.collector.add_malformed(queries.malformed(connection, MALFORMED_SHOWN))
        self.finish()
        self.checker = Monitor(self.network, connection)
        return self

    def set_sessions(self, rows: SessionRows) -> None:
        self.network.set_sessions(rows)
        self.collector.follow_peers()

    def apply(self, change: Change) -> None:
        """Call `finish` after a run of these."""
        self._time, self.seq = change.time, change.seq
        self.network.apply(change)
        row = change.route
        if row and row.type in ADVERTS and change.kind in _ANNOUNCEMENTS:
            attributes = parse_attributes(row.attributes)
            pe = self.network.held(row).nlri.originator or attributes.next_hop
            bad_type, bad_id = row.fault == Fault.TUNNEL_TYPE, row.fault == Fault.TUNNEL_ID
            count = AdvertCount(row.targets, row.type, pe, 1, bad_type, bad_id, change.time, change.time)
            self.totals.add(attributes.targets, count)
        if self.checker:
            self.checker.note(change)

    def finish(self) -> list[Mvrf]:
        """Bring the rows of whole VRFs up to date. Returns the MVRFs to which something happened."""
        touched, self.network.touched = self.network.touched, set()
        self.unchecked |= touched
        self.audiences.receivers.forget(touched)
        return self._vrf_rows.update(touched, self._time)

    def before(self, route: Route) -> _Whereabouts:
        return _Whereabouts(route.vrfs, self.audiences.places(route))

    def after(self, route: Route, before: _Whereabouts | None) -> None:
        old_vrfs, left = before or _NOWHERE
        entered = self.audiences.places(route) if route.vrfs else []
        if left:
            left, entered = [p for p in left if p not in entered], [p for p in entered if p not in left]
        mroutes, joins, is_advert = self.everyone.mroutes, self.joins, route.nlri.type in ADVERTS
        for rows, key in left:
            row_went = rows.leave(key, route, self._time)
            if row_went and joins is not None and rows is mroutes:
                joins.append(Join(False, key, route))
        moved_at = self._time if before and is_advert else 0.0  # it brings its counts along
        for rows, key in entered:
            row_came = rows.enter(key, route, moved_at)
            if row_came and joins is not None and rows is mroutes:
                joins.append(Join(True, key, route))
        if is_advert:
            self._vrf_rows.note_advert(old_vrfs + route.vrfs, route.nlri.family, route.nlri.type)

    def inherit(self, old: Model) -> None:
        """Take over what the store does not hold, so that a reload clears and raises no finding."""
        self._vrf_rows.inherit(old._vrf_rows)
        self.findings.inherit(old.findings)
        if self.checker and old.checker:
            self.checker.findings = old.checker.findings

    def dismantle(self) -> None:
        """Break the cycle between this model and its network, so that their memory is freed at once."""
        vars(self).clear()
