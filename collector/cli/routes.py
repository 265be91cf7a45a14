"""`routes` and `tunnels`."""

import click

from collector.cli.describe import (
    Json,
    is_stale,
    peer_addresses,
    route_detail,
    route_json,
    traffic_text,
    tunnel_json,
)
from collector.cli.filters import Filter, no_such_vrf, with_filter
from collector.cli.options import TIME, Sources, json_option, with_sources
from collector.cli.output import counted, note, octets_text, print_fields, print_json, print_table
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import route_type_text
from schema.bgp.tunnel import Tunnel
from schema.network.loading import load_network, require_history, rewind
from schema.network.network import Network
from schema.network.route import Route, precedence

_SHORT_TYPES = {1: "ipmsi", 2: "inter-as", 5: "active", 6: "join", 7: "join"}


def _select(sources: Sources, wanted: Filter, at: float | None = None) -> tuple[Network, list[Route], int]:
    """The network, the valid routes that are wanted, and how many more are malformed."""
    with sources.reading() as (settings, _, connection):
        network = load_network(connection, settings, wanted.vrf if at is None else None)
        if at is not None:
            require_history(connection, at)
            rewind(connection, network, at)
    found = [
        route
        for route in network
        if wanted.accepts(
            route.nlri,
            route.best.attributes,
            route.vrfs,
            peer_addresses(network, route) if wanted.peer else (),
        )
    ]
    valid = sorted((route for route in found if route.valid), key=lambda r: (r.vrfs, precedence(r)))
    return network, valid, len(found) - len(valid)


def _explain_emptiness(what: str, wanted: Filter, network: Network) -> None:
    if wanted.vrf and wanted.vrf not in network.vrfs:
        note(f"No {what}: {no_such_vrf(network, wanted.vrf)}")
    elif wanted == Filter():
        note(f"No {what}. `mvpn-collector status` says whether peers are up and what they have sent.")
    else:
        note(f"No {what} match. Try fewer filters.")


def _row(network: Network, route: Route) -> list[object]:
    nlri = route.nlri
    kind = _SHORT_TYPES.get(nlri.type) or route_type_text(nlri.type)
    return [
        route.vrfs,
        (f"{nlri.type} {kind}" if nlri.type < 256 else kind) + (" (stale)" * is_stale(network, route)),
        nlri.rd and rd_text(nlri.rd),
        (route.pe and address_text(route.pe)) or None,
        traffic_text(nlri),
        tunnel.text if (tunnel := route.tunnel) else None,
    ]


@click.command()
@with_sources()
@with_filter()
@click.option("--at", type=TIME, help="Show the table as it was then: ISO 8601, or a span such as 2h.")
@click.option("--detail", is_flag=True, help="Show every attribute of each route.")
@json_option
def routes(sources: Sources, wanted: Filter, at: float | None, detail: bool, as_json: bool) -> None:
    """List the live, valid routes."""
    network, found, malformed = _select(sources, wanted, at)
    if as_json:
        print_json([route_json(network, route) for route in found])
        return
    if detail:
        for route in found:
            click.secho(route.nlri.text, bold=True)
            print_fields(route_detail(route_json(network, route)), "  ")
            click.echo()
    else:
        print_table(
            ("VRF", "TYPE", "RD", "PE", "TRAFFIC", "TUNNEL"), (_row(network, route) for route in found)
        )
    if not found:
        _explain_emptiness("routes", wanted, network)
    if malformed:
        note(f"Left out: {counted(malformed, 'route')} with a bad tunnel. See `mvpn-collector malformed`.")


def _tunnel_record(users: list[Route]) -> Json:
    first = min(users, key=precedence)
    return (tunnel_json(first.best.pmsi) or {}) | {
        "labels": sorted({tunnel.label for route in users if (tunnel := route.tunnel)}),
        "vrfs": sorted({name for route in users for name in route.vrfs}),
        "pes": [address_text(pe) for pe in sorted({route.pe for route in users}) if pe],
        "routes": len(users),
    }


@click.command()
@with_sources()
@with_filter("vrf", "pe")
@json_option
def tunnels(sources: Sources, wanted: Filter, as_json: bool) -> None:
    """List the provider tunnels, and who uses them."""
    users: dict[tuple[int, bytes], list[Route]] = {}
    network, found, _ = _select(sources, wanted)
    for route in found:
        if tunnel := route.tunnel:
            users.setdefault((tunnel.type, tunnel.id), []).append(route)
    records = {key: _tunnel_record(users[key]) for key in sorted(users)}
    if as_json:
        print_json(list(records.values()))
        return
    rows = (
        [
            one["name"],
            Tunnel(0, kind, 0, identifier).id_text,
            one["labels"],
            one["vrfs"],
            one["routes"],
            one["id"],
        ]
        for (kind, identifier), one in records.items()
    )
    print_table(
        ("TYPE", "IDENTIFIER", "LABELS", "VRFS", "ROUTES", "OCTETS"),
        ([*r[:5], octets_text(r[5])] for r in rows),
    )
    if not records:
        _explain_emptiness("tunnels", wanted, network)
