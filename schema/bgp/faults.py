"""What makes a PE treat a route as withdrawn (RFC 7606, RFC 7902), beside a malformed tunnel.

Each fault can be told from the route's stored form, so readers need no more than the store holds.
"""

from collections.abc import Collection
from functools import lru_cache

from schema.bgp.attributes import (
    COMMUNITY_SIZES,
    EXTENDED_LENGTH,
    OPTIONAL,
    TRANSITIVE,
    WELL_KNOWN,
    as_segments,
    parse_attributes,
    spans,
)
from schema.bgp.nlri import Nlri, nlri_problem
from schema.bgp.protocol import UNREADABLE, Attribute, Malformation, TunnelFlag
from schema.bgp.tunnel import WELL_FORMED, tunnel_fault

FLAGS: dict[int, int] = {
    Attribute.ORIGIN: WELL_KNOWN,
    Attribute.AS_PATH: WELL_KNOWN,
    Attribute.LOCAL_PREF: WELL_KNOWN,
    Attribute.MED: OPTIONAL,
    Attribute.ORIGINATOR_ID: OPTIONAL,
    Attribute.CLUSTER_LIST: OPTIONAL,
    Attribute.COMMUNITIES: TRANSITIVE,
    Attribute.EXTENDED_COMMUNITIES: TRANSITIVE,
    Attribute.IPV6_EXTENDED_COMMUNITIES: TRANSITIVE,
    Attribute.LARGE_COMMUNITIES: TRANSITIVE,
    Attribute.PMSI_TUNNEL: TRANSITIVE,
    Attribute.PE_DISTINGUISHER_LABELS: TRANSITIVE,
}
_SIZES: dict[int, int] = {
    Attribute.ORIGIN: 1,
    Attribute.MED: 4,
    Attribute.LOCAL_PREF: 4,
    Attribute.ORIGINATOR_ID: 4,
}
_PART_SIZES: dict[int, tuple[int, ...]] = {
    Attribute.COMMUNITIES: (4,),
    Attribute.CLUSTER_LIST: (4,),
    Attribute.LARGE_COMMUNITIES: (12,),
    Attribute.PE_DISTINGUISHER_LABELS: (7, 19),
    **{code: (size,) for code, size in COMMUNITY_SIZES.items()},
}
_ORIGIN, _AS_PATH, _LOCAL_PREF = Attribute.ORIGIN.value, Attribute.AS_PATH.value, Attribute.LOCAL_PREF.value
_LAST_ORIGIN = 2


@lru_cache(maxsize=16384)
def attribute_problem(attribute: bytes) -> str:
    """What is wrong with one attribute, header and all; empty if nothing is."""
    start = 4 if attribute[0] & EXTENDED_LENGTH else 3
    if len(attribute) < start:
        return "the last attribute ends inside its header"
    code, size, value = attribute[1], int.from_bytes(attribute[2:start]), attribute[start:]
    if len(value) < size:
        return f"attribute {code} declares {size} octets, and runs past the end of the attributes"
    if code not in FLAGS:
        return ""
    name = f"the {Attribute(code).text} attribute"
    has_whole_parts = code not in _PART_SIZES or (size and any(not size % part for part in _PART_SIZES[code]))
    if size != _SIZES.get(code, size) or not has_whole_parts:
        return f"{name} cannot have {size} octets"
    if attribute[0] & TRANSITIVE != FLAGS[code]:
        return f"{name} has the wrong optional or transitive flag"
    if code == _ORIGIN and value[0] > _LAST_ORIGIN:
        return f"{name} has the undefined value {value[0]}"
    if code == _AS_PATH and as_segments(value) is None:
        return f"{name} has a malformed segment"
    return ""


def absence_problem(codes: Collection[int]) -> str:
    """A route with none of the well-known attributes is from a dump that left them out, and is let be."""
    if _ORIGIN in codes:
        return "" if _AS_PATH in codes else "the as-path attribute is missing"
    return "the origin attribute is missing" if _AS_PATH in codes or _LOCAL_PREF in codes else ""


def extension_problem(attributes: bytes, pmsi: bytes | None) -> str:
    if pmsi and pmsi[0] & TunnelFlag.EXTENSION and parse_attributes(attributes).additional_flags is None:
        return "the tunnel's Extension flag is set, with no Additional PMSI Tunnel Attribute Flags community"
    return ""


def route_fault(nlri: Nlri, attributes: bytes, pmsi: bytes | None) -> tuple[Malformation, str]:
    """Why PEs treat this announcement as a withdrawal, if they do. `attributes` is in the stored form."""
    if nlri.type == UNREADABLE:
        return Malformation.NLRI, nlri_problem(nlri)
    if (of_tunnel := tunnel_fault(pmsi)) != WELL_FORMED:
        return of_tunnel
    each = [attributes[at:after] for at, _, after in spans(attributes)]
    problems = (
        *map(attribute_problem, each),
        "" if attributes[0] else "the next hop is neither an IPv4 nor an IPv6 address",
        absence_problem([one[1] for one in each if len(one) > 1]),
        extension_problem(attributes, pmsi),
    )
    reason = next(filter(None, problems), "")
    return (Malformation.ATTRIBUTE, reason) if reason else WELL_FORMED
