"""The store's routes in memory: merged across peers, placed in VRFs, and updated one change at a time.

The agent keeps one current from the journal, and a command loads one and drops it. Where routes end up
never depends on the order in which they came.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import Any, Protocol

from schema.bgp.attributes import parse_attributes
from schema.bgp.faults import route_fault
from schema.bgp.nlri import Nlri, shared
from schema.bgp.protocol import (
    ADVERTS,
    INTRA_AS_IPMSI,
    JOINS,
    MCAST_FAMILIES,
    PLACED_BY_TARGET,
    SPMSI,
    UNICAST,
    Family,
)
from schema.records import BUCKETS, SLOTS, Change, Kind, SessionRows, StoredRoute
from schema.rib.changes import Changes, RouteVersion
from schema.rib.identities import Identities
from schema.rib.lookups import PrefixKey
from schema.rib.route import Copy, Groups, Route, nlri_of, precedence
from schema.rib.sessions import Sessions
from schema.rib.sites import Names, PeVrf, RdRoutes, import_target, tally
from schema.rib.topic import RouteTopic
from schema.rib.vrf import VrfRoutes
from schema.rib.vrf_map import NOWHERE, VrfMap
from schema.settings.model import UNASSIGNED, Settings

_GONE = frozenset({Kind.WITHDRAWN, Kind.EXPIRED})


class Observer(Protocol):
    """Told just before and just after a route arrives, goes, moves or changes its best copy."""

    def before(self, route: Route) -> Any: ...

    def after(self, route: Route, before: Any) -> None: ...


class Network(Sessions):
    """Every route once, with its peers' copies, its VRFs and the tables that find it.

    Between calls, each route is in exactly the VRFs and look-up tables that its best copy puts it in.
    """

    is_whole = True  # else it is read on demand, and its tables cannot be listed

    def __init__(self, settings: Settings, vrf_map: VrfMap | None = None) -> None:
        super().__init__()
        self.settings = settings
        self.vrf_map = vrf_map or VrfMap(settings.vrfs)
        self.observer: Observer | None = None
        self._watchers: list[Changes] = []
        self.vrfs = {name: VrfRoutes(name) for name in self.vrf_map.configured}
        self.sites: dict[bytes | None, RdRoutes] = {}
        self.members: Groups[str, PeVrf] = Groups()  # by each VRF that it has A-D or unicast routes in
        self.pes: Groups[bytes, PeVrf] = Groups()  # by address
        self.identities = Identities(settings.pe_names)
        self.unicast: Groups[PrefixKey, Route] = Groups()
        self.prefix_lengths: dict[tuple[Family, int], int] = {}
        self.touched = set(self.vrfs)  # the VRFs whose counts changed since the owner last emptied this
        self._routes: dict[int, dict[bytes, Route]] = {family: {} for family in Family}
        self._leaves: dict[int, Groups[bytes, Route]] = {family: Groups() for family in Family}
        self._importers: Groups[str, PeVrf] = Groups()  # by the target of the joins that they accept
        self._joins_by_target: Groups[str, Route] = Groups()
        self._unsettled: set[str] = set()  # targets whose importer has changed since their joins were placed
        self._leaves_for_one_flow: Groups[bytes | None, Route] = Groups()  # by RD
        self._contested: set[Route] = set()  # routes whose copies disagree
        self.claims: dict[Route, Names] = {}  # joins whose upstream PE has gone, with the VRFs that it was in
        self._last_vrfs: dict[tuple[bytes | None, bytes], tuple[bool, int, Names]] = {}  # see `remember`

    def __iter__(self) -> Iterator[Route]:
        for routes in self._routes.values():
            yield from routes.values()

    def watch(self) -> Changes:
        """It gathers every change from now on."""
        self._watchers.append(Changes())
        return self._watchers[-1]

    def vpns_of(self, route: Route) -> Names:
        """Its VRFs; but a join whose upstream PE has gone is still a stream of that PE's VPN."""
        return self.claims.get(route, route.vrfs)

    def routes_of_vpn(self, name: str) -> Collection[Route]:
        """Those that `vpns_of` has in it."""
        vrf = self.vrfs.get(name)
        if vrf is None or not self.claims:
            return vrf.routes if vrf else ()
        return [*(route for route in vrf.routes if route not in self.claims), *vrf.claimed]

    def version_of(self, route: Route) -> RouteVersion:
        return RouteVersion(route.vrfs, self.vpns_of(route), route.copies, route.best)

    def find(self, nlri: Nlri) -> Route | None:
        return self._routes[nlri.family].get(nlri.raw)

    def find_raw(self, family: int, raw: bytes) -> Route | None:
        return self._routes[family].get(raw)

    # Down to `_unplaced`, these are for questions that range over VRFs. `NarrowNetwork` has cheaper ways.

    def about(self, topic: RouteTopic) -> Iterable[Route]:
        """The routes on the topic, and perhaps others."""
        if topic.vrf:
            return self.vrfs[topic.vrf].routes if topic.vrf in self.vrfs else ()
        if group := topic.only_group:
            return self.of_groups({group})
        return self if topic.with_unicast else self._multicast()

    def of_groups(self, groups: Collection[bytes]) -> list[Route]:
        return [route for route in self._multicast() if route.nlri.group in groups]

    def of_rds(self, rds: Collection[bytes | None]) -> list[Route]:
        """Their MCAST-VPN routes, and the unicast ones that have copies in other VRFs than their own."""
        return [route for route in chain(self._multicast(), self._contested) if route.nlri.rd in rds]

    def _multicast(self) -> Iterable[Route]:
        return chain.from_iterable(self._routes[family].values() for family in MCAST_FAMILIES)

    def census(self) -> Iterable[VrfRoutes]:
        """Every VRF, with its counts and its MCAST-VPN routes."""
        return self.vrfs.values()

    def some_routes(self) -> Iterator[Route]:
        """All of them in the end, for a search that will likely end early."""
        return iter(self)

    def joins_without_type_1(self) -> Iterable[Route]:
        """The unplaced ones whose RD has no such route."""
        joins = (route for route in self._unplaced() if route.nlri.type in JOINS)
        return [join for join in joins if not any(self.sites[join.nlri.rd].ipmsis.by_key)]

    def unplaced_joins(self, group: bytes) -> Iterable[Route]:
        return [route for route in self._unplaced() if route.nlri.type in JOINS and route.flow.group == group]

    def vrfs_with_few_pes(self, most: int) -> list[str]:
        return sorted(name for name in self.members.by_key if len(self.members[name]) <= most)

    def need_vrfs(self, names: Iterable[str]) -> None:
        """Says that many VRFs are about to be looked at."""

    def need_covering(self, family: Family, address: bytes, owners: Iterable[bytes | str | None]) -> None:
        """Call it before looking in `unicast` for the routes of these RDs and VRFs to an address."""

    def _unplaced(self) -> Iterable[Route]:
        return self.routes_of_vpn(UNASSIGNED)

    def leaves(self, route: Route) -> list[Route]:
        return self.leaves_with_key(route.nlri.family, route.nlri.raw)

    def leaves_with_key(self, family: Family, key: bytes) -> list[Route]:
        return sorted((leaf for leaf in self._leaves[family][key] if leaf.valid), key=precedence)

    def importer(self, join: Route) -> PeVrf | None:
        """The PE whose VRF Route Import is the join's target, unless it is for a border router first."""
        if join.is_for_a_border:
            return None
        found = [pe for target in join.best.attributes.targets for pe in self._importers[target]]
        return min(found, key=lambda pe: (pe.address, pe.rd), default=None)

    def set_sessions(self, rows: SessionRows) -> None:
        super().set_sessions(rows)
        self.identities.set_monitored(rows.peers.values())

    def _elect_again(self) -> None:
        for route in list(self._contested):
            self._note(route)
            self._elect(route)

    def apply(self, change: Change, gone: Route | None = None) -> None:
        if change.route is not None:
            self.remember(change)
            if change.kind in _GONE:
                self.drop(change.route)
            else:
                self.put(change.route, gone)

    def remember(self, change: Change) -> None:
        """Note a PE's VRFs as a route of it goes. Its type 1 route tells, or else a unicast route does."""
        row = change.route
        if row is None or change.kind not in _GONE or row.type not in (INTRA_AS_IPMSI, UNICAST):
            return
        attributes = parse_attributes(row.attributes)
        address = nlri_of(row).originator if row.type != UNICAST else (attributes.route_import or b"")[2:-2]
        last = row.type != UNICAST, change.seq, self.vrf_map.names(attributes.targets)
        if address and last > self._last_vrfs.get((row.rd, address), (False, 0, ())):
            self._last_vrfs[row.rd, address] = last
            if (site := self.sites.get(row.rd)) and address not in site.pes:
                self._place_again(site.all_joins)

    def rds_without_upstream(self, rds: Iterable[bytes | None]) -> set[bytes]:
        """Those with a join toward a PE that is not there. The journal may have it."""
        sites = ((rd, self.sites[rd]) for rd in rds if rd in self.sites)
        return {rd for rd, site in sites if rd and not all(map(site.addressed, site.all_joins))}

    def undo(self, change: Change) -> None:
        """Step back over a change. Counters and times stay as they are."""
        row = change.route
        if row is None:
            return
        if change.kind in _GONE:
            self.put(row)
        elif change.kind == Kind.ANNOUNCED:
            self.drop(row)
        elif change.old_attributes is not None:
            fault, _ = route_fault(nlri_of(row), change.old_attributes, change.old_pmsi)
            self.put(row._replace(attributes=change.old_attributes, pmsi=change.old_pmsi, fault=fault))

    def put(self, row: StoredRoute, gone: Route | None = None) -> None:
        """Add or replace one peer's copy of a route. One that is not here comes back as `gone`, if given."""
        copy = Copy(
            row.peer_id,
            row.seq,
            parse_attributes(row.attributes),
            row.pmsi,
            row.fault,
            shared(row.changed_at),
            row.path_id,
        )
        routes = self._routes[row.family]
        route = routes.get(row.nlri)
        if route is None:
            number = row.slot * BUCKETS + row.bucket if row.slot < SLOTS else 0
            route = routes[row.nlri] = gone or Route(nlri_of(row), number, copy, shared(row.first_seen))
        if self._watchers:
            self._note(route)
        if row.received > route.received:
            route.received, route.bad_type, route.bad_id = row.received, row.bad_type, row.bad_id
            route.last_received = shared(row.last_received)
        if route.copies:
            others = _without(route.copies, row)
            is_one_more = len(others) == len(route.copies) and route in self._contested
            route.copies = (*others, copy)
            # It has only the best to beat, so that a join's many receivers do not cost their square.
            self._elect(route, (route.best, copy) if is_one_more else None)
        else:
            route.copies = (copy,)
            self._move(route, copy)

    def drop(self, row: StoredRoute) -> None:
        route = self._routes[row.family].get(row.nlri)
        if route is None:
            return
        self._note(route)
        route.copies = _without(route.copies, row)
        if route.copies:
            self._elect(route)
        else:
            del self._routes[row.family][row.nlri]
            self._contested.discard(route)
            self._move(route, None)

    def _elect(self, route: Route, among: tuple[Copy, Copy] | None = None) -> None:
        best = min(among or route.copies, key=self.rank)
        if among or not all(copy.agrees_with(best) for copy in route.copies):
            self._contested.add(route)
        else:
            self._contested.discard(route)
        if best.agrees_with(route.best):
            route.best = best
        else:
            self._move(route, best)

    def _note(self, route: Route) -> None:
        """Call it before the route changes."""
        for changes in self._watchers:
            if route not in changes.routes:
                changes.routes[route] = self.version_of(route)

    def _move(self, route: Route, best: Copy | None) -> None:
        """Give the route a new best copy and its place; with None, take it out. Its dependants follow."""
        observer, nlri, old_vrfs = self.observer, route.nlri, route.vrfs
        before = observer.before(route) if observer and old_vrfs else None
        was_valid = bool(old_vrfs) and not route.best.fault
        left = self._index(route, -1) if old_vrfs else None
        entered = None
        if best is None:
            route.vrfs = ()
        else:
            route.best = best
            self._place(route)
            entered = self._index(route, +1)
        if nlri.type in JOINS and self._last_vrfs:
            self._set_claim(route)
        self._account(route, old_vrfs, was_valid)
        if observer:
            observer.after(route, before)

        if left:
            self._regroup(left)
        if entered and entered is not left:
            self._regroup(entered)
        if old_vrfs and (site := self.sites.get(nlri.rd)) and not site.pes and not site.joins:
            del self.sites[nlri.rd]
        if nlri.raw in self._leaves[nlri.family].by_key:
            self._follow(self._leaves[nlri.family][nlri.raw])

    def _place(self, route: Route) -> None:
        nlri = route.nlri
        if nlri.type in PLACED_BY_TARGET:
            route.vrfs = self.vrf_map.names(route.best.attributes.targets)
        elif nlri.type in JOINS:
            route.vrfs = self._place_of_join(route)
        else:
            key = self.find(nlri.key) if nlri.key else None
            route.parent = key if key and key.valid else None
            route.vrfs = key.vrfs if key else self._place_of_keyless(route)

    def _place_of_keyless(self, leaf: Route) -> Names:
        """A leaf for one flow of a wildcard S-PMSI has a key that nobody sent (RFC 8534 section 5.2)."""
        key, site = leaf.nlri.key, self.sites.get(leaf.nlri.rd)
        pe = site.pes.get(key.originator) if key and site and leaf.is_for_one_flow else None
        return (pe.vrfs if pe else ()) or NOWHERE

    def _place_of_join(self, join: Route) -> Names:
        """By its target and RD; by its target, where the RD is no PE's; and failing both, by its RD."""
        site = self._site(join)
        pe = site.addressed(join) if site.has_pes else self.importer(join)
        return (pe.vrfs if pe else ()) or site.vrfs

    def _claim_on(self, join: Route) -> Names | None:
        """The VRFs of its upstream PE, if that has gone and the join is now in others."""
        site = self.sites.get(join.nlri.rd)
        if not join.vrfs or site is None or site.addressed(join) or None in site.pes:
            return None
        addresses = join.best.attributes.target_addresses
        known = filter(None, (self._last_vrfs.get((join.nlri.rd, address)) for address in addresses))
        return next((vrfs for _, _, vrfs in known if vrfs not in (join.vrfs, NOWHERE)), None)

    def _set_claim(self, join: Route) -> None:
        old, new = self.claims.pop(join, ()), self._claim_on(join) or ()
        if new:
            self.claims[join] = new
        for name in new:
            self._vrf(name).claimed[join] = None
        for name in {*old} - {*new}:
            del self.vrfs[name].claimed[join]
            if name not in join.vrfs:
                self._drop_if_empty(name)
        self.touched.update(old, new)

    def _vrf(self, name: str) -> VrfRoutes:
        return self.vrfs.get(name) or self.vrfs.setdefault(name, VrfRoutes(name))

    def _drop_if_empty(self, name: str) -> None:
        if not (self.vrfs[name].routes or self.vrfs[name].claimed or name in self.vrf_map.configured):
            del self.vrfs[name]

    def _site(self, route: Route) -> RdRoutes:
        return self.sites.get(route.nlri.rd) or self.sites.setdefault(route.nlri.rd, RdRoutes())

    def _index(self, route: Route, step: int) -> PeVrf | None:
        """Enter the route in the look-up tables, or take it out. Returns a PE whose VRFs that may change."""
        nlri = route.nlri
        edit = Groups.add if step > 0 else Groups.remove
        if nlri.type in JOINS:
            edit(self._site(route).joins, route.flow, route)
            for target in route.best.attributes.targets:
                edit(self._joins_by_target, target, route)
            return None
        for address in self.identities.count(route, step):
            for changes in self._watchers:
                changes.addresses.add(address)
        if nlri.type in ADVERTS:
            site = self._site(route)
            if nlri.type == SPMSI:
                edit(site.spmsis, route.flow, route)
            else:
                edit(site.ipmsis, nlri.originator, route)
            pe = self._pe(route, nlri.originator)
            return pe if tally(pe.adverts, route.vrfs, step) else None
        if nlri.key:
            edit(self._leaves[nlri.family], nlri.key.raw, route)
            if route.is_for_one_flow:
                edit(self._leaves_for_one_flow, nlri.rd, route)
        elif nlri.type == UNICAST:
            tally(self.prefix_lengths, (nlri.family, nlri.prefix_length), step)
            for owner in (nlri.rd, *route.vrfs):
                edit(self.unicast, PrefixKey(owner, nlri.prefix_length, nlri.source), route)
            if community := route.best.attributes.route_import:
                return self._index_import(route, community, step)
        return None

    def _index_import(self, route: Route, community: bytes, step: int) -> PeVrf | None:
        pe = self._pe(route, community[2:-2])
        regrouped = tally(pe.unicast, route.vrfs, step)
        if not tally(pe.imports, community, step):
            return pe if regrouped else None
        target = import_target(community)
        if (target in pe.accepts) != (pe in self._importers[target]):
            (Groups.add if step > 0 else Groups.remove)(self._importers, target, pe)
        self._unsettled.add(target)
        return pe

    def _pe(self, route: Route, address: bytes | None) -> PeVrf:
        pes = self._site(route).pes
        return pes.get(address) or pes.setdefault(address, PeVrf(route.nlri.rd, address))

    def _regroup(self, pe: PeVrf) -> None:
        """Work out the PE's VRFs again, and move the joins that they place."""
        site, old, old_names = self.sites[pe.rd], pe.vrfs, pe.all_vrfs
        pe.regroup()
        for changes in self._watchers:
            changes.pes.setdefault(pe, old_names)
        if pe.address:
            for name in old_names ^ pe.all_vrfs:
                (Groups.remove if name in old_names else Groups.add)(self.members, name, pe)
                self.touched.add(name)
            if not old or not pe.vrfs:
                (Groups.remove if old else Groups.add)(self.pes, pe.address, pe)
        joins = []
        if old != pe.vrfs:
            if old:
                tally(site.placing, old, -1)
            if pe.vrfs:
                tally(site.placing, pe.vrfs, +1)
            else:
                del site.pes[pe.address]
            self._follow(self._leaves_for_one_flow[pe.rd])
            self._unsettled |= pe.accepts
            joins = site.all_joins
        while self._unsettled:
            joins += self._joins_by_target[self._unsettled.pop()]
        self._place_again(set(joins))

    def _place_again(self, joins: Iterable[Route]) -> None:
        self._follow(
            join
            for join in joins
            if join.vrfs != self._place_of_join(join) or self.claims.get(join) != self._claim_on(join)
        )

    def _follow(self, dependants: Iterable[Route]) -> None:
        for route in list(dependants):
            self._note(route)
            self._move(route, route.best)

    def _account(self, route: Route, old_vrfs: tuple[str, ...], was_valid: bool) -> None:
        family, kind, valid = route.nlri.family, route.nlri.type, not route.best.fault
        for name in route.vrfs:
            vrf = self._vrf(name)
            self.touched.add(name)
            if name not in old_vrfs:
                vrf.routes[route] = None
                if tally(vrf.held, family, +1) or route.first_seen < vrf.created_at[family]:
                    vrf.created_at[family] = route.first_seen
            if valid and not (was_valid and name in old_vrfs):
                tally(vrf.counts, kind, +1)
                vrf.added += 1
        for name in old_vrfs:
            vrf = self.vrfs[name]
            if was_valid and not (valid and name in route.vrfs):
                tally(vrf.counts, kind, -1)
                vrf.deleted += 1
            if name not in route.vrfs:
                del vrf.routes[route]
                if tally(vrf.held, family, -1):
                    del vrf.created_at[family]
                self._drop_if_empty(name)
            self.touched.add(name)


def _without(copies: tuple[Copy, ...], row: StoredRoute) -> tuple[Copy, ...]:
    peer_id, path_id = row.peer_id, row.path_id
    return tuple([copy for copy in copies if copy.peer_id != peer_id or copy.path_id != path_id])
