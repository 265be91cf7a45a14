"""Tells BGP from BMP in a stream that may begin anywhere, and finds where their messages start."""

import re

from collector.bmp.messages import BODY_AT, COMMON_HEADER, LARGEST, LOC_RIB, PEER_AT, VERSION, BmpType
from collector.wire.messages import HEADER_SIZE, MARKER, TYPE_AT, split_messages
from schema.bgp.protocol import MessageType

# A marker, a length and a known type. A length under 0xff00 keeps it from starting early in a run of ones.
BGP_HEADER = re.compile(rb"\xff{16}(?:\x00[\x13-\xff]|[\x01-\xfe].)[\x01-\x05]", re.DOTALL)
_OPEN_AT = BODY_AT + 20  # in a Peer Up
LOOK_BACK = _OPEN_AT + HEADER_SIZE  # octets that may belong to a message whose start is yet to be recognised


def begins_bmp(data: bytes) -> bool:
    """Whether a BMP message of any version starts here. Other protocols' headers begin with a 3 too."""
    if len(data) < PEER_AT + 2:
        return False
    version, length, kind = data[0], int.from_bytes(data[1:5]), data[5]
    if version not in (1, 2, VERSION, 4) or not PEER_AT <= length <= LARGEST or kind > max(BmpType):
        return False
    if kind in (BmpType.INITIATION, BmpType.TERMINATION):
        first_size = int.from_bytes(data[PEER_AT + 2 : PEER_AT + 4])
        return length == PEER_AT or (data[PEER_AT] == 0 and PEER_AT + 4 + first_size <= length)
    if length < BODY_AT or data[PEER_AT] > LOC_RIB:
        return False
    if kind in (BmpType.ROUTE_MONITORING, BmpType.PEER_UP):
        return MARKER in data[BODY_AT:length]
    return length < 4096 and len(data) >= length and (len(data) == length or data[length] == version)


def find_bmp(data: bytes) -> int | None:
    """Where the first BMP message with a BGP message in it starts."""
    for match in BGP_HEADER.finditer(data):
        at, size = match.start(), int.from_bytes(match[0][16:18])
        if at >= BODY_AT and COMMON_HEADER.unpack_from(data, at - BODY_AT) == (VERSION, BODY_AT + size, 0):
            return at - BODY_AT
        if at >= _OPEN_AT and match[0][TYPE_AT] == MessageType.OPEN:
            version, length, kind = COMMON_HEADER.unpack_from(data, at - _OPEN_AT)
            if (version, kind) == (VERSION, BmpType.PEER_UP) and _OPEN_AT + size < length <= LARGEST:
                return at - _OPEN_AT
    return None


def has_bgp_header(data: bytes) -> bool:
    return BGP_HEADER.search(data) is not None


def is_bgp(data: bytes, is_all: bool) -> bool:
    """BMP has BGP messages inside it too, but only a Peer Up's two OPENs stand side by side there.

    With `is_all` no more will come, and a single message is taken for BGP.
    """
    headers = [match.start() for match in BGP_HEADER.finditer(data)]
    starts = set(headers)
    for at in headers:
        after = at + int.from_bytes(data[at + 16 : at + 18])
        if after in starts and not data[at + TYPE_AT] == data[after + TYPE_AT] == MessageType.OPEN:
            return True
    return is_all and len(headers) == 1


class BgpFramer:
    """Cuts a stream into whole BGP messages, and passes over whatever comes before a header."""

    def __init__(self) -> None:
        self._buffer = b""

    @property
    def unfinished(self) -> bool:
        return bool(self._buffer)

    def skip_gap(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[bytes]:
        buffer, messages = self._buffer + data, []
        while match := BGP_HEADER.search(buffer):
            whole = list(split_messages(buffer := buffer[match.start() :]))
            if not whole:
                break
            messages += whole
            buffer = buffer[sum(map(len, whole)) :]
        else:
            buffer = buffer[1 - HEADER_SIZE :]
        self._buffer = buffer
        return messages
