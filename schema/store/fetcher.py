"""Reads parts of the store into memory, so that each route that it has is whole and in its right VRFs."""

from collections.abc import Callable, Collection, Iterable
from itertools import product

from sqlalchemy import Connection

from schema.bgp.protocol import ADVERTS, INTRA_AS_IPMSI, JOINS, LEAF, SPMSI, UNICAST, RouteType
from schema.records import StoredRoute
from schema.rib.memory import MemoryRib
from schema.rib.route import Route
from schema.settings.model import Settings
from schema.store import directory, queries
from schema.store.directory import NO_RD
from schema.store.queries import MULTICAST, RouteSelection
from schema.store.unicast import MvpnScope

_WITH_GROUPS = frozenset(RouteType) - ADVERTS - {UNICAST} | {SPMSI}


def recall_upstream_pes(connection: Connection, rib: MemoryRib, rds: Iterable[bytes | None]) -> None:
    """For the joins on these RDs whose upstream PE has gone, find in the journal which VRFs it was in."""
    sites = ((rd, rib.sites[rd]) for rd in rds if rd in rib.sites)
    if orphaned := {rd for rd, site in sites if rd and not all(map(site.addressed, site.all_joins))}:
        for change in queries.endings(connection, RouteSelection([INTRA_AS_IPMSI, UNICAST], orphaned)):
            rib.merger.remember(change)


class Fetcher:
    """Fills a `StoreRib`'s memory, and reads no route twice. With `at`, routes come as they were then."""

    def __init__(self, connection: Connection, settings: Settings, rib: MemoryRib, at: float | None) -> None:
        self._connection, self._rib, self._at = connection, rib, at
        self._wants_all_unicast = settings.unicast_routes == "all"
        self.scope = MvpnScope(rib.lookups.vrf_map)
        self._taken: set[tuple[int, bytes]] = set()  # routes, by family and NLRI
        self._whole: set[bytes] = set()  # RDs
        self._multicast: set[bytes] = set()  # RDs whose MCAST-VPN routes are all here
        self._learnt_rds: set[bytes] = set()
        self._learnt_vrfs: set[str] = set()

    def whole(self, rds: Iterable[bytes]) -> None:
        if new := set(rds) - self._whole:
            self._whole |= new
            self.take(RouteSelection(None, new - self._multicast))
            self.take(RouteSelection([UNICAST], new & self._multicast))
            self._multicast |= new
            self.whole(directory.rds(self._connection, self._importers_needed(new)))
            recall_upstream_pes(self._connection, self._rib, new)

    def has_whole(self, rd: bytes) -> bool:
        return rd in self._whole

    def multicast(self, rds: Iterable[bytes]) -> None:
        """Their unicast routes come too only where they decide the VRFs of others."""
        if new := set(rds) - self._multicast:
            self._multicast |= new
            self.whole(self._unsure(self.take(RouteSelection(MULTICAST, new))))

    def group(self, rds: Iterable[bytes], group: bytes) -> None:
        """The group's routes on these RDs. Where an RD's A-D routes agree, its type 1 routes place them."""
        new = set(rds) - self._multicast
        connection, part = self._connection, RouteSelection(ADVERTS, new)
        targets: dict[bytes, str] = {}
        mixed = {
            rd
            for rd, its in queries.distinct(connection, part, "rd", "targets")
            if targets.setdefault(rd, its) != its
        }
        if self._at is not None:
            mixed |= {one.route.rd for one in queries.history(connection, self._at, part=part) if one.route}
        self.multicast(mixed | new & {NO_RD})
        self.take(RouteSelection([INTRA_AS_IPMSI], new - mixed))
        self.whole(self._unsure(self.take(RouteSelection(_WITH_GROUPS, new - mixed, containing=group))))

    def take(self, part: RouteSelection) -> list[Route]:
        """Returns the routes that are new."""
        if part.rds is not None and not part.rds:
            return []
        merger, routes, taken = self._rib.merger, self._rib.lookups.routes, self._taken
        rows = [row for some in queries.routes(self._connection, part) for row in some]
        changes = [] if self._at is None else list(queries.history(self._connection, self._at, part=part))
        seen = [*rows, *(one.route for one in changes if one.route)]
        new = {(row.family, row.nlri) for row in seen} - taken
        taken |= new
        wants = self._wants(seen)
        for row in sorted(rows, key=lambda row: row.type in JOINS):  # a join placed last is placed once
            if (row.family, row.nlri) in new and wants(row):
                merger.put(row)
        for change in changes:
            if (was := change.route) and (was.family, was.nlri) in new and wants(was):
                merger.undo(change)
        return [route for family, raw in new if (route := routes[family].get(raw))]

    def learn_vrfs(self, names: Iterable[str]) -> None:
        if new := set(names) - self._learnt_vrfs:
            self._learnt_vrfs |= new
            self._learn(self.scope.rds_of(self._connection, new))

    def _learn(self, rds: set[bytes]) -> None:
        if new := rds - self._learnt_rds:
            self._learnt_rds |= new
            self.scope.learn(self._connection, new, self._at)

    def _wants(self, rows: list[StoredRoute]) -> Callable[[StoredRoute], bool]:
        if self._wants_all_unicast:
            return lambda _: True
        self._learn({row.rd for row in rows if row.type == UNICAST and row.rd})
        unsure = {row.targets for row in rows if not self.scope.wants(row)}
        self.learn_vrfs(name for targets in unsure for name in self._rib.lookups.vrf_map.names_in(targets))
        return self.scope.wants

    def _unsure(self, routes: list[Route]) -> set[bytes]:
        """The RDs on which a route might be placed otherwise by the routes that were left out."""
        lookups, found = self._rib.lookups, set()
        for route in routes:
            nlri, addresses = route.nlri, route.best.attributes.target_addresses
            if nlri.type in JOINS:
                pe = lookups.sites[nlri.rd].pes.get(addresses[0]) if len(addresses) == 1 else None
                is_sure = pe is not None and bool(pe.adverts)
            else:
                is_sure = nlri.type != LEAF or bool(
                    nlri.key and nlri.key.type in ADVERTS and lookups.find(nlri.key)
                )
            if not is_sure:
                found.add(nlri.rd or NO_RD)
        return found

    def _importers_needed(self, rds: Collection[bytes]) -> list[directory.Span]:
        """A join whose RD is no PE's, or a border router's, goes by the VRF Route Import that it names."""
        spans = set()
        for site in filter(None, map(self._rib.sites.get, rds)):
            if site.has_pes and None not in site.pes:
                continue
            for join in site.all_joins:
                attributes = join.best.attributes
                pairs = product(attributes.target_addresses, attributes.targets)
                spans |= {directory.of_importers(*pair) for pair in pairs}
        return list(spans)
