"""Takes a store for writing: checks it, keeps a second writer of the same name out, and migrates it."""

import fcntl
import logging
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection, func, select, text

from schema import clock
from schema.errors import OperatorError
from schema.store import migrations
from schema.store.commit_notices import CommitNotifier
from schema.store.database import Database, StoreLockedError, StoreUnfinishedError
from schema.store.engines import roll_back_sqlite
from schema.store.health import SILENT_SECONDS
from schema.store.writer_status import WriterState, WriterStatus, lock_file, name_key

log = logging.getLogger(__name__)

T = TypeVar("T")

_PATIENCE_SECONDS = 3.0  # a predecessor may still be committing its last batch
_READER_SECONDS = 120.0  # a reader of a stopped SQLite store keeps a writer from starting
_MIGRATION_SECONDS = 600
_REPUBLISH_SECONDS = 3.0
_MIGRATION_LOCK, _NAME_LOCKS = 6513, 6514  # PostgreSQL advisory lock spaces
# A proxy may keep a lost connection open, and its session would hold the name for ever.
_END_SILENT_HOLDER = text(f"""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND classid = {_NAME_LOCKS} AND objid = :key AND granted
        AND database = datid AND datname = current_database() AND usename = current_user
        AND wait_event_type = 'Client' AND state_change < clock_timestamp() - interval '{SILENT_SECONDS} s'
""")


