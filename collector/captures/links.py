"""Link layers and tunnels. Each function takes off one header, and says what is inside it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import dpkt

from collector.captures.dpkt_internals import gre, header


class UnreadError(Exception):
    """What a packet turned out to be, in the plural, when that is nothing that we look into."""


class Payload(NamedTuple):
    """What a header carries, and the function that reads its next header."""

    layer: "Layer | None"  # None for IP
    data: bytes
    is_tunnelled: bool = False


Layer = Callable[[bytes], Payload]

_IPV4, _IPV6, _MPLS, _BRIDGED = 0x0800, 0x86DD, 0x8847, 0x6558
_VLANS = (0x8100, 0x88A8, 0x9100, 0x9200)
_LONGEST_802_3 = 1500
_SNAP = b"\xaa\xaa\x03"


def ip(data: bytes) -> Payload:
    return Payload(None, data)


def _after(size: int, layer: Layer) -> Layer:
    return lambda data: Payload(layer, data[size:])


def _by_ethertype(kind: int, data: bytes) -> Payload:
    if kind in (_IPV4, _IPV6):
        return ip(data)
    if kind <= _LONGEST_802_3 and data.startswith(_SNAP):
        return Payload(_snap, data[3:])
    if kind not in _ETHERTYPES:
        name = "802.3 frames, such as IS-IS" if kind <= _LONGEST_802_3 else f"frames of EtherType {kind:#06x}"
        raise UnreadError("ARP packets" if kind == dpkt.ethernet.ETH_TYPE_ARP else name)
    return Payload(_ETHERTYPES[kind], data)


def _typed(decoder: type, field: str, data: bytes) -> Payload:
    fields = header(decoder, data)
    return _by_ethertype(getattr(fields, field), fields.data)


ethernet: Layer = partial(_typed, dpkt.ethernet.Ethernet, "type")


def _ethertype_at(at: int, data: bytes) -> Payload:
    return _by_ethertype(data[at] << 8 | data[at + 1], data[at + 2 :])


def _snap(data: bytes) -> Payload:
    if data[:5] in (b"\0\x80\xc2\0\1", b"\0\x80\xc2\0\7"):  # bridged Ethernet (RFC 2427)
        return Payload(ethernet, data[5:])
    if any(data[:3]):
        raise UnreadError("frames of vendors' own protocols, such as CDP")
    return _ethertype_at(3, data)


def _cisco_hdlc(data: bytes) -> Payload:
    return _ethertype_at(2, data)


def _ppp(data: bytes) -> Payload:
    """The address, the control field and half of the protocol are each optional (RFC 1661 section 6)."""
    if data[:2] in (b"\x0f\0", b"\x8f\0"):
        return _cisco_hdlc(data)
    data = data.removeprefix(b"\xff\x03")
    size = 1 if data[0] & dpkt.ppp.PFC_BIT else 2
    protocol = int.from_bytes(data[:size])
    if protocol not in _PPP_PROTOCOLS:
        raise UnreadError(f"PPP frames of protocol {protocol:#06x}")
    return Payload(_PPP_PROTOCOLS[protocol], data[size:])


def _pppoe(data: bytes) -> Payload:
    return Payload(_ppp, header(dpkt.pppoe.PPPoE, data).data)


def _frame_relay(data: bytes) -> Payload:
    """After the address comes RFC 2427's control field, or else Cisco's EtherType."""
    at = 2 if data[1] & 1 else 3 if data[2] & 1 else 4
    if data[at] != 3:
        return _ethertype_at(at, data)
    at += 1 if data[at + 1] else 2
    if data[at] not in _NLPIDS:
        raise UnreadError(f"Frame Relay frames of protocol {data[at]:#04x}")
    return Payload(_NLPIDS[data[at]], data[at + 1 :])


def _juniper(layer: Layer | None, data: bytes) -> Payload:
    """Junos strips the link header from what it receives, and puts a protocol number there."""
    has_extensions, has_no_link = data[3] & 0x80, data[3] & 0x02
    if not data.startswith(b"MGC"):
        raise ValueError
    at = 6 + int.from_bytes(data[4:6]) if has_extensions else 4
    if has_no_link:
        layer, at = _JUNIPER_PROTOCOLS.get(data[at] | data[at + 3]), at + 4  # in either byte order
    if layer is None:
        raise UnreadError("Juniper frames of other protocols")
    return Payload(layer, data[at:])


def _nflog(data: bytes) -> Payload:
    """Attributes in the capturing host's byte order, of which number 9 is the packet."""
    at = 4
    for _ in range(64):
        length, kind = data[at : at + 2], data[at + 2 : at + 4]
        if len(kind) < 2:
            break
        is_little = bool(kind[0] & 0x3F)
        size = int.from_bytes(length, "little" if is_little else "big")
        if kind in (b"\x09\0", b"\0\x09"):
            return ip(data[at + 4 : at + size])
        at += max(4, size + -size % 4)
    raise UnreadError("NFLOG records without a packet")


def _has_ip_length(data: bytes) -> bool:
    if data[:1] == b"\x45":
        return int.from_bytes(data[2:4]) == len(data)
    return data[0] >> 4 == 6 and int.from_bytes(data[4:6]) + 40 == len(data)


