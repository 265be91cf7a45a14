"""`check`, which exits as a Nagios plugin does."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from agent.diagnosis.filter import Filter
from agent.query.check import UNKNOWN, cannot_check, check_network
from agent.query.describe import FindingAnswer
from collector.cli.failures import as_click_errors
from collector.cli.filters import with_filter
from collector.cli.options import Sources, json_option, with_sources
from collector.cli.output import COLOURS, note, print_json
from schema.bgp.notation import printable
from schema.errors import OperatorError

_NAMES_LISTED = 6


@contextmanager
def _errors_are_unknown() -> Iterator[None]:
    """click's own exit codes, 1 and 2, would read as a warning and as critical."""
    try:
        with as_click_errors():
            yield
    except click.ClickException as error:
        error.exit_code = UNKNOWN  # type: ignore[misc]
        raise


class _Plugin(click.Command):
    """A command that exits with a Nagios plugin's UNKNOWN on any error."""

    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        with _errors_are_unknown():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with _errors_are_unknown():
            return super().invoke(ctx)


def _print_finding(finding: FindingAnswer) -> None:
    severity = click.style(finding.severity, COLOURS[finding.severity], bold=True)
    where = f" in {finding.vrf}" if finding.vrf else ""
    click.echo(f"\n{severity} {finding.check}{printable(where)}")
    click.echo(textwrap.indent(textwrap.fill(printable(finding.message), 78, break_on_hyphens=False), "  "))
    for route in finding.routes:
        click.echo(f"    {route.prefix}")


@click.command(cls=_Plugin)
@with_sources()
@with_filter("vrf", "pe", "group")
@json_option
@click.pass_context
def check(context: click.Context, sources: Sources, wanted: Filter, as_json: bool) -> None:
    """Find faults. Exits 0 healthy, 1 warning, 2 critical, 3 unknown."""
    try:
        with sources.reading() as reading:
            verdict = check_network(reading, wanted)
    except OperatorError as error:
        verdict = cannot_check(str(error))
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
            names = [name for name, why in verdict.skipped.items() if why == reason]
            which = ", ".join(names) if len(names) <= _NAMES_LISTED else "the checks on routes"
            click.echo("\n" + textwrap.fill(f"skipped {which}: {reason}", 80, break_on_hyphens=False))
    context.exit(verdict.code)
