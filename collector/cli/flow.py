"""`flow` and `pe`: streams, from their sources to their known receivers."""

import click

from agent.diagnosis.filter import Question
from agent.query.asking import parse_flow_address, parse_groups, parse_past, question_of
from agent.query.flow import trace_flows
from agent.query.outline import Node
from agent.query.pe import draw_pe
from collector.cli.filters import resolve_pe
from collector.cli.options import AT_HELP, Parsed, Sources, dot_option, json_option, with_sources
from collector.cli.output import note, print_json, print_tree
from schema.bgp.notation import printable
from schema.settings.keys import vrf_name


def _is_source(word: str) -> bool:
    try:
        parse_flow_address(word)
    except ValueError:
        return False
    return True


def _question(words: tuple[str, ...]) -> Question:
    if not 1 <= len(words) <= 3:
        raise click.UsageError("give GROUP, and before it VRF, SOURCE, both or neither")
    starts_with_source = len(words) == 2 and _is_source(words[0])
    try:
        vrf = vrf_name(words[0]) if len(words) > 1 and not starts_with_source else None
        source = parse_flow_address(words[-2]) if len(words) > 2 or starts_with_source else None
        return question_of(vrf, source, parse_groups(words[-1]))
    except ValueError as error:
        raise click.UsageError(printable(str(error))) from None


@click.command()
@click.argument("words", metavar="[VRF] [SOURCE] GROUP", nargs=-1)
@with_sources()
@click.option("--at", type=Parsed("time", parse_past), help=AT_HELP)
@dot_option
@json_option
def flow(sources: Sources, words: tuple[str, ...], at: float | None, dot: bool, as_json: bool) -> None:
    """Trace streams from source to receivers, and say where they break.

    GROUP may be a prefix, and SOURCE may be '*' for the shared tree.
    """
    question = _question(words)
    with sources.reading() as reading:
        drawings, why_none = trace_flows(reading, question, at)
    if as_json:
        print_json(drawings[0].answer if question.flow else [drawing.answer for drawing in drawings])
    elif dot and not question.flow:
        print_tree(Node(question.groups.text, [drawing.outline for drawing in drawings]), dot)
    else:
        for number, drawing in enumerate(drawings):
            click.echo("\n" if number else "", nl=False)
            print_tree(drawing.outline, dot)
    if why_none:
        note(why_none)


@click.command()
@click.argument("name")
@with_sources()
@dot_option
@json_option
def pe(sources: Sources, name: str, dot: bool, as_json: bool) -> None:
    """Show one PE's VPNs and streams, and what depends on it alone."""
    addresses = resolve_pe(sources, name, "'NAME'")
    with sources.reading() as reading:
        drawing = draw_pe(reading, addresses)
    if as_json:
        print_json(drawing.answer)
    else:
        print_tree(drawing.outline, dot)
