"""`decode`: explains BGP messages, with no store."""

import sys

import click

from collector.cli.options import json_option
from collector.cli.output import print_fields, print_json, route_detail
from collector.pasted import messages
from schema.errors import OperatorError
from schema.settings.typed import TEXT_MEGABYTES, decode_text, read_bounded


@click.command()
@click.argument("words", metavar="HEX", nargs=-1)
@json_option
def decode(words: tuple[str, ...], as_json: bool) -> None:
    """Explain BGP messages, given as arguments or on standard input.

    It takes hex, and what Wireshark, tcpdump, xxd, od, hexdump and routers' logs print.
    """
    if not words and sys.stdin.isatty():
        raise click.UsageError("give the message in hex, with or without its header")
    try:
        text = " ".join(words) if words not in ((), ("-",)) else decode_text(read_bounded(sys.stdin.buffer))
    except ValueError:
        raise OperatorError(
            f"standard input is not text, or is over the limit of {TEXT_MEGABYTES} MB; "
            "for a capture file, use `import`"
        ) from None
    try:
        found = messages.decode(text)
    except OperatorError as problem:
        hint = ". A dump needs its line breaks: put it in quotes, or pipe it in" if len(words) > 1 else ""
        raise OperatorError(f"{problem}{hint}") from None
    if as_json:
        print_json(found)
        return
    for action, routes in (("announced", found.announced), ("withdrawn", found.withdrawn)):
        for route in routes:
            click.secho(f"{action} {route.prefix}", bold=True)
            print_fields(route_detail(route), "  ")
    for error in (one for one in found.errors if not one.unsure):
        click.secho(f"malformed: {error.reason}", fg="red")
        print_fields({"bytes": error.data}, "  ")
    for doubt in found.unsure:
        click.secho(f"unclear: {doubt}", fg="yellow")
    for line in found.notes:
        click.echo(line)
    if not any((found.announced, found.withdrawn, found.errors, found.notes, found.unsure)):
        click.echo("an UPDATE with no routes")
