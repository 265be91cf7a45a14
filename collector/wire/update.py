"""Decodes an UPDATE. What is broken becomes a `Problem` with its bytes, and the rest is still read."""

from typing import NamedTuple

from schema.bgp.attributes import EXTENDED_LENGTH, TRANSITIVE
from schema.bgp.faults import absence_problem, attribute_problem, extension_problem
from schema.bgp.nlri import Nlri, masked, nlri_problem, parse_nlri, unreadable
from schema.bgp.protocol import (
    ALL_FAMILIES,
    FAMILY_BY_CODE,
    NO_PATH_ID,
    Attribute,
    Family,
    Malformation,
    is_assigned,
)
from schema.bgp.tunnel import tunnel_fault

_REACH, _UNREACH, _PMSI = Attribute.MP_REACH.value, Attribute.MP_UNREACH.value, Attribute.PMSI_TUNNEL.value


Withdrawal = tuple[Nlri, int]  # with its path identifier
Announcement = tuple[Nlri, int, bytes]  # and with its attributes in their stored form


class Problem(NamedTuple):
    """One malformed part of an UPDATE, with its octets."""

    fault: Malformation
    reason: str
    data: bytes


class Update:
    """One UPDATE's routes, tunnel and problems.

    `add_path` has the bits of the families whose routes are read with path identifiers.
    """

    __slots__ = (
        "add_path",
        "announced",
        "end_of_rib",
        "families",
        "fault",
        "foreign",
        "is_any_end_of_rib",
        "pmsi",
        "problems",
        "unreadable",
        "unreadable_withdrawn",
        "withdrawn",
    )

    def __init__(self, add_path: int) -> None:
        self.add_path = add_path
        self.families = 0  # those that it has routes of
        self.announced: list[Announcement] = []
        self.withdrawn: list[Withdrawal] = []
        self.pmsi: bytes | None = None
        self.fault = 0  # why PEs treat the announced routes as withdrawn
        self.problems: list[Problem] = []
        self.unreadable: list[Announcement] = []  # announced too, but they do not parse
        self.unreadable_withdrawn: list[Withdrawal] = []
        self.end_of_rib: Family | None = None
        self.is_any_end_of_rib = False  # also for a family that the collector does not store
        self.foreign = False  # whether it has routes of a family that the collector does not store

    @property
    def is_plausible(self) -> bool:
        """Whether each route parses and has a known type. Misread path identifiers hardly ever give that."""
        if self.problems and any(problem.fault == Malformation.NLRI for problem in self.problems):
            return False
        return all(is_assigned(route[0].type) for route in self.announced + self.withdrawn)

    def note(self, fault: Malformation, reason: str, data: bytes) -> None:
        self.problems.append(Problem(fault, reason, data))

    def condemn(self, reason: str, data: bytes) -> None:
        """Note an attribute's fault for which RFC 7606 has the routes treated as withdrawn."""
        self.note(Malformation.ATTRIBUTE, reason, data)
        self.fault = Malformation.ATTRIBUTE.value


def decode_either_way(body: bytes, likely: int) -> Update:
    """For where ADD-PATH is not known for certain: the likely reading, unless only the other makes sense."""
    update = decode_update(body, likely)
    if update.is_plausible:
        return update
    other = decode_update(body, likely ^ ALL_FAMILIES)
    return other if other.is_plausible else update


def decode_update(body: bytes, add_path: int = 0) -> Update:
    """`body` is the message without its 19-octet header."""
    update = Update(add_path)
    start = 4 + int.from_bytes(body[:2])
    if start > len(body):
        update.note(Malformation.MESSAGE, "the UPDATE ends before its path attributes begin", body)
        return update
    end = start + (body[start - 2] << 8 | body[start - 1])
    update.foreign = start > 4 or end < len(body)  # IPv4 unicast
    update.is_any_end_of_rib = end == len(body) == 4
    if end > len(body):
        update.note(
            Malformation.MESSAGE, f"the path attributes overrun the UPDATE by {end - len(body)} octets", body
        )
        end = len(body)
    kept, reaches, cut_tunnel = _read_attributes(update, body, start, end)
    for value in reaches:
        _read_reach(update, value, kept)
    if update.pmsi is not None and update.announced:
        received = update.pmsi
        if cut_tunnel and not tunnel_fault(received)[0]:
            update.pmsi = b""  # readers tell a tunnel's fault from its bytes, so these must not pass as whole
        fault, reason = tunnel_fault(update.pmsi)
        if fault:
            update.fault = fault.value
            update.note(fault, reason, received)
        elif reason := extension_problem(update.announced[0][2], received):
            update.condemn(reason, received)
    return update


