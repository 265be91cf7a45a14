"""What a reader may ask of the routes, whether they are all in memory or are read from the store."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Protocol

from schema.records import Change
from schema.rib.identities import Identities
from schema.rib.lookups import Lookups
from schema.rib.route import LookupTable, Route
from schema.rib.sessions import Sessions
from schema.rib.sites import PeVrf, RdRoutes
from schema.rib.topic import RouteTopic
from schema.rib.vrf import VrfRoutes


class MergedRib(Protocol):
    """Every route once, with its peers' copies and its VRFs. `MemoryRib` and `StoreRib` answer alike."""

    is_whole: bool  # else routes are read on demand, and to list a table is to read them all
    sessions: Sessions

    # These are complete for any key that is asked for.
    sites: Mapping[bytes | None, RdRoutes]
    vrfs: Mapping[str, VrfRoutes]
    members: LookupTable[str, Collection[PeVrf]]
    pes: LookupTable[bytes, Collection[PeVrf]]
    identities: Identities

    lookups: Lookups  # complete only for what has been needed

    def need_rds(self, rds: Iterable[bytes | None]) -> None:
        """Make `lookups` complete for these RDs."""

    def need_vrfs(self, names: Iterable[str]) -> None:
        """Likewise for these VRFs. It costs less than asking for them one by one."""

    def need_groups(self, groups: Iterable[bytes]) -> None:
        """Likewise for the routes that name these groups."""

    def need_covering(self, address: bytes, owners: Collection[bytes | str | None]) -> None:
        """Likewise for the unicast routes of these RDs and VRFs to an address."""

    def about(self, topic: RouteTopic) -> Iterable[Route]:
        """The routes on the topic, and perhaps others."""

    def as_it_was(self, time: float, changes: Iterable[Change]) -> AbstractContextManager["MergedRib"]:
        """For a while, the routes at `time`, with today's sessions. `changes` came since, newest first."""

    # The rest range over all VRFs. The store answers them without reading every route.

    def census(self) -> Iterable[VrfRoutes]:
        """Every VRF, with its counts and its MCAST-VPN routes."""

    def some_routes(self) -> Iterator[Route]:
        """All of them in the end, for a search that will likely end early."""

    def is_mvpn(self, name: str) -> bool:
        """Whether an RD with MCAST-VPN routes has a route with this VRF's targets."""

    def vrfs_with_few_pes(self, most: int) -> list[str]:
        """Sorted. A VRF with no PE is left out."""

    def unplaced_joins(self, group: bytes) -> Iterable[Route]:
        """The group's joins that are in no VPN."""

    def joins_without_type_1(self) -> Iterable[Route]:
        """The joins that are in no VPN, and whose RD has no such route."""
