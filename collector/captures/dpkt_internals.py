"""dpkt's decoders, one header at a time. Left alone, each goes on into its payload, to any depth."""

from typing import Any, ClassVar

import dpkt


class Ip4(dpkt.ip.IP):
    """An IPv4 header, whose payload is left as octets."""

    _protosw: ClassVar[dict[int, type]] = {}


class Ip6(dpkt.ip6.IP6):
    """An IPv6 header with its extensions, whose payload is left as octets."""

    _protosw: ClassVar[dict[int, type]] = {}


def header(decoder: Any, data: bytes) -> Any:
    """The fixed fields of a header, with all that follows them as `data`."""
    packet = decoder.__new__(decoder)
    dpkt.Packet.unpack(packet, data)
    return packet


def gre(data: bytes) -> Any:
    """Its optional fields need the whole decoder, which stops only at a protocol that it does not know."""
    packet = dpkt.gre.GRE(data[:2] + b"\xff\xff" + data[4:])
    packet.p = int.from_bytes(data[2:4])
    return packet