class Claim:
    """The right to write one store under one name, and the connection that does it."""

    def __init__(self, location: Path | str, name: str, displaces: bool = False) -> None:
        """With `displaces`, it takes the name from a session on PostgreSQL that has fallen silent."""
        self.database = Database(location, writable=True)
        self.commit_notifier = CommitNotifier(self.database)
        self._name, self._state, self._displaces = name, WriterState.OK, displaces
        self._connection: Connection | None = None
        self._lock: int | None = None
        self._file: tuple[int, int] | None = None
        self._published: tuple[WriterStatus, Any] | None = None  # on PostgreSQL, with its connection
        reader = Database(location)  # read-only, so that a store we refuse stays untouched
        try:
            revision = _revision(reader)
            if reader.path:
                if revision:
                    _check_integrity(reader)
                self._lock = _lock(reader.path)
                awaited = f"another program to finish reading {reader.name}"
                self._connection = _outwait(self._connect, _READER_SECONDS, awaited)
                self._file = reader.file()
            if revision != migrations.REVISIONS[-1]:
                with self.transaction() as connection:
                    if not reader.path:
                        connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_MIGRATION_SECONDS}s'")
                        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK, 0)))
                    migrations.upgrade(connection)
        except BaseException:
            self.release()
            raise
        finally:
            reader.engine.dispose()

    def _connect(self) -> Connection:
        with self.database.errors():
            return self.database.engine.connect()

    @property
    def file_is_gone(self) -> bool:
        """An SQLite connection goes on writing a file that nobody can open any more."""
        return self.database.file() != self._file

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Commits at the end. After a failure, the next one starts on a new connection."""
        try:
            with self.database.errors():
                if self._connection is None:
                    self._connection = self._connect()
                    if not self.database.path:
                        self._hold_name(self._connection)
                with self._connection.begin():
                    yield self._connection
        except OperatorError as error:
            # A new connection would give up the name for a moment, or the only hold on a deleted file.
            if not isinstance(error, StoreLockedError) and not self.file_is_gone:
                self._disconnect()
            raise

    def _hold_name(self, connection: Connection) -> None:
        key = name_key(self._name)
        with connection.begin():
            # Writers take turns, so the server must drop one that freezes or vanishes while it is its turn.
            connection.exec_driver_sql("SET idle_in_transaction_session_timeout = '30s'")
            connection.exec_driver_sql("SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2")

        def attempt() -> bool:
            with connection.begin():
                if connection.scalar(select(func.pg_try_advisory_lock(_NAME_LOCKS, key))):
                    return True
                if self._displaces:
                    connection.execute(_END_SILENT_HOLDER, {"key": key})
                return False

        if not _within_patience(attempt):
            raise OperatorError(
                f"another collector named {self._name!r} is already running on {self.database.name}; "
                "give each its own `name` setting"
            )

    def publish_status(self, status: WriterStatus) -> None:
        if self._lock is not None:
            with suppress(OSError):
                os.pwrite(self._lock, status.for_file(), 0)
            if status.state != self._state:
                self._state = status.state
                self.commit_notifier.after_commit()
        elif not self.database.path:
            self._publish_by_connection(status)

    def _publish_by_connection(self, status: WriterStatus) -> None:
        """Each is a new connection, as the last may have been lost. There is none while all is well."""
        last, in_trouble = self._published, status.state in (WriterState.STALLED, WriterState.DROPPING)
        if last and last[0].state == status.state and abs(status.time - last[0].time) < _REPUBLISH_SECONDS:
            return
        self._published = None
        if in_trouble:
            name = status.for_connection(self._name)
            with suppress(self.database.engine.dialect.loaded_dbapi.Error):
                connection = self.database.side_connection(application_name=name, connect_timeout=2)
                self._published = status, connection
                connection.execute("SELECT 1")  # until it asks something, a pooler keeps it from the server
        if last:
            last[1].close()

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()
            self._connection.close()
            self._connection = None

    def _leave_one_file(self, connection: sqlite3.Connection, path: Path) -> None:
        """Out of WAL mode, the store can be copied, and read by those who may not write beside it."""

        def leave_wal_mode() -> bool:
            with suppress(sqlite3.OperationalError):
                return bool(connection.execute("PRAGMA journal_mode = DELETE").fetchone()[0] == "delete")
            return False

        try:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            if self.file_is_gone:
                rescued = path.with_name(f"{path.name}.rescued-{int(clock.now())}")
                connection.execute("VACUUM INTO ?", (str(rescued),))
                log.warning("what the store held is now in %s", rescued)
            elif not _within_patience(leave_wal_mode):
                log.warning("another program has %s open, so copy it with `mvpn-collector backup`", path)
        except sqlite3.Error as error:
            log.error("cannot leave %s as one file: %s", path, error)

    def release(self) -> None:
        # Our readers then let go of the file.
        self.publish_status(WriterStatus(clock.now(), WriterState.STOPPED, 0, ""))
        if self.database.path and self._connection is not None and self._file:
            driver: Any = self._connection.connection.driver_connection
            self._leave_one_file(driver, self.database.path)
        self._disconnect()
        self.database.engine.dispose()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def _revision(reader: Database) -> str | None:
    """The store's format, once what an earlier writer was doing has ended or been rolled back."""
    if reader.path is None:
        return _outwait(reader.revision, _MIGRATION_SECONDS, f"an upgrade of {reader.name} to end")
    try:
        return reader.revision()
    except StoreUnfinishedError:
        with reader.errors():
            roll_back_sqlite(reader.path)
        return reader.revision()


def _outwait(attempt: Callable[[], T], seconds: float, awaited: str) -> T:
    """Each attempt waits a little for another's lock."""
    deadline, said = time.monotonic() + seconds, False
    while True:
        try:
            return attempt()
        except StoreLockedError:
            if time.monotonic() > deadline:
                raise
            if not said:
                log.warning("waiting for %s", awaited)
            said = True


def _check_integrity(reader: Database) -> None:
    with reader.snapshot() as connection:
        verdict = connection.exec_driver_sql("PRAGMA quick_check(1)").scalar()
    if verdict != "ok":
        raise reader.corrupt(str(verdict))


def _within_patience(attempt: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not attempt():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def _lock(store: Path) -> int:
    try:
        descriptor = os.open(lock_file(store), os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise OperatorError(
            f"cannot create the store {store} as user {os.getuid()}: {error.strerror}; name another with --db"
        ) from None

    def attempt() -> bool:
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        return False

    if not _within_patience(attempt):
        os.close(descriptor)
        raise OperatorError(
            f"the store {store} is in use: another collector is already running on it; "
            "stop that one, or name another store with --db"
        )
    return descriptor
