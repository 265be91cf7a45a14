"""Which RDs have had a route with a given target, group, tree or PE, now or in the journal.

With the index on RDs, it leads a reader to the few routes that a question is about. It may name an RD that
no longer has such a route, and never leaves one out. The keys are part of the store's format.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, false, func, or_, select

from schema.bgp.attributes import parse_attributes
from schema.bgp.nlri import ALL_BIDIR, WILDCARD, Nlri, stored_nlri
from schema.bgp.protocol import ADVERTS, INTRA_AS_IPMSI, JOINS, LEAF, SPMSI, UNICAST, Family
from schema.bgp.tunnel import NOT_TREES, Tunnel
from schema.store import bulk, tables

NO_RD = b""  # stands for the routes that have none
Entry = tuple[bytes, bytes]  # a key and an RD
Span = tuple[bytes, bytes]  # the first key and the last

# A key's first octet
_TARGET, _ADDRESSEE, _IMPORT, _RECEIVER, _GROUP, _TREE, _SENDER = (bytes([one]) for one in b"tairgup")
_TARGET_OF_A_PE = b"m"  # on a route that makes its PE a member of the VRF
_END = b"\xff" * 64
_RENEWED_AT_ONCE = 20_000  # sequence numbers
_table, _SOURCES = tables.directory, (tables.routes, tables.journal)


class Sender(NamedTuple):
    """How a route shows who sent it. Any part may be empty."""

    proof: int  # the lower, the more it shows
    address: bytes
    router_id: bytes
    next_hop: bytes

    @property
    def key(self) -> bytes:
        return _SENDER + bytes([self.proof]) + b"".join(map(_sized, self[1:]))


# What a route proves: that its PE has the next hop; that the PE has a VRF; only its router ID; or nothing.
BY_TYPE_1, AS_A_MEMBER, BY_NAME, BY_NOTHING = range(4)


def _sized(octets: bytes) -> bytes:
    return bytes([len(octets)]) + octets


@lru_cache(maxsize=4096)
def _attribute_keys(kind: int, originator: bytes | None, raw: bytes) -> tuple[bytes, ...]:
    attributes = parse_attributes(raw)
    if kind in JOINS:
        addressed = (_ADDRESSEE + _sized(address) for address in attributes.target_addresses)
        targets = (_ADDRESSEE + b"\0" + target.encode() for target in attributes.targets)
        names = {attributes.originator_id or attributes.next_hop, attributes.next_hop}
        return *addressed, *targets, *(_RECEIVER + name for name in names)
    community = attributes.route_import if kind == UNICAST else None
    address = community[2:-2] if community else originator or b""
    is_member = bool(community) or kind in ADVERTS
    proof = BY_TYPE_1 if kind == INTRA_AS_IPMSI else AS_A_MEMBER if community or kind == SPMSI else BY_NAME
    sender = Sender(
        proof if address else BY_NOTHING, address, attributes.originator_id or b"", attributes.next_hop
    )
    keys = [sender.key, _IMPORT + address + community[-2:]] if community else [sender.key]
    if kind != LEAF:
        keys += (
            (_TARGET_OF_A_PE if is_member else _TARGET) + one.encode() for one in attributes.targets or ("",)
        )
    return tuple(keys)


def keys_of(nlri: Nlri, attributes: bytes, pmsi: bytes | None) -> tuple[bytes, ...]:
    keys = _attribute_keys(nlri.type, nlri.originator, attributes)
    if nlri.group is not None:
        keys += (_group_key(nlri.group),)
    if pmsi and nlri.type in ADVERTS and (tree := tree_key(pmsi)):
        keys += (tree,)
    return keys


def _group_key(group: bytes) -> bytes:
    return _GROUP + _sized(WILDCARD if group == ALL_BIDIR else group)


def tree_key(pmsi: bytes) -> bytes | None:
    if len(pmsi) < 5 or pmsi[1] in NOT_TREES:
        return None
    tunnel = Tunnel.parse(pmsi)
    return _TREE + tunnel.label.to_bytes(3) + tunnel.common_part[-40:]


def add(connection: Connection, entries: Iterable[Entry], seq: int, renews: bool = False) -> None:
    otherwise = "UPDATE SET seq = excluded.seq" if renews else "NOTHING"
    statement = f"INSERT INTO directory VALUES (?, ?, {seq:d}) ON CONFLICT (key, rd) DO {otherwise}"
    bulk.execute_many(connection, statement, sorted(entries))


def renew_some(connection: Connection, after: int, mark: int) -> int:
    """Enter the next routes and changes, in the order of their sequence numbers. Returns how far it got."""
    starts = (connection.scalar(select(func.min(t.c.seq)).where(t.c.seq > after)) for t in _SOURCES)
    first = min(filter(None, starts), default=None)
    if first is None:
        return max(after, mark)
    routes, journal = tables.routes.c, tables.journal.c
    span, paths = (first, first + _RENEWED_AT_ONCE), set[tuple[Any, ...]]()
    for seq, *columns in (
        (routes.seq, routes.family, routes.type, routes.nlri, routes.attributes, routes.pmsi),
        (journal.seq, journal.family, journal.type, journal.nlri, journal.attributes, journal.pmsi),
        (journal.seq, journal.family, journal.type, journal.nlri, journal.old_attributes, journal.old_pmsi),
    ):
        query = select(*columns).where(seq.between(*span), columns[3].is_not(None))
        paths.update(map(tuple, connection.execute(query)))
    entries = set()
    for family, kind, raw, attributes, pmsi in paths:
        nlri = stored_nlri(Family(family), raw, kind)
        entries.update([(key, nlri.rd or NO_RD) for key in keys_of(nlri, attributes, pmsi)])
    add(connection, entries, mark, renews=True)
    return max(first, min(span[1], mark))


def drop_unrenewed(connection: Connection, mark: int) -> None:
    connection.execute(_table.delete().where(_table.c.seq < mark))


def one(key: bytes) -> Span:
    return key, key


def of_targets(targets: Iterable[str]) -> list[Span]:
    """On the routes that their targets place. An empty one stands for having none."""
    return [one(kind + target.encode()) for target in targets for kind in (_TARGET, _TARGET_OF_A_PE)]


def of_groups(first: bytes, last: bytes) -> Span:
    return _group_key(first), _group_key(last)


def of_joins_to(address: bytes) -> Span:
    return one(_ADDRESSEE + _sized(address))


def of_joins_with(target: str) -> Span:
    return one(_ADDRESSEE + b"\0" + target.encode())


def of_joins_from(name: bytes) -> Span:
    return one(_RECEIVER + name)


def of_importers(address: bytes, number: int) -> Span:
    return one(_IMPORT + address + number.to_bytes(2))


def _within(spans: Iterable[Span]) -> ColumnElement[bool]:
    spans = list(spans)
    single = [first for first, last in spans if first == last]
    ranges = (_table.c.key.between(first, last) for first, last in spans if first != last)
    return or_(_table.c.key.in_(single) if single else false(), *ranges)


def rds(connection: Connection, spans: Iterable[Span]) -> set[bytes]:
    spans, found = list(spans), set[bytes]()
    for at in range(0, len(spans), bulk.PER_STATEMENT):
        found.update(
            connection.scalars(select(_table.c.rd).where(_within(spans[at : at + bulk.PER_STATEMENT])))
        )
    return found


def _next_key(kind: bytes, after: Any) -> Select[Any]:
    key = _table.c.key
    return select(key.label("key")).where(key > after, key < kind + _END).order_by(key).limit(1)


def _keys(connection: Connection, kind: bytes) -> list[bytes]:
    """It steps from one to the next, and so does not read their RDs."""
    start = bytes([kind[0] - 1]) + _END
    steps = select(_next_key(kind, start).scalar_subquery().label("key")).cte("steps", recursive=True)
    steps = steps.union_all(
        select(_next_key(kind, steps.c.key).scalar_subquery()).where(steps.c.key.is_not(None))
    )
    return [key[1:] for key in connection.scalars(select(steps.c.key)) if key]


def targets(connection: Connection, of_pes: bool = False) -> set[str]:
    kinds = [_TARGET_OF_A_PE] if of_pes else [_TARGET_OF_A_PE, _TARGET]
    return {key.decode() for kind in kinds for key in _keys(connection, kind)}


def senders(connection: Connection) -> list[Sender]:
    found = []
    for key in _keys(connection, _SENDER):
        parts, at = [], 1
        while at < len(key):
            parts.append(key[at + 1 : at + 1 + key[at]])
            at += 1 + key[at]
        found.append(Sender(key[0], *parts))
    return found


def shared_rds(connection: Connection) -> set[bytes]:
    """Those that more than one PE has had."""
    span = _SENDER + bytes([BY_TYPE_1]), _SENDER + bytes([AS_A_MEMBER]) + _END
    first: dict[bytes, bytes] = {}
    entries = connection.execute(select(_table.c.key, _table.c.rd).where(_within([span]))).all()
    return {rd for key, rd in entries if first.setdefault(rd, (pe := key[3 : 3 + key[2]])) != pe}
