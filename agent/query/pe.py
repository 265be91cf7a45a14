"""One PE: its VPNs, what it sends and receives, and which streams depend on it alone."""

from typing import NamedTuple

from msgspec.structs import asdict

from agent.diagnosis.streams.state import StreamKey, StreamState, Verdict
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import JoinPath, State
from agent.diagnosis.trace.source import routes_to
from agent.diagnosis.vpn import advertiser, nested
from agent.query.describe import Pes, describe_pes, optional_address
from agent.query.flow import (
    NamedPe,
    ReceiverAnswer,
    StreamId,
    describe_receivers,
    headline,
    stream_id,
)
from agent.query.outline import Drawing, Node
from agent.query.reading import Reading
from agent.query.streams import streams_at
from schema.answers import Answer
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import JOINS, LEAF
from schema.errors import OperatorError
from schema.network.flows import Upstream, matching, upstream
from schema.network.network import Network
from schema.rib.sites import PeVrf
from schema.rib.topic import RouteTopic


class Membership(Answer):
    """A VRF that a PE is in, with its RD there."""

    vrf: str
    rd: str


class SentStream(StreamId):
    """A stream that a PE sends. `only_upstream` is null if BGP does not show whether another PE could."""

    verdict: Verdict
    standby: bool
    receivers: list[ReceiverAnswer]
    receivers_complete: bool
    only_upstream: bool | None
    without_it: str
    other_upstreams: Pes


class ReceivedStream(StreamId):
    """A stream that a PE asks for. `verdict` is the whole stream's, and `state` is this PE's."""

    verdict: Verdict
    state: State
    upstream_pe: str | None
    upstream_pe_name: str | None


class PeAnswer(NamedPe):
    """A PE's VPNs and streams."""

    addresses: list[str]
    vpns: list[Membership]
    sends: list[SentStream]
    receives: list[ReceivedStream]


class _Fallback(NamedTuple):
    """What a stream would do without its upstream PE."""

    alone: bool | None  # whether it would have no other; None if BGP does not show
    others: list[bytes]
    text: str


def _has_tunnel(stream: StreamState, address: bytes, beside: PeVrf | None) -> bool:
    vpn, flow = stream.trace.vpn, stream.trace.flow
    pes = (pe for pe in vpn.pes_by_address.get(address, ()) if not beside or nested(pe.vrfs, beside.vrfs))
    return any(route.has_tunnel for pe in pes for route in matching(vpn.network, Upstream(pe), flow))


def _fallback(stream: StreamState, path: JoinPath, ours: set[bytes]) -> _Fallback:
    """Receivers choose among the PEs with the best route to the source or RP (RFC 6513 section 5.1.3)."""
    vpn, pe, root = stream.trace.vpn, path.toward and path.toward.pe, path.join.nlri.source
    faulty = {route for fault in stream.trace.faults for route in fault.finding.routes}
    covering = list(routes_to(vpn, path.join.nlri.family, root, pe)) if root and pe else []
    by_length = [{advertiser(r) for r in some if r.best.attributes.route_import} - ours for some in covering]
    joined = {
        one.sender for one in stream.trace.paths if one.join not in faulty and one.join.nlri.source == root
    }
    others = sorted((joined - ours).union(*by_length[:1]))
    if stream.blind:
        return _Fallback(None, others, "cannot tell whether it has another upstream PE")
    if able := [address for address in others if _has_tunnel(stream, address, pe)]:
        return _Fallback(False, able, f"could also come from {', '.join(map(vpn.label, able))}")
    if others:
        return _Fallback(
            None, [], f"cannot tell: {vpn.label(others[0])} has a route to it, but no tunnel so far"
        )
    if wider := sorted(set[bytes]().union(*by_length)):
        return _Fallback(None, [], f"cannot tell: only a wider prefix leads to {vpn.label(wider[0])}")
    if not pe or not path.source_routes:
        return _Fallback(
            None, [], "cannot tell whether it has another upstream PE, with no unicast route to go by"
        )
    if not vpn.hears(None, stream.trace.flow.family.unicast):
        return _Fallback(None, [], "cannot tell: with no reflector, another upstream PE may be unseen")
    if len(vpn.network.sites[pe.rd].pes) > 1:
        return _Fallback(
            None, [], "cannot tell: the PEs share an RD, so a reflector would hide another upstream PE"
        )
    return _Fallback(True, [], "it has no other upstream PE")


