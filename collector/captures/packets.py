"""Reads the packets out of pcap and pcapng files."""

import struct
from collections.abc import Iterator

from dpkt import pcap, pcapng

from collector.captures.source import CaptureFile, CutOffError

PCAP_MAGICS = {magic.to_bytes(4) for magic in pcap.MAGIC_TO_PKT_HDR}
PCAPNG_MAGIC = b"\n\r\r\n"
_PCAP_RECORD_HEADER = 16

Packet = tuple[float, int, bytes]  # its time, link type and octets


def pcap_packets(source: CaptureFile) -> Iterator[Packet]:
    reader = pcap.Reader(source)
    while source.has_record(_PCAP_RECORD_HEADER):
        time, frame = next(reader)
        yield float(time), reader.datalink() & 0xFFFF, frame


def pcapng_packets(source: CaptureFile) -> Iterator[Packet]:
    """dpkt takes every packet to be from the first interface, and fails on a comment that is not UTF-8."""
    interfaces: list[tuple[int, float, int]] = []
    order, time = "<", 0.0
    while head := source.peek(12):
        if head.startswith(PCAPNG_MAGIC):
            interfaces, order = [], "<" if head[8:9] == b"\x4d" else ">"
        try:
            kind, size = struct.unpack_from(f"{order}II", head)
            body = source.read(size if size >= 12 else -1)[8:-4]
            if kind == pcapng.PCAPNG_BT_IDB:
                interfaces.append(_interface(body, order))
            elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
                layout = "IIII" if kind == pcapng.PCAPNG_BT_EPB else "H2xIII"
                number, high, low, length = struct.unpack_from(order + layout, body)
                link, tick, offset = interfaces[number]
                time = offset + (high << 32 | low) * tick
                yield time, link, body[20 : 20 + length]
            elif kind == pcapng.PCAPNG_BT_SPB:  # it has no time of its own
                yield time, interfaces[0][0], body[4:][: struct.unpack_from(f"{order}I", body)[0]]
        except (struct.error, IndexError):
            raise CutOffError from None


def _interface(body: bytes, order: str) -> tuple[int, float, int]:
    """Its link type, the seconds in one tick of its clock, and the seconds to add."""
    options, at = {}, 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(f"{order}HH", body, at)
        options[code] = body[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\6")[0]
    tick = 2.0 ** -(resolution & 0x7F) if resolution & 0x80 else 10.0**-resolution
    (offset,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return struct.unpack_from(f"{order}H", body)[0], tick, offset
