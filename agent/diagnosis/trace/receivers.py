"""The receiver step: whether each known receiver can get on the tunnel.

RFC 6514 sections 9.1.2 and 12.3, RFC 7988 section 4, and RFC 8534 section 5.
"""

from collections.abc import Mapping

from agent.diagnosis.checks.routes import gives_label, malformed, orphan_leaf, without_label
from agent.diagnosis.checks.targets import settle_advice, target_mismatch
from agent.diagnosis.checks.trees import on_one_tree
from agent.diagnosis.findings import Finding, subject_of
from agent.diagnosis.trace.pmsi import ASKS_FOR_LEAVES
from agent.diagnosis.trace.record import JoinPath, State, Step, Trace
from agent.diagnosis.vpn import Vpn, nested, type_1_routes
from schema.bgp.notation import address_text
from schema.bgp.protocol import INTRA_AS_IPMSI, SPMSI, TunnelType
from schema.network.flows import ipmsis_of, leaves_for_flow
from schema.rib.route import Route
from schema.rib.sites import PeVrf

# The sender builds these, toward the PEs whose routes it has. Receivers get on the others by themselves.
_BUILT_BY_SENDER = frozenset(
    {
        TunnelType.RSVP_TE_P2MP,
        TunnelType.INGRESS_REPLICATION,
        TunnelType.SR_MPLS_P2MP,
        TunnelType.SRV6_P2MP,
    }
)
_WORSE = State.OK, State.UNKNOWN, State.BROKEN


def check_receivers(trace: Trace, path: JoinPath, off_tree: Mapping[Route, Finding]) -> None:
    """`off_tree` has the type 1 routes whose default tree is not their VPN's."""
    vpn, sender = trace.vpn, path.toward and path.toward.pe
    for route in (path.pmsi, path.tracker):
        if route and route.best.tunnel_flags & ASKS_FOR_LEAVES:
            path.leaves |= {leaf.pe: leaf for leaf in leaves_for_flow(vpn.network, route, trace.flow)}
    _check_tracker(trace, path)
    for address, is_border in {**dict.fromkeys((*path.leaves, *path.sharers), False), **path.joiners}.items():
        if address in path.lapsed:
            continue
        if address not in vpn.addresses:
            trace.outsiders += (address,)
        if is_border:
            state = _doubt(
                trace, f"{vpn.label(address)} is a border router, and the receivers are in another AS"
            )
        elif sender and sender.address == address:
            state = State.OK
        else:
            state = _can_get_on(trace, path, address, off_tree)
            if state == State.OK and (old := _stale_evidence(trace, path, address)):
                text = f"the type {old.nlri.type:d} route of {vpn.label(address)} is stale, so it may be gone"
                state = _doubt(trace, text)
        note_receiver(trace, address, state)


def _stale_evidence(trace: Trace, path: JoinPath, address: bytes) -> Route | None:
    """The route that puts it on the tunnel, if only a lost session had it while another has the join."""
    network, pmsi = trace.vpn.network, path.pmsi
    if not network.has_stale_routes or network.is_stale(path.join.best):
        return None
    routes = [
        leaf
        for leaf in (*path.leaves.values(), *(network.leaves(pmsi) if pmsi else ()))
        if leaf.pe == address
    ]
    if not routes and (pmsi is None or pmsi.best.tunnel_type in _BUILT_BY_SENDER):
        routes = type_1_routes(network, trace.vpn.pes_by_address.get(address, ()))
    return (
        routes[0] if routes and all(network.is_stale(c) for route in routes for c in route.copies) else None
    )


def note_receiver(trace: Trace, address: bytes, state: State) -> None:
    trace.receivers[address] = max(state, trace.receivers.get(address, state), key=_WORSE.index)


def _doubt(trace: Trace, text: str) -> State:
    trace.doubt(Step.RECEIVER, text)
    return State.UNKNOWN


def _broken(trace: Trace, finding: Finding) -> State:
    return State.BROKEN if trace.fault(Step.RECEIVER, finding) else State.OK


def _unanswered(trace: Trace, spmsi: Route, path: JoinPath) -> Finding:
    vpn, pes = trace.vpn, tuple(path.joiners)
    message = (
        f"{vpn.label(spmsi.pe)} asks for leaves on its S-PMSI for {spmsi.flow.text}, and a join exists, but "
        f"no Leaf A-D route answers; check that {', '.join(map(vpn.label, pes)) or 'each receiver'} imports "
        "that route and supports its tunnel type"
    )
    return Finding(
        "spmsi-without-leaves", vpn.name, subject_of(spmsi), message, (spmsi, path.join), (*pes, spmsi.pe)
    )


