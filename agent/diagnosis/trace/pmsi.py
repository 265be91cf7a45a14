"""The PMSI step: which of the upstream PE's tunnels carries the stream (RFC 6625 section 3)."""

from agent.diagnosis.checks.routes import malformed
from agent.diagnosis.checks.targets import hub_target_mismatch, spmsi_target_mismatch, target_mismatch
from agent.diagnosis.findings import subject_of
from agent.diagnosis.trace.record import JoinPath, Step, Trace
from agent.diagnosis.vpn import nested
from schema.bgp.nlri import WILDCARD, unpadded
from schema.bgp.protocol import SHARED_JOIN, SPMSI, UNREADABLE, TunnelFlag
from schema.network.flows import Upstream, covering, ipmsis_of, matching
from schema.rib.route import Flow, Route, precedence
from schema.rib.sites import PeVrf

ASKS_FOR_LEAVES = TunnelFlag.LEAF_INFO_REQUIRED | TunnelFlag.LEAF_INFO_PER_FLOW


def find_pmsi(trace: Trace, path: JoinPath, toward: Upstream) -> None:
    """Sets the path's PMSI. A standby PE need not have one until it takes over, so it has no faults."""
    vpn, pe = trace.vpn, toward.pe
    passed: list[Route] = []
    for route in matching(vpn.network, toward, trace.flow):
        if route.has_tunnel:
            path.pmsi = route
            break
        passed.append(route)
    if path.standby and not all(one.standby for one in trace.paths):
        if path.pmsi is None and pe and pe.address and not path.replicates_unannounced:
            trace.doubt(
                Step.PMSI, f"the standby PE, {vpn.label(pe.address)}, advertises no tunnel for it so far"
            )
        return
    # The sender uses the tunnel that it advertised, while its receivers have dropped that route.
    rejected = [route for route in passed if not route.valid]
    if pe and vpn.flawed:
        rejected += _padded(trace, pe, path.pmsi)
    if rejected and trace.fault(Step.PMSI, malformed(vpn, rejected[0])):
        path.pmsi = None
        return
    path.tracker = next((route for route in passed if route.best.tunnel_flags & ASKS_FOR_LEAVES), None)
    if path.pmsi is None:
        _without_tunnel(trace, path, toward, passed)
    elif pe and not toward.border:
        selective = spmsi_target_mismatch(vpn, pe, path.pmsi) if path.pmsi.nlri.type == SPMSI else None
        if finding := target_mismatch(vpn, pe) or selective or hub_target_mismatch(vpn, pe, path.joiners):
            trace.fault(Step.PMSI, finding)


def _padded(trace: Trace, pe: PeVrf, pmsi: Route | None) -> list[Route]:
    """The PE's unreadable S-PMSIs that would have carried the stream instead of `pmsi`."""
    wider = list(covering(trace.vpn.network.settings, trace.flow))
    if pmsi and pmsi.nlri.type == SPMSI and pmsi.flow in wider:
        wider = wider[: wider.index(pmsi.flow)]
    return [
        route
        for route in trace.vpn.flawed
        if route.nlri.type == UNREADABLE and route.vrfs and (meant := unpadded(route.nlri))
        if (meant.rd, meant.originator) == (pe.rd, pe.address)
        if Flow(meant.family, meant.source or WILDCARD, meant.group or WILDCARD) in wider
    ]


def _without_tunnel(trace: Trace, path: JoinPath, toward: Upstream, passed: list[Route]) -> None:
    vpn, pe, join = trace.vpn, toward.pe, path.join
    if path.replicates_unannounced:
        return
    if join.nlri.type == SHARED_JOIN and (by_source := _carriers_by_source(trace, pe)):
        path.pmsi = by_source[0]
    elif toward.border or not pe or not pe.address:
        trace.doubt(Step.PMSI, "the border router advertises no tunnel that BGP ties to this stream")
    elif not passed and any(route.has_tunnel for route in ipmsis_of(vpn.network, pe)):
        trace.doubt(
            Step.PMSI, f"{vpn.label(pe.address)} advertises an I-PMSI tunnel only in the other family"
        )
    elif join.nlri.type == SHARED_JOIN and not _actives(trace) and not _has_default_trees(trace, pe):
        trace.doubt(Step.PMSI, "this VPN has only selective tunnels, and no source is active to need one")
    else:
        message = (
            f"{trace.flow.text} is joined toward {vpn.label(pe.address)}, which has neither an I-PMSI tunnel "
            "nor an S-PMSI that covers it; check the VRF's provider tunnel there"
        )
        finding = trace.finding("sender-without-tunnel", subject_of(join), message, pe.address, join, *passed)
        trace.fault(Step.PMSI, finding)


def _actives(trace: Trace) -> list[Route]:
    """The Source Active routes of this stream; for a shared tree, those of its whole group."""
    if trace.flow.source:
        return trace.actives
    vpn, group = trace.vpn, trace.flow.group
    return [r for flow, some in vpn.actives.items() if flow.group == group for r in some]


def _carriers_by_source(trace: Trace, pe: PeVrf | None) -> list[Route]:
    """A shared tree's receivers also get on the tunnel of each of its sources (RFC 6514 section 12.3)."""
    vpn, flow = trace.vpn, trace.flow
    found = [
        next(
            (route for route in matching(vpn.network, Upstream(sender), active.flow) if route.has_tunnel),
            None,
        )
        for active in _actives(trace)
        if (sender := vpn.pe_of(active)) and (pe is None or nested(sender.vrfs, pe.vrfs))
    ]
    if pe and not flow.source:
        spmsis = vpn.network.sites[pe.rd].spmsis
        of_group = (route for one in spmsis.by_key if one.group == flow.group for route in spmsis[one])
        found += (route for route in of_group if route.nlri.originator == pe.address and route.has_tunnel)
    return sorted(filter(None, found), key=precedence)


def _has_default_trees(trace: Trace, pe: PeVrf) -> bool:
    """Whether the VPN's other PEs have tunnels that are for every stream."""
    return any(
        route.has_tunnel
        and len(route.flow.group) < 4
        and not route.flow.source
        and nested(route.vrfs, pe.vrfs)
        for route in trace.vpn.adverts
        if route.nlri.originator
    )
