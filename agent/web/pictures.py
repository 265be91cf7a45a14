"""A stream's path and a VPN's map, as graphs of boxes. Each mark is where a trace or a finding puts it."""

from dataclasses import replace
from typing import Any

from agent.diagnosis.streams.state import StreamState
from agent.diagnosis.trace.record import Fault, JoinPath, State, Step, Trace
from agent.diagnosis.vpn import advertiser
from agent.query.describe import FindingAnswer
from agent.query.overview import Examined
from agent.web.diagram import STATES, WIDE, Box, Graph, Tier, worst
from agent.web.links import link
from schema.bgp.nlri import flow_address_text
from schema.bgp.notation import address_text, parse_address, rd_text
from schema.bgp.protocol import ADVERTS, SHARED_JOIN, SPMSI
from schema.bgp.tunnel import NOT_TREES
from schema.network.network import Network
from schema.rib.route import Flow, Route, precedence

_OF_A_TREE = "malformed-tunnel", "malformed-route", "default-tree-differs", "shared-tunnel"  # checks


def _pe_box(network: Network, address: bytes, state: str, note: str = "") -> Box:
    if not address:
        return Box("no PE", "the join names none", state)
    name, text = network.identities.name(address), address_text(address)
    detail = " · ".join(filter(None, (text if name else "", note)))
    box = Box(name or text, detail, state, link("pe", pe=text))
    return replace(box, brief=(box.title, note)) if note else box


def _tree(route: Route, state: str) -> tuple[object, Box]:
    """PEs that share a tree share its box."""
    nlri, tunnel = route.nlri, route.tunnel
    kind = "S-PMSI" if nlri.type == SPMSI else "I-PMSI"
    title = f"{kind} {route.flow.text}" if nlri.type == SPMSI else f"{kind}, {nlri.family.afi_text}"
    if nlri.originator is None:
        title = f"I-PMSI of AS {nlri.source_as}"
    key: object = route
    if tunnel and tunnel.type not in NOT_TREES:
        key = title, tunnel.type, tunnel.label, tunnel.common_part
    name = tunnel.name if tunnel else "no tunnel" if route.valid else "malformed"
    target = link(
        "routes", rd=rd_text(nlri.rd), type=int(nlri.type), group=nlri.group and flow_address_text(nlri.group)
    )
    return key, Box(title, route.tunnel_text, state, target, (kind, name), cluster=route.pe.hex())


def _mark(faults: list[Fault], address: bytes, otherwise: str) -> str:
    """Only a PE that a finding says to log in to is marked as at fault."""
    named = ["broken" if fault.breaks else "warning" for fault in faults if address in fault.finding.pes]
    return worst(*named, otherwise)


def _faults_on(stream: StreamState, path: JoinPath) -> list[Fault]:
    """Those whose evidence is another path's join are not this one's."""
    others = {one.join for one in stream.trace.paths} - {path.join}
    return [f for f in stream.faults if path.join in f.finding.routes or others.isdisjoint(f.finding.routes)]


def _tunnel_of(path: JoinPath, broken: set[Step], sound: str) -> tuple[object, Box]:
    if path.pmsi:
        return _tree(path.pmsi, "broken" if Step.PMSI in broken else sound)
    if Step.PMSI in broken:
        box = Box("no usable tunnel", "", "broken", brief=("no tunnel", ""))
    elif path.replicates_unannounced:
        box = Box("ingress replication", "not advertised", sound, brief=("replication", ""))
    else:
        box = Box("not reached" if broken else "no tunnel shown", "", "unknown")
    return (path.sender, box.title), box


