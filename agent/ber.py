"""BER by hand, for varbinds: building them as pyasn1 objects is where a stock agent spends its time.

A *key* is a run of sub-identifiers in a form whose byte order is OID order, so rows can be found by
bisection. It is the BER encoding itself, except that BER sorts wrongly once a sub-identifier takes three
octets. Those get a marker and their length in front, which `key_to_ber` takes off again.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

Oid = tuple[int, ...]

MAX_SUBIDS = 128
ZERO_DOT_ZERO = b"\0"
INTEGER, OCTET_STRING, NULL, OBJECT_IDENTIFIER, SEQUENCE = 0x02, 0x04, 0x05, 0x06, 0x30
IP_ADDRESS, COUNTER32, GAUGE32, TIME_TICKS = 0x40, 0x41, 0x42, 0x43
NO_SUCH_OBJECT, NO_SUCH_INSTANCE, END_OF_MIB_VIEW = b"\x80\0", b"\x81\0", b"\x82\0"

_MARKER = b"\xff" * 4  # no sub-identifier below 2^35 has four of these in a row
_MARKED = re.compile(_MARKER + b".", re.DOTALL)
# A sub-identifier that is padded; or so long that to decode it would take the square of its length.
_UNSOUND = re.compile(rb"(?<![\x80-\xff])(?:\x80|[\x81-\xff][\x80-\xff]{64})")
_CONTINUATIONS = bytes(range(0x80, 0x100))
_VERSION_2C, _GET_BULK, _RESPONSE = b"\2\1\1", 0xA5, 0xA2
_TOO_BIG = 2**32


def _base128(number: int) -> bytes:
    octets = [number & 0x7F]
    while number := number >> 7:
        octets.append(number & 0x7F | 0x80)
    return bytes(reversed(octets))


_SMALL = [_base128(number) for number in range(256)]


def subid(number: int) -> bytes:
    """One sub-identifier as a key."""
    if number < 256:
        return _SMALL[number]
    encoded = _base128(min(number, _TOO_BIG))  # past any that is served, which is all that a search needs
    return encoded if len(encoded) == 2 else b"%s%c%s" % (_MARKER, 0x80 + len(encoded), encoded)


def fixed(octets: bytes) -> bytes:
    """A string of fixed size as an index: one sub-identifier for each octet."""
    return octets if octets.isascii() else b"".join(map(_SMALL.__getitem__, octets))


def sized(octets: bytes) -> bytes:
    """A string as an index, after its length."""
    return subid(len(octets)) + fixed(octets)


def _first_two_joined(oid: Oid) -> Iterable[int]:
    return (oid[0] * 40 + oid[1], *oid[2:])


def oid_key(oid: Oid) -> bytes:
    return b"".join([_SMALL[n] if n < 256 else subid(n) for n in _first_two_joined(oid)])


def oid_ber(oid: Oid) -> bytes:
    return b"".join([_SMALL[n] if n < 256 else _base128(n) for n in _first_two_joined(oid)])


def key_to_ber(key: bytes) -> bytes:
    return _MARKED.sub(b"", key) if _MARKER in key else key


def subid_count(key: bytes) -> int:
    return len(key.translate(None, _CONTINUATIONS))


def subids(ber: bytes) -> list[int]:
    numbers, number = [], 0
    for octet in ber:
        number = number << 7 | octet & 0x7F
        if octet < 0x80:
            numbers.append(number)
            number = 0
    return numbers


def parse_oid(content: bytes) -> Oid:
    joined, *rest = subids(content)
    first = min(joined // 40, 2)
    return first, joined - first * 40, *rest


def tlv(tag: int, content: bytes) -> bytes:
    size = len(content)
    if size < 0x80:
        return b"%c%c%s" % (tag, size, content)
    length = size.to_bytes((size.bit_length() + 7) // 8)
    return b"%c%c%s%s" % (tag, 0x80 + len(length), length, content)


def integer(tag: int, value: int) -> bytes:
    if 0 <= value < 0x80:
        return b"%c\1%c" % (tag, value)
    size = (value if value >= 0 else ~value).bit_length() // 8 + 1
    return b"%c%c%s" % (tag, size, value.to_bytes(size, signed=True))


def varbind(name: bytes, value: bytes) -> bytes:
    """`name` is an OID's content octets, and `value` a whole encoding."""
    size = len(name) + len(value) + 2
    if size < 0x80:
        return b"0%c\x06%c%s%s" % (size, len(name), name, value)
    return tlv(SEQUENCE, tlv(OBJECT_IDENTIFIER, name) + value)


def _contents(data: bytes, at: int, tag: int | None) -> tuple[int, int]:
    """Where the contents of the encoding at `at` start and end."""
    size, start = data[at + 1], at + 2
    if size > 0x80:
        start += size - 0x80
        size = int.from_bytes(data[at + 2 : start])
    if tag not in (None, data[at]) or data[at + 1] == 0x80 or start + size > len(data):
        raise ValueError("not the expected encoding, of definite length")
    return start, start + size


def requested_oids(varbinds: bytes) -> list[Oid]:
    """The names in an encoded varbind list. The values of a read request mean nothing."""
    oids = []
    try:
        at, end = _contents(varbinds, 0, SEQUENCE)
        while at < end:
            start, at = _contents(varbinds, at, SEQUENCE)
            start, stop = _contents(varbinds, start, OBJECT_IDENTIFIER)
            name = varbinds[start:stop]
            if name[-1] & 0x80 or _UNSOUND.search(name) or _contents(varbinds, stop, None)[1] != at:
                raise ValueError("a malformed varbind")
            oids.append(parse_oid(name))
    except IndexError:
        raise ValueError("a varbind list that is cut short") from None
    return oids


class BulkRequest(NamedTuple):
    """An SNMPv2c GETBULK."""

    community: bytes
    request_id: bytes  # encoded
    non_repeaters: int
    repetitions: int
    oids: list[Oid]

    def response(self, varbinds: bytes, status: int, position: int) -> bytes:
        pdu = (
            self.request_id + integer(INTEGER, status) + integer(INTEGER, position) + tlv(SEQUENCE, varbinds)
        )
        return tlv(SEQUENCE, _VERSION_2C + tlv(OCTET_STRING, self.community) + tlv(_RESPONSE, pdu))


def parse_bulk(message: bytes) -> BulkRequest | None:
    """None for any other message, and for one that is at all unusual."""
    try:
        at, end = _contents(message, 0, SEQUENCE)
        if end != len(message) or not message.startswith(_VERSION_2C, at):
            return None
        start, at = _contents(message, at + len(_VERSION_2C), OCTET_STRING)
        community, numbers = message[start:at], []
        at, pdu_end = _contents(message, at, _GET_BULK)
        for _ in range(3):
            start, at = _contents(message, at, INTEGER)
            numbers.append(int.from_bytes(message[start:at], signed=True) if 0 < at - start <= 4 else None)
        request_id, non_repeaters, repetitions = numbers
        if (
            request_id is None
            or non_repeaters is None
            or repetitions is None
            or min(non_repeaters, repetitions) < 0
        ):
            return None
        if not end == pdu_end == _contents(message, at, SEQUENCE)[1]:
            return None
        return BulkRequest(
            community, integer(INTEGER, request_id), non_repeaters, repetitions, requested_oids(message[at:])
        )
    except (ValueError, IndexError):
        return None
