"""What lets a command read only the routes that it is asked about.

It reads routes with its own code, which must never change: later migrations start from its result.
"""

import logging
import socket
import time
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import sqlalchemy as sa
from alembic import op

revision = "mvpn_0005"
down_revision = "mvpn_0004"

log = logging.getLogger("schema.store.migrations")
_PROGRESS_SECONDS = 2.0
_INDEXED_AT_ONCE = 20_000  # sequence numbers

_INTRA_AS_IPMSI, _INTER_AS_IPMSI, _SPMSI, _LEAF, _SOURCE_ACTIVE, _UNICAST = 1, 2, 3, 4, 5, 256
_ADVERTS, _JOINS = (_INTRA_AS_IPMSI, _INTER_AS_IPMSI, _SPMSI), (6, 7)
_PROOFS = {_INTRA_AS_IPMSI: 0, _SPMSI: 1, _LEAF: 2}  # how much a route shows of its sender; any other is 3
_NOT_TREES, _TREES_BY_GROUP, _MP2MP = (0, 6, 10), (4, 5), 7  # tunnel types
_ORIGINATOR_ID, _COMMUNITY_SIZES = 9, {16: 8, 25: 20}  # attribute codes
_ROUTE_TARGET, _ROUTE_IMPORTS = 0x02, (0x0B, 0x0A)  # community subtypes; the early form comes second

_NEXT = """
    SELECT min(seq) FROM routes WHERE seq > :done UNION ALL SELECT min(seq) FROM journal WHERE seq > :done
"""
_PATHS = " UNION ALL ".join(
    f"SELECT type, nlri, {attributes}, {pmsi} FROM {table} "
    f"WHERE seq BETWEEN :first AND :last AND {attributes} IS NOT NULL"
    for table, attributes, pmsi in (
        ("routes", "attributes", "pmsi"),
        ("journal", "attributes", "pmsi"),
        ("journal", "old_attributes", "old_pmsi"),
    )
)


