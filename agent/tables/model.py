"""Everything that the agent serves: the network, and each audience's rows that stand for it."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

from sqlalchemy import Connection

from agent.diagnosis.findings import Finding
from agent.diagnosis.monitor import Monitor
from agent.diagnosis.scope.findings import scoped_findings
from agent.diagnosis.scope.networks import ScopedNetworks
from agent.diagnosis.scope.tables import StreamTables
from agent.diagnosis.scope.vrfs import EVERYTHING, VrfScope
from agent.tables.audience import Applying, Audience, RowChanges
from agent.tables.collector_rows import MALFORMED_SHOWN, AgentStatus, CollectorRows
from agent.tables.finding_rows import FindingChanges
from agent.tables.views import Views
from schema.bgp.attributes import parse_attributes
from schema.bgp.protocol import ADVERTS, JOINS, Malformation
from schema.network.flows import carrier
from schema.network.loading import fill
from schema.network.network import Network
from schema.records import AdvertCount, Change, Kind, SessionRows, StoredRoute
from schema.rib.memory import MemoryRib
from schema.rib.route import nlri_of
from schema.rib.sessions import Sessions
from schema.rib.topic import RouteTopic
from schema.settings.confinement import vrfs_of_target
from schema.settings.model import Settings
from schema.settings.serving import Snmp
from schema.store import queries
from schema.store.topics import rds_about
from schema.store.unicast import MvpnScope

_ANNOUNCEMENTS = frozenset({Kind.ANNOUNCED, Kind.CHANGED, Kind.REPEATED})


def confined_scopes(snmp: Snmp) -> set[VrfScope]:
    """Each distinct one that a poller or a target has."""
    found = [*(one.vrfs for one in snmp.communities), *(one.vrfs for one in snmp.users)]
    found += [vrfs_of_target(snmp, target) for target in snmp.targets]
    return {VrfScope(vrfs) for vrfs in found} - {EVERYTHING}


class Model:
    """The store as of the change numbered `seq`. A change of who is confined needs a new one.

    After `finish`, the rows are exactly those that a fresh `load` of the same store would give.
    """

    def __init__(self, settings: Settings, status: AgentStatus, network: Network | None = None) -> None:
        self.settings = settings
        self.status = status
        self.clock = status.clock
        self.seq = 0
        self.file: tuple[int, int] | None = None  # the SQLite file that it was loaded from
        self._rib = MemoryRib(settings, Sessions())  # it stays empty if the network is given
        self.network = network or Network(settings, self._rib)
        self.scoped = ScopedNetworks(self.network)
        self.tables = StreamTables(self.network)
        self.checker: Monitor | None = None
        self.collector = CollectorRows(self.network, status)
        self.applying = Applying()
        networks = {EVERYTHING: self.network} | {
            one: self.scoped.add(one) for one in confined_scopes(settings.snmp)
        }
        self.audiences = {
            scope: Audience(Views(self.tables.of(its_own), scope, self.collector), self.applying)
            for scope, its_own in networks.items()
        }
        self.everyone = self.audiences[EVERYTHING].views
        self.findings = self.audiences[EVERYTHING].findings
        self.unicast_scope: MvpnScope | None = None  # what limits the unicast routes, if anything does
        self._observe(network is None)

    def _observe(self, is_on: bool) -> None:
        for audience in self.audiences.values():
            audience.network.watchers.observer = audience if is_on else None

    def load(self, connection: Connection) -> Model:
        self.seq = queries.position(connection).seq
        self.set_sessions(queries.sessions(connection))
        self._observe(False)
        self.unicast_scope = fill(connection, self.settings, self._rib)
        self.scoped.fill(connection)
        self.scoped.tidy(0.0)
        self._observe(True)
        self._count_all(queries.advert_counts(connection))
        for audience in self.audiences.values():
            audience.enter_all(audience.network)
        self.collector.add_malformed(queries.malformed(connection, MALFORMED_SHOWN))
        self.finish()
        pmsi_changes = queries.pmsi_changes(connection)
        for audience in self.audiences.values():
            audience.vrf_rows.recall(audience.network.about(RouteTopic()), pmsi_changes)
        self.checker = Monitor(self.tables.whole, connection)
        self.collector.is_young = self.checker.is_young
        return self

    def load_vrf(self, connection: Connection, name: str) -> Model:
        """For a network that is read on demand: the rows of one VRF, and those that they point to."""
        network, everyone = self.network, self.audiences[EVERYTHING]
        self.collector.follow_peers()
        own = list(network.routes_of_vpn(name))
        carriers = (carrier(network, route) for route in own if route.nlri.type in JOINS and route.valid)
        self._count_all(queries.advert_counts(connection, network.vrf_map.targets(name) or None))
        everyone.enter_all({*own, *filter(None, carriers)})
        everyone.vrf_rows.update([name], self.applying.time)
        rds = rds_about(connection, network.vrf_map, RouteTopic(vrf=name)) if not network.is_whole else None
        everyone.vrf_rows.recall(own, queries.pmsi_changes(connection, rds))
        return self

    def _count_all(self, counts: Iterable[list[AdvertCount]]) -> None:
        for count in chain.from_iterable(counts):
            self._count(tuple(count.targets.split()), count, in_bulk=True)

    def _count(self, targets: tuple[str, ...], count: AdvertCount, in_bulk: bool = False) -> None:
        self.audiences[EVERYTHING].totals.add(targets, count, in_bulk)
        for network in self.scoped.concerned(self.network.vrf_map.names(targets)):
            if audience := self.audiences.get(network.scope):
                audience.totals.add(targets, count, in_bulk)

    def set_sessions(self, rows: SessionRows) -> None:
        self._rib.merger.set_sessions(rows)
        self.tables.follow_sessions()
        self.collector.follow_peers()

    def apply(self, change: Change) -> None:
        """Call `finish` after a run of these."""
        self.applying.time, self.seq = change.time, change.seq
        row = change.route
        if row and self.unicast_scope and not self.unicast_scope.wants(row):
            self._rib.merger.drop(row)
        else:
            self._rib.merger.apply(change)
        self.scoped.note(change)
        if not change.initial:  # so that a join that comes and goes within a run is notified
            self.scoped.follow()
        if row and row.type in ADVERTS and change.kind in _ANNOUNCEMENTS:
            attributes = parse_attributes(row.attributes)
            pe = nlri_of(row).originator or attributes.next_hop
            bad_type, bad_id = row.fault == Malformation.TUNNEL_TYPE, row.fault == Malformation.TUNNEL_ID
            bad_other, accepted = row.fault > Malformation.TUNNEL_ID, None if row.fault else change.time
            counted = 1, bad_type, bad_id, change.time, change.time, bad_other, accepted
            self._count(attributes.targets, AdvertCount(row.targets, row.type, pe, *counted))
        if self.checker:
            self.checker.note(change)

    def reconsider(self, rows: Iterable[StoredRoute]) -> None:
        """Take in or drop these, as the scope now has it. One that is newer than the model is yet to come."""
        for row in rows:
            if self.unicast_scope and not self.unicast_scope.wants(row):
                self._rib.merger.drop(row)
            elif row.seq <= self.seq:
                self._rib.merger.put(row)

    def finish(self) -> list[RowChanges]:
        """Bring every audience's rows up to date."""
        self.scoped.follow()
        self.tables.follow()
        return [audience.finish() for audience in self.audiences.values()]

    def show_findings(self, findings: Iterable[Finding]) -> list[FindingChanges]:
        """Make these the rows of the findings table, as far as each audience may see them."""
        by_scope: dict[VrfScope, list[Finding]] = {scope: [] for scope in self.audiences}
        for finding in findings:
            concerned = self.scoped.concerned(finding.vrfs, finding.routes)
            for scope in by_scope.keys() & {EVERYTHING, *(network.scope for network in concerned)}:
                by_scope[scope].append(finding)
        changes = []
        for scope, some in by_scope.items():
            network = self.scoped.by_scope.get(scope)
            seen = scoped_findings(network, some) if network else {one.key: one for one in some}
            changes.append(self.audiences[scope].findings.update(seen))
        return changes

    def tidy(self) -> None:
        """Forget what the store has forgotten."""
        for audience in self.audiences.values():
            audience.totals.forget_the_departed()
        self.scoped.tidy(self.applying.time - self.settings.history_seconds)

    def inherit(self, old: Model) -> None:
        """Take over what the store does not hold, so that a reload clears and raises no finding."""
        for scope in self.audiences.keys() & old.audiences.keys():
            self.audiences[scope].vrf_rows.inherit(old.audiences[scope].vrf_rows, self.collector.rebuilt_at)
            self.audiences[scope].findings.inherit(old.audiences[scope].findings)
        self.collector.is_checked = old.collector.is_checked
        if self.checker and old.checker:
            self.checker.findings = old.checker.findings
        for scope in self.audiences.keys() - old.audiences.keys():  # what was wrong before is not news to it
            network, standing = self.scoped.by_scope[scope], old.findings.raised.values()
            self.audiences[scope].findings.update(scoped_findings(network, (one.finding for one in standing)))

    def dismantle(self) -> None:
        """Break the cycles between audiences and their networks, so that their memory is freed at once."""
        for audience in self.audiences.values():
            vars(audience).clear()
        vars(self).clear()
