"""Reads MRT table dumps: TABLE_DUMP_V2 (RFC 6396), with path identifiers or without (RFC 8050)."""

from collections.abc import Iterator
from typing import NamedTuple

from collector.captures.mrt_fields import Fields
from collector.captures.notes import ImportNotes
from collector.captures.peers import CapturedPeer, CapturedPeers
from collector.events import Event, SessionDetails
from collector.wire import build
from schema.bgp.attributes import EXTENDED_LENGTH
from schema.bgp.notation import address_text
from schema.bgp.protocol import ALL_FAMILIES, FAMILY_BY_CODE, Attribute, Family

PEER_INDEX, RIB_GENERIC, RIB_GENERIC_ADDPATH = 1, 6, 12
_NEXT_HOP = 3
_ONE_DUMP_SECONDS = 60  # views that are dumped within this time of each other add up


class DumpBegan(NamedTuple):
    """A table dump starts, so the routes that the store has now may be outdated by it."""

    time: float


class DumpEnded(NamedTuple):
    """The routes that these peers had in these families before it began, and that it left out, have gone."""

    time: float
    families: dict[tuple[str, int], int]  # by address and twin


CaptureEvent = Event | DumpBegan | DumpEnded
_Entry = tuple[int, bytes, bytes]  # the peer's place in the index, the route, and its attributes
_View = tuple[str, bytes]  # the recorder's router ID, and the name of its table


class Dumps:
    """Turns table dumps into events.

    Recorders dump only some families, or each in its own view. So a dump replaces those that it shows.
    """

    def __init__(self, peers: CapturedPeers, notes: ImportNotes) -> None:
        self._peers, self._notes = peers, notes
        self._index: list[tuple[str, SessionDetails]] = []
        self._by_place: dict[int, CapturedPeer] = {}  # by place in the index
        self._view: _View = "", b""
        self._families = {self._view: 0}  # that each view has ever had
        self._open: dict[_View, list[str]] = {}  # the views of the dump in hand, with their peers
        self._time = 0.0

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def record(self, time: float, subtype: int, fields: Fields) -> list[CaptureEvent]:
        if subtype == PEER_INDEX:
            return self._begin(time, fields)
        _sequence, family = fields.take(4), FAMILY_BY_CODE.get((fields.number(2), fields.number(1)))
        if family is None:
            self._notes.skipped["table entries of other families"] += 1
            return []
        has_ids = subtype == RIB_GENERIC_ADDPATH
        entries = _entries_with_ids(family, fields.rest()) if has_ids else _entries(family, fields)
        updates = [(self._index[at], at, _as_update(family, nlri, rest)) for at, nlri, rest in entries]
        self._families[self._view] |= family.bit
        self._time, events = time, list[CaptureEvent]()
        for (address, session), at, update in updates:
            peer = self._by_place[at] = self._by_place.get(at) or self._peer(address, session)
            events += peer.amend(time, session) if peer.up else [peer.establish(time, session)]
            peer.is_inherited = False
            events.append(peer.messages(time, update, family.bit if has_ids else 0))
        return events

    def _peer(self, address: str, session: SessionDetails) -> CapturedPeer:
        free = [
            peer for peer in self._peers_of(address, session.local_id) if peer not in self._by_place.values()
        ]
        free.sort(key=lambda peer: (peer.session.router_id != session.router_id, not peer.up))
        return free[0] if free else self._peers.add(address)

    def _peers_of(self, address: str, recorder: str | None) -> list[CapturedPeer]:
        return [one for one in self._peers.between(address, None) if one.session.local_id in (None, recorder)]

    def _begin(self, time: float, fields: Fields) -> list[CaptureEvent]:
        recorder = address_text(fields.take(4))
        view = recorder, fields.take(fields.number(2))
        index = list(_peer_index(recorder, fields))
        events = self.end() if view in self._open or time - self._time > _ONE_DUMP_SECONDS else []
        if not self._open:
            events.append(DumpBegan(time))
        self._view, self._index, self._by_place, self._time = view, index, {}, time
        self._open[view] = [address for address, _ in index]
        self._families.setdefault(view, 0)
        return events

    def spoil(self) -> None:
        """Part of the dump in hand is lost, so what it lacks means nothing."""
        self._open = {}

    def end(self) -> list[CaptureEvent]:
        if not self._open:
            return []
        families: dict[tuple[str, int], int] = {}
        for (recorder, name), addresses in self._open.items():
            listed = (peer for address in addresses for peer in self._peers_of(address, recorder))
            unlisted = (peer for peer in self._peers.all_up() if peer.session.local_id == recorder)
            for peer in (*listed, *unlisted):
                has_only_dumps = not name and not peer.session.local_address
                shown = ALL_FAMILIES if has_only_dumps else self._families[recorder, name]
                families[peer.address, peer.twin] = families.get((peer.address, peer.twin), 0) | shown
        self._open = {}
        return [DumpEnded(self._time, families)]


def _peer_index(recorder: str, fields: Fields) -> Iterator[tuple[str, SessionDetails]]:
    for _ in range(fields.number(2)):
        kind, router_id = fields.number(1), address_text(fields.take(4))
        address, asn = address_text(fields.take(16 if kind & 1 else 4)), fields.number(4 if kind & 2 else 2)
        yield address, SessionDetails(peer_as=asn, local_id=recorder, router_id=router_id)


def _entries_with_ids(family: Family, data: bytes) -> list[_Entry]:
    """RFC 8050 puts the identifier before the route. GoBGP puts one in each entry, as for plain unicast."""
    try:
        fields = Fields(data)
        path_id = fields.take(4)
        if entries := _entries(family, fields):
            return [(at, path_id + nlri, attributes) for at, nlri, attributes in entries]
    except ValueError:
        pass
    return _entries(family, Fields(data), id_size=4)


def _entries(family: Family, fields: Fields, id_size: int = 0) -> list[_Entry]:
    nlri, entries = _nlri(family, fields), []
    for _ in range(fields.number(2)):
        at, _originated, path_id = fields.number(2), fields.take(4), fields.take(id_size)
        entries.append((at, path_id + nlri, fields.take(fields.number(2))))
    if fields:
        raise ValueError
    return entries


def _nlri(family: Family, fields: Fields) -> bytes:
    first = fields.take(1)
    if family.is_vpn_prefix:
        return first + fields.take((first[0] + 7) // 8)
    ahead = fields.rest()[:2]
    if len(ahead) == 2 and first[0] == 8 * (2 + ahead[1]):
        first = fields.take(1)  # some writers put a length in bits before the route, as for a prefix
    length = fields.take(1)
    return first + length + fields.take(length[0])


def _as_update(family: Family, nlri: bytes, attributes: bytes) -> bytes:
    """An entry's MP_REACH has only the next hop (section 4.3.4). Some writers keep it whole, or drop it."""
    fields, others, next_hops = Fields(attributes), [], {}
    while fields:
        flags, code = fields.take(2)
        value = fields.take(fields.number(2 if flags & EXTENDED_LENGTH else 1))
        if code == _NEXT_HOP:
            next_hops[code] = value
        if code != Attribute.MP_REACH:
            others.append(build.attribute(code, value, flags & ~EXTENDED_LENGTH))
        elif value:
            next_hops[code] = value[1:] if value[0] == len(value) - 1 else value[4 : 4 + value[3]]
    next_hop = next_hops.get(Attribute.MP_REACH) or next_hops.get(_NEXT_HOP, b"")
    return build.update(*others, build.reach(family, next_hop, nlri))
