"""Applies announcements and withdrawals to the routes, their counters and the journal.

The writer keeps no routes between batches. A batch reads the rows that it is about to touch, so a failed
transaction leaves nothing to undo, and memory does not grow with the table.
"""

from collections.abc import Iterable
from hashlib import blake2s
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from collector.writer.totals import PendingTotals
from schema.bgp.attributes import parse_attributes
from schema.bgp.nlri import Nlri
from schema.bgp.protocol import ADVERTS, FAMILY_BY_NUMBER, JOINS, Family, Malformation
from schema.records import BUCKETS, SAME_RECEIVER, Kind, Peer, StoredRoute, targets_column
from schema.store import bulk, directory, tables

# The sqlite3 module binds plain integers several times faster than enums.
_ANNOUNCED, _CHANGED, _REPEATED = Kind.ANNOUNCED.value, Kind.CHANGED.value, Kind.REPEATED.value
_NO_ROUTE = (None,) * (len(StoredRoute._fields) - 2)
_SWEEP_CHUNK = 2000
_OVERLAP_SECONDS = 1.0  # a reflector at its limit may send a new path just before it withdraws an old one
_COLUMNS = ", ".join(StoredRoute._fields)
_COPY_ROUTES = f"""
    INSERT INTO routes ({_COLUMNS}) SELECT {_COLUMNS} FROM journal
    WHERE seq > ? AND kind IN ({_ANNOUNCED}, {_CHANGED}, {_REPEATED})
"""
_HAND_ON_COUNTERS = (
    "UPDATE routes SET received = ?, bad_type = ?, bad_id = ?, last_received = ? WHERE seq = ?"
)


def bucket_of(nlri: Nlri) -> int:
    digest = blake2s(nlri.raw, digest_size=4).digest()
    return (int.from_bytes(digest) + nlri.family) % (BUCKETS - 1) + 1


class PathAttributes(NamedTuple):
    """What an announcement says of its routes."""

    attributes: bytes
    pmsi: bytes | None
    fault: int


