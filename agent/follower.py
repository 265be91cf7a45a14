"""Keeps a model current from the store's journal, in slices short enough that polls never wait long.

The database is only ever called from another thread, so a store that hangs cannot stop the agent.
"""

import asyncio
import gc
import time
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import Connection

from agent.snmp.notifier import Notifier, is_quiet
from agent.tables.collector_rows import MALFORMED_SHOWN, AgentStatus
from agent.tables.model import Model
from agent.worker import Worker
from schema import clock
from schema.records import Change, Malformed, Position, SessionRows, StoredRoute
from schema.settings.model import Settings
from schema.store import commit_notices, queries
from schema.store.database import Database
from schema.store.health import HEARTBEAT_SECONDS

_FETCH = 4000
_SLICE = 500
_POLL_SECONDS = 0.25
_STATUS_SECONDS = 1.0  # on PostgreSQL, where they cost a query
_HEARD_SECONDS = HEARTBEAT_SECONDS + 1


class BehindError(Exception):
    """The journal does not lead on from the model: it lacks what the model missed, or what it was told."""


class _News(NamedTuple):
    sessions: SessionRows
    changes: list[Change]
    malformed: list[Malformed]
    malformed_skipped: int
    seq: int  # the latest that was asked for
    reconsidered: list[StoredRoute]  # unicast routes that may have begun or ceased to count


