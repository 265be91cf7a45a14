"""Takes a frame apart, down to its TCP segment. Whatever has none is counted, by what it is."""

import struct
from collections import Counter
from typing import Any, NamedTuple

import dpkt

from collector.captures.dpkt_internals import Ip4, Ip6
from collector.captures.fragments import Reassembler
from collector.captures.links import IP_TUNNELS, LINK_TYPES, Layer, UnreadError
from schema.bgp.notation import address_text

DEEPEST = 8  # tunnels, one inside another
_MOST_HEADERS = 100
_CUT = "packets cut short by the capture's snap length"
_PROTOCOLS = {1: "ICMP", 2: "IGMP", 46: "RSVP", 50: "encrypted (ESP)", 58: "ICMP", 89: "OSPF", 103: "PIM"}

End = tuple[str, int]


class Segment(NamedTuple):
    """A TCP segment, with when it was captured."""

    time: float
    source: End
    destination: End
    seq: int
    flags: int
    data: bytes
    missing: int  # octets after `data` that were sent, and not captured
    ack: int


class _Datagram(NamedTuple):
    """An IP packet's addresses and payload."""

    source: bytes
    destination: bytes
    protocol: int
    data: bytes
    missing: int


class PacketDecoder:
    """Finds the TCP segment in a frame, under any link layers and tunnels."""

    def __init__(self, skipped: Counter[str]) -> None:
        self._skipped = skipped
        self._fragments = Reassembler(skipped)

    def segment(self, time: float, link: int, frame: bytes) -> Segment | None:
        try:
            if link not in LINK_TYPES:
                raise UnreadError(f"packets of link type {link}")
            return self._unwrap(time, LINK_TYPES[link], frame)
        except UnreadError as error:
            self._skipped[str(error)] += 1
        except (dpkt.Error, struct.error, IndexError, ValueError):
            self._skipped["damaged packets"] += 1
        return None

    def finish(self) -> None:
        self._fragments.finish()

    def _unwrap(self, time: float, layer: Layer | None, data: bytes) -> Segment | None:
        depth = 0
        for _ in range(_MOST_HEADERS):
            if layer:
                layer, data, is_tunnelled = layer(data)
                depth += is_tunnelled
                continue
            datagram = self._datagram(time, data)
            if datagram is None:
                return None
            if depth > DEEPEST:
                break
            if datagram.protocol == dpkt.ip.IP_PROTO_TCP:
                return self._segment(time, datagram)
            if datagram.protocol not in IP_TUNNELS:
                name = _PROTOCOLS.get(datagram.protocol)
                raise UnreadError(
                    f"{name} packets" if name else f"packets of IP protocol {datagram.protocol}"
                )
            layer, data, depth = IP_TUNNELS[datagram.protocol], datagram.data, depth + 1
        raise UnreadError(f"packets inside more than {DEEPEST} tunnels")

    def _datagram(self, time: float, data: bytes) -> _Datagram | None:
        """None for a fragment that completes nothing."""
        ip: Any
        if data[0] >> 4 == 4:
            ip = Ip4(data)
            protocol, size, piece = ip.p, ip.len, (ip.id, ip._flags_offset & dpkt.ip.IP_OFFMASK, ip.mf)
        elif data[0] >> 4 == 6:
            ip = Ip6(data)
            part = ip.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT)
            protocol, size = getattr(ip, "p", dpkt.ip.IP_PROTO_ESP), ip.plen + ip.__hdr_len__
            piece = (part.id, part.frag_off, part.m_flag) if part is not None else (0, 0, 0)
        else:
            raise ValueError
        payload, (number, offset, has_more) = ip.data, piece
        if offset or has_more:
            key = ip.src, ip.dst, protocol, number
            payload = self._fragments.add(time, key, 8 * offset, payload, not has_more)
            if payload is None:
                return None
        if protocol == dpkt.ip.IP_PROTO_AH:
            protocol, payload = payload[0], payload[4 * (payload[1] + 2) :]
        return _Datagram(ip.src, ip.dst, protocol, payload, max(0, size - len(data)))

    def _segment(self, time: float, datagram: _Datagram) -> Segment:
        if datagram.missing and len(datagram.data) < dpkt.tcp.TCP.__hdr_len__:
            raise UnreadError(_CUT)
        tcp = dpkt.tcp.TCP(datagram.data)
        missing = max(0, datagram.missing - max(0, 4 * tcp.off - len(datagram.data)))
        if missing:
            self._skipped[_CUT] += 1
        ends = (address_text(datagram.source), tcp.sport), (address_text(datagram.destination), tcp.dport)
        return Segment(
            time, *ends, tcp.seq, tcp.flags, tcp.data, missing, tcp.ack if tcp.flags & dpkt.tcp.TH_ACK else 0
        )
