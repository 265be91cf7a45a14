"""One stream, from its source to its known receivers."""

from agent.diagnosis.describe import finding_json, peer_addresses, route_json
from agent.diagnosis.outline import Drawing, Node, add_findings, add_pmsi
from agent.diagnosis.reading import Reading, require_vrf
from schema.bgp.describe import Json
from schema.bgp.nlri import WILDCARD, flow_address_text, flow_text
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import JOINS, SHARED_JOIN, SOURCE_ACTIVE, SPMSI
from schema.network.flows import carrier, matching, routes_to_source, upstream
from schema.network.network import Network
from schema.network.route import Route, precedence
from schema.settings.model import UNASSIGNED


def _why(pmsi: Route, join: Route) -> str:
    if pmsi.nlri.type != SPMSI:
        kind = "I-PMSI" if pmsi.nlri.originator else f"inter-AS I-PMSI of AS {pmsi.nlri.source_as}"
        return f"{kind}, because no S-PMSI with a tunnel covers the flow"
    reason = (
        "it is for exactly this flow" if pmsi.flow == join.flow else "it is the most specific that covers it"
    )
    return f"S-PMSI {pmsi.flow.text}, because {reason}"


def _joiners(network: Network, join: Route) -> tuple[list[str], bool]:
    """The PEs that sent the join over sessions of their own, and whether a reflector may hide others."""
    direct = []
    for copy in join.copies:
        peer, next_hop = network.peers[copy.peer_id], address_text(copy.attributes.next_hop)
        if next_hop in (peer.address, peer.router_id) and not copy.attributes.reflected:
            direct.append(next_hop)
    return sorted(set(direct)), len(direct) < len(join.copies)


def _path(network: Network, join: Route) -> Json:
    pe, pmsi = upstream(network, join), carrier(network, join)
    joiners, hidden = _joiners(network, join)
    leaves = sorted(network.leaves(pmsi), key=precedence) if pmsi else []
    return {
        "join": route_json(network, join),
        "upstream_pe": address_text(address) if (address := (pe and pe.originator) or join.pe) else None,
        "route_to_source": next((route_json(network, r) for r in routes_to_source(network, join)), None),
        "pmsi": pmsi and route_json(network, pmsi),
        "why": pmsi and _why(pmsi, join),
        "leaves": [address_text(leaf.pe) for leaf in leaves],
        "joined_by": joiners,
        "receivers_hidden": hidden and not leaves,
    }


def _add_path(network: Network, source: Node, join: Route) -> None:
    path, pmsi = _path(network, join), carrier(network, join)
    if path["route_to_source"]:
        source.add(f"unicast route {path['route_to_source']['prefix']}")
    shared = f", on the shared tree of RP {flow_address_text(join.nlri.source or b'')}" * (
        join.nlri.type == SHARED_JOIN
    )
    node = source.add(f"upstream PE {path['upstream_pe'] or 'unknown'} (RD {rd_text(join.nlri.rd)}){shared}")
    if pmsi:
        node = add_pmsi(network, node, path["why"], pmsi)
    else:
        node.add(
            "no PMSI carries the flow"
            if upstream(network, join)
            else f"it has no A-D route, so the join is in {join.vrfs[0]}",
            "critical",
        )
    for joiner in path["joined_by"]:
        if joiner not in path["leaves"]:
            node.add(f"joined by {joiner}")
    if path["receivers_hidden"]:
        peers = ", ".join(peer_addresses(network, join))
        node.add(f"receivers are hidden: the reflector {peers} passes on only its best join")


def _routes_of(network: Network, vrf: str, source: bytes, group: bytes) -> tuple[list[Route], list[Route]]:
    """The VRF's routes for exactly this flow; and its joins, or failing those, the group's shared tree's."""
    held = network.vrfs[vrf].routes if vrf in network.vrfs else ()
    of_group = sorted((route for route in held if route.flow.group == group), key=precedence)
    joins = [route for route in of_group if route.nlri.type in JOINS and route.valid]
    exact = [join for join in joins if join.flow.source == source]
    shared = [join for join in joins if join.flow.source == WILDCARD]
    return [route for route in of_group if route.flow.source == source], exact or shared


def _involved(network: Network, routes: list[Route]) -> set[Route]:
    """The routes whose faults are this flow's faults."""
    involved = set(routes)
    for join in (route for route in routes if route.nlri.type in JOINS):
        pe = upstream(network, join)
        for route in matching(network, join, pe) if pe else ():
            involved |= {route, *network.leaves(route)}
            if route.has_tunnel:
                break
    return involved


def trace_flow(reading: Reading, vrf: str, source: bytes, group: bytes) -> Drawing:
    network = reading.network()
    require_vrf(network, vrf)
    result = reading.report(network)
    routes, joins = _routes_of(network, vrf, source, group)
    # A join loses its VRF when its upstream PE's routes go, and that is just when it is asked about.
    joins = joins or _routes_of(network, UNASSIGNED, source, group)[1]
    involved = _involved(network, routes + joins)
    findings = [
        finding
        for finding in result.findings
        # Another flow's join may cite the same I-PMSI; its finding is not this flow's.
        if finding.vrf in (vrf, UNASSIGNED)
        and involved.intersection([r for r in finding.routes if r.nlri.type in JOINS] or finding.routes)
    ]
    stream: Json = {"vrf": vrf, "source": flow_address_text(source), "group": flow_address_text(group)}
    stream["paths"] = [_path(network, join) for join in joins]
    stream["findings"] = [finding_json(network, one) for one in findings]
    root = Node(f"{flow_text(source, group)} in {vrf}")
    top = root.add(f"source {flow_address_text(source)}")
    for route in routes:
        if route.nlri.type == SOURCE_ACTIVE:
            top.add(f"announced as active by {address_text(route.pe)}")
        elif route.nlri.type == SPMSI and not joins:
            add_pmsi(network, top, f"S-PMSI from {address_text(route.pe)}", route)
    for join in joins:
        _add_path(network, top, join)
    if not joins:
        top.add(
            "no join: no PE asks for this flow, so look at IGMP, MLD or PIM behind the receiver", "critical"
        )
    add_findings(root, findings)
    return Drawing(stream, root)
