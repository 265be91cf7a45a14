"""Finds the streams that a question is about, and gives each its trace and its verdict."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache

from agent.diagnosis.filter import GroupRange, Question
from agent.diagnosis.findings import FindingKey
from agent.diagnosis.scope.network import NOT_WHOLE, ScopedNetwork
from agent.diagnosis.scope.tracer import tracer_of
from agent.diagnosis.trace.hidden import why_stale
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import Fault, State, Step, Trace
from agent.diagnosis.trace.words import StepText, tell
from agent.diagnosis.view import blind_spot, peer_label, whole_peers
from agent.diagnosis.vpn import Vpn
from schema.bgp.nlri import ALL_BIDIR, WILDCARD
from schema.bgp.protocol import JOINS, SOURCE_ACTIVE, SPMSI, Family
from schema.network.flows import upstream
from schema.network.network import Network
from schema.rib.route import Flow, Route, precedence
from schema.rib.topic import RouteTopic
from schema.settings.model import UNASSIGNED
from schema.times import span_text

Place = tuple[str, Flow]  # a VRF, and a flow in it


class Verdict(StrEnum):
    OK = "ok"
    BROKEN = "broken"
    IDLE = "idle"
    UNKNOWN = "unknown"


@dataclass
class Stream:
    trace: Trace
    places: Callable[[bytes], list[Place]]  # of a group
    blind: str | None  # why the view is not whole
    unsure: str | None = None  # why else what the trace found may mislead
    joined_unseen: str | None = None  # why there may be a join, although the trace has none
    young: set[FindingKey] = field(default_factory=set)  # the faults that have yet to last settle_seconds

    @property
    def related(self) -> list[Place]:
        """The group's other flows."""
        own = self.trace.vpn.name, self.trace.flow
        return [place for place in self.places(self.trace.flow.group) if place != own]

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
        faults, doubt = self.faults, self.doubt
        return {
            address: State.UNKNOWN if doubt else self.trace.reach(address, faults)
            for address in sorted(self.trace.receivers, key=lambda one: (len(one), one))
        }

    def steps(self) -> list[StepText]:
        told = [self._view(), *(tell(self.trace, step) for step in Step if step != Step.VIEW)]
        return [self._without_join(one) if one.step == Step.JOIN else self._hedged(one) for one in told]

    def _view(self) -> StepText:
        if self.blind:
            return StepText(Step.VIEW, State.UNKNOWN, self.blind, [])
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
        return StepText(Step.VIEW, State.OK, text, [])

    def _hedged(self, told: StepText) -> StepText:
        if told.state == State.BROKEN and self.doubt:
            return told._replace(state=State.UNKNOWN, text=f"it may only seem that {told.text}")
        return told._replace(state=State.UNKNOWN) if self.blind else told

    def _without_join(self, told: StepText) -> StepText:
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


def shows_a_stream(route: Route) -> bool:
    kind = route.nlri.type
    return kind in JOINS or (kind in (SOURCE_ACTIVE, SPMSI) and route.valid)


