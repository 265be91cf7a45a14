"""The store's routes in memory: merged across peers, placed in VRFs, and updated one change at a time.

The agent keeps one current from the journal, and a command loads one and drops it. Where routes end up
never depends on the order in which they came.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol

from schema.bgp.attributes import parse_attributes
from schema.bgp.nlri import Nlri, parse_nlri, shared
from schema.bgp.notation import address_order
from schema.bgp.protocol import (
    ADVERTS,
    INTER_AS_IPMSI,
    INTRA_AS_IPMSI,
    JOINS,
    PLACED_BY_TARGET,
    SPMSI,
    UNICAST,
    Family,
)
from schema.bgp.tunnel import tunnel_fault
from schema.network.route import Copy, Flow, Groups, Route
from schema.network.vrf_map import NOWHERE, VrfMap
from schema.settings.model import Settings
from schema.store.records import BUCKETS, SLOTS, Change, Collector, Kind, Peer, StoredRoute

_FAMILIES = {family.value: family for family in Family}
_GONE = frozenset({Kind.WITHDRAWN, Kind.EXPIRED})


class Observer(Protocol):
    """Told just before and just after a route arrives, goes, moves or changes its best copy."""

    def before(self, route: Route) -> Any: ...

    def after(self, route: Route, before: Any) -> None: ...


class Vrf:
    """The routes in one VRF. It exists while it has any, or is configured."""

    __slots__ = ("added", "counts", "created_at", "deleted", "held", "name", "routes")

    def __init__(self, name: str) -> None:
        self.name = name
        self.routes: dict[Route, None] = {}  # a set, in half the memory
        self.held: dict[Family, int] = {}  # routes by family, malformed ones too
        self.counts: dict[int, int] = {}  # valid routes by type
        self.added = self.deleted = 0
        self.created_at: dict[Family, float] = {}


class Site:
    """The A-D routes and joins of one RD: usually one PE's part in one VPN."""

    __slots__ = ("ipmsis", "joins", "pes", "placing", "spmsis", "vrfs")

    def __init__(self) -> None:
        self.ipmsis: Groups[bytes | None, Route] = Groups()  # by originator; inter-AS ones have none
        self.spmsis: Groups[Flow, Route] = Groups()
        self.joins: Groups[Flow, Route] = Groups()
        self.pes: dict[bytes | None, int] = {}  # A-D routes by originator
        self.placing: dict[tuple[str, ...], int] = {}  # A-D routes by their VRFs
        self.vrfs = NOWHERE


class PrefixKey(NamedTuple):
    """Finds VPN unicast routes."""

    owner: bytes | str | None  # an RD, or a VRF's name
    length: int
    prefix: bytes | None


def _tally(counts: dict[Any, int], key: object, step: int) -> bool:
    """Count up or down, dropping the key at zero. Returns whether the key came or went."""
    before = counts.get(key, 0)
    if before + step == 0:
        del counts[key]
        return True
    counts[key] = before + step
    return before == 0