def _add_path(graph: Graph, stream: StreamState, path: JoinPath) -> None:
    """To the graph's last three tiers."""
    network, (senders, trees, receivers) = stream.trace.vpn.network, graph.tiers[-3:]
    first, faults = len(graph.tiers) - 3, _faults_on(stream, path)
    broken = {fault.step for fault in faults if fault.breaks}
    is_spare = path.standby and not stream.trace.paths[0].standby
    sound = "unknown" if stream.doubt else "idle" if is_spare else "ok"
    is_cut = bool(broken - {Step.RECEIVER})
    # A receiver's fault may name the sender too, as a PE to look at. The sender's own steps are sound.
    own = [
        fault for fault in faults if fault.step != Step.RECEIVER or fault.finding.pes[:1] == (path.sender,)
    ]
    state = _mark(own, path.sender, "unknown" if Step.UPSTREAM in broken else sound)
    senders.add(path.sender, _pe_box(network, path.sender, state, "standby" if is_spare else ""))
    tree, box = _tunnel_of(path, broken, sound)
    trees.add(tree, box)
    graph.join(first, path.sender, tree, "cut" if is_cut else worst(sound, box.state))
    for address, seen in stream.receivers.items():
        if address in path.askers:
            reach = "cut" if is_cut or seen == State.BROKEN else str(seen)
            state = _mark(faults, address, reach) if address != path.sender else reach
            receivers.add(address, _pe_box(network, address, state, "cut off" if state == "cut" else ""))
            graph.join(first + 1, tree, address, "idle" if is_spare else reach)


def path_of(stream: StreamState) -> Graph:
    trace, network = stream.trace, stream.trace.vpn.network
    sources = Tier("Source", "sources")
    tiers = Tier("Upstream PE", "PEs", "#steps"), Tier("Tunnel", "tunnels", "#steps")
    graph = Graph([sources, *tiers, Tier("Receivers", "PEs", "#receivers")])
    told = {one.step: str(one.state) for one in stream.steps()}
    for path in trace.paths:
        root, routes = path.join.nlri.source or b"", path.source_routes
        title = f"RP {address_text(root)}" if path.join.nlri.type == SHARED_JOIN else flow_address_text(root)
        is_lost = any(fault.breaks and fault.step == Step.SOURCE for fault in _faults_on(stream, path))
        state = told[Step.SOURCE] if is_lost or told[Step.SOURCE] != "broken" else "unknown"
        sources.add(root, Box(title, _prefix_text(routes), state))
        _add_path(graph, stream, path)
        graph.join(0, root, path.sender, "cut" if is_lost else state)
    if not trace.paths:
        source = flow_address_text(trace.flow.source) if trace.flow.source else "any source"
        sources.add("", Box(source, _prefix_text(trace.source_routes), told[Step.SOURCE]))
        quiet = "idle" if stream.verdict == "idle" else "unknown"
        for address in dict.fromkeys(map(advertiser, trace.source_routes)):
            graph.tiers[1].add(address, _pe_box(network, address, _mark(stream.faults, address, quiet)))
            graph.join(0, "", address, quiet)
        state = "broken" if told[Step.JOIN] == "broken" else quiet
        graph.tiers[3].add("", Box("no join" if state != "unknown" else "no join is seen", "", state))
        graph.tiers = [tier for tier in graph.tiers if tier.boxes]
    return graph


def _prefix_text(routes: list[Route]) -> str:
    return f"in {address_text(routes[0].nlri.source or b'')}/{routes[0].nlri.prefix_length}" if routes else ""


def _severity_state(finding: FindingAnswer) -> str:
    return "broken" if finding.severity == "critical" else "warning"


def _is_plain(stream: StreamState) -> bool:
    """Whether it has one path, on an S-PMSI, and all is well from there to each receiver."""
    trace = stream.trace
    if len(trace.paths) != 1 or not (pmsi := trace.paths[0].pmsi) or pmsi.nlri.type != SPMSI:
        return False
    return not trace.faults and not stream.doubt and {*trace.receivers.values()} == {State.OK}


def _add_streams(graph: Graph, streams: list[StreamState]) -> set[Route]:
    """A sender's many healthy trees would be drawn as one, so they are added as one. Returns their routes."""
    plain: dict[bytes, list[Trace]] = {}
    for stream in filter(_is_plain, streams):
        plain.setdefault(stream.trace.paths[0].sender, []).append(stream.trace)
    (senders, trees, receivers), merged, drawn = graph.tiers, set[Route](), set[Flow]()
    for sender, traces in plain.items():
        routes = {trace.paths[0].pmsi: None for trace in traces if trace.paths[0].pmsi}
        if len(routes) <= WIDE.room:
            continue
        merged.update(routes)
        drawn.update(trace.flow for trace in traces)
        network, first = traces[0].vpn.network, next(iter(routes))
        senders.add(sender, _pe_box(network, sender, "ok"))
        trees.add(sender, replace(_tree(first, "ok")[1], count=len(routes)))
        graph.join(0, sender, sender, "ok")
        for address in sorted(set[bytes]().union(*(trace.receivers for trace in traces))):
            if address not in receivers.boxes:
                receivers.add(address, _pe_box(network, address, "ok"))
            graph.join(1, sender, address, "ok")
    for stream in streams:
        if stream.trace.flow not in drawn:
            for path in stream.trace.paths:
                _add_path(graph, stream, path)
    return merged


