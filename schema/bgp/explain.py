"""Every path attribute of a route by name, for the detail view and for JSON."""

from collections.abc import Callable, Iterator
from typing import Any

from schema.bgp.attributes import COMMUNITY_SIZES, Attributes, as_segments, community_text, split_communities
from schema.bgp.notation import address_text
from schema.bgp.protocol import Attribute

_SEGMENT_BRACKETS = {1: "{}", 2: "", 3: "()", 4: "[]"}  # set, sequence, and their confederation forms


def _parts(value: bytes, size: int) -> Iterator[bytes]:
    if len(value) % size:
        raise ValueError
    return (value[at : at + size] for at in range(0, len(value), size))


def _number(value: bytes) -> int:
    (only,) = _parts(value, 4)
    return int.from_bytes(only)


def _origin(value: bytes) -> str:
    return {b"\0": "igp", b"\1": "egp", b"\2": "incomplete"}[value]


def _as_path(value: bytes) -> str:
    segments = as_segments(value)
    if segments is None:
        raise ValueError
    bracketed = ((_SEGMENT_BRACKETS[kind], " ".join(map(str, numbers))) for kind, numbers in segments)
    return " ".join(brackets[:1] + numbers + brackets[1:] for brackets, numbers in bracketed)


def _communities(half: int, size: int) -> Callable[[bytes], list[str]]:
    return lambda value: [
        ":".join(str(int.from_bytes(part)) for part in _parts(one, half)) for one in _parts(value, size)
    ]


def _pe_labels(value: bytes, pe_size: int) -> list[dict[str, Any]]:
    """RFC 6514 section 8. The addresses are of the originator's family (RFC 6515), if that fits."""
    size = pe_size if len(value) % (pe_size + 3) == 0 else 20 - pe_size
    return [
        {"pe": address_text(pair[:-3]), "label": int.from_bytes(pair[-3:]) >> 4}
        for pair in _parts(value, size + 3)
    ]


_READERS: dict[int, Callable[[bytes], Any]] = {
    Attribute.ORIGIN: _origin,
    Attribute.AS_PATH: _as_path,
    Attribute.AS4_PATH: _as_path,
    Attribute.NEXT_HOP: address_text,
    Attribute.MED: _number,
    Attribute.LOCAL_PREF: _number,
    Attribute.COMMUNITIES: _communities(2, 4),
    Attribute.LARGE_COMMUNITIES: _communities(4, 12),
    Attribute.ORIGINATOR_ID: address_text,
    Attribute.CLUSTER_LIST: lambda value: [address_text(cluster) for cluster in _parts(value, 4)],
}


def explain_attributes(attributes: Attributes, originator: bytes | None) -> dict[str, Any]:
    """Attributes by name. One that is unknown or malformed is `attribute_CODE`, in hex."""
    found: dict[str, Any] = {}
    if attributes.raw[0] == 32:
        found["link_local_next_hop"] = address_text(attributes.raw[17:33])
    for code, value in attributes.each():
        try:
            if code in COMMUNITY_SIZES:
                texts = map(community_text, split_communities(code, value))
                found.setdefault("extended_communities", []).extend(texts)
                _parts(value, COMMUNITY_SIZES[code])
            elif code == Attribute.PE_DISTINGUISHER_LABELS:
                found["pe_distinguisher_labels"] = _pe_labels(value, len(originator or b"") or 4)
            else:
                found[Attribute(code).name.lower()] = _READERS[code](value)
        except (ValueError, KeyError):
            found[f"attribute_{code}"] = value.hex()
    return found
