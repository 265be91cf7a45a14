"""The VRFs, and one VPN's PEs and tunnels."""

from agent.query.describe import finding_json, pes_json, route_json, traffic_text
from agent.query.outline import Drawing, Node, add_findings, add_pmsi
from agent.query.reading import Reading, require_vrf
from agent.query.streams import stray_findings
from schema.bgp.describe import Json
from schema.bgp.notation import address_text, counted, rd_text
from schema.bgp.protocol import ADVERTS, SPMSI, route_type_text
from schema.network.flows import joins_carried
from schema.network.network import Network
from schema.network.route import Route, precedence
from schema.network.vrf import VrfRoutes


def _adverts_by_pe(vrf: VrfRoutes) -> dict[bytes, list[Route]]:
    by_pe: dict[bytes, list[Route]] = {}
    for route in vrf.routes:
        if route.nlri.type in ADVERTS:
            by_pe.setdefault(route.pe, []).append(route)
    return {pe: sorted(by_pe[pe], key=precedence) for pe in sorted(by_pe)}


def _vrf_json(network: Network, vrf: VrfRoutes) -> Json:
    return {
        "name": vrf.name,
        "configured": vrf.name in network.vrf_map.configured,
        "route_targets": list(network.vrf_map.targets(vrf.name)),
        **pes_json(network, _adverts_by_pe(vrf)),
        "routes": sum(vrf.counts.values()),
        "routes_by_type": {route_type_text(kind): count for kind, count in sorted(vrf.counts.items())},
    }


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


def list_vrfs(reading: Reading) -> list[Json]:
    network = reading.network(is_narrow=reading.settings.unicast_routes == "all")
    return [_vrf_json(network, vrf) for vrf in sorted(network.census(), key=lambda vrf: vrf.name)]


def draw_vrf(reading: Reading, name: str) -> Drawing:
    network = reading.network()
    require_vrf(reading, network, name)
    report = reading.report(network, {name}).with_more(stray_findings(reading, network, name))
    findings = [finding for finding in report.findings if finding.vrf == name]
    vrf = network.vrfs.get(name) or VrfRoutes(name)
    adverts = [route_json(network, route) for routes in _adverts_by_pe(vrf).values() for route in routes]
    found = [finding_json(network, finding) for finding in findings]
    root = _tree(network, vrf)
    add_findings(root, findings)
    return Drawing({**_vrf_json(network, vrf), "advertisements": adverts, "findings": found}, root)
