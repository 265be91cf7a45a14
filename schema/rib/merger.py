"""Merges the peers' copies of each route, one change at a time."""

from schema.bgp.attributes import parse_attributes
from schema.bgp.faults import route_fault
from schema.bgp.nlri import shared
from schema.records import BUCKETS, GONE, SLOTS, Change, Kind, SessionRows, StoredRoute
from schema.rib.lookups import Lookups
from schema.rib.placement import Placement
from schema.rib.route import Copy, Route, nlri_of
from schema.rib.sessions import Sessions
from schema.rib.sites import Names


class RouteMerger:
    """The one way to change a `MemoryRib`. It elects each route's best copy, and has the route placed."""

    def __init__(self, lookups: Lookups, sessions: Sessions) -> None:
        self._lookups, self._sessions = lookups, sessions
        self._placement = Placement(lookups)
        self.remember = self._placement.remember

    def set_sessions(self, rows: SessionRows) -> None:
        is_reordered = self._sessions.update(rows)
        if is_reordered:
            for route in list(self._lookups.contested):
                self._lookups.note(route)
                self._elect(route)

    def apply(self, change: Change, gone: Route | None = None) -> None:
        if change.route is not None:
            self.remember(change)
            if change.kind in GONE:
                self.drop(change.route)
            else:
                self.put(change.route, gone)

    def undo(self, change: Change) -> None:
        """Step back over a change. Counters and times stay as they are."""
        row = change.route
        if row is None:
            return
        if change.kind in GONE:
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
        routes = self._lookups.routes[row.family]
        route = routes.get(row.nlri)
        if route is None:
            number = row.slot * BUCKETS + row.bucket if row.slot < SLOTS else 0
            route = routes[row.nlri] = gone or Route(nlri_of(row), number, copy, shared(row.first_seen))
        if self._lookups.watchers.changes:
            self._lookups.note(route)
        if row.received > route.received:
            route.received, route.bad_type, route.bad_id = row.received, row.bad_type, row.bad_id
            route.last_received = shared(row.last_received)
        if route.copies:
            others = _without(route.copies, row)
            is_one_more = len(others) == len(route.copies) and route in self._lookups.contested
            route.copies = (*others, copy)
            # It has only the best to beat, so that a join's many receivers do not cost their square.
            self._elect(route, (route.best, copy) if is_one_more else None)
        else:
            route.copies = (copy,)
            self._placement.move(route, copy)

    def drop(self, row: StoredRoute) -> None:
        route = self._lookups.routes[row.family].get(row.nlri)
        if route is None:
            return
        self._lookups.note(route)
        route.copies = _without(route.copies, row)
        if route.copies:
            self._elect(route)
        else:
            self._remove(route)

    def hold(self, route: Route, copies: tuple[Copy, ...], vrfs: Names | None) -> None:
        """Hold only these copies of another RIB's route. With none, it goes.

        `vrfs` places a join, or a leaf whose key is not here. Targets place the rest, as ever.
        """
        own, chosen = self._lookups.find(route.nlri), self._placement.chosen
        if not copies:
            if own:
                self._lookups.note(own)
                own.copies = ()
                self._remove(own)
                chosen.pop(own, None)
            return
        best = route.best if route.best in copies else min(copies, key=self._sessions.rank)
        if own is None:
            own = Route(route.nlri, route.number, best, route.first_seen)
            self._lookups.routes[route.nlri.family][route.nlri.raw] = own
        self._lookups.note(own)
        own.copies, own.last_received = copies, route.last_received
        own.received, own.bad_type, own.bad_id = route.received, route.bad_type, route.bad_id
        if own.vrfs and best.agrees_with(own.best) and chosen.get(own) == vrfs:
            own.best = best
            return
        if vrfs is not None:
            chosen[own] = vrfs
        self._placement.move(own, best)

    def _remove(self, route: Route) -> None:
        del self._lookups.routes[route.nlri.family][route.nlri.raw]
        self._lookups.contested.discard(route)
        self._placement.move(route, None)

    def _elect(self, route: Route, among: tuple[Copy, Copy] | None = None) -> None:
        best = min(among or route.copies, key=self._sessions.rank)
        if among or not all(copy.agrees_with(best) for copy in route.copies):
            self._lookups.contested.add(route)
        else:
            self._lookups.contested.discard(route)
        if best.agrees_with(route.best):
            route.best = best
        else:
            self._placement.move(route, best)


def _without(copies: tuple[Copy, ...], row: StoredRoute) -> tuple[Copy, ...]:
    peer_id, path_id = row.peer_id, row.path_id
    return tuple([copy for copy in copies if copy.peer_id != peer_id or copy.path_id != path_id])
