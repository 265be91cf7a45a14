"""Each flow's receivers, as `flow` finds them. A VRF's are worked out when they are polled, and then kept."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from operator import attrgetter
from typing import NamedTuple

from agent.ber import subid
from agent.diagnosis.scope.tracer import tracer_of
from agent.diagnosis.trace.hidden import why_hidden, why_stale
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import State, Trace
from agent.diagnosis.trace.tracer import Tracer
from agent.diagnosis.view import blind_spot, outlook
from agent.tables import index
from agent.tables.rows import Rows
from schema.bgp.protocol import ADVERTS, JOINS, LEAF, MCAST_FAMILIES, Family
from schema.network.network import Network


class Hop(NamedTuple):
    """What a row of the next-hop tables stands for."""

    state: State
    first_seen: float


class ReceiverCount(NamedTuple):
    """Of one flow."""

    receivers: int
    is_complete: bool


class _OfVrf(NamedTuple):
    hops: Rows
    receiver_counts: dict[bytes, ReceiverCount]  # by their rows' keys


_NONE = _OfVrf(Rows(), {})


class Receivers:
    """A receiver depends on several routes and on the sessions, so no one change can move its row."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._by_vrf: dict[str, _OfVrf] = {}
        self._outward: set[str] = set()  # those that a change in any other VRF may bear on
        self._basis: object = None
        self._is_blind: dict[Family, bool] = {}

    def forget(self, touched: Collection[str]) -> None:
        """Call it after any change to the routes or the sessions."""
        network = self._network
        if not self._by_vrf:
            return
        if self._basis != self._present_basis():
            self._by_vrf.clear()
        for name in (*touched, *self._outward) if touched else ():
            self._by_vrf.pop(name, None)
        self._outward &= self._by_vrf.keys()
        if touched and len(network.peers) > 1:
            self._is_blind.clear()

    def _present_basis(self) -> object:
        network = self._network
        return (
            outlook(network),
            [(p.most_paths, p.unread) for p in network.peers.values()],
        )

    def of(self, name: str) -> _OfVrf:
        found = self._by_vrf.get(name)
        if found is not None:
            return found
        vrf = self._network.vrfs.get(name)
        if vrf is None or (vrf.counts.keys().isdisjoint((*JOINS, LEAF)) and not vrf.claimed):
            return _NONE
        if not self._by_vrf:
            self._basis, self._is_blind = self._present_basis(), {}
        self._is_blind = self._is_blind or {
            one: bool(blind_spot(self._network, one)) for one in MCAST_FAMILIES
        }
        return self._by_vrf.setdefault(name, self._work_out(tracer_of(self._network, name)))

    def _work_out(self, tracer: Tracer) -> _OfVrf:
        vpn, start = tracer.vpn, index.vrf(tracer.vpn.name)
        hops: dict[bytes, Hop] = {}
        receiver_counts = {}
        for leaf in vpn.leaves:
            if (pmsi := leaf.parent) and pmsi.number and pmsi.nlri.type in ADVERTS:
                key = (
                    start
                    + index.mroute_flow(pmsi.flow)
                    + subid(pmsi.number)
                    + index.inet(leaf.nlri.originator)
                )
                hops[key] = Hop(State.OK if pmsi.has_tunnel else State.UNKNOWN, leaf.first_seen)
        for flow in filter(index.draft_flow, vpn.joins):
            trace, key = tracer.trace(flow), start + index.mroute_flow(flow)
            is_sure = not self._is_blind[flow.family] and not trace.open_question and not why_stale(trace)
            receiver_counts[key] = ReceiverCount(len(trace.receivers), is_sure and not why_hidden(trace))
            for rest, hop in _hops(trace, is_sure):
                leafs = hops.get(key + rest)
                hops[key + rest] = leafs._replace(state=hop.state) if leafs and is_sure else leafs or hop
        if vpn.looked_outside:
            self._outward.add(vpn.name)
        return _OfVrf(Rows(hops), receiver_counts)


def _hops(trace: Trace, is_sure: bool) -> Iterator[tuple[bytes, Hop]]:
    """Each receiver, on the PMSI that it takes the flow from; with none, the join's number stands in."""
    for path in trace.paths:
        number = (path.pmsi and path.pmsi.number) or path.join.number
        is_spare = path.standby and not trace.paths[0].standby
        since: dict[bytes | None, float] = {}
        for copy in sorted(path.join.copies, key=attrgetter("changed_at"), reverse=True):
            since[joiner(trace.vpn.network, path.join, copy)] = copy.changed_at
        for address in path.askers & trace.receivers.keys() if number and not is_spare else ():
            state = trace.reach(address, trace.faults) if is_sure else State.UNKNOWN
            yield subid(number) + index.inet(address), Hop(state, since.get(address, path.join.first_seen))
