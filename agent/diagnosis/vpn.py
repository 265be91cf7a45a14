"""One VRF's routes, sorted once for all that the trace and the checks ask of them."""

from collections.abc import Collection, Iterable
from functools import cached_property

from agent.diagnosis.view import carries, is_own_address, missing_routes, whole_peers
from schema.bgp.attributes import Attributes
from schema.bgp.protocol import (
    ADVERTS,
    INTRA_AS_IPMSI,
    JOINS,
    LEAF,
    MCAST_FAMILIES,
    SOURCE_ACTIVE,
    SPMSI,
    UNICAST,
    Family,
)
from schema.network.flows import ipmsis_of
from schema.network.network import Network
from schema.rib.route import Copy, Flow, Route
from schema.rib.sites import PeVrf

GLOBAL_TABLE_RD = bytes(8)  # RFC 7716 section 2.1
_MAPPED = bytes(10) + b"\xff\xff"


def nested(one: Collection[str], other: Collection[str]) -> bool:
    """Whether two sets of VRFs are of one VPN. Those that merely overlap may share a management target."""
    return one == other or {*one} <= {*other} or {*other} <= {*one}


def advertiser(route: Route) -> bytes:
    """The PE that a VPN unicast route came from."""
    return advertiser_in(route.best.attributes)


def advertiser_in(attributes: Attributes) -> bytes:
    """An IPv6 route has an IPv4 PE's address mapped (RFC 4659)."""
    return (
        attributes.route_import[2:-2]
        if attributes.route_import
        else attributes.next_hop.removeprefix(_MAPPED)
    )


def type_1_routes(network: Network, pes: Iterable[PeVrf]) -> list[Route]:
    return [route for pe in pes for route in ipmsis_of(network, pe) if route.valid]


