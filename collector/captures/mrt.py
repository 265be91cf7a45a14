"""Reads MRT files: the messages and state changes of BGP4MP (RFC 6396, RFC 8050), and table dumps."""

from collections.abc import Iterator

from dpkt.mrt import MRTHeader

from collector.captures.mrt_dumps import PEER_INDEX, RIB_GENERIC, RIB_GENERIC_ADDPATH, CaptureEvent, Dumps
from collector.captures.mrt_fields import BGP4MP, BGP4MP_ET, HEADER_BYTES, TABLE_DUMP_V2, Fields
from collector.captures.notes import ImportNotes
from collector.captures.peers import CapturedPeer, CapturedPeers
from collector.captures.source import CaptureFile, CutOffError
from collector.events import Event, SessionDetails, session_between
from collector.wire.messages import HEADER_SIZE, MARKER, TYPE_AT, Open, decode_open, notification_text
from schema.bgp.notation import address_text
from schema.bgp.protocol import ALL_FAMILIES, MessageType

# The subtypes of BGP4MP
_STATE_CHANGES, _RECEIVED, _SENT = (0, 5), (1, 4, 8, 9), (6, 7, 10, 11)
_FOUR_OCTET_AS, _ADD_PATH = (4, 5, 7, 9, 11), (8, 9)
_IDLE, _OPENING, _ESTABLISHED = 1, (4, 5), 6
_ROTATION_SECONDS = 900  # route archives start a file this often
_OF_A_SECOND_CONNECTION = (b"\2", b"\6\5", b"\6\7")  # a bad OPEN; connection rejected; collision

_Ends = tuple[str, str]  # the peer's address and the recorder's


class MrtReader:
    """Turns MRT records into events.

    Records do not say which connection they are of, and a second one may fail beside a session.
    """

    def __init__(self, peers: CapturedPeers, notes: ImportNotes) -> None:
        self._peers, self._notes = peers, notes
        self._dumps = Dumps(peers, notes)
        self._opens: dict[_Ends, Open | None] = {}  # of connections that are not established yet
        self._opening: set[str] = set()  # the peers whose last recorded state is on the way to a session
        self._time, self._was_cut_off = 0.0, False

    def events(self, source: CaptureFile) -> Iterator[CaptureEvent]:
        if self._was_cut_off:
            yield from self._miss()
        self._was_cut_off = False
        try:
            while source.has_record(HEADER_BYTES):
                header = MRTHeader(source.read(HEADER_BYTES))
                fields, self._time = Fields(source.read(header.len)), float(header.ts)
                try:
                    yield from self._record(header, fields)
                except (ValueError, IndexError, OverflowError):
                    self._notes.skipped["damaged MRT records"] += 1
                    yield from self._miss()
        except CutOffError:
            self._was_cut_off = True
            if self._dumps.is_open:
                yield from self._miss()
            raise

    def finish(self) -> list[CaptureEvent]:
        return self._dumps.end()

    def _miss(self) -> list[Event]:
        self._dumps.spoil()
        return [peer.missed(self._time) for peer in self._peers.all_up() if not peer.is_inherited]

    def _record(self, header: MRTHeader, fields: Fields) -> list[CaptureEvent]:
        kind, subtype = header.type, header.subtype
        if kind == BGP4MP_ET:
            self._time += min(fields.number(4), 999_999) / 1e6
        if kind in (BGP4MP, BGP4MP_ET) and subtype in _STATE_CHANGES + _RECEIVED + _SENT:
            events = self._bgp4mp(subtype, fields)
            return [*self._dumps.end(), *events]
        if kind == TABLE_DUMP_V2 and subtype in (PEER_INDEX, RIB_GENERIC, RIB_GENERIC_ADDPATH):
            return self._dumps.record(self._time, subtype, fields)
        self._notes.skipped[f"MRT records of type {kind}, subtype {subtype}"] += 1
        return []

    def _bgp4mp(self, subtype: int, fields: Fields) -> list[Event]:
        as_size = 4 if subtype in _FOUR_OCTET_AS else 2
        peer_as, local_as, _interface = fields.number(as_size), fields.number(as_size), fields.take(2)
        size = 16 if fields.number(2) == 2 else 4
        address, local = fields.take(size), fields.take(size)
        # FRR gives no address of its own for a session that is not up.
        session = SessionDetails(address_text(local) if any(local) else None, local_as, peer_as)
        ends = address_text(address), session.local_address or ""
        peer = next(iter(self._peers.between(ends[0], session.local_address)), None)
        if subtype in _STATE_CHANGES:
            return self._state_change(ends, peer, session, fields.number(2), fields.number(2))
        message = fields.rest()
        if len(message) < HEADER_SIZE or int.from_bytes(message[16:18]) != len(message):
            raise ValueError
        message = MARKER + message[16:]  # anonymisers scramble the marker
        if message[TYPE_AT] == MessageType.NOTIFICATION:
            return self._notification(ends, peer, message, subtype in _SENT)
        if subtype in _SENT:
            self._notes.skipped["messages that the recorder itself sent"] += 1
        elif message[TYPE_AT] == MessageType.UPDATE:
            return self._update(ends, peer or self._peers.add(ends[0]), session, message, subtype)
        elif message[TYPE_AT] == MessageType.OPEN:
            self._opens[ends] = decode_open(message[HEADER_SIZE:])
        elif peer and peer.up:
            return [peer.messages(self._time, message)]
        return []

    def _establish(self, ends: _Ends, peer: CapturedPeer, session: SessionDetails) -> Event:
        return peer.establish(self._time, session_between(self._opens.pop(ends, None), None, session))

    def _state_change(
        self, ends: _Ends, peer: CapturedPeer | None, session: SessionDetails, old: int, new: int
    ) -> list[Event]:
        (self._opening.add if new in _OPENING else self._opening.discard)(ends[0])
        if new == _ESTABLISHED != old:
            return [self._establish(ends, peer or self._peers.add(ends[0]), session)]
        if new == _IDLE and old in _OPENING:
            self._opens.pop(ends, None)
        if peer and old == _ESTABLISHED != new:
            return peer.close(self._time, "the recorded session ended")
        return []

    def _notification(
        self, ends: _Ends, peer: CapturedPeer | None, message: bytes, is_sent: bool
    ) -> list[Event]:
        body = message[HEADER_SIZE:]
        was_opening = ends in self._opens
        self._opens.pop(ends, None)
        if not peer or not peer.up or was_opening or body.startswith(_OF_A_SECOND_CONNECTION):
            return []
        if is_sent:
            return peer.close(self._time, f"sent NOTIFICATION: {notification_text(body)}")
        return [peer.messages(self._time, message), *peer.close(self._time, "the recorded session ended")]

    def _update(
        self, ends: _Ends, peer: CapturedPeer, session: SessionDetails, message: bytes, subtype: int
    ) -> list[Event]:
        """An OPEN has begun a new session, unless it was refused or is recorded as still opening."""
        if not peer.up or (ends in self._opens and ends[0] not in self._opening):
            events = [self._establish(ends, peer, session)]
        else:
            events = peer.amend(self._time, session)
            if peer.is_inherited and abs(self._time - self._peers.until) > _ROTATION_SECONDS:
                events.append(peer.missed(self._time))
        peer.is_inherited = False
        # Some recorders choose the subtype by the session, though ADD-PATH is agreed for each family.
        add_path = ALL_FAMILIES if subtype in _ADD_PATH else 0
        return [*events, peer.messages(self._time, message, add_path, unsure=True)]
