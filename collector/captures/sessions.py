"""The BGP messages on one TCP connection, as events.

A capture does not say which end is the collector. So each direction that carries routes is taken for a peer.
"""

from dataclasses import dataclass, field

from collector.captures.notes import ImportNotes
from collector.captures.path_ids import PathIds, ReadMessage
from collector.captures.peers import CapturedPeer, CapturedPeers
from collector.events import Event, SessionDetails, session_between
from collector.wire.messages import HEADER_SIZE, TYPE_AT, Open, decode_open, notification_text
from schema.bgp.protocol import MessageType
from schema.records import CONNECTION_REPLACED

_END_OF_RIB_SIZE = 30
_HELD = 32  # KEEPALIVEs, and then as many other messages, from a speaker that has yet to send a route
_USUAL_HOLD_TIME = 180


@dataclass
class _BgpDirection:
    """What one speaker has sent on a connection, and which peer it has turned out to be."""

    address: str
    path_ids: PathIds
    opened: Open | None = None
    keepalives: int = 0
    held: list[tuple[float, bytes]] = field(default_factory=list)
    peer: CapturedPeer | None = None
    has_routes: bool = False
    has_gap: bool = False


class BgpConnection:
    """Turns the BGP messages on one connection into events. Its two speakers are numbered 0 and 1.

    It disturbs no other connection's session until it has shown that it is established, since a second
    connection gets as far as a KEEPALIVE before it loses a collision (RFC 4271 section 6.8).
    """

    def __init__(
        self,
        addresses: tuple[str, str],
        is_new: bool,
        peers: CapturedPeers,
        notes: ImportNotes,
        add_path: bool | None,
    ) -> None:
        self._addresses, self._peers, self._notes, self._add_path = addresses, peers, notes, add_path
        self._heard = 0.0
        self._begin(is_new)

    def _begin(self, is_new: bool) -> None:
        self._speakers = [_BgpDirection(address, PathIds(self._add_path)) for address in self._addresses]
        self._is_new = is_new  # whether the capture has its start
        self._is_established = self._has_ended = False

    def is_silent(self, time: float) -> bool:
        times = [speaker.opened.hold_time for speaker in self._speakers if speaker.opened]
        hold_time = min(times, default=_USUAL_HOLD_TIME)
        return 0 < hold_time < time - self._heard

    def take(self, time: float, number: int, message: bytes) -> list[Event]:
        self._heard, kind = time, message[TYPE_AT]
        if kind == MessageType.NOTIFICATION:
            reason = f"NOTIFICATION: {notification_text(message[HEADER_SIZE:])}"
            return self._end(time, {number: f"received {reason}", 1 - number: f"sent {reason}"})
        events = self._open(time, number, message) if kind == MessageType.OPEN else []
        speaker = self._speakers[number]
        if self._has_ended:
            if kind == MessageType.UPDATE:
                self._notes.skipped["UPDATEs on a connection that had ended or been replaced"] += 1
            return []
        speaker.has_routes |= kind == MessageType.UPDATE and len(message) > _END_OF_RIB_SIZE
        if kind == MessageType.KEEPALIVE:
            speaker.keepalives += 1
        if speaker.peer:
            return self._events_of(speaker, speaker.path_ids.feed(time, message))
        if speaker.has_routes or len(speaker.held) < (_HELD if kind == MessageType.KEEPALIVE else 2 * _HELD):
            speaker.held.append((time, message))
        self._is_established |= kind == MessageType.UPDATE or speaker.keepalives > 1
        return events + self._identify_speakers(time)

    def miss(self, time: float, number: int) -> list[Event]:
        """The capture lacks some of what a speaker sent."""
        speaker = self._speakers[number]
        speaker.has_gap = True
        return [speaker.peer.missed(time)] if speaker.peer else []

    def close(self, time: float, reason: str) -> list[Event]:
        return self._end(time, dict.fromkeys((0, 1), reason))

    def finish(self) -> list[Event]:
        """The capture has ended, and the connection has not."""
        if self._has_ended:
            return []
        self._is_established |= all(speaker.opened and speaker.keepalives for speaker in self._speakers)
        events = self._identify_speakers(self._heard)
        return events + [
            event for one in self._speakers for event in self._events_of(one, one.path_ids.finish())
        ]

    def _open(self, time: float, number: int, message: bytes) -> list[Event]:
        """A second OPEN starts afresh: tools that make a capture out of a log put all on one connection."""
        events = []
        if self._speakers[number].opened or self._speakers[number].peer:
            events = self.close(time, CONNECTION_REPLACED)
            self._begin(is_new=True)
        self._is_new = True
        self._speakers[number].opened = decode_open(message[HEADER_SIZE:])
        for speaker, other in (self._speakers, self._speakers[::-1]):
            speaker.path_ids.learn(speaker.opened, other.opened)
        return events

    def _end(self, time: float, reasons: dict[int, str]) -> list[Event]:
        if self._has_ended:
            return []
        self._has_ended, events = True, []
        for number, speaker in enumerate(self._speakers):
            if speaker.peer:
                events += self._events_of(speaker, speaker.path_ids.finish())
                events += speaker.peer.close(time, reasons[number])
        return events

    def _events_of(self, speaker: _BgpDirection, reads: list[ReadMessage]) -> list[Event]:
        peer, events = speaker.peer, list[Event]()
        if peer is None:
            return events
        for time, message, add_path in reads:
            if add_path is None:
                self._notes.ambiguous[speaker.address] += 1
            events.append(peer.missed(time) if add_path is None else peer.messages(time, message, add_path))
        return events

    def _identify_speakers(self, time: float) -> list[Event]:
        """One that has sent no route is a peer only if it was one before: its table may now be empty."""
        if not self._is_established:
            return []
        events: list[Event] = []
        for speaker, other in (self._speakers, self._speakers[::-1]):
            if speaker.peer or not speaker.held:
                continue
            session = session_between(speaker.opened, other.opened, SessionDetails(other.address))
            peer = self._former_peer(time, speaker.address, session)
            if peer or speaker.has_routes:
                events += self._attach(time, speaker, peer or self._peers.add(speaker.address), session)
        return events

    def _former_peer(self, time: float, address: str, session: SessionDetails) -> CapturedPeer | None:
        """Two sessions between the same addresses differ in their router IDs or their families."""
        peers = [
            peer
            for peer in self._peers.between(address, session.local_address)
            if peer.connection is not self
        ]
        idle = [peer for peer in peers if not peer.connection or peer.connection.is_silent(time)]
        candidates = peers if self._is_new else idle
        same = [peer for peer in candidates if _may_be_one(peer.session, session)]
        same.sort(key=lambda peer: peer not in idle)
        return next(iter(same + idle), None)

    def _attach(
        self, time: float, speaker: _BgpDirection, peer: CapturedPeer, session: SessionDetails
    ) -> list[Event]:
        events = peer.connection.close(time, CONNECTION_REPLACED) if peer.connection else []
        if peer.up and not self._is_new:  # it goes on from an earlier import, after who knows what
            events += peer.amend(time, session)
            speaker.has_gap = True
        else:
            events.append(peer.establish(time, session))
        speaker.peer, peer.connection = peer, self
        if speaker.has_gap:
            events.append(peer.missed(time))
        for held in speaker.held:
            events += self._events_of(speaker, speaker.path_ids.feed(*held))
        speaker.held.clear()
        return events


def _may_be_one(old: SessionDetails, new: SessionDetails) -> bool:
    pairs = (old.router_id, new.router_id), (old.local_id, new.local_id)
    share_a_family = not old.families or not new.families or bool(old.families & new.families)
    return share_a_family and all(None in pair or pair[0] == pair[1] for pair in pairs)
