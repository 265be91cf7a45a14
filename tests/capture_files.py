"""Builds capture files octet by octet, from the formats' specifications."""

import struct

from collector.lab.speaker import open_message
from schema.bgp.notation import parse_address
from schema.bgp.protocol import MCAST_FAMILIES
from tests.wrappings import LINKS, ip

SYN, FIN, ACK = 0x02, 0x01, 0x10
PEER, COLLECTOR = "192.0.2.1", "192.0.2.254"
START = 1_600_000_000


def segment(seq, data=b"", flags=ACK, source=PEER, destination=COLLECTOR, ports=(40000, 179)):
    tcp = struct.pack("!HHIIBBHHH", *ports, seq % 2**32, 0, 5 << 4, flags, 65535, 0, 0) + data
    return ip(6, tcp, source, destination)


def session(messages, size=1400, seq=1000, **ends):
    """One direction of a session from its SYN, cut into segments of `size`."""
    return stream(open_message(65000, PEER, 90, MCAST_FAMILIES) + b"".join(messages), size, seq, **ends)


def stream(data, size=1400, seq=1000, **ends):
    parts = [segment(seq + 1 + at, data[at : at + size], **ends) for at in range(0, len(data), size)]
    return [segment(seq, flags=SYN, **ends), *parts]


def pcap(datagrams, link="ethernet", order="<", at=0):
    kind, wrap = LINKS[link]
    frames = map(wrap, datagrams)
    records = (struct.pack(f"{order}IIII", START + at, n, len(f), len(f)) + f for n, f in enumerate(frames))
    return struct.pack(f"{order}IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, kind) + b"".join(records)


def _block(kind, body):
    body += bytes(-len(body) % 4)
    return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)


def pcapng(datagrams):
    """Packets alternate between an Ethernet interface in microseconds and a cooked one in nanoseconds."""
    blocks = [
        _block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)),
        _block(1, struct.pack("<HHI", 1, 0, 65535)),
        _block(1, struct.pack("<HHIHHB3xI", 113, 0, 65535, 9, 1, 9, 0)),
    ]
    for number, datagram in enumerate(datagrams):
        frame = LINKS["cooked" if number % 2 else "ethernet"][1](datagram)
        ticks = divmod(START * (10**9 if number % 2 else 10**6), 2**32)
        blocks.append(_block(6, struct.pack("<IIIII", number % 2, *ticks, len(frame), len(frame)) + frame))
    return b"".join(blocks)


def _record(time, kind, subtype, body):
    return struct.pack("!IHHI", START + time, kind, subtype, len(body)) + body


_PEERING = struct.pack("!IIHH", 65000, 65000, 0, 1) + parse_address(PEER) + parse_address(COLLECTOR)


def bgp4mp(time, message, microseconds=None):
    if microseconds is None:
        return _record(time, 16, 4, _PEERING + message)
    return _record(time, 17, 4, microseconds.to_bytes(4) + _PEERING + message)


def state_change(time, old, new):
    return _record(time, 16, 5, _PEERING + struct.pack("!HH", old, new))


def table_dump(time, nlri, attributes):
    peer = b"\2" + parse_address(PEER) * 2 + (65000).to_bytes(4)
    attributes += b"\x80\x0e\5\4" + parse_address("192.0.2.9")
    entry = struct.pack("!HIH", 0, START, len(attributes)) + attributes
    index = _record(time, 13, 1, parse_address(COLLECTOR) + b"\0\0\0\1" + peer)
    return index + _record(time, 13, 6, struct.pack("!IHB", 0, 1, 5) + nlri + b"\0\1" + entry)
