"""A network that reads each part of the store when it is first asked for, so that cost follows the question.

It answers every look-up as the whole network would. It lasts as long as its snapshot of the store.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache, cached_property, partial
from typing import Any, cast

from sqlalchemy import Connection

from schema.bgp.nlri import Nlri, masked
from schema.bgp.protocol import INTER_AS_IPMSI, INTRA_AS_IPMSI, JOINS, LEAF, UNICAST, Family
from schema.network.fetcher import Fetcher
from schema.network.network import Network
from schema.records import SessionRows
from schema.rib.identities import Identities
from schema.rib.route import Route
from schema.rib.sites import PeVrf, tally
from schema.rib.topic import RouteTopic
from schema.rib.vrf import VrfRoutes
from schema.settings.model import UNASSIGNED, Settings
from schema.store import directory, queries
from schema.store.directory import NO_RD, SenderEvidence
from schema.store.queries import MULTICAST, WHOLE, RouteSelection
from schema.store.topics import rds_about, vrf_spans


class _OnDemand:
    """A table of which only the keys that are asked for are filled. It cannot be listed."""

    def __init__(
        self, table: Any, fill: Callable[[Any], object], probe: Callable[[Any], object] | None = None
    ):
        self._table, self._fill = table, cache(fill)
        self._probe = cache(probe) if probe else self._fill  # fills enough to tell whether the key is there

    def __getitem__(self, key: object) -> Any:
        self._fill(key)
        return self._table[key]

    def __contains__(self, key: object) -> bool:
        self._probe(key)
        return key in self._table

    def get(self, key: object) -> Any:
        self._fill(key)
        return self._table.get(key)


class _Names:
    """Stands in for `Identities`. It first fetches a route to bear out each tie that the directory has."""

    def __init__(self, known: Identities, prove: Callable[[bytes], object]) -> None:
        self._known, self._prove = known, cache(prove)
        self.aliases = cache(self._aliases)

    @property
    def monitored(self) -> dict[bytes, set[bytes]]:
        return self._known.monitored

    def addresses(self, router_id: bytes) -> list[bytes]:
        self._prove(router_id)
        return self._known.addresses(router_id)

    def behind(self, next_hop: bytes) -> bytes:
        self._prove(next_hop)
        return self._known.behind(next_hop)

    def _aliases(self, address: bytes) -> set[bytes]:
        found: set[bytes] = set()
        while (more := self._known.aliases(address) | {address}) != found:
            found = more
            for one in found:
                self._prove(one)
        return self._known.aliases(address)

    def name(self, address: bytes | None) -> str | None:
        if address and self._known.needs_aliases(address):
            self.aliases(address)
        return self._known.name(address)

    def label(self, address: bytes) -> str:
        self.name(address)
        return self._known.label(address)


class NarrowNetwork(Network):
    is_whole = False

    def __init__(
        self, connection: Connection, settings: Settings, rows: SessionRows, at: float | None
    ) -> None:
        super().__init__(settings)
        super().set_sessions(rows)
        self._connection, self._at = connection, at
        inner = self._inner = Network(settings)
        inner.set_sessions(rows)
        self._fetcher = Fetcher(connection, inner, at)
        self._complete: set[str] = set()  # VRFs
        self.vrf_map, self.unicast, self.prefix_lengths = inner.vrf_map, inner.unicast, inner.prefix_lengths
        self.claims = inner.claims
        self.sites = cast(Any, _OnDemand(inner.sites, lambda rd: self._fetcher.whole([rd or NO_RD])))
        self.members = cast(Any, _OnDemand(inner.members, lambda name: self.need_vrfs([name])))
        self.vrfs = cast(Any, _OnDemand(inner.vrfs, self._fill_vrf))
        self.pes = cast(Any, _OnDemand(inner.pes, self._fill_pe, self._probe_pe))
        self.identities = cast(Any, _Names(inner.identities, self._prove_names))

    def as_it_was(self, time: float) -> "NarrowNetwork":
        """Its routes then, with its sessions as they are."""
        rows = SessionRows(self.collectors, self.peers, self.routers)
        return NarrowNetwork(self._connection, self.settings, rows, time)

    def __iter__(self) -> Iterator[Route]:
        return iter(self.about(RouteTopic(with_unicast=True)))

    def some_routes(self) -> Iterator[Route]:
        yield from list(self._inner)
        for sender in self._senders[:2]:
            self._fetcher.multicast(sorted(self._rds(directory.one(sender.key)))[:1])
        yield from list(self._inner)
        yield from self

    def about(self, topic: RouteTopic) -> Iterable[Route]:
        fetcher, inner = self._fetcher, self._inner
        if topic.vrf and not topic.rd:
            return list(vrf.routes) if (vrf := self.vrfs.get(topic.vrf)) else []
        rds = rds_about(self._connection, self.vrf_map, topic)
        if rds is None:
            part = WHOLE if topic.with_unicast else RouteSelection(MULTICAST)
            rds = {rd or NO_RD for (rd,) in self._distinct(part, "rd")}
        if (group := topic.only_group) and not topic.rd:
            fetcher.group(rds, group)
            return [route for route in inner if route.nlri.group == group]
        (fetcher.whole if topic.with_unicast else fetcher.multicast)(rds)
        return [route for route in inner if (route.nlri.rd or NO_RD) in rds]

    def of_groups(self, groups: Collection[bytes]) -> list[Route]:
        return [route for group in groups for route in self.about(RouteTopic(groups=(group, group)))]

    def of_rds(self, rds: Collection[bytes | None]) -> list[Route]:
        self._fetcher.whole(rd or NO_RD for rd in rds)
        return self._inner.of_rds(rds)

    def census(self) -> Iterable[VrfRoutes]:
        """Most unicast routes are counted, and not read."""
        counts, found = queries.unicast_counts(self._connection), dict[str, VrfRoutes]()
        self.about(RouteTopic())
        self._fetcher.whole(rd for rd, targets, _ in counts if targets is None)
        for name, vrf in self._inner.vrfs.items():
            copy = found[name] = VrfRoutes(name)
            copy.routes, copy.counts = dict(vrf.routes), dict(vrf.counts)
        for rd, targets, count in counts:
            if targets and not self._fetcher.has_whole(rd):
                for name in self.vrf_map.names_in(targets):
                    tally(found.setdefault(name, VrfRoutes(name)).counts, UNICAST, count)
        return found.values()

    def is_mvpn(self, name: str) -> bool:
        self._fetcher.learn_vrfs([name])
        return self._fetcher.scope.has_vrf(name)

    def joins_without_type_1(self) -> Iterable[Route]:
        rds = self._rds_without_type_1
        self._fetcher.whole(rds)
        return [join for join in self._inner.joins_without_type_1() if join.nlri.rd in rds]

    def unplaced_joins(self, group: bytes) -> Iterable[Route]:
        if self._at is not None:
            self.about(RouteTopic(groups=(group, group)))
        else:
            self._fetcher.multicast(self._loose_rds & self._rds(directory.of_groups(group, group)))
        return self._inner.unplaced_joins(group)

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
            for name in self.vrf_map.names_in(targets):
                counts[name] = counts.get(name, 0) + 1
        targets_of_pes = directory.targets(self._connection, of_pes=True)
        names = {name for one in targets_of_pes for name in self.vrf_map.names((one,) if one else ())}
        few = sorted(name for name in names if counts.get(name, 0) <= most)
        self._fetcher.whole(self._rds_of_vrfs(few))
        return [name for name in few if 0 < len(self._inner.members[name]) <= most]

    def need_vrfs(self, names: Iterable[str]) -> None:
        if new := set(names) - self._complete:
            self._complete |= new
            self._fetcher.whole(self._rds_of_vrfs(new))
            imports = {
                community for name in new for pe in self._inner.members[name] for community in pe.imports
            }
            self._fetcher.whole(self._rds(*map(directory.of_joins_accepted_by, imports)))

    def need_covering(self, family: Family, address: bytes, owners: Iterable[bytes | str | None]) -> None:
        names = {one for one in owners if isinstance(one, str)} - self._complete
        self._fetcher.whole(one for one in owners if isinstance(one, bytes))
        if names:
            lengths = range(8 * len(address) + 1)
            prefixes = [bytes([n]) + masked(address, n)[: (n + 7) // 8] for n in lengths]
            rds = self._rds_of_vrfs(names)
            self._fetcher.take(RouteSelection([UNICAST], rds, prefixes=prefixes))

    def find(self, nlri: Nlri) -> Route | None:
        self._fetcher.whole([nlri.rd or NO_RD])
        return self._inner.find(nlri)

    def leaves(self, route: Route) -> list[Route]:
        self._fetcher.whole([route.nlri.rd or NO_RD])
        return self._inner.leaves(route)

    def leaves_with_key(self, family: Family, key: bytes) -> list[Route]:
        self._fetcher.whole([key[2:10]])
        return self._inner.leaves_with_key(family, key)

    def importer(self, join: Route) -> PeVrf | None:
        self._fetcher.whole([join.nlri.rd or NO_RD])
        return self._inner.importer(join)

    def _rds(self, *spans: directory.Span) -> set[bytes]:
        return directory.rds(self._connection, spans)

    def _rds_of_vrfs(self, names: Iterable[str]) -> set[bytes]:
        return self._rds(
            *(span for name in names for span in vrf_spans(self._connection, self.vrf_map, name))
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
            self._fetch_until(sender, lambda: address in self._inner.pes)

    def _prove_names(self, name: bytes) -> None:
        known = self._inner.identities
        for sender in self._senders:
            proof, address, router_id, next_hop = sender
            if router_id and address and name in (address, router_id):
                self._fetch_until(sender, partial(known.ties, router_id, address))
            if proof == directory.BY_TYPE_1 and name == next_hop != address:
                self._fetch_until(sender, partial(known.is_behind, next_hop, address))

    def _fetch_until(self, sender: SenderEvidence, is_shown: Callable[[], bool]) -> None:
        """Nearly always the first RD will do, unless the PE has gone."""
        rds, count = [] if is_shown() else sorted(self._rds(directory.one(sender.key))), 1
        while rds and not is_shown():
            self._fetcher.whole(rds[:count])
            rds, count = rds[count:], 4 * count
