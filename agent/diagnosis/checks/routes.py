"""The checks that look at one route, in one VRF."""

from collections.abc import Iterator

from agent.diagnosis.findings import Finding, subject_of
from agent.diagnosis.view import peer_label, router_label
from agent.diagnosis.vpn import Vpn
from schema.bgp.nlri import unpadded
from schema.bgp.protocol import INTER_AS_IPMSI, JOINS, Attribute, Malformation, TunnelFlag, TunnelType
from schema.network.flows import covering
from schema.rib.route import Copy, Route


def addressees(vpn: Vpn, route: Route) -> str:
    return " and ".join(map(vpn.label, route.best.attributes.target_addresses)) or "no PE"


def _author(vpn: Vpn, route: Route, copy: Copy) -> bytes | None:
    """The PE that made a route. A join's `pe` is the one that it is addressed to, which is innocent."""
    attributes = copy.attributes
    if route.nlri.originator:
        return route.nlri.originator
    if attributes.originator_id and (route.nlri.type in JOINS or not attributes.next_hop):
        return (vpn.network.identities.addresses(attributes.originator_id) or [attributes.originator_id])[0]
    return attributes.next_hop or None


def _is_same_path(vpn: Vpn, route: Route, one: Copy, other: Copy) -> bool:
    """Several PEs send one join, so another copy of it may be no evidence of what this PE sent."""
    return route.nlri.type not in JOINS or _author(vpn, route, one) == _author(vpn, route, other)


def malformed(vpn: Vpn, route: Route) -> Finding:
    """For a route of `vpn.flawed`. If another peer has it whole, the peer that has not is to blame."""
    network = vpn.network
    copy = min(
        (c for c in route.copies if c.fault), key=lambda c: (network.peers[c.peer_id].address, c.path_id)
    )
    peer, author = peer_label(network, network.peers[copy.peer_id]), _author(vpn, route, copy)
    origin = f"from {vpn.label(author)}" if author else f"from {peer}"
    if author and (via := network.peers[copy.peer_id].via) and not copy.attributes.reflected:
        origin += f" via {router_label(network, via)}"
    elif author and vpn.label(author) != peer:
        origin += f" through {peer}"
    reason, pes = route.fault_text(copy), (author,) if author else ()
    if any(not other.fault and _is_same_path(vpn, route, copy, other) for other in route.copies):
        message, pes = f"from {peer}, {reason}; another peer's copy is valid, so look at {peer}", ()
    elif meant := copy.fault == Malformation.NLRI and unpadded(route.nlri):
        # Each speaker writes the NLRI anew, and one that is not Junos would have dropped it.
        message = f"{origin}, the S-PMSI {meant.text} has its wildcard padded with zeros, so other vendors' "
        message += f"PEs reject it; set omit-wildcard-address on {peer}, and on each Junos PE"
        pes = () if copy.attributes.reflected else pes
    elif copy.fault == Malformation.NLRI:
        message = f"{origin}, {reason}; PEs drop the route, or the whole session"
    else:
        message = f"{origin}, {reason}; PEs treat the route as withdrawn"
    check = (
        "malformed-tunnel"
        if copy.fault in (Malformation.TUNNEL_TYPE, Malformation.TUNNEL_ID)
        else "malformed-route"
    )
    return Finding(check, vpn.name, subject_of(route), message, (route,), pes)


def orphan_leaf(vpn: Vpn, leaf: Route) -> Finding | None:
    key = leaf.nlri.key
    if key is None or key.rd is None:  # a form of key that names no route we can read
        return None
    vpn.read_rd(key.rd)
    answered = vpn.network.find(key) or _tracking_each_flow(vpn, leaf)
    if answered is None and not vpn.hears(key.originator, leaf.nlri.family):
        return None
    if answered is None:
        message = f"the leaf from {vpn.label(leaf.pe)} answers {key.text}, which no peer has"
        return Finding("orphan-leaf", vpn.name, subject_of(leaf), message, (leaf,), (leaf.pe,))
    expected = {key.originator, *(copy.attributes.next_hop for copy in answered.copies)}
    if not expected.isdisjoint(leaf.best.attributes.target_addresses):
        return None
    if key.type == INTER_AS_IPMSI or answered.best.attributes.external or answered.best.attributes.segmented:
        return None  # it is addressed to some border router
    message = f"the leaf from {vpn.label(leaf.pe)} is addressed to {addressees(vpn, leaf)}, "
    message += f"not to {vpn.label(answered.pe)}"
    return Finding("orphan-leaf", vpn.name, subject_of(leaf), message, (leaf, answered), (leaf.pe,))


def _tracking_each_flow(vpn: Vpn, leaf: Route) -> Route | None:
    """RFC 8534: a wildcard S-PMSI can ask for a leaf for each flow, with a key that was never advertised."""
    site, key = vpn.network.sites.get(leaf.nlri.rd), leaf.nlri.key
    if site is None or key is None:
        return None
    for flow in covering(vpn.network.settings, leaf.flow):
        for route in site.spmsis[flow]:
            if route.pe == key.originator and route.best.tunnel_flags & TunnelFlag.LEAF_INFO_PER_FLOW:
                return route
    return None


def gives_label(route: Route) -> bool:
    """For ingress replication. With SRv6, a Prefix-SID attribute takes the label's place."""
    tunnel = route.tunnel
    if tunnel is None or tunnel.type != TunnelType.INGRESS_REPLICATION:
        return False
    return bool(tunnel.label) or route.best.attributes.has(Attribute.PREFIX_SID)


def without_label(vpn: Vpn, route: Route) -> Finding:
    """For a receiver's leaf or type 1 route."""
    message = (
        f"the sender uses ingress replication, and {vpn.label(route.pe)} gives it no label in its type "
        f"{route.nlri.type:d} route; check that the VRF there is set up for ingress replication"
    )
    return Finding("receiver-without-label", vpn.name, subject_of(route), message, (route,), (route.pe,))


def leaf_fault(vpn: Vpn, leaf: Route) -> Finding | None:
    """A leaf shows its own fault, even when a reflector hides its PE's join (RFC 7988 section 4.1.1)."""
    replicates = leaf.parent and leaf.parent.best.tunnel_type == TunnelType.INGRESS_REPLICATION
    return orphan_leaf(vpn, leaf) or (
        without_label(vpn, leaf) if replicates and not gives_label(leaf) else None
    )


def source_active_in_ssm(vpn: Vpn, route: Route) -> Iterator[Finding]:
    if vpn.network.settings.is_ssm(route.flow.group):
        message = f"{vpn.label(route.pe)} announces {route.flow.text} by a Source Active route, "
        message += "but that group is in an SSM range"
        yield Finding("source-active-in-ssm", vpn.name, subject_of(route), message, (route,), (route.pe,))
