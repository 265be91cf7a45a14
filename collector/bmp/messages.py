"""BMP version 3 messages as values (RFC 7854 section 4). Those that cannot be read raise `BmpError`."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

from collector.wire.messages import (
    HEADER_SIZE,
    TYPE_AT,
    Open,
    decode_open,
    notification_cause,
    notification_text,
    split_messages,
)
from schema.bgp.notation import address_text, printable
from schema.bgp.protocol import MessageType

VERSION = 3
COMMON_HEADER = struct.Struct("!BIB")  # version, length and type
PEER_AT, BODY_AT = 6, 48  # where the per-peer header begins and ends
PEER_TIME_AT = 40  # its timestamp may be zero, an up-time or months ahead, so it is never read
LARGEST = 2**18  # a BGP message has at most 65,535 octets, and a Peer Up holds two

GLOBAL_PEER, LOC_RIB = 0, 3  # peer types; the second is RFC 9069's
IPV6, POST_POLICY, ADJ_RIB_OUT = 0x80, 0x40, 0x10  # a global peer's flags; the last is RFC 8671's
SYS_DESCR, SYS_NAME = 1, 2
_MIRRORED_MESSAGE, _INFORMATION = 0, 1  # the fields of Route Mirroring (RFC 7854 section 4.7)
_ERRORED_PDU, _MESSAGES_LOST = b"\0\0", b"\0\1"
_MOST_MIRRORING_FIELDS = 16
_TEXT_KEPT = 255
_MAPPED = bytes(10) + b"\xff\xff"
_PEER_DECONFIGURED = bytes([6, 3])  # RFC 4486


class BmpType(IntEnum):
    """The types of BMP message (RFC 7854 section 4.1)."""

    ROUTE_MONITORING = 0
    STATISTICS = 1
    PEER_DOWN = 2
    PEER_UP = 3
    INITIATION = 4
    TERMINATION = 5
    ROUTE_MIRRORING = 6


class DownReason(IntEnum):
    """Why a monitored session ended (RFC 7854 section 4.9)."""

    LOCAL_NOTIFICATION = 1
    LOCAL_EVENT = 2
    REMOTE_NOTIFICATION = 3
    REMOTE_CLOSE = 4
    UNMONITORED = 5


_DOWN_WORDS: dict[int, str] = {
    DownReason.LOCAL_NOTIFICATION: "the router sent it a NOTIFICATION",
    DownReason.LOCAL_EVENT: "the router closed the session",
    DownReason.REMOTE_NOTIFICATION: "it sent the router a NOTIFICATION",
    DownReason.REMOTE_CLOSE: "it closed the session, or the connection was lost",
    DownReason.UNMONITORED: "the router no longer monitors it",
}
_TERMINATIONS = (
    "closed by its operator",
    "no reason given",
    "out of resources",
    "a redundant connection",
    "closed for good by its operator",
)


class BmpError(Exception):
    """The rest of a connection cannot be trusted. The text says why, with the router as "it"."""


class VersionError(BmpError):
    """It is BMP, but not our version."""


class PeerHeader(NamedTuple):
    """The per-peer header: which of the router's sessions a message is about."""

    type: int
    flags: int
    address: str
    asn: int
    router_id: str


class PeerUp(NamedTuple):
    """A Peer Up Notification: a session's ends, and the OPENs that began it."""

    local_address: str
    ports: bytes  # with the addresses, they tell one TCP connection from the next
    sent: Open | None
    received: Open | None


class PeerDown(NamedTuple):
    """A Peer Down Notification, with its reason in words."""

    reason: str
    for_good: bool  # the peer or its monitoring was taken out of a configuration


class Mirroring(NamedTuple):
    """What a Route Mirroring message reports: lost messages, or one that the router rejected."""

    messages_lost: bool
    errored_pdu: bytes | None  # empty if the router reports one and leaves it out


