"""BMP in a file: a connection in a capture, or a raw stream as a station would receive it."""

from collections.abc import Iterator

from collector.bmp.messages import PEER_AT, BmpType
from collector.bmp.reader import BmpReader, PeerKey
from collector.captures.framing import LOOK_BACK, begins_bmp, find_bmp
from collector.captures.notes import ImportNotes
from collector.captures.source import CaptureFile, CutOffError
from collector.events import Established, Event, Missed, SessionDetails

_CHUNK = 2**16
_NO_ADDRESS = "0.0.0.0"


def is_initiation(data: bytes) -> bool:
    return begins_bmp(data) and data[PEER_AT - 1] == BmpType.INITIATION


class BmpConnection:
    """One BMP connection. Unlike a live one, it may be joined late and have gaps.

    `former` has the sessions that an earlier import left up, which go on unless this is a new connection.
    """

    def __init__(
        self, notes: ImportNotes, router: str, former: dict[PeerKey, SessionDetails] | None = None
    ) -> None:
        self.reader = BmpReader(router)
        self._notes, self._former = notes, former
        self._searched: bytes | None = b""  # while the start of a message is being looked for

    def skip_gap(self, time: float) -> list[Event]:
        self.reader.skip_gap()
        self._searched = b""
        return [] if self.reader.ended else [Missed(time, None, self.reader.router)]

    def feed(self, time: float, data: bytes) -> list[Event]:
        reader, events = self.reader, list[Event]()
        if self._searched is not None:
            whole = self._searched + data
            at = 0 if begins_bmp(whole) else len(self._searched) if begins_bmp(data) else find_bmp(whole)
            if at is None:
                self._searched = whole[-LOOK_BACK:]
                return []
            data, self._searched = whole[at:], None
        if self._former and not is_initiation(data):
            reader.resume(self._former)
            events.append(Missed(time, None, reader.router))
        self._former, was_ended = None, reader.ended
        events += reader.feed(time, data)
        if reader.error and not was_ended:
            who = "the BMP stream" if reader.router == _NO_ADDRESS else f"BMP from {reader.router}"
            trouble = "cannot be read further" if reader.started else "cannot be read"
            self._notes.refusals.append(f"{who} {trouble}: {reader.error}")
        return events


def _router_id(source: CaptureFile) -> str | None:
    """A raw stream does not show the router's address, so it goes by the ID in its first OPEN."""
    events = BmpReader(_NO_ADDRESS).feed(0.0, source.peek(_CHUNK))
    sessions = (event.session for event in events if isinstance(event, Established))
    return next((one.local_id for one in sessions if one.local_id not in (None, _NO_ADDRESS)), None)


class RawStreams:
    """Reads files of bare BMP. Routers' timestamps cannot be trusted, so each is dated by its last write."""

    def __init__(self, notes: ImportNotes) -> None:
        self._notes = notes
        self._connections: dict[str, BmpConnection] = {}
        self._router = _NO_ADDRESS

    def events(self, source: CaptureFile) -> Iterator[Event]:
        """A file that does not begin with an Initiation goes on from the one before."""
        is_new = is_initiation(source.peek(_CHUNK))
        self._router = _router_id(source) or (_NO_ADDRESS if is_new else self._router)
        connection = self._connections.get(self._router)
        if is_new or connection is None or connection.reader.ended:
            connection = self._connect()
        elif connection.reader.in_mid_message:
            yield from connection.skip_gap(source.modified)
        while data := source.take(min(_CHUNK, max(0, source.held - source.offset)) or _CHUNK):
            yield from connection.feed(source.modified, data)
            while (reader := connection.reader).ended:  # after a Termination comes its next connection
                if reader.error:
                    return
                connection = self._connect()
                yield from connection.feed(source.modified, reader.unread)
        if connection.reader.in_mid_message:
            raise CutOffError

    def _connect(self) -> BmpConnection:
        connection = self._connections[self._router] = BmpConnection(self._notes, self._router)
        return connection
