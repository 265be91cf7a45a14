"""Traces a confined reader's streams on their own network, and holds the result against the whole one."""

from dataclasses import replace

from agent.diagnosis.scope.findings import OUTSIDE, is_anothers
from agent.diagnosis.scope.network import NO_DOUBT, ScopedNetwork
from agent.diagnosis.scope.owners import NOBODY
from agent.diagnosis.streams.state import StreamKey, StreamState
from agent.diagnosis.streams.table import StreamTable
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import Fault, Step, Trace
from agent.diagnosis.trace.tracer import Tracer
from agent.diagnosis.view import whole_peers
from agent.diagnosis.vpn import Vpn
from schema.bgp.nlri import WILDCARD
from schema.bgp.protocol import JOINS
from schema.rib.route import Flow, Route

# An automatic VRF is one target, and a spoke's joins go to its hub's.
_PERHAPS_A_SPOKE = (
    "your VRFs have no join for it, and one toward a hub under another target is not shown to you"
)
_PERHAPS_IMPORTED = "your VRFs have had no route to its source, and one that they import is not shown to you"
_SHARED_SOURCE = (
    "other VPNs may take its source too, and a reflector may pass on their join in place of yours"
)


def unless_joined_elsewhere(network: ScopedNetwork, states: list[StreamState]) -> list[StreamState]:
    """A stream with no join is neither idle nor broken if the reader's PE takes it from another VPN."""
    unjoined = {state.key.flow.group for state in states if not state.trace.paths and not state.doubt}
    joins: dict[Flow, list[Route]] = {}
    if unjoined:
        for route in network.whole.of_groups(unjoined):
            if route.nlri.type in JOINS and not network.own_part(route):
                joins.setdefault(route.flow, []).append(route)

    def is_joined(key: StreamKey) -> bool:
        some = (*joins.get(key.flow, ()), *joins.get(key.flow._replace(source=WILDCARD), ()))
        return any(network.is_joined_from_here(key.vrf, join) for join in some)

    return [
        replace(one, unsure=OUTSIDE) if not one.trace.paths and not one.doubt and is_joined(one.key) else one
        for one in states
    ]


def _name_of(fault: Fault) -> tuple[str, str]:
    return fault.finding.check, fault.finding.subject


class ScopedTracer(Tracer):
    """A fault must show on both networks. One that only the whole network shows leaves the verdict open."""

    def __init__(self, network: ScopedNetwork, whole: StreamTable, vpn: Vpn) -> None:
        super().__init__(vpn)
        self._network, self._whole = network, whole

    def trace(self, flow: Flow, joins: list[Route] | None = None) -> Trace:
        own = super().trace(flow, joins)
        if doubt := self._why_misleading(own):
            own.faults.clear()
            own.open_question = doubt
            return own
        whole = self._whole.with_joins(
            StreamKey(self.vpn.name, flow), [path.join for path in own.paths]
        ).trace
        if own.paths or own.actives:
            self._hold_against(own, whole)
        elif whole.open_question and not own.open_question and self._may_be_of_a_hub(whole):
            own.faults.clear()
            own.doubt(Step.SOURCE, OUTSIDE, is_decisive=True)
        has_strayed = any(self._has_strayed(path.join) for path in own.paths)
        has_rival = any(self._network.doubts.get(path.join.nlri, NO_DOUBT).has_rival for path in own.paths)
        if has_strayed or has_rival or (own.paths and self._may_have_hidden_join(flow)):
            own.open_question = own.open_question or OUTSIDE
        return own

    def _hold_against(self, own: Trace, whole: Trace) -> None:
        faults = [fault for fault in whole.faults if not is_anothers(self._network, fault.finding)]
        confirmed, known = set(map(_name_of, faults)), set(map(_name_of, own.faults))
        for fault in (*own.faults, *faults):
            if _name_of(fault) not in confirmed & known:
                own.doubt(fault.step, OUTSIDE, is_decisive=fault.breaks and _name_of(fault) in confirmed)
        own.faults = [fault for fault in own.faults if _name_of(fault) in confirmed]
        own.receivers = {pe: whole.receivers.get(pe, state) for pe, state in own.receivers.items()}
        if whole.open_question and not own.open_question:
            own.open_question = OUTSIDE

    def _may_be_of_a_hub(self, whole: Trace) -> bool:
        """A source in a VRF that the operator has named is another VPN's."""
        return any(name not in self._network.whole.vrf_map.configured for name in whole.other_vrfs)

    def _has_strayed(self, join: Route) -> bool:
        return self.vpn.name in self._network.doubts.get(join.nlri, NO_DOUBT).strayed_from

    def _sees_every_path(self, flow: Flow) -> bool:
        whole, bit = self._network.whole, flow.family.bit
        has_a_limit = whole.settings.bgp.path_limit is not None
        return all(peer.via or (peer.add_path & bit and has_a_limit) for peer in whole_peers(whole, bit))

    def _why_misleading(self, own: Trace) -> str | None:
        """Why the joins that the reader sees, or the lack of any, may not be those of their PEs."""
        network, whole = self._network, self._network.whole
        if own.paths:
            strays = (path.join for path in own.paths if self._has_strayed(path.join))
            is_unsure = any(one.owners.receiver for join in strays for one in network.owned_copies(join))
            return OUTSIDE if is_unsure else None
        if self.vpn.name not in whole.vrf_map.configured:
            return _PERHAPS_A_SPOKE
        lacks_a_route = any(fault.finding.check == "no-route-to-source" for fault in own.faults)
        if lacks_a_route and not own.actives and not network.had_route_to(own.flow.source):
            return _PERHAPS_IMPORTED
        exported = filter(None, (whole.find(route.nlri) for route in own.source_routes))
        is_shared = not all(network.scope.has(name) for route in exported for name in route.vrfs)
        if is_shared and not self._sees_every_path(own.flow):
            return _SHARED_SOURCE
        return OUTSIDE if self._may_have_hidden_join(own.flow) else None

    def _may_have_hidden_join(self, flow: Flow) -> bool:
        flows = {flow, flow._replace(source=WILDCARD)}
        placed = (join for one in flows for join in self._whole.vpn(self.vpn.name).joins.get(one, ()))
        unplaced = (join for join in self._network.whole.unplaced_joins(flow.group) if join.flow in flows)
        hidden = (join for join in (*placed, *unplaced) if not self._network.own_part(join))
        return any(map(self._may_be_theirs, hidden))

    def _may_be_theirs(self, join: Route) -> bool:
        whole, name = self._network.whole, self.vpn.name
        for copy, owners in self._network.owned_copies(join):
            receiver = joiner(whole, join, copy) or b""
            is_anothers_pe = receiver in whole.pes and receiver not in self.vpn.pes_by_address
            if name in owners.vrfs or (owners.readings == NOBODY and name in join.vrfs):
                return True
            if (owners.readings == NOBODY or owners.receiver) and not is_anothers_pe:
                return True
        return False
