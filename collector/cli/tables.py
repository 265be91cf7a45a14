"""`table` and `mibs`: the agent's view, with no SNMP tools."""

import re
import shutil
import sys
from itertools import takewhile
from pathlib import Path

import click

from agent.diagnosis.filter import Filter
from collector.cli.filters import with_filter
from collector.cli.options import DIRECTORY, Sources, json_option, with_sources
from collector.cli.output import note, print_fields, print_json, print_table
from schema.bgp.notation import plain_text
from schema.errors import OperatorError


@click.command()
@click.argument("name", required=False)
@with_sources()
@with_filter("vrf")
@json_option
def table(sources: Sources, name: str | None, wanted: Filter, as_json: bool) -> None:
    """Print a served MIB table with its indexes decoded.

    Without NAME, list the tables. Where two MIBs share a name, write MODULE::NAME for the later one.
    """
    from agent.mibs import listing

    if name is None:
        names = list(listing.catalogue())
        print_json(names) if as_json else click.echo("\n".join(names))
        return
    full, part = listing.find(name)
    if wanted.vrf and not listing.has_vrf(part):
        raise click.UsageError(f"{part.name} is not indexed by VRF, so --vrf does not apply")
    with sources.reading() as reading:
        records = listing.read_table(reading, part, wanted.vrf)
    if as_json:
        print_json(records)
    elif records:
        _print_records(records)
    else:
        note(f"{full} has no rows. `mvpn-collector status` says what has been received.")


def _headings(names: list[str]) -> list[str]:
    """Object names without the words that they all start with."""
    words = {name: re.split("(?=[A-Z])", name) for name in names if not name.endswith("VrfName")}
    shared = len(
        list(
            takewhile(lambda same: len(set(same)) == 1, zip(*(w[:-1] for w in words.values()), strict=False))
        )
    )
    return ["".join(words[name][shared:]) if name in words else "Vrf" for name in names]


def _print_records(records: list[dict[str, str | int | None]]) -> None:
    """As a table if it fits the terminal; otherwise each row as a block of fields."""
    names = list(records[0])
    headings = _headings(names)
    width = sum(
        max(len(heading), *(len(plain_text(r[name])) for r in records)) + 2
        for name, heading in zip(names, headings, strict=True)
    )
    if not sys.stdout.isatty() or width <= shutil.get_terminal_size().columns:
        print_table(headings, (list(record.values()) for record in records))
        return
    for record in records:
        print_fields(record)
        click.echo()


@click.command()
@click.argument("directory", type=DIRECTORY)
@with_sources(database=False)
def mibs(sources: Sources, directory: Path) -> None:
    """Write our SMI files for an NMS, under snmp.root_oid."""
    from agent.mibs.catalogue import SHIPPED
    from agent.smi.writer import render

    root = sources.load().snmp.root_oid
    for module in SHIPPED:
        path = directory / f"{module.name}.txt"
        try:
            directory.mkdir(parents=True, exist_ok=True)
            path.write_text(render(module, root, SHIPPED))
        except OSError as error:
            raise OperatorError(f"cannot write {path}: {error.strerror}") from None
        click.echo(path)