def _check_tracker(trace: Trace, path: JoinPath) -> None:
    """The stream is on another tunnel, so it runs whether or not anyone answers."""
    tracker = path.tracker
    if tracker is None or path.leaves or tracker.best.attributes.segmented or any(path.joiners.values()):
        return
    if not trace.vpn.network.leaves(tracker):
        trace.fault(Step.RECEIVER, _unanswered(trace, tracker, path), breaks=False)


def _can_get_on(trace: Trace, path: JoinPath, address: bytes, off_tree: Mapping[Route, Finding]) -> State:
    vpn, pmsi, sender = trace.vpn, path.pmsi, path.toward and path.toward.pe
    if pmsi is None and not path.replicates_unannounced:
        return State.UNKNOWN
    own = vpn.pes_by_address.get(address, [])
    if sender and (len(own) > 1 or len(sender.vrfs) > 1):
        own = [pe for pe in own if _are_of_one_vpn(pe, sender)]
    if pmsi and pmsi.best.tunnel_flags & ASKS_FOR_LEAVES:
        leaf = path.leaves.get(address) or next(
            (r for r in vpn.network.leaves(pmsi) if r.pe == address), None
        )
        if leaf or pmsi.nlri.type != INTRA_AS_IPMSI:  # on a type 1 route, a PE may ignore the flag
            return _by_leaf(trace, path, pmsi, address, leaf)
    if pmsi and pmsi.best.tunnel_type == TunnelType.BIER:
        return _by_tracking(trace, path, pmsi, address, own)
    if pmsi and pmsi.nlri.type != INTRA_AS_IPMSI:
        if pmsi.best.tunnel_type not in _BUILT_BY_SENDER or address in path.leaves:
            return State.OK
        text = (
            f"{vpn.label(pmsi.pe)} builds this tunnel itself, but asks for no leaves, so BGP does not show "
        )
        return _doubt(trace, text + "whom it reaches")
    if pmsi is None or pmsi.best.tunnel_type in _BUILT_BY_SENDER:
        return _by_type_1(trace, path, address, own) if sender else State.UNKNOWN
    if off_tree:
        for route in type_1_routes(vpn.network, own):
            is_apart = route.has_tunnel and route.nlri.family == pmsi.nlri.family
            if (
                is_apart
                and (finding := off_tree.get(route) or off_tree.get(pmsi))
                and not on_one_tree(route, pmsi)
            ):
                return _broken(trace, finding)
    return State.OK


def _are_of_one_vpn(pe: PeVrf, other: PeVrf) -> bool:
    by_unicast = pe.unicast_vrfs and other.unicast_vrfs and nested(pe.unicast_vrfs, other.unicast_vrfs)
    return bool(by_unicast) or nested(pe.vrfs, other.vrfs)


def _by_leaf(trace: Trace, path: JoinPath, pmsi: Route, address: bytes, leaf: Route | None) -> State:
    vpn, who = trace.vpn, trace.vpn.label
    if leaf is None:
        if pmsi.best.attributes.segmented:
            return _doubt(
                trace, f"{who(address)} answers an area border router, which may not share our reflector"
            )
        flawed = (
            r for r in vpn.flawed if r.vrfs and r.nlri.key and r.pe == address and r.nlri.rd == pmsi.nlri.rd
        )
        if spoilt := next((r for r in flawed if not r.valid and r.flow in (trace.flow, pmsi.flow)), None):
            return _broken(trace, malformed(vpn, spoilt))
        if pmsi.nlri.type == SPMSI and not path.leaves and not vpn.network.leaves(pmsi):
            return _broken(trace, _unanswered(trace, pmsi, path))
        message = (
            f"{who(address)} has joined, but sends no Leaf A-D route for the type {pmsi.nlri.type:d} route "
            f"of {who(pmsi.pe)}; check that it imports that route and supports its tunnel type"
        )
        return _broken(
            trace, _about_receiver(trace, "receiver-without-leaf", address, message, pmsi, path.join)
        )
    if finding := orphan_leaf(vpn, leaf):
        return _broken(trace, finding)
    if pmsi.best.tunnel_type != TunnelType.INGRESS_REPLICATION or gives_label(leaf):
        return State.OK
    if any(gives_label(one) for one in vpn.network.leaves(pmsi) if one.pe == address):
        return State.OK  # a leaf for one flow may leave the label to the leaf for the wildcard
    return _broken(trace, without_label(vpn, leaf))


