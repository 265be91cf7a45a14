"""Whose a join or a leaf is. Its targets name a PE and no VPN, and customers may share an RD or a PE's VRF.

The sender's routes decide: the one that a leaf answers, the one to the source, and else the type 1 route.
Where they leave several VRFs open, the receiver's own VRFs narrow them.
"""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from agent.diagnosis.scope.exports import Export, Exports
from agent.diagnosis.trace.joins import joiner
from schema.bgp.protocol import JOINS, LEAF, PLACED_BY_TARGET, SPMSI
from schema.rib.route import Copy, Route
from schema.rib.sites import Names, import_target
from schema.rib.vrf_map import NOWHERE

REQUESTS = JOINS | {LEAF}  # the route types by which a PE asks for traffic
_TABLE_SECONDS = 600.0  # a session's first table may have a join this long before the route to its source


class Owners(NamedTuple):
    """Whose one copy of a route is."""

    readings: frozenset[Names]  # each is the VRFs that would have it, by one way to read what BGP shows
    receiver: bytes | None = None  # if that PE's own VRFs bear on it

    @property
    def vrfs(self) -> set[str]:
        return {name for names in self.readings for name in names}


NOBODY = frozenset({NOWHERE})


class Lifetime(NamedTuple):
    """From when a join or a leaf first came, until the moment for which it is judged."""

    since: float
    until: float = math.inf
    is_in_first_table: bool = False

    def gap(self, export: Export) -> float:
        return max(self.since - export.until, export.since - self.until, 0.0)

    def nearest(self, exports: Collection[Export]) -> list[Export]:
        """Those that stood during it; failing those, the ones that came nearest."""
        least = min(map(self.gap, exports), default=0.0)
        near = [one for one in exports if self.gap(one) == least]
        # Of a route's attributes that outlasted it, only the first were there in its time.
        first_end: dict[object, float] = {}
        for one in near:
            if one.until > self.until:
                first_end[one.nlri, one.pe] = min(one.until, first_end.get((one.nlri, one.pe), math.inf))
        return [one for one in near if one.until <= first_end.get((one.nlri, one.pe), math.inf)]

    def has_met(self, export: Export) -> bool:
        ahead = _TABLE_SECONDS if self.is_in_first_table else 0.0
        return export.until >= self.since and export.since <= self.until + ahead


def owners_of(exports: Exports, route: Route, copy: Copy, lifetime: Lifetime) -> Owners:
    """For a route of any type."""
    if route.nlri.type in PLACED_BY_TARGET:
        return Owners(frozenset({exports.network.vrf_map.names(copy.attributes.targets)}))
    return _of_request(exports, route, copy, lifetime) if route.nlri.type in REQUESTS else Owners(NOBODY)


def _of_request(exports: Exports, route: Route, copy: Copy, lifetime: Lifetime) -> Owners:
    senders = _senders(route, copy)
    advertised = _by_adverts(exports, route, senders, lifetime)
    if route.nlri.key and route.nlri.key.type == SPMSI:
        answered = _readings(lifetime.nearest(exports.of_route(route.nlri.key)))
        if len(Owners(answered).vrfs) == 1:
            return Owners(answered)
        advertised = answered or advertised
    by_prefix = _by_prefix(exports, route, copy, senders, lifetime)
    if not _tells_vpns_apart(exports, route, senders, by_prefix, advertised):
        by_prefix = frozenset()
    readings = by_prefix or advertised or _by_route_import(exports, route)
    if len(Owners(readings).vrfs) == 1:
        return Owners(readings)

    is_guess = not readings  # its upstream PE was never seen, so there is only the RD to go by
    if is_guess:
        readings = _by_rd(exports, route, lifetime)
    receiver = route.nlri.originator or joiner(exports.network, route, copy)
    its_vrfs = _vrfs_of_pe(exports, receiver, lifetime) if receiver and readings else set()
    possible = Owners(readings).vrfs
    in_common = {tuple(name for name in names if name in possible) for names in its_vrfs} - {()}
    if not in_common:
        return Owners(NOBODY if not readings or (is_guess and its_vrfs) else readings, receiver)
    if len(by_prefix) == 1:  # each of those VRFs may take the source, and they would send the same join
        return Owners(frozenset({tuple(sorted(Owners(frozenset(in_common)).vrfs))}), receiver)
    return Owners(frozenset(in_common), receiver)


