"""`import`."""

import logging
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec import field

from collector.cli.options import Sources, json_option, with_sources
from collector.cli.output import note, print_fields, print_json
from schema.answers import Answer, Time
from schema.bgp.notation import counted
from schema.times import optional_time

if TYPE_CHECKING:
    from collector.captures.importer import ImportSummary

_PROGRESS_SECONDS = 2.0
_SKIPS_SHOWN = 12
_CAPTURE = click.Path(dir_okay=False, allow_dash=True, path_type=Path)


class Imported(Answer):
    """What an import stored, and what it passed over."""

    format: str
    first: Time | None = field(name="from")
    last: Time | None = field(name="to")
    updates: int
    announced: int
    withdrawn: int
    malformed: int
    skipped: dict[str, int]
    cut_off: bool
    already_held: list[str]


@click.command("import")
@click.argument("files", metavar="FILE...", type=_CAPTURE, nargs=-1, required=True)
@click.option(
    "--add-path/--no-add-path",
    default=None,
    help="How to read an UPDATE that parses both ways, in a capture that lacks the session's OPENs.",
)
@with_sources()
@json_option
def import_(sources: Sources, files: tuple[Path, ...], add_path: bool | None, as_json: bool) -> None:
    """Store the routes in pcap, pcapng, MRT or raw BMP files.

    They may be packed by gzip, bzip2 or xz. `-` is standard input.
    """
    from collector.captures.importer import import_files

    if Path("-") in files and sys.stdin.isatty():
        raise click.UsageError("standard input is a terminal; pipe a capture in, or name a file")
    logging.disable(logging.ERROR)  # sessions and malformed parts are history here, and the summary has them
    told_at = time.monotonic()

    def progress(done: int, size: int) -> None:
        nonlocal told_at
        if time.monotonic() - told_at >= _PROGRESS_SECONDS and size:
            told_at = time.monotonic()
            note(f"{done / size:4.0%} of {size / 1e6:,.1f} MB")

    summary = import_files(files, sources.load(), progress, sources.database is not None, add_path)
    skipped = summary.notes.skipped
    if ambiguous := summary.notes.ambiguous.total():
        skipped["UPDATEs that parse both with ADD-PATH and without"] = ambiguous
    first, last = optional_time(summary.first), optional_time(summary.last)
    if as_json:
        imported = Imported(
            summary.format,
            first,
            last,
            **summary.counts,
            skipped=skipped,
            cut_off=bool(summary.cut_off),
            already_held=summary.held,
        )
        print_json(imported)
    elif len(summary.held) < len(files):
        lines = [f"{what}: {count:,}" for what, count in skipped.most_common()]
        if rest := skipped.most_common()[_SKIPS_SHOWN:]:
            lines[_SKIPS_SHOWN:] = [f"other kinds, which --json lists: {sum(count for _, count in rest):,}"]
        print_fields(
            {"format": summary.format, "from": first, "to": last, **summary.counts, "skipped": lines}
        )
    for line in _remarks(summary):
        note(line)


def _remarks(summary: "ImportSummary") -> Iterator[str]:
    yield from (f"The store already holds {name}, so it was skipped." for name in summary.held)
    yield from (f"The store already holds the start of {name}; the rest was added." for name in summary.grown)
    for name in summary.repeated:
        yield f"{name} follows a new file, so it was imported again. The store's history now has it twice."
    if not summary.repeated:
        for name in summary.early:
            yield (
                f"Warning: {name} begins before the end of what was imported ahead of it. "
                f"A session that is in both is now as {name} leaves it."
            )
    yield from (f"Warning: {why}." for why in summary.notes.refusals)
    for peer, count in summary.notes.ambiguous.items():
        yield (
            f"Warning: left out {counted(count, 'UPDATE')} from {peer} that would parse both with ADD-PATH "
            "and without, as the capture lacks the OPENs. Import it again with --add-path or --no-add-path."
        )
    for name in summary.cut_off:
        yield f"{name} is cut off or damaged. All that is whole before that point was imported."
    if summary.counts["malformed"]:
        yield "`mvpn-collector malformed` says what was malformed."
    if summary.counts["announced"] or summary.counts["withdrawn"] or summary.held or summary.grown:
        return
    if summary.notes.skipped or summary.cut_off:
        yield "No MCAST-VPN routes were read, but there may be some in what was skipped."
    else:
        yield "It holds no MCAST-VPN routes. A reflector sends its table only when a session starts."
