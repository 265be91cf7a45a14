"""`backup` and `forget`."""

from pathlib import Path

import click

from collector.cli.options import FILE, Sources, with_sources
from schema.bgp.notation import counted, printable
from schema.store.database import Database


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
