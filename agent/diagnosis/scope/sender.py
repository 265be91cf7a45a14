"""What the upstream PE's routes say of whose a join or a leaf is."""

from collections.abc import Iterable
from itertools import groupby

from agent.diagnosis.scope.exports import Export, Exports, Lifetime
from schema.bgp.protocol import LEAF, SPMSI
from schema.network.flows import upstream
from schema.rib.route import Copy, Route
from schema.rib.sites import Names, import_target
from schema.rib.vrf_map import NOWHERE

Targets = frozenset[Names]  # one route's, each as the VRFs that it names by itself
Clue = frozenset[Targets]  # of each route that it may have been built from, as when the targets changed


def vrfs_in(clue: Clue) -> set[str]:
    return {name for targets in clue for names in targets for name in names}


def _of_pes(vrfs: Iterable[Names]) -> Clue:
    return frozenset(frozenset((name,) for name in names) for names in vrfs if names != NOWHERE)


class Sender:
    """The PE that one copy of a join or a leaf is addressed to, with the routes that it had meanwhile."""

    def __init__(self, exports: Exports, route: Route, copy: Copy, lifetime: Lifetime) -> None:
        self.rd = route.nlri.rd
        self._exports, self._route, self._copy, self._lifetime = exports, route, copy, lifetime
        self._site = exports.network.sites.get(self.rd)
        # RFC 6514 section 11.1.3: between ASes, the Source AS field may hold the address.
        by_a_join = {*copy.attributes.target_addresses, (route.nlri.source_as or 0).to_bytes(4)}
        self._addresses: set[bytes | None] = {route.nlri.key.originator} if route.nlri.key else {*by_a_join}
        self._pes = [self._site.pes[one] for one in self._addresses if self._site and one in self._site.pes]

    def clues(self) -> tuple[list[Clue], bool]:
        """The best first; and whether they are routes to the source."""
        key, advertised = self._route.nlri.key, self._by_adverts()
        if key and key.type == SPMSI and (answered := self._clue(self._exports.of_route(key))):
            if len(vrfs_in(answered)) == 1:
                return [answered], False
            advertised = answered
        if by_prefix := [clue for clue in self._by_prefixes() if self._tells_vpns_apart(clue, advertised)]:
            return by_prefix, True
        clue = advertised or self._by_the_present()
        return [clue] if clue else [], False

    def by_rd(self) -> Clue:
        return self._clue(self._exports.ipmsis(self.rd)) or _of_pes(self._site.placing if self._site else ())

    def _clue(self, exports: list[Export]) -> Clue:
        names, nearest = self._exports.network.vrf_map.names, self._lifetime.nearest(exports)
        each = (frozenset(names((target,)) for target in one.attributes.targets) for one in nearest)
        return frozenset(filter(None, each))

    def _by_adverts(self) -> Clue:
        found = self._exports.ipmsis(self.rd, self._addresses)
        if not found:  # between ASes, it names a border router
            on_the_rd = self._exports.ipmsis(self.rd)
            found = [one for one in on_the_rd if not one.pe or one.attributes.next_hop in self._addresses]
        # A PE that only sends may have no type 1 route.
        return self._clue(found) if found else _of_pes(pe.vrfs for pe in self._pes)

    def _by_prefixes(self) -> list[Clue]:
        """Its routes to the source, the longest first."""
        lifetime, targets = self._lifetime, self._copy.attributes.targets
        covering = [one for one in self._exports.covering(self._route.nlri) if one.pe in self._addresses]
        found = list(filter(lifetime.has_met, covering)) or [
            one for one in covering if one.until < lifetime.since
        ]
        imports = ((one, one.attributes.route_import) for one in found)
        found = [
            one for one, community in imports if community and import_target(community) in targets
        ] or found
        found.sort(key=lambda one: -one.nlri.prefix_length)
        by_length = groupby(found, key=lambda one: one.nlri.prefix_length)
        return list(filter(None, (self._clue(list(some)) for _, some in by_length)))

    def _tells_vpns_apart(self, by_prefix: Clue, advertised: Clue) -> bool:
        """It does not if the VPN merely has other targets for unicast than for multicast."""
        unicast, multicast = vrfs_in(by_prefix), vrfs_in(advertised)
        if not multicast or unicast & multicast or unicast & self._exports.network.vrf_map.configured.keys():
            return True
        return any(multicast.intersection(pe.unicast_vrfs) for pe in self._pes)

    def _by_the_present(self) -> Clue:
        """For a join that names its upstream PE in some other way, as by a VRF Route Import alone."""
        if self._route.nlri.type == LEAF or self._site is None:
            return frozenset()
        toward = upstream(self._exports.network, self._route)
        return _of_pes([toward.pe.vrfs] if toward and toward.pe else [])
