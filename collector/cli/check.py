"""`check`, which exits as a Nagios plugin does."""

import textwrap
from typing import Any

import click

from agent.diagnosis.check import UNKNOWN, Verdict, check_network
from agent.diagnosis.filter import Filter
from collector.cli.filters import with_filter
from collector.cli.options import Sources, json_option, with_sources
from collector.cli.output import COLOURS, note, print_json
from schema.bgp.describe import Json
from schema.bgp.notation import printable
from schema.errors import OperatorError


class _Plugin(click.Command):
    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        try:
            return super().make_context(*arguments, **options)
        except click.UsageError as error:
            error.exit_code = UNKNOWN  # type: ignore[misc]  # click's own 2 would read as critical
            raise


def _print_finding(finding: Json) -> None:
    severity = click.style(finding["severity"], COLOURS[finding["severity"]], bold=True)
    where = f" in {finding['vrf']}" if finding["vrf"] else ""
    click.echo(f"\n{severity} {finding['check']}{printable(where)}")
    click.echo(textwrap.fill(printable(finding["message"]), 80, initial_indent="  ", subsequent_indent="  "))
    for route in finding["routes"]:
        click.echo(f"    {route['prefix']}")


@click.command(cls=_Plugin)
@with_sources()
@with_filter("vrf")
@json_option
@click.pass_context
def check(context: click.Context, sources: Sources, wanted: Filter, as_json: bool) -> None:
    """Find faults. Exits 0 healthy, 1 warning, 2 critical, 3 unknown."""
    try:
        with sources.reading() as reading:
            verdict = check_network(reading, wanted.vrf)
    except OperatorError as error:
        verdict = Verdict(UNKNOWN, f"UNKNOWN: {error}", [], {}, [])
    for text in verdict.notes:
        note(text)
    if as_json:
        print_json(verdict.findings)
        if verdict.code == UNKNOWN:
            note(verdict.text)
    else:
        click.echo(printable(verdict.text))
        for finding in verdict.findings:
            _print_finding(finding)
        for reason in dict.fromkeys(verdict.skipped.values()):
            names = ", ".join(name for name, why in verdict.skipped.items() if why == reason)
            click.echo("\n" + textwrap.fill(f"skipped {names}: {reason}", 80, break_on_hyphens=False))
    context.exit(verdict.code)