def check_header(version: int, length: int) -> None:
    if version in (1, 2, 4):
        raise VersionError(f"it speaks BMP version {version}, and only version {VERSION} is read")
    if version != VERSION:
        what = "BGP" if version == 0xFF else f"a message of version {version}"
        raise BmpError(f"it sent {what} where a BMP version {VERSION} header should be")
    if length < COMMON_HEADER.size:
        raise BmpError(f"it sent a message with a length of {length} octets, less than its own header")
    if length > LARGEST:
        raise BmpError(f"it sent a message with a length of {length:,} octets, over the limit of {LARGEST:,}")


def _address(field: bytes, flags: int) -> str:
    return address_text(field.removeprefix(_MAPPED) if flags & IPV6 else field[12:])


def peer_header(message: bytes) -> PeerHeader:
    if len(message) < BODY_AT:
        raise BmpError(f"it sent a message of {len(message)} octets that ends inside its per-peer header")
    kind, flags, _distinguisher, address, asn, router_id = struct.unpack_from("!BB8s16sI4s", message, PEER_AT)
    return PeerHeader(kind, flags, _address(address, flags), asn, address_text(router_id))


def peer_up(message: bytes, flags: int) -> PeerUp:
    """An OPEN that cannot be read is None: the routes that follow are still of use."""
    body = message[BODY_AT:]
    if len(body) < 20:
        raise BmpError("it sent a Peer Up that ends before its addresses and ports")
    opens = [
        decode_open(one[HEADER_SIZE:]) if one[TYPE_AT] == MessageType.OPEN else None
        for one in split_messages(body[20:])
    ]
    sent, received, *_ = *opens, None, None
    return PeerUp(_address(body[:16], flags), body[16:20], sent, received)


def peer_down(message: bytes) -> PeerDown:
    code, data = int.from_bytes(message[BODY_AT : BODY_AT + 1]), message[BODY_AT + 1 :]
    reason = _DOWN_WORDS.get(code, f"the router gave reason {code}")
    cause = b""
    if code in (DownReason.LOCAL_NOTIFICATION, DownReason.REMOTE_NOTIFICATION) and data[HEADER_SIZE:]:
        cause = notification_cause(data[HEADER_SIZE:])
        reason += f": {notification_text(data[HEADER_SIZE:])}"
    # A peer that takes the router out of its own configuration may have done so by mistake.
    is_retired = code == DownReason.LOCAL_NOTIFICATION and cause.startswith(_PEER_DECONFIGURED)
    return PeerDown(reason, is_retired or code == DownReason.UNMONITORED)


def mirroring(message: bytes) -> Mirroring | None:
    """What a Route Mirroring message reports; None if it is only a copy of a good message."""
    fields = list(islice(_fields(message, BODY_AT), _MOST_MIRRORING_FIELDS))
    is_lost, is_errored = ((_INFORMATION, code) in fields for code in (_MESSAGES_LOST, _ERRORED_PDU))
    if is_errored:
        return Mirroring(is_lost, dict(fields).get(_MIRRORED_MESSAGE, b""))
    return Mirroring(is_lost, None) if is_lost else None


def _fields(message: bytes, at: int = COMMON_HEADER.size) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= len(message):
        kind, size = struct.unpack_from("!HH", message, at)
        yield kind, message[at + 4 : at + 4 + size]
        at += 4 + size


def _text(value: bytes) -> str:
    return printable(" ".join(value[:_TEXT_KEPT].decode(errors="replace").split()))


def initiation(message: bytes) -> tuple[str | None, str | None]:
    """The router's sysName and sysDescr."""
    fields = dict(_fields(message))
    return _text(fields.get(SYS_NAME, b"")) or None, _text(fields.get(SYS_DESCR, b"")) or None


def termination(message: bytes) -> str:
    fields = dict(_fields(message))
    code = int.from_bytes(fields.get(1, b"\1")[:2])
    reason = _TERMINATIONS[code] if code < len(_TERMINATIONS) else f"reason {code}"
    remark = _text(fields.get(0, b""))
    return f"it sent a Termination: {reason}" + (f': "{remark}"' if remark else "")