def _by_tracking(trace: Trace, path: JoinPath, pmsi: Route, address: bytes, own: list[PeVrf]) -> State:
    """A BIER sender learns its receivers from leaves (RFC 8556 section 2.2)."""
    vpn, who = trace.vpn, trace.vpn.label(address)
    if address in path.leaves:
        return State.OK
    if path.tracker:
        return _by_leaf(trace, path, path.tracker, address, None)
    if any(route.best.tunnel_type == TunnelType.BIER for route in type_1_routes(vpn.network, own)):
        return _doubt(trace, f"the BIER sender asks for no leaves, but may know {who} from its type 1 route")
    message = (
        f"{vpn.label(pmsi.pe)} has a BIER tunnel for {path.join.flow.text}, but asks for no leaves, and "
        f"{who} advertises no BFR-id; check that the sender has an S-PMSI for the flow"
    )
    routes, pes = (path.join, pmsi), (pmsi.pe, address)
    return _broken(
        trace, Finding("sender-without-tunnel", vpn.name, subject_of(path.join), message, routes, pes)
    )


def _about_receiver(trace: Trace, check: str, address: bytes, message: str, *routes: Route) -> Finding:
    return trace.finding(
        check, f"{address_text(address)} on {subject_of(routes[0])}", message, address, *routes
    )


def _by_type_1(trace: Trace, path: JoinPath, address: bytes, own: list[PeVrf]) -> State:
    """The sender learns of the receiver, and of its label, from the receiver's type 1 route."""
    vpn, network, sender = trace.vpn, trace.vpn.network, path.toward and path.toward.pe
    assert sender and sender.address
    routes = type_1_routes(network, own)
    if finding := next(filter(None, (target_mismatch(vpn, pe) for pe in own)), None):
        return _broken(trace, finding)
    if not routes and (spoilt := [route for pe in own for route in ipmsis_of(network, pe)]):
        return _broken(trace, malformed(vpn, spoilt[0]))
    elsewhere: list[Route] = []
    if not own:
        elsewhere = type_1_routes(network, sorted(vpn.vrfs_on(address), key=lambda pe: pe.rd or b""))
        if not any(_has_strayed(vpn, sender, route) for route in elsewhere):
            routes = [route for route in elsewhere if _may_be_spoke(vpn, sender, route)]
    if not routes:
        return _broken(trace, _not_member(trace, path, sender, address, elsewhere))
    replicates = path.pmsi is None or path.pmsi.best.tunnel_type == TunnelType.INGRESS_REPLICATION
    if replicates and not any(map(gives_label, routes)):
        return _broken(trace, without_label(vpn, routes[0]))
    if not own:
        text = (
            f"{vpn.label(address)} has its type 1 route under other targets, as a spoke does, and BGP does "
        )
        return _doubt(trace, text + "not show whether the sender imports it")
    return State.OK


def _has_strayed(vpn: Vpn, sender: PeVrf, route: Route) -> bool:
    """Whether its PE has the sender's targets for unicast, and for MVPN some that nobody else has."""
    is_fellow = vpn.plain_unicast.get((route.nlri.rd, route.pe)) == sender.unicast_vrfs
    return is_fellow and all(pe.address == route.pe for name in route.vrfs for pe in vpn.members_of(name))


def _may_be_spoke(vpn: Vpn, sender: PeVrf, route: Route) -> bool:
    """Whether the sender may well import a type 1 route that is under other targets than its own."""
    if len({*sender.vrfs} - {*route.vrfs}) > 1:  # it exports to an extranet
        return True
    if nested(route.vrfs, sender.vrfs):
        return True
    hubs = {pe.address for pe in vpn.pes if nested(pe.vrfs, sender.vrfs)}
    shares_that_vpn = any(pe.vrfs == route.vrfs for pe in vpn.vrfs_on(sender.address or b""))
    return len(hubs) <= 1 or (not shares_that_vpn and (len(hubs) == 2 or not route.has_tunnel))


def _not_member(
    trace: Trace, path: JoinPath, sender: PeVrf, address: bytes, elsewhere: list[Route]
) -> Finding:
    vpn, pmsi = trace.vpn, path.pmsi
    tunnel = pmsi.tunnel.name if pmsi and pmsi.tunnel else "ingress-replication"
    message = (
        f"{vpn.label(address)} has joined, but has no type 1 route in this VPN, and the {tunnel} tunnel of "
        f"{vpn.label(sender.address or b'')} reaches only PEs that have one; check that MVPN is on in its "
        "VRF, and its export target"
    )
    evidence = (pmsi, path.join) if pmsi else (path.join,)
    if not elsewhere:
        return _about_receiver(trace, "receiver-not-member", address, message, *evidence)
    message += f", or {settle_advice('its target', vpn.name)}"
    return _about_receiver(trace, "target-mismatch", address, message, *evidence)