class Streams:
    """The streams of a network that stays as it is."""

    def __init__(
        self,
        network: Network,
        why_old: str | None = None,
        is_past: bool = False,
    ) -> None:
        self._was_refused = is_past and any(peer.refused for peer in network.peers.values())
        self._network, self._why_old = network, why_old
        self._tracer = cache(lambda name: tracer_of(network, name))
        self._blind_spot = cache(lambda family: blind_spot(network, family))
        self._places = cache(self._find_places)
        self._unplaced = cache(network.unplaced_joins)
        self._by_group: dict[bytes, list[Route]] = {}

    def _gather(self, groups: GroupRange) -> list[bytes]:
        found: dict[bytes, list[Route]] = {}
        for route in self._network.about(RouteTopic(groups=groups.span)):
            if shows_a_stream(route) and groups.covers(route.nlri.group):
                found.setdefault(route.flow.group, []).append(route)
        self._by_group |= found
        return list(found)

    def _routes_of(self, group: bytes) -> list[Route]:
        if group not in self._by_group:
            self._gather(GroupRange(WILDCARD if group == ALL_BIDIR else group))
        return self._by_group.setdefault(group, [])

    def _find_places(self, group: bytes) -> list[Place]:
        return sorted(
            {(name, route.flow) for route in self._routes_of(group) for name in self._network.vpns_of(route)}
        )

    def answer(self, question: Question) -> list[Stream]:
        if question.vrf and question.flow:
            self._routes_of(question.flow.group)  # its answer lists the group's other flows
            return [self.stream(question.vrf, question.flow)]
        places = {place for group in self._gather(question.groups) for place in self._places(group)}
        if vrf := question.vrf:
            flows = {flow for _, flow in places}
            own = {(vrf, flow) for flow in flows if (vrf, flow) in places or self._strays(vrf, flow)}
            places = own or {(vrf, flow) for flow in flows if self._possible_stray(vrf, flow)}
        places = {(name, flow) for name, flow in places if question.source in (None, flow.source)}
        ordered = sorted(
            places, key=lambda place: (place[1].family, place[1].group, place[0], place[1].source)
        )
        return self.streams(ordered)

    def of_vrf(self, name: str, more: Iterable[Flow] = ()) -> list[Stream]:
        """Each flow that it has a route for, but a wildcard S-PMSI's; and these others."""
        network, joined = self._network, self._tracer(name).vpn.joins
        own = (route for route in network.routes_of_vpn(name) if shows_a_stream(route))
        flows = {*more, *(route.flow for route in own if len(route.flow.group) > len(ALL_BIDIR))}
        # A flow with no join is looked for in other VRFs. One pass over the network serves them all.
        if unjoined := {flow.group for flow in flows if flow not in joined} - self._by_group.keys():
            self._by_group |= {group: [] for group in unjoined}
            for route in filter(shows_a_stream, network.of_groups(unjoined)):
                self._by_group[route.flow.group].append(route)
        return self.streams([(name, flow) for flow in sorted(flows, key=flow_order)])

    def streams(self, places: list[Place]) -> list[Stream]:
        self._network.need_vrfs(name for name, _ in places)
        return [self.stream(*place) for place in places]

    def stream(self, vrf: str, flow: Flow) -> Stream:
        tracer = self._tracer(vrf)
        own = tracer.joins_for(flow)
        strays = {
            one: self._is_beside_own(tracer.vpn, one) if own else True for one in self._strays(vrf, flow)
        }
        joins = [*own, *(one for one, is_ours in strays.items() if is_ours)]
        trace = tracer.trace(flow, [join for join in joins if join.flow == flow] or joins)
        stream = Stream(trace, self._places, self._blind_spot(flow.family) or why_stale(trace))
        if not stream.blind and self._was_refused and stream.verdict != Verdict.OK:
            stream.blind = "max_routes has refused routes, and history does not show when"
        if isinstance(self._network, ScopedNetwork):
            stream.blind = self._network.why_unmatched or (stream.blind and NOT_WHOLE)
        stream.blind = self._why_old or stream.blind
        if not trace.paths and (perhaps := self._possible_stray(vrf, flow)):
            stream.joined_unseen = f"a PE of this VRF joins it in {perhaps.vrfs[0]}, so ask there"
            trace.other_vrfs += perhaps.vrfs[:1]
            stream.unsure = None if trace.source_routes else stream.joined_unseen
        elif not trace.paths:
            stream.joined_unseen = _joined_unseen(trace)
        elif None in strays.values():
            stream.joined_unseen = f"a join for it in {UNASSIGNED} may be this VRF's too, so ask there"
            trace.other_vrfs += (UNASSIGNED,)
        return stream

    def _is_beside_own(self, vpn: Vpn, stray: Route) -> bool | None:
        """Whether a stray counts where the flow has joins of its own; None if nothing tells.

        Customers reuse addresses and share PEs, so one's lost sender must not break another's stream.
        """
        network = self._network
        if UNASSIGNED not in stray.vrfs:
            return True
        pes = [pe for copy in stray.copies for pe in network.pes[joiner(network, stray, copy) or b""]]
        return (bool(pes) and all(vpn.name in pe.all_vrfs for pe in pes)) or None

    def _strays(self, vrf: str, flow: Flow) -> list[Route]:
        """A flow's joins in other VRFs that are this one's by rights.

        A join follows its upstream PE: to a hub's VRF, a mistyped target's, or none if that PE has gone.
        """
        network, vpn = self._network, self._tracer(vrf).vpn
        homes = {name for pe in vpn.pes if vrf in pe.unicast_vrfs for name in pe.vrfs} - {vrf, UNASSIGNED}
        near = [route for name in homes for route in network.vrfs[name].routes]
        is_known = flow.group in self._by_group
        far = (
            [one for one in self._routes_of(flow.group) if UNASSIGNED in network.vpns_of(one)]
            if is_known
            else None
        )
        unplaced = self._unplaced(flow.group) if far is None else far
        joins = self._elsewhere(vrf, flow, {*near, *unplaced})
        return [join for join in joins if self._claim(vpn, join) is True]

    def _possible_stray(self, vrf: str, flow: Flow) -> Route | None:
        vpn, joins = self._tracer(vrf).vpn, self._elsewhere(vrf, flow, self._routes_of(flow.group))
        return next((join for join in joins if self._claim(vpn, join) is None), None)

    def _elsewhere(self, vrf: str, flow: Flow, routes: Iterable[Route]) -> list[Route]:
        is_ssm = self._network.settings.is_ssm(flow.group)
        wanted = {flow} if is_ssm else {flow, flow._replace(source=WILDCARD)}
        joins = (route for route in routes if route.nlri.type in JOINS and route.valid)
        return sorted(
            (join for join in joins if vrf not in self._network.vpns_of(join) and join.flow in wanted),
            key=precedence,
        )

    def _claim(self, vpn: Vpn, join: Route) -> bool | None:
        """Whether a join in another VRF is this one's; None if it may be."""
        network = self._network
        if join in network.claims:
            return False
        may_be_its_own = any(
            pe.rd == join.nlri.rd or not pe.accepts.isdisjoint(join.best.attributes.targets) for pe in vpn.pes
        )
        sender = toward.pe if may_be_its_own and (toward := upstream(network, join)) else None
        if sender and vpn.name in sender.unicast_vrfs:
            return any(len(network.members[name]) <= 1 for name in join.vrfs) or None  # a mistyped target
        joiners = set(filter(None, (joiner(network, join, copy) for copy in join.copies)))
        members = [address for address in joiners if address in vpn.pes_by_address]
        if UNASSIGNED in join.vrfs:
            return bool(members) or not any(one in network.pes for one in joiners) or None
        return None if any(_is_outsider(network, address, join) for address in members) else False


def flow_order(flow: Flow) -> tuple[Family, bytes, bytes]:
    return flow.family, flow.group, flow.source


def _is_outsider(network: Network, address: bytes, join: Route) -> bool:
    return not any(pe.address == address for name in join.vrfs for pe in network.members[name])


def _joined_unseen(trace: Trace) -> str | None:
    vpn, flow = trace.vpn, trace.flow
    by_source = sorted(other for other in vpn.joins if other.group == flow.group and other != flow)
    if by_source and not flow.source:
        return f"no PE joins the shared tree, but the group is joined by source, as {by_source[0].text}"
    if vpn.signalling == "pim":
        return "this VPN's joins travel in PIM, where BGP cannot see them"
    if vpn.signalling is None:
        return "this VPN has no join in BGP, so its joins may travel in PIM; set signalling in its [[vrf]]"
    if vpn.name != UNASSIGNED and not vpn.pes:
        return "no PE has this VRF"
    return None
