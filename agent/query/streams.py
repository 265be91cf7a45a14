"""Finds the streams that a question is about."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from agent.diagnosis.filter import Question
from agent.diagnosis.findings import Finding, merged
from agent.diagnosis.streams import Place, Stream, Streams
from agent.diagnosis.view import blind_spot
from agent.diagnosis.vpn import Vpn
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
    streams: list[Stream]
    why_none: str | None = None


def streams_for(
    reading: Reading, network: Network, why_old: str | None = None, is_past: bool = False
) -> Streams:
    return Streams(network, why_old, is_past)


def find_streams(reading: Reading, question: Question, at: float | None = None) -> Found:
    network = reading.network(at)
    if blind_spot(network):  # then a VRF may lack its routes for that reason alone
        require_known_vrf(reading, question.vrf)
    else:
        require_vrf(reading, network, question.vrf)
    why_old = reading.why_old() if at is None or at > clock.now() - reading.health.age else None
    streams = streams_for(reading, network, why_old, is_past=at is not None).answer(question)
    if at is None:
        streams = settled(reading, network, lambda among: among.answer(question), streams)
    return Found(streams, None if streams else _why_none(reading, network, question, why_old, at))


def streams_at(reading: Reading, network: Network, places: list[Place]) -> list[Stream]:
    streams = streams_for(reading, network, reading.why_old()).streams(places)
    return settled(reading, network, lambda among: among.streams(places), streams)


def streams_of_vrf(reading: Reading, network: Network, name: str) -> list[Stream]:
    strays = stray_flows(reading, network, name)
    streams = streams_for(reading, network, reading.why_old()).of_vrf(name, strays)
    # Only the streams with a fault need a look at the past.
    faulty = [stream for stream in streams if stream.faults]
    places = [(name, stream.trace.flow) for stream in faulty]
    faulty = settled(reading, network, lambda among: among.streams(places), faulty)
    return list({stream.trace.flow: stream for stream in (*streams, *faulty)}.values())


def stray_flows(reading: Reading, network: Network, vrf: str) -> list[Flow]:
    """Those whose joins have left this VRF, as when their upstream PE has gone."""
    if vrf == UNASSIGNED or (network.is_whole and UNASSIGNED not in network.vrfs):
        return []
    sites = map(network.sites.get, reading.places.rds_of({vrf}))
    joins = (join for site in sites if site for flow in site.joins.by_key for join in site.joins[flow])
    return sorted({join.flow for join in joins if UNASSIGNED in network.vpns_of(join)})


def stray_findings(reading: Reading, network: Network, vrf: str) -> list[Finding]:
    """What `flow` finds wrong with them."""
    places = [(vrf, flow) for flow in stray_flows(reading, network, vrf)]
    streams = settled(
        reading, network, lambda among: among.streams(places), streams_for(reading, network).streams(places)
    )
    found = (fault.finding for stream in streams for fault in stream.faults)
    strays = (one for one in found if any(UNASSIGNED in route.vrfs for route in one.routes))
    return list(merged(one for one in strays if not one.is_silenced(network)).values())


def settled(
    reading: Reading, network: Network, find: Callable[[Streams], list[Stream]], streams: list[Stream]
) -> list[Stream]:
    """Like `check`, it trusts a fault only if it also held settle_seconds ago."""
    keys, known = (fault.finding.key for stream in streams for fault in stream.faults), reading.settled
    if reading.is_imported or all(key in known or (key[0], UNASSIGNED, key[2]) in known for key in keys):
        return streams
    with reading.earlier(network, clock.now() - network.settings.settle_seconds) as earlier:
        if earlier is None:
            return streams
        held = {
            fault.finding.key
            for stream in find(streams_for(reading, earlier))
            for fault in stream.trace.faults
        }
    if earlier is network:
        streams = find(streams_for(reading, network))  # stepping has made some PEs anew
    for stream in streams:
        stream.young = {fault.finding.key for fault in stream.trace.faults} - held
    return streams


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
    in_pim = list(islice((name for name in names if Vpn(network, name).signalling != "bgp"), 2))
    text = f"BGP shows no stream of {what}. "
    if in_pim:
        which = in_pim[0] + (" and other VRFs" if in_pim[1:] else "")
        text += f"Cannot tell whether a PE asks for it in {which}, where joins may travel in PIM. "
    return text + "A PE with no route to the source sends no join, so try `flow VRF SOURCE GROUP`."
