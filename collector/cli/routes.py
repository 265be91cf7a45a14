"""`routes` and `tunnels`."""

import click

from agent.diagnosis.filter import Filter
from agent.query.describe import RouteCopy, via_text
from agent.query.routes import Selection
from collector.cli.filters import with_filter
from collector.cli.options import AT_HELP, TIME, Sources, json_option, with_sources
from collector.cli.output import note, octets_text, print_fields, print_json, print_table, route_detail
from schema.bgp.notation import counted, named, printable
from schema.bgp.tunnel import Tunnel


def _print_paths(paths: list[RouteCopy]) -> None:
    """One peer's only path has been shown in full already."""
    if len(paths) == 1 and paths[0].path_id is None and not via_text(paths[0]):
        return
    click.echo("  paths")
    for path in paths:
        parts = [
            f"from {named(path.peer, path.peer_name)}{via_text(path)}",
            path.path_id is not None and f"path {path.path_id}",
            path.receiver and f"receiver {named(path.receiver, path.receiver_name)}",
            path.next_hop and f"next hop {path.next_hop}",
            path.route_targets != paths[0].route_targets and f"targets {' '.join(path.route_targets)}",
            path.stale and "stale",
            path.malformed and f"malformed: {path.malformed}",
        ]
        click.echo(printable(f"    {', '.join(part for part in parts if part)}"))


@click.command()
@with_sources()
@with_filter()
@click.option("--at", type=TIME, help=AT_HELP)
@click.option("--detail", is_flag=True, help="Show every attribute of each route.")
@json_option
def routes(sources: Sources, wanted: Filter, at: float | None, detail: bool, as_json: bool) -> None:
    """List the live, valid routes."""
    with sources.reading() as reading:
        selection = Selection(reading, wanted, at)
        found, lines = (selection.routes(), []) if as_json or detail else ([], selection.summaries())
        why_empty = None if selection.count else selection.why_empty("routes")
    if as_json:
        print_json(found)
        return
    if detail:
        for route in found:
            click.secho(route.prefix, bold=True)
            print_fields(route_detail(route), "  ")
            _print_paths(route.paths)
            click.echo()
    else:
        print_table(("VRF", "TYPE", "RD", "PE", "TRAFFIC", "TUNNEL"), lines)
    if why_empty:
        note(why_empty)
    if selection.malformed:
        left_out = counted(selection.malformed, "route")
        note(f"Left out: {left_out} that PEs treat as withdrawn. See `mvpn-collector malformed`.")


@click.command()
@with_sources()
@with_filter("vrf", "pe")
@json_option
def tunnels(sources: Sources, wanted: Filter, as_json: bool) -> None:
    """List the provider tunnels, and who uses them."""
    with sources.reading() as reading:
        selection = Selection(reading, wanted)
        found = selection.tunnels().items
    if as_json:
        print_json(found)
        return
    rows = (
        [
            one.name,
            Tunnel(0, one.type, 0, bytes.fromhex(one.id)).id_text,
            one.labels,
            one.vrfs,
            one.routes,
            octets_text(one.id),
        ]
        for one in found
    )
    print_table(("TYPE", "IDENTIFIER", "LABELS", "VRFS", "ROUTES", "OCTETS"), rows)
    if not found:
        note(selection.why_empty("tunnels"))
