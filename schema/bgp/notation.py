"""Addresses, route distinguishers and route targets: octets to text, and text as people type it to octets."""

import ipaddress
import re
import socket
from functools import lru_cache

_PREFIX = re.compile(r"^(target|route-target|rt|rd)\s*:", re.IGNORECASE)
_NUMBER = re.compile(r"[0-9]{1,10}")


def address_text(packed: bytes) -> str:
    """An address by its own length (RFC 6515); anything else as hex."""
    if len(packed) == 4:
        return socket.inet_ntoa(packed)
    if len(packed) == 16:
        return socket.inet_ntop(socket.AF_INET6, packed)
    return f"0x{packed.hex()}"


def parse_address(text: str) -> bytes:
    try:
        return ipaddress.ip_address(text.strip().removeprefix("[").removesuffix("]")).packed
    except ValueError:
        raise ValueError(f"{text!r} is not an IP address, such as 192.0.2.1 or 2001:db8::1") from None


def address_order(text: str) -> tuple[int, bytes]:
    """A sort key that puts addresses in numeric order, IPv4 first."""
    packed = parse_address(text)
    return len(packed), packed


def administered_text(kind: int, value: bytes) -> str:
    """The administrator and number of an RD or community of type 0, 1 or 2, or of an IPv6 community."""
    if len(value) == 18:
        return f"[{address_text(value[:16])}]:{int.from_bytes(value[16:])}"
    if kind == 0:
        return f"{int.from_bytes(value[:2])}:{int.from_bytes(value[2:])}"
    administrator = address_text(value[:4]) if kind == 1 else f"{int.from_bytes(value[:4])}L"
    return f"{administrator}:{int.from_bytes(value[4:])}"


@lru_cache(maxsize=4096)
def rd_text(rd: bytes) -> str:
    kind = int.from_bytes(rd[:2])
    return administered_text(kind, rd[2:]) if kind <= 2 else f"0x{rd.hex()}"


def parse_administered(text: str) -> tuple[int, bytes]:
    """The type and value that `administered_text` would print as `text`, in any usual spelling."""
    administrator, _, number = "".join(_PREFIX.sub("", text.strip()).split()).rpartition(":")
    try:
        if administrator.count(".") == 3 or ":" in administrator:
            address = parse_address(administrator)
            return int(len(address) == 4), address + _octets(number, 2)
        plain = administrator.removesuffix("L").removesuffix("l")
        if "." in plain:  # asdot, RFC 5396
            high, low = plain.split(".")
            return 2, _octets(high, 2) + _octets(low, 2) + _octets(number, 2)
        asn = _octets(plain, 4)
        if plain != administrator or asn[:2] != b"\0\0":
            return 2, asn + _octets(number, 2)
        return 0, asn[2:] + _octets(number, 4)
    except (ValueError, OverflowError):
        raise ValueError(
            f"{text!r} is not of the form 65000:1, 65000L:1, 1.10:1 or 192.0.2.1:1, or a number is too large"
        ) from None


def _octets(number: str, size: int) -> bytes:
    if not _NUMBER.fullmatch(number):
        raise ValueError(number)
    return int(number).to_bytes(size)


def parse_target(text: str) -> str:
    """A route target in the one spelling that the product prints and stores."""
    return administered_text(*parse_administered(text))


def parse_rd(text: str) -> bytes:
    if re.fullmatch(r"0x[0-9a-f]{16}", text.strip(), re.IGNORECASE):
        return bytes.fromhex(text.strip()[2:])
    kind, value = parse_administered(text)
    if len(value) != 6:
        raise ValueError(f"{text!r} is not a route distinguisher: an RD cannot hold an IPv6 address")
    return kind.to_bytes(2) + value


def printable(text: str) -> str:
    """Text from a user or a peer, with everything that could steer a terminal written as an escape."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def plain_text(value: object) -> str:
    """Any plain value, as a person reads it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(plain_text, value)) or "-"
    if isinstance(value, dict):
        return " ".join(f"{name} {plain_text(part)}" for name, part in value.items())
    return "-" if value is None or value == "" else printable(str(value))


def named(address: str, name: str | None) -> str:
    """For a sentence: the name with the address, or the address alone."""
    return f"{name} ({address})" if name else address
