"""`import`, `backup` and `forget`."""

import logging
import time
from pathlib import Path

import click

from collector.cli.options import FILE, Sources, json_option, with_sources
from collector.cli.output import note, print_fields, print_json
from schema.bgp.notation import counted, printable
from schema.store.database import Database
from schema.times import optional_time

_PROGRESS_SECONDS = 2.0


@click.command("import")
@click.argument("capture", metavar="FILE", type=FILE)
@with_sources()
@json_option
def import_(sources: Sources, capture: Path, as_json: bool) -> None:
    """Store the routes in a pcap, pcapng, MRT or raw BMP file."""
    from collector.captures.importer import import_file

    logging.disable(logging.ERROR)  # sessions and malformed parts are history here, and the summary has them
    told_at = time.monotonic()

    def progress(done: int, size: int) -> None:
        nonlocal told_at
        if time.monotonic() - told_at >= _PROGRESS_SECONDS and size:
            told_at = time.monotonic()
            note(f"{done / size:4.0%} of {size / 1e6:,.1f} MB")

    summary = import_file(capture, sources.load(), progress, mix=sources.database is not None)
    fields = {
        "format": summary.format,
        "from": optional_time(summary.first),
        "to": optional_time(summary.last),
    }
    if as_json:
        print_json({**fields, **summary.counts, "skipped": summary.skipped, "cut_off": summary.cut_off})
    else:
        print_fields(
            {**fields, **summary.counts, "skipped": [f"{n} {what}" for what, n in summary.skipped.items()]}
        )
    for why in summary.unread:
        note(f"Warning: {why}.")
    if summary.cut_off:
        note(f"{capture} is cut off or damaged. All that is whole before that point was imported.")
    if summary.counts["malformed"]:
        note("`mvpn-collector malformed` says what was malformed.")
    if not summary.counts["announced"] and summary.skipped:
        note("No MCAST-VPN routes were read, but there may be some in what was skipped.")
    elif not summary.counts["announced"]:
        note("It holds no MCAST-VPN routes. A reflector sends its table only when a session starts.")


@click.command()
@click.argument("target", metavar="FILE", type=FILE)
@with_sources()
def backup(sources: Sources, target: Path) -> None:
    """Copy the store consistently, even while a collector writes to it."""
    Database.existing(sources.load().database).backup(target)
    click.echo(target)


@click.command()
@click.argument("name", metavar="COLLECTOR")
@with_sources()
def forget(sources: Sources, name: str) -> None:
    """Drop a retired collector's peers and routes, and keep their history."""
    from collector.writer.forget import forget_collector

    click.echo(printable(f"forgot {name} and its {counted(forget_collector(sources.load(), name), 'peer')}"))
