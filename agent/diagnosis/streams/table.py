"""The one place that runs the trace."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from agent.diagnosis.reads import Key, Subject
from agent.diagnosis.streams.outdated import OutdatedStreams, SortedChanges, VpnChanges
from agent.diagnosis.streams.state import StreamKey, StreamState
from agent.diagnosis.trace.hidden import why_stale
from agent.diagnosis.trace.record import Trace
from agent.diagnosis.trace.tracer import Tracer
from agent.diagnosis.view import blind_spot, outlook
from agent.diagnosis.vpn import Vpn
from schema.bgp.protocol import JOINS, UNICAST, Family
from schema.network.network import Network
from schema.rib.changes import Changes
from schema.rib.route import Flow, Route

# A state takes a few kilobytes, and a small VPN is traced in a few milliseconds. So the states of only the
# VPNs that were used last are held: of small ones, and apart from those of large ones, up to so many routes.
_LARGE = 500
_ROUTES_HELD = {False: 3_000, True: 200_000}


class _Held(NamedTuple):
    """One VPN's routes, sorted, and those of its streams that are traced and current."""

    tracer: Tracer
    traces: dict[Flow, Trace]
    states: dict[Flow, StreamState]  # of those, the ones that a reader has asked for
    routes: int


class StreamTable:
    """Each stream's state, traced when it is first asked for, and again only if what it read has changed.

    Call `follow` after the network changes. Between those calls, several threads may read it.
    """

    def __init__(
        self,
        network: Network,
        tracer_for: Callable[[Vpn], Tracer] = Tracer,
        blind_spot: Callable[[Family], str | None] | None = None,
    ) -> None:
        """A part of a network has a tracer of its own, and the whole one's view."""
        self.network = network
        self.blind_spot = blind_spot or self._blind_spot
        self.traced = 0  # how often the trace has run
        self._tracer_for = tracer_for
        self._lock = threading.RLock()
        self._changes: Changes | None = None  # until a VPN is held, no change matters
        self._latest: _Held | None = None
        self._subscribers: list[OutdatedStreams] = []
        self._sessions = self._of_the_sessions()
        self._blind_spots: dict[Family, str | None] = {}
        self._held: dict[bool, dict[str, _Held]] = {False: {}, True: {}}  # small and large; the latest last
        self._routes_held = {False: 0, True: 0}
        # By each VPN of which someone may keep a result: the keys that each flow read. None is the VPN's own.
        self._reads: dict[str, dict[Flow | None, frozenset[Key]]] = {}
        self._readers: dict[Key, set[tuple[str, Flow | None]]] = {}

    def subscribe(self) -> OutdatedStreams:
        self._subscribers.append(OutdatedStreams())
        return self._subscribers[-1]

    def vpn(self, name: str) -> Vpn:
        with self._lock:
            return self._hold(name).tracer.vpn

    def __getitem__(self, key: StreamKey) -> StreamState:
        """For any flow, whether or not BGP shows it."""
        with self._lock:
            held = self._hold(key.vrf)
            state = held.states.get(key.flow)
            if state is None:
                trace = self.trace_of(key)
                state = StreamState(trace, why_stale(trace))
                if key.flow in held.traces:
                    held.states[key.flow] = state
        return state.in_view(self.blind_spot(key.flow.family))

    def trace_of(self, key: StreamKey) -> Trace:
        """The trace behind its state."""
        with self._lock:
            held = self._hold(key.vrf)
            trace = held.traces.get(key.flow)
            if trace is None:
                trace = self._run(held.tracer, key, None)
                if held.tracer.vpn.has_route_for(key.flow):
                    held.traces[key.flow] = trace
            return trace

    def with_joins(self, key: StreamKey, joins: list[Route]) -> StreamState:
        """What its state would be if these were its joins."""
        with self._lock:
            trace = self._run(self._hold(key.vrf).tracer, key, joins)
        return StreamState(trace, why_stale(trace))

    def _run(self, tracer: Tracer, key: StreamKey, joins: list[Route] | None) -> Trace:
        self.traced += 1
        trace = tracer.trace(key.flow, joins)
        if trace.reads and tracer.vpn.has_route_for(key.flow):
            self._record(key.vrf, key.flow, trace.reads)
        return trace

    @contextmanager
    def examining(self, name: str) -> Iterator[Tracer]:
        """For a check on a VPN. If what it reads elsewhere changes, the whole VPN is outdated."""
        with self._lock:
            tracer = self._hold(name).tracer
            tracer.vpn.reads = set()
            yield tracer
            if tracer.vpn.reads:
                self._record(name, None, frozenset(tracer.vpn.reads))

    def _blind_spot(self, family: Family) -> str | None:
        if family not in self._blind_spots:
            self._blind_spots[family] = blind_spot(self.network, family)
        return self._blind_spots[family]

    def follow_sessions(self) -> None:
        """Call it when the network has new sessions."""
        sessions, self._blind_spots = self._of_the_sessions(), {}
        if sessions != self._sessions:
            self._sessions = sessions
            self.outdate(OutdatedStreams(is_everything=True))

    def follow(self) -> None:
        changes = self._changes.take() if self._changes else None
        if changes and not changes.routes:
            return
        if changes is None or not self._reads:  # as during a first load
            self.outdate(OutdatedStreams(is_everything=True))
            return
        found = SortedChanges(self.network, changes)
        outdated = OutdatedStreams(vpns=found.vpns)
        for key, prefixes in found.prefixes.items():
            for name in {name for name, _ in self._readers.get(key, ())}:
                found.by_vpn.setdefault(name, VpnChanges()).prefixes.extend(prefixes)
        for name, its_own in found.by_vpn.items():
            if name not in outdated.vpns:
                self._follow_vpn(name, its_own, outdated)
        for key in (*found.keys, *(Key(Subject.MEMBERS, name) for name in outdated.vpns)):
            for name, flow in self._readers.get(key, ()):
                if flow is None:
                    outdated.vpns.add(name)
                else:
                    outdated.flows.setdefault(name, set()).add(flow)
        self.outdate(outdated)

    def _follow_vpn(self, name: str, changes: VpnChanges, outdated: OutdatedStreams) -> None:
        if name not in self._reads or name not in self.network.vrfs:
            outdated.vpns.add(name)
            return
        is_held = any(name in some for some in self._held.values())
        has_only_unicast = self.network.vrfs[name].counts.keys() == {UNICAST}
        if has_only_unicast and not is_held and Key(Subject.MEMBERS, name) not in self._readers:
            outdated.vpns.add(name)  # it has no stream, and that is cheaper than to sort its routes
            return
        vpn = self.vpn(name)
        if is_held:
            vpn.sort_again(changes.own)
        if vpn.count_facts(changes.facts):
            outdated.vpns.add(name)
            return
        flows = {*vpn.flows_covered_by(changes.prefixes), *vpn.flows_that_read(changes.flows)}
        outdated.flows.setdefault(name, set()).update(flows)
        if any(route.nlri.type not in JOINS and not route.nlri.key for route in changes.own):
            outdated.adverts.add(name)

    def outdate(self, outdated: OutdatedStreams) -> None:
        """Drop these states, and tell the subscribers."""
        with self._lock:
            if outdated.is_everything or len(self.network.peers) > 1:  # routes show which are reflectors
                self._blind_spots = {}
            for name in list(self._reads) if outdated.is_everything else outdated.vpns & self._reads.keys():
                self._release(name)
                self._forget(name, list(self._reads[name]))
                del self._reads[name]
            for name, flows in outdated.flows.items():
                if held := self._held[False].get(name) or self._held[True].get(name):
                    for flow in flows:
                        held.traces.pop(flow, None)
                        held.states.pop(flow, None)
                if name in self._reads:
                    self._forget(name, flows)
            for subscriber in self._subscribers:
                subscriber.add(outdated)

    def _of_the_sessions(self) -> object:
        network = self.network
        peers = [(one.most_paths, one.unread, one.add_path, one.removed) for one in network.peers.values()]
        return outlook(network), peers, network.identities.monitored

    def _hold(self, name: str) -> _Held:
        if self._latest and self._latest.tracer.vpn.name == name:
            return self._latest
        self._latest = self._find_or_make(name)
        return self._latest

    def _find_or_make(self, name: str) -> _Held:
        for some in self._held.values():
            if held := some.pop(name, None):
                return some.setdefault(name, held)
        if self._changes is None:
            self._changes = self.network.watch()
        vpn = Vpn(self.network, name)
        held, is_large = _Held(self._tracer_for(vpn), {}, {}, vpn.size), vpn.size > _LARGE
        self._reads.setdefault(name, {})
        self._routes_held[is_large] += held.routes
        while self._routes_held[is_large] > _ROUTES_HELD[is_large] and self._held[is_large]:
            self._release(next(iter(self._held[is_large])))
        return self._held[is_large].setdefault(name, held)

    def _release(self, name: str) -> None:
        self._latest = None
        for is_large, some in self._held.items():
            if held := some.pop(name, None):
                self._routes_held[is_large] -= held.routes

    def _forget(self, name: str, flows: Iterable[Flow | None]) -> None:
        for flow in flows:
            for key in self._reads[name].pop(flow, ()):
                self._readers[key].discard((name, flow))
                if not self._readers[key]:
                    del self._readers[key]

    def _record(self, name: str, flow: Flow | None, keys: frozenset[Key]) -> None:
        self._reads[name][flow] = keys.union(self._reads[name].get(flow, ()))
        for key in keys:
            self._readers.setdefault(key, set()).add((name, flow))
