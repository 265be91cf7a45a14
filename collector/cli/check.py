"""`check`, which exits as a Nagios plugin does."""

import textwrap
import time
from collections import Counter
from typing import Any

import click
from sqlalchemy import Connection

from agent.diagnosis.checks.report import Report, report
from agent.diagnosis.findings import Finding
from collector.cli.describe import finding_json
from collector.cli.filters import Filter, known_vrf, with_filter
from collector.cli.options import Sources, json_option, with_sources
from collector.cli.output import note, print_json
from collector.cli.status import health_of
from schema.bgp.notation import printable
from schema.errors import OperatorError
from schema.network.loading import load_network
from schema.network.network import Network
from schema.settings.checks import Severity
from schema.settings.model import UNASSIGNED
from schema.store import queries
from schema.store.database import Database
from schema.store.health import SILENT_SECONDS
from schema.store.pulse import State
from schema.times import span_text

UNKNOWN = 3
COLOURS = {Severity.WARNING: "yellow", Severity.CRITICAL: "red"}


class _Plugin(click.Command):
    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        try:
            return super().make_context(*arguments, **options)
        except click.UsageError as error:
            error.exit_code = UNKNOWN  # type: ignore[misc]  # click's own 2 would read as critical
            raise


def diagnose(database: Database, connection: Connection, network: Network) -> Report:
    health = health_of(database, network.collectors)
    offline = health.state == State.IMPORTED
    return report(connection, network, time.time() - health.age * offline, settled=offline)


def _find(sources: Sources, vrf: str | None) -> tuple[Network, Report]:
    with sources.reading() as (settings, database, connection):
        health = health_of(database, queries.collectors(connection))
        if not health.fresh:
            old = f"the data is {span_text(health.age)} old: " if health.age >= SILENT_SECONDS else ""
            raise OperatorError(old + health.reason)
        network = load_network(connection, settings)
        if not network.peers:
            raise OperatorError("no peer has connected yet")
        if vrf:
            known_vrf(network, vrf)
        result = diagnose(database, connection, network)
    if vrf not in (None, UNASSIGNED) and any(finding.vrf == UNASSIGNED for finding in result.findings):
        note(f"There are findings in {UNASSIGNED} too, where a join goes when its upstream PE has gone.")
    return network, result._replace(
        findings=[f for f in result.findings if vrf is None or f.vrf in (vrf, None)]
    )


def _print_finding(finding: Finding) -> None:
    severity = click.style(finding.severity.text, COLOURS[finding.severity], bold=True)
    click.echo(f"\n{severity} {finding.check}" + printable(f" in {finding.vrf}" if finding.vrf else ""))
    click.echo(textwrap.fill(printable(finding.message), 80, initial_indent="  ", subsequent_indent="  "))
    for route in finding.routes:
        click.echo(f"    {route.nlri.text}")


@click.command(cls=_Plugin)
@with_sources()
@with_filter("vrf")
@json_option
@click.pass_context
def check(context: click.Context, sources: Sources, wanted: Filter, as_json: bool) -> None:
    """Find faults. Exits 0 healthy, 1 warning, 2 critical, 3 unknown."""
    try:
        network, result = _find(sources, wanted.vrf)
    except OperatorError as error:
        if as_json:
            print_json([])
        click.echo(printable(f"UNKNOWN: {error}"), err=as_json)
        context.exit(UNKNOWN)
    counts = Counter(finding.severity for finding in result.findings)
    worst = max(counts, default=None)
    no_table = result.waiting and all(peer.loading or not peer.up for peer in network.peers.values())
    if worst:
        tally = ", ".join(f"{counts[severity]} {severity.text}" for severity in sorted(counts, reverse=True))
        verdict = f"{worst.name}: {tally}"
    else:
        verdict = "UNKNOWN: no peer has sent a whole table yet" if no_table else "OK: no findings"
    if as_json:
        print_json([finding_json(network, finding) for finding in result.findings])
        if no_table and not worst:
            note(verdict)
    else:
        click.echo(verdict)
        for finding in result.findings:
            _print_finding(finding)
        for reason in dict.fromkeys(result.skipped.values()):
            names = ", ".join(name for name, why in result.skipped.items() if why == reason)
            click.echo("\n" + textwrap.fill(f"skipped {names}: {reason}", 80, break_on_hyphens=False))
    context.exit(int(worst) if worst else UNKNOWN * no_table)
