"""The RIB that has all its routes in memory. The agent keeps one current from the journal."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Self

from schema.bgp.protocol import JOINS, PLACED_BY_TARGET
from schema.records import Change
from schema.rib.identities import Identities
from schema.rib.lookups import Lookups
from schema.rib.merger import RouteMerger
from schema.rib.route import LookupTable, Route
from schema.rib.sessions import Sessions
from schema.rib.sites import PeVrf, RdRoutes
from schema.rib.topic import RouteTopic
from schema.rib.vrf import VrfRoutes
from schema.rib.vrf_map import VrfMap
from schema.settings.model import UNASSIGNED, Settings


class MemoryRib:
    """A `MergedRib` of the routes that its `merger` has been given."""

    is_whole = True

    def __init__(self, settings: Settings, sessions: Sessions, vrf_map: VrfMap | None = None) -> None:
        self.sessions = sessions
        self.lookups = lookups = Lookups(vrf_map or VrfMap(settings.vrfs))
        self.merger = RouteMerger(lookups, sessions)
        self.sites: Mapping[bytes | None, RdRoutes] = lookups.sites
        self.vrfs: Mapping[str, VrfRoutes] = lookups.vrfs
        self.members: LookupTable[str, Collection[PeVrf]] = lookups.members
        self.pes: LookupTable[bytes, Collection[PeVrf]] = lookups.pes
        self.identities = Identities(settings.pe_names, sessions, lookups.ties)

    def _need_nothing(self, *_: object, **__: object) -> None:
        """Every route is here already."""

    need_rds = need_vrfs = need_groups = need_covering = _need_nothing

    def about(self, topic: RouteTopic) -> Iterable[Route]:
        if topic.vrf:
            return self.vrfs[topic.vrf].routes if topic.vrf in self.vrfs else ()
        if group := topic.only_group:
            return self.lookups.of_groups({group})
        return self.lookups if topic.with_unicast else self.lookups.multicast()

    @contextmanager
    def as_it_was(self, time: float, changes: Iterable[Change]) -> Iterator[Self]:
        """It undoes the changes in place, and does them again afterwards. Its watchers are told of both."""
        routes = self.lookups.routes
        # Findings hold the present routes, so those very objects must return.
        steps = [(one, routes[one.route.family].get(one.route.nlri)) for one in changes if one.route]
        for change, _ in steps:
            self.merger.undo(change)
        yield self
        for change, route in reversed(steps):
            self.merger.apply(change, route)

    def census(self) -> Iterable[VrfRoutes]:
        return self.vrfs.values()

    def some_routes(self) -> Iterator[Route]:
        return iter(self.lookups)

    def is_mvpn(self, name: str) -> bool:
        rds = {route.nlri.rd for route in self.lookups.multicast()} - {None}
        placed = (route for route in self.about(RouteTopic(vrf=name)) if route.nlri.type in PLACED_BY_TARGET)
        return name != UNASSIGNED and any(route.nlri.rd in rds for route in placed)

    def vrfs_with_few_pes(self, most: int) -> list[str]:
        return sorted(name for name in self.members if len(self.members[name]) <= most)

    def unplaced_joins(self, group: bytes) -> Iterable[Route]:
        return [join for join in self._unplaced_joins() if join.flow.group == group]

    def joins_without_type_1(self) -> Iterable[Route]:
        return [join for join in self._unplaced_joins() if not any(self.sites[join.nlri.rd].ipmsis)]

    def _unplaced_joins(self) -> Iterator[Route]:
        unplaced = self.lookups.routes_of_vpn(self.vrfs.get(UNASSIGNED))
        return (route for route in unplaced if route.nlri.type in JOINS)
