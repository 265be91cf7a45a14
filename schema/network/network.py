"""The network as BGP shows it: its routes, PEs, VRFs and sessions, with the operator's settings."""

from collections.abc import Collection, Iterator
from itertools import chain

from schema.bgp.nlri import Nlri
from schema.bgp.protocol import Family
from schema.records import Collector, Peer, Router
from schema.rib.protocol import MergedRib
from schema.rib.route import Route, precedence
from schema.rib.sites import PeVrf
from schema.rib.topic import RouteTopic
from schema.settings.model import Settings


class Network:
    """What every answer, check and row is read from. It is the same over any RIB, and changes none."""

    def __init__(self, settings: Settings, rib: MergedRib) -> None:
        self.settings, self.rib, self.is_whole = settings, rib, rib.is_whole
        self.sites, self.vrfs, self.members, self.pes = rib.sites, rib.vrfs, rib.members, rib.pes
        self.identities, self.need_vrfs, self.about = rib.identities, rib.need_vrfs, rib.about
        self.census, self.some_routes, self.is_mvpn = rib.census, rib.some_routes, rib.is_mvpn
        self.unplaced_joins, self.joins_without_type_1 = rib.unplaced_joins, rib.joins_without_type_1
        self.vrfs_with_few_pes = rib.vrfs_with_few_pes

        self._lookups = lookups = rib.lookups
        self.vrf_map, self.claims, self.unicast = lookups.vrf_map, lookups.claims, lookups.unicast
        self.vpns_of, self.version_of = lookups.vpns_of, lookups.version_of
        self.watchers, self.watch = lookups.watchers, lookups.watchers.watch

        self.sessions = sessions = rib.sessions
        self.is_stale, self.rank = sessions.is_stale, sessions.rank
        self.router_of, self.toward = sessions.router_of, sessions.toward

    @property
    def collectors(self) -> dict[int, Collector]:
        return self.sessions.collectors

    @property
    def peers(self) -> dict[int, Peer]:
        return self.sessions.peers

    @property
    def routers(self) -> dict[int, Router]:
        return self.sessions.routers

    @property
    def families(self) -> frozenset[Family]:
        return self.sessions.families

    @property
    def has_stale_routes(self) -> bool:
        return self.sessions.has_stale_routes

    def __iter__(self) -> Iterator[Route]:
        return iter(self.about(RouteTopic(with_unicast=True)))

    def find(self, nlri: Nlri) -> Route | None:
        if not self.is_whole:
            self.rib.need_rds([nlri.rd])
        return self._lookups.routes[nlri.family].get(nlri.raw)

    def routes_of_vpn(self, name: str) -> Collection[Route]:
        """Those that `vpns_of` has in it."""
        return self._lookups.routes_of_vpn(self.vrfs.get(name))

    def of_groups(self, groups: Collection[bytes]) -> list[Route]:
        self.rib.need_groups(groups)
        return self._lookups.of_groups(groups)

    def of_rds(self, rds: Collection[bytes | None]) -> list[Route]:
        """Their MCAST-VPN routes, and the unicast ones that have copies in other VRFs than their own."""
        self.rib.need_rds(rds)
        routes = chain(self._lookups.multicast(), self._lookups.contested)
        return [route for route in routes if route.nlri.rd in rds]

    def leaves(self, route: Route) -> list[Route]:
        return self.leaves_with_key(route.nlri.family, route.nlri.raw, route.nlri.rd)

    def leaves_with_key(self, family: Family, key: bytes, rd: bytes | None) -> list[Route]:
        """The valid ones. `rd` is the key's."""
        if not self.is_whole:
            self.rib.need_rds([rd])
        return sorted((leaf for leaf in self._lookups.leaves[family][key] if leaf.valid), key=precedence)

    def importer(self, join: Route) -> PeVrf | None:
        """The PE whose VRF Route Import is the join's target, unless it is for a border router first."""
        self.rib.need_rds([join.nlri.rd])
        return self._lookups.importer(join)
