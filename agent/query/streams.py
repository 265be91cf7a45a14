"""Finds the streams that a question is about."""

from itertools import islice
from typing import NamedTuple

from agent.diagnosis.filter import Question
from agent.diagnosis.findings import Finding, merged
from agent.diagnosis.scope.network import NOT_WHOLE, ScopedNetwork
from agent.diagnosis.scope.tracer import unless_joined_elsewhere
from agent.diagnosis.settling import Settling
from agent.diagnosis.streams.finder import StreamFinder
from agent.diagnosis.streams.state import StreamKey, StreamState
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.view import blind_spot
from agent.query.reading import Reading, require_known_vrf, require_vrf
from schema import clock
from schema.bgp.protocol import INTRA_AS_IPMSI, JOINS, SOURCE_ACTIVE
from schema.network.network import Network
from schema.rib.route import Flow
from schema.settings.model import UNASSIGNED
from schema.store import queries
from schema.store.queries import RouteSelection
from schema.times import time_text


class Found(NamedTuple):
    """A question's streams, or why it has none."""

    streams: list[StreamState]
    why_none: str | None = None


def find_streams(reading: Reading, question: Question, at: float | None = None) -> Found:
    network = reading.network(at)
    if blind_spot(network):  # then a VRF may lack its routes for that reason alone
        require_known_vrf(reading, question.vrf)
    else:
        require_vrf(reading, network, question.vrf)
    why_old = reading.why_old() if at is None or at > clock.now() - reading.health.age else None
    finder = StreamFinder(reading.table(network), is_past=at is not None)
    keys = finder.keys_asked(question)
    streams = _as_told(
        network, why_old, finder.states(keys) if at is not None else _settled(reading, finder, keys)
    )
    streams = list(map(finder.with_related, streams))
    return Found(streams, None if streams else _why_none(reading, network, question, why_old, at))


def streams_at(reading: Reading, network: Network, keys: list[StreamKey]) -> list[StreamState]:
    return _as_told(network, reading.why_old(), _settled(reading, StreamFinder(reading.table(network)), keys))


def streams_of_vrf(reading: Reading, network: Network, name: str) -> list[StreamState]:
    keys = StreamFinder(reading.table(network)).keys_in(name, stray_flows(reading, network, name))
    return streams_at(reading, network, keys)


def _as_told(network: Network, why_old: str | None, states: list[StreamState]) -> list[StreamState]:
    """Old data comes first. A confined reader is not told why the view is not whole."""
    if not isinstance(network, ScopedNetwork):
        return [state.in_view(why_old) for state in states]
    why, states = why_old or network.why_unmatched, unless_joined_elsewhere(network, states)
    return [state.in_view(why or (state.blind and NOT_WHOLE)) for state in states]


def _settled(reading: Reading, finder: StreamFinder, keys: list[StreamKey]) -> list[StreamState]:
    """Each with its young faults marked. The agent's checks tell of most, and the journal of the rest."""
    states, report = finder.states(keys), reading.observed
    if reading.is_imported or not any(state.trace.faults for state in states):
        return states
    young = {(one.check, one.subject) for one in report.settling} if report else set()
    known = young | {(one.check, one.subject) for one in report.findings} if report else set()
    faults = [(state.key, fault.finding) for state in states for fault in state.faults]
    if unknown := {one.key: key for key, one in faults if (one.check, one.subject) not in known}:
        then, settling = clock.now() - finder.table.network.settings.settle_seconds, Settling()
        with reading.earlier(finder.table.network, then) as earlier:
            before = (
                StreamFinder(reading.table(earlier)).states(list({*unknown.values()})) if earlier else states
            )
            settling.look((fault.finding.key for state in before for fault in state.trace.faults), then)
        young |= {(key[0], key[2]) for key in unknown if not settling.has_settled(key, then)}
        states = finder.states(keys) if earlier is finder.table.network else states
    return [state.settled(lambda fault: (fault.check, fault.subject) in young) for state in states]


def stray_flows(reading: Reading, network: Network, vrf: str) -> list[Flow]:
    """Of the joins in `_unassigned`: those on an RD that it has had, or from a PE that has only this VRF."""
    if vrf == UNASSIGNED or (network.is_whole and UNASSIGNED not in network.vrfs):
        return []
    sites = filter(None, map(network.sites.get, reading.places.rds_of({vrf})))
    on_its_rds = [join for site in sites for join in site.all_joins if UNASSIGNED in join.vrfs]
    members = {pe.address for pe in network.members[vrf]}
    from_its_pes = [
        join
        for join in network.joins_without_type_1()
        for receiver in members.intersection(joiner(network, join, copy) for copy in join.copies)
        if receiver and all(vrf in pe.all_vrfs for pe in network.pes[receiver])
    ]
    return sorted({join.flow for join in (*on_its_rds, *from_its_pes) if vrf not in network.vpns_of(join)})


def stray_findings(reading: Reading, network: Network, vrf: str) -> list[Finding]:
    """What `flow` finds wrong with them."""
    keys = [StreamKey(vrf, flow) for flow in stray_flows(reading, network, vrf)]
    streams = _settled(reading, StreamFinder(reading.table(network)), keys)
    found = (fault.finding for stream in streams for fault in stream.faults)
    strays = (one for one in found if any(UNASSIGNED in route.vrfs for route in one.routes))
    return list(merged(one for one in strays if not one.is_silenced(network)).values())


def _may_lack_joins(reading: Reading, network: Network) -> list[str]:
    """The VRFs that have type 1 routes and no join on those RDs; and those that are set to PIM."""
    if reading.scope.is_confined:
        return sorted(network.members)
    connection, vrf_map = reading.connection, network.vrf_map
    joined_rds, joined, all_names = (
        queries.rds_with(connection, [*JOINS, SOURCE_ACTIVE]),
        set[str](),
        set[str](),
    )
    for rd, targets in queries.distinct(connection, RouteSelection([INTRA_AS_IPMSI]), "rd", "targets"):
        (joined if rd in joined_rds else all_names).update(vrf_map.names_in(targets))
    return sorted(all_names - joined | set(filter(vrf_map.is_by_pim, joined)))


def _why_none(
    reading: Reading, network: Network, question: Question, why_old: str | None, at: float | None
) -> str:
    what = question.groups.text + (f" in {question.vrf}" if question.vrf else "")
    what += "" if at is None else f" at {time_text(at)}"
    if blind := why_old or reading.why_blind(network):
        return f"Cannot tell whether any PE asks for {what}: {blind}."
    names = [question.vrf] if question.vrf else _may_lack_joins(reading, network)
    in_pim = list(islice((name for name in names if reading.table(network).vpn(name).signalling != "bgp"), 2))
    text = f"BGP shows no stream of {what}. "
    if in_pim:
        which = in_pim[0] + (" and other VRFs" if in_pim[1:] else "")
        text += f"Cannot tell whether a PE asks for it in {which}, where joins may travel in PIM. "
    return text + "A PE with no route to the source sends no join, so try `flow VRF SOURCE GROUP`."
