"""Which VRFs each route is in. That never depends on the order in which routes came."""

from collections.abc import Iterable

from schema.bgp.attributes import parse_attributes
from schema.bgp.protocol import INTRA_AS_IPMSI, JOINS, PLACED_BY_TARGET, UNICAST
from schema.records import GONE, Change
from schema.rib.lookups import Lookups
from schema.rib.route import Copy, Route, nlri_of
from schema.rib.sites import Names, PeVrf, tally
from schema.rib.vrf_map import NOWHERE


class Placement:
    """Keeps each route in exactly the VRFs and look-up tables that its best copy puts it in.

    Targets place most routes. A join follows its upstream PE, and a leaf the route in its key.
    """

    def __init__(self, lookups: Lookups) -> None:
        self._lookups = lookups
        self.chosen: dict[Route, Names] = {}  # joins and keyless leaves whose VRFs are given, not worked out
        self._last_vrfs: dict[tuple[bytes | None, bytes], tuple[bool, int, Names]] = {}  # see `remember`

    def remember(self, change: Change) -> None:
        """Note a PE's VRFs as a route of it goes. Its type 1 route tells, or else a unicast route does."""
        row = change.route
        if row is None or change.kind not in GONE or row.type not in (INTRA_AS_IPMSI, UNICAST):
            return
        attributes = parse_attributes(row.attributes)
        address = nlri_of(row).originator if row.type != UNICAST else (attributes.route_import or b"")[2:-2]
        last = row.type != UNICAST, change.seq, self._lookups.vrf_map.names(attributes.targets)
        if address and last > self._last_vrfs.get((row.rd, address), (False, 0, ())):
            self._last_vrfs[row.rd, address] = last
            if (site := self._lookups.sites.get(row.rd)) and address not in site.pes:
                self._place_again(site.all_joins)

    def move(self, route: Route, best: Copy | None) -> None:
        """Give the route a new best copy and its place; with None, take it out. Its dependants follow."""
        lookups, nlri, old_vrfs = self._lookups, route.nlri, route.vrfs
        observer = lookups.watchers.observer
        before = observer.before(route) if observer and old_vrfs else None
        was_valid = bool(old_vrfs) and not route.best.fault
        left = lookups.index(route, -1) if old_vrfs else None
        entered = None
        if best is None:
            route.vrfs = ()
        else:
            route.best = best
            self._place(route)
            entered = lookups.index(route, +1)
        if nlri.type in JOINS and self._last_vrfs:
            lookups.set_claim(route, self._claim_on(route) or ())
        lookups.account(route, old_vrfs, was_valid)
        if observer:
            observer.after(route, before)

        if left:
            self._regroup(left)
        if entered and entered is not left:
            self._regroup(entered)
        if old_vrfs and (site := lookups.sites.get(nlri.rd)) and not site.pes and not site.joins:
            del lookups.sites[nlri.rd]
        if nlri.raw in lookups.leaves[nlri.family].by_key:
            self._follow(lookups.leaves[nlri.family][nlri.raw])

    def _place(self, route: Route) -> None:
        nlri = route.nlri
        if nlri.type in PLACED_BY_TARGET:
            route.vrfs = self._lookups.vrf_map.names(route.best.attributes.targets)
        elif nlri.type in JOINS:
            route.vrfs = self._place_of_join(route)
        else:
            key = self._lookups.find(nlri.key) if nlri.key else None
            route.parent = key if key and key.valid else None
            route.vrfs = key.vrfs if key else self._place_of_keyless(route)

    def _place_of_keyless(self, leaf: Route) -> Names:
        """A leaf for one flow of a wildcard S-PMSI has a key that nobody sent (RFC 8534 section 5.2)."""
        if chosen := self.chosen.get(leaf):
            return chosen
        key, site = leaf.nlri.key, self._lookups.sites.get(leaf.nlri.rd)
        pe = site.pes.get(key.originator) if key and site and leaf.is_for_one_flow else None
        return pe.vrfs if pe and pe.vrfs else NOWHERE

    def _place_of_join(self, join: Route) -> Names:
        """By its target and RD; by its target, where the RD is no PE's; and failing both, by its RD."""
        if join in self.chosen:
            return self.chosen[join]
        site = self._lookups.site_of(join)
        pe = site.addressed(join) if site.has_pes else self._lookups.importer(join)
        return pe.vrfs if pe and pe.vrfs else site.vrfs

    def _claim_on(self, join: Route) -> Names | None:
        """The VRFs of its upstream PE, if that has gone and the join is now in others."""
        site = self._lookups.sites.get(join.nlri.rd)
        if not join.vrfs or site is None or site.addressed(join) or None in site.pes:
            return None
        addresses = join.best.attributes.target_addresses
        known = filter(None, (self._last_vrfs.get((join.nlri.rd, address)) for address in addresses))
        return next((vrfs for _, _, vrfs in known if vrfs not in (join.vrfs, NOWHERE)), None)

    def _regroup(self, pe: PeVrf) -> None:
        """Work out the PE's VRFs again, and move the joins that they place."""
        lookups = self._lookups
        site, old, old_names = lookups.sites[pe.rd], pe.vrfs, pe.all_vrfs
        pe.regroup()
        for changes in lookups.watchers.changes:
            changes.pes.setdefault(pe, old_names)
        if pe.address:
            for name in old_names ^ pe.all_vrfs:
                if name in old_names:
                    lookups.members.remove(name, pe)
                else:
                    lookups.members.add(name, pe)
                lookups.watchers.touched.add(name)
            if not old:
                lookups.pes.add(pe.address, pe)
            elif not pe.vrfs:
                lookups.pes.remove(pe.address, pe)
        joins = []
        if old != pe.vrfs:
            if old:
                tally(site.placing, old, -1)
            if pe.vrfs:
                tally(site.placing, pe.vrfs, +1)
            else:
                del site.pes[pe.address]
            self._follow(lookups.leaves_for_one_flow[pe.rd])
            lookups.unsettled |= pe.accepts
            joins = site.all_joins
        while lookups.unsettled:
            joins += lookups.joins_by_target[lookups.unsettled.pop()]
        self._place_again(set(joins))

    def _place_again(self, joins: Iterable[Route]) -> None:
        lookups = self._lookups
        self._follow(
            join
            for join in joins
            if join.vrfs != self._place_of_join(join) or lookups.claims.get(join) != self._claim_on(join)
        )

    def _follow(self, dependants: Iterable[Route]) -> None:
        for route in list(dependants):
            self._lookups.note(route)
            self.move(route, route.best)
