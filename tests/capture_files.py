"""Builds capture files octet by octet, from the formats' specifications."""

import struct

from collector.lab.speaker import open_message
from collector.wire.messages import RECEIVE, frame
from schema.bgp.notation import parse_address
from schema.bgp.protocol import MCAST_FAMILIES
from tests.wrappings import LINKS, ip

SYN, FIN, RST, ACK = 0x02, 0x01, 0x04, 0x10
KEEPALIVE = frame(4)
PEER, COLLECTOR = "192.0.2.1", "192.0.2.254"
START = 1_600_000_000


def segment(seq, data=b"", flags=ACK, source=PEER, destination=COLLECTOR, ports=(40000, 179), ack=0):
    tcp = struct.pack("!HHIIBBHHH", *ports, seq % 2**32, ack, 5 << 4, flags, 65535, 0, 0) + data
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


def bgp4mp(time, message, microseconds=None, subtype=4):
    if microseconds is None:
        return _record(time, 16, subtype, _PEERING + message)
    return _record(time, 17, 4, microseconds.to_bytes(4) + _PEERING + message)


def state_change(time, old, new):
    return _record(time, 16, 5, _PEERING + struct.pack("!HH", old, new))


def peer_index(time, peers=(PEER,), view=b""):
    listed = b"".join(b"\2" + parse_address(peer) * 2 + (65000).to_bytes(4) for peer in peers)
    head = parse_address(COLLECTOR) + len(view).to_bytes(2) + view + len(peers).to_bytes(2)
    return _record(time, 13, 1, head + listed)


NEXT_HOP_ALONE = b"\x80\x0e\5\4" + parse_address("192.0.2.9")


def table_entry(time, nlri, attributes=NEXT_HOP_ALONE, peer=0, family=(1, 5), subtype=6, path_id=b""):
    entry = struct.pack("!HI", peer, START) + path_id + len(attributes).to_bytes(2) + attributes
    return _record(time, 13, subtype, struct.pack("!IHB", 0, *family) + nlri + b"\0\1" + entry)


def table_dump(time, nlri, attributes):
    return peer_index(time) + table_entry(time, nlri, attributes + NEXT_HOP_ALONE)


class Wire:
    """Both directions of a connection from a speaker to a client. Each method returns the packets."""

    def __init__(self, port=40000, speaker=PEER, client=COLLECTOR, seq=1000):
        self._ends = [
            {"source": speaker, "destination": client, "ports": (179, port)},
            {"source": client, "destination": speaker, "ports": (port, 179)},
        ]
        self._seqs = [seq, 7 * seq]

    def send(self, *messages, back=False, flags=ACK):
        packets = []
        for data in messages or [b""]:
            packets.append(
                segment(self._seqs[back], data, flags, ack=self._seqs[not back], **self._ends[back])
            )
            self._seqs[back] += len(data) + bool(flags & (SYN | FIN))
        return packets

    def open(self, families=MCAST_FAMILIES, sends=(), receives=(), router_id=None):
        speaker, client = (end["source"] for end in self._ends)
        return [
            *self.send(back=True, flags=SYN),
            *self.send(flags=SYN | ACK),
            *self.send(open_message(65000, router_id or speaker, 90, families, add_path=sends)),
            *self.send(
                open_message(65000, client, 90, families, add_path=receives, add_path_mode=RECEIVE), back=True
            ),
            *self.send(KEEPALIVE),
            *self.send(KEEPALIVE, back=True),
        ]


def timed(*parts):
    """A pcap file of lists of packets, each with the second at which they were sent."""
    return pcap([]) + b"".join(pcap(packets, at=at)[24:] for at, packets in parts)
