"""A route's identity: the NLRI of an MCAST-VPN route (RFC 6514 section 4) or of a VPN unicast route."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import (
    INTER_AS_IPMSI,
    INTRA_AS_IPMSI,
    JOINS,
    LEAF,
    SOURCE_ACTIVE,
    SPMSI,
    UNICAST,
    UNREADABLE,
    Family,
)

WILDCARD = b""  # RFC 6625
ALL_BIDIR = b"\0"  # RFC 7582: a group of length 8 and value 0


@lru_cache(maxsize=4096)
def shared(value: Any) -> Any:
    """An equal object that was seen lately, so that a million routes do not each hold a copy of it."""
    return value


class Nlri(NamedTuple):
    """An NLRI, split into its fields. Those that do not apply are None.

    A leaf repeats the RD, source and group of its key.
    A VPN unicast route's `raw` is its RD, prefix length and prefix, without the label, and
    `source` is the prefix as a whole address.
    """

    family: Family
    raw: bytes
    type: int
    rd: bytes | None = None
    originator: bytes | None = None
    source_as: int | None = None
    source: bytes | None = None
    group: bytes | None = None
    key: Nlri | None = None

    @property
    def prefix_length(self) -> int:
        """Of a VPN unicast route."""
        return self.raw[8]

    @property
    def text(self) -> str:
        """The route as Junos prints it."""
        if self.type == UNICAST:
            return f"{rd_text(self.raw[:8])}:{address_text(self.source or b'')}/{self.prefix_length}"
        if self.type == UNREADABLE:
            return f"0x{self.raw.hex()}"
        if self.key:
            return f"4:{self.key.text}:{address_text(self.originator or b'')}"
        if self.rd is None:
            return f"{self.type}:0x{self.raw[2:].hex()}"
        parts = [str(self.type), rd_text(self.rd)]
        if self.source_as is not None:
            parts.append(str(self.source_as))
        parts += (f"{len(a) * 8}:{flow_address_text(a)}" for a in (self.source, self.group) if a is not None)
        if self.originator:
            parts.append(address_text(self.originator))
        return ":".join(parts)


def covering_test(prefixes: Iterable[Nlri]) -> Callable[[bytes | None], bool]:
    """Tells whether any of these VPN unicast routes covers an address."""
    by_length: dict[int, set[bytes | None]] = {}
    for prefix in prefixes:
        by_length.setdefault(prefix.prefix_length, set()).add(prefix.source)
    return lambda address: (
        address is not None
        and any(
            length <= 8 * len(address) and masked(address, length) in some
            for length, some in by_length.items()
        )
    )


def masked(address: bytes, length: int) -> bytes:
    """The address with all but its first `length` bits cleared."""
    host_bits = len(address) * 8 - length
    return ((int.from_bytes(address) >> host_bits) << host_bits).to_bytes(len(address))


def flow_address_text(address: bytes) -> str:
    return "*" if address in (WILDCARD, ALL_BIDIR) else address_text(address)


def flow_text(source: bytes, group: bytes) -> str:
    return f"({flow_address_text(source)}, {flow_address_text(group)})"


def parse_nlri(family: Family, raw: bytes) -> Nlri:
    """Split one whole NLRI. An unknown type keeps only its bytes; a broken known one is a ValueError."""
    if family.is_vpn_prefix:
        return Nlri(family, raw, UNICAST, raw[:8], source=raw[9:].ljust(family.address_size, b"\0"))
    kind = raw[0]
    if kind in JOINS:
        source, group, end = _flow(raw, 14)
        _expect_end(raw, end)
        return Nlri(family, raw, kind, raw[2:10], None, int.from_bytes(raw[10:14]), source, group)
    if kind == SPMSI:
        source, group, end = _flow(raw, 10)
        return Nlri(family, raw, kind, raw[2:10], _originator(raw, end), None, source, group)
    if kind == INTRA_AS_IPMSI:
        return Nlri(family, raw, kind, raw[2:10], _originator(raw, 10))
    if kind == LEAF:
        return _leaf(family, raw)
    if kind == SOURCE_ACTIVE:
        source, group, end = _flow(raw, 10)
        _expect_end(raw, end)
        return Nlri(family, raw, kind, raw[2:10], None, None, source, group)
    if kind == INTER_AS_IPMSI:
        _expect_end(raw, 14)
        return Nlri(family, raw, kind, raw[2:10], None, int.from_bytes(raw[10:]))
    return Nlri(family, raw, kind)


def spmsi_key(rd: bytes, source: bytes, group: bytes, originator: bytes) -> bytes:
    """The NLRI that an S-PMSI for this flow has, or would have."""
    body = rd + bytes([len(source) * 8]) + source + bytes([len(group) * 8]) + group + originator
    return bytes([SPMSI, len(body)]) + body


def unreadable(family: Family, raw: bytes) -> Nlri:
    return Nlri(family, raw, UNREADABLE)


def stored_nlri(family: Family, raw: bytes, kind: int) -> Nlri:
    return unreadable(family, raw) if kind == UNREADABLE else parse_nlri(family, raw)


def nlri_problem(nlri: Nlri) -> str:
    """Why an unreadable route does not parse."""
    raw = nlri.raw
    if nlri.family.is_vpn_prefix:
        return (
            f"a VPN unicast route does not parse: it has {len(raw) - 1} octets for a length of {raw[0]} bits"
        )
    try:
        if len(raw) < 2 or len(raw) - 2 < raw[1]:
            raise ValueError("it overruns its attribute")
        parse_nlri(nlri.family, raw)
    except ValueError as error:
        why = "its wildcard is padded with zeros, as Junos does" if unpadded(nlri) else error
        return f"a type {raw[0]} route does not parse: {why}"
    return ""


def unpadded(nlri: Nlri) -> Nlri | None:
    """The S-PMSI that an unreadable route was meant to be, if a wildcard in it is padded with zeros."""
    raw = nlri.raw
    if not nlri.family.is_mcast_vpn or raw[0] != SPMSI or len(raw) < 12 or raw[1] != len(raw) - 2:
        return None
    for padding in (bytes(4), bytes(16)):
        body, rest = raw[2:10], raw[10:]
        for _ in ("source", "group"):
            size = 1 + rest[0] // 8 if rest else 0
            body, rest = body + rest[:size], rest[size:].removeprefix(padding if size == 1 else b"")
        with suppress(ValueError):
            return parse_nlri(nlri.family, bytes([SPMSI, len(body + rest)]) + body + rest)
    return None


def _flow(raw: bytes, start: int) -> tuple[bytes, bytes, int]:
    try:
        source_bits = raw[start]
        middle = start + 1 + source_bits // 8
        group_bits = raw[middle]
    except IndexError:
        raise ValueError("it ends before its source and group") from None
    end = middle + 1 + group_bits // 8
    group = raw[middle + 1 : end]
    if source_bits not in (32, 128, 0):
        raise ValueError(f"its source has {source_bits} bits, not 0, 32 or 128")
    if group_bits not in (32, 128, 0) and (group_bits, group) != (8, ALL_BIDIR):
        raise ValueError(f"its group has {group_bits} bits, not 0, 32 or 128")
    return shared(raw[start + 1 : middle]), shared(group), end


def _originator(raw: bytes, start: int) -> bytes:
    if len(raw) - start not in (4, 16):
        raise ValueError(f"it leaves {max(len(raw) - start, 0)} octets for the originator, not 4 or 16")
    originator: bytes = shared(raw[start:])
    return originator


def _expect_end(raw: bytes, end: int) -> None:
    if len(raw) != end:
        raise ValueError(f"its fields take {end - 2} octets, but its length is {len(raw) - 2}")


def _leaf(family: Family, raw: bytes) -> Nlri:
    try:
        if raw[2] in (0x00, 0xFF):
            return _global_table_leaf(family, raw)
        end = 4 + raw[3]
        originator = _originator(raw, end)
        key = parse_nlri(family, raw[2:end])
    except (ValueError, IndexError):
        return Nlri(family, raw, LEAF)  # a key of a form that we do not know
    return Nlri(family, raw, LEAF, key.rd, originator, None, key.source, key.group, key)


def _global_table_leaf(family: Family, raw: bytes) -> Nlri:
    """RFC 7524 section 6.2.2: an RD of all zeros or ones, a flow, the ingress PE, then the originator."""
    source, group, end = _flow(raw, 10)
    if raw[2:10] not in (bytes(8), b"\xff" * 8) or len(raw) - end not in (8, 32):
        raise ValueError
    return Nlri(family, raw, LEAF, raw[2:10], raw[(end + len(raw)) // 2 :], None, source, group)