def _read_attributes(update: Update, body: bytes, at: int, end: int) -> tuple[bytes, list[bytes], bool]:
    kept: list[bytes] = []
    reaches: list[bytes] = []
    seen: set[int] = set()
    cut_tunnel = False
    while at < end:
        start = at + (4 if body[at] & EXTENDED_LENGTH else 3)
        if start > end:
            kept.append(body[at:end])
            update.condemn(attribute_problem(kept[-1]), kept[-1])
            break
        code = body[at + 1]
        size = body[at + 2] if start == at + 3 else body[at + 2] << 8 | body[at + 3]
        after = start + size
        whole = after <= end
        if not whole:
            kept.append(body[at:start])  # the header alone tells a reader that it was cut short
            update.condemn(attribute_problem(kept[-1]), body[at:end])
            after = end
        if code == _REACH:
            reaches.append(body[start:after])
        elif code == _UNREACH:
            _read_unreach(update, body[start:after], whole)
        elif code in seen:  # the first one holds (RFC 7606 section 3)
            update.note(Malformation.ATTRIBUTE, f"attribute {code} appears twice", body[at:after])
        elif code == _PMSI:
            update.pmsi, cut_tunnel = body[start:after], not whole
            if whole and body[at] & TRANSITIVE != TRANSITIVE:
                kept.append(body[at:after])
                update.condemn(attribute_problem(kept[-1]), kept[-1])
        elif whole:
            kept.append(body[at:after])
            if reason := attribute_problem(kept[-1]):
                update.condemn(reason, kept[-1])
        seen.add(code)
        at = after
    if reaches and (reason := absence_problem(seen)):
        update.condemn(reason, b"")
    return b"".join(kept), reaches, cut_tunnel


def _read_family(update: Update, value: bytes) -> Family | None:
    if len(value) < 3:
        update.note(Malformation.ATTRIBUTE, "a multiprotocol attribute ends before its address family", value)
        return None
    return FAMILY_BY_CODE.get((value[0] << 8 | value[1], value[2]))


def _read_unreach(update: Update, value: bytes, whole: bool) -> None:
    family = _read_family(update, value)
    update.is_any_end_of_rib = whole and len(value) == 3
    if family is None:
        update.foreign |= len(value) > 3
    elif len(value) > 3:
        routes, broken = _read_routes(update, family, value, 3)
        update.withdrawn += routes
        update.unreadable_withdrawn += broken
    elif whole:
        update.end_of_rib = family


def _read_reach(update: Update, value: bytes, kept: bytes) -> None:
    family = _read_family(update, value)
    if family is None:
        update.foreign |= len(value) > 3
        return
    if len(value) < 5 or len(value) < 5 + value[3]:
        update.note(Malformation.ATTRIBUTE, "MP_REACH_NLRI ends inside its next hop", value)
        return
    next_hop = value[4 : 4 + value[3]]
    if len(next_hop) in (12, 24, 48):  # each address follows an RD of zeros (RFC 4364 section 4.3.2)
        next_hop = next_hop[8:24] + next_hop[32:]
    if len(next_hop) not in (4, 16, 32):
        update.condemn(f"the next hop has {value[3]} octets, not 4, 16 or 32", next_hop)
        next_hop = b""
    attributes = len(next_hop).to_bytes() + next_hop + kept
    routes, broken = _read_routes(update, family, value, 5 + value[3])
    update.announced += [(nlri, path_id, attributes) for nlri, path_id in routes]
    if broken:
        update.unreadable += [(nlri, path_id, attributes) for nlri, path_id in broken]


def _read_routes(
    update: Update, family: Family, value: bytes, at: int
) -> tuple[list[Withdrawal], list[Withdrawal]]:
    """The routes that parse, and those that do not."""
    routes, broken = [], []
    end, mcast = len(value), family.is_mcast_vpn
    bit, path_id = family.bit, NO_PATH_ID
    update.families |= bit
    while at < end:
        if update.add_path & bit:
            if at + 4 >= end:
                update.note(Malformation.NLRI, "a path identifier has no route after it", value[at:])
                break
            path_id, at = int.from_bytes(value[at : at + 4]), at + 4
        size = 2 + (value[at + 1] if at + 1 < end else 0) if mcast else 1 + (value[at] + 7) // 8
        raw = value[at : at + size]
        at += size
        try:
            if at > end:
                raise ValueError
            routes.append((parse_nlri(family, raw if mcast else _without_label(family, raw)), path_id))
        except ValueError:
            # A withdrawal has another label, so a unicast route is known without its own.
            nlri = unreadable(family, raw if mcast else raw[:1] + bytes(len(raw[1:4])) + raw[4:])
            broken.append((nlri, path_id))
            update.note(Malformation.NLRI, nlri_problem(nlri), raw)
    return routes, broken


def _without_label(family: Family, raw: bytes) -> bytes:
    """The RD, prefix length and prefix. There is exactly one label (RFC 8277 section 2.2)."""
    length = raw[0] - 88
    if not 0 <= length <= family.address_size * 8:
        raise ValueError
    return raw[4:12] + length.to_bytes() + masked(raw[12:], length)
