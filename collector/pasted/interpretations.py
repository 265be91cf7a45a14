"""The ways in which a text could spell octets. Which is right shows only in what they make."""

import base64
import binascii
import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from collector.pasted import columns
from schema.errors import OperatorError

_STRING = re.compile(r""""((?:[^"\\\n]|\\.)*)"|'((?:[^'\\\n]|\\.)*)'""")
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|[0-3]?[0-7]{1,2}|[abfnrtv\\'\"])")
_HEX_WORD = re.compile(r"(?:0x)?((?:[0-9a-f]{2})+)", re.IGNORECASE)
_SHORTEST_LINE = 8  # octets on a line of a dump, but for its last
_MOST_WORDS = 100  # that may each be a message


class Interpretation(NamedTuple):
    """One way to take a text as octets."""

    chunks: list[bytes]  # each is one dump, such as a packet
    is_plain: bool = False  # the text is hex, and nothing else
    is_gleaned: bool = False  # the octets were picked out from among other words, so some may be strays


def parse_hex(text: str) -> bytes:
    """Hex as it is pasted: with spaces, colons, commas, hyphens, `0x` or line breaks."""
    digits = []
    for word in re.split(r"[\s:,.-]+|(?=0x|\\x)", text.lower()):
        bare = re.sub(r"^(0x|\\x)", "", word)
        if bad := re.search("[^0-9a-f]", bare):
            raise OperatorError(f"{bad[0]!r} in {word[:24]!r} is not a hex digit")
        digits.append(bare.zfill(2) if bare != word and len(bare) == 1 else bare)
    whole = "".join(digits)
    if not whole or len(whole) % 2:
        raise OperatorError(f"there are {len(whole)} hex digits; a message needs two for each octet")
    return bytes.fromhex(whole)


def why_not_hex(text: str) -> str | None:
    try:
        parse_hex(text)
    except OperatorError as error:
        return f"as plain hex, {error}"
    return None


def interpretations(text: str) -> Iterator[Interpretation]:
    """The surest first."""
    lines = [re.sub(r"^(> ?)+", "", line) for line in text.splitlines()]  # as a mail quotes it
    if not why_not_hex(text):
        yield Interpretation([parse_hex(text)], is_plain=True)
        yield Interpretation(_hex_chunks(lines))
        yield Interpretation(_hex_chunks(re.split(r"\n\s*\n", text)))
        yield Interpretation(_hex_chunks(words) if len(words := text.split()) <= _MOST_WORDS else [])
    yield Interpretation(_hex_chunks(re.findall(r'"frame_raw": \[\s*"(\w+)"', text)))  # tshark's JSON
    yield from (Interpretation(columns.dumps(lines, style)) for style in columns.styles(lines))
    yield from _strings(text)
    yield Interpretation(_arrays(text))
    yield Interpretation(_base64(text))
    yield Interpretation(_followed(text, lines))
    for is_swapped in (False, True):
        for skip in (0, 1):
            yield Interpretation(_logged(lines, skip, is_swapped), is_gleaned=True)
    yield Interpretation([_logged_line(line, 0, False).data for line in lines], is_gleaned=True)
    yield Interpretation(
        [bytes.fromhex("".join(re.findall(r"\b(?:0x)?((?:[0-9a-fA-F]{2}){3,})\b", text)))], is_gleaned=True
    )


def _hex_chunks(parts: list[str]) -> list[bytes]:
    try:
        return [parse_hex(part) for part in parts if part.strip()]
    except OperatorError:
        return []


def _unescaped(text: str) -> bytes:
    def one(match: re.Match[str]) -> str:
        return codecs.decode(match[0], "unicode_escape")

    return _ESCAPE.sub(one, text).encode("latin-1", errors="replace")


def _strings(text: str, depth: int = 1) -> Iterator[Interpretation]:
    """As C and Python write them. One that was logged as JSON is a string inside a string."""
    if "\\" not in text:
        return
    text = re.sub(r"\\\r?\n", "\n", text)
    strings = [_unescaped(double or single) for double, single in _STRING.findall(text)]
    bare = b"".join(_unescaped(line.strip()) for line in text.splitlines())
    escaped = [one for one in strings if not one.isascii() or not one.decode().isprintable()]
    yield from (
        Interpretation([b"".join(strings)]),
        Interpretation([b"".join(escaped)]),
        Interpretation([bare]),
    )
    if depth:
        yield from _strings((b"\n".join(strings) or bare).decode("latin-1"), depth - 1)


def _arrays(text: str) -> list[bytes]:
    bare = re.sub(r"/\*.{0,80}\*/|//.*", "", text)
    bodies = re.findall(r"[{\[(]([^][{}()]*)[]})]", bare)
    numbers = [re.findall(r"-?\w+", body) for body in bodies]
    is_octet = re.compile(r"0x[0-9a-f]{1,2}|-?(0|[1-9][0-9]{0,2})", re.IGNORECASE).fullmatch
    return [
        bytes(int(one, 0) % 256 for one in some)
        for some in numbers
        if len(some) > 1 and all(map(is_octet, some))
    ]


def _base64(text: str) -> list[bytes]:
    try:
        return [base64.b64decode("".join(text.split()), validate=True)]
    except (binascii.Error, ValueError):
        return []


def _followed(text: str, lines: list[str]) -> list[bytes]:
    """The two directions of a stream that Wireshark follows, as YAML or as raw hex."""
    directions: dict[object, bytes] = {}
    for peer, block in re.findall(r"peer: (\d)\n(?:.*\n){1,3}? *data: !!binary \|\n((?: {6}\S+\n?)+)", text):
        directions[peer] = directions.get(peer, b"") + b"".join(_base64(block))
    if "Follow: tcp,raw" in text:
        for line in lines:
            if _HEX_WORD.fullmatch(line.strip()):
                directions[line[0].isspace()] = directions.get(line[0].isspace(), b"") + parse_hex(line)
    return list(directions.values())


class _Logged(NamedTuple):
    """One line of a log that may end in hex."""

    shape: str  # of what comes before its hex
    width: int  # of its words of hex
    data: bytes


def _logged_line(line: str, skip: int, is_swapped: bool) -> _Logged:
    """The hex at the end of a line of a log: words of one width, but for a shorter last one."""
    words = line.rstrip(",;\"'])}. \t").replace("[", " ").replace(",", " ").split()
    run: list[str] = []
    while words and (match := _HEX_WORD.fullmatch(words[-1])):
        width = len(match[1])
        if (run and width < len(run[-1])) or (len(run) > 1 and width > len(run[-1])):
            break
        run.append(match[1])
        words.pop()
    run = run[::-1][skip:]
    data = b"".join(columns.word_octets(word, 16, is_swapped) or b"" for word in run)
    return _Logged(re.sub(r"\d+", "0", " ".join(words)), len(run[0]) if run else 0, data)


def _goes_on(dump: list[_Logged], line: _Logged) -> bool:
    """The first line may have more words before its hex, and so less of it."""
    last = dump[-1]
    if line.width > last.width or len(last.data) < _SHORTEST_LINE:
        return False
    if last.shape == line.shape:
        return len(line.data) <= len(last.data)
    return len(dump) == 1 and last.shape.startswith(line.shape)


def _logged(lines: list[str], skip: int, is_swapped: bool) -> list[bytes]:
    """A dump's lines look alike, so a number that ends some other line is no part of it.

    `skip` is for a prefix whose last word looks like hex.
    """
    parsed = [_logged_line(line, skip, is_swapped) for line in lines]
    shapes = {line.shape for line in parsed if len(line.data) >= _SHORTEST_LINE}
    dumps: list[list[_Logged]] = []
    for line in parsed:
        if dumps and line.data and _goes_on(dumps[-1], line):
            dumps[-1].append(line)
        elif line.data and line.shape in shapes:
            dumps.append([line])
    return [data for dump in dumps if len(data := b"".join(line.data for line in dump)) >= _SHORTEST_LINE]
