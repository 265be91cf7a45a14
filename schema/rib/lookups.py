"""The tables that find a route: by its NLRI, RD, VRF, PE, prefix or key."""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from schema.bgp.nlri import Nlri
from schema.bgp.protocol import ADVERTS, JOINS, MCAST_FAMILIES, SPMSI, UNICAST, Family
from schema.rib.changes import RouteVersion, Watchers
from schema.rib.identities import Ties
from schema.rib.route import Groups, Route
from schema.rib.sites import Names, PeVrf, RdRoutes, import_target, tally
from schema.rib.vrf import VrfRoutes
from schema.rib.vrf_map import VrfMap


class PrefixKey(NamedTuple):
    """Finds VPN unicast routes."""

    owner: bytes | str | None  # an RD, or a VRF's name
    length: int
    prefix: bytes | None


class Lookups:
    """The routes that are in memory. Only `RouteMerger` and its `Placement` change these tables."""

    def __init__(self, vrf_map: VrfMap) -> None:
        self.vrf_map = vrf_map
        self.watchers = Watchers(set(vrf_map.configured))
        self.routes: dict[int, dict[bytes, Route]] = {family: {} for family in Family}  # then by raw NLRI
        self.contested: set[Route] = set()  # routes whose copies disagree
        self.vrfs = {name: VrfRoutes(name) for name in vrf_map.configured}
        self.claims: dict[Route, Names] = {}  # joins whose upstream PE has gone, with the VRFs that it was in
        self.sites: dict[bytes | None, RdRoutes] = {}
        self.members: Groups[str, PeVrf] = Groups()  # by each VRF that it has A-D or unicast routes in
        self.pes: Groups[bytes, PeVrf] = Groups()  # by address
        self.ties = Ties()
        self.unicast: Groups[PrefixKey, Route] = Groups()
        self.prefix_lengths: dict[tuple[Family, int], int] = {}
        self.leaves: dict[int, Groups[bytes, Route]] = {family: Groups() for family in Family}  # then by key
        self.leaves_for_one_flow: Groups[bytes | None, Route] = Groups()  # by RD
        self.joins_by_target: Groups[str, Route] = Groups()
        self.unsettled: set[str] = set()  # targets whose importer has changed since their joins were placed
        self._importers: Groups[str, PeVrf] = Groups()  # by the target of the joins that they accept

    def __iter__(self) -> Iterator[Route]:
        for routes in self.routes.values():
            yield from routes.values()

    def multicast(self) -> Iterable[Route]:
        return chain.from_iterable(self.routes[family].values() for family in MCAST_FAMILIES)

    def of_groups(self, groups: Collection[bytes]) -> list[Route]:
        return [route for route in self.multicast() if route.nlri.group in groups]

    def find(self, nlri: Nlri) -> Route | None:
        return self.routes[nlri.family].get(nlri.raw)

    def vpns_of(self, route: Route) -> Names:
        """Its VRFs; but a join whose upstream PE has gone is still a stream of that PE's VPN."""
        return self.claims.get(route, route.vrfs)

    def routes_of_vpn(self, vrf: VrfRoutes | None) -> Collection[Route]:
        """Those that `vpns_of` has in it."""
        if vrf is None or not self.claims:
            return vrf.routes if vrf else ()
        return [*(route for route in vrf.routes if route not in self.claims), *vrf.claimed]

    def version_of(self, route: Route) -> RouteVersion:
        return RouteVersion(route.vrfs, self.vpns_of(route), route.copies, route.best)

    def importer(self, join: Route) -> PeVrf | None:
        """The PE whose VRF Route Import is the join's target, unless it is for a border router first."""
        if join.is_for_a_border:
            return None
        found = [pe for target in join.best.attributes.targets for pe in self._importers[target]]
        return min(found, key=lambda pe: (pe.address, pe.rd), default=None)

    def note(self, route: Route) -> None:
        """Call it before the route changes."""
        for changes in self.watchers.changes:
            if route not in changes.routes:
                changes.routes[route] = self.version_of(route)

    def site_of(self, route: Route) -> RdRoutes:
        return self.sites.get(route.nlri.rd) or self.sites.setdefault(route.nlri.rd, RdRoutes())

    def index(self, route: Route, step: int) -> PeVrf | None:
        """Enter the route in the look-up tables, or take it out. Returns a PE whose VRFs that may change."""
        nlri = route.nlri
        edit = Groups.add if step > 0 else Groups.remove
        if nlri.type in JOINS:
            edit(self.site_of(route).joins, route.flow, route)
            for target in route.best.attributes.targets:
                edit(self.joins_by_target, target, route)
            return None
        for address in self.ties.count(route, step):
            for changes in self.watchers.changes:
                changes.addresses.add(address)
        if nlri.type in ADVERTS:
            site = self.site_of(route)
            if nlri.type == SPMSI:
                edit(site.spmsis, route.flow, route)
            else:
                edit(site.ipmsis, nlri.originator, route)
            pe = self._pe(route, nlri.originator)
            return pe if tally(pe.adverts, route.vrfs, step) else None
        if nlri.key:
            edit(self.leaves[nlri.family], nlri.key.raw, route)
            if route.is_for_one_flow:
                edit(self.leaves_for_one_flow, nlri.rd, route)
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
        accepts, is_listed = target in pe.accepts, pe in self._importers[target]
        if accepts and not is_listed:
            self._importers.add(target, pe)
        elif is_listed and not accepts:
            self._importers.remove(target, pe)
        self.unsettled.add(target)
        return pe

    def _pe(self, route: Route, address: bytes | None) -> PeVrf:
        pes = self.site_of(route).pes
        return pes.get(address) or pes.setdefault(address, PeVrf(route.nlri.rd, address))

    def account(self, route: Route, old_vrfs: Names, was_valid: bool) -> None:
        """Move the route from these VRFs to the ones that it has now, and count it there."""
        family, kind, valid = route.nlri.family, route.nlri.type, not route.best.fault
        for name in route.vrfs:
            vrf = self._vrf(name)
            self.watchers.touched.add(name)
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
            self.watchers.touched.add(name)

    def set_claim(self, join: Route, new: Names) -> None:
        old = self.claims.pop(join, ())
        if new:
            self.claims[join] = new
        for name in new:
            self._vrf(name).claimed[join] = None
        for name in {*old} - {*new}:
            del self.vrfs[name].claimed[join]
            if name not in join.vrfs:
                self._drop_if_empty(name)
        self.watchers.touched.update(old, new)

    def _vrf(self, name: str) -> VrfRoutes:
        return self.vrfs.get(name) or self.vrfs.setdefault(name, VrfRoutes(name))

    def _drop_if_empty(self, name: str) -> None:
        if not (self.vrfs[name].routes or self.vrfs[name].claimed or name in self.vrf_map.configured):
            del self.vrfs[name]
