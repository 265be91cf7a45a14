"""The VRFs, and one VPN's PEs and tunnels."""

from msgspec.structs import asdict

from agent.query.describe import (
    FindingAnswer,
    RouteAnswer,
    by_type_name,
    describe_finding,
    describe_pes,
    describe_route,
    traffic_text,
)
from agent.query.outline import Drawing, Node, add_findings, add_pmsi
from agent.query.reading import Reading, require_vrf
from agent.query.streams import stray_findings
from schema.answers import Answer
from schema.bgp.notation import address_text, counted, rd_text
from schema.bgp.protocol import ADVERTS, SPMSI
from schema.network.flows import joins_carried
from schema.network.network import Network
from schema.rib.route import Route, precedence
from schema.rib.vrf import VrfRoutes


class VrfAnswer(Answer):
    """A VRF, with the PEs that have A-D routes in it."""

    name: str
    configured: bool
    route_targets: list[str]
    pes: list[str]
    pe_names: list[str | None]
    routes: int
    routes_by_type: dict[str, int]


class VpnAnswer(VrfAnswer):
    """A VRF with its PEs' A-D routes and its findings."""

    advertisements: list[RouteAnswer]
    findings: list[FindingAnswer]


def _adverts_by_pe(vrf: VrfRoutes) -> dict[bytes, list[Route]]:
    by_pe: dict[bytes, list[Route]] = {}
    for route in vrf.routes:
        if route.nlri.type in ADVERTS:
            by_pe.setdefault(route.pe, []).append(route)
    return {pe: sorted(by_pe[pe], key=precedence) for pe in sorted(by_pe)}


def _describe_vrf(network: Network, vrf: VrfRoutes) -> VrfAnswer:
    return VrfAnswer(
        name=vrf.name,
        configured=vrf.name in network.vrf_map.configured,
        route_targets=list(network.vrf_map.targets(vrf.name)),
        **asdict(describe_pes(network, _adverts_by_pe(vrf))),
        routes=sum(vrf.counts.values()),
        routes_by_type=by_type_name(vrf.counts),
    )


def _tree(network: Network, vrf: VrfRoutes) -> Node:
    root = Node(f"{vrf.name} (targets {', '.join(network.vrf_map.targets(vrf.name)) or 'none'})")
    for pe, adverts in _adverts_by_pe(vrf).items():
        rds = ", ".join(sorted({rd_text(route.nlri.rd) for route in adverts}))
        name, address = network.identities.name(pe), address_text(pe)
        node = root.add(f"PE {name} ({address}, RD {rds})" if name else f"PE {address} (RD {rds})")
        for route in adverts:
            label = f"I-PMSI {traffic_text(route.nlri)}"
            if route.nlri.type == SPMSI:
                label = f"S-PMSI {traffic_text(route.nlri)}, {counted(joins_carried(network, route), 'join')}"
            if route.best.pmsi is None:
                node.add(f"{label}, no tunnel")
            else:
                add_pmsi(network, node, label, route)
    if not root.children:
        root.add("no PE has an A-D route in this VRF")
    return root


def list_vrfs(reading: Reading) -> list[VrfAnswer]:
    network = reading.network(is_narrow=reading.settings.unicast_routes == "all")
    return [_describe_vrf(network, vrf) for vrf in sorted(network.census(), key=lambda vrf: vrf.name)]


def draw_vrf(reading: Reading, name: str) -> Drawing[VpnAnswer]:
    network = reading.network()
    require_vrf(reading, network, name)
    report = reading.report(network, {name}).with_more(stray_findings(reading, network, name))
    findings = [finding for finding in report.findings if finding.vrf == name]
    vrf = network.vrfs.get(name) or VrfRoutes(name)
    adverts = [describe_route(network, route) for routes in _adverts_by_pe(vrf).values() for route in routes]
    found = [describe_finding(network, finding) for finding in findings]
    root = _tree(network, vrf)
    add_findings(root, findings)
    return Drawing(
        VpnAnswer(**asdict(_describe_vrf(network, vrf)), advertisements=adverts, findings=found), root
    )