class RibTransaction:
    """One transaction's view of the routes: the buckets that it fetched, with its own changes in them.

    Each change takes the next sequence number and gets one journal entry. `flush` writes them all.
    """

    def __init__(self, connection: Connection, seq: int) -> None:
        self.seq = seq
        self._connection = connection
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._stored_up_to = self.seq
        self._buckets: dict[int, list[StoredRoute]] = {}
        self._is_only_adding = True  # no route that this batch added has gone again
        self._deleted: list[int] = []
        self._heirs: dict[int, StoredRoute] = {}
        self._journal: list[tuple[Any, ...]] = []
        self._entries: set[directory.Entry] = set()
        self._totals = PendingTotals()

    def next_seq(self) -> int:
        self.seq += 1
        return self.seq

    def fetch(self, buckets: Iterable[int]) -> None:
        """Read the buckets that `announce` and `withdraw` will be given. Call it once, before them."""
        self._buckets = {bucket: [] for bucket in buckets}
        for row in bulk.where_in(self._connection, "SELECT *", tables.routes.c.bucket, sorted(self._buckets)):
            route = StoredRoute._make(row)
            self._buckets[route.bucket].append(route)

    def announce(
        self,
        peer: Peer,
        nlri: Nlri,
        path_id: int,
        bucket: int,
        path: PathAttributes,
        time: float,
        limit: int,
    ) -> bool:
        """Returns False if `limit` refuses the route."""
        attributes, pmsi, fault = path
        rows = self._buckets[bucket]
        family, raw = int(nlri.family), nlri.raw
        old, slot, detail, was_valid, stays_valid = None, 0, None, False, False
        received, bad_types, bad_ids, first_seen = 0, 0, 0, time
        if rows:
            copies = [row for row in rows if row.nlri == raw and row.family == family]
            if copies:
                old = _copy_of(peer, path_id, copies)
                detail = None if old else _beside(peer, path_id, attributes, copies)
                was_valid = any(not row.fault for row in copies)
                stays_valid = any(not row.fault and row is not old for row in copies)
                top = max(copies, key=lambda row: row.received)
                slot, first_seen = top.slot, top.first_seen
                received, bad_types, bad_ids = top.received, top.bad_type, top.bad_id
            else:
                slot = min(set(range(len(rows) + 1)) - {row.slot for row in rows})
        previous: tuple[bytes | None, bytes | None] = None, None
        if (old is None or old.seq <= peer.stale_seq) and not peer.has_room(1, limit):
            return False
        if old is None:
            kind, changed_at = _ANNOUNCED, time
        else:
            self._remove(peer, old)
            if (old.attributes, old.pmsi, old.fault) == path:
                kind, changed_at = _REPEATED, old.changed_at
            else:
                kind, changed_at, previous = _CHANGED, time, (old.attributes, old.pmsi)
        is_valid = stays_valid or not fault
        if is_valid != was_valid:
            self._totals.routes[nlri.type] += 1 if is_valid else -1
        parsed = parse_attributes(attributes)
        if kind != _REPEATED:
            rd = nlri.rd or directory.NO_RD
            self._entries.update([(key, rd) for key in directory.keys_of(nlri, parsed, pmsi)])
        targets = targets_column(parsed.targets)
        if fault:
            peer.invalid += 1
            if fault == Malformation.TUNNEL_TYPE:
                bad_types += 1
            elif fault == Malformation.TUNNEL_ID:
                bad_ids += 1
        self.seq += 1
        row = StoredRoute._make((
            self.seq, peer.id, bucket, slot, family, int(nlri.type), raw, nlri.rd, targets, attributes, pmsi,
            fault, received + 1, bad_types, bad_ids, first_seen, time, changed_at, path_id,
        ))  # fmt: skip
        rows.append(row)
        peer.routes += 1
        if len(rows) > peer.most_paths and path_id >= 0 and _is_initial(peer, family):
            _count_paths(peer, [one for one in rows if one.nlri == raw and one.family == family], time)
        self._journal.append((*row, time, kind, _is_initial(peer, family), *previous, detail))
        if nlri.type in ADVERTS:
            self._totals.count_advert(targets, nlri.type, nlri.originator or parsed.next_hop, fault, time)
        return True

    def withdraw(
        self, peer: Peer, family: int, raw: bytes, path_id: int, bucket: int, time: float, kind: Kind
    ) -> None:
        rows = self._buckets[bucket]
        copies = [row for row in rows if row.nlri == raw and row.family == family]
        gone = _copy_of(peer, path_id, copies)
        if gone is None:
            return
        if len(copies) > peer.most_paths and path_id >= 0:
            _count_paths(peer, copies, time - _OVERLAP_SECONDS)
        self._remove(peer, gone)
        if not gone.fault and all(row.fault or row is gone for row in copies):
            self._totals.routes[gone.type] -= 1
        initial = _is_initial(peer, family)
        detail = _beside(peer, path_id, gone.attributes, copies)
        self._journal.append((self.next_seq(), *gone[1:], time, kind.value, initial, None, None, detail))
        for row in copies:
            if row.received < gone.received:  # the route's counters must outlive the copy that held them
                heir = rows[rows.index(row)] = row._replace(
                    received=gone.received,
                    bad_type=gone.bad_type,
                    bad_id=gone.bad_id,
                    last_received=gone.last_received,
                )
                self._heirs[row.seq] = heir

    def copies_from(self, peer: Peer, nlri: Nlri, bucket: int) -> list[StoredRoute]:
        rows = self._buckets[bucket]
        return [
            row for row in rows if (row.peer_id, row.family, row.nlri) == (peer.id, nlri.family, nlri.raw)
        ]

    def expire(self, peer: Peer, family: Family, up_to: int, time: float) -> bool:
        """Remove one chunk of the peer's routes up to a sequence number. Returns whether there were any.

        It does its own `fetch` and `flush`.
        """
        routes = tables.routes
        rows = self._connection.execute(
            select(routes.c.bucket, routes.c.nlri, routes.c.path_id)
            .where(routes.c.peer_id == peer.id, routes.c.family == family.value, routes.c.seq <= up_to)
            .order_by(routes.c.seq)
            .limit(_SWEEP_CHUNK)
        ).all()
        if rows:
            peer.cut_short |= not peer.end_of_rib & family.bit
            self.fetch(row.bucket for row in rows)
            for bucket, raw, path_id in rows:
                self.withdraw(peer, family, raw, path_id, bucket, time, Kind.EXPIRED)
            self.flush()
        return bool(rows)

    def _remove(self, peer: Peer, row: StoredRoute) -> None:
        self._buckets[row.bucket].remove(row)
        peer.routes -= 1
        if row.seq <= peer.stale_seq:
            peer.stale_routes -= 1
        if row.fault:
            peer.invalid -= 1
        if row.seq <= self._stored_up_to:
            self._deleted.append(row.seq)
        else:
            self._is_only_adding = False

    def record_session(self, peer: Peer, time: float, kind: Kind, detail: str | None = None) -> None:
        self._journal.append(
            (self.next_seq(), peer.id, *_NO_ROUTE, time, kind.value, False, None, None, detail)
        )

    def flush(self) -> None:
        """Write what has changed, and start afresh."""
        bulk.insert(self._connection, tables.journal, self._journal)
        self._write_routes()
        self._totals.write(self._connection)
        directory.add(self._connection, self._entries, self.seq)
        self._start_afresh()

    def _write_routes(self) -> None:
        """Call it once the journal is written."""
        connection = self._connection
        list(bulk.where_in(connection, "DELETE", tables.routes.c.seq, self._deleted))
        if not self._is_only_adding:
            fresh = [row for rows in self._buckets.values() for row in rows if row.seq > self._stored_up_to]
            bulk.insert(connection, tables.routes, sorted(fresh))
        elif self._journal:  # as in a table's load. The database copies rows faster than it takes them.
            bulk.execute_many(connection, _COPY_ROUTES, [(self._stored_up_to,)])
        heirs = [(r.received, r.bad_type, r.bad_id, r.last_received, r.seq) for r in self._heirs.values()]
        bulk.execute_many(connection, _HAND_ON_COUNTERS, heirs)


def _copy_of(peer: Peer, path_id: int, copies: list[StoredRoute]) -> StoredRoute | None:
    return next((row for row in copies if row.peer_id == peer.id and row.path_id == path_id), None)


def _beside(peer: Peer, path_id: int, attributes: bytes, copies: list[StoredRoute]) -> str | None:
    """A reflector may renumber a join's paths, and history must not take that for a PE coming or going."""
    if path_id < 0 or copies[0].type not in JOINS:
        return None
    others = (row.attributes for row in copies if row.peer_id == peer.id and row.path_id != path_id)
    origin = parse_attributes(attributes).origin
    return SAME_RECEIVER if any(parse_attributes(one).origin == origin for one in others) else None


def _count_paths(peer: Peer, copies: list[StoredRoute], sent_by: float) -> None:
    """No OPEN says how many paths a reflector will send for a join, so note how many it has."""
    held = (row for row in copies if row.peer_id == peer.id and row.seq > peer.stale_seq)
    peer.most_paths = max(
        peer.most_paths, sum(row.type in JOINS and row.changed_at <= sent_by for row in held)
    )


def _is_initial(peer: Peer, family: int) -> bool:
    """Whether a change is part of the session's first table in that family."""
    return peer.loaded_at is None and not peer.end_of_rib & FAMILY_BY_NUMBER[family].bit
