"""Everything that the agent serves: the network, each audience's rows, and the collector's own state."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection

from agent import index
from agent.advert_totals import AdvertTotals
from agent.ber import fixed, subid
from agent.clock import Clock
from agent.diagnosis.checks.monitor import Monitor
from agent.diagnosis.findings import Finding, FindingKey
from agent.rows import Rows
from agent.views import Place, Views
from agent.vrf_rows import Mvrf, VrfRows
from schema.bgp.attributes import parse_attributes
from schema.bgp.notation import parse_address
from schema.bgp.protocol import ADVERTS, Fault
from schema.network.loading import load_network
from schema.network.network import Network
from schema.network.route import Route
from schema.settings.model import Settings
from schema.store import queries
from schema.store.health import Health, assess
from schema.store.pulse import Pulses, State
from schema.store.records import AdvertCount, Change, Collector, Kind, Malformed, Peer

MALFORMED_SHOWN = 100
_ANNOUNCEMENTS = frozenset({Kind.ANNOUNCED, Kind.CHANGED, Kind.REPEATED})


@dataclass(eq=False, slots=True)
class Raised:
    finding: Finding
    key: bytes
    time: float


class Join(NamedTuple):
    """A row that came to, or went from, the mroute table."""

    joined: bool
    key: bytes
    route: Route


@dataclass
class Vitals:
    """The agent's own state, which outlives any one model."""

    clock: Clock = field(default_factory=Clock)
    engine_value: Callable[[str], int | bytes | None] = lambda _name: None
    notifications_dropped: Counter[frozenset[str] | None] = field(default_factory=Counter)  # by audience
    findings_raised: int = 0
    pulses: Pulses = field(default_factory=dict)
    store_error: str | None = None


