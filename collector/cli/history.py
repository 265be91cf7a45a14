"""`history` and `malformed`: what happened, and when."""

import sys
import textwrap
from contextlib import suppress
from itertools import chain

import click

from agent.diagnosis.filter import Filter
from agent.query.describe import via_text
from agent.query.entries import ChangeAnswer, movement
from agent.query.history import Period, follow_history, read_history, read_malformed
from collector.cli.filters import with_filter
from collector.cli.options import TIME, Sources, json_option, with_sources
from collector.cli.output import note, octets_text, print_fields, print_json, print_table
from schema.answers import json_text
from schema.bgp.notation import plain_text

limit_option = click.option(
    "--limit",
    type=click.IntRange(0),
    callback=lambda _context, _flag, limit: limit and min(limit, sys.maxsize),  # which is all of them too
    help="The latest this many; 0 for all.  [default: 100, or all with --since]",
)


def _row(entry: ChangeAnswer) -> list[object]:
    detail = ": ".join(filter(None, (movement(entry), entry.detail)))
    what = " ".join(filter(None, (entry.route.prefix if entry.route else None, detail)))
    peer = (entry.peer_name or entry.peer) + via_text(entry)
    return [entry.time[:19] + "Z", peer, entry.event, entry.vrfs, what]


@click.command()
@with_sources()
@with_filter()
@click.option("--since", type=TIME, help="Only after this time: ISO 8601, or a span such as 2h.")
@click.option("--until", type=TIME, help="Only up to this time.")
@limit_option
@click.option("--follow", "-f", is_flag=True, help="Go on printing changes; with --json, one object a line.")
@json_option
def history(
    sources: Sources,
    wanted: Filter,
    since: float | None,
    until: float | None,
    limit: int | None,
    follow: bool,
    as_json: bool,
) -> None:
    """List the latest changes, oldest first."""
    if follow and until is not None:
        raise click.UsageError("--follow never ends, so it cannot go with --until")
    with sources.reading() as reading:
        entries, shortfall, seq = read_history(reading, wanted, Period(since, until), limit)
    if shortfall:
        note(shortfall)
    if as_json and not follow:
        print_json(entries)
    elif not as_json:
        print_table(("TIME", "PEER", "EVENT", "VRF", "WHAT"), map(_row, entries))
        if not entries and not follow:
            note("No changes match. Try an earlier --since, or fewer filters.")
    if follow:
        with suppress(KeyboardInterrupt):
            for entry in chain(entries if as_json else (), follow_history(reading, wanted, seq, note)):
                click.echo(json_text(entry) if as_json else "  ".join(map(plain_text, _row(entry))))


@click.command()
@with_sources()
@with_filter("peer")
@click.option("--since", type=TIME, help="Only after this time: ISO 8601, or a span such as 2h.")
@limit_option
@json_option
def malformed(
    sources: Sources, wanted: Filter, since: float | None, limit: int | None, as_json: bool
) -> None:
    """Say what peers sent malformed, and when, with the bytes."""
    with sources.reading() as reading:
        found, shortfall, _ = read_malformed(reading, wanted, since, limit)
    if shortfall:
        note(shortfall)
    if as_json:
        print_json(found)
        return
    for one in found:
        click.secho(f"{one.time} from {one.peer_name or one.peer}{via_text(one)}: {one.reason}", bold=True)
        print_fields({"route": one.route, "bytes": one.data or "none"}, "  ")
        click.echo(textwrap.indent(textwrap.fill(octets_text(one.message), 72), "    ") + "\n")
    if found:
        note("Each record ends with its whole message, which `mvpn-collector decode` explains.")
    else:
        note("Nothing malformed has been received. `mvpn-collector check` looks for other faults.")
