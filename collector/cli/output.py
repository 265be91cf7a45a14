"""Prints tables, fields and trees: styled to fit a terminal, and plain in a pipe."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import click

from schema.notation import printable

_STYLED_ROWS = 1000  # rich lays out about this many a second
_COLOURS = {
    **dict.fromkeys(("up", "ok", "announced"), "green"),
    **dict.fromkeys(("loading", "warning", "changed", "stale"), "yellow"),
    **dict.fromkeys(("down", "critical", "malformed", "stalled", "dropping", "stopped"), "red"),
}


def cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value)) or "-"
    if isinstance(value, dict):
        return " ".join(f"{name} {cell(part)}" for name, part in value.items())
    return "-" if value is None or value == "" else printable(str(value))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_json(value: object) -> None:
    """An array has one element on each line, so that a long one can be searched with grep."""
    if isinstance(value, list) and value:
        click.echo("[\n" + ",\n".join(map(json.dumps, value)) + "\n]")
    else:
        click.echo(json.dumps(value, indent=2))


def note(text: str) -> None:
    """Advice goes to stderr, so that a pipe gets only results."""
    click.echo(printable(text), err=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [[cell(value) for value in row] for row in rows]
    if not cells:
        return
    widths = [max(map(len, column)) for column in zip(headings, *cells, strict=True)]
    if sys.stdout.isatty() and len(cells) <= _STYLED_ROWS:
        _print_styled(headings, cells)
        return
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (headings, *cells))
    click.echo("\n".join(lines))


def _print_styled(headings: Sequence[str], cells: list[list[str]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console()
    table = Table(box=None, pad_edge=False, padding=(0, 2, 0, 0))
    for heading, width in zip(headings, _fit(headings, cells, console.width), strict=True):
        table.add_column(Text(heading), width=width, overflow="fold")
    for row in cells:
        table.add_row(*(Text(text, _COLOURS.get(text, "")) for text in row))
    console.print(table)


def _fit(headings: Sequence[str], cells: list[list[str]], room: int) -> list[int]:
    """Narrow the columns between their words first: an address that is split cannot be read or copied."""
    columns = list(zip(headings, *cells, strict=True))
    widths = [max(map(len, column)) for column in columns]
    words = [max(len(word) for text in column for word in text.split(" ")) for column in columns]
    for floors in (words, [1] * len(words)):
        while sum(widths) + 2 * (len(widths) - 1) > room:
            spare = [width - floor for width, floor in zip(widths, floors, strict=True)]
            if max(spare) <= 0:
                break
            widths[spare.index(max(spare))] -= 1
    return widths


def print_fields(fields: Mapping[str, object], indent: str = "") -> None:
    """One name and value on each line. What does not apply is left out."""
    shown = {name.replace("_", " "): value for name, value in fields.items() if value not in (None, [], "")}
    width = max(map(len, shown), default=0)
    for name, value in shown.items():
        text = cell(value)
        click.echo(
            f"{indent}{name:<{width}}  {click.style(text, _COLOURS[text]) if text in _COLOURS else text}"
        )


@dataclass
class Node:
    label: str
    children: list[Node] = field(default_factory=list)
    colour: str | None = None

    def add(self, label: str, colour: str | None = None) -> Node:
        self.children.append(Node(label, colour=colour))
        return self.children[-1]


def print_tree(root: Node, dot: bool) -> None:
    if dot:
        click.echo(
            "\n".join(("digraph mvpn {", "  rankdir=LR;", "  node [shape=box];", *_dot(root, "n"), "}"))
        )
    else:
        click.echo("\n".join(_branches(root, "", "")))


def _branches(node: Node, first: str, rest: str) -> Iterator[str]:
    yield first + click.style(printable(node.label), node.colour)
    for number, child in enumerate(node.children, 1):
        fork, below = ("└── ", "    ") if number == len(node.children) else ("├── ", "│   ")
        yield from _branches(child, rest + fork, rest + below)


def _dot(node: Node, name: str) -> Iterator[str]:
    label = printable(node.label).replace("\\", "\\\\").replace('"', '\\"')
    yield f'  {name} [label="{label}"{f", color={node.colour}" if node.colour else ""}];'
    for number, child in enumerate(node.children):
        yield from _dot(child, f"{name}_{number}")
        yield f"  {name} -> {name}_{number};"


def octets_text(hexadecimal: str) -> str:
    """Hex in groups of four octets, so that it can wrap. `decode` reads it back."""
    return " ".join(hexadecimal[at : at + 8] for at in range(0, len(hexadecimal), 8))
