"""Follows TCP connections, and finds those that carry BGP or BMP, on any port."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from dpkt.tcp import TH_FIN, TH_RST, TH_SYN

from collector.captures.framing import LOOK_BACK, BgpFramer, begins_bmp, find_bmp, has_bgp_header, is_bgp
from collector.captures.layers import End, Segment
from collector.captures.monitoring import BmpConnection
from collector.captures.notes import ImportNotes
from collector.captures.peers import CapturedPeers
from collector.captures.sessions import BgpConnection
from collector.captures.stream import Piece, TcpStream
from collector.events import Event
from collector.wire.messages import BGP_PORT, HEADER_SIZE, MARKER, MAX_SIZE, TYPE_AT
from schema.bgp.protocol import MessageType
from schema.records import CONNECTION_REPLACED

_UNKNOWN_KEPT = 1024  # octets of a stream that shows no sign of BGP or BMP
_SYN_SECONDS = 60.0  # within which the same SYN is a retransmission
_OPEN = bytes([MessageType.OPEN])


@dataclass
class _TcpDirection:
    """What one end of a TCP connection has sent, and the reader of its protocol."""

    stream: TcpStream
    is_whole: bool  # whether the capture has its SYN
    began: float
    unknown: list[tuple[float, Piece]] = field(default_factory=list)  # until its protocol shows
    packets: int = 0  # with data, until then
    bgp: BgpFramer | None = None
    bmp: BmpConnection | None = None
    fin: int | None = None
    replayed_seq: int | None = (
        None  # a capture made for replay has data in its SYN, and does not count the SYN
    )


@dataclass
class _TcpConnection:
    """One TCP connection in a capture."""

    ends: tuple[End, End]
    sides: dict[int, _TcpDirection] = field(default_factory=dict)  # by which of the ends sends
    bgp: BgpConnection | None = None
    has_ended: bool = False

    def is_over(self, number: int, seq: int, segment: Segment) -> bool:
        """Whether this segment belongs to a later connection on the same ports."""
        side = self.sides.get(number)
        if segment.flags & TH_SYN:
            is_repeated = side and side.stream.first_seq == seq and segment.time - side.began < _SYN_SECONDS
            return not is_repeated if side else self.has_ended
        is_open = segment.data[TYPE_AT : TYPE_AT + 1] == _OPEN and segment.data.startswith(MARKER)
        return is_open and side is not None and side.stream.is_foreign(seq)  # a filter dropped the SYN


class TcpTracker:
    """Sorts segments into connections, and turns the BGP or BMP on each into events."""

    def __init__(self, peers: CapturedPeers, notes: ImportNotes, add_path: bool | None) -> None:
        self._peers, self._notes, self._add_path = peers, notes, add_path
        self._connections: dict[tuple[End, End], _TcpConnection] = {}
        self._monitoring: dict[str, BmpConnection] = {}  # each router's latest connection
        self._time = 0.0

    def take(self, segment: Segment) -> Iterator[Event]:
        self._time, is_syn = segment.time, bool(segment.flags & TH_SYN)
        number = 1 if segment.source > segment.destination else 0
        seq = (segment.seq + 1) % 2**32 if is_syn else segment.seq  # a SYN takes one number
        ends = (segment.destination, segment.source) if number else (segment.source, segment.destination)
        connection = self._connections.get(ends)
        if connection and connection.is_over(number, seq, segment):
            yield from self._end(connection, CONNECTION_REPLACED)
            connection = None
        begins = is_syn or segment.data or segment.missing
        if connection is None:
            if not begins:
                return
            connection = self._connections[ends] = _TcpConnection(ends)
        side = connection.sides.get(number)
        if side is None and begins:
            side = connection.sides[number] = _TcpDirection(TcpStream(seq), is_syn, segment.time)
        if side and (segment.data or segment.missing):
            if seq == side.replayed_seq:
                side.stream.first_seq -= 1
            side.replayed_seq = (segment.seq + len(segment.data)) % 2**32 if is_syn else None
            if not segment.missing:
                side.packets += 1
            pieces = side.stream.add(segment.time, seq, segment.data, segment.missing)
            yield from self._pieces(connection, number, pieces)
        if segment.ack and not segment.flags & TH_RST and (other := connection.sides.get(1 - number)):
            other.stream.note_received(segment.ack)
        if side and segment.flags & TH_FIN:
            side.fin = seq + len(segment.data) + segment.missing
        has_closed = (
            side.fin is not None and not side.stream.waits_for(side.fin) if side else segment.flags & TH_FIN
        )
        is_station = any(one.bmp for one in connection.sides.values() if one is not side)  # it may half-close
        is_reset = segment.flags & TH_RST and (not side or not seq or side.stream.is_near_the_end(seq))
        if is_reset or (has_closed and not is_station):
            yield from self._end(connection, "the TCP connection closed")

    def finish(self) -> Iterator[Event]:
        for connection in list(self._connections.values()):
            if any(side.fin is not None and (side.bgp or side.bmp) for side in connection.sides.values()):
                yield from self._end(connection, "the TCP connection closed")  # its FIN waited for a gap
            yield from self._flush(connection)
            if connection.bgp:
                yield from connection.bgp.finish()

    def _flush(self, connection: _TcpConnection) -> Iterator[Event]:
        skipped = self._notes.skipped
        for number, side in connection.sides.items():
            yield from self._pieces(connection, number, side.stream.flush(), is_all=True)
            if side.bgp and connection.bgp and side.bgp.unfinished:
                skipped["BGP messages that were cut short"] += 1
                side.bgp.skip_gap()
                yield from connection.bgp.miss(self._time, number)
            elif side.bmp and side.bmp.reader.in_mid_message:
                skipped["BMP messages that were cut short"] += 1
                side.bmp.reader.skip_gap()
            elif not side.bgp and not side.bmp and side.packets:
                skipped["TCP packets in which no BGP or BMP was found"] += side.packets
                side.packets = 0

    def _end(self, connection: _TcpConnection, reason: str) -> Iterator[Event]:
        """One of ours stays until a new connection takes its ports, to absorb late retransmissions."""
        yield from self._flush(connection)
        connection.has_ended = True
        monitoring = [side.bmp for side in connection.sides.values() if side.bmp]
        for one in monitoring:
            yield from one.reader.close(self._time, reason)
        if connection.bgp:
            yield from connection.bgp.close(self._time, reason)
        elif not monitoring:
            self._connections.pop(connection.ends, None)

    def _pieces(
        self, connection: _TcpConnection, number: int, pieces: list[Piece], is_all: bool = False
    ) -> Iterator[Event]:
        side, timed = connection.sides[number], [(self._time, piece) for piece in pieces]
        if not side.bgp and not side.bmp:
            side.unknown += timed
            self._recognise(connection, number, is_all)
            if not side.bgp and not side.bmp:
                return
            timed, side.unknown = side.unknown, []
        for time, piece in timed:
            if isinstance(piece, int):
                yield from self._gap(time, connection, number, piece)
            elif side.bgp and connection.bgp:
                for message in side.bgp.feed(piece):
                    yield from connection.bgp.take(time, number, message)
            elif side.bmp:
                yield from side.bmp.feed(time, piece)

    def _gap(self, time: float, connection: _TcpConnection, number: int, size: int) -> Iterator[Event]:
        side = connection.sides[number]
        self._notes.skipped["gaps where the capture missed part of a session"] += 1
        if side.bmp:
            yield from side.bmp.skip_gap(time)
        elif side.bgp and connection.bgp:
            was_a_keepalive = size == HEADER_SIZE and not side.bgp.unfinished
            side.bgp.skip_gap()
            yield from () if was_a_keepalive else connection.bgp.miss(time, number)

    def _recognise(self, connection: _TcpConnection, number: int, is_all: bool) -> None:
        side, (near, far) = connection.sides[number], connection.ends
        pieces = [piece for _, piece in side.unknown if isinstance(piece, bytes)]
        data = b"".join(pieces)
        is_usual = (
            BGP_PORT in (near[1], far[1]) or connection.bgp or (side.is_whole and data.startswith(MARKER))
        )
        if any(map(begins_bmp, (data, *pieces[-1:]))) or find_bmp(data) is not None:
            router = connection.ends[number][0]
            if earlier := self._monitoring.get(router):
                earlier.reader.ended = True  # its end, if it comes late, says nothing of the new one
            former = self._peers.take_monitored(router)
            side.bmp = self._monitoring[router] = BmpConnection(
                self._notes, router, {} if side.is_whole else former
            )
        elif not has_bgp_header(data):
            if len(data) > _UNKNOWN_KEPT or len(side.unknown) > _UNKNOWN_KEPT:
                side.unknown, side.is_whole = [(self._time, data[-LOOK_BACK:])], False
        elif is_usual or is_bgp(data, is_all):
            side.bgp, is_new = BgpFramer(), any(one.is_whole for one in connection.sides.values())
            connection.bgp = connection.bgp or BgpConnection(
                (near[0], far[0]), is_new, self._peers, self._notes, self._add_path
            )
        elif is_all or len(data) > 2 * MAX_SIZE:
            self._notes.skipped["stretches of TCP that have BGP messages inside some other protocol"] += 1
            side.unknown, side.is_whole, side.packets = [], False, 0
