"""Finds the streams that a question is about, and gives each its trace and its verdict."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache
from typing import NamedTuple

from agent.diagnosis.filter import GroupRange
from agent.diagnosis.findings import FindingKey
from agent.diagnosis.trace.hidden import why_stale
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import Fault, State, Step, Trace
from agent.diagnosis.trace.tracer import Tracer
from agent.diagnosis.trace.words import Told, tell
from agent.diagnosis.view import blind_spot, peer_label, whole_peers
from agent.diagnosis.vpn import Vpn
from schema.bgp.nlri import WILDCARD
from schema.bgp.protocol import JOINS, SOURCE_ACTIVE, SPMSI, Family
from schema.network.flows import upstream
from schema.network.network import Network
from schema.network.route import Flow, Route
from schema.network.sites import PeVrf
from schema.settings.model import UNASSIGNED
from schema.times import span_text

Place = tuple[str, Flow]  # a VRF, and a flow in it


class Verdict(StrEnum):
    OK = "ok"
    BROKEN = "broken"
    IDLE = "idle"
    UNKNOWN = "unknown"


class Question(NamedTuple):
    vrf: str | None
    source: bytes | None
    groups: GroupRange

    @property
    def flow(self) -> Flow | None:
        """The one flow that it asks about, unless it asks for a list."""
        if self.vrf is None or self.source is None or self.groups.length is not None:
            return None
        is_ipv6 = len(self.groups.first or self.source) == 16
        return Flow(
            Family.IPV6_MCAST_VPN if is_ipv6 else Family.IPV4_MCAST_VPN, self.source, self.groups.first
        )


@dataclass
class Stream:
    trace: Trace
    related: list[Place]  # the group's other flows
    blind: str | None  # why the view is not whole
    unsure: str | None = None  # why else what the trace found may mislead
    joined_unseen: str | None = None  # why there may be a join, although the trace has none
    young: set[FindingKey] = field(default_factory=set)  # the faults that have yet to last settle_seconds

    @property
    def faults(self) -> list[Fault]:
        """Those that can be trusted."""
        if self.blind or self.unsure:
            return []
        return [fault for fault in self.trace.faults if fault.finding.key not in self.young]

    @property
    def doubt(self) -> str | None:
        """Why it cannot tell, if it cannot."""
        if self.blind or self.unsure:
            return self.blind or self.unsure
        if any(fault.breaks for fault in self.faults):
            return None
        if any(fault.breaks for fault in self.trace.faults):
            span = span_text(self.trace.vpn.network.settings.settle_seconds)
            return f"what looks broken is under {span} old, and BGP may still be converging; ask again"
        return self.trace.open_question or self.joined_unseen

    @property
    def verdict(self) -> Verdict:
        if self.doubt:
            return Verdict.UNKNOWN
        if any(fault.breaks for fault in self.faults):
            return Verdict.BROKEN
        return Verdict.OK if self.trace.paths else Verdict.IDLE

    @property
    def receivers(self) -> dict[bytes, State]:
        """None is known to be served by a stream that is broken before the receiver step."""
        found = sorted(self.trace.receivers.items(), key=lambda one: (len(one[0]), one[0]))
        is_cut = any(fault.breaks and fault.step == Step.SOURCE for fault in self.faults)
        return {
            address: State.UNKNOWN if self.doubt or (is_cut and state == State.OK) else state
            for address, state in found
        }

    def steps(self) -> list[Told]:
        told = [self._view(), *(tell(self.trace, step) for step in Step if step != Step.VIEW)]
        return [self._without_join(one) if one.step == Step.JOIN else self._hedged(one) for one in told]

    def _view(self) -> Told:
        if self.blind:
            return Told(Step.VIEW, State.UNKNOWN, self.blind, [])
        network = self.trace.vpn.network
        first, *others = whole_peers(network, self.trace.flow.family.bit)
        text = f"the table from {peer_label(network, first)} is whole"
        text = f"the tables from {1 + len(others)} peers are whole" if others else text
        if (
            all(peer.pre_policy & self.trace.flow.family.bit for peer in (first, *others) if peer.announced)
            and first.via
        ):
            text += ", but BMP shows routes before the reflector's import policy"
        if not self.trace.vpn.hears(None, self.trace.flow.family):
            text += "; no reflector peers, so any other PE is unseen"
        return Told(Step.VIEW, State.OK, text, [])

    def _hedged(self, told: Told) -> Told:
        if told.state == State.BROKEN and self.doubt:
            return told._replace(state=State.UNKNOWN, text=f"it may only seem that {told.text}")
        return told._replace(state=State.UNKNOWN) if self.blind else told

    def _without_join(self, told: Told) -> Told:
        if self.trace.paths or told.state == State.BROKEN:
            return self._hedged(told)
        if self.verdict == Verdict.IDLE:
            text = "no join: no PE asks for this flow, so look at IGMP, MLD or PIM behind the receiver"
            if not self.trace.vpn.hears(None, self.trace.flow.family):
                text += ", if its PE peers with the collector"
            if not self.trace.source_routes:
                text += "; or the receivers' PEs have no route to the source or RP, as when its PE is down"
            return told._replace(state=State.OK, text=text)
        is_broken = self.verdict == Verdict.BROKEN
        return told._replace(
            text="no join, and none can be sent until that is mended" if is_broken else "no join is seen"
        )


class Streams:
    """The streams of some groups, in a network that stays as it is."""

    def __init__(
        self, network: Network, groups: GroupRange | None, why_old: str | None = None, is_past: bool = False
    ) -> None:
        self._was_refused = is_past and any(peer.refused for peer in network.peers.values())
        self._network, self._why_old = network, why_old
        self._tracer = cache(lambda name: Tracer(Vpn(network, name)))
        self._blind_spot = cache(lambda family: blind_spot(network, family))
        self._places, self._wanderers = cache(self._find_places), cache(self._find_wanderers)
        self._by_group: dict[bytes, list[Route]] = {}
        for route in network:
            is_of_a_stream = route.nlri.type in JOINS or (
                route.nlri.type in (SOURCE_ACTIVE, SPMSI) and route.valid
            )
            if is_of_a_stream and (groups is None or groups.covers(route.nlri.group)):
                self._by_group.setdefault(route.flow.group, []).append(route)

    def _find_places(self, group: bytes) -> list[Place]:
        return sorted({(name, route.flow) for route in self._by_group.get(group, ()) for name in route.vrfs})

    def _find_wanderers(self, group: bytes) -> list[tuple[Route, PeVrf | None, set[bytes]]]:
        """The group's joins that another VRF may have a claim to, with their upstream PEs and joiners."""
        network, found = self._network, []
        for join in self._by_group.get(group, ()):
            if join.nlri.type in JOINS and join.valid:
                pe = toward.pe if (toward := upstream(network, join)) else None
                joiners = set(filter(None, (joiner(network, join, copy) for copy in join.copies)))
                is_split = pe and not {*pe.unicast_vrfs} <= {*join.vrfs}
                if (
                    is_split
                    or UNASSIGNED in join.vrfs
                    or any(_is_outsider(network, one, join) for one in joiners)
                ):
                    found.append((join, pe, joiners))
        return found

    def answer(self, question: Question) -> list[Stream]:
        if question.vrf and question.flow:
            return [self.stream(question.vrf, question.flow)]
        places = {place for group in self._by_group for place in self._places(group)}
        if vrf := question.vrf:
            strays = {flow: self._strays(vrf, flow) for _, flow in places}
            own = {(vrf, flow) for flow, (ours, _) in strays.items() if ours or (vrf, flow) in places}
            places = own or {(vrf, flow) for flow, (_, perhaps) in strays.items() if perhaps}
        places = {(name, flow) for name, flow in places if question.source in (None, flow.source)}
        ordered = sorted(
            places, key=lambda place: (place[1].family, place[1].group, place[0], place[1].source)
        )
        return [self.stream(*place) for place in ordered]

    def stream(self, vrf: str, flow: Flow) -> Stream:
        tracer = self._tracer(vrf)
        ours, perhaps = self._strays(vrf, flow)
        own = tracer.joins_for(flow)
        exact = [join for join in (*own, *ours) if join.flow == flow]
        trace = tracer.trace(flow, exact or [*own, *ours])
        related = [place for place in self._places(flow.group) if place != (vrf, flow)]
        stream = Stream(trace, related, self._why_old or self._blind_spot(flow.family) or why_stale(trace))
        if not stream.blind and self._was_refused and stream.verdict != Verdict.OK:
            stream.blind = "max_routes has refused routes, and history does not show when"
        if not trace.paths and perhaps:
            stream.joined_unseen = f"a PE of this VRF joins it in {perhaps[0].vrfs[0]}, so ask there"
            stream.unsure = None if trace.source_routes else stream.joined_unseen
        elif not trace.paths:
            stream.joined_unseen = _joined_unseen(trace, related)
        return stream

    def _strays(self, vrf: str, flow: Flow) -> tuple[list[Route], list[Route]]:
        """A flow's joins in other VRFs: those that are this one's by rights, and those that may be.

        A join follows its upstream PE: to a hub's VRF, a mistyped target's, or none if that PE has gone.
        """
        network, vpn = self._network, self._tracer(vrf).vpn
        wanted = {flow} if network.settings.is_ssm(flow.group) else {flow, flow._replace(source=WILDCARD)}
        ours: list[Route] = []
        perhaps: list[Route] = []
        for join, sender, joiners in self._wanderers(flow.group):
            if vrf in join.vrfs or join.flow not in wanted:
                continue
            members = [address for address in joiners if address in vpn.pes_by_address]
            if sender and vrf in sender.unicast_vrfs:
                is_mistyped = any(len(network.members[name]) <= 1 for name in join.vrfs)
                (ours if is_mistyped else perhaps).append(join)
            elif UNASSIGNED in join.vrfs:
                (ours if members or not any(one in network.pes for one in joiners) else perhaps).append(join)
            elif any(_is_outsider(network, address, join) for address in members):
                perhaps.append(join)
        return ours, perhaps


def _is_outsider(network: Network, address: bytes, join: Route) -> bool:
    return not any(pe in network.members[name] for pe in network.pes[address] for name in join.vrfs)


def _joined_unseen(trace: Trace, related: list[Place]) -> str | None:
    vpn, flow = trace.vpn, trace.flow
    by_source = [other for name, other in related if name == vpn.name and other in vpn.joins]
    if by_source and not flow.source:
        return f"no PE joins the shared tree, but the group is joined by source, as {by_source[0].text}"
    if vpn.signalling == "pim":
        return "this VPN's joins travel in PIM, where BGP cannot see them"
    if vpn.signalling is None:
        return "this VPN has no join in BGP, so its joins may travel in PIM; set signalling in its [[vrf]]"
    if vpn.name != UNASSIGNED and not vpn.pes:
        return "no PE has this VRF"
    return None
