"""The ways in which a text could spell octets. Which is right shows only in what they make."""

import base64
import binascii
import codecs
import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from collector.pasted import columns
from schema.errors import OperatorError

_STRING = re.compile(r""""((?:[^"\\\n]|\\.)*)"|'((?:[^'\\\n]|\\.)*)'""")
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|[0-3]?[0-7]{1,2}|[abfnrtv\\'\"])")
_HEX_WORD = re.compile(r"(?:0x)?((?:[0-9a-f]{2})+)", re.IGNORECASE)


class Reading(NamedTuple):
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


def readings(text: str) -> Iterator[Reading]:
    """The surest first."""
    lines = [re.sub(r"^(> ?)+", "", line) for line in text.splitlines()]  # as a mail quotes it
    if not why_not_hex(text):
        yield Reading([parse_hex(text)], is_plain=True)
        yield Reading(_hex_chunks(lines))
        yield Reading(_hex_chunks(re.split(r"\n\s*\n", text)))
    yield from (Reading(columns.dumps(lines, style)) for style in columns.styles(lines))
    yield from _strings(text)
    yield Reading(_arrays(text))
    yield Reading(_base64(text))
    for is_swapped in (False, True):
        for skip in (0, 1):
            yield Reading(_logged(lines, skip, is_swapped), is_gleaned=True)
    yield Reading(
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


def _strings(text: str, depth: int = 1) -> Iterator[Reading]:
    """As C and Python write them. One that was logged as JSON is a string inside a string."""
    if "\\" not in text:
        return
    text = re.sub(r"\\\r?\n", "\n", text)
    strings = [_unescaped(double or single) for double, single in _STRING.findall(text)]
    bare = b"".join(_unescaped(line.strip()) for line in text.splitlines())
    escaped = [one for one in strings if not one.isascii() or not one.decode().isprintable()]
    yield from (Reading([b"".join(strings)]), Reading([b"".join(escaped)]), Reading([bare]))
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


def _run(line: str, skip: int, is_swapped: bool) -> bytes:
    """The hex at the end of a line of a log: words of one width, but for a shorter last one."""
    words = re.sub(r"[,;\"'\])}.]+$", "", line.rstrip()).replace("[", " ").replace(",", " ").split()
    run: list[str] = []
    for word in reversed(words):
        match = _HEX_WORD.fullmatch(word)
        if (
            match is None
            or (run and len(match[1]) < len(run[-1]))
            or (len(run) > 1 and len(match[1]) > len(run[-1]))
        ):
            break
        run.append(match[1])
    return b"".join(columns.word_octets(word, 16, is_swapped) or b"" for word in run[::-1][skip:])


def _logged(lines: list[str], skip: int, is_swapped: bool) -> list[bytes]:
    """`skip` is for a prefix whose last word looks like hex. A line without hex parts two dumps."""
    runs = (_run(line, skip, is_swapped) for line in lines if line.strip())
    return [b"".join(some) for has_hex, some in groupby(runs, key=bool) if has_hex]
