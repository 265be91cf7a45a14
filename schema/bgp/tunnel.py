"""The PMSI Tunnel attribute (RFC 6514 section 5): whether it is well formed, and what its fields say."""

from __future__ import annotations

from typing import NamedTuple

from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import PIM_TUNNELS, Malformation, TunnelFlag, TunnelType

_SIZES: dict[int, tuple[int, ...]] = {
    TunnelType.NONE: (0,),
    TunnelType.RSVP_TE_P2MP: (12, 24),
    TunnelType.PIM_SSM: (8, 32),
    TunnelType.PIM_SM: (8, 32),
    TunnelType.PIM_BIDIR: (8, 32),
    TunnelType.INGRESS_REPLICATION: (4, 16),
    TunnelType.TRANSPORT: (8, 32),
    TunnelType.ASSISTED_REPLICATION: (4, 16),
    TunnelType.BIER: (7, 19),
    TunnelType.SR_MPLS_P2MP: (8, 20),
    TunnelType.SRV6_P2MP: (8, 20),
}
_FEC_TYPES: dict[int, tuple[int, ...]] = {TunnelType.MLDP_P2MP: (6,), TunnelType.MLDP_MP2MP: (7, 8)}
_ROOT_SIZES = {1: 4, 2: 16}

# These name an endpoint or nothing, not a tree, so every VPN on a PE has the same one.
NOT_TREES = frozenset({TunnelType.NONE, TunnelType.INGRESS_REPLICATION, TunnelType.ASSISTED_REPLICATION})
TREES_BY_GROUP = frozenset({TunnelType.PIM_SM, TunnelType.PIM_BIDIR})

_MP2MP = TunnelType.MLDP_MP2MP.value

WELL_FORMED = (Malformation.NONE, "")


def tunnel_fault(pmsi: bytes | None) -> tuple[Malformation, str]:
    """What is wrong with the attribute's value, and the same in words. A missing attribute is well formed."""
    if pmsi is None:
        return WELL_FORMED
    if not pmsi:
        return Malformation.TUNNEL_ID, "the PMSI Tunnel attribute is empty or cut short"
    if len(pmsi) < 5:
        return (
            Malformation.TUNNEL_ID,
            f"the PMSI Tunnel attribute has {len(pmsi)} octets, and needs at least 5",
        )
    kind, size = pmsi[1], len(pmsi) - 5
    if kind in _FEC_TYPES:
        problem = _fec_problem(kind, pmsi[5:])
    elif kind not in _SIZES:
        return Malformation.TUNNEL_TYPE, f"tunnel type {kind} is undefined"
    elif size in _SIZES[kind]:
        return WELL_FORMED
    else:
        problem = f"has {size} octets, not {' or '.join(map(str, _SIZES[kind]))}"
    return (
        (Malformation.TUNNEL_ID, f"the {TunnelType(kind).text} identifier {problem}")
        if problem
        else WELL_FORMED
    )


def _fec_problem(kind: int, fec: bytes) -> str:
    """RFC 6388 sections 2.2 and 3.2."""
    if len(fec) < 4 or len(fec) < 6 + fec[3]:
        return f"ends after {len(fec)} octets, before its opaque value"
    if fec[0] not in _FEC_TYPES[kind]:
        return f"has FEC type {fec[0]}, not {' or '.join(map(str, _FEC_TYPES[kind]))}"
    if _ROOT_SIZES.get(int.from_bytes(fec[1:3]), fec[3]) != fec[3]:
        return f"has a root of {fec[3]} octets in address family {fec[2]}"
    start = 6 + fec[3]
    declared = int.from_bytes(fec[start - 2 : start])
    if declared != len(fec) - start:
        return f"declares an opaque value of {declared} octets, but holds {len(fec) - start}"
    return ""


class Tunnel(NamedTuple):
    """A PMSI Tunnel attribute (RFC 6514 section 5)."""

    flags: int
    type: int
    label: int
    id: bytes

    @classmethod
    def parse(cls, pmsi: bytes) -> Tunnel:
        """Split an attribute of five octets or more. The label is the high 20 bits of its field."""
        return cls(pmsi[0], pmsi[1], int.from_bytes(pmsi[2:5]) >> 4, pmsi[5:])

    @property
    def leaf_info_required(self) -> bool:
        return bool(self.flags & TunnelFlag.LEAF_INFO_REQUIRED)

    @property
    def name(self) -> str:
        known = self.type in _SIZES or self.type in _FEC_TYPES
        return TunnelType(self.type).text if known else f"undefined-{self.type}"

    @property
    def pim_group(self) -> bytes:
        return self.id[len(self.id) // 2 :] if self.type in PIM_TUNNELS else b""

    @property
    def common_part(self) -> bytes:
        """What one tree's PEs advertise alike: not the sender's address, nor an MP2MP FEC's direction."""
        if self.type in TREES_BY_GROUP:
            return self.pim_group
        return self.id[1:] if self.type == _MP2MP else self.id

    def fields(self) -> dict[str, str | int]:
        """The identifier's parts by name; none if it is malformed."""
        kind, value = self.type, self.id
        if kind == TunnelType.NONE or tunnel_fault(bytes([0, kind, 0, 0, 0]) + value)[0]:
            return {}
        half = len(value) // 2
        if kind == TunnelType.RSVP_TE_P2MP:  # in the order of RFC 4875's SESSION object
            return {
                "p2mp_id": address_text(value[:4]),
                "tunnel_id": int.from_bytes(value[6:8]),
                "extended_tunnel_id": address_text(value[8:]),
            }
        if kind in _FEC_TYPES:
            return {"root": address_text(value[4 : 4 + value[3]]), **_opaque_fields(value[6 + value[3] :])}
        if kind in PIM_TUNNELS:
            return {"sender": address_text(value[:half]), "group": address_text(self.pim_group)}
        if kind == TunnelType.TRANSPORT:
            return {"source_pe": address_text(value[:half]), "local_number": int.from_bytes(value[half:])}
        if kind == TunnelType.BIER:
            prefix = address_text(value[3:])
            return {"sub_domain": value[0], "bfr_id": int.from_bytes(value[1:3]), "bfr_prefix": prefix}
        if kind in (TunnelType.SR_MPLS_P2MP, TunnelType.SRV6_P2MP):
            return {"tree_id": int.from_bytes(value[:4]), "root": address_text(value[4:])}
        return {"endpoint": address_text(value)}

    @property
    def id_text(self) -> str:
        parts = [f"{name.replace('_', '-')} {value}" for name, value in self.fields().items()]
        return " ".join(parts) or (f"0x{self.id.hex()}" if self.id else "")

    @property
    def text(self) -> str:
        label = f"label {self.label}" if self.label else ""
        return " ".join(filter(None, (self.name, self.id_text, label)))


def _opaque_fields(opaque: bytes) -> dict[str, str | int]:
    """The common opaque values by name (RFC 6388, 6826 and 7246), and any other as hex."""
    kind, value = opaque[:1], opaque[3:]
    if int.from_bytes(opaque[1:3]) == len(value):
        if (kind, len(value)) == (b"\x01", 4):
            return {"lsp_id": int.from_bytes(value)}
        for in_band, size, rd in ((b"\x03", 4, 0), (b"\x04", 16, 0), (b"\xfa", 4, 8), (b"\xfb", 16, 8)):
            if (kind, len(value)) == (in_band, 2 * size + rd):
                flow = {"source": address_text(value[:size]), "group": address_text(value[size : 2 * size])}
                return {**flow, "rd": rd_text(value[-8:])} if rd else {**flow}
    return {"opaque": f"0x{opaque.hex()}"}
