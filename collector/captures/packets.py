"""Reads pcap and pcapng files down to TCP segments."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import dpkt
from dpkt import pcap, pcapng

from collector.captures.source import CutOffError, Source
from schema.bgp.notation import address_text

PCAP_MAGICS = {bytes.fromhex(magic) for magic in ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1")}
PCAPNG_MAGIC = b"\n\r\r\n"
_PCAP_RECORD_HEADER = 16

# By link type: where its EtherType is, and where its header ends. Those without one go straight to IP.
_LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked capture
    276: (0, 20),  # and its second version
    104: (2, 4),  # Cisco HDLC
    **dict.fromkeys((0, 108), (None, 4)),  # BSD loopback
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # raw IP
}
_VLAN = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_MPLS = (b"\x88\x47", b"\x88\x48")
_IP = (b"\x08\x00", b"\x86\xdd")

Packet = tuple[float, int, bytes]  # its time, link type and octets
End = tuple[str, int]


class Segment(NamedTuple):
    time: float
    source: End
    destination: End
    seq: int
    flags: int
    data: bytes


def pcap_packets(source: Source) -> Iterator[Packet]:
    reader = pcap.Reader(source)
    while source.has_record(_PCAP_RECORD_HEADER):
        time, frame = next(reader)
        yield float(time), reader.datalink() & 0xFFFF, frame


def pcapng_packets(source: Source) -> Iterator[Packet]:
    """dpkt's own reader takes every packet to be from the first interface, so we walk its blocks."""
    interfaces: list[tuple[int, float, int]] = []
    little, time = True, 0.0
    while head := source.peek(12):
        if head.startswith(PCAPNG_MAGIC):
            interfaces, little = [], head[8:9] == b"\x4d"
        try:
            kind, size = struct.unpack("<II" if little else ">II", head[:8])
            block = source.read(size if size >= 12 else -1)
            if kind == pcapng.PCAPNG_BT_IDB:
                interfaces.append(_interface(block, little))
            elif kind == pcapng.PCAPNG_BT_EPB:
                packet = (pcapng.EnhancedPacketBlockLE if little else pcapng.EnhancedPacketBlock)(block)
                link, tick, offset = interfaces[packet.iface_id]
                time = offset + (packet.ts_high << 32 | packet.ts_low) * tick
                yield time, link, packet.pkt_data
            elif kind == pcapng.PCAPNG_BT_SPB:  # it has no time of its own
                yield time, interfaces[0][0], block[12:-4]
        except (dpkt.Error, struct.error, IndexError, ValueError):
            raise CutOffError from None


def _interface(block: bytes, little: bool) -> tuple[int, float, int]:
    described = (pcapng.InterfaceDescriptionBlockLE if little else pcapng.InterfaceDescriptionBlock)(block)
    options = {option.code: option.data for option in described.opts}
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\6")[0]
    tick = 2.0 ** -(resolution & 0x7F) if resolution & 0x80 else 10.0**-resolution
    offset = options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, b"")
    return described.linktype, tick, int.from_bytes(offset, "little" if little else "big", signed=True)


def segments(source: Source, packets: Iterator[Packet]) -> Iterator[Segment]:
    for time, link, frame in packets:
        if link not in _LINKS:
            source.skipped[f"packets of link type {link}"] += 1
            continue
        datagram = _ip_in(frame, *_LINKS[link])
        version = datagram[0] >> 4 if datagram else 0
        if version not in (4, 6):
            continue
        try:
            ip = dpkt.ip.IP(datagram) if version == 4 else dpkt.ip6.IP6(datagram)
        except Exception:  # dpkt raises many kinds on a damaged header
            source.skipped["damaged packets"] += 1
            continue
        tcp = ip.data
        if isinstance(tcp, dpkt.tcp.TCP):
            ends = (address_text(ip.src), tcp.sport), (address_text(ip.dst), tcp.dport)
            yield Segment(time, *ends, tcp.seq, tcp.flags, bytes(tcp.data))


def _ip_in(frame: bytes, type_at: int | None, at: int) -> bytes:
    if type_at is None:
        return frame[at:]
    ethertype = frame[type_at : type_at + 2]
    while ethertype in _VLAN:
        ethertype, at = frame[at + 2 : at + 4], at + 4
    if ethertype in _MPLS:
        while at + 4 <= len(frame) and not frame[at + 2] & 1:  # down to the bottom of the stack
            at += 4
        return frame[at + 4 :]
    return frame[at:] if ethertype in _IP else b""
