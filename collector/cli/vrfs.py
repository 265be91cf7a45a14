"""`vrfs`: the list of VRFs, or one VPN's PEs and tunnels."""

import click

from agent.query.vrfs import VrfAnswer, draw_vrf, list_vrfs
from collector.cli.options import VRF, Sources, dot_option, json_option, with_sources
from collector.cli.output import note, print_json, print_table, print_tree
from schema.bgp.protocol import RouteType

_COLUMNS = {
    "I-PMSI": (RouteType.INTRA_AS_IPMSI, RouteType.INTER_AS_IPMSI),
    "S-PMSI": (RouteType.SPMSI,),
    "LEAF": (RouteType.LEAF,),
    "ACTIVE": (RouteType.SOURCE_ACTIVE,),
    "JOIN": (RouteType.SHARED_JOIN, RouteType.SOURCE_JOIN),
}


@click.command()
@click.argument("name", type=VRF, required=False)
@with_sources()
@dot_option
@json_option
def vrfs(sources: Sources, name: str | None, dot: bool, as_json: bool) -> None:
    """List the VRFs, or draw one VPN's PEs and tunnels."""
    if dot and not name:
        raise click.UsageError("--dot draws one VPN; give its NAME")
    if name is None:
        with sources.reading() as reading:
            found = list_vrfs(reading)
        _print_list(found, as_json)
        return
    with sources.reading() as reading:
        drawing = draw_vrf(reading, name)
    if as_json:
        print_json(drawing.answer)
    else:
        print_tree(drawing.outline, dot)


def _print_list(found: list[VrfAnswer], as_json: bool) -> None:
    if as_json:
        print_json(found)
        return
    rows = (
        [one.name, one.route_targets, len(one.pes)]
        + [sum(one.routes_by_type.get(kind.text, 0) for kind in kinds) for kinds in _COLUMNS.values()]
        for one in found
    )
    print_table(("VRF", "TARGETS", "PES", *_COLUMNS), rows)
    if not found:
        note("No VRFs. One appears for each route target that is heard; see `mvpn-collector status`.")