class Network:
    """Every route once, with its peers' copies, its VRFs and the tables that find it.

    Between calls, each route is in exactly the VRFs and look-up tables that its best copy puts it in.
    """

    def __init__(self, settings: Settings, observer: Observer | None = None) -> None:
        self.settings = settings
        self.vrf_map = VrfMap(settings.vrfs)
        self.observer = observer
        self.collectors: dict[int, Collector] = {}
        self.peers: dict[int, Peer] = {}
        self.families: frozenset[Family] = frozenset()  # negotiated with a peer, or sent by one
        self.vrfs = {vrf.name: Vrf(vrf.name) for vrf in settings.vrfs}
        self.sites: dict[bytes | None, Site] = {}
        self.unicast: Groups[PrefixKey, Route] = Groups()
        self.prefix_lengths: dict[tuple[Family, int], int] = {}
        self.touched = set(self.vrfs)  # the VRFs that changed since the owner last emptied this
        self._routes: dict[int, dict[bytes, Route]] = {family: {} for family in Family}
        self._leaves: dict[int, Groups[bytes, Route]] = {family: Groups() for family in Family}
        self._contested: set[Route] = set()  # routes whose copies disagree
        self._peer_order: dict[int, tuple[object, ...]] = {}  # sort keys: by address, then collector

    def __iter__(self) -> Iterator[Route]:
        for routes in self._routes.values():
            yield from routes.values()

    def find(self, nlri: Nlri) -> Route | None:
        return self._routes[nlri.family].get(nlri.raw)

    def held(self, row: StoredRoute) -> Route:
        return self._routes[row.family][row.nlri]

    def leaves(self, route: Route) -> list[Route]:
        return [leaf for leaf in self._leaves[route.nlri.family][route.nlri.raw] if leaf.valid]

    def is_stale(self, copy: Copy) -> bool:
        peer = self.peers.get(copy.peer_id)
        return peer is not None and copy.seq <= peer.stale_seq

    def set_peers(self, collectors: dict[int, Collector], peers: dict[int, Peer]) -> None:
        turned_stale = any(
            peer.id in self.peers and peer.stale_seq != self.peers[peer.id].stale_seq
            for peer in peers.values()
        )
        for peer in peers.values():
            if peer.id not in self.peers:
                self._peer_order[peer.id] = address_order(peer.address), collectors[peer.collector_id].name
        self.collectors, self.peers = collectors, peers
        bits = [peer.families | peer.end_of_rib for peer in peers.values() if peer.up or peer.routes]
        self.families = frozenset(family for family in Family if any(b & family.bit for b in bits))
        if turned_stale:
            for route in list(self._contested):
                self._elect(route)

    def apply(self, change: Change) -> None:
        if change.route is not None:
            if change.kind in _GONE:
                self._drop(change.route)
            else:
                self.put(change.route)

    def undo(self, change: Change) -> None:
        """Step back over a change. Counters and times stay as they are."""
        row = change.route
        if row is None:
            return
        if change.kind in _GONE:
            self.put(row)
        elif change.kind == Kind.ANNOUNCED:
            self._drop(row)
        elif change.old_attributes is not None:
            fault, _ = tunnel_fault(change.old_pmsi)
            self.put(row._replace(attributes=change.old_attributes, pmsi=change.old_pmsi, fault=fault))

    def put(self, row: StoredRoute) -> None:
        """Add or replace one peer's copy of a route."""
        copy = Copy(
            row.peer_id,
            row.seq,
            parse_attributes(row.attributes),
            row.pmsi,
            row.fault,
            shared(row.changed_at),
        )
        routes = self._routes[row.family]
        route = routes.get(row.nlri)
        if route is None:
            number = row.slot * BUCKETS + row.bucket if row.slot < SLOTS else 0
            nlri = parse_nlri(_FAMILIES[row.family], row.nlri)
            route = routes[row.nlri] = Route(nlri, number, copy, shared(row.first_seen))
        if row.received > route.received:
            route.received, route.bad_type, route.bad_id = row.received, row.bad_type, row.bad_id
            route.last_received = shared(row.last_received)
        if route.copies:
            route.copies = (*(other for other in route.copies if other.peer_id != row.peer_id), copy)
            self._elect(route)
        else:
            route.copies = (copy,)
            self._move(route, copy)

    def _drop(self, row: StoredRoute) -> None:
        route = self._routes[row.family].get(row.nlri)
        if route is None:
            return
        route.copies = tuple(copy for copy in route.copies if copy.peer_id != row.peer_id)
        if route.copies:
            self._elect(route)
        else:
            del self._routes[row.family][row.nlri]
            self._contested.discard(route)
            self._move(route, None)

    def _elect(self, route: Route) -> None:
        """A valid copy beats a malformed one, then a current one a stale one, then the lowest peer wins."""
        best = min(
            route.copies,
            key=lambda copy: (bool(copy.fault), self.is_stale(copy), self._peer_order.get(copy.peer_id, ())),
        )
        if all(_agree(copy, best) for copy in route.copies):
            self._contested.discard(route)
        else:
            self._contested.add(route)
        if _agree(best, route.best):
            route.best = best
            self._touch(route)  # its rows stay, but the checks read its other copies and attributes too
        else:
            self._move(route, best)

    def _touch(self, route: Route) -> None:
        site = self.sites.get(route.nlri.rd)
        self.touched.update(route.vrfs, site.vrfs if site else ())  # the second are where its joins are

    def _move(self, route: Route, best: Copy | None) -> None:
        """Give the route a new best copy and its place; with None, take it out. Its dependants follow."""
        observer, nlri, old_vrfs = self.observer, route.nlri, route.vrfs
        before = observer.before(route) if observer and old_vrfs else None
        was_valid = bool(old_vrfs) and not route.best.fault
        site = None
        if nlri.type in ADVERTS or nlri.type in JOINS:
            site = self.sites.get(nlri.rd) or self.sites.setdefault(nlri.rd, Site())
        regroup = bool(old_vrfs) and self._index(route, site, -1)
        if best is None:
            route.vrfs = ()
        else:
            route.best = best
            self._place(route, site)
            regroup |= self._index(route, site, +1)
        self._account(route, old_vrfs, was_valid)
        if observer:
            observer.after(route, before)

        self._touch(route)
        if site and regroup:
            self._regroup(site)
        if site and best is None and not site.placing and not site.joins:
            del self.sites[nlri.rd]
        if nlri.raw in self._leaves[nlri.family]:
            self._follow(self._leaves[nlri.family][nlri.raw])

    def _place(self, route: Route, site: Site | None) -> None:
        nlri = route.nlri
        if nlri.type in PLACED_BY_TARGET:
            route.vrfs = self.vrf_map.names(route.best.attributes.targets)
        elif site:
            route.vrfs = site.vrfs
        else:
            key = self.find(nlri.key) if nlri.key else None
            route.vrfs = key.vrfs if key else NOWHERE
            route.parent = key if key and key.valid else None

    def _index(self, route: Route, site: Site | None, step: int) -> bool:
        """Enter the route in the look-up tables, or take it out. Returns whether its site's VRFs may move."""
        nlri = route.nlri
        edit = Groups.add if step > 0 else Groups.remove
        if site:
            if nlri.type in JOINS:
                edit(site.joins, route.flow, route)
                return False
            if nlri.type == SPMSI:
                edit(site.spmsis, route.flow, route)
            elif nlri.type in (INTRA_AS_IPMSI, INTER_AS_IPMSI):
                edit(site.ipmsis, nlri.originator, route)
            _tally(site.pes, nlri.originator, step)
            return _tally(site.placing, route.vrfs, step)
        if nlri.key:
            edit(self._leaves[nlri.family], nlri.key.raw, route)
        elif nlri.type == UNICAST:
            _tally(self.prefix_lengths, (nlri.family, nlri.prefix_length), step)
            for owner in (nlri.rd, *route.vrfs):
                edit(self.unicast, PrefixKey(owner, nlri.prefix_length, nlri.source), route)
        return False

    def _regroup(self, site: Site) -> None:
        names = {name for vrfs in site.placing if vrfs != NOWHERE for name in vrfs}
        vrfs = tuple(sorted(names)) or NOWHERE
        if vrfs != site.vrfs:
            site.vrfs = vrfs
            self._follow(join for flow in site.joins.by_key for join in site.joins[flow])

    def _follow(self, dependants: Iterable[Route]) -> None:
        for route in list(dependants):
            self._move(route, route.best)

    def _account(self, route: Route, old_vrfs: tuple[str, ...], was_valid: bool) -> None:
        family, kind, valid = route.nlri.family, route.nlri.type, not route.best.fault
        for name in route.vrfs:
            vrf = self.vrfs.get(name) or self.vrfs.setdefault(name, Vrf(name))
            if name not in old_vrfs:
                vrf.routes[route] = None
                if _tally(vrf.held, family, +1) or route.first_seen < vrf.created_at[family]:
                    vrf.created_at[family] = route.first_seen
            if valid and not (was_valid and name in old_vrfs):
                _tally(vrf.counts, kind, +1)
                vrf.added += 1
        for name in old_vrfs:
            vrf = self.vrfs[name]
            if was_valid and not (valid and name in route.vrfs):
                _tally(vrf.counts, kind, -1)
                vrf.deleted += 1
            if name not in route.vrfs:
                del vrf.routes[route]
                if _tally(vrf.held, family, -1):
                    del vrf.created_at[family]
                if not vrf.routes and name not in self.vrf_map.configured:
                    del self.vrfs[name]
            self.touched.add(name)


def _agree(one: Copy, other: Copy) -> bool:
    """Whether two copies put the route in the same rows. Reflectors differ in the other attributes."""
    return one.pmsi == other.pmsi and one.attributes.places_like(other.attributes)