def _looks_like_ethernet(data: bytes) -> bool:
    at = 12
    while at < 28 and int.from_bytes(data[at : at + 2]) in _VLANS:
        at += 4
    kind, version = int.from_bytes(data[at : at + 2]), int.from_bytes(data[at + 2 : at + 3]) >> 4
    return (kind, version) in ((_IPV4, 4), (_IPV6, 6)) or kind in (_MPLS, dpkt.ethernet.ETH_TYPE_PPPoE)


def _mpls(data: bytes) -> Payload:
    """No field says what the labels carry, and a pseudowire's MAC address may begin as an IP header does."""
    at = 4
    while not data[at - 2] & 1:
        at += 4
    data, version = data[at:], data[at] >> 4
    if _has_ip_length(data):
        return ip(data)
    if version == 0 and _looks_like_ethernet(data[4:]):  # after a control word
        return Payload(ethernet, data[4:], is_tunnelled=True)
    if _looks_like_ethernet(data):
        return Payload(ethernet, data, is_tunnelled=True)
    if version in (4, 6):
        return ip(data)
    raise UnreadError("MPLS packets that carry no IP")


def _gre(data: bytes) -> Payload:
    packet = gre(data)
    inner = packet.data
    if packet.p == 0x88BE:  # ERSPAN: type I has no sequence number, and no header
        return Payload(ethernet, inner[8:] if packet.flags & dpkt.gre.GRE_SP else inner)
    if packet.p == 0x22EB:  # type III, which may have a subheader, and may mirror a bare IP packet
        return Payload(ip if inner[10] >> 2 & 0x1F == 2 else ethernet, inner[20 if inner[11] & 1 else 12 :])
    return _by_ethertype(packet.p, inner)


def _vxlan(data: bytes) -> Payload:
    has_protocol = data[0] & 0x04  # the Generic Protocol Extension
    return Payload({1: ip, 2: ip, 5: _mpls}.get(data[3], ethernet) if has_protocol else ethernet, data[8:])


def _geneve(data: bytes) -> Payload:
    return _by_ethertype(int.from_bytes(data[2:4]), data[8 + 4 * (data[0] & 0x3F) :])


def _l2tp(data: bytes) -> Payload:
    """Only the two ends know how long the cookie is, and whether a sublayer follows it."""
    for at in (4, 8, 12, 16):
        if _looks_like_ethernet(data[at:]):
            return Payload(ethernet, data[at:])
    raise UnreadError("L2TP packets that carry no IP over Ethernet")


def _tzsp(data: bytes) -> Payload:
    at = 4
    while data[at] != 1:  # tags, up to the one that ends them
        at += 2 + data[at + 1] if data[at] else 1
    return Payload(ethernet, data[at + 1 :])


def _udp(data: bytes) -> Payload:
    packet = header(dpkt.udp.UDP, data)
    if packet.dport not in _UDP_TUNNELS:
        raise UnreadError("UDP packets")
    return Payload(_UDP_TUNNELS[packet.dport], packet.data)


_ETHERTYPES: dict[int, Layer] = {
    **dict.fromkeys(_VLANS, partial(_ethertype_at, 2)),
    **dict.fromkeys((_MPLS, 0x8848), _mpls),
    _BRIDGED: ethernet,
    0x8864: _pppoe,
    0x880B: _ppp,
    0x88E7: _after(4, ethernet),  # provider backbone bridging
}
_PPP_PROTOCOLS: dict[int, Layer] = {dpkt.ppp.PPP_IP: ip, dpkt.ppp.PPP_IP6: ip, 0x0281: _mpls, 0x0283: _mpls}
_NLPIDS: dict[int, Layer] = {0xCC: ip, 0x8E: ip, 0x80: _snap, 0xCF: _ppp}
_JUNIPER_PROTOCOLS: dict[int, Layer] = {**dict.fromkeys((2, 3, 6, 7), ip), **dict.fromkeys((4, 5, 8), _mpls)}
_UDP_TUNNELS: dict[int, Layer] = {
    **dict.fromkeys((4789, 4790, 8472), _vxlan),
    4754: _gre,
    6081: _geneve,
    6635: _mpls,
    37008: _tzsp,
}
IP_TUNNELS: dict[int, Layer] = {
    **dict.fromkeys((4, 41), ip),
    17: _udp,
    47: _gre,
    97: _after(2, ethernet),
    115: _l2tp,
    137: _mpls,
    143: ethernet,  # as SRv6 carries it
}
# By the numbers that pcap and pcapng give them.
LINK_TYPES: dict[int, Layer] = {
    1: ethernet,
    **dict.fromkeys((12, 14, 101, 228, 229), ip),
    113: partial(_typed, dpkt.sll.SLL, "ethtype"),
    276: partial(_typed, dpkt.sll2.SLL2, "ethtype"),
    178: partial(_juniper, ethernet),
    167: partial(_juniper, ethernet),
    179: partial(_juniper, _ppp),
    180: partial(_juniper, _frame_relay),
    181: partial(_juniper, _cisco_hdlc),
    **dict.fromkeys((*range(130, 138), 164, 168), partial(_juniper, None)),
    **dict.fromkeys((0, 108), _after(4, ip)),  # BSD loopback
    **dict.fromkeys((9, 50), _ppp),
    51: _pppoe,
    **dict.fromkeys((104, 112), _cisco_hdlc),
    107: _frame_relay,
    204: _after(1, _ppp),  # these three begin with the direction
    205: _after(1, _cisco_hdlc),
    206: _after(1, _frame_relay),
    219: _mpls,
    239: _nflog,
}
