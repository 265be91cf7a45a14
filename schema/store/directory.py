"""Which RDs have had a route with a given target, group, tree or PE, now or in the journal.

With the index on RDs, it leads a reader to the few routes that a question is about. It may name an RD that
no longer has such a route, and never leaves one out. The keys are part of the store's format.
"""

from collections.abc import Iterable
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, false, func, or_, select

from schema.bgp.attributes import Attributes, parse_attributes
from schema.bgp.nlri import ALL_BIDIR, WILDCARD, Nlri, stored_nlri
from schema.bgp.protocol import ADVERTS, FAMILY_BY_NUMBER, INTRA_AS_IPMSI, JOINS, LEAF, SPMSI, UNICAST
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


class SenderEvidence(NamedTuple):
    """How a route shows who sent it. Any part may be empty."""

    proof: int  # the lower, the more it shows
    address: bytes
    router_id: bytes
    next_hop: bytes

    @property
    def key(self) -> bytes:
        return _sender_key(*self)


def _sender_key(proof: int, address: bytes, router_id: bytes, next_hop: bytes) -> bytes:
    parts = len(address), address, len(router_id), router_id, len(next_hop), next_hop
    return b"%b%c%c%b%c%b%c%b" % (_SENDER, proof, *parts)


# What a route proves: that its PE has the next hop; that the PE has a VRF; only its router ID; or nothing.
BY_TYPE_1, AS_A_MEMBER, BY_NAME, BY_NOTHING = range(4)
_PROOFS: dict[int, int] = {INTRA_AS_IPMSI: BY_TYPE_1, SPMSI: AS_A_MEMBER, LEAF: BY_NAME}


def _sized(octets: bytes) -> bytes:
    return b"%c%b" % (len(octets), octets)


def keys_of(nlri: Nlri, attributes: Attributes, pmsi: bytes | None) -> list[bytes]:
    kind, next_hop, router_id = nlri.type, attributes.next_hop, attributes.originator_id
    if kind in JOINS:
        keys = [_RECEIVER + next_hop, *_addressee_keys(attributes.targets, attributes.target_addresses)]
        if router_id:
            keys.append(_RECEIVER + router_id)
    else:
        address, proof, is_member = nlri.originator, _PROOFS.get(kind, BY_NOTHING), kind in ADVERTS
        keys = []
        if kind == UNICAST and (community := attributes.route_import):
            address, proof, is_member = community[2:-2], AS_A_MEMBER, True
            keys.append(_IMPORT + community[2:])
        keys.append(_sender_key(proof, address or b"", router_id or b"", next_hop))
        if kind != LEAF:
            keys += _target_keys(attributes.targets, is_member)
        if pmsi and kind in ADVERTS and (tree := tree_key(pmsi)):
            keys.append(tree)
    if nlri.group is not None:
        keys.append(_group_key(nlri.group))
    return keys


@lru_cache(maxsize=8192)
def _target_keys(targets: tuple[str, ...], is_member: bool) -> list[bytes]:
    return [(_TARGET_OF_A_PE if is_member else _TARGET) + one.encode() for one in targets or ("",)]


@lru_cache(maxsize=8192)
def _addressee_keys(targets: tuple[str, ...], addresses: tuple[bytes, ...]) -> list[bytes]:
    """Each address with each target's number, which is more than the targets only if there are several."""
    return [_ADDRESSEE + _sized(one) + target_number(target) for one in addresses for target in targets]


def target_number(target: str) -> bytes:
    return (int(target.rpartition(":")[2]) % 2**16).to_bytes(2)


@lru_cache(maxsize=8192)
def _group_key(group: bytes) -> bytes:
    return _GROUP + _sized(WILDCARD if group == ALL_BIDIR else group)


def tree_key(pmsi: bytes) -> bytes | None:
    if len(pmsi) < 5 or pmsi[1] in NOT_TREES:
        return None
    tunnel = Tunnel.parse(pmsi)
    return b"%b%d %b" % (_TREE, tunnel.label, tunnel.common_part[-40:])


def add(connection: Connection, entries: Iterable[Entry], seq: int, renews: bool = False) -> None:
    otherwise = "UPDATE SET seq = excluded.seq" if renews else "NOTHING"
    rows = [(key, rd, seq) for key, rd in sorted(entries, key=itemgetter(0))]
    bulk.insert_values(connection, "INSERT INTO directory", rows, f"ON CONFLICT (key, rd) DO {otherwise}")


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
        nlri = stored_nlri(FAMILY_BY_NUMBER[family], raw, kind)
        entries.update([(key, nlri.rd or NO_RD) for key in keys_of(nlri, parse_attributes(attributes), pmsi)])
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
    return _ADDRESSEE + _sized(address), _ADDRESSEE + _sized(address) + _END


def of_joins_accepted_by(route_import: bytes) -> Span:
    return one(_ADDRESSEE + _sized(route_import[2:-2]) + route_import[-2:])


def of_joins_from(name: bytes) -> Span:
    return one(_RECEIVER + name)


def of_importers(address: bytes, target: str) -> Span:
    return one(_IMPORT + address + target_number(target))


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


def senders(connection: Connection) -> list[SenderEvidence]:
    found = []
    for key in _keys(connection, _SENDER):
        parts, at = [], 1
        while at < len(key):
            parts.append(key[at + 1 : at + 1 + key[at]])
            at += 1 + key[at]
        found.append(SenderEvidence(key[0], *parts))
    return found


def shared_rds(connection: Connection) -> set[bytes]:
    """Those that more than one PE has had."""
    span = _SENDER + bytes([BY_TYPE_1]), _SENDER + bytes([AS_A_MEMBER]) + _END
    first: dict[bytes, bytes] = {}
    entries = connection.execute(select(_table.c.key, _table.c.rd).where(_within([span]))).all()
    return {rd for key, rd in entries if first.setdefault(rd, (pe := key[3 : 3 + key[2]])) != pe}
