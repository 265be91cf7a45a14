"""A malformed message's octets, with those at fault marked."""

import re
from itertools import groupby

from agent.query.history import MalformedAnswer
from schema.bgp.protocol import Attribute, Malformation

_BODY_AT, _IN_A_ROW = 19, 8


def _spans(message: bytes, data: bytes, is_tunnel: bool) -> list[range]:
    """The record has the part at fault, and not its place. A tunnel's is told by the attribute's header."""
    header = rb"(?:%b.{1,2}?)" % re.escape(bytes([Attribute.PMSI_TUNNEL])) if is_tunnel else b""
    found = re.compile(rb"%b(%b)" % (header, re.escape(data)), re.DOTALL).finditer(message, _BODY_AT)
    return [range(*match.span(1)) for match in found] if data else []


def marked(record: MalformedAnswer) -> list[tuple[int, list[tuple[bool, str]]]]:
    """Rows, each with its offset and its runs of octets: whether they are at fault, and their hex."""
    message, data, kind = bytes.fromhex(record.message), bytes.fromhex(record.data), record.kind
    spans = _spans(message, data, kind in (Malformation.TUNNEL_TYPE.text, Malformation.TUNNEL_ID.text))
    if kind == Malformation.TUNNEL_TYPE.text:
        spans = [span[1:2] for span in spans]
    elif kind == Malformation.TUNNEL_ID.text:
        spans = [span[5:] or span for span in spans]
    bad = {at for span in spans for at in span}

    def runs(start: int) -> list[tuple[bool, str]]:
        row = range(start, min(start + _IN_A_ROW, len(message)))
        return [
            (is_bad, bytes(message[at] for at in run).hex(" "))
            for is_bad, run in groupby(row, bad.__contains__)
        ]

    return [(start, runs(start)) for start in range(0, len(message), _IN_A_ROW)]
