"""Which streams a network's changes bear on."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

from agent.diagnosis.reads import HUBS, Key, Subject
from agent.diagnosis.summary import Fact, facts_of
from schema.bgp.nlri import ALL_BIDIR, Nlri
from schema.bgp.protocol import INTRA_AS_IPMSI, JOINS, LEAF, SOURCE_ACTIVE, SPMSI, UNICAST
from schema.network.network import Network
from schema.rib.changes import Changes, RouteVersion
from schema.rib.route import Flow, Route

_OF_ONE_FLOW = JOINS | {SPMSI, LEAF, SOURCE_ACTIVE}


@dataclass
class OutdatedStreams:
    """What one who keeps results from a table must work out again. The table adds to it."""

    is_everything: bool = False
    vpns: set[str] = field(default_factory=set)  # with all their streams
    flows: dict[str, set[Flow]] = field(default_factory=dict)  # by VPN
    adverts: set[str] = field(default_factory=set)  # the VPNs whose S-PMSI or Source Active routes changed

    def add(self, other: "OutdatedStreams") -> None:
        self.is_everything |= other.is_everything
        self.vpns |= other.vpns
        self.adverts |= other.adverts
        for name, flows in other.flows.items():
            self.flows.setdefault(name, set()).update(flows)

    def take(self) -> "OutdatedStreams":
        """All so far. This one is then empty."""
        taken = OutdatedStreams(self.is_everything, self.vpns, self.flows, self.adverts)
        self.is_everything, self.vpns, self.flows, self.adverts = False, set(), {}, set()
        return taken


@dataclass
class VpnChanges:
    """The changes in one VPN that leave its PEs as they were."""

    own: list[Route] = field(default_factory=list)  # routes for one flow that came, went or changed
    facts: Counter[Fact] = field(default_factory=Counter)  # how many more routes show each
    flows: list[Route] = field(default_factory=list)  # those routes, and others for one flow on its RDs
    prefixes: list[Nlri] = field(default_factory=list)


class SortedChanges:
    """A network's changes, sorted by what they can bear on. A repeated announcement is in none of these."""

    def __init__(self, network: Network, changes: Changes) -> None:
        self.vpns: set[str] = set()  # whose PEs changed, or something else that all their streams share
        self.keys: set[Key] = set()
        self.prefixes: dict[Key, list[Nlri]] = {}  # they bear only on the streams whose source they cover
        self.by_vpn: dict[str, VpnChanges] = {}
        self._network = network
        self._vrfs_on = cache(self._find_vrfs_on)
        for pe, were in changes.pes.items():
            self._note_members(pe.rd, pe.address, were)
        for address in changes.addresses:
            for name in {address, *network.identities.aliases(address)}:
                self.keys.add(Key(Subject.PE, name))
                self.vpns.update(*(pe.all_vrfs for pe in network.pes[name]))
        for route, before in changes.routes.items():
            now = network.version_of(route)
            if self._essence(before) != self._essence(now):
                self._note_route(route, before, now)

    def _find_vrfs_on(self, rd: bytes | None) -> set[str]:
        site = self._network.sites.get(rd)
        return set[str]().union(*(pe.all_vrfs for pe in site.pes.values())) if site else set()

    def _essence(self, route: RouteVersion) -> object:
        """Without the counters and sequence numbers that a repeat moves."""
        is_stale, best = self._network.is_stale, route.best
        copies = {
            (c.peer_id, c.path_id, c.attributes.raw, c.pmsi, c.fault, is_stale(c)) for c in route.copies
        }
        return route.vrfs and (route.vrfs, route.vpns, best.peer_id, best.path_id, copies)

    def _note_members(self, rd: bytes | None, address: bytes | None, vpns: Iterable[str]) -> None:
        self.vpns.update(vpns, self._vrfs_on(rd))
        self.keys.update((Key(Subject.RD, rd), Key(Subject.PE, address), HUBS))

    def _note_route(self, route: Route, before: RouteVersion, now: RouteVersion) -> None:
        nlri, own = route.nlri, {*before.vpns, *now.vpns}
        is_flawed = any(copy.fault for copy in (*before.copies, *now.copies))
        is_of_one_flow = nlri.type in _OF_ONE_FLOW and len(nlri.group or b"") > len(ALL_BIDIR)
        if is_flawed or not (is_of_one_flow or nlri.type == UNICAST):
            self._note_members(nlri.rd, nlri.originator if nlri.type == INTRA_AS_IPMSI else None, own)
        if nlri.type == UNICAST:
            for key in (Key(Subject.RD, nlri.rd), HUBS, *(Key(Subject.PREFIXES, name) for name in own)):
                self.prefixes.setdefault(key, []).append(nlri)
            for name in own | self._vrfs_on(nlri.rd):
                self._of(name).prefixes.append(nlri)
        elif is_of_one_flow:
            is_looked_up_by_rd = nlri.type in (SPMSI, LEAF)
            if is_looked_up_by_rd:
                self.keys.add(Key(Subject.RD, nlri.rd))
            for name in own | self._vrfs_on(nlri.rd) if is_looked_up_by_rd else own:
                self._of(name).flows.append(route)
            for name in own:
                self._of(name).own.append(route)
        for name in before.vpns:
            self._of(name).facts.subtract(facts_of(self._network, nlri, before))
        for name in now.vpns:
            self._of(name).facts.update(facts_of(self._network, nlri, now))

    def _of(self, name: str) -> VpnChanges:
        return self.by_vpn.get(name) or self.by_vpn.setdefault(name, VpnChanges())
