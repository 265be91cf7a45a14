"""Builds MCAST-VPN routes, PMSI Tunnel attributes and UPDATEs from text. `*` is a wildcard."""

import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache

from collector.wire.build import attribute, reach, update
from schema.bgp.attributes import OPTIONAL
from schema.bgp.notation import parse_address, parse_administered, parse_rd
from schema.bgp.protocol import Attribute, Family, RouteType, Subtype, TunnelType

_address = lru_cache(maxsize=4096)(parse_address)
_rd = lru_cache(maxsize=4096)(parse_rd)


def _nlri(kind: int, body: bytes) -> bytes:
    return bytes([kind, len(body)]) + body


def _flow(*addresses: str) -> bytes:
    packed = (b"" if address == "*" else _address(address) for address in addresses)
    return b"".join(bytes([len(address) * 8]) + address for address in packed)


def ipmsi(rd: str, originator: str) -> bytes:
    return _nlri(RouteType.INTRA_AS_IPMSI, _rd(rd) + _address(originator))


def inter_as_ipmsi(rd: str, source_as: int) -> bytes:
    return _nlri(RouteType.INTER_AS_IPMSI, _rd(rd) + source_as.to_bytes(4))


def spmsi(rd: str, source: str, group: str, originator: str) -> bytes:
    return _nlri(RouteType.SPMSI, _rd(rd) + _flow(source, group) + _address(originator))


def leaf(key: bytes, originator: str) -> bytes:
    return _nlri(RouteType.LEAF, key + _address(originator))


def source_active(rd: str, source: str, group: str) -> bytes:
    return _nlri(RouteType.SOURCE_ACTIVE, _rd(rd) + _flow(source, group))


def shared_join(rd: str, rp: str, group: str, source_as: int = 65000) -> bytes:
    return _nlri(RouteType.SHARED_JOIN, _rd(rd) + source_as.to_bytes(4) + _flow(rp, group))


def source_join(rd: str, source: str, group: str, source_as: int = 65000) -> bytes:
    return _nlri(RouteType.SOURCE_JOIN, _rd(rd) + source_as.to_bytes(4) + _flow(source, group))


def unicast(rd: str, prefix: str, label: int = 16) -> bytes:
    address, length = prefix.split("/")
    octets = _address(address)[: (int(length) + 7) // 8]
    return bytes([88 + int(length)]) + (label << 4 | 1).to_bytes(3) + _rd(rd) + octets


def pmsi(kind: int, identifier: bytes = b"", label: int = 0, flags: int = 0) -> bytes:
    return bytes([flags, kind]) + (label << 4).to_bytes(3) + identifier


def mldp(root: str, lsp_id: int, label: int = 0, flags: int = 0) -> bytes:
    address = _address(root)
    fec = struct.pack("!BHB", 6, 1 if len(address) == 4 else 2, len(address)) + address
    return pmsi(TunnelType.MLDP_P2MP, fec + struct.pack("!HBHI", 7, 1, 4, lsp_id), label, flags)


def rsvp(head: str, tunnel_id: int, flags: int = 0) -> bytes:
    identifier = _address(head)[-4:] + tunnel_id.to_bytes(4) + _address(head)
    return pmsi(TunnelType.RSVP_TE_P2MP, identifier, 0, flags)


def pim(sender: str, group: str, kind: int = TunnelType.PIM_SSM, flags: int = 0) -> bytes:
    return pmsi(kind, _address(sender) + _address(group), 0, flags)


def ingress_replication(endpoint: str, label: int = 0, flags: int = 0) -> bytes:
    return pmsi(TunnelType.INGRESS_REPLICATION, _address(endpoint), label, flags)


def bier(prefix: str, bfr_id: int, label: int, flags: int = 1) -> bytes:
    return pmsi(TunnelType.BIER, b"\0" + bfr_id.to_bytes(2) + _address(prefix), label, flags)


@lru_cache(maxsize=4096)
def community(subtype: Subtype, text: str) -> bytes:
    kind, value = parse_administered(text)
    return bytes([kind, subtype]) + value


@lru_cache
def _mandatory(local_preference: int) -> bytes:
    return (
        attribute(Attribute.ORIGIN, b"\0")
        + attribute(Attribute.AS_PATH, b"")
        + attribute(Attribute.LOCAL_PREF, local_preference.to_bytes(4))
    )


def announce(
    routes: bytes,
    next_hop: str,
    targets: Iterable[str] = (),
    tunnel: bytes | None = None,
    family: Family = Family.IPV4_MCAST_VPN,
    communities: Sequence[bytes] = (),
    more: bytes = b"",
    local_preference: int = 100,
) -> bytes:
    """`routes` is one NLRI or several joined, and `more` is further whole attributes."""
    extended = [*(community(Subtype.ROUTE_TARGET, target) for target in targets), *communities]
    hop = bytes(8 if family.is_vpn_prefix else 0) + _address(next_hop)
    parts = [_mandatory(local_preference), more, reach(family, hop, routes)]
    for code, size in ((Attribute.EXTENDED_COMMUNITIES, 8), (Attribute.IPV6_EXTENDED_COMMUNITIES, 20)):
        if value := b"".join(one for one in extended if len(one) == size):
            parts.append(attribute(code, value))
    if tunnel is not None:
        parts.append(attribute(Attribute.PMSI_TUNNEL, tunnel))
    return update(*parts)


def withdraw(routes: bytes, family: Family = Family.IPV4_MCAST_VPN) -> bytes:
    return update(
        attribute(Attribute.MP_UNREACH, struct.pack("!HB", family.afi, family.safi) + routes, OPTIONAL)
    )


def end_of_rib(*families: Family) -> bytes:
    return b"".join(withdraw(b"", family) for family in families)