def _places(network: Network, ours: set[bytes]) -> list[StreamKey]:
    """The flows that it is joined for, joins, or has a leaf for."""
    found: set[StreamKey] = set()
    for route in network.about(RouteTopic(pe=frozenset(ours))):
        if route.nlri.type in JOINS and route.valid:
            toward = upstream(network, route)
            pes = {
                (toward and toward.originator) or route.pe,
                *(joiner(network, route, copy) for copy in route.copies),
            }
        elif route.nlri.type == LEAF and len(route.flow.group) >= 4:
            pes = {route.pe}
        else:
            continue
        if not ours.isdisjoint(pes):
            found |= {StreamKey(name, route.flow) for name in network.vpns_of(route)}
    return sorted(found, key=lambda place: (place[0], place[1].family, place[1].group, place[1].source))


def draw_pe(reading: Reading, addresses: frozenset[bytes]) -> Drawing[PeAnswer]:
    network = reading.network()
    identities = network.identities
    ours = set[bytes]().union(*map(identities.aliases, addresses))
    address = min(ours, key=lambda one: (one not in network.pes, one not in addresses, len(one), one))
    vpns = sorted({(n, rd_text(pe.rd)) for a in ours for pe in network.pes[a] if pe.rd for n in pe.all_vrfs})
    traced = streams_at(reading, network, _places(network, ours))
    if not vpns and not traced:
        who = address_text(min(addresses)) if reading.scope.is_confined else identities.label(address)
        raise OperatorError(f"no route shows a PE at {who}; see `mvpn-collector history --pe`")
    root = Node(f"PE {identities.label(address)}")
    root.add("VPNs").children = [Node(f"{name}, RD {rd}") for name, rd in vpns] or [
        Node("none that BGP shows")
    ]
    answer = PeAnswer(
        pe=address_text(address),
        name=identities.name(address),
        addresses=list(map(address_text, sorted(ours))),
        vpns=[Membership(name, rd) for name, rd in vpns],
        sends=_sends(root.add("sends"), traced, ours),
        receives=_receives(root.add("receives, as far as reflectors show"), traced, ours),
    )
    for node in root.children:
        node.children = node.children or [Node("nothing that BGP shows")]
    return Drawing(answer, root)


def _add_stream(parent: Node, stream: StreamState, how: str) -> Node:
    return parent.add(
        f"{stream.trace.flow.text} in {stream.trace.vpn.name}{how}: {headline(stream)}", stream.verdict
    )


def _sends(parent: Node, streams: list[StreamState], ours: set[bytes]) -> list[SentStream]:
    found = []
    for stream in streams:
        trace = stream.trace
        if path := next((path for path in trace.paths if path.sender in ours), None):
            alone, others, text = _fallback(stream, path, ours)
            node = _add_stream(parent, stream, ", as a standby" if path.standby else "")
            askers = {address for one in trace.paths if one.sender in ours for address in one.askers}
            if served := [address for address in stream.receivers if address in askers]:
                others_too = ", and perhaps others" if stream.why_hidden else ""
                node.add(f"to {', '.join(map(trace.vpn.label, served))}{others_too}")
            node.add(text, "warning" if alone else "")
            sent = SentStream(
                **asdict(stream_id(trace.vpn.name, trace.flow)),
                verdict=stream.verdict,
                standby=path.standby,
                receivers=describe_receivers(stream, askers),
                receivers_complete=stream.is_complete,
                only_upstream=alone,
                without_it=text,
                other_upstreams=describe_pes(trace.vpn.network, others),
            )
            found.append(sent)
    return found


def _receives(parent: Node, streams: list[StreamState], ours: set[bytes]) -> list[ReceivedStream]:
    found = []
    for stream in streams:
        trace = stream.trace
        if state := next((state for address, state in stream.receivers.items() if address in ours), None):
            sender = next((p.sender for p in trace.paths if not ours.isdisjoint(p.askers)), b"")
            _add_stream(parent, stream, f", from {trace.vpn.label(sender)}" if sender else "")
            received = ReceivedStream(
                **asdict(stream_id(trace.vpn.name, trace.flow)),
                verdict=stream.verdict,
                state=state,
                upstream_pe=optional_address(sender),
                upstream_pe_name=trace.vpn.network.identities.name(sender),
            )
            found.append(received)
    return found