class Follower:
    """Loads models, and applies the journal to them in order. It misses no change, and applies none twice."""

    def __init__(self, database: Database, status: AgentStatus, notifier: Notifier) -> None:
        self.caught_up = True
        self.steady = asyncio.Lock()  # whoever holds it may read the network from another thread
        self._worker, self._loader = Worker("store"), Worker("loader")
        self.database = database
        self._status = status
        self._writer_statuses_read_at = -_STATUS_SECONDS
        self._notifier = notifier
        self._notified = asyncio.Event()
        self._notified_at = -_HEARD_SECONDS
        self._last_entries: WeakKeyDictionary[Model, Change | None] = WeakKeyDictionary()  # in the journal

    def listen(self) -> None:
        """Call it once, on the loop."""
        loop = asyncio.get_running_loop()

        def on_commit() -> None:
            self._notified_at = time.monotonic()
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._notified.set)

        commit_notices.listen(self.database, on_commit)

    def wake(self) -> None:
        self._notified.set()

    async def wait(self) -> None:
        """Until there may be news. A writer notifies at each heartbeat, so it polls only after a silence."""
        is_heard = time.monotonic() - self._notified_at < _HEARD_SECONDS
        with suppress(TimeoutError):
            async with asyncio.timeout(_HEARD_SECONDS if is_heard else _POLL_SECONDS):
                await self._notified.wait()
        self._notified.clear()

    async def stand_in(self, settings: Settings) -> Model:
        """A model with only the collectors and their peers, to serve while the real one is being loaded."""
        model = Model(settings, self._status)
        model.collector.is_loading = True
        await self.refresh(model)
        return model

    async def refresh(self, stand_in: Model) -> None:
        def read() -> SessionRows:
            self._status.writer_statuses = self.database.writer_statuses()
            with self.database.snapshot() as connection:
                return queries.sessions(connection)

        stand_in.set_sessions(await self._worker.call(read))

    async def load(self, settings: Settings, rebuilt_at: float = 0.0) -> Model:
        """A whole new model. The old one, if any, can go on being served meanwhile."""

        def build() -> Model:
            model = Model(settings, self._status)
            model.collector.rebuilt_at, model.file = rebuilt_at, self.database.file()
            with self.database.snapshot() as connection:
                seqs = range(queries.position(connection).seq + 1)
                self._last_entries[model] = queries.latest_change(connection, seqs)
                return model.load(connection)

        return await self._loader.call(build)

    async def rebuild(self, old: Model, settings: Settings) -> Model:
        """The old model's successor. What happens while it is being built is notified from the old one."""
        new = await self.load(settings, clock.now())
        with suppress(BehindError):
            while old.seq < new.seq:
                self.caught_up = False
                await self.catch_up(old, new.seq)
        self.caught_up = False
        new.inherit(old)
        return new

    async def catch_up(self, model: Model, up_to: int | None = None) -> None:
        news = await self._worker.call(lambda: self._read(model, up_to))
        if news is None:
            return
        async with self.steady:
            await self._take(model, news)
        if len(news.changes) + len(news.reconsidered) > _SLICE:
            # Routes hold no cycles. Left to itself, the collector would scan them all and stall a poll.
            del news
            gc.collect()
            gc.freeze()

    async def _take(self, model: Model, news: _News) -> None:
        is_all = len(news.changes) < _FETCH
        self.caught_up = is_all and not news.reconsidered
        model.set_sessions(news.sessions)
        for start in range(0, len(news.changes), _SLICE):
            self._apply(model, news.changes[start : start + _SLICE])
            await asyncio.sleep(0)
        if news.changes:
            self._last_entries[model] = news.changes[-1]
        if is_all:
            model.seq = news.seq
        for start in range(0, len(news.reconsidered), _SLICE):
            model.reconsider(news.reconsidered[start : start + _SLICE])
            model.finish()
            await asyncio.sleep(0)
        model.finish()
        if model.unicast_scope:
            model.unicast_scope.settle()
        self.caught_up = is_all
        model.collector.add_malformed(news.malformed)
        self._notifier.malformed(model, news.malformed, news.malformed_skipped)

    def _read(self, model: Model, up_to: int | None) -> _News | None:
        if time.monotonic() - self._writer_statuses_read_at >= _STATUS_SECONDS or self.database.path:
            self._status.writer_statuses, self._writer_statuses_read_at = (
                self.database.writer_statuses(),
                time.monotonic(),
            )
        with self.database.snapshot() as connection:
            if self.database.file() != model.file:  # a backup was restored, or a new store begun
                raise BehindError
            collectors = queries.collectors(connection)  # every commit changes its collector's row
            if self.caught_up and collectors == model.network.collectors:
                return None
            position = queries.position(connection)
            if not self._leads_on_from(connection, position, model):
                raise BehindError
            if (
                position.seq == model.seq
                and self.caught_up
                and not (model.unicast_scope and model.unicast_scope.is_unsettled)
            ):
                return _News(queries.sessions(connection), [], [], 0, model.seq, [])  # a heartbeat
            shown = model.collector.latest_malformed
            seen = shown[-1].seq if shown else 0
            seq = position.seq if up_to is None else up_to
            malformed = queries.malformed(connection, MALFORMED_SHOWN, seen, seq)
            overflowed = len(malformed) == MALFORMED_SHOWN
            changes = [one for one in queries.changes_after(connection, model.seq, _FETCH) if one.seq <= seq]
            return _News(
                queries.sessions(connection),
                changes,
                malformed,
                queries.malformed_count(connection, seen, seq) - MALFORMED_SHOWN if overflowed else 0,
                seq,
                model.unicast_scope.follow(connection, changes) if model.unicast_scope else [],
            )

    def _leads_on_from(self, connection: Connection, position: Position, model: Model) -> bool:
        """After a failover, the numbers that the model has seen may be unused, or used for other changes."""
        if not position.horizon <= model.seq <= position.seq:
            return False
        kept, last = range(position.horizon + 1, model.seq + 1), self._last_entries[model]
        return queries.latest_change(connection, kept) == (last if last and last.seq in kept else None)

    def _apply(self, model: Model, changes: list[Change]) -> None:
        for quiet, run in groupby(changes, is_quiet):
            model.applying.is_news = not quiet
            for change in run:
                model.apply(change)
                if change.route is None:
                    self._notifier.session(model, change)
            news = model.finish()
            if not quiet:
                self._notifier.routes(model, news)
        model.applying.is_news = False
