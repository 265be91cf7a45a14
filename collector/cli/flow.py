"""`flow`: one stream, from its source to its known receivers."""

from ipaddress import ip_address

import click

from agent.diagnosis.flow import trace_flow
from collector.cli.filters import FLOW_ADDRESS
from collector.cli.options import VRF, Sources, dot_option, json_option, with_sources
from collector.cli.output import print_json, print_tree


@click.command()
@click.argument("vrf", type=VRF)
@click.argument("source", type=FLOW_ADDRESS)
@click.argument("group", type=FLOW_ADDRESS)
@with_sources()
@dot_option
@json_option
def flow(sources: Sources, vrf: str, source: bytes, group: bytes, dot: bool, as_json: bool) -> None:
    """Draw one stream from its source to its leaves. SOURCE may be '*'."""
    if source and group and len(source) != len(group):
        raise click.UsageError("SOURCE and GROUP are of different address families")
    if source and group and ip_address(source).is_multicast and not ip_address(group).is_multicast:
        raise click.UsageError("SOURCE comes before GROUP")
    with sources.reading() as reading:
        drawing = trace_flow(reading, vrf, source, group)
    if as_json:
        print_json(drawing.json)
    else:
        print_tree(drawing.outline, dot)
