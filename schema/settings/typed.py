"""Values as people type them in a settings file, a flag or a variable.

Each converter returns the clean value, or raises a ValueError that says how to write it.
"""

import codecs
import ipaddress
import math
import re
import reprlib
from collections.abc import Callable, Collection
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

from schema.bgp.notation import address_text, parse_address
from schema.errors import OperatorError

T = TypeVar("T")
Converter = Callable[[object], T]
Subnet = ipaddress.IPv4Network | ipaddress.IPv6Network

TEXT_MEGABYTES = 4  # settings with 10,000 VRFs take under 1 MB, as does a dump of the largest BGP message


class Endpoint(NamedTuple):
    """An address and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return decode_text(read_bounded(file))
    except OSError as error:
        raise OperatorError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise OperatorError(f"{path}: {error}") from None


def read_bounded(file: BinaryIO) -> bytes:
    """All of an input that should be text. It may be a device or a pipe that never ends."""
    data = file.read(TEXT_MEGABYTES * 2**20 + 1)
    if len(data) > TEXT_MEGABYTES * 2**20:
        raise ValueError(f"it is larger than the limit of {TEXT_MEGABYTES} MB; is it the right file?")
    return data


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with any line ending."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        decoded = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not {encoding.upper()} text; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", decoded.lstrip("\ufeff"))


def suggestion(word: str, known: Collection[str]) -> str:
    nearest = get_close_matches(word, known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of: {', '.join(known)}"


def text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("it must be text; put it in quotes")
    if "\0" in value:
        raise ValueError("it holds a NUL character; remove it")
    return value


def octets(least: int, most: int, secret: bool = False) -> Converter[str]:
    """Text of a bounded size. The error never repeats it. A secret is taken as it is, spaces and all."""

    def convert(value: object) -> str:
        result = text(value) if secret else text(value).strip()
        if secret and not result.isprintable():
            raise ValueError("it holds an invisible character, such as a no-break space; type it again")
        size = len(result.encode())
        if size < least:
            raise ValueError(f"it is too short, at {size} octets; use at least {least}")
        if size > most:
            raise ValueError(f"it is too long, at {size} octets; use at most {most}")
        return result

    return convert


def number(least: float, most: float) -> Converter[float]:
    def convert(value: object) -> float:
        try:
            result = float(str(value))
        except ValueError:
            result = math.nan
        if not least <= result <= most:
            raise ValueError(f"{reprlib.repr(value)} must be a number from {least} to {most}")
        return result

    return convert


def integer(least: int, most: int = 2**32 - 1) -> Converter[int]:
    def convert(value: object) -> int:
        result = number(least, most)(value)
        if not result.is_integer():
            raise ValueError(f"{reprlib.repr(value)} must be a whole number")
        return int(result)

    return convert


def keyword(choices: Collection[str]) -> Converter[str]:
    """One of `choices`, whatever its letter case, spaces, hyphens and underscores."""

    def fold(word: str) -> str:
        return re.sub(r"[\s_-]", "", word).lower()

    by_fold = {fold(choice): choice for choice in choices}

    def convert(value: object) -> str:
        word = str(value)
        if fold(word) not in by_fold:
            raise ValueError(f"{word!r} is unknown; {suggestion(word.strip().lower(), choices)}")
        return by_fold[fold(word)]

    return convert


def boolean(value: object) -> bool:
    return keyword(("true", "false", "yes", "no", "on", "off"))(value) in ("true", "yes", "on")


def several(convert: Converter[T]) -> Converter[tuple[T, ...]]:
    """A list without its repeats. One value may stand without brackets."""
    return lambda value: tuple(dict.fromkeys(map(convert, value if isinstance(value, list) else [value])))


def endpoint(value: object) -> Endpoint:
    host, _, port = "".join(text(value).split()).rpartition(":")
    try:
        if ":" in host and not host.startswith("["):
            raise ValueError  # in 2001:db8::1:161, the port cannot be told from the address
        address = parse_address("127.0.0.1" if host.lower() == "localhost" else host)
        return Endpoint(address_text(address), integer(1, 65535)(port))
    except ValueError:
        raise ValueError(f"{value!r} is not an address and port, like 127.0.0.1:1161 or [::1]:1161") from None


def subnet(value: object) -> Subnet:
    try:
        return ipaddress.ip_network("".join(text(value).split()), strict=False)
    except ValueError:
        raise ValueError(f"{value!r} is not a prefix, such as 192.0.2.0/24 or 2001:db8::/32") from None


def group_ranges(value: object) -> tuple[Subnet, ...]:
    """Multicast prefixes, where `ff3x::/32` stands for one prefix in each IPv6 scope."""
    ranges: list[Subnet] = []
    for spelled in several(text)(value):
        scopes = "0123456789abcdef" if spelled.strip().lower().startswith("ff3x") else "x"
        for scope in scopes:
            ranges.append(subnet(spelled.lower().replace("x", scope)))
            if not ranges[-1].is_multicast:
                raise ValueError(f"{spelled!r} is not a multicast range, such as 232.0.0.0/8 or ff3x::/32")
    return tuple(dict.fromkeys(ranges))


def oid(value: object) -> tuple[int, ...]:
    spelled = text(value).strip().removeprefix(".")
    if re.fullmatch(r"1\.3\.6\.1\.(4\.1|3)(\.[0-9]{1,10}){1,12}", spelled):
        result = tuple(map(int, spelled.split(".")))
        if max(result) < 2**32:
            return result
    raise ValueError(f"{value!r} is not an OID under an enterprise number, such as 1.3.6.1.4.1.32473.1")
