"""BGP message framing, and the messages other than UPDATE."""

from collections.abc import Iterator
from typing import NamedTuple

from schema.bgp.notation import address_text, printable
from schema.bgp.protocol import FAMILY_BY_CODE, Family, MessageType

BGP_PORT = 179
MARKER = b"\xff" * 16
HEADER_SIZE = 19
TYPE_AT = 18  # the header's last octet is the message's type
MAX_SIZE = 65535
BEGINNING_OF_REFRESH, END_OF_REFRESH = 1, 2  # RFC 7313

CAPABILITIES_PARAMETER = 2
_EXTENDED_PARAMETERS = b"\xff"  # as the first parameter's type, after any length but 0 (RFC 9072 section 2)
MULTIPROTOCOL, ROUTE_REFRESH, GRACEFUL_RESTART, FOUR_OCTET_AS, ADD_PATH = 1, 2, 64, 65, 69
_RESTART_STATE = 0x80  # RFC 4724 section 3
RECEIVE, SEND, SEND_AND_RECEIVE = 1, 2, 3  # RFC 7911 section 4

_HARD_RESET = bytes([6, 9])  # RFC 8538
# IANA's BGP error codes and subcodes, less the deprecated ones.
_ERRORS = {
    1: "message header error",
    2: "OPEN message error",
    3: "UPDATE message error",
    4: "hold timer expired",
    5: "finite state machine error",
    6: "cease",
    7: "ROUTE-REFRESH message error",
    8: "send hold timer expired",
    9: "loss of LSDB synchronisation",
}
_SUBCODES = {
    (1, 1): "connection not synchronised",
    (1, 2): "bad message length",
    (1, 3): "bad message type",
    (2, 1): "unsupported version number",
    (2, 2): "bad peer AS",
    (2, 3): "bad BGP identifier",
    (2, 4): "unsupported optional parameter",
    (2, 6): "unacceptable hold time",
    (2, 7): "unsupported capability",
    (2, 11): "role mismatch",
    (3, 1): "malformed attribute list",
    (3, 2): "unrecognised well-known attribute",
    (3, 3): "missing well-known attribute",
    (3, 4): "attribute flags error",
    (3, 5): "attribute length error",
    (3, 6): "invalid ORIGIN attribute",
    (3, 8): "invalid NEXT_HOP attribute",
    (3, 9): "optional attribute error",
    (3, 10): "invalid network field",
    (3, 11): "malformed AS_PATH",
    (5, 1): "unexpected message in OpenSent",
    (5, 2): "unexpected message in OpenConfirm",
    (5, 3): "unexpected message in Established",
    (6, 1): "maximum number of prefixes reached",
    (6, 2): "administrative shutdown",
    (6, 3): "peer de-configured",
    (6, 4): "administrative reset",
    (6, 5): "connection rejected",
    (6, 6): "other configuration change",
    (6, 7): "connection collision",
    (6, 8): "out of resources",
    (6, 9): "hard reset",
    (6, 10): "BFD down",
    (7, 1): "invalid message length",
}


class Open(NamedTuple):
    """An OPEN, with the capabilities that bear on the collector."""

    asn: int
    hold_time: int
    router_id: str
    families: int  # the bits of those that the collector stores
    route_refresh: bool
    sends_paths: int  # of those families, the ones in which it offers to send path identifiers
    receives_paths: int
    restarting: bool  # it has restarted, and may hold its routes back until its own peers have sent theirs

    def add_path_toward(self, receiver: "Open") -> int:
        """The families in which this speaker's routes have path identifiers."""
        return self.sends_paths & receiver.receives_paths & self.families & receiver.families


class RefreshMarker(NamedTuple):
    """A ROUTE-REFRESH by which a peer says that it begins, or has finished, sending a family again."""

    family: Family
    is_end: bool


def frame(kind: int, body: bytes = b"") -> bytes:
    return MARKER + (HEADER_SIZE + len(body)).to_bytes(2) + bytes([kind]) + body


