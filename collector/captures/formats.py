"""Tells what kind of capture a file is, and hands it to the reader of that kind."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from collector.captures import packets
from collector.captures.connections import TcpTracker
from collector.captures.framing import begins_bmp
from collector.captures.layers import PacketDecoder
from collector.captures.monitoring import RawStreams
from collector.captures.mrt import MrtReader
from collector.captures.mrt_dumps import CaptureEvent
from collector.captures.mrt_fields import TABLE_DUMP_V2, first_header
from collector.captures.notes import ImportNotes
from collector.captures.peers import CapturedPeers
from collector.captures.source import CaptureFile, CutOffError
from schema.errors import OperatorError

_HEAD_BYTES = 8192
_PACKETS: dict[str, Callable[[CaptureFile], Iterator[packets.Packet]]] = {
    "pcap": packets.pcap_packets,
    "pcapng": packets.pcapng_packets,
}
_ADVICE = {
    rb"\x28\xb5\x2f\xfd": "it is packed by zstd: pipe `zstdcat` into `import -`",
    rb"\x04\x22\x4d\x18": "it is packed by lz4: pipe `lz4cat` into `import -`",
    rb"PK\x03\x04|7z\xbc\xaf|.{257}ustar": "it is an archive: take the captures out of it",
    rb"snoop\0|GMBU|XCP\0|TRSNIFF": "convert it with Wireshark's `editcap`",
    rb"[\s!-~]*?(?i:(ff\W{0,3}x?){16})[\s!-~]*$": "for a message in hex, use `decode`",
}


class Capture(NamedTuple):
    """A file to import, with its format and the time of its first record."""

    source: CaptureFile
    format: str
    start: float
    is_dump: bool = False


def identify(source: CaptureFile) -> Capture:
    try:
        head = source.peek(_HEAD_BYTES)
    except CutOffError:
        raise OperatorError(f"{source.name} is cut off or damaged, and none of it can be unpacked") from None
    is_pcap = head[:4] in packets.PCAP_MAGICS
    if is_pcap or head.startswith(packets.PCAPNG_MAGIC):
        name = "pcap" if is_pcap else "pcapng"
        found = Capture(source, name, 0.0)
        with suppress(CutOffError, StopIteration):
            found = Capture(source, name, next(_PACKETS[name](source))[0])
    elif begins_bmp(head):
        found = Capture(source, "BMP", source.modified)
    elif (header := first_header(head)) is not None:
        found = Capture(source, "MRT", header.ts, header.type == TABLE_DUMP_V2)
    else:
        advice = (f"; {text}" for pattern, text in _ADVICE.items() if re.match(pattern, head, re.DOTALL))
        raise OperatorError(f"{source.name} is not a pcap, pcapng, MRT or BMP file{next(advice, '')}")
    source.rewind()
    return found


class Readers:
    """A reader for each format. They last for a whole import, so a session goes on into the next file."""

    def __init__(self, peers: CapturedPeers, notes: ImportNotes, add_path: bool | None) -> None:
        self._decoder, self._tracker = PacketDecoder(notes.skipped), TcpTracker(peers, notes, add_path)
        self._mrt, self._bmp = MrtReader(peers, notes), RawStreams(notes)

    def events(self, capture: Capture) -> Iterator[CaptureEvent]:
        if capture.format in _PACKETS:
            for packet in _PACKETS[capture.format](capture.source):
                if segment := self._decoder.segment(*packet):
                    yield from self._tracker.take(segment)
        else:
            yield from (self._mrt if capture.format == "MRT" else self._bmp).events(capture.source)

    def finish(self) -> Iterator[CaptureEvent]:
        self._decoder.finish()
        yield from self._mrt.finish()
        yield from self._tracker.finish()
