"""One VRF's routes, sorted once for all that the trace and the checks ask of them."""

from collections import Counter
from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import chain

from agent.diagnosis.reads import Key, Subject
from agent.diagnosis.summary import Fact, Heard, Relay, Way, advertiser_in, facts_of, way_of
from agent.diagnosis.view import carries, is_own_address, missing_routes, whole_peers
from schema.bgp.nlri import WILDCARD, Nlri, covering_test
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


def nested(one: Collection[str], other: Collection[str]) -> bool:
    """Whether two sets of VRFs are of one VPN. Those that merely overlap may share a management target."""
    return one == other or {*one} <= {*other} or {*other} <= {*one}


def advertiser(route: Route) -> bytes:
    """The PE that a VPN unicast route came from."""
    return advertiser_in(route.best.attributes)


def type_1_routes(network: Network, pes: Iterable[PeVrf]) -> list[Route]:
    return [route for pe in pes for route in ipmsis_of(network, pe) if route.valid]


class Vpn:
    """One VPN's routes, sorted. They are valid ones, but for `flawed`.

    Its table keeps it current as routes for single flows and prefixes change, and else makes it anew.
    """

    def __init__(self, network: Network, name: str) -> None:
        self.network = network
        self.name = name
        self.reads: set[Key] = set()  # since whoever reads it last emptied this
        self.joins: dict[Flow, list[Route]] = {}
        self.actives: dict[Flow, list[Route]] = {}
        self.leaves: dict[Flow, list[Route]] = {}
        self.adverts: dict[Route, None] = {}
        self.flawed: list[Route] = []  # some peer's copy is malformed
        self.spoilt_joins: dict[Flow, Route] = {}  # of those, the joins with no valid copy
        self.has_unicast = False
        self.plain_unicast: dict[tuple[bytes | None, bytes], tuple[str, ...]] = {}  # VRFs by RD and next hop
        self.unheard: dict[object, list[tuple[bytes, str]]] = {}  # `trace/hidden.py` keeps its results here
        self._kin: dict[tuple[str, ...], list[Route]] = {}
        self._ways: dict[tuple[int, bytes, bool], Way] = {}
        routes = network.routes_of_vpn(name)
        self.size = len(routes)
        for route in routes:
            self._sort(route)

    def _sort(self, route: Route) -> None:
        kind = route.nlri.type
        if route.best.fault or (len(route.copies) > 1 and any(copy.fault for copy in route.copies)):
            self.flawed.append(route)
        if kind == UNICAST:
            self.has_unicast = True
            if not route.best.attributes.route_import:
                self.plain_unicast[route.nlri.rd, advertiser(route)] = route.vrfs
        elif route.best.fault:
            if kind in JOINS:
                self.spoilt_joins[route.flow] = route
        elif kind in ADVERTS:
            self.adverts[route] = None
        elif (by_flow := self._by_flow(kind)) is not None:
            by_flow.setdefault(route.flow, []).append(route)

    def _by_flow(self, kind: int) -> dict[Flow, list[Route]] | None:
        if kind in JOINS:
            return self.joins
        return self.leaves if kind == LEAF else self.actives if kind == SOURCE_ACTIVE else None

    def sort_again(self, routes: Iterable[Route]) -> None:
        """For well-formed routes of single flows that have come, gone or changed."""
        for route in routes:
            self.adverts.pop(route, None)
            by_flow = self._by_flow(route.nlri.type) or {}
            if others := [one for one in by_flow.pop(route.flow, ()) if one is not route]:
                by_flow[route.flow] = others
            if self.name in self.network.vpns_of(route):
                self._sort(route)

    @cached_property
    def _facts(self) -> Counter[Fact]:
        """How many routes show each."""
        network, routes = self.network, self.network.routes_of_vpn(self.name)
        return Counter(
            fact for one in routes for fact in facts_of(network, one.nlri, network.version_of(one))
        )

    def count_facts(self, more: Counter[Fact]) -> bool:
        """Take in what changes have done to the summary. Returns whether any fact has come or gone."""
        changed = {fact: step for fact, step in more.items() if step}
        if "_facts" in vars(self):  # else it is counted below, from the routes as they are now
            self._facts.update(changed)
        return any(self._facts[fact] in (0, step) for fact, step in changed.items())

    @property
    def flows(self) -> list[Flow]:
        """Those that BGP shows to be in use: with a join, or a Source Active route."""
        return list({**self.joins, **self.actives})

    def has_route_for(self, flow: Flow) -> bool:
        return flow in self.joins or flow in self.actives or flow in self._selective

    @cached_property
    def _selective(self) -> set[Flow]:
        """The flows that had an S-PMSI when this was first asked. A later one is merely not held."""
        return {route.flow for route in self.adverts if route.nlri.type == SPMSI}

    def flows_that_read(self, routes: Iterable[Route]) -> set[Flow]:
        """A source's stream may run on its group's shared tree, and that on each source's tunnel."""
        flows, groups = set[Flow](), set[bytes]()
        for route in routes:
            flow = route.flow
            flows.add(flow)
            if not flow.source:
                groups.add(flow.group)
            elif route.nlri.type not in JOINS and self.has_route_for(flow._replace(source=WILDCARD)):
                flows.add(flow._replace(source=WILDCARD))
        return flows | {flow for flow in self._every_flow() if flow.group in groups} if groups else flows

    def flows_covered_by(self, prefixes: Collection[Nlri]) -> set[Flow]:
        """Those whose source, or whose group's RP, is in one of them."""
        if not prefixes:
            return set()
        covers = covering_test(prefixes)
        shared = (join for flow, joins in self.joins.items() if not flow.source for join in joins)
        groups = {join.flow.group for join in shared if covers(join.nlri.source)}
        return {flow for flow in self._every_flow() if flow.group in groups or covers(flow.source)}

    def _every_flow(self) -> Iterable[Flow]:
        return chain(self.joins, self.actives, self._selective)

    # Down to `pes`, these look beyond the VPN, and note that in `reads`.

    def label(self, address: bytes) -> str:
        self.read_pe(address)
        return self.network.identities.label(address)

    def read_pe(self, address: bytes) -> None:
        if address not in self.pes_by_address:
            self.reads.add(Key(Subject.PE, address))

    def read_rd(self, rd: bytes | None) -> None:
        if rd not in self._rds:
            self.reads.add(Key(Subject.RD, rd))

    def read_prefixes_of(self, names: Iterable[str]) -> None:
        self.reads.update(Key(Subject.PREFIXES, name) for name in names if name != self.name)

    def members_of(self, name: str) -> Collection[PeVrf]:
        if name != self.name:
            self.reads.add(Key(Subject.MEMBERS, name))
        return self.network.members[name]

    def vrfs_on(self, address: bytes) -> Collection[PeVrf]:
        """A PE's VRFs in every VPN."""
        self.reads.add(Key(Subject.PE, address))
        return self.network.pes[address]

    @cached_property
    def _rds(self) -> set[bytes | None]:
        return {pe.rd for pe in self.pes}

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
    def ways_by_pe(self) -> dict[bytes | None, list[Way]]:
        """How each PE's A-D and unicast routes reach the collector."""
        found: dict[bytes | None, list[Way]] = {}
        for pe, way in sorted(fact for fact in self._facts if isinstance(fact, Heard)):
            found.setdefault(pe, []).append(way)
        return found

    def way_of(self, copy: Copy) -> Way:
        """A receiver's joins all come alike, so it is worked out once."""
        key = copy.peer_id, copy.attributes.raw, self.network.is_stale(copy)
        return self._ways.get(key) or self._ways.setdefault(key, way_of(self.network, copy))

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
            is_reflector = peer.via is not None or not self._is_a_pe(its_own) or Relay(peer.id) in self._facts
            if carries(network, peer, family.bit) and (is_reflector or address in its_own):
                return True
        return False

    def _is_a_pe(self, names: Collection[bytes]) -> bool:
        for name in names:
            self.read_pe(name)
        return any(name in self.network.pes for name in names)

    def pe_of(self, route: Route) -> PeVrf | None:
        """The PE's VRF that an A-D or a Source Active route came from."""
        self.read_rd(route.nlri.rd)
        site = self.network.sites.get(route.nlri.rd)
        return site.pes.get(route.pe) if site else None

    def type_1_routes_beside(self, pe: PeVrf) -> list[Route]:
        """Those of the PE's own VPN, which may be more or less than this VRF."""
        if pe.vrfs in self._kin:
            return self._kin[pe.vrfs]
        members = {one for name in pe.vrfs for one in self.members_of(name)}
        routes = type_1_routes(self.network, (one for one in members if nested(one.vrfs, pe.vrfs)))
        if pe.vrfs == (self.name,):  # another VRF's may change while this lasts
            self._kin[pe.vrfs] = routes
        return routes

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