class Model:
    def __init__(self, settings: Settings, vitals: Vitals) -> None:
        self.settings = settings
        self.vitals = vitals
        self.clock = vitals.clock
        self.network = Network(settings, self)
        self.seq = 0
        self.file: tuple[int, int] | None = None  # the SQLite file that it was loaded from
        self.rebuilt_at = 0.0  # counters that are sums may have changed then
        self.discontinuity_at = 0.0
        self.checker: Monitor | None = None
        self.unchecked: set[str] = set()
        self.joins: list[Join] | None = None  # filled while it is a list
        self.raised: dict[FindingKey, Raised] = {}
        self.malformed: list[Malformed] = []
        self.views = {names: Views(self, names) for names in (None, *confinements(settings))}
        self.everyone = self.views[None]
        # Rows that only the unconfined see.
        self.peer_rows = self.ipv4_peer_rows = self.malformed_rows = Rows()
        self._time = 0.0  # of the change being applied
        self.totals = AdvertTotals(self)
        self._vrf_rows = VrfRows(self)
        self._confined: dict[str, list[Views]] = {}
        for names, views in self.views.items():
            for name in names or ():
                self._confined.setdefault(name, []).append(views)

    def load(self, connection: Connection) -> Model:
        self.seq = queries.position(connection).seq
        self.set_peers(queries.collectors(connection), queries.peers(connection))
        load_network(connection, self.settings, network=self.network)
        for counts in queries.advert_counts(connection):
            for count in counts:
                self.totals.add(tuple(count.targets.split()), count)
        self.add_malformed(queries.malformed(connection, MALFORMED_SHOWN))
        self.finish()
        self.checker = Monitor(self.network, connection)
        return self

    @property
    def health(self) -> Health:
        health = assess(self.network.collectors.values(), self.vitals.pulses, self.clock.age)
        if self.vitals.store_error:
            return health._replace(state=State.STALLED, reason=self.vitals.store_error)
        return health

    def audiences(self, names: Iterable[str]) -> list[Views]:
        if not self._confined:
            return [self.everyone]
        return [self.everyone, *{views for name in names for views in self._confined.get(name, ())}]

    def apply(self, change: Change) -> None:
        """Call `finish` after a run of these."""
        self._time, self.seq = change.time, change.seq
        self.network.apply(change)
        row = change.route
        if row and row.type in ADVERTS and change.kind in _ANNOUNCEMENTS:
            attributes = parse_attributes(row.attributes)
            pe = self.network.held(row).nlri.originator or attributes.next_hop
            faults = row.fault == Fault.TUNNEL_TYPE, row.fault == Fault.TUNNEL_ID
            self.totals.add(
                attributes.targets, AdvertCount("", row.type, pe, 1, *faults, change.time, change.time)
            )
        if self.checker:
            self.checker.note(change)

    def finish(self) -> list[Mvrf]:
        touched, self.network.touched = self.network.touched, set()
        self.unchecked |= touched
        return self._vrf_rows.update(touched, self._time)

    def before(self, route: Route) -> tuple[tuple[str, ...], list[Place]]:
        return route.vrfs, self._places(route)

    def after(self, route: Route, before: tuple[tuple[str, ...], list[Place]] | None) -> None:
        old_vrfs, old = before or ((), [])
        new = self._places(route) if route.vrfs else []
        if old:
            old, new = [place for place in old if place not in new], [p for p in new if p not in old]
        mroutes, joins = self.everyone.mroutes, self.joins
        for rows, key in old:
            if rows.leave(key, route, self._time) and joins is not None and rows is mroutes:
                joins.append(Join(False, key, route))
        moved_at = self._time if before and route.nlri.type in ADVERTS else 0.0  # it brings its counts along
        for rows, key in new:
            if rows.enter(key, route, moved_at) and joins is not None and rows is mroutes:
                joins.append(Join(True, key, route))
        if route.nlri.type in ADVERTS:
            self._vrf_rows.note_advert(old_vrfs + route.vrfs, route.nlri.family, route.nlri.type)

    def _places(self, route: Route) -> list[Place]:
        if not self._confined:
            return self.everyone.places(route)
        return [place for views in self.audiences(route.vrfs) for place in views.places(route)]

    def set_peers(self, collectors: dict[int, Collector], peers: dict[int, Peer]) -> None:
        shown = [peer.id for peer in peers.values() if not peer.removed]
        was_shown = [peer.id for peer in self.network.peers.values() if not peer.removed]
        self.network.set_peers(collectors, peers)
        times = [self.rebuilt_at, *(collector.discontinuity_at for collector in collectors.values())]
        self.discontinuity_at = min(times, key=self.clock.age)
        if set(shown) != set(was_shown):
            self.peer_rows, self.ipv4_peer_rows = Rows(), Rows()
            for peer_id in shown:
                address = parse_address(peers[peer_id].address)
                self.peer_rows.enter(index.inet(address) + subid(peers[peer_id].collector_id), peer_id)
                if len(address) == 4:
                    self.ipv4_peer_rows.enter(fixed(address), peer_id)

    def add_malformed(self, records: list[Malformed]) -> None:
        if records:
            self.malformed = (self.malformed + records)[-MALFORMED_SHOWN:]
            self.malformed_rows = Rows({malformed_key(record): record for record in self.malformed})

    def set_findings(self, findings: Mapping[FindingKey, Finding]) -> tuple[list[Raised], list[Raised]]:
        """Returns those raised and those cleared."""
        cleared = [self.raised.pop(key) for key in self.raised.keys() - findings.keys()]
        for raised in cleared:
            for views in self.views.values():
                if raised.key in views.findings:
                    views.findings.leave(raised.key, raised, self._time)
        new = []
        for key, finding in findings.items():
            if key in self.raised:
                self.raised[key].finding = finding
                continue
            self.vitals.findings_raised += 1
            new.append(Raised(finding, subid(self.vitals.findings_raised), time.time()))
            self._show_finding(key, new[-1])
        return new, cleared

    def inherit(self, old: Model) -> None:
        """Take over what the store does not hold, so that a reload clears and raises no finding."""
        self._vrf_rows.inherit(old._vrf_rows)
        for key, raised in old.raised.items():
            self._show_finding(key, raised)
        if self.checker and old.checker:
            self.checker.findings = old.checker.findings

    def _show_finding(self, key: FindingKey, raised: Raised) -> None:
        self.raised[key] = raised
        for views in self.audiences(raised.finding.audience):
            views.findings.enter(raised.key, raised)

    def dismantle(self) -> None:
        """Break the cycles through this model, so that its memory is freed at once."""
        vars(self).clear()


def malformed_key(record: Malformed) -> bytes:
    return subid((record.seq - 1) % (2**32 - 1) + 1)


def confinements(settings: Settings) -> set[frozenset[str]]:
    confined = [community.vrfs for community in settings.snmp.communities]
    return {names for names in confined + [user.vrfs for user in settings.snmp.users] if names is not None}
