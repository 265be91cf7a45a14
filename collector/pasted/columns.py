"""Dumps with an offset on each line: Wireshark's, tcpdump's, xxd's, od's and hexdump's.

The offsets say how many octets a line has, so the text beside them is never taken for hex.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

_OFFSET = re.compile(r"(?:0x)?([0-9a-f]{2,16})h?:?", re.IGNORECASE)
_MIDDLE_HYPHEN = re.compile(r"(?<=^\w\w)-(?=\w\w$)|^-$")  # some dumps have one after eight octets
_MOST_PREFIX_WORDS = 12  # such as a log's time and host, before the offset
_FORMS = (16, False, 0), (16, True, 0), (8, True, 0), (10, False, 1), (10, True, 2), (2, False, 1)
_MOST_PADDING = 4  # od fills its last word up
_LONGEST_RUN = 2**16  # that a line of `*` may stand for


class Style(NamedTuple):
    """How a dump writes its offsets and its octets."""

    skip: int  # words before the offset
    offset_base: int
    base: int  # of the data
    is_swapped: bool  # whether each word is in little-endian order
    size: int  # octets in a word, where its width does not tell


class _Line(NamedTuple):
    """One line of a dump."""

    offset: int
    data: bytes  # all that could be data
    alone: bytes  # and what is, if no later offset tells
    follows_a_star: bool
    is_indented: bool


def styles(lines: list[str]) -> Iterator[Style]:
    """Those that could apply: after a prefix, a dump begins with an offset of zero or with a BGP marker."""
    zeros = {
        at
        for line in lines
        for at, word in enumerate(line.split(None, _MOST_PREFIX_WORDS)[:_MOST_PREFIX_WORDS])
        if re.fullmatch(r"(0x)?0{3,16}h?:?|00:", word)
    }
    markers = (re.search(r"(?<!\S)\w+:\s+(?:ff ){4}", line) for line in lines)
    zeros |= {len(match.string[: match.start()].split()) for match in markers if match}
    for skip in sorted({0, *zeros})[:4]:
        for offset_base in (16, 8, 10):
            yield from (Style(skip, offset_base, *form) for form in _FORMS)


def word_octets(word: str, base: int, is_swapped: bool, size: int = 0) -> bytes | None:
    try:
        if base == 16:
            data = bytes.fromhex(word)
        elif word.isascii() and word.removeprefix("-").isdigit():
            data = int(word, base).to_bytes(size or max(1, len(word) // 3), signed=word[0] == "-")
        else:
            return None
    except (ValueError, OverflowError):
        return None
    return data[::-1] if is_swapped else data


def without_gutter(words: list[str], octets: list[bytes]) -> bytes:
    """`octets` are those of the first words. Some of these may only be the same data again, as text."""
    for count in range(len(octets), max(0, len(octets) - 17), -1):
        data, gutter = b"".join(octets[:count]), "".join(words[count:]).replace("\N{MIDDLE DOT}", ".")
        shown = "".join(chr(octet) if 32 < octet < 127 else "." for octet in data if octet != 32)
        if shown in (gutter, gutter[1:-1]):
            return data
    return b"".join(octets)


def _line(text: str, style: Style, follows_a_star: bool) -> _Line | None:
    words = text.split()[style.skip :]
    match = _OFFSET.fullmatch(words[0]) if words else None
    if match is None or any(int(digit, 16) >= style.offset_base for digit in match[1]):
        return None
    octets: list[bytes] = []
    words = [part for word in words[1:] for part in _MIDDLE_HYPHEN.split(word) if part]
    for word in words:
        data = word_octets(word, style.base, style.is_swapped, style.size)
        if data is None or (octets and len(data) > len(octets[0])):
            break
        octets.append(data)
    if words and not octets:
        return None
    alone = without_gutter(words, octets)
    return _Line(int(match[1], style.offset_base), b"".join(octets), alone, follows_a_star, text[0].isspace())


def dumps(lines: list[str], style: Style) -> list[bytes]:
    """Each run of lines whose offsets agree with their data. Where a line is missing, a new one begins."""
    parsed, follows_a_star = [], False
    for text in lines:
        if line := _line(text, style, follows_a_star):
            parsed.append(line)
        follows_a_star = text.split()[style.skip :] == ["*"]
    found: list[bytearray] = []
    latest: dict[bool, tuple[_Line, bytearray]] = {}  # Wireshark indents the other direction of a stream
    room = 16 * _LONGEST_RUN
    for line in parsed:
        before, data = latest.get(line.is_indented, (None, bytearray()))
        size = line.offset - before.offset if before else 0
        has_run = before and line.follows_a_star and before.alone and 0 < size <= min(room, _LONGEST_RUN)
        if before and has_run and not size % len(before.alone):
            data += before.alone * (size // len(before.alone))
            room -= size
        elif before and 0 < size <= len(before.data) and len(before.alone) - size < _MOST_PADDING:
            data += before.data[:size]
        else:
            data += before.alone if before else b""
            found.append(data := bytearray())
        latest[line.is_indented] = line, data
    for line, data in latest.values():
        data += line.alone
    return [bytes(data) for data in found if data]
