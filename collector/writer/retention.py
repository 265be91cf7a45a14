"""Keeps the store bounded. Imported history is never aged out: only the limit on rows applies to it."""

from collections import deque

from sqlalchemy import ColumnElement, delete, exists, func, select

from collector.writer.batch import Batch
from schema.records import MALFORMED_KEPT, Kind
from schema.store import clock_steps, directory, tables

INTERVAL_SECONDS = 30.0
# The journal stays whole for this long, rows permitting: far longer than an agent takes to load a store.
FOLLOW_SECONDS = 600.0
CHUNK = 20_000
_DAY = 86400

_journal = tables.journal
_IS_REPEAT = _journal.c.kind == Kind.REPEATED.value


class Retention:
    """Removes old history, a chunk at a time. It runs every half minute, or sooner if the journal grows."""

    def __init__(self) -> None:
        self._passes: deque[tuple[float, int]] = deque()  # each one's time, and the sequence number then
        self._next_daily: float | None = None
        self._renewal: tuple[int, int] | None = None  # of the directory: its mark, and how far it has got

    def run(self, batch: Batch, now: float, time: float) -> bool:
        """Returns whether more is due at once."""
        if batch.malformed:
            _cap_malformed(batch)
        if self._renewal:
            return self._renew_directory(batch, *self._renewal)
        if not self._passes:
            self._passes.append((now, batch.position.seq))
        last_at, last_seq = self._passes[-1]
        if now - last_at < INTERVAL_SECONDS and batch.rib.seq - last_seq <= batch.settings.history_rows:
            return False
        followed = max((seq for at, seq in self._passes if now - at >= FOLLOW_SECONDS), default=0)
        cutoff = time - batch.settings.history_seconds
        imported = [peer.id for peer in batch.peers.values() if batch.collectors[peer.collector_id].imported]
        if (
            _drop_repeats(batch, followed)
            or _cap_history(batch, time)
            or _age_history(batch, cutoff, imported)
        ):
            return True
        table = tables.malformed
        batch.connection.execute(delete(table).where(table.c.time < cutoff, table.c.peer_id.not_in(imported)))
        if self._next_daily is None or now >= self._next_daily:
            _forget_the_departed(batch, cutoff, imported)
            if self._next_daily is not None and batch.position.history_from:
                self._renewal = batch.rib.seq + 1, 0
            self._next_daily = now + _DAY
        self._passes.append((now, batch.rib.seq))
        while now - self._passes[0][0] >= FOLLOW_SECONDS:
            self._passes.popleft()
        return self._renewal is not None

    def _renew_directory(self, batch: Batch, mark: int, done: int) -> bool:
        """Mark the entries that a route or a change still needs, a chunk at a time, then drop the rest."""
        batch.rib.flush()
        done = directory.renew_some(batch.connection, done, max(mark, batch.rib.seq))
        if done >= batch.rib.seq:
            directory.drop_unrenewed(batch.connection, mark)
        renewal = (mark, done) if done < batch.rib.seq else None
        batch.after_commit.append(lambda: setattr(self, "_renewal", renewal))
        return renewal is not None


def _cap_malformed(batch: Batch) -> None:
    table, keep = tables.malformed, max(MALFORMED_KEPT - len(batch.malformed), 0)
    del batch.malformed[:-MALFORMED_KEPT]
    newest_dropped = select(table.c.seq).order_by(table.c.seq.desc()).offset(keep).limit(1)
    batch.connection.execute(delete(table).where(table.c.seq <= newest_dropped.scalar_subquery()))


def _drop_repeats(batch: Batch, up_to: int) -> bool:
    start = batch.position.horizon
    end = min(up_to, start + CHUNK)
    if end > start:
        repeats = _journal.c.seq.between(start, end) & _IS_REPEAT & ~clock_steps.IS_MARK
        batch.connection.execute(delete(_journal).where(repeats))
        batch.position = batch.position._replace(horizon=end)
    return end < up_to


def _cap_history(batch: Batch, time: float) -> bool:
    """Changes and repeats each have `history_rows` of their own, so a repeat never evicts a change."""
    most = batch.settings.history_rows
    if batch.rib.seq <= most:
        return False
    counted = select(func.count().filter(~_IS_REPEAT), func.count().filter(_IS_REPEAT)).select_from(_journal)
    changes, repeats = batch.connection.execute(counted).one()
    if repeats > most:
        newest_first = select(_journal.c.seq).where(_IS_REPEAT).order_by(_journal.c.seq.desc())
        if _drop_repeats(batch, batch.connection.execute(newest_first.offset(most).limit(1)).scalar_one()):
            return True
    excess: int = changes - most
    return excess > 0 and _drop_oldest(batch, ~_IS_REPEAT, min(excess, CHUNK), time) < excess


def _age_history(batch: Batch, cutoff: float, imported: list[int]) -> bool:
    is_old = _journal.c.time < cutoff
    if clock_steps.has_stepped(batch.connection):
        is_old = ~clock_steps.is_after(batch.connection, cutoff)
    is_due = is_old & _journal.c.peer_id.not_in(imported) & (_journal.c.seq <= batch.position.horizon)
    return _drop_oldest(batch, is_due, CHUNK, cutoff) == CHUNK


def _drop_oldest(batch: Batch, condition: ColumnElement[bool], limit: int, latest: float) -> int:
    """They all came before `latest`, though a clock that has since been stepped back dated them later."""
    chosen = select(_journal.c.seq, _journal.c.time).where(condition).order_by(_journal.c.seq).limit(limit)
    rows = chosen.subquery()
    count, seq, time = batch.connection.execute(
        select(func.count(), func.max(rows.c.seq), func.max(rows.c.time))
    ).one()
    if count:
        batch.connection.execute(delete(_journal).where(condition | _IS_REPEAT, _journal.c.seq <= seq))
        if clock_steps.has_stepped(batch.connection):
            time = min(time, latest)
        was = batch.position
        batch.position = was._replace(horizon=max(was.horizon, seq), history_from=max(was.history_from, time))
    return count


def _forget_the_departed(batch: Batch, cutoff: float, imported: list[int]) -> None:
    """Drop the peers, and the counters of the VPNs, that have left no trace for `history_days`.

    A neighbour that exabgp.conf names stays, since its being down is still a fault.
    """
    connection, counts = batch.connection, tables.advert_counts
    if not imported:
        in_use = counts.c.targets.in_(select(tables.routes.c.targets).distinct())
        connection.execute(delete(counts).where(counts.c.last_received < cutoff, ~in_use))
    for peer in list(batch.peers.values()):
        if peer.up or peer.named or peer.routes or peer.changed_at >= cutoff or peer.id in imported:
            continue
        if not any(
            connection.scalar(select(exists().where(table.c.peer_id == peer.id)))
            for table in (_journal, tables.malformed)
        ) and all(record.peer_id != peer.id for record in batch.malformed):
            del batch.peers[peer.id]
    reported = {(peer.collector_id, peer.via) for peer in batch.peers.values()}
    for router in list(batch.routers.values()):
        is_old = router.changed_at < cutoff and not batch.collectors[router.collector_id].imported
        if is_old and not router.up and (router.collector_id, router.address) not in reported:
            del batch.routers[router.id]
