"""Prints tables, fields and trees: styled to fit a terminal, and plain in a pipe."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest

import click
from msgspec.structs import asdict

from agent.query.outline import Node
from schema.answers import json_lines, json_text
from schema.bgp.describe import RouteInUpdate
from schema.bgp.notation import named, plain_text, printable

_GAP = "  "
_PROSE = 16  # a column this wide is text, which reads as well on a line of its own
COLOURS = {
    **dict.fromkeys(("up", "ok", "announced"), "green"),
    **dict.fromkeys(("loading", "warning", "changed", "stale", "unknown", "idle"), "yellow"),
    **dict.fromkeys(("down", "broken", "critical", "malformed", "stalled", "dropping", "stopped"), "red"),
    "clock-skew": "red",
}


def print_json(value: object) -> None:
    click.echo(json_lines(value) if isinstance(value, list) and value else json_text(value, indent=2))


def note(text: str) -> None:
    """Advice goes to stderr, so that a pipe gets only results."""
    click.echo(printable(text), err=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In a pipe, a row is one line. In a terminal, cells wrap between words, never inside an address."""
    table = [list(headings), *([plain_text(value) for value in row] for row in rows)]
    if len(table) == 1:
        return
    columns = list(zip(*table, strict=True))
    widths = [max(map(len, column)) for column in columns]
    if not sys.stdout.isatty():
        click.echo("\n".join(_GAP.join(map(str.ljust, row, widths)).rstrip() for row in table))
        return
    room = shutil.get_terminal_size().columns
    floors = [max(len(word) for text in column for word in text.split(" ")) for column in columns]
    if widths[-1] > _PROSE and _span([*widths[:-1], floors[-1]]) > room:  # then it goes under its row
        widths, floors = widths[:-1], floors[:-1]
    while _span(widths) > room and widths != floors:
        widths[max(range(len(widths)), key=lambda at: widths[at] - floors[at])] -= 1
    for row in table:
        for line in _lines(row, widths, room):
            click.secho(line, bold=row is table[0] or None)


def _span(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _wrap(text: str, width: int) -> list[str]:
    return (
        [text]
        if len(text) <= width
        else textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    )


def _lines(row: list[str], widths: list[int], room: int) -> Iterator[str]:
    for parts in zip_longest(*map(_wrap, row, widths), fillvalue=""):
        yield _GAP.join(
            _coloured(part) + " " * (width - len(part)) for part, width in zip(parts, widths, strict=True)
        ).rstrip()
    if len(row) > len(widths) and row[-1] != "-":
        yield from (_GAP + line for line in _wrap(row[-1], room - len(_GAP)))


def _coloured(text: str) -> str:
    return click.style(text, COLOURS[text]) if text in COLOURS else text


def print_fields(fields: Mapping[str, object], indent: str = "") -> None:
    """One name and value on each line. What does not apply is left out."""
    shown = {name.replace("_", " "): value for name, value in fields.items() if value not in (None, [], "")}
    width = max(map(len, shown), default=0)
    for name, value in shown.items():
        click.echo(f"{indent}{name:<{width}}  {_coloured(plain_text(value))}")


def print_tree(root: Node, dot: bool) -> None:
    if dot:
        click.echo(
            "\n".join(("digraph mvpn {", "  rankdir=LR;", "  node [shape=box];", *_dot(root, "n"), "}"))
        )
    else:
        click.echo("\n".join(_branches(root, "", "")))


def _branches(node: Node, first: str, rest: str) -> Iterator[str]:
    room = shutil.get_terminal_size().columns - len(first) if sys.stdout.isatty() else sys.maxsize
    colour = COLOURS.get(node.state)
    head = click.style(node.head, colour) if node.head else ""
    hang = ("│ " if node.children else _GAP).ljust(len(node.head))
    for number, line in enumerate(_wrap(printable(node.label), max(room - len(hang), 20))):
        lead = rest + hang if number else first + head
        yield lead + (line if node.head else click.style(line, colour))
    for number, child in enumerate(node.children, 1):
        fork, below = ("└── ", "    ") if number == len(node.children) else ("├── ", "│   ")
        yield from _branches(child, rest + fork, rest + below)


def _dot(node: Node, name: str) -> Iterator[str]:
    label = printable(node.head + node.label).replace("\\", "\\\\").replace('"', '\\"')
    yield f'  {name} [label="{label}"{f", color={COLOURS[node.state]}" if node.state else ""}];'
    for number, child in enumerate(node.children):
        yield from _dot(child, f"{name}_{number}")
        yield f"  {name} -> {name}_{number};"


def octets_text(hexadecimal: str) -> str:
    """Hex in groups of four octets, so that it can wrap. `decode` reads it back."""
    return " ".join(hexadecimal[at : at + 8] for at in range(0, len(hexadecimal), 8))


def route_detail(route: RouteInUpdate) -> dict[str, object]:
    """Every field of a route, flattened for reading. It always has the tunnel identifier's octets too."""
    shown_otherwise = "prefix", "type_name", "tunnel", "attributes", "paths"
    fields = {name: value for name, value in asdict(route).items() if name not in shown_otherwise}
    for address, name in (("originator", "originator_name"), ("next_hop", "next_hop_name")):
        if known := fields.pop(name, None):
            fields[address] = named(fields[address], known)
    if names := fields.pop("peer_names", None):
        fields["peers"] = list(map(named, fields["peers"], names))
    fields["type"] = f"{route.type or ''} {route.type_name}".strip()
    if tunnel := route.tunnel:
        flags = f"0x{tunnel.flags:02x}"
        if tunnel.leaf_info_required:
            flags += ", leaf information required"
        fields |= {"tunnel": tunnel.text, "tunnel_flags": flags, "tunnel_id": tunnel.id}
    return fields | {
        name: "(empty)" if value == "" else value for name, value in (route.attributes or {}).items()
    }