def split_messages(data: bytes) -> Iterator[bytes]:
    """The whole messages at the start of `data`. It stops at the first that is cut off or has no marker."""
    at, end = 0, len(data)
    while at + HEADER_SIZE <= end and data.startswith(MARKER, at):
        size = data[at + 16] << 8 | data[at + 17]
        if size < HEADER_SIZE or at + size > end:
            return
        yield data[at : at + size]
        at += size


def leading_updates(data: bytes, largest: int) -> int:
    """How many octets at the start of `data` are whole UPDATEs of a permitted size."""
    total, update = 0, MessageType.UPDATE.value
    for message in split_messages(data):
        if message[TYPE_AT] != update or len(message) > largest:
            break
        total += len(message)
    return total


def decode_open(body: bytes) -> Open | None:
    if len(body) < 10:
        return None
    asn, families, route_refresh = int.from_bytes(body[1:3]), 0, False
    modes: dict[Family, int] = {}
    restarting = False
    for code, value in _capabilities(body):
        if code == MULTIPROTOCOL and (family := _family(value)):
            families |= family.bit
        elif code == FOUR_OCTET_AS and len(value) == 4:
            asn = int.from_bytes(value)
        elif code == ADD_PATH:
            modes.update(_add_path_modes(value))
        elif code == GRACEFUL_RESTART and len(value) >= 2:
            restarting = bool(value[0] & _RESTART_STATE)
        elif code == ROUTE_REFRESH:
            route_refresh = True
    sends, receives = (
        sum(family.bit for family, mode in modes.items() if mode in (way, SEND_AND_RECEIVE))
        for way in (SEND, RECEIVE)
    )
    hold_time, router_id = int.from_bytes(body[3:5]), address_text(body[5:9])
    return Open(asn, hold_time, router_id, families, route_refresh, sends, receives, restarting)


def _capabilities(body: bytes) -> Iterator[tuple[int, bytes]]:
    is_extended = body[9] != 0 and body[10:11] == _EXTENDED_PARAMETERS
    parameters = _options(body[13:], 2) if is_extended else _options(body[10:], 1)
    for kind, parameter in parameters:
        if kind == CAPABILITIES_PARAMETER:
            yield from _options(parameter, 1)


def _add_path_modes(value: bytes) -> Iterator[tuple[Family, int]]:
    for at in range(0, len(value) - 3, 4):
        if family := FAMILY_BY_CODE.get((int.from_bytes(value[at : at + 2]), value[at + 2])):
            yield family, value[at + 3]


def _options(data: bytes, length_size: int) -> Iterator[tuple[int, bytes]]:
    at = 0
    while (start := at + 1 + length_size) <= len(data):
        end = start + int.from_bytes(data[at + 1 : start])
        yield data[at], data[start:end]
        at = end


def _family(value: bytes) -> Family | None:
    """An AFI, one other octet and a SAFI, as in a capability or a ROUTE-REFRESH."""
    return FAMILY_BY_CODE.get((int.from_bytes(value[:2]), value[3])) if len(value) == 4 else None


def refresh_marker(body: bytes) -> RefreshMarker | None:
    family = _family(body)
    if family is None or body[2] not in (BEGINNING_OF_REFRESH, END_OF_REFRESH):
        return None
    return RefreshMarker(family, body[2] == END_OF_REFRESH)


def notification_cause(body: bytes) -> bytes:
    """The NOTIFICATION that a Hard Reset wraps (RFC 8538 section 3.1); any other as it is."""
    return body[2:] if body.startswith(_HARD_RESET) and len(body) >= 4 else body


def notification_text(body: bytes) -> str:
    cause = notification_cause(body)
    return _error_text(body) if cause == body else f"{_error_text(body)}: {_error_text(cause)}"


def _error_text(body: bytes) -> str:
    code, subcode = body[:2].ljust(2, b"\0")
    words = ", ".join(filter(None, (_ERRORS.get(code, "unknown error"), _SUBCODES.get((code, subcode)))))
    text = f"{words} ({code}/{subcode})"
    if code == 6 and subcode in (2, 4) and len(body) > 3 and body[2]:  # RFC 9003
        text += f': "{printable(body[3 : 3 + body[2]].decode(errors="replace"))}"'
    return text
