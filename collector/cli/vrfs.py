"""`vrfs`: the list of VRFs, or one VPN's PEs and tunnels."""

import click

from collector.cli.check import diagnose
from collector.cli.describe import Json, finding_json, route_json, traffic_text
from collector.cli.filters import known_vrf
from collector.cli.flow import add_findings, add_pmsi
from collector.cli.options import VRF, Sources, dot_option, json_option, with_sources
from collector.cli.output import Node, counted, note, print_json, print_table, print_tree
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import ADVERTS, SPMSI, route_type_text
from schema.network.flows import joins_carried
from schema.network.loading import load_network
from schema.network.network import Network, Vrf
from schema.network.route import Route, precedence

_COLUMNS = {"I-PMSI": (1, 2), "S-PMSI": (3,), "LEAF": (4,), "ACTIVE": (5,), "JOIN": (6, 7)}


def _adverts_by_pe(vrf: Vrf) -> dict[str, list[Route]]:
    by_pe: dict[bytes, list[Route]] = {}
    for route in vrf.routes:
        if route.nlri.type in ADVERTS:
            by_pe.setdefault(route.pe, []).append(route)
    return {address_text(pe): sorted(by_pe[pe], key=precedence) for pe in sorted(by_pe)}


def _vrf_json(network: Network, vrf: Vrf) -> Json:
    return {
        "name": vrf.name,
        "configured": vrf.name in network.vrf_map.configured,
        "route_targets": list(network.vrf_map.targets(vrf.name)),
        "pes": list(_adverts_by_pe(vrf)),
        "routes": sum(vrf.counts.values()),
        "routes_by_type": {route_type_text(kind): count for kind, count in sorted(vrf.counts.items())},
    }


def _tree(network: Network, vrf: Vrf) -> Node:
    root = Node(f"{vrf.name} (targets {', '.join(network.vrf_map.targets(vrf.name)) or 'none'})")
    for pe, adverts in _adverts_by_pe(vrf).items():
        node = root.add(f"PE {pe} (RD {', '.join(sorted({rd_text(route.nlri.rd) for route in adverts}))})")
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


@click.command()
@click.argument("name", type=VRF, required=False)
@with_sources()
@dot_option
@json_option
def vrfs(sources: Sources, name: str | None, dot: bool, as_json: bool) -> None:
    """List the VRFs, or draw one VPN's PEs and tunnels."""
    if dot and not name:
        raise click.UsageError("--dot draws one VPN; give its NAME")
    with sources.reading() as (settings, database, connection):
        network = load_network(connection, settings)
        if name:
            known_vrf(network, name)
            findings = [one for one in diagnose(database, connection, network).findings if one.vrf == name]
    if name and as_json:
        vrf = network.vrfs[name]
        adverts = [route_json(network, route) for routes in _adverts_by_pe(vrf).values() for route in routes]
        found = [finding_json(network, finding) for finding in findings]
        print_json({**_vrf_json(network, vrf), "advertisements": adverts, "findings": found})
    elif name:
        root = _tree(network, network.vrfs[name])
        add_findings(root, findings)
        print_tree(root, dot)
    else:
        _list(network, as_json)


def _list(network: Network, as_json: bool) -> None:
    described = {name: _vrf_json(network, network.vrfs[name]) for name in sorted(network.vrfs)}
    if as_json:
        print_json(list(described.values()))
        return
    rows = (
        [name, one["route_targets"], len(one["pes"])]
        + [sum(network.vrfs[name].counts.get(kind, 0) for kind in kinds) for kinds in _COLUMNS.values()]
        for name, one in described.items()
    )
    print_table(("VRF", "TARGETS", "PES", *_COLUMNS), rows)
    if not described:
        note("No VRFs. One appears for each route target that is heard; see `mvpn-collector status`.")
