"""Finds BGP sessions among TCP segments, on any port, and tells of them as events.

A capture does not say which end is the collector. So each speaker that sends routes is taken for a peer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from dpkt.tcp import TH_FIN, TH_RST, TH_SYN

from collector.captures.packets import End, Segment
from collector.captures.source import CutOffError, Source
from collector.captures.stream import Stream
from collector.events import Closed, Established, Event, Messages, Session
from collector.wire.messages import HEADER_SIZE, TYPE_AT, Open, decode_open, notification_text
from schema.bgp.protocol import MessageType

_END_OF_RIB_SIZE = 30
_HELD = 32  # messages from a speaker that has yet to send a route


def session_between(theirs: Open | None, ours: Open | None, known: Session) -> Session:
    """What is known of a session, with whatever its OPENs add."""
    if theirs:
        known = known._replace(peer_as=theirs.asn, router_id=theirs.router_id, families=theirs.families)
    if ours:
        known = known._replace(local_as=ours.asn, local_id=ours.router_id)
    if theirs and ours:
        hold_time = min(theirs.hold_time, ours.hold_time)
        known = known._replace(hold_time=hold_time, families=theirs.families & ours.families)
    return known


@dataclass
class _Side:
    stream: Stream
    opened: Open | None = None
    held: list[Messages] = field(default_factory=list)
    is_peer: bool = False
    fin: int | None = None


class _Tracker:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._sides: dict[tuple[End, End], _Side] = {}
        self._sessions: dict[str, int] = {}  # by peer: a reflector has many, which we take as one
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
            side = self._sides[ends] = _Side(Stream(seq))
        if side and segment.data:
            yield from self._messages(ends, side, side.stream.add(segment.time, seq, segment.data))
        if side and segment.flags & TH_FIN:
            side.fin = seq + len(segment.data)
        if segment.flags & TH_RST or (side and side.fin is not None and not side.stream.waits_for(side.fin)):
            yield from self._end(ends, "the TCP connection closed")

    def finish(self) -> Iterator[Event]:
        for ends, side in list(self._sides.items()):
            yield from self._flush(ends, side)

    def _flush(self, ends: tuple[End, End], side: _Side) -> Iterator[Event]:
        yield from self._messages(ends, side, side.stream.flush())
        if side.stream.is_bgp:
            self._source.skipped["gaps where the capture missed part of a session"] += side.stream.holes
            self._source.skipped["BGP messages that were cut short"] += side.stream.unfinished
            side.stream.holes = 0

    def _end(self, ends: tuple[End, End], reason: str) -> Iterator[Event]:
        """The sides stay until a new connection takes their ports, to absorb late retransmissions."""
        for pair in (ends, (ends[1], ends[0])):
            if side := self._sides.get(pair):
                yield from self._flush(pair, side)
                yield from self._close(pair[0][0], side, reason)
                if not side.stream.is_bgp:
                    del self._sides[pair]

    def _close(self, peer: str, side: _Side, reason: str) -> Iterator[Event]:
        side.held.clear()
        if side.is_peer:
            side.is_peer = False
            self._sessions[peer] -= 1
            if not self._sessions[peer]:
                yield Closed(self._time, peer, reason)

    def _messages(self, ends: tuple[End, End], side: _Side, messages: list[bytes]) -> Iterator[Event]:
        peer, other = ends[0][0], self._sides.get((ends[1], ends[0]))
        for message in messages:
            kind, body = message[TYPE_AT], message[HEADER_SIZE:]
            if kind == MessageType.NOTIFICATION:
                yield from self._close(peer, side, f"received NOTIFICATION: {notification_text(body)}")
                continue
            if kind == MessageType.OPEN:
                side.opened = decode_open(body)
            event = Messages(self._time, peer, message)
            if not side.is_peer and kind == MessageType.UPDATE and len(message) > _END_OF_RIB_SIZE:
                side.is_peer = True
                self._sessions[peer] = self._sessions.get(peer, 0) + 1
                if self._sessions[peer] == 1:
                    session = session_between(
                        side.opened, other.opened if other else None, Session(ends[1][0])
                    )
                    yield Established(self._time, peer, session)
                yield from side.held
                side.held.clear()
            if side.is_peer:
                yield event
            elif len(side.held) < _HELD:
                side.held.append(event)


def session_events(source: Source, segments: Iterator[Segment]) -> Iterator[Event]:
    tracker = _Tracker(source)
    try:
        for segment in segments:
            yield from tracker.take(segment)
    except CutOffError:
        yield from tracker.finish()
        raise
    yield from tracker.finish()
