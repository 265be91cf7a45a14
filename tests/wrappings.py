"""The link layers and tunnels that an IP packet may come in. Wireshark checks them, in test_layers.py."""

import struct

from schema.bgp.notation import parse_address

NEAR, FAR = "203.0.113.1", "203.0.113.2"
MACS = bytes.fromhex("00005e00530100005e005302")
LABELS = b"\0\1\0\x40\0\2\1\x40"


def ip(protocol, payload, source=NEAR, destination=FAR):
    ends = parse_address(source) + parse_address(destination)
    if len(ends) == 32:
        return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + ends + payload
    return struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), 0, 0, 64, protocol, 0) + ends + payload


def ip6(protocol, payload):
    return ip(protocol, payload, "2001:db8::a", "2001:db8::b")


def fragments(packet, size, number):
    """`size` is a multiple of 8."""
    is_six = packet[0] >> 4 == 6
    head, payload = packet[: 40 if is_six else 20], packet[40 if is_six else 20 :]
    for at in range(0, len(payload), size):
        part, more = payload[at : at + size], at + size < len(payload)
        if is_six:
            part = struct.pack("!BxHI", head[6], at | more, number) + part
            yield head[:4] + struct.pack("!HB", len(part), 44) + head[7:] + part
        else:
            yield (
                head[:2] + struct.pack("!HHH", 20 + len(part), number, more << 13 | at // 8) + head[8:] + part
            )


def _by_version(packet, four, six):
    return six if packet[0] >> 4 == 6 else four


def typed(packet):
    return _by_version(packet, b"\x08\x00", b"\x86\xdd") + packet


def ethernet(packet, macs=MACS):
    return (macs + typed(packet)).ljust(60, b"\0")


def _ppp(packet):
    return _by_version(packet, b"\0\x21", b"\0\x57") + packet


def _nlpid(packet):
    return b"\x18\x41\3" + _by_version(packet, b"\xcc", b"\x8e") + packet


def _nflog(packet, order):
    prefix = struct.pack(f"{order}HH", 9, 10) + b"bgp:\0\0\0\0"
    payload = struct.pack(f"{order}HH", 4 + len(packet), 9) + packet + bytes(-len(packet) % 4)
    return _by_version(packet, b"\2", b"\x0a") + bytes(3) + prefix + payload


def _udp(port, payload):
    return ip(17, struct.pack("!HHHH", 50000, port, 8 + len(payload), 0) + payload)


_JUNIPER_IN = b"MGC\x83\0\6\3\1\1\6\1\x0e"
LINKS = {
    "ethernet": (1, ethernet),
    "ethernet with its checksum": (1, lambda p: ethernet(p) + b"\1\2\3\4"),
    "two vlans": (1, lambda p: MACS + b"\x88\xa8\0\5\x81\0\0\6" + typed(p)),
    "two labels": (1, lambda p: MACS + b"\x88\x47" + LABELS + p),
    "snap": (1, lambda p: MACS + min(1500, len(p) + 8).to_bytes(2) + b"\xaa\xaa\3\0\0\0" + typed(p)),
    "pppoe": (1, lambda p: MACS + b"\x88\x64\x11\0\0\1" + (len(p) + 2).to_bytes(2) + _ppp(p)),
    "backbone bridging": (1, lambda p: MACS + b"\x88\xe7\0\0\0\1" + ethernet(p)),
    "pseudowire": (1, lambda p: MACS + b"\x88\x47" + LABELS + bytes(4) + ethernet(p)),
    "cooked": (113, lambda p: b"\0\0\0\1\0\6" + bytes(8) + typed(p)),
    "cooked v2": (276, lambda p: typed(p)[:2] + bytes(18) + p),
    "raw": (101, lambda p: p),
    "loopback": (0, lambda p: _by_version(p, b"\2", b"\x18") + bytes(3) + p),
    "ppp": (9, lambda p: b"\xff\3" + _ppp(p)),
    "ppp, compressed": (9, lambda p: _ppp(p)[1:]),
    "ppp with labels": (50, lambda p: b"\xff\3\2\x81" + LABELS + p),
    "ppp with direction": (204, lambda p: b"\1\xff\3" + _ppp(p)),
    "cisco hdlc": (104, lambda p: b"\x0f\0" + typed(p)),
    "cisco hdlc as ppp": (50, lambda p: b"\x0f\0" + typed(p)),
    "frame relay": (107, _nlpid),
    "frame relay, cisco": (107, lambda p: b"\x18\x41" + typed(p)),
    "frame relay, snap": (107, lambda p: b"\x18\x41\3\0\x80\0\0\0" + typed(p)),
    "nflog": (239, lambda p: _nflog(p, "<")),
    "juniper, sent": (178, lambda p: b"MGC\0" + ethernet(p)),
    "juniper, received": (178, lambda p: _JUNIPER_IN + _by_version(p, b"\2", b"\6") + bytes(3) + p),
    "juniper, labelled": (178, lambda p: _JUNIPER_IN + b"\5\0\0\0" + LABELS + p),
    "juniper ppp": (179, lambda p: b"MGC\0\xff\3" + _ppp(p)),
    "juniper frame relay": (180, lambda p: b"MGC\0" + _nlpid(p)),
    "juniper hdlc": (181, lambda p: b"MGC\0\x0f\0" + typed(p)),
    # Wireshark has to be told of these, or needs the whole file in the other byte order.
    "nflog, big-endian": (239, lambda p: _nflog(p, ">")),
    **{
        f"pseudowire to {first:02x}:": (
            1,
            lambda p, first=first: MACS + b"\x88\x47" + LABELS + ethernet(p, bytes([first]) + MACS[1:]),
        )
        for first in (0x00, 0x44, 0x60)
    },
}
TUNNELS = {
    "gre": lambda p: ip(47, b"\0\0" + typed(p)),
    "gre with every field": lambda p: ip6(47, b"\xb0\0" + typed(p)[:2] + bytes(12) + p),
    "gre with ethernet": lambda p: ip(47, b"\x20\0\x65\x58\0\0\1\0" + ethernet(p)),
    "gre with labels": lambda p: ip(47, b"\0\0\x88\x47" + LABELS + p),
    "gre in udp": lambda p: _udp(4754, b"\0\0" + typed(p)),
    "erspan I": lambda p: ip(47, b"\0\0\x88\xbe" + ethernet(p)),
    "erspan II": lambda p: ip(47, b"\x10\0\x88\xbe\0\0\0\1\x10" + bytes(7) + ethernet(p)),
    "erspan III": lambda p: ip(47, b"\x10\0\x22\xeb\0\0\0\1\x20" + bytes(11) + ethernet(p)),
    "erspan III with a subheader": lambda p: ip(
        47, b"\x10\0\x22\xeb\0\0\0\1\x20" + bytes(10) + b"\1\x0c" + bytes(7) + ethernet(p)
    ),
    "vxlan": lambda p: _udp(4789, b"\x08\0\0\0\0\0\1\0" + ethernet(p)),
    "vxlan-gpe": lambda p: _udp(4790, b"\x0c\0\0" + _by_version(p, b"\1", b"\2") + b"\0\0\1\0" + p),
    "geneve": lambda p: _udp(6081, b"\1\0\x65\x58\0\0\1\0\xff\xff\1\0" + ethernet(p)),
    "ip in ip": lambda p: ip(_by_version(p, 4, 41), p),
    "ip in ipv6": lambda p: ip6(_by_version(p, 4, 41), p),
    "srv6": lambda p: ip6(43, b"\x8f\2\4" + bytes(5) + parse_address("2001:db8::b") + ethernet(p)),
    "etherip": lambda p: ip(97, b"\x30\0" + ethernet(p)),
    "labels in udp": lambda p: _udp(6635, LABELS + p),
    "tzsp": lambda p: _udp(37008, b"\1\0\0\1\0\x0a\1\7\1" + ethernet(p)),
    "authenticated": lambda p: ip(51, bytes([_by_version(p, 4, 41), 4]) + bytes(22) + p),
    "l2tpv3": lambda p: ip(115, b"\0\0\0\7" + b"cookie.." + ethernet(p)),
}
UNKNOWN_TO_WIRESHARK = {"nflog, big-endian", "l2tpv3", *(name for name in LINKS if name.endswith(":"))}
