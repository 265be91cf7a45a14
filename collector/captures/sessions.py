"""Finds BGP sessions and BMP connections among TCP segments, on any port, and tells of them as events.

A capture does not say which end is the collector. So each speaker that sends routes is taken for a peer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from dpkt.tcp import TH_FIN, TH_RST, TH_SYN

from collector.captures.framing import LOOK_BACK, BgpFramer, begins_bmp, find_bmp, has_bgp_header, is_bgp
from collector.captures.layers import End, Peeler, Segment
from collector.captures.monitoring import Monitoring
from collector.captures.packets import Packet
from collector.captures.source import CutOffError, Source
from collector.captures.stream import Piece, Stream
from collector.events import Closed, Established, Event, Messages, Session, session_between
from collector.wire.messages import (
    BGP_PORT,
    HEADER_SIZE,
    MARKER,
    MAX_SIZE,
    TYPE_AT,
    Open,
    decode_open,
    notification_text,
)
from schema.bgp.protocol import MessageType

_END_OF_RIB_SIZE = 30
_UNKNOWN_KEPT = 1024  # octets of a stream that shows no sign of BGP or BMP
_HELD = 32  # messages from a speaker that has yet to send a route


@dataclass
class _Side:
    stream: Stream
    is_whole: bool  # whether the capture has its SYN
    unknown: list[tuple[float, Piece]] = field(default_factory=list)  # until its protocol shows
    bgp: BgpFramer | None = None
    bmp: Monitoring | None = None
    opened: Open | None = None
    held: list[Messages] = field(default_factory=list)
    is_peer: bool = False
    fin: int | None = None
    replayed_seq: int | None = (
        None  # a capture made for replay has data in its SYN, and does not count the SYN
    )


class _Tracker:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._sides: dict[tuple[End, End], _Side] = {}
        self._sessions: dict[str, int] = {}  # by peer: a reflector has many, which we take as one
        self._monitoring: dict[str, Monitoring] = {}  # each router's latest connection
        self._time = 0.0

    def take(self, segment: Segment) -> Iterator[Event]:
        self._time, ends, seq = segment.time, (segment.source, segment.destination), segment.seq
        side = self._sides.get(ends)
        if segment.flags & TH_SYN:
            seq = (seq + 1) % 2**32
            if side and side.stream.first_seq != seq:
                yield from self._end(ends, "a new connection replaced it")
                side = None
        if side is None and (segment.data or segment.flags & TH_SYN):
            side = self._sides[ends] = _Side(Stream(seq), bool(segment.flags & TH_SYN))
        if side and segment.data:
            if seq == side.replayed_seq:
                side.stream.first_seq -= 1
            side.replayed_seq = (segment.seq + len(segment.data)) % 2**32 if segment.flags & TH_SYN else None
            yield from self._pieces(ends, side, side.stream.add(segment.time, seq, segment.data))
        if side and segment.flags & TH_FIN:
            side.fin = seq + len(segment.data)
        if segment.flags & TH_RST or (side and side.fin is not None and not side.stream.waits_for(side.fin)):
            yield from self._end(ends, "the TCP connection closed")

    def finish(self) -> Iterator[Event]:
        for ends, side in list(self._sides.items()):
            yield from self._flush(ends, side)

    def _flush(self, ends: tuple[End, End], side: _Side) -> Iterator[Event]:
        yield from self._pieces(ends, side, side.stream.flush(), is_all=True)
        if side.bgp and side.bgp.unfinished:
            self._source.skipped["BGP messages that were cut short"] += 1
            side.bgp.skip_gap()
        if side.bmp and side.bmp.reader.in_mid_message:
            self._source.skipped["BMP messages that were cut short"] += 1
            side.bmp.skip_gap()

    def _end(self, ends: tuple[End, End], reason: str) -> Iterator[Event]:
        """The sides stay until a new connection takes their ports, to absorb late retransmissions."""
        for pair in (ends, (ends[1], ends[0])):
            if side := self._sides.get(pair):
                yield from self._flush(pair, side)
                yield from self._close(pair[0][0], side, reason)
                if side.bmp:
                    yield from side.bmp.reader.close(self._time, reason)
                elif not side.bgp:
                    del self._sides[pair]

    def _pieces(
        self, ends: tuple[End, End], side: _Side, pieces: list[Piece], is_all: bool = False
    ) -> Iterator[Event]:
        timed = [(self._time, piece) for piece in pieces]
        if not side.bgp and not side.bmp:
            side.unknown += timed
            self._recognise(ends, side, is_all)
            if not side.bgp and not side.bmp:
                return
            timed, side.unknown = side.unknown, []
        for time, piece in timed:
            if piece is None:
                self._source.skipped["gaps where the capture missed part of a session"] += 1
                if framer := side.bgp or side.bmp:
                    framer.skip_gap()
            elif side.bgp:
                yield from self._messages(time, ends, side, side.bgp.feed(piece))
            elif side.bmp:
                yield from side.bmp.feed(time, piece)

    def _recognise(self, ends: tuple[End, End], side: _Side, is_all: bool) -> None:
        pieces = [piece for _, piece in side.unknown if piece]
        data = b"".join(pieces)
        is_usual = BGP_PORT in (ends[0][1], ends[1][1]) or (side.is_whole and data.startswith(MARKER))
        if any(map(begins_bmp, (data, *pieces[-1:]))) or find_bmp(data) is not None:
            router = ends[0][0]
            if earlier := self._monitoring.get(router):
                earlier.reader.ended = True  # its end, if it comes late, says nothing of the new one
            side.bmp = self._monitoring[router] = Monitoring(self._source, router)
        elif not has_bgp_header(data):
            if len(data) > _UNKNOWN_KEPT:
                side.unknown, side.is_whole = [(self._time, data[-LOOK_BACK:])], False
        elif is_usual or is_bgp(data, is_all):
            side.bgp = BgpFramer()
        elif is_all or len(data) > 2 * MAX_SIZE:
            self._source.skipped["stretches of TCP that have BGP messages inside some other protocol"] += 1
            side.unknown, side.is_whole = [], False

    def _close(self, peer: str, side: _Side, reason: str) -> Iterator[Event]:
        side.held.clear()
        if side.is_peer:
            side.is_peer = False
            self._sessions[peer] -= 1
            if not self._sessions[peer]:
                yield Closed(self._time, peer, reason)

    def _messages(
        self, time: float, ends: tuple[End, End], side: _Side, messages: list[bytes]
    ) -> Iterator[Event]:
        peer, other = ends[0][0], self._sides.get((ends[1], ends[0]))
        for message in messages:
            kind, body = message[TYPE_AT], message[HEADER_SIZE:]
            if kind == MessageType.NOTIFICATION:
                yield from self._close(peer, side, f"received NOTIFICATION: {notification_text(body)}")
                continue
            if kind == MessageType.OPEN:
                side.opened = decode_open(body)
            add_path = (
                side.opened.add_path_toward(other.opened) if side.opened and other and other.opened else 0
            )
            event = Messages(time, peer, message, add_path=add_path)
            if not side.is_peer and kind == MessageType.UPDATE and len(message) > _END_OF_RIB_SIZE:
                side.is_peer = True
                self._sessions[peer] = self._sessions.get(peer, 0) + 1
                if self._sessions[peer] == 1:
                    session = session_between(
                        side.opened, other.opened if other else None, Session(ends[1][0])
                    )
                    yield Established(time, peer, session)
                yield from side.held
                side.held.clear()
            if side.is_peer:
                yield event
            elif len(side.held) < _HELD:
                side.held.append(event)


def session_events(source: Source, packets: Iterator[Packet]) -> Iterator[Event]:
    tracker = _Tracker(source)
    peeler = Peeler(source.skipped)
    try:
        for packet in packets:
            if segment := peeler.segment(*packet):
                yield from tracker.take(segment)
        peeler.finish()
    except CutOffError:
        yield from tracker.finish()
        raise
    yield from tracker.finish()
