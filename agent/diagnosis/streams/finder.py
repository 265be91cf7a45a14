"""Finds the streams that a question is about in a table."""

from collections.abc import Iterable
from dataclasses import replace
from enum import Enum, auto
from functools import cache, cached_property

from agent.diagnosis.filter import GroupRange, Question
from agent.diagnosis.streams.state import StreamKey, StreamState, Verdict
from agent.diagnosis.streams.table import StreamTable
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import Trace
from agent.diagnosis.vpn import Vpn
from schema.bgp.nlri import ALL_BIDIR, WILDCARD
from schema.bgp.protocol import JOINS, SOURCE_ACTIVE, SPMSI, Family
from schema.network.flows import upstream
from schema.network.network import Network
from schema.rib.route import Flow, Route, precedence
from schema.rib.topic import RouteTopic
from schema.settings.model import UNASSIGNED


class JoinClaim(Enum):
    """Whether a join in another VRF is a stream of the VPN that is asked about."""

    OURS = auto()
    PERHAPS = auto()
    NOT_OURS = auto()


def shows_a_stream(route: Route) -> bool:
    kind = route.nlri.type
    return kind in JOINS or (kind in (SOURCE_ACTIVE, SPMSI) and route.valid)


class StreamFinder:
    """For one question, on a network that stays as it is meanwhile."""

    def __init__(self, table: StreamTable, is_past: bool = False) -> None:
        self.table, self._network = table, table.network
        self._was_refused = is_past and any(peer.refused for peer in self._network.peers.values())
        self._of_group = cache(self._find_of_group)
        self._unplaced = cache(self._network.unplaced_joins)
        self._has_unplaced = not self._network.is_whole or UNASSIGNED in self._network.vrfs
        self._near = cache(self._find_near)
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

    def _find_of_group(self, group: bytes) -> list[StreamKey]:
        routes, vpns_of = self._routes_of(group), self._network.vpns_of
        return sorted({StreamKey(name, route.flow) for route in routes for name in vpns_of(route)})

    def keys_asked(self, question: Question) -> list[StreamKey]:
        if question.vrf and question.flow:
            self._routes_of(question.flow.group)  # its answer lists the group's other flows
            return [StreamKey(question.vrf, question.flow)]
        keys = {key for group in self._gather(question.groups) for key in self._of_group(group)}
        if question.vrf:
            asked = {StreamKey(question.vrf, flow) for _, flow in keys}
            own = {key for key in asked if key in keys or self._strays(*key)}
            keys = own or {key for key in asked if self._possible_stray(*key)}
        wanted = (key for key in keys if question.source in (None, key.flow.source))
        return sorted(wanted, key=lambda key: (key.flow.family, key.flow.group, key.vrf, key.flow.source))

    def keys_in(self, name: str, more: Iterable[Flow] = ()) -> list[StreamKey]:
        """Each flow that the VPN has a route for, but a wildcard S-PMSI's; and these others."""
        vpn = self.table.vpn(name)
        selective = (route.flow for route in vpn.adverts if route.nlri.type == SPMSI)
        flows = {
            flow for flow in (*vpn.flows, *vpn.spoilt_joins, *selective) if len(flow.group) > len(ALL_BIDIR)
        }
        return [StreamKey(name, flow) for flow in sorted(flows.union(more), key=flow_order)]

    def states(self, keys: list[StreamKey]) -> list[StreamState]:
        self._network.need_vrfs(key.vrf for key in keys)
        # A flow with no join is looked for in other VRFs. One pass over the network serves them all.
        unjoined = {key.flow.group for key in keys if key.flow not in self.table.vpn(key.vrf).joins}
        if unjoined := unjoined - self._by_group.keys():
            self._by_group |= {group: [] for group in unjoined}
            for route in filter(shows_a_stream, self._network.of_groups(unjoined)):
                self._by_group[route.flow.group].append(route)
        return list(map(self._state, keys))

    def _state(self, key: StreamKey) -> StreamState:
        """The table's, with what only a search of other VRFs can add."""
        state, unsure, unseen = self.table[key], None, None
        own = [path.join for path in state.trace.paths]
        strays = {
            one: self._is_beside_own(state.trace.vpn, one) if own else JoinClaim.OURS
            for one in self._strays(*key)
        }
        if JoinClaim.OURS in strays.values():
            joins = [*own, *(one for one, claim in strays.items() if claim is JoinClaim.OURS)]
            state = self.table.with_joins(key, [join for join in joins if join.flow == key.flow] or joins)
            state = state.in_view(self.table.blind_spot(key.flow.family))
        trace, blind = state.trace, state.blind
        if not trace.paths and (perhaps := self._possible_stray(*key)):
            unseen = f"a PE of this VRF joins it in {perhaps.vrfs[0]}, so ask there"
            unsure = None if trace.source_routes else unseen
        elif not trace.paths:
            unseen = _joined_unseen(trace)
        elif JoinClaim.PERHAPS in strays.values():
            unseen = f"a join for it in {UNASSIGNED} may be this VRF's too, so ask there"
        if not blind and self._was_refused and state.verdict != Verdict.OK:
            blind = "max_routes has refused routes, and history does not show when"
        if (blind, unsure, unseen) == (state.blind, None, None):
            return state  # with all that it has worked out so far
        return StreamState(trace, blind, unsure, unseen)

    def with_related(self, state: StreamState) -> StreamState:
        return replace(state, of_its_group=self._of_group(state.key.flow.group))

    def _is_beside_own(self, vpn: Vpn, stray: Route) -> JoinClaim:
        """Whether a stray counts where the flow has joins of its own.

        Customers reuse addresses and share PEs, so one's lost sender must not break another's stream.
        """
        network = self._network
        if UNASSIGNED not in stray.vrfs:
            return JoinClaim.OURS
        pes = [pe for copy in stray.copies for pe in network.pes[joiner(network, stray, copy) or b""]]
        return JoinClaim.OURS if pes and all(vpn.name in pe.all_vrfs for pe in pes) else JoinClaim.PERHAPS

    def _strays(self, vrf: str, flow: Flow) -> list[Route]:
        """A flow's joins in other VRFs that are this one's by rights.

        A join follows its upstream PE: to a hub's VRF, a mistyped target's, or none if that PE has gone.
        """
        if not self._has_unplaced and not self._near(vrf):
            return []
        vpn = self.table.vpn(vrf)
        if flow.group in self._by_group:
            unplaced: Iterable[Route] = [one for one in self._by_group[flow.group] if UNASSIGNED in one.vrfs]
        else:
            unplaced = [*self._unplaced(flow.group), *self._claimed.get(flow.group, ())]
        elsewhere = {*self._near(vrf).get(flow.group, ()), *unplaced}
        joins = self._elsewhere(vrf, flow, elsewhere) if elsewhere else []
        return [join for join in joins if self._claim(vpn, join) is JoinClaim.OURS]

    @cached_property
    def _claimed(self) -> dict[bytes, list[Route]]:
        """By group: the joins in `_unassigned` whose upstream PE is remembered."""
        found: dict[bytes, list[Route]] = {}
        for join in list(self._network.claims):
            if UNASSIGNED in join.vrfs:
                found.setdefault(join.flow.group, []).append(join)
        return found

    def _find_near(self, vrf: str) -> dict[bytes, list[Route]]:
        """By group: the joins in the VRFs that this one's PEs export their A-D routes to."""
        pes = (pe for pe in self.table.vpn(vrf).pes if vrf in pe.unicast_vrfs)
        found: dict[bytes, list[Route]] = {}
        for name in {name for pe in pes for name in pe.vrfs} - {vrf, UNASSIGNED}:
            for flow, joins in self.table.vpn(name).joins.items():
                found.setdefault(flow.group, []).extend(joins)
        return found

    def _possible_stray(self, vrf: str, flow: Flow) -> Route | None:
        vpn, joins = self.table.vpn(vrf), self._elsewhere(vrf, flow, self._routes_of(flow.group))
        return next((join for join in joins if self._claim(vpn, join) is JoinClaim.PERHAPS), None)

    def _elsewhere(self, vrf: str, flow: Flow, routes: Iterable[Route]) -> list[Route]:
        is_ssm = self._network.settings.is_ssm(flow.group)
        wanted = {flow} if is_ssm else {flow, flow._replace(source=WILDCARD)}
        joins = (route for route in routes if route.nlri.type in JOINS and route.valid)
        return sorted(
            (join for join in joins if vrf not in self._network.vpns_of(join) and join.flow in wanted),
            key=precedence,
        )

    def _claim(self, vpn: Vpn, join: Route) -> JoinClaim:
        network = self._network
        if join in network.claims:  # its upstream PE's last target may have been a wrong one
            receivers = {joiner(network, join, copy) for copy in join.copies} & vpn.pes_by_address.keys()
            is_ours = any(_is_outsider(network, address or b"", join) for address in receivers)
            return JoinClaim.OURS if is_ours else JoinClaim.NOT_OURS
        may_be_its_own = any(
            pe.rd == join.nlri.rd or not pe.accepts.isdisjoint(join.best.attributes.targets) for pe in vpn.pes
        )
        sender = toward.pe if may_be_its_own and (toward := upstream(network, join)) else None
        if sender and vpn.name in sender.unicast_vrfs:
            is_mistyped = any(len(network.members[name]) <= 1 for name in join.vrfs)
            return JoinClaim.OURS if is_mistyped else JoinClaim.PERHAPS
        joiners = set(filter(None, (joiner(network, join, copy) for copy in join.copies)))
        members = [address for address in joiners if address in vpn.pes_by_address]
        if UNASSIGNED in join.vrfs:
            is_from_anothers_pe = not members and any(one in network.pes for one in joiners)
            return JoinClaim.PERHAPS if is_from_anothers_pe else JoinClaim.OURS
        is_from_a_spoke = any(_is_outsider(network, address, join) for address in members)
        return JoinClaim.PERHAPS if is_from_a_spoke else JoinClaim.NOT_OURS


def flow_order(flow: Flow) -> tuple[Family, bytes, bytes]:
    return flow.family, flow.group, flow.source


def _is_outsider(network: Network, address: bytes, join: Route) -> bool:
    return not any(pe.address == address for name in network.vpns_of(join) for pe in network.members[name])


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
