"""Reads MRT files (RFC 6396): BGP4MP, BGP4MP_ET and TABLE_DUMP_V2."""

import struct
from collections.abc import Iterator

from dpkt.mrt import MRTHeader

from collector.captures.source import LARGEST_RECORD, Source
from collector.events import Closed, Established, Event, Messages, Session, session_between
from collector.wire import build
from collector.wire.messages import HEADER_SIZE, MARKER, TYPE_AT, Open, decode_open
from schema.bgp.attributes import EXTENDED_LENGTH
from schema.bgp.notation import address_text
from schema.bgp.protocol import FAMILY_BY_CODE, MCAST_FAMILIES, Attribute, Family, MessageType

HEADER_BYTES = 12
_TABLE_DUMP_V2, _BGP4MP, _BGP4MP_ET = 13, 16, 17
_KNOWN_TYPES = {11, 12, _TABLE_DUMP_V2, _BGP4MP, _BGP4MP_ET, 32, 33, 48, 49}
_PEER_INDEX, _RIB_GENERIC = 1, 6
_STATE_CHANGES, _RECEIVED, _FOUR_OCTET_AS = (0, 5), (1, 4), (4, 5)  # subtypes of BGP4MP
_ESTABLISHED = 6


def looks_like_mrt(head: bytes) -> bool:
    """MRT has no magic number, so go by whether the first header is plausible."""
    if len(head) < HEADER_BYTES:
        return False
    header = MRTHeader(head[:HEADER_BYTES])
    return header.type in _KNOWN_TYPES and header.subtype <= 12 and 0 < header.len <= LARGEST_RECORD


class _Fields:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise ValueError
        return self._data[self._at - size : self._at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def rest(self) -> bytes:
        return self._data[self._at :]


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._up: set[str] = set()
        self._opens: dict[str, Open | None] = {}
        self._index: list[tuple[str, Session]] = []

    def record(self, header: MRTHeader, fields: _Fields) -> list[Event]:
        time = float(header.ts)
        if header.type == _BGP4MP_ET:
            time += min(fields.number(4), 999_999) / 1e6
        if header.type in (_BGP4MP, _BGP4MP_ET) and header.subtype in _STATE_CHANGES + _RECEIVED:
            return self._bgp4mp(time, header.subtype, fields)
        if (header.type, header.subtype) == (_TABLE_DUMP_V2, _PEER_INDEX):
            self._index = list(_peer_index(fields))
        elif (header.type, header.subtype) == (_TABLE_DUMP_V2, _RIB_GENERIC):
            return self._rib(time, fields)
        else:
            self._source.skipped[f"MRT records of type {header.type}, subtype {header.subtype}"] += 1
        return []

    def _establish(self, time: float, peer: str, session: Session) -> list[Event]:
        if peer in self._up:
            return []
        self._up.add(peer)
        return [Established(time, peer, session_between(self._opens.pop(peer, None), None, session))]

    def _bgp4mp(self, time: float, subtype: int, fields: _Fields) -> list[Event]:
        as_size = 4 if subtype in _FOUR_OCTET_AS else 2
        peer_as, local_as, _interface = fields.number(as_size), fields.number(as_size), fields.take(2)
        size = 16 if fields.number(2) == 2 else 4
        peer, local = address_text(fields.take(size)), address_text(fields.take(size))
        session = Session(local, local_as, peer_as)
        if subtype in _STATE_CHANGES:
            if struct.unpack("!HH", fields.take(4))[1] == _ESTABLISHED:
                return self._establish(time, peer, session)
            self._up.discard(peer)
            return [Closed(time, peer, "the recorded session ended")]
        message = fields.rest()
        if len(message) < HEADER_SIZE or int.from_bytes(message[16:18]) != len(message):
            raise ValueError
        message = MARKER + message[16:]  # anonymisers scramble the marker
        if message[TYPE_AT] == MessageType.UPDATE:
            return [*self._establish(time, peer, session), Messages(time, peer, message)]
        was_up = peer in self._up
        if message[TYPE_AT] == MessageType.OPEN:
            self._opens[peer] = decode_open(message[HEADER_SIZE:])
        if message[TYPE_AT] in (MessageType.OPEN, MessageType.NOTIFICATION):
            self._up.discard(peer)
        return [Messages(time, peer, message)] if was_up else []

    def _rib(self, time: float, fields: _Fields) -> list[Event]:
        _sequence, family = fields.take(4), FAMILY_BY_CODE.get((fields.number(2), fields.number(1)))
        if family is None:
            self._source.skipped["table entries of other families"] += 1
            return []
        nlri, entries = _nlri(family, fields), []
        for _ in range(fields.number(2)):
            (peer, session), _originated = self._index[fields.number(2)], fields.take(4)
            entries.append((peer, session, _as_update(family, nlri, fields.take(fields.number(2)))))
        if fields.rest():
            raise ValueError
        return [
            event
            for peer, session, update in entries
            for event in (*self._establish(time, peer, session), Messages(time, peer, update))
        ]


def _nlri(family: Family, fields: _Fields) -> bytes:
    first = fields.take(1)
    if family not in MCAST_FAMILIES:
        return first + fields.take((first[0] + 7) // 8)
    ahead = fields.rest()[:2]
    if len(ahead) == 2 and first[0] == 8 * (2 + ahead[1]):
        first = fields.take(1)  # some writers put a length in bits before the route, as for a prefix
    length = fields.take(1)
    return first + length + fields.take(length[0])


def _peer_index(fields: _Fields) -> Iterator[tuple[str, Session]]:
    local_id = address_text(fields.take(4))
    fields.take(fields.number(2))  # the view's name
    for _ in range(fields.number(2)):
        kind, router_id = fields.number(1), address_text(fields.take(4))
        address, asn = address_text(fields.take(16 if kind & 1 else 4)), fields.number(4 if kind & 2 else 2)
        yield address, Session(peer_as=asn, local_id=local_id, router_id=router_id)


def _as_update(family: Family, nlri: bytes, attributes: bytes) -> bytes:
    """A table entry's MP_REACH has only the next hop (section 4.3.4), though some writers keep it whole."""
    fields, others, next_hop = _Fields(attributes), [], b""
    while fields.rest():
        flags, code = fields.take(2)
        value = fields.take(fields.number(2 if flags & EXTENDED_LENGTH else 1))
        if code != Attribute.MP_REACH:
            others.append(build.attribute(code, value, flags & ~EXTENDED_LENGTH))
        elif value:
            next_hop = value[1:] if value[0] == len(value) - 1 else value[4 : 4 + value[3]]
    return build.update(*others, build.reach(family, next_hop, nlri))


def mrt_events(source: Source) -> Iterator[Event]:
    reader = _Reader(source)
    while source.has_record(HEADER_BYTES):
        header = MRTHeader(source.read(HEADER_BYTES))
        body = source.read(header.len)
        try:
            events = reader.record(header, _Fields(body))
        except (ValueError, IndexError, OverflowError):
            source.skipped["damaged MRT records"] += 1
        else:
            yield from events
