"""Finds the BGP messages in pasted text, and says what about it is unclear.

A fault is laid on a message only if the text surely spells it: the next message, or the end of the dump,
comes just where its length says.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

from collector.captures.framing import BGP_HEADER
from collector.captures.layers import End, PacketDecoder, Segment
from collector.captures.links import LINK_TYPES
from collector.captures.stream import TcpStream
from collector.pasted.interpretations import Interpretation, interpretations, why_not_hex
from collector.wire.explain import Decoded, DecodedFault, explain
from collector.wire.messages import HEADER_SIZE, MARKER, MAX_SIZE, TYPE_AT, frame
from collector.wire.update import decode_either_way
from schema.bgp.notation import counted
from schema.bgp.protocol import Malformation, MessageType
from schema.errors import OperatorError

_LINKS = list({layer: link for link, layer in reversed(LINK_TYPES.items())}.values())[::-1]
_BMP_HEADERS = 48
_TOO_MANY_FOR_STRAYS = 12
_MARKER_AS_TEXT = re.compile(r"(?:(?:\\x|0x)?ff[ ,:]{0,2}){16}(?!(?:\\x|0x)?ff)|/{20}(?!/)", re.IGNORECASE)


@dataclass
class _Found:
    """The messages in one interpretation of the text, and how well they fit it."""

    messages: list[tuple[bytes, bool]] = field(default_factory=list)  # each with whether it is sure
    unsure: list[str] = field(default_factory=list)
    leftover: tuple[str, bytes] | None = None  # at the end: why it is no message, and its octets
    clean: int = 0  # octets in whole messages that have no fault
    framed: int = 0  # and in those that end where they should

    @property
    def merit(self) -> tuple[int, int, bool, int]:
        return self.framed + self.clean, self.framed, bool(self.messages), -len(self.unsure)


def _has_faults(message: bytes) -> bool:
    is_update = message[TYPE_AT] == MessageType.UPDATE
    return is_update and bool(decode_either_way(message[HEADER_SIZE:], 0).problems)


def _segment(chunk: bytes) -> Segment | None:
    """A dump does not say what link its frame came from."""
    if chunk.startswith(MARKER):
        return None
    decoder = PacketDecoder(Counter())
    return next(filter(None, (decoder.segment(0.0, link, chunk) for link in _LINKS)), None)


def _streams(chunks: list[bytes]) -> list[bytes]:
    """Frames give way to what their TCP connections carry."""
    found: list[bytearray] = []
    flows: dict[tuple[End, End], list[Segment]] = {}
    places: dict[tuple[End, End], int] = {}
    for chunk in chunks:
        segment = _segment(chunk)
        if segment is None:
            found.append(bytearray(chunk))
        elif segment.data:
            ends = segment.source, segment.destination
            flows.setdefault(ends, []).append(segment)
            places.setdefault(ends, len(found))
    for ends, segments in reversed(flows.items()):
        stream, parts = TcpStream(segments[0].seq), [bytearray()]
        pieces = [piece for one in segments for piece in stream.add(0.0, one.seq, one.data)]
        for piece in pieces + stream.flush():
            if isinstance(piece, int):
                parts.append(bytearray())
            else:
                parts[-1] += piece
        # tshark prints a message that spans frames once more, after the last of them.
        found = [one if not any(one in part for part in parts) else bytearray() for one in found]
        found[places[ends] : places[ends]] = parts
    return [bytes(one) for one in found if one]


def _are_prefixes(data: bytes) -> bool:
    at = 0
    while at < len(data) and 0 < data[at] <= 32:
        at += 1 + (data[at] + 7) // 8
    return at == len(data)


def _without_header(found: _Found, data: bytes, interpretation: Interpretation) -> None:
    """Some logs leave out the marker, or the whole header. Then only the lengths inside can vouch for it."""
    if len(data) >= 3 and int.from_bytes(data[:2]) == len(data) + len(MARKER) and 1 <= data[2] <= 5:
        message, fits = MARKER + data, True
    else:
        message = frame(MessageType.UPDATE, data[: MAX_SIZE - HEADER_SIZE])
        at = 4 + int.from_bytes(data[:2])
        end = at + int.from_bytes(data[at - 2 : at])
        fits = end == len(data) or (at < end < len(data) and _are_prefixes(data[end:]))
    is_clean = fits and not _has_faults(message)
    is_sure = is_clean or (fits and interpretation.is_plain)
    if is_sure:
        found.framed += len(data)
    if is_clean:
        found.clean += len(data)
    if not is_sure and (len(data) >= _TOO_MANY_FOR_STRAYS or not interpretation.is_gleaned):
        found.unsure.append(
            f"no BGP header is in {counted(len(data), 'octet')}, nor is that a whole UPDATE's body"
        )
    if is_sure or (not interpretation.is_gleaned and decode_either_way(message[HEADER_SIZE:], 0).announced):
        found.messages.append((message, is_sure))


def _scan(found: _Found, data: bytes, interpretation: Interpretation) -> None:
    at = 0
    while match := BGP_HEADER.search(data, at):
        start, size = match.start(), int.from_bytes(match[0][16:18])
        is_in_bmp = start - at >= _BMP_HEADERS and data[start - _BMP_HEADERS] == 3
        if start - at >= (_TOO_MANY_FOR_STRAYS if interpretation.is_gleaned else 1) and not is_in_bmp:
            found.unsure.append(f"{counted(start - at, 'octet')} before a BGP header were passed over")
        message, at = data[start : start + size], start + size
        is_framed = (
            at == len(data) or data.startswith(MARKER, at) or (is_in_bmp and data[at : at + 1] == b"\3")
        )
        is_clean = len(message) == size and not _has_faults(message)
        if not is_clean and (inner := BGP_HEADER.search(message, HEADER_SIZE)):
            message, at, is_framed = message[: inner.start()], start + inner.start(), False
        found.messages.append((message, is_framed))
        if is_framed:
            found.framed += size
        if is_clean:
            found.clean += size
        if len(message) < size:
            found.leftover = f"the header declares {size} octets, but there are {len(message)}", message
            found.unsure.append(f"{found.leftover[0]}, so the text has only part of the message")
        elif not is_framed and (not is_clean or not interpretation.is_gleaned):
            what = "parses" if is_clean else "does not parse"
            found.unsure.append(
                f"a message {what}, and the text does not end where its length says; it may be copied wrongly"
            )
            found.leftover = f"{len(data) - at} octets are not a whole message", data[at:]
    if at == 0:
        _without_header(found, data, interpretation)


def _find(interpretation: Interpretation) -> _Found:
    found = _Found()
    for data in _streams(interpretation.chunks):
        _scan(found, data, interpretation)
    return found


def decode(text: str) -> Decoded:
    best: tuple[_Found, Interpretation] | None = None
    for interpretation in interpretations(text):
        found = _find(interpretation)
        is_certain = found.messages and not found.unsure and not interpretation.is_gleaned
        is_usable = found.messages or interpretation.is_plain
        if is_certain or (is_usable and (not best or found.merit > best[0].merit)):
            best = found, interpretation
        if is_certain:
            break
    if best is None:
        raise OperatorError(f"found no BGP message in the text as a dump or a log; {why_not_hex(text)}")
    found, interpretation = best
    # Frames may repeat a message, which is then read once.
    has_frames = any(map(_segment, interpretation.chunks[:1]))
    if not has_frames and len(_MARKER_AS_TEXT.findall(text)) > len(found.messages):
        found.unsure.append("the text seems to have more messages, in some other form; give each form alone")
    answer = explain(found.messages)
    if found.leftover and interpretation.is_plain and interpretation.chunks[0].startswith(MARKER):
        reason, data = found.leftover
        answer.errors.append(DecodedFault(Malformation.MESSAGE.text, reason, data.hex(), unsure=True))
    answer.unsure.extend(dict.fromkeys(found.unsure))
    return answer
