"""Each flow's receivers, from the stream table. They are worked out when they are polled, and then kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from agent.ber import subid
from agent.diagnosis.findings import Finding
from agent.diagnosis.streams.state import StreamKey, StreamState
from agent.diagnosis.streams.table import StreamTable
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import State
from agent.tables import index
from agent.tables.rows import Rows
from schema.bgp.nlri import shared
from schema.bgp.protocol import ADVERTS, JOINS, LEAF, MCAST_FAMILIES
from schema.rib.route import Flow


class Hop(NamedTuple):
    """What a row of the next-hop tables stands for."""

    state: State
    first_seen: float
    faulty: tuple[StreamKey, bytes] | None = None  # its stream and PE, if its state changes as faults settle


class ReceiverCount(NamedTuple):
    """Of one flow."""

    receivers: int
    is_complete: bool


@dataclass(slots=True)
class _Hops:
    """One VPN's rows in the next-hop tables. Those of a flow all begin with that flow's index."""

    rows: Rows
    outdated: set[Flow] = field(default_factory=set)


_NO_ROWS = Rows()


class Receivers:
    """`is_young` tells whether a fault has yet to settle."""

    def __init__(self, table: StreamTable, is_young: Callable[[Finding], bool]) -> None:
        self._table, self._is_young = table, is_young
        self._outdated = table.subscribe()
        self._counts: dict[str, dict[Flow, ReceiverCount]] = {}  # only of streams with no fault
        self._hops: dict[str, _Hops] = {}
        self._blind_spots: list[str | None] = []

    def follow(self) -> None:
        """Call it after the table has followed the network."""
        outdated = self._outdated.take()
        for name in [*self._counts, *self._hops] if outdated.is_everything else outdated.vpns:
            self._counts.pop(name, None)
            self._hops.pop(name, None)
        for name, flows in outdated.flows.items():
            if name in self._hops:
                self._hops[name].outdated |= flows
            for flow in flows & self._counts.get(name, {}).keys():
                del self._counts[name][flow]

    def _follow_the_view(self) -> None:
        blind_spots = list(map(self._table.blind_spot, MCAST_FAMILIES))
        if blind_spots != self._blind_spots:
            self._blind_spots, self._counts, self._hops = blind_spots, {}, {}

    def count(self, key: StreamKey) -> ReceiverCount:
        self._follow_the_view()
        counts = self._counts.setdefault(key.vrf, {})
        if key.flow in counts:
            return counts[key.flow]
        state = self._table[key].settled(self._is_young)
        count = ReceiverCount(len(state.trace.receivers), state.is_complete)
        if not state.trace.faults:
            counts[shared(key.flow)] = shared(count)
        return count

    def state_of(self, hop: Hop) -> State:
        if hop.faulty is None:
            return hop.state
        key, address = hop.faulty
        return self._table[key].settled(self._is_young).receivers[address]

    def hops(self, name: str) -> Rows:
        self._follow_the_view()
        hops = self._hops.get(name)
        if hops is None:
            vrf = self._table.network.vrfs.get(name)
            if vrf is None or (vrf.counts.keys().isdisjoint((*JOINS, LEAF)) and not vrf.claimed):
                return _NO_ROWS
            vpn = self._table.vpn(name)
            rows = {
                key: hop for flow in (*vpn.leaves, *vpn.joins) for key, hop in self._rows(name, flow).items()
            }
            hops = self._hops[name] = _Hops(Rows(rows))
        while hops.outdated:
            flow = hops.outdated.pop()
            for key in list(hops.rows.under(index.vrf(name) + index.mroute_flow(flow))):
                hops.rows.leave(key, hops.rows.by_key[key], 0.0)
            for key, hop in self._rows(name, flow).items():
                hops.rows.enter(key, hop)
        return hops.rows

    def _rows(self, name: str, flow: Flow) -> dict[bytes, Hop]:
        """A leaf has a row even where a reflector hides its PE's join."""
        vpn, start, rows = self._table.vpn(name), index.vrf(name) + index.mroute_flow(flow), {}
        for leaf in vpn.leaves.get(flow, ()):
            if (pmsi := leaf.parent) and pmsi.number and pmsi.nlri.type in ADVERTS:
                key = start + subid(pmsi.number) + index.inet(leaf.nlri.originator)
                rows[key] = Hop(State.OK if pmsi.has_tunnel else State.UNKNOWN, leaf.first_seen)
        if flow in vpn.joins and index.draft_flow(flow):
            state = self._table[StreamKey(name, flow)]
            for rest, hop in _hops(state):
                by_leaf = rows.get(start + rest)
                if by_leaf is None or not state.blind:
                    rows[start + rest] = hop._replace(first_seen=by_leaf.first_seen) if by_leaf else hop
        return rows


def _hops(state: StreamState) -> Iterator[tuple[bytes, Hop]]:
    """Each receiver, on the PMSI that it takes the flow from; with none, the join's number stands in."""
    trace, receivers = state.trace, state.receivers
    for path in trace.paths:
        number = (path.pmsi and path.pmsi.number) or path.join.number
        if not number or (path.standby and not trace.paths[0].standby):
            continue
        since: dict[bytes | None, float] = {}
        for copy in sorted(path.join.copies, key=attrgetter("changed_at"), reverse=True):
            since[joiner(trace.vpn.network, path.join, copy)] = copy.changed_at
        for address in path.askers & receivers.keys():
            faulty = (state.key, address) if trace.faults else None
            first_seen = since.get(address, path.join.first_seen)
            yield subid(number) + index.inet(address), Hop(receivers[address], first_seen, faulty)
