"""Takes a stream through every step."""

from dataclasses import replace

from agent.diagnosis.checks.routes import malformed, source_active_in_ssm
from agent.diagnosis.checks.trees import default_trees
from agent.diagnosis.trace.joins import add_sharers, check_agreement, check_rivals, paths_of
from agent.diagnosis.trace.pmsi import find_pmsi
from agent.diagnosis.trace.receivers import check_receivers, note_receiver
from agent.diagnosis.trace.record import JoinPath, State, Step, Trace
from agent.diagnosis.trace.source import check_root
from agent.diagnosis.trace.upstream import check_upstream
from agent.diagnosis.vpn import Vpn
from schema.bgp.nlri import WILDCARD
from schema.bgp.protocol import SHARED_JOIN
from schema.rib.route import Flow, Route, precedence
from schema.settings.model import UNASSIGNED


class Tracer:
    """Traces the streams of one VRF."""

    def __init__(self, vpn: Vpn) -> None:
        self.vpn = vpn
        self.off_tree = default_trees(vpn) if vpn.name != UNASSIGNED else {}

    def joins_for(self, flow: Flow) -> list[Route]:
        """The flow's own joins; or failing those, the ones for its group's shared tree."""
        vpn = self.vpn
        joins = vpn.joins.get(flow, [])
        if joins or not flow.source or vpn.network.settings.is_ssm(flow.group):
            return joins
        return vpn.joins.get(flow._replace(source=WILDCARD), [])

    def trace(self, flow: Flow, joins: list[Route] | None = None) -> Trace:
        vpn = self.vpn
        vpn.reads = set()
        trace = Trace(vpn, flow, sorted(vpn.actives.get(flow, ()), key=precedence))
        trace.paths = paths_of(vpn, self.joins_for(flow) if joins is None else joins)
        for active in trace.actives:
            for finding in source_active_in_ssm(vpn, active):
                trace.fault(Step.SOURCE, finding, breaks=False)
        if flow.source and (not trace.paths or trace.paths[0].join.nlri.type == SHARED_JOIN):
            shown_by = trace.actives[0] if trace.actives else None
            pe = vpn.pe_of(shown_by) if shown_by else None
            trace.source_routes = check_root(trace, flow.source, shown_by, pe)
        if trace.paths and not flow.source and vpn.network.settings.is_ssm(flow.group):
            trace.doubt(
                Step.JOIN, "the group is in an SSM range, which has no shared tree; compare the PEs' ranges"
            )
        if trace.actives:
            add_sharers(trace)
        if (spoilt := vpn.spoilt_joins.get(flow)) and spoilt.vrfs and not spoilt.valid:
            trace.fault(Step.JOIN, malformed(vpn, spoilt))
        for path in trace.paths:
            if path.rivals:
                check_rivals(trace, path)
            self._follow(trace, path)
        for path in trace.paths:
            if path.lapsed or path.rivals:
                _note_the_unsure(trace, path)
        if len(trace.paths) > 1 and vpn.name != UNASSIGNED:
            check_agreement(trace)
        if vpn.reads:
            trace.reads = frozenset(vpn.reads)
        return trace

    def _follow(self, trace: Trace, path: JoinPath) -> None:
        join, toward = path.join, path.toward
        is_spare = path.standby and not trace.paths[0].standby
        if root := join.nlri.source:
            sender = toward.pe if toward and not toward.border else None
            path.source_routes = check_root(trace, root, join, sender)
        if finding := check_upstream(trace, path):
            if is_spare:
                message = f"the standby path would not work: {finding.message}"
                trace.fault(Step.UPSTREAM, replace(finding, check="standby-unusable", message=message), False)
                return
            if path.rivals:  # the reflector may have chosen one of theirs
                trace.fault(Step.UPSTREAM, finding, breaks=False)
                for address in path.joiners:
                    note_receiver(trace, address, State.UNKNOWN)
                return
            if trace.fault(Step.UPSTREAM, finding):
                for address in path.joiners:
                    note_receiver(trace, address, State.BROKEN)
                return
        faults = len(trace.faults)
        if toward and (toward.border or (toward.pe and toward.pe.adverts)):
            find_pmsi(trace, path, toward)
        if is_spare:
            return
        is_cut_off = any(fault.breaks for fault in trace.faults[faults:])
        if not is_cut_off:
            check_receivers(trace, path, self.off_tree)
        if is_cut_off:
            for address in path.joiners:
                note_receiver(trace, address, State.BROKEN)


def _note_the_unsure(trace: Trace, path: JoinPath) -> None:
    if path.standby and not trace.paths[0].standby:
        return
    for address in path.lapsed:
        if not any(address in other.joiners for other in trace.paths):
            trace.doubt(
                Step.RECEIVER, f"the join of {trace.vpn.label(address)} is stale, so it may have left"
            )
            note_receiver(trace, address, State.UNKNOWN)
    for address in path.rivals:
        note_receiver(trace, address, State.UNKNOWN)