def _readings(exports: Iterable[Export]) -> frozenset[Names]:
    return frozenset(one.vrfs for one in exports) - NOBODY


def _senders(route: Route, copy: Copy) -> set[bytes | None]:
    """The addresses by which it may name its upstream PE (RFC 6514 section 11.1.3)."""
    if route.nlri.key:
        return {route.nlri.key.originator}
    return {*copy.attributes.target_addresses, (route.nlri.source_as or 0).to_bytes(4)}


def _by_adverts(
    exports: Exports, route: Route, senders: set[bytes | None], lifetime: Lifetime
) -> frozenset[Names]:
    rd = route.nlri.rd
    found = exports.ipmsis(rd, senders)
    if not found:  # between ASes, it names a border router
        found = [one for one in exports.ipmsis(rd) if not one.pe or one.attributes.next_hop in senders]
    if found:
        return _readings(lifetime.nearest(found))
    site = exports.network.sites.get(rd)  # a PE that only sends may have no type 1 route
    return frozenset(site.pes[pe].vrfs for pe in senders if site and pe in site.pes) - NOBODY


def _by_prefix(
    exports: Exports, route: Route, copy: Copy, senders: set[bytes | None], lifetime: Lifetime
) -> frozenset[Names]:
    """By the upstream PE's longest route to the source, which is the one that the join was built from."""
    covering = [one for one in exports.covering(route.nlri) if one.pe in senders]
    found = list(filter(lifetime.has_met, covering)) or [
        one for one in covering if one.until < lifetime.since
    ]
    named = [
        one
        for one in found
        if (community := one.attributes.route_import) and import_target(community) in copy.attributes.targets
    ]
    found = named or found
    longest = max((one.nlri.prefix_length for one in found), default=0)
    return _readings(lifetime.nearest([one for one in found if one.nlri.prefix_length == longest]))


def _tells_vpns_apart(
    exports: Exports,
    route: Route,
    senders: set[bytes | None],
    by_prefix: frozenset[Names],
    advertised: frozenset[Names],
) -> bool:
    """It does not if the VPN merely has other targets for unicast than for multicast."""
    unicast, multicast = Owners(by_prefix).vrfs, Owners(advertised).vrfs
    if not multicast or unicast & multicast or not unicast.isdisjoint(exports.network.vrf_map.configured):
        return True
    site = exports.network.sites.get(route.nlri.rd)
    pes = [site.pes[pe] for pe in senders if site and pe in site.pes]
    return any(multicast.intersection(pe.unicast_vrfs) for pe in pes)


def _by_route_import(exports: Exports, route: Route) -> frozenset[Names]:
    """For a join whose RD is no PE's."""
    site = exports.network.sites.get(route.nlri.rd)
    if route.nlri.type == LEAF or (site and site.has_pes):
        return frozenset()
    pe = exports.network.importer(route)
    return frozenset({pe.vrfs} if pe else ()) - NOBODY


def _by_rd(exports: Exports, route: Route, lifetime: Lifetime) -> frozenset[Names]:
    found = exports.ipmsis(route.nlri.rd)
    site = exports.network.sites.get(route.nlri.rd)
    return _readings(lifetime.nearest(found)) or frozenset(site.placing if site else ()) - NOBODY


def _vrfs_of_pe(exports: Exports, address: bytes, lifetime: Lifetime) -> set[Names]:
    """The VPNs of each VRF that it had in that time."""
    found = [one for one in exports.ipmsis_of_pe(address) if lifetime.has_met(one)]
    sites = exports.network.sites
    without_type_1 = (pe for pe in exports.network.pes[address] if address not in sites[pe.rd].ipmsis)
    return {*(one.vrfs for one in found), *(pe.vrfs for pe in without_type_1)} - NOBODY
