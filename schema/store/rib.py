"""The RIB that reads each part of the store when it is first asked for, so cost follows the question."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property, partial
from itertools import product
from typing import Any, TypeVar

from sqlalchemy import Connection

from schema.bgp.nlri import masked
from schema.bgp.protocol import INTER_AS_IPMSI, INTRA_AS_IPMSI, JOINS, LEAF, UNICAST
from schema.records import Change
from schema.rib.identities import Identities
from schema.rib.memory import MemoryRib
from schema.rib.route import LookupTable, Route
from schema.rib.sessions import Sessions
from schema.rib.sites import PeVrf, RdRoutes, tally
from schema.rib.topic import RouteTopic
from schema.rib.vrf import VrfRoutes
from schema.settings.model import UNASSIGNED, Settings
from schema.store import directory, queries
from schema.store.directory import NO_RD, SenderEvidence
from schema.store.fetcher import Fetcher
from schema.store.queries import MULTICAST, WHOLE, RouteSelection
from schema.store.topics import rds_about, vrf_spans

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class _OnDemand(Mapping[K, V]):
    """A look-up table whose keys are filled as they are asked for."""

    def __init__(
        self,
        table: LookupTable[K, V],
        fill_all: Callable[[], object],
        fill: Callable[[K], object],
        probe: Callable[[K], object] | None = None,  # fills enough to tell whether the key is there
    ) -> None:
        self._table, self._fill_all, self._fill = table, fill_all, cache(fill)
        self._probe = cache(probe) if probe else self._fill

    def __getitem__(self, key: K) -> V:
        self._fill(key)
        return self._table[key]

    def __contains__(self, key: Any) -> bool:
        self._probe(key)
        return key in self._table

    def __iter__(self) -> Iterator[K]:
        self._fill_all()
        return iter(self._table)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class StoreRib:
    """A `MergedRib` over one snapshot of the store. With `at`, its routes are as they were then."""

    is_whole = False

    def __init__(
        self, connection: Connection, settings: Settings, sessions: Sessions, at: float | None
    ) -> None:
        self._connection, self._settings, self.sessions, self._at = connection, settings, sessions, at
        self._read = read = MemoryRib(settings, sessions)  # the routes that have been read so far
        self._fetcher = Fetcher(connection, settings, read, at)
        self._complete_vrfs: set[str] = set()
        self._complete_names: set[bytes] = set()
        self.lookups, self._vrf_map = read.lookups, read.lookups.vrf_map
        everything = cache(partial(self.about, RouteTopic(with_unicast=True)))
        self.sites: Mapping[bytes | None, RdRoutes] = _OnDemand(read.sites, everything, self._fill_site)
        self.vrfs: Mapping[str, VrfRoutes] = _OnDemand(read.vrfs, everything, self._fill_vrf)
        self.members: LookupTable[str, Collection[PeVrf]] = _OnDemand(
            read.members, everything, lambda name: self.need_vrfs([name])
        )
        self.pes: LookupTable[bytes, Collection[PeVrf]] = _OnDemand(
            read.pes, everything, self._fill_pe, self._probe_pe
        )
        self.identities = Identities(settings.pe_names, sessions, read.lookups.ties, self._fill_ties)

    def as_it_was(self, time: float, changes: Iterable[Change]) -> AbstractContextManager["StoreRib"]:
        """Another one, which reads only the changes of the routes that it is asked for."""
        return nullcontext(StoreRib(self._connection, self._settings, self.sessions, time))

    def some_routes(self) -> Iterator[Route]:
        yield from list(self.lookups)
        for sender in self._senders[:2]:
            self._fetcher.multicast(sorted(self._rds(directory.one(sender.key)))[:1])
        yield from list(self.lookups)
        yield from self.about(RouteTopic(with_unicast=True))

    def about(self, topic: RouteTopic) -> Iterable[Route]:
        if topic.vrf and not topic.rd:
            return list(vrf.routes) if (vrf := self.vrfs.get(topic.vrf)) else []
        if (group := topic.only_group) and not topic.rd:
            self.need_groups([group])
            return self.lookups.of_groups({group})
        rds = rds_about(self._connection, self._vrf_map, topic)
        if rds is None:
            part = WHOLE if topic.with_unicast else RouteSelection(MULTICAST)
            rds = {rd or NO_RD for (rd,) in self._distinct(part, "rd")}
        if topic.with_unicast:
            self._fetcher.whole(rds)
        else:
            self._fetcher.multicast(rds)
        return [route for route in self.lookups if (route.nlri.rd or NO_RD) in rds]

    def census(self) -> Iterable[VrfRoutes]:
        """Most unicast routes are counted, and not read."""
        counts, found = queries.unicast_counts(self._connection), dict[str, VrfRoutes]()
        self.about(RouteTopic())
        self._fetcher.whole(rd for rd, targets, _ in counts if targets is None)
        for name, vrf in self._read.vrfs.items():
            copy = found[name] = VrfRoutes(name)
            copy.routes, copy.counts = dict(vrf.routes), dict(vrf.counts)
        for rd, targets, count in counts:
            if targets and not self._fetcher.has_whole(rd):
                for name in self._vrf_map.names_in(targets):
                    tally(found.setdefault(name, VrfRoutes(name)).counts, UNICAST, count)
        return found.values()

    def is_mvpn(self, name: str) -> bool:
        self._fetcher.learn_vrfs([name])
        return self._fetcher.scope.has_vrf(name)

    def joins_without_type_1(self) -> Iterable[Route]:
        rds = self._rds_without_type_1
        self._fetcher.whole(rds)
        return [join for join in self._read.joins_without_type_1() if join.nlri.rd in rds]

    def unplaced_joins(self, group: bytes) -> Iterable[Route]:
        if self._at is not None:
            self.need_groups([group])
        else:
            self._fetcher.multicast(self._loose_rds & self._rds(directory.of_groups(group, group)))
        return self._read.unplaced_joins(group)

    def vrfs_with_few_pes(self, most: int) -> list[str]:
        """Type 1 routes alone rule out most."""
        shown: dict[bytes, set[str]] = {}
        for raw, targets in self._distinct(RouteSelection([INTRA_AS_IPMSI]), "nlri", "targets"):
            shown.setdefault(raw, set()).add(targets)
        changed = (
            []
            if self._at is None
            else queries.history(self._connection, self._at, part=RouteSelection([INTRA_AS_IPMSI]))
        )
        for change in changed:
            shown.pop(change.route.nlri if change.route else b"", None)
        counts: dict[str, int] = {}
        for (targets,) in (one for one in shown.values() if len(one) == 1):
            for name in self._vrf_map.names_in(targets):
                counts[name] = counts.get(name, 0) + 1
        targets_of_pes = directory.targets(self._connection, of_pes=True)
        names = {name for one in targets_of_pes for name in self._vrf_map.names((one,) if one else ())}
        few = sorted(name for name in names if counts.get(name, 0) <= most)
        self._fetcher.whole(self._rds_of_vrfs(few))
        return [name for name in few if 0 < len(self._read.members[name]) <= most]

    def need_rds(self, rds: Iterable[bytes | None]) -> None:
        self._fetcher.whole(rd or NO_RD for rd in rds)

    def need_groups(self, groups: Iterable[bytes]) -> None:
        for group in groups:
            self._fetcher.group(self._rds(directory.of_groups(group, group)), group)

    def need_vrfs(self, names: Iterable[str]) -> None:
        if new := set(names) - self._complete_vrfs:
            self._complete_vrfs |= new
            self._fetcher.whole(self._rds_of_vrfs(new))
            imports = {
                community for name in new for pe in self._read.members[name] for community in pe.imports
            }
            self._fetcher.whole(self._rds(*map(directory.of_joins_accepted_by, imports)))

    def need_covering(self, address: bytes, owners: Collection[bytes | str | None]) -> None:
        names = {one for one in owners if isinstance(one, str)} - self._complete_vrfs
        self._fetcher.whole(one for one in owners if isinstance(one, bytes))
        if names:
            lengths = range(8 * len(address) + 1)
            prefixes = [bytes([n]) + masked(address, n)[: (n + 7) // 8] for n in lengths]
            rds = self._rds_of_vrfs(names)
            self._fetcher.take(RouteSelection([UNICAST], rds, prefixes=prefixes))

    def _rds(self, *spans: directory.Span) -> set[bytes]:
        return directory.rds(self._connection, spans)

    def _rds_of_vrfs(self, names: Iterable[str]) -> set[bytes]:
        return self._rds(
            *(span for name in names for span in vrf_spans(self._connection, self._vrf_map, name))
        )

    def _distinct(self, part: RouteSelection, *columns: str) -> set[tuple[Any, ...]]:
        """Of the routes as they are; and for the past, as they have ever been."""
        find = queries.distinct if self._at is None else queries.ever_distinct
        return find(self._connection, part, *columns)

    @cached_property
    def _senders(self) -> list[SenderEvidence]:
        return directory.senders(self._connection)

    @cached_property
    def _rds_without_type_1(self) -> set[bytes]:
        return queries.rds_with(self._connection, JOINS, without=[INTRA_AS_IPMSI])

    @cached_property
    def _loose_rds(self) -> set[bytes]:
        """On any other, there is one PE, and it places every join."""
        connection = self._connection
        mixed = directory.shared_rds(connection) | queries.rds_with(connection, [INTER_AS_IPMSI])
        return self._rds_without_type_1 | mixed | self._rds_of_vrfs([UNASSIGNED])

    def _fill_site(self, rd: bytes | None) -> None:
        self.need_rds([rd])

    def _fill_vrf(self, name: str) -> None:
        self.need_vrfs([name])
        if name == UNASSIGNED:
            self._fetcher.multicast(
                rd or NO_RD for (rd,) in self._distinct(RouteSelection([LEAF, *JOINS]), "rd")
            )
            self._fetcher.whole([NO_RD])

    def _proofs_of_pe(self, address: bytes) -> list[SenderEvidence]:
        return [one for one in self._senders if one.address == address and one.proof <= directory.AS_A_MEMBER]

    def _fill_pe(self, address: bytes) -> None:
        self._fetcher.whole(self._rds(*(directory.one(one.key) for one in self._proofs_of_pe(address))))

    def _probe_pe(self, address: bytes) -> None:
        for sender in self._proofs_of_pe(address):
            self._fetch_until(sender, lambda: address in self._read.pes)

    def _fill_ties(self, *names: bytes) -> bool:
        """Read a route to bear out each tie that the directory has. Returns whether any name was new."""
        new, ties = set(names) - self._complete_names, self.lookups.ties
        if not new:
            return False
        self._complete_names |= new
        for name, sender in product(new, self._senders):
            proof, address, router_id, next_hop = sender
            if router_id and address and name in (address, router_id):
                self._fetch_until(sender, partial(ties.has_router_id, address, router_id))
            if proof == directory.BY_TYPE_1 and name == next_hop != address:
                self._fetch_until(sender, partial(ties.is_behind, address, next_hop))
        return True

    def _fetch_until(self, sender: SenderEvidence, is_shown: Callable[[], bool]) -> None:
        """Nearly always the first RD will do, unless the PE has gone."""
        rds, count = [] if is_shown() else sorted(self._rds(directory.one(sender.key))), 1
        while rds and not is_shown():
            self._fetcher.whole(rds[:count])
            rds, count = rds[count:], 4 * count