class Vpn:
    """A VRF as it was when this was made. It holds only valid routes, but for `flawed`."""

    def __init__(self, network: Network, name: str) -> None:
        self.network = network
        self.name = name
        self.label = network.identities.label
        self.joins: dict[Flow, list[Route]] = {}
        self.actives: dict[Flow, list[Route]] = {}
        self.adverts: list[Route] = []
        self.leaves: list[Route] = []
        self.flawed: list[Route] = []  # some peer's copy is malformed
        self.spoilt_joins: dict[Flow, Route] = {}  # of those, the joins with no valid copy
        self.has_unicast = False
        self.plain_unicast: dict[tuple[bytes | None, bytes], tuple[str, ...]] = {}  # VRFs by RD and next hop
        self._kin: dict[tuple[str, ...], list[Route]] = {}
        self.outsiders: set[bytes] = set()  # the PEs that join its streams from no VRF of its own
        self.receivers_traced = 0
        self.looked_outside = False  # whether a conclusion rests on another VRF's routes
        for route in network.routes_of_vpn(name):
            self._sort(route)

    def _sort(self, route: Route) -> None:
        kind = route.nlri.type
        if route.best.fault or (len(route.copies) > 1 and any(copy.fault for copy in route.copies)):
            self.flawed.append(route)
        if kind == UNICAST:
            self.has_unicast = True
            if not route.best.attributes.route_import:  # which a PE that only receives may leave off
                self.plain_unicast[route.nlri.rd, advertiser(route)] = route.vrfs
        elif route.best.fault:
            if kind in JOINS:
                self.spoilt_joins[route.flow] = route
        elif kind in JOINS:
            self.joins.setdefault(route.flow, []).append(route)
        elif kind in ADVERTS:
            self.adverts.append(route)
        elif kind == LEAF:
            self.leaves.append(route)
        elif kind == SOURCE_ACTIVE:
            self.actives.setdefault(route.flow, []).append(route)

    def holds(self, route: Route) -> bool:
        """Whether the route is still here: the agent's network changes between the slices of a survey."""
        return self.name in self.network.vpns_of(route) and not route.best.fault

    def resume(self) -> None:
        """Call it after a pause, in which PEs may have come and gone."""
        for cached in ("pes", "pes_by_address", "addresses"):
            vars(self).pop(cached, None)

    @property
    def flows(self) -> list[Flow]:
        """Those that BGP shows: with a join, or a Source Active route."""
        return list({**self.joins, **self.actives})

    @cached_property
    def pes(self) -> list[PeVrf]:
        return sorted(self.network.members[self.name], key=lambda pe: (pe.address, pe.rd))

    @cached_property
    def pes_by_address(self) -> dict[bytes | None, list[PeVrf]]:
        found: dict[bytes | None, list[PeVrf]] = {}
        for pe in self.pes:
            found.setdefault(pe.address, []).append(pe)
        return found

    @cached_property
    def addresses(self) -> set[bytes | None]:
        """Of every PE that has any route here."""
        return {*self.pes_by_address, *(address for _, address in self.plain_unicast)}

    @cached_property
    def copies_by_pe(self) -> dict[bytes | None, list[Copy]]:
        """For each PE, the copies of its A-D and unicast routes, less those that came just as another did."""
        found: dict[bytes | None, dict[object, Copy]] = {}
        for route in self.network.vrfs[self.name].routes if self.name in self.network.vrfs else ():
            is_unicast = route.nlri.type == UNICAST
            for copy in route.copies if is_unicast or route.nlri.type in (INTRA_AS_IPMSI, SPMSI) else ():
                address = advertiser_in(copy.attributes) if is_unicast else route.nlri.originator
                way = copy.peer_id, self.network.is_stale(copy), copy.attributes.raw
                found.setdefault(address, {})[way] = copy
        return {address: list(found[address].values()) for address in sorted(filter(None, found))}

    @cached_property
    def ipmsis(self) -> list[Route]:
        return [route for route in self.adverts if route.nlri.type == INTRA_AS_IPMSI]

    @cached_property
    def unicast_families(self) -> set[Family]:
        """The MCAST-VPN families whose VPN unicast table is whole, or is all that there will be."""
        network = self.network
        is_past = all(
            not peer.up or network.collectors[peer.collector_id].imported for peer in network.peers.values()
        )
        return {
            family
            for family in MCAST_FAMILIES
            if family.unicast in network.families
            if is_past or whole_peers(network, family.unicast.bit)
            if not missing_routes(network, family.unicast)
        }

    @property
    def signalling(self) -> str | None:
        """How joins travel between its PEs: "bgp", "pim", or None if nothing says."""
        configured = self.network.vrf_map.configured.get(self.name)
        if configured and configured.signalling:
            return configured.signalling
        return "bgp" if self.joins or self.actives else None

    def hears(self, address: bytes | None, family: Family) -> bool:
        """Whether a session would show that PE's routes. A peer that is itself a PE sends only its own."""
        network = self.network
        for peer in network.peers.values():
            if is_own_address(network, peer, address):
                continue
            its_own = set[bytes]().union(*map(network.identities.aliases, peer.known_as))
            is_reflector = not any(one in network.pes for one in its_own) or peer.id in self._relays
            is_reflector |= peer.via is not None  # its router is
            if carries(network, peer, family.bit) and (is_reflector or address in its_own):
                return True
        return False

    @cached_property
    def _relays(self) -> set[int]:
        """The peers that pass on other routers' routes here, as a PE that is also a reflector does."""
        routes = self.network.vrfs[self.name].routes if self.name in self.network.vrfs else ()
        return {
            c.peer_id
            for route in routes
            for c in route.copies
            if c.attributes.reflected or c.attributes.external
        }

    def pe_of(self, route: Route) -> PeVrf | None:
        """The PE's VRF that an A-D or a Source Active route came from."""
        site = self.network.sites.get(route.nlri.rd)
        return site.pes.get(route.pe) if site else None

    def type_1_routes_beside(self, pe: PeVrf) -> list[Route]:
        """Those of the PE's own VPN, which may be more or less than this VRF."""
        if pe.vrfs not in self._kin:
            self.looked_outside |= len(pe.vrfs) > 1
            members = {one for name in pe.vrfs for one in self.network.members[name]}
            self._kin[pe.vrfs] = type_1_routes(self.network, (m for m in members if nested(m.vrfs, pe.vrfs)))
        return self._kin[pe.vrfs]

    def companies(self, members: Iterable[tuple[tuple[str, ...], Route]]) -> list[list[Route]]:
        """Sorts routes, each given with its PE's targets, into those that are surely of one VPN.

        A management or an extranet target brings several VPNs into one VRF. PEs are of one VPN if they export
        the same targets, or if one PE alone adds some of its own to the others'.
        """
        by_labels: dict[frozenset[str], list[Route]] = {}
        for targets, route in members:
            by_labels.setdefault(self.network.vrf_map.labels(targets), []).append(route)
        for labels in sorted(by_labels, key=lambda one: (-len(one), sorted(one))):
            narrower = [other for other in by_labels if other < labels]
            if narrower and len({route.pe for route in by_labels[labels]}) == 1:
                widest = max(narrower, key=lambda other: (len(by_labels[other]), sorted(other)))
                by_labels[widest] += by_labels.pop(labels)
        return list(by_labels.values())
