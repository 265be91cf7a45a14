"""Streams, from their sources to their known receivers."""

from collections.abc import Container
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from msgspec.structs import asdict

from agent.diagnosis.filter import Question
from agent.diagnosis.findings import merged, worst_first
from agent.diagnosis.streams.state import StreamState, Verdict
from agent.diagnosis.summary import is_direct
from agent.diagnosis.trace.hidden import is_one_of_all
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import JoinPath, State, Step, Trace
from agent.diagnosis.trace.words import why
from agent.query.changes import SHOWN, RecentChanges
from agent.query.describe import (
    FindingAnswer,
    RouteAnswer,
    describe_finding,
    describe_route,
    optional_address,
)
from agent.query.entries import ChangeAnswer, movement
from agent.query.outline import Drawing, Node
from agent.query.reading import Reading
from agent.query.streams import find_streams
from schema.answers import Answer
from schema.bgp.nlri import flow_address_text
from schema.bgp.notation import address_text
from schema.network.flows import routes_to_source
from schema.network.network import Network
from schema.rib.route import Flow
from schema.times import time_text

_RELATED_SHOWN = 10
_RECEIVERS_IN_A_LINE = 3


class StreamId(Answer):
    """A stream: its VRF, source and group. A wildcard is `*`."""

    vrf: str
    source: str
    group: str


class NamedPe(Answer):
    """A PE's address, and its name if it has one."""

    pe: str
    name: str | None


class ReceiverAnswer(NamedPe):
    """A PE that asks for a stream, and whether it is served."""

    state: State


class StepAnswer(Answer):
    """One step of a trace, with the routes that show it."""

    step: Step
    state: State
    text: str
    routes: list[str]


class JoinAnswer(Answer):
    """One join, and the PE and tunnel that it leads to. `joined_by` has the PEs whose own copy is seen."""

    join: RouteAnswer
    standby: bool
    upstream_pe: str | None
    upstream_pe_name: str | None
    route_to_source: RouteAnswer | None
    pmsi: RouteAnswer | None
    why: str | None
    leaves: list[str]
    leaf_names: list[str | None]
    joined_by: list[str]
    joined_by_names: list[str | None]
    receivers_hidden: bool


class FlowAnswer(StreamId):
    """A stream's trace. `receivers_complete` is false while some receivers may be hidden."""

    verdict: Verdict
    cannot_tell: str | None
    steps: list[StepAnswer]
    receivers: list[ReceiverAnswer]
    receivers_complete: bool
    related: list[StreamId]
    paths: list[JoinAnswer]
    findings: list[FindingAnswer]
    changes: list[ChangeAnswer]


class StreamSummary(StreamId):
    """A stream as a line in a list."""

    verdict: Verdict
    headline: str
    senders: list[NamedPe]
    tunnels: list[str]
    receivers: list[NamedPe]  # the first few
    receiver_count: int
    receivers_complete: bool


class Traced(NamedTuple):
    """The streams of a question, or why there are none."""

    drawings: list[Drawing[FlowAnswer]]
    why_none: str | None


def trace_flows(reading: Reading, question: Question, at: float | None = None) -> Traced:
    streams, why_none = find_streams(reading, question, at)
    return Traced(draw_streams(reading, streams, at, bool(question.vrf)), why_none)


def draw_streams(
    reading: Reading,
    streams: list[StreamState],
    at: float | None,
    with_related: bool,
    most_changes: int = SHOWN,
) -> list[Drawing[FlowAnswer]]:
    if not streams:
        return []
    network, vrfs = streams[0].trace.vpn.network, {stream.trace.vpn.name for stream in streams}
    changes = RecentChanges(reading, network, vrfs, at)
    return [_draw(stream, changes.of(stream.trace, most_changes), at, with_related) for stream in streams]


@lru_cache(maxsize=16384)  # a group that is in every VPN is related to each of them
def stream_id(vrf: str, flow: Flow) -> StreamId:
    return StreamId(vrf, flow_address_text(flow.source), flow_address_text(flow.group))


def named_pe(network: Network, address: bytes) -> NamedPe:
    return NamedPe(address_text(address), network.identities.name(address))


def describe_receivers(stream: StreamState, among: Container[bytes] | None = None) -> list[ReceiverAnswer]:
    name = stream.trace.vpn.network.identities.name
    return [
        ReceiverAnswer(address_text(pe), name(pe), state)
        for pe, state in stream.receivers.items()
        if among is None or pe in among
    ]


def why_receivers_are_hidden(reading: Reading, stream: StreamState) -> str | None:
    """The reason may name a reflector, so a confined user is not given it."""
    reason = stream.why_hidden
    return "other receivers may be hidden" if reason and reading.scope.is_confined else reason


