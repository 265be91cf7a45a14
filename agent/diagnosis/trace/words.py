"""Tells each step of a trace in a sentence: its faults, what BGP leaves open, or why it is sound."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from agent.diagnosis.trace.record import JoinPath, State, Step, Trace
from agent.diagnosis.trace.source import root_text
from agent.diagnosis.vpn import advertiser
from schema.bgp.notation import address_text, counted, rd_text
from schema.bgp.protocol import SHARED_JOIN, SPMSI
from schema.rib.route import Route

Sentence = tuple[State, str]


class StepText(NamedTuple):
    """One step, in a sentence."""

    step: Step
    state: State
    text: str
    routes: list[Route]  # that show it


def tell(trace: Trace, step: Step) -> StepText:
    """Any step but the view, which is not the trace's to know."""
    faults = [fault for fault in trace.faults if fault.step == step]
    if breaking := [fault.finding for fault in faults if fault.breaks]:
        routes = [route for finding in breaking for route in finding.routes]
        text = ". ".join(dict.fromkeys(finding.message for finding in breaking))
        return StepText(step, State.BROKEN, text, list(dict.fromkeys(routes)))
    say, evidence = _TELLERS[step]
    doubts = [(State.UNKNOWN, text) for text in trace.doubts.get(step, ())]
    sentences = [*say(trace), *doubts] or [(State.UNKNOWN, _not_reached(trace))]
    state = State.UNKNOWN if any(state == State.UNKNOWN for state, _ in sentences) else State.OK
    texts = [*(text for _, text in sentences), *(f"warning: {fault.finding.message}" for fault in faults)]
    return StepText(step, state, "; ".join(dict.fromkeys(texts)), list(dict.fromkeys(evidence(trace))))


def _not_reached(trace: Trace) -> str:
    return "not reached" if trace.paths else "there is no join to follow"


def _source(trace: Trace) -> Iterator[Sentence]:
    vpn, flow = trace.vpn, trace.flow
    if flow.family not in vpn.unicast_families:
        yield (
            State.UNKNOWN,
            f"the route to it is not known: no session has a whole {flow.family.unicast.text} table",
        )
    roots: list[tuple[bytes, Route | None, list[Route]]] = [(flow.source, None, trace.source_routes)]
    roots += ((path.join.nlri.source or b"", path.join, path.source_routes) for path in trace.paths)
    for root, join, routes in roots:
        if routes:
            prefix = f"{address_text(routes[0].nlri.source or b'')}/{routes[0].nlri.prefix_length}"
            pes = " and ".join(map(vpn.label, dict.fromkeys(map(advertiser, routes))))
            yield State.OK, f"{root_text(root, join)} is in {prefix}, behind {pes}"
    if trace.actives:
        yield (
            State.OK,
            f"it is announced as active by {' and '.join(vpn.label(r.pe) for r in trace.actives)}",
        )
    elif flow.source and not vpn.network.settings.is_ssm(flow.group):
        yield State.UNKNOWN, "no Source Active route says that it is sending"
    elif not flow.source and not trace.paths and flow.family in vpn.unicast_families:
        yield State.UNKNOWN, "no join names the RP"


def _join(trace: Trace) -> Iterator[Sentence]:
    vpn = trace.vpn
    for path in trace.paths:
        who = ", ".join(map(vpn.label, sorted(path.joiners))) or "a PE that the reflector does not name"
        how = "the shared tree" if path.join.nlri.type == SHARED_JOIN else "it"
        toward = f" toward {_upstream_text(trace, path)}" if len(trace.paths) > 1 else ""
        verb = "join" if len(path.joiners) > 1 else "joins"
        yield State.OK, f"{who} {verb} {how}{toward}{' as a standby' if path.standby else ''}"


def _upstream_text(trace: Trace, path: JoinPath) -> str:
    return trace.vpn.label(path.sender) if path.sender else "no PE"


def _upstream(trace: Trace) -> Iterator[Sentence]:
    vpn = trace.vpn
    refused = {
        route for fault in trace.faults if fault.step == Step.UPSTREAM for route in fault.finding.routes
    }
    for path in trace.paths:
        toward = path.toward
        if toward and toward.border:
            border = vpn.label(toward.border.pe)
            yield (
                State.OK,
                f"the border router {border} passes the join on toward AS {toward.border.nlri.source_as}",
            )
        elif toward and toward.pe and path.join not in refused:
            checked = ", and its VRF Route Import is the join's target" if toward.pe.imports else ""
            yield (
                State.OK,
                f"{_upstream_text(trace, path)} has the VRF, with RD {rd_text(toward.pe.rd)}{checked}",
            )


def why(trace: Trace, pmsi: Route) -> str:
    if pmsi.nlri.type != SPMSI:
        kind = "I-PMSI" if pmsi.nlri.originator else f"inter-AS I-PMSI of AS {pmsi.nlri.source_as}"
        return f"{kind}, because no S-PMSI with a tunnel covers the flow"
    if pmsi.flow == trace.flow:
        reason = "it is for exactly this flow"
    elif pmsi.flow.source and not trace.flow.source:
        reason = "each source of the group has a tunnel of its own"
    else:
        reason = "it is the most specific that covers it"
    return f"S-PMSI {pmsi.flow.text}, because {reason}"


def _pmsi(trace: Trace) -> Iterator[Sentence]:
    for path in trace.paths:
        whose = f"from {_upstream_text(trace, path)}, " if len(trace.paths) > 1 else ""
        if path.pmsi:
            yield State.OK, f"{whose}{why(trace, path.pmsi)}: {path.pmsi.tunnel_text}"
        elif path.replicates_unannounced:
            yield State.OK, f"{whose}ingress replication, which a PE that only sends need not advertise"


def _receiver(trace: Trace) -> Iterator[Sentence]:
    if any(fault.breaks and fault.step in (Step.UPSTREAM, Step.PMSI) for fault in trace.faults):
        return
    if able := [address for address, state in trace.receivers.items() if state == State.OK]:
        whom = (
            trace.vpn.label(able[0]) if len(able) == 1 else f"each of {counted(len(able), 'known receiver')}"
        )
        yield State.OK, f"{whom} can get on the tunnel"
    elif trace.paths and not trace.doubts.get(Step.RECEIVER):
        yield State.UNKNOWN, "BGP does not show enough of the receivers or of the tunnel"


_TELLERS: dict[Step, tuple[Callable[[Trace], Iterator[Sentence]], Callable[[Trace], list[Route]]]] = {
    Step.SOURCE: (
        _source,
        lambda t: [*t.actives, *t.source_routes, *(r for p in t.paths for r in p.source_routes)],
    ),
    Step.JOIN: (_join, lambda t: [path.join for path in t.paths]),
    Step.UPSTREAM: (_upstream, lambda t: [path.join for path in t.paths]),
    Step.PMSI: (_pmsi, lambda t: [path.pmsi for path in t.paths if path.pmsi]),
    Step.RECEIVER: (_receiver, lambda t: [leaf for path in t.paths for leaf in path.leaves.values()]),
}
