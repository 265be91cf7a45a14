"""Streams, from their sources to their known receivers."""

from collections.abc import Container
from functools import lru_cache
from typing import NamedTuple

from agent.diagnosis.filter import Question
from agent.diagnosis.findings import merged, worst_first
from agent.diagnosis.streams import Stream, Verdict
from agent.diagnosis.trace.hidden import is_direct, is_one_of_all, why_hidden
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import JoinPath, State, Step, Trace
from agent.diagnosis.trace.words import why
from agent.query.changes import SHOWN, RecentChanges
from agent.query.describe import finding_json, route_json
from agent.query.entries import movement
from agent.query.outline import Drawing, Node
from agent.query.reading import Reading
from agent.query.streams import find_streams
from schema.bgp.describe import Json
from schema.bgp.nlri import flow_address_text
from schema.bgp.notation import address_text
from schema.network.flows import routes_to_source
from schema.network.route import Flow
from schema.times import time_text

_RELATED_SHOWN = 10


class Traced(NamedTuple):
    drawings: list[Drawing]
    why_none: str | None


def trace_flows(reading: Reading, question: Question, at: float | None = None) -> Traced:
    streams, why_none = find_streams(reading, question, at)
    return Traced(draw_streams(reading, streams, at, bool(question.vrf)), why_none)


def draw_streams(
    reading: Reading, streams: list[Stream], at: float | None, with_related: bool, most_changes: int = SHOWN
) -> list[Drawing]:
    if not streams:
        return []
    network, vrfs = streams[0].trace.vpn.network, {stream.trace.vpn.name for stream in streams}
    changes = RecentChanges(reading, network, vrfs, at)
    return [_draw(stream, changes.of(stream.trace, most_changes), at, with_related) for stream in streams]


@lru_cache(maxsize=16384)  # a group that is in every VPN is related to each of them
def place_json(vrf: str, flow: Flow) -> Json:
    return {"vrf": vrf, "source": flow_address_text(flow.source), "group": flow_address_text(flow.group)}


def receivers_json(stream: Stream, among: Container[bytes] | None = None) -> list[Json]:
    name = stream.trace.vpn.network.identities.name
    return [
        {"pe": address_text(pe), "name": name(pe), "state": state}
        for pe, state in stream.receivers.items()
        if among is None or pe in among
    ]


def stream_summary(stream: Stream) -> Json:
    """For a line in a list."""
    trace, name = stream.trace, stream.trace.vpn.network.identities.name
    senders = dict.fromkeys(path.sender for path in trace.paths if path.sender)
    return place_json(trace.vpn.name, trace.flow) | {
        "verdict": stream.verdict,
        "headline": headline(stream),
        "senders": [{"pe": address_text(pe), "name": name(pe)} for pe in senders],
        "tunnels": list(dict.fromkeys(path.pmsi.tunnel_text for path in trace.paths if path.pmsi)),
        "receivers": receivers_json(stream),
        "receivers_complete": not stream.doubt and not why_hidden(trace),
    }


def _path_json(trace: Trace, path: JoinPath, is_incomplete: bool) -> Json:
    network, join, pmsi = trace.vpn.network, path.join, path.pmsi
    upstream = path.sender
    shown = (joiner(network, join, copy) for copy in join.copies if is_one_of_all(network, copy))
    direct = sorted(set(filter(None, shown)))
    to_source = path.source_routes or routes_to_source(network, join)
    leaves = [leaf.pe for leaf in network.leaves(pmsi)] if pmsi else []
    return {
        "join": route_json(network, join),
        "standby": path.standby,
        "upstream_pe": address_text(upstream) if upstream else None,
        "upstream_pe_name": network.identities.name(upstream),
        "route_to_source": next((route_json(network, route) for route in to_source), None),
        "pmsi": pmsi and route_json(network, pmsi),
        "why": pmsi and why(trace, pmsi),
        "leaves": list(map(address_text, leaves)),
        "leaf_names": list(map(network.identities.name, leaves)),
        "joined_by": list(map(address_text, direct)),
        "joined_by_names": list(map(network.identities.name, direct)),
        "receivers_hidden": not leaves
        and is_incomplete
        and not all(is_direct(network, c) for c in join.copies),
    }


def _draw(stream: Stream, changes: list[Json], at: float | None, with_related: bool) -> Drawing:
    trace, network, steps = stream.trace, stream.trace.vpn.network, stream.steps()
    findings = worst_first(merged(fault.finding for fault in stream.faults).values())
    incomplete, places = why_hidden(trace), stream.related
    json = place_json(trace.vpn.name, trace.flow) | {
        "verdict": stream.verdict,
        "cannot_tell": stream.doubt,
        "steps": [
            {"step": step, "state": state, "text": text, "routes": [route.nlri.text for route in routes]}
            for step, state, text, routes in steps
        ],
        "receivers": receivers_json(stream),
        "receivers_complete": not incomplete and not stream.doubt and (bool(trace.paths) or not findings),
        "related": [place_json(*place) for place in places],
        "paths": [_path_json(trace, path, bool(incomplete)) for path in trace.paths],
        "findings": [finding_json(network, finding) for finding in findings],
        "changes": changes,
    }
    when = "" if at is None else f" at {time_text(at)}"
    root = Node(f"{trace.flow.text} in {trace.vpn.name}{when}: {headline(stream)}", state=stream.verdict)
    for step, state, text, _ in steps:
        if trace.paths or step in (Step.VIEW, Step.SOURCE, Step.JOIN):
            node = root.add(text, state, head=f"{step:<8}  {state:<7}  ")
    for address, state in stream.receivers.items() if len(stream.receivers) > 1 else ():
        node.add(f"{trace.vpn.label(address)}: {state}", state)
    if incomplete:
        node.add(incomplete)
    related = [f"{flow.text} in {vrf}" for vrf, flow in places[:_RELATED_SHOWN]]
    if more := len(places) - len(related):
        related.append(f"and {more:,} more")
    _add_list(root, "other flows of the group", related if with_related else [])
    _add_list(root, "last changes", [change_text(entry, len(network.peers) > 1) for entry in changes])
    return Drawing(json, root)


def headline(stream: Stream) -> str:
    if stream.doubt:
        return f"cannot tell: {stream.doubt}"
    if stream.verdict == Verdict.BROKEN:
        checks = dict.fromkeys(fault.finding.check for fault in stream.faults if fault.breaks)
        return f"broken ({', '.join(checks)})"
    if stream.verdict == Verdict.IDLE:
        return "idle"
    unshown = [told.step for told in stream.steps() if told.state != State.OK and told.step != Step.SOURCE]
    return "ok, as far as BGP shows" + (f", but unknown at {' and '.join(unshown)}" if unshown else "")


def _add_list(root: Node, title: str, lines: list[str]) -> None:
    if lines:
        root.add(title).children = list(map(Node, lines))


def change_text(entry: Json, with_peer: bool) -> str:
    detail = f": {entry['detail']}" if entry["detail"] else ""
    peer = (
        f" by {entry['peer_name'] or entry['peer']}"
        if with_peer and entry["peer"] != entry["receiver"]
        else ""
    )
    who = f" {text}" if (text := movement(entry)) else ""
    return f"{entry['time'][:19]}Z {entry['event']}{peer} {entry['route']['prefix']}{who}{detail}"