def map_of(examined: Examined) -> tuple[Graph, list[tuple[Box, str]]]:
    """The map; and each PE, those in trouble first, with what it does for the streams."""
    vpn, verdict, streams = examined
    senders, receivers = Tier("Senders", "PEs", "#pes"), Tier("Receivers", "PEs", "#pes")
    graph = Graph([senders, Tier("Trees", "trees", link("tunnels", vrf=vpn.name)), receivers])
    merged = _add_streams(graph, streams)
    roles = {"sends": set(senders.boxes), "receives": set(receivers.boxes)}
    quiet = "unknown" if verdict.doubt or vpn.signalling != "bgp" else "idle"
    _add_adverts(graph, examined, quiet, merged)
    states: dict[Any, str] = dict.fromkeys(filter(None, vpn.pes_by_address), quiet)
    for address in {*senders.boxes, *receivers.boxes} - {b""}:
        states[address] = worst(
            *(tier.boxes[address].state for tier in (senders, receivers) if address in tier.boxes)
        )
    for finding in (one for one in verdict.findings if one.vrf):
        for address in map(parse_address, finding.pes):
            if address not in states and finding.check == "shared-tunnel":
                continue  # it is the other VPN's
            if STATES.index(state := _severity_state(finding)) < STATES.index(states.get(address, "ok")):
                states[address] = state
                for tier in [tier for tier in (senders, receivers) if address in tier.boxes][:1]:
                    tier.add(address, _pe_box(vpn.network, address, state))
    ordered = sorted(
        states, key=lambda pe: (min(STATES.index(states[pe]), STATES.index("unknown")), len(pe), pe)
    )
    return graph, [
        (_pe_box(vpn.network, pe, states[pe]), " and ".join(role for role in roles if pe in roles[role]))
        for pe in ordered
    ]


def _add_adverts(graph: Graph, examined: Examined, quiet: str, merged: set[Route]) -> None:
    """Beside those that streams take: each with a fault, each S-PMSI, and with no stream, each tree."""
    vpn, verdict, _ = examined
    network, (senders, trees, receivers) = vpn.network, graph.tiers
    has_streams = bool(trees.boxes)
    flawed = {
        (route.afi, route.nlri): _severity_state(finding)
        for finding in reversed(verdict.findings)
        if finding.check in _OF_A_TREE
        for route in finding.routes
        if route.originator in finding.pes or not route.originator
    }
    spoilt = (route for route in vpn.flawed if not route.valid and route.nlri.type in ADVERTS)
    for route in sorted((*vpn.adverts, *spoilt), key=precedence):
        if route in merged and not flawed:
            continue
        state = flawed.get((route.nlri.family.afi_text, route.nlri.raw.hex()))
        is_of_interest = route.has_tunnel and (route.nlri.type == SPMSI or not has_streams)
        if not state and (route in merged or not is_of_interest):
            continue
        key, box = _tree(route, state or quiet)
        if state or key not in trees.boxes:
            trees.add(key, box)
        if route.pe not in senders.boxes:
            senders.add(route.pe, _pe_box(network, route.pe, quiet))
        if (0, route.pe, key) not in graph.edges:
            graph.join(0, route.pe, key, quiet)
        if trees.boxes[key].state != quiet:
            continue
        for leaf in network.leaves(route):
            if leaf.pe not in receivers.boxes:
                receivers.add(leaf.pe, _pe_box(network, leaf.pe, quiet))
            graph.join(1, key, leaf.pe, quiet)
