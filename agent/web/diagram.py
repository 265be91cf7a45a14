"""Lays out boxes in tiers, with curves between them. In a crowded tier, the healthy are drawn as one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import fmean
from textwrap import shorten
from typing import NamedTuple

# Worst first. "cut" is for one that a fault elsewhere cuts off, so that it does not look like the culprit.
STATES = "broken", "warning", "cut", "unknown", "idle", "ok"
STATE_WORDS = {
    "broken": "broken",
    "warning": "warning",
    "cut": "cut off",
    "unknown": "cannot tell",
    "idle": "idle",
    "ok": "ok",
}
_QUIET = "unknown", "idle", "ok"


def worst(*states: str) -> str:
    return min(states, key=STATES.index)


@dataclass(frozen=True)
class Box:
    """A PE, a tree or a source, before it has a place."""

    title: str
    detail: str
    state: str
    link: str | None = None
    brief: tuple[str, str] | None = None  # its title and detail where there is little room
    cluster: str = ""  # boxes that share it are merged with each other first
    count: int = 1  # of the things that it stands for; if several, it is always drawn as merged


@dataclass
class Tier:
    """A column of boxes."""

    heading: str
    noun: str
    more: str | None = None  # where a merged box leads
    boxes: dict[object, Box] = field(default_factory=dict)

    def add(self, key: object, box: Box) -> None:
        """One that is there already keeps the worse of the two."""
        known = self.boxes.get(key)
        if known is None or STATES.index(box.state) < STATES.index(known.state):
            self.boxes[key] = box


@dataclass
class Graph:
    """Tiers from the source to the receivers, and the state of each edge between them."""

    tiers: list[Tier]
    edges: dict[tuple[int, object, object], str] = field(default_factory=dict)  # from a tier to the next

    def join(self, tier: int, first: object, second: object, state: str) -> None:
        self.edges[tier, first, second] = worst(state, self.edges.get((tier, first, second), state))


class Shape(NamedTuple):
    """The room that a drawing has, on a wide screen or a narrow one."""

    name: str
    width: int
    gap: int  # between tiers
    room: int  # for so many boxes in a tier
    letter: float  # about the width of one
    is_downward: bool = False


WIDE = Shape("wide", 1040, 76, 8, 7.6)
NARROW = Shape("narrow", 350, 22, 8, 6.5)
DOWNWARD = Shape("narrow", 350, 46, 3, 6.5, is_downward=True)
_HEIGHT, _SPACE, _HEADING, _MARGIN = 50, 14, 30, 8


class Line(NamedTuple):
    """Text in a box, with the width that it is held to, if any."""

    text: str
    width: int | None


class Placed(NamedTuple):
    """A box at its place in the drawing."""

    box: Box
    x: float
    y: float
    width: float
    title: Line
    detail: Line
    height: float = _HEIGHT


class Layout(NamedTuple):
    """All that the template needs to draw a graph."""

    shape: Shape
    height: float
    headings: list[tuple[float, float, str]]
    boxes: list[Placed]
    curves: list[tuple[str, str]]  # a path, and its state


def _merged(tier: Tier, keys: list[object], is_rest: bool = False) -> Box:
    first, count = tier.boxes[keys[0]], sum(tier.boxes[key].count for key in keys)
    if count == 1:
        return first
    kinds = dict.fromkeys((box.brief or ("", ""))[1] for box in map(tier.boxes.__getitem__, keys))
    detail = ", ".join(filter(None, kinds)) if first.state == "ok" else ""
    title = f"{count:,} {'more' if is_rest else tier.noun}"
    return Box(title, detail or STATE_WORDS[first.state], first.state, tier.more)


def _grouped(tier: Tier, room: int) -> Iterator[tuple[list[object], Box]]:
    """Each state has at least one box, and the worst have first claim on the rest."""
    by_state: dict[str, list[object]] = {}
    for key in sorted(tier.boxes, key=lambda key: STATES.index(tier.boxes[key].state)):
        by_state.setdefault(tier.boxes[key].state, []).append(key)
    spare = max(room - len(by_state), 0)
    for state, keys in by_state.items():
        clusters: dict[str, list[object]] = {}
        for key in keys:
            clusters.setdefault(tier.boxes[key].cluster, []).append(key)
        is_cut_short = False
        if len(keys) <= spare + 1:
            groups = [[key] for key in keys]
        elif state in _QUIET:
            groups = list(clusters.values()) if len(clusters) <= spare + 1 else [keys]
        else:
            groups, is_cut_short = [*([key] for key in keys[:spare]), keys[spare:]], spare > 0
        spare -= len(groups) - 1
        yield from ((group, _merged(tier, group, is_cut_short)) for group in groups)


def _fitted(text: str, width: float, letter: float) -> Line:
    """Fonts differ, so a line that nearly fills its box is held to a width."""
    most = int(width / letter)
    if len(text) > most and re.fullmatch(r"[^ .]+(\.[^ .]+)*\.[A-Za-z]+", text):
        text = text.partition(".")[0]  # a host's name can do without its domain
    if (
        len(text) > most and text.count(" ") > 2 and "(" not in text
    ):  # without its middle, a value would follow another's word
        text = shorten(text, most, placeholder=" …")
    if len(text) > most:  # names and addresses differ at their ends
        text = f"{text[: most // 2]}…{text[most // 2 + 1 - most :]}"
    return Line(text, round(len(text) * letter) if len(text) > 0.75 * most else None)


def _placed(box: Box, x: float, y: float, width: float, shape: Shape) -> Placed:
    room = width - 2 * _MARGIN
    title, detail = box.brief if box.brief and room < 150 else (box.title, box.detail)
    fitted = _fitted(title, room, shape.letter), _fitted(detail, room, shape.letter * 0.86)
    return Placed(box, round(x, 1), round(y, 1), round(width, 1), *fitted)


def _curve(start: Placed, end: Placed, is_downward: bool) -> str:
    if is_downward:
        x1, y1, x2, y2 = start.x + start.width / 2, start.y + _HEIGHT, end.x + end.width / 2, end.y
        return f"M{x1:g} {y1:g}C{x1:g} {(y1 + y2) / 2:g} {x2:g} {(y1 + y2) / 2:g} {x2:g} {y2:g}"
    x1, y1, x2, y2 = start.x + start.width, start.y + _HEIGHT / 2, end.x, end.y + _HEIGHT / 2
    return f"M{x1:g} {y1:g}C{(x1 + x2) / 2:g} {y1:g} {(x1 + x2) / 2:g} {y2:g} {x2:g} {y2:g}"


def _in_order(graph: Graph, room: int) -> list[list[tuple[list[object], Box]]]:
    """Each box goes near those that lead to it, so that few curves cross."""
    ordered, before = [], dict[object, int]()
    for number, tier in enumerate(graph.tiers):
        pulls: dict[object, list[int]] = {}
        for at, first, second in graph.edges:
            if at == number - 1:
                pulls.setdefault(second, []).append(before[first])
        groups = list(_grouped(tier, room))
        means = [fmean([pull for key in keys for pull in pulls.get(key, ())] or [0]) for keys, _ in groups]
        ordered.append([groups[at] for at in sorted(range(len(groups)), key=means.__getitem__)])
        before = {key: place for place, (keys, _) in enumerate(ordered[-1]) for key in keys}
    return ordered


def lay_out(graph: Graph, shape: Shape) -> Layout:
    tiers, inner = _in_order(graph, shape.room), shape.width - 2 * _MARGIN
    tallest, step = max(map(len, tiers)), _HEIGHT + _SPACE
    where: dict[tuple[int, object], int] = {}  # each key's place in `boxes`
    headings: list[tuple[float, float, str]] = []
    boxes = []
    for number, groups in enumerate(tiers):
        if shape.is_downward:
            width = min((inner + _MARGIN) / max(len(groups), 1) - _MARGIN, 280)
            x, y = (shape.width + _MARGIN - len(groups) * (width + _MARGIN)) / 2, 22.0
            y += number * (_HEIGHT + shape.gap)
            headings.append((_MARGIN, y - 9, graph.tiers[number].heading))
            corners = [(x + place * (width + _MARGIN), y) for place in range(len(groups))]
        else:
            width = (inner + shape.gap) / len(tiers) - shape.gap
            x, y = _MARGIN + number * (width + shape.gap), _HEADING + (tallest - len(groups)) * step / 2
            headings.append((round(x), 14, graph.tiers[number].heading))
            corners = [(x, y + place * step) for place in range(len(groups))]
        for (keys, box), corner in zip(groups, corners, strict=True):
            boxes.append(_placed(box, *corner, width, shape))
            where |= {(number, key): len(boxes) - 1 for key in keys}
    states: dict[tuple[int, int], str] = {}  # many edges join the same two boxes
    for (number, first, second), state in graph.edges.items():
        ends = where[number, first], where[number + 1, second]
        if states.setdefault(ends, state) != state:
            states[ends] = worst(state, states[ends])
    curves = {
        _curve(boxes[start], boxes[end], shape.is_downward): state for (start, end), state in states.items()
    }
    height = max((placed.y for placed in boxes), default=0) + _HEIGHT + _MARGIN
    return Layout(
        shape, height, headings, boxes, sorted(curves.items(), key=lambda one: -STATES.index(one[1]))
    )
