"""The index of each table's row for a route, as a key."""

from functools import lru_cache

from agent.ber import fixed, sized, subid
from schema.bgp.nlri import Nlri
from schema.bgp.protocol import Afi
from schema.bgp.tunnel import Tunnel
from schema.rib.route import Flow

_ADDRESS_TYPES = {4: 1, 16: 2}
_ALL_GROUPS = {Afi.IPV4: (b"\xe0\0\0\0", 4), Afi.IPV6: (b"\xff" + bytes(15), 8)}
_DEFAULT_POLICY = b"\2\0\0"


def address_type(address: bytes) -> int:
    return _ADDRESS_TYPES.get(len(address), 0)


@lru_cache(maxsize=65536)
def vrf(name: str) -> bytes:
    return sized(name.encode())


def context(name: bytes) -> bytes:
    """An SNMP context's name as the start of its VRF's keys; empty for the default context."""
    return sized(name) if name else b""


def vrf_key_of(key: bytes) -> bytes:
    """As much of a key as a VRF's name would take. It may be any key that a poller asks for."""
    end = 1 + key[0] if key else 0
    if key[:end].isascii():
        return key[:end]
    at = 1
    for _ in range(key[0]):
        at += 2 if key[at : at + 1] >= b"\x80" else 1
    return key[:at]


def vrf_of(key: bytes) -> str:
    """The name at the start of a key. It is shorter than 128 octets, so its length takes one."""
    name, at = bytearray(), 1
    while len(name) < key[0]:
        wide = key[at] >= 0x80
        name.append(key[at + 1] | 0x80 if wide else key[at])
        at += 2 if wide else 1
    return name.decode()


@lru_cache(maxsize=8192)
def inet(address: bytes) -> bytes:
    """An InetAddressType and its InetAddress."""
    return subid(address_type(address)) + sized(address)


def prefix(address: bytes, length: int) -> bytes:
    return subid(address_type(address)) + sized(address) + subid(length)


def ipmsi(nlri: Nlri) -> bytes:
    """Of an intra-AS or inter-AS I-PMSI advertisement."""
    origin = inet(nlri.originator) if nlri.originator else subid(nlri.source_as or 0)
    return subid(nlri.family.afi) + sized(nlri.rd or b"") + origin


def draft_flow(flow: Flow) -> bytes | None:
    """The drafts' S-PMSI index, where a wildcard is the zero address. It has one address type for both."""
    family, source, group = flow
    size = max(len(source), len(group)) if source or len(group) > 1 else family.address_size
    source, group = source or bytes(size), group if len(group) > 1 else bytes(size)
    if len(source) != len(group):
        return None
    return prefix(group, size * 8) + sized(source) + subid(size * 8)


def mroute_flow(flow: Flow) -> bytes:
    """The index that RFC 5132 began: any source is the unknown type, and any group the multicast range."""
    family, source, group = flow
    groups = (group, len(group) * 8) if len(group) > 1 else _ALL_GROUPS[family.afi]
    return prefix(*groups) + prefix(source, len(source) * 8)


def tunnel(pmsi: bytes) -> bytes:
    return subid(pmsi[1]) + sized(pmsi[5:])


def junos_tunnel(pmsi: bytes) -> bytes:
    """The flags have a fixed size, so they take no length (RFC 2578 section 7.7)."""
    flags, kind, label, identifier = Tunnel.parse(pmsi)
    return fixed(bytes([flags, kind])) + subid(label) + sized(identifier)


def unicast(nlri: Nlri, next_hop: bytes) -> bytes:
    return prefix(nlri.source or b"", nlri.prefix_length) + _DEFAULT_POLICY + inet(next_hop)