def upgrade() -> None:
    op.create_table(
        "directory",
        sa.Column("key", sa.LargeBinary(), primary_key=True),
        sa.Column("rd", sa.LargeBinary(), primary_key=True),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
    _fill_directory(op.get_bind())
    op.create_index("routes_by_rd", "routes", ["type", "rd"])
    op.create_index("journal_by_rd", "journal", ["type", "rd"])
    op.create_table(
        "route_counts",
        sa.Column("type", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("routes", sa.BigInteger(), nullable=False),
    )
    op.execute(
        "INSERT INTO route_counts SELECT type, count(*) "
        "FROM (SELECT DISTINCT type, bucket, slot FROM routes WHERE fault = 0) AS valid GROUP BY type"
    )


def _fill_directory(connection: sa.Connection) -> None:
    end = connection.exec_driver_sql("SELECT seq FROM journal_position").scalar_one()
    values = "?, ?, ?" if connection.dialect.name == "sqlite" else "%s, %s, %s"
    done, told_at = 0, time.monotonic()
    while done < end:
        first = min(filter(None, connection.scalars(sa.text(_NEXT), {"done": done})), default=end)
        paths = connection.execute(sa.text(_PATHS), {"first": first, "last": first + _INDEXED_AT_ONCE})
        entries = {entry for path in set(map(tuple, paths)) for entry in _entries(*path)}
        if entries:
            connection.exec_driver_sql(
                f"INSERT INTO directory VALUES ({values}) ON CONFLICT (key, rd) DO NOTHING",
                [(key, rd, end) for key, rd in sorted(entries)],
            )
        done = min(first + _INDEXED_AT_ONCE, end)
        if time.monotonic() - told_at >= _PROGRESS_SECONDS:
            told_at = time.monotonic()
            log.warning("upgrading the store: %d%% of its routes and history are indexed", 100 * done // end)


def _entries(kind: int, nlri: bytes, attributes: bytes, pmsi: bytes | None) -> list[tuple[bytes, bytes]]:
    """A route's keys in the directory, each with its RD."""
    rd, originator, group = _read_nlri(kind, nlri)
    path = _read_attributes(attributes)
    keys = list(_join_keys(path) if kind in _JOINS else _other_keys(kind, originator, path))
    if kind in _ADVERTS and pmsi and len(pmsi) >= 5 and pmsi[1] not in _NOT_TREES:
        keys.append(_tree_key(pmsi))
    if group is not None:
        keys.append(b"g" + _sized(b"" if group == b"\0" else group))
    return [(key, rd) for key in keys]


class _KeyAttributes(NamedTuple):
    """Those of a route's attributes that give it keys."""

    next_hop: bytes
    router_id: bytes
    targets: list[bytes]  # whole communities
    route_import: bytes


def _join_keys(path: _KeyAttributes) -> Iterator[bytes]:
    yield b"r" + path.next_hop
    if path.router_id:
        yield b"r" + path.router_id
    for addressed in filter(_has_address, path.targets):
        yield from (b"a" + _sized(addressed[2:-2]) + target[-2:] for target in path.targets)


def _other_keys(kind: int, originator: bytes, path: _KeyAttributes) -> Iterator[bytes]:
    proof, is_member = _PROOFS.get(kind, 3), kind in _ADVERTS
    if kind == _UNICAST and path.route_import:
        originator, proof, is_member = path.route_import[2:-2], 1, True
        yield b"i" + path.route_import[2:]
    yield b"p" + bytes([proof]) + _sized(originator) + _sized(path.router_id) + _sized(path.next_hop)
    if kind != _LEAF:
        for text in [_target_text(target) for target in path.targets] or [""]:
            yield (b"m" if is_member else b"t") + text.encode()


def _tree_key(pmsi: bytes) -> bytes:
    identifier = pmsi[5:]
    if pmsi[1] in _TREES_BY_GROUP:
        identifier = identifier[len(identifier) // 2 :]
    elif pmsi[1] == _MP2MP:
        identifier = identifier[1:]
    return b"u%d %b" % (int.from_bytes(pmsi[2:5]) >> 4, identifier[-40:])


def _sized(octets: bytes) -> bytes:
    return bytes([len(octets)]) + octets


def _read_nlri(kind: int, raw: bytes) -> tuple[bytes, bytes, bytes | None]:
    """Its RD, originator and group. A ValueError, which only a leaf's key can give, means it is broken."""
    if kind == _UNICAST:
        return raw[:8], b"", None
    if kind == _LEAF:
        try:
            return _read_leaf(raw)
        except (ValueError, IndexError):
            return b"", b"", None
    if kind in (_INTRA_AS_IPMSI, _INTER_AS_IPMSI):
        group, end = None, 10 if kind == _INTRA_AS_IPMSI else 14
    elif kind in (_SPMSI, _SOURCE_ACTIVE, *_JOINS):
        group, end = _read_flow(raw, 14 if kind in _JOINS else 10)
    else:
        return b"", b"", None
    if len(raw) - end not in ((4, 16) if kind in (_INTRA_AS_IPMSI, _SPMSI) else (0,)):
        raise ValueError
    return raw[2:10], raw[end:], group


def _read_flow(raw: bytes, start: int) -> tuple[bytes, int]:
    """Its group, and where it ends."""
    middle = start + 1 + raw[start] // 8
    end = middle + 1 + raw[middle] // 8
    if raw[start] not in (0, 32, 128) or (raw[middle] not in (0, 32, 128) and raw[middle:end] != b"\x08\0"):
        raise ValueError
    return raw[middle + 1 : end], end


def _read_leaf(raw: bytes) -> tuple[bytes, bytes, bytes | None]:
    if raw[2] in (0x00, 0xFF):  # of the global table (RFC 7524 section 6.2.2)
        flow_group, end = _read_flow(raw, 10)
        if raw[2:10] not in (bytes(8), b"\xff" * 8) or len(raw) - end not in (8, 32):
            raise ValueError
        return raw[2:10], raw[(end + len(raw)) // 2 :], flow_group
    end = 4 + raw[3]
    if len(raw) - end not in (4, 16):
        raise ValueError
    rd, _, group = _read_nlri(raw[2], raw[2:end])
    return rd, raw[end:], group


@lru_cache(maxsize=16384)
def _read_attributes(raw: bytes) -> _KeyAttributes:
    """From the stored form: the next hop after its length, then the attributes as they arrived."""
    router_id, route_import, targets, at = b"", b"", [], 1 + raw[0]
    while at < len(raw):
        start = at + (4 if raw[at] & 0x10 else 3)
        after = start + int.from_bytes(raw[at + 2 : start])
        if after > len(raw):
            break
        if raw[at + 1] == _ORIGINATOR_ID and after - start == 4:
            router_id = raw[start:after]
        elif size := _COMMUNITY_SIZES.get(raw[at + 1]):
            communities = [raw[one : one + size] for one in range(start, after - size + 1, size)]
            kinds = (0, 1, 2) if size == 8 else (0,)
            targets += [one for one in communities if one[1] == _ROUTE_TARGET and one[0] in kinds]
            imports = (one for subtype in _ROUTE_IMPORTS for one in communities if one[1] == subtype)
            route_import = route_import or next(filter(_has_address, imports), b"")
        at = after
    return _KeyAttributes(raw[1 : 1 + min(raw[0], 16)], router_id, targets, route_import)


def _has_address(community: bytes) -> bool:
    return community[0] == (1 if len(community) == 8 else 0)


@lru_cache(maxsize=8192)
def _target_text(target: bytes) -> str:
    number = int.from_bytes(target[-2:])
    if len(target) == 20:
        return f"[{socket.inet_ntop(socket.AF_INET6, target[2:-2])}]:{number}"
    if target[0] == 0:
        return f"{int.from_bytes(target[2:4])}:{int.from_bytes(target[4:])}"
    if target[0] == 1:
        return f"{socket.inet_ntoa(target[2:-2])}:{number}"
    return f"{int.from_bytes(target[2:-2])}L:{number}"
