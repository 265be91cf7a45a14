"""A route's path attributes as the store keeps them, and the extended communities among them.

The stored form is the next hop, after an octet with its length, then the UPDATE's attributes as they
arrived, less MP_REACH, MP_UNREACH and the PMSI Tunnel. What is left is the same for many routes.
A PMSI Tunnel attribute with the wrong flags stays in, since its value alone would pass as well formed.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from schema.bgp.nlri import shared
from schema.bgp.notation import administered_text
from schema.bgp.protocol import Attribute, Subtype

COMMUNITY_SIZES = {Attribute.EXTENDED_COMMUNITIES.value: 8, Attribute.IPV6_EXTENDED_COMMUNITIES.value: 20}
WELL_KNOWN, OPTIONAL, TRANSITIVE = 0x40, 0x80, 0xC0  # the top two flags of each kind of attribute
EXTENDED_LENGTH = 0x10
_SEGMENT_TYPES, _SEQUENCE = (1, 2, 3, 4), 2  # set, sequence, and their confederation forms
_OPAQUE = 0x03
_STANDBY_PE = 0xFFFF0009.to_bytes(4)  # RFC 9026 section 7.1
_AS_PATH, _ORIGINATOR_ID = Attribute.AS_PATH.value, Attribute.ORIGINATOR_ID.value
_CLUSTER_LIST = Attribute.CLUSTER_LIST.value


class Attributes(NamedTuple):
    """A route's path attributes as they came, with the few that place it parsed."""

    raw: bytes
    next_hop: bytes  # empty if it was malformed
    targets: tuple[str, ...]
    target_addresses: tuple[bytes, ...]  # the PEs that a join or a leaf is addressed to
    route_import: bytes | None  # the whole VRF Route Import community; the early form if it has no other
    originator_id: bytes | None  # the router ID of the speaker that a reflector had it from
    external: bool  # whether it has passed through another AS
    reflected: bool

    def each(self) -> Iterator[tuple[int, bytes]]:
        """The type code and value of each attribute."""
        raw = self.raw
        return ((raw[at + 1], raw[start:after]) for at, start, after in spans(raw) if after <= len(raw))

    def places_like(self, other: Attributes) -> bool:
        """Whether both put a route in the same VRFs, rows and look-up tables."""
        return self[1:] == other[1:]  # every field but `raw`

    @property
    def origin(self) -> bytes:
        """What tells one PE's path of a route from another's."""
        return self.originator_id or self.next_hop

    @property
    def standby(self) -> bool:
        return _STANDBY_PE in self.raw and any(
            value[at : at + 4] == _STANDBY_PE
            for code, value in self.each()
            if code == Attribute.COMMUNITIES
            for at in range(0, len(value), 4)
        )

    def has(self, attribute: Attribute) -> bool:
        return any(code == attribute for code, _ in self.each())

    def _flags(self, attribute: Attribute) -> int:
        """Of an attribute that it has."""
        return next(self.raw[at] for at, _, _ in spans(self.raw) if self.raw[at + 1] == attribute)

    def _community(self, subtype: Subtype) -> bytes | None:
        for code, value in self.each():
            for community in split_communities(code, value):
                if community[1] == subtype and community_name(community):
                    return community
        return None

    @property
    def source_as(self) -> int | None:
        community = self._community(Subtype.SOURCE_AS)
        return None if community is None else _source_as(community)

    def _number(self, attribute: Attribute) -> int | None:
        return next((int.from_bytes(v) for code, v in self.each() if code == attribute and len(v) == 4), None)

    @property
    def med(self) -> int | None:
        return self._number(Attribute.MED)

    @property
    def local_preference(self) -> int | None:
        return self._number(Attribute.LOCAL_PREF)

    @property
    def neighbor_as(self) -> int:
        """The first AS of its path beyond a confederation's own; 0 if it has none, or begins with a set."""
        paths = {
            code: as_segments(value) for code, value in self.each() if code in (_AS_PATH, Attribute.AS4_PATH)
        }
        if Attribute.AS4_PATH in paths and self._flags(Attribute.AS4_PATH) & TRANSITIVE != TRANSITIVE:
            del paths[Attribute.AS4_PATH]  # a malformed one is discarded (RFC 6793 section 6)
        path, wide = (
            [one for one in paths.get(code) or () if one[0] <= _SEQUENCE]
            for code in (_AS_PATH, Attribute.AS4_PATH)
        )
        if wide and sum(len(numbers) for _, numbers in wide) == sum(len(numbers) for _, numbers in path):
            path = wide  # it came through a speaker of two-octet numbers (RFC 6793 section 4.2.3)
        return path[0][1][0] if path and path[0][0] == _SEQUENCE else 0

    @property
    def clusters(self) -> int:
        """How many reflectors it has passed through, by its CLUSTER_LIST."""
        listed = sum(len(value) // 4 for code, value in self.each() if code == _CLUSTER_LIST)
        return listed or int(self.reflected)

    @property
    def segmented(self) -> bool:
        """Whether the route belongs to a tunnel that is segmented at area borders (RFC 7524)."""
        return self._community(Subtype.INTER_AREA_NEXT_HOP) is not None

    @property
    def additional_flags(self) -> bytes | None:
        community = self._community(Subtype.ADDITIONAL_PMSI_FLAGS)
        return community and community[2:]


@lru_cache(maxsize=16384)
def parse_attributes(raw: bytes) -> Attributes:
    targets: tuple[str, ...] = ()
    addresses: tuple[bytes, ...] = ()
    route_import = originator_id = None
    external = reflected = False
    for at, start, after in spans(raw):
        if after > len(raw):
            break
        if (code := raw[at + 1]) in COMMUNITY_SIZES:
            more_targets, more_addresses, its_import = _read_communities(code, raw[start:after])
            targets += more_targets
            addresses += more_addresses
            route_import = route_import or its_import
        elif code == _ORIGINATOR_ID and after - start == 4:
            originator_id, reflected = shared(raw[start:after]), True
        elif code == _CLUSTER_LIST:
            reflected = True
        elif code == _AS_PATH:
            external = after > start
    next_hop = shared(raw[1 : 1 + min(raw[0], 16)])
    return Attributes(raw, next_hop, targets, addresses, route_import, originator_id, external, reflected)


def as_segments(value: bytes) -> list[tuple[int, list[int]]] | None:
    """Each one's type and numbers; None if it is malformed.

    Only the session knows the width of its AS numbers, so try four octets and then two.
    """
    for width in (4, 2):
        segments, at = [], 0
        while at + 2 <= len(value) and value[at] in _SEGMENT_TYPES and value[at + 1]:
            end = at + 2 + value[at + 1] * width
            segments.append(
                (value[at], [int.from_bytes(value[n : n + width]) for n in range(at + 2, end, width)])
            )
            at = end
        if at == len(value):
            return segments
    return None


def spans(raw: bytes) -> list[tuple[int, int, int]]:
    """Where each attribute, and its value, starts in the stored form, and where it ends.

    An attribute that was cut short is last, and only its header is kept, so it ends past the end.
    """
    found = []
    at, end = 1 + raw[0], len(raw)
    while at < end:
        start = at + (4 if raw[at] & EXTENDED_LENGTH else 3)
        after = start + int.from_bytes(raw[at + 2 : start])
        found.append((at, start, after))
        at = after
    return found


def split_communities(code: int, value: bytes) -> list[bytes]:
    """The whole extended communities in an attribute; none if it is of another kind."""
    size = COMMUNITY_SIZES.get(code)
    return [value[at : at + size] for at in range(0, len(value) - size + 1, size)] if size else []


@lru_cache(maxsize=16384)
def _read_communities(code: int, value: bytes) -> tuple[tuple[str, ...], tuple[bytes, ...], bytes | None]:
    """The targets, their addresses, and the VRF Route Import."""
    communities = split_communities(code, value)
    targets = dict.fromkeys(c for c in communities if community_name(c) == "target")
    imports = (
        community
        for subtype in (Subtype.VRF_ROUTE_IMPORT, Subtype.EARLY_ROUTE_IMPORT)
        for community in communities
        if community[1] == subtype and _has_address(community)
    )
    return (
        tuple([administered_text(target[0], target[2:]) for target in targets]),
        tuple([target[2:-2] for target in targets if _has_address(target)]),
        next(imports, None),
    )


def _has_address(community: bytes) -> bool:
    return community[0] == (1 if len(community) == 8 else 0)


def _source_as(community: bytes) -> int:
    return int.from_bytes(community[2 : 4 if community[0] == 0 else 6])


# By size, type and subtype.
_NAMES: dict[tuple[int, int, int], str] = {
    (size, kind, subtype): name
    for subtype, name, forms in (
        (Subtype.ROUTE_TARGET, "target", ((8, 0), (8, 1), (8, 2), (20, 0))),
        (Subtype.ROUTE_ORIGIN, "origin", ((8, 0), (8, 1), (8, 2), (20, 0))),
        (Subtype.SOURCE_AS, "source-as", ((8, 0), (8, 2))),
        (Subtype.VRF_ROUTE_IMPORT, "route-import", ((8, 1), (20, 0))),
        (Subtype.INTER_AREA_NEXT_HOP, "inter-area-next-hop", ((8, 1), (20, 0))),
        (Subtype.ADDITIONAL_PMSI_FLAGS, "pmsi-flags", ((8, _OPAQUE),)),
    )
    for size, kind in forms
}


def community_name(community: bytes) -> str | None:
    return _NAMES.get((len(community), community[0], community[1]))


def community_text(community: bytes) -> str:
    name = community_name(community)
    if name is None:
        return f"0x{community.hex()}"
    if community[1] == Subtype.SOURCE_AS:
        return f"{name}:{_source_as(community)}"
    if community[0] == _OPAQUE:
        return f"{name}:0x{community[2:].hex()}"
    return f"{name}:{administered_text(community[0], community[2:])}"