def stream_summary(stream: StreamState) -> StreamSummary:
    trace, network, receivers = stream.trace, stream.trace.vpn.network, stream.receivers
    senders = dict.fromkeys(path.sender for path in trace.paths if path.sender)
    return StreamSummary(
        **asdict(stream_id(trace.vpn.name, trace.flow)),
        verdict=stream.verdict,
        headline=headline(stream),
        senders=[named_pe(network, pe) for pe in senders],
        tunnels=list(dict.fromkeys(path.pmsi.tunnel_text for path in trace.paths if path.pmsi)),
        receivers=[named_pe(network, pe) for pe in islice(receivers, _RECEIVERS_IN_A_LINE)],
        receiver_count=len(receivers),
        receivers_complete=stream.is_complete,
    )


def _describe_join(trace: Trace, path: JoinPath, is_incomplete: bool) -> JoinAnswer:
    network, join, pmsi = trace.vpn.network, path.join, path.pmsi
    upstream = path.sender
    shown = (joiner(network, join, copy) for copy in join.copies if is_one_of_all(network, copy))
    direct = sorted(set(filter(None, shown)))
    to_source = path.source_routes or routes_to_source(network, join)
    leaves = [leaf.pe for leaf in network.leaves(pmsi)] if pmsi else []
    return JoinAnswer(
        join=describe_route(network, join),
        standby=path.standby,
        upstream_pe=optional_address(upstream),
        upstream_pe_name=network.identities.name(upstream),
        route_to_source=next((describe_route(network, route) for route in to_source), None),
        pmsi=describe_route(network, pmsi) if pmsi else None,
        why=why(trace, pmsi) if pmsi else None,
        leaves=list(map(address_text, leaves)),
        leaf_names=list(map(network.identities.name, leaves)),
        joined_by=list(map(address_text, direct)),
        joined_by_names=list(map(network.identities.name, direct)),
        receivers_hidden=not leaves and is_incomplete and not all(is_direct(network, c) for c in join.copies),
    )


def _draw(
    stream: StreamState, changes: list[ChangeAnswer], at: float | None, with_related: bool
) -> Drawing[FlowAnswer]:
    trace, network, steps = stream.trace, stream.trace.vpn.network, stream.steps()
    findings = worst_first(merged(fault.finding for fault in stream.faults).values())
    incomplete, places = stream.why_hidden, stream.related
    answer = FlowAnswer(
        **asdict(stream_id(trace.vpn.name, trace.flow)),
        verdict=stream.verdict,
        cannot_tell=stream.doubt,
        steps=[
            StepAnswer(step, state, text, [route.nlri.text for route in routes])
            for step, state, text, routes in steps
        ],
        receivers=describe_receivers(stream),
        receivers_complete=not incomplete and not stream.doubt and (bool(trace.paths) or not findings),
        related=[stream_id(*place) for place in places],
        paths=[_describe_join(trace, path, bool(incomplete)) for path in trace.paths],
        findings=[describe_finding(network, finding) for finding in findings],
        changes=changes,
    )
    when = "" if at is None else f" at {time_text(at)}"
    root = Node(f"{trace.flow.text} in {trace.vpn.name}{when}: {headline(stream)}", state=stream.verdict)
    for step, state, text, _ in steps:
        if trace.paths or step in (Step.VIEW, Step.SOURCE, Step.JOIN):
            node = root.add(text, state, head=f"{step:<8}  {state:<7}  ")
    if len(answer.receivers) > 1:
        for address, state in stream.receivers.items():
            node.add(f"{trace.vpn.label(address)}: {state}", state)
    if incomplete:
        node.add(incomplete)
    related = [f"{flow.text} in {vrf}" for vrf, flow in places[:_RELATED_SHOWN]]
    if more := len(places) - len(related):
        related.append(f"and {more:,} more")
    _add_list(root, "other flows of the group", related if with_related else [])
    _add_list(root, "last changes", [change_text(entry, len(network.peers) > 1) for entry in changes])
    return Drawing(answer, root)


def headline(stream: StreamState) -> str:
    if stream.doubt:
        return f"cannot tell: {stream.doubt}"
    if stream.verdict == Verdict.BROKEN:
        checks = dict.fromkeys(fault.finding.check for fault in stream.faults if fault.breaks)
        return f"broken ({', '.join(checks)})"
    if stream.verdict == Verdict.IDLE:
        return "idle"
    unshown = stream.unshown_steps
    return "ok, as far as BGP shows" + (f", but unknown at {' and '.join(unshown)}" if unshown else "")


def _add_list(root: Node, title: str, lines: list[str]) -> None:
    if lines:
        root.add(title).children = list(map(Node, lines))


def change_text(entry: ChangeAnswer, with_peer: bool) -> str:
    assert entry.route is not None
    detail = f": {entry.detail}" if entry.detail else ""
    peer = f" by {entry.peer_name or entry.peer}" if with_peer and entry.peer != entry.receiver else ""
    who = f" {text}" if (text := movement(entry)) else ""
    return f"{entry.time[:19]}Z {entry.event}{peer} {entry.route.prefix}{who}{detail}"
