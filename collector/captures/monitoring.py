"""BMP in a file: a connection in a capture, or a raw stream as a station would receive it."""

from collections.abc import Iterator

from collector.bmp.reader import Reader
from collector.captures.framing import LOOK_BACK, begins_bmp, find_bmp
from collector.captures.source import CutOffError, Source
from collector.events import Established, Event

_CHUNK = 2**16
_NO_ADDRESS = "0.0.0.0"


class Monitoring:
    """One BMP connection. Unlike a live one, it may be joined late and have gaps."""

    def __init__(self, source: Source, router: str) -> None:
        self.reader = Reader(router)
        self._source = source
        self._searched: bytes | None = b""  # while the start of a message is being looked for

    def skip_gap(self) -> None:
        self.reader.skip_gap()
        self._searched = b""

    def feed(self, time: float, data: bytes) -> list[Event]:
        reader = self.reader
        if self._searched is not None:
            whole = self._searched + data
            at = len(self._searched) if begins_bmp(data) else find_bmp(whole)
            if at is None:
                self._searched = whole[-LOOK_BACK:]
                return []
            data, self._searched = whole[at:], None
        was_ended = reader.ended
        events = reader.feed(time, data)
        if reader.error and not was_ended:
            who = "the BMP stream" if reader.router == _NO_ADDRESS else f"BMP from {reader.router}"
            self._source.refusals.append(f"{who} cannot be read{' further' * reader.started}: {reader.error}")
        return events


def _router_id(source: Source) -> str:
    """A raw stream does not show the router's address, so it goes by the ID in its first OPEN."""
    events = Reader(_NO_ADDRESS).feed(0.0, source.peek(_CHUNK))
    sessions = (event.session for event in events if isinstance(event, Established))
    return (
        next((one.local_id for one in sessions if one.local_id not in (None, _NO_ADDRESS)), None)
        or _NO_ADDRESS
    )


def raw_events(source: Source) -> Iterator[Event]:
    """Routers' timestamps cannot be trusted, so it is all dated when the file was last written."""
    router = _router_id(source)
    connection = Monitoring(source, router)
    while data := source.take(_CHUNK):
        reader = connection.reader
        yield from connection.feed(source.modified, data)
        while reader.ended and not reader.error and reader.unread:  # a Termination, and its next connection
            connection = Monitoring(source, router)
            yield from connection.feed(source.modified, reader.unread)
            reader = connection.reader
        if reader.error:
            return
        if reader.ended:
            connection = Monitoring(source, router)
    if connection.reader.in_mid_message:
        raise CutOffError
