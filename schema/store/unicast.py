"""Which VPN unicast routes are shown and held under `unicast_routes = "mvpn"`. The store keeps them all.

A route counts if its RD has an MCAST-VPN route, or if it is in a VRF that such an RD has a route in.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from sqlalchemy import Connection

from schema.bgp.nlri import shared
from schema.bgp.protocol import PLACED_BY_TARGET, UNICAST, RouteType
from schema.records import Change, Kind, StoredRoute
from schema.rib.vrf_map import VrfMap
from schema.settings.model import UNASSIGNED
from schema.store import directory, queries
from schema.store.queries import RouteSelection

_MULTICAST = frozenset(RouteType) - {UNICAST}


class MvpnScope:
    """Says which VPN unicast routes count. It knows only the RDs that it has been told to `learn`."""

    def __init__(self, vrf_map: VrfMap) -> None:
        self._vrf_map = vrf_map
        self._by_rd: dict[bytes, tuple[str, ...]] = {}  # the VRFs of each RD that has MCAST-VPN routes
        self._vrfs: Counter[str] = Counter()
        self._turned_rds: set[bytes] = set()
        self._turned_vrfs: set[str] = set()

    def has_vrf(self, name: str) -> bool:
        return name in self._vrfs

    def wants(self, row: StoredRoute) -> bool:
        return (
            row.type != UNICAST
            or row.rd in self._by_rd
            or any(map(self.has_vrf, self._vrf_map.names_in(row.targets)))
        )

    def learn(
        self, connection: Connection, rds: Collection[bytes] | None, since: float | None = None
    ) -> None:
        """With None, all of them. With `since`, an RD counts if it has had such a route since then."""
        part = RouteSelection(_MULTICAST, rds)
        found: dict[bytes, set[str]] = {rd: set() for (rd,) in queries.distinct(connection, part, "rd") if rd}
        past = [] if since is None else [one.route for one in queries.history(connection, since, part=part)]
        found |= {row.rd: set() for row in past if row and row.rd}
        placed = queries.distinct(connection, RouteSelection(PLACED_BY_TARGET, found), "rd", "targets")
        placed |= {(row.rd, row.targets) for row in past if row and row.rd and row.type in PLACED_BY_TARGET}
        for rd, targets in placed:
            found[rd].update(self._vrf_map.names_in(targets))
        for rd in rds or ():
            self._vrfs.subtract(self._by_rd.pop(rd, ()))
        for rd, names in found.items():
            names.discard(UNASSIGNED)
            self._by_rd[rd] = shared(tuple(sorted(names)))
            self._vrfs.update(names)
        self._vrfs = +self._vrfs

    def rds_of(self, connection: Connection, vrfs: Iterable[str]) -> set[bytes]:
        targets = (target for name in vrfs for target in self._vrf_map.targets(name))
        return directory.rds(connection, directory.of_targets(targets))

    def wanted(self, connection: Connection) -> Iterator[list[StoredRoute]]:
        """Every VPN unicast route that counts, in chunks."""
        rds = {*self._by_rd, *self.rds_of(connection, self._vrfs)} if queries.is_indexed(connection) else None
        for rows in queries.routes(connection, RouteSelection([UNICAST], rds)):
            yield list(filter(self.wants, rows))

    def follow(self, connection: Connection, changes: Iterable[Change]) -> list[StoredRoute]:
        """Returns the routes that may have begun or ceased to count, as the store has them now."""
        rds = {
            row.rd for change in changes if (row := change.route) and row.rd and self._may_matter(change, row)
        }
        if rds:
            had_rds, had_vrfs = rds & self._by_rd.keys(), set(self._vrfs)
            self.learn(connection, rds)
            self._turned_rds |= had_rds ^ (rds & self._by_rd.keys())
            self._turned_vrfs |= had_vrfs ^ self._vrfs.keys()
        turned: set[bytes] | None = self._turned_rds
        if self._turned_vrfs:
            is_indexed = queries.is_indexed(connection)
            turned = self._turned_rds | self.rds_of(connection, self._turned_vrfs) if is_indexed else None
        return (
            []
            if turned == set()
            else [
                row for rows in queries.routes(connection, RouteSelection([UNICAST], turned)) for row in rows
            ]
        )

    @property
    def is_unsettled(self) -> bool:
        return bool(self._turned_rds or self._turned_vrfs)

    def settle(self) -> None:
        """What `follow` returned has been dealt with. Until then it is returned again."""
        self._turned_rds, self._turned_vrfs = set(), set()

    def _may_matter(self, change: Change, row: StoredRoute) -> bool:
        known = self._by_rd.get(row.rd or b"")
        if known is None:
            return row.type != UNICAST
        if change.kind != Kind.ANNOUNCED:
            return change.kind != Kind.REPEATED
        return row.type in PLACED_BY_TARGET and not {*self._vrf_map.names_in(row.targets)} <= {
            *known,
            UNASSIGNED,
        }
