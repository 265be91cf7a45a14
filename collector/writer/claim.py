"""Takes a store for writing: checks it, keeps a second writer of the same name out, and migrates it."""

import fcntl
import os
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection, func, select

from schema import migrations
from schema.database import Database
from schema.errors import OperatorError
from schema.health import Pulse, lock_file

_PATIENCE_SECONDS = 3.0  # a predecessor may still be committing its last batch
_MIGRATION_LOCK, _NAME_LOCKS = 6513, 6514  # PostgreSQL advisory lock spaces


class Claim:
    def __init__(self, location: Path | str, name: str) -> None:
        self.database = Database(location, writable=True)
        self._name = name
        self._connection: Connection | None = None
        self._lock: int | None = None
        reader = Database(location)  # read-only, so that a store we refuse stays untouched
        try:
            revision = reader.revision()
            if reader.path:
                if revision:
                    _check_integrity(reader)
                self._lock = _lock(reader.path)
            if revision != migrations.REVISIONS[-1]:
                with self.transaction() as connection:
                    if not reader.path:
                        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK, 0)))
                    migrations.upgrade(connection)
        except BaseException:
            self.release()
            raise
        finally:
            reader.engine.dispose()

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Commits at the end. After a failure, the next one starts on a new connection."""
        try:
            with self.database.errors():
                if self._connection is None:
                    self._connection = self.database.engine.connect()
                    if not self.database.path:
                        self._hold_name(self._connection)
                with self._connection.begin():
                    yield self._connection
        except OperatorError:
            self._disconnect()
            raise

    def _hold_name(self, connection: Connection) -> None:
        key = zlib.crc32(self._name.encode()) >> 1
        with connection.begin():
            # Writers take turns, so the server must drop one that freezes or vanishes while it is its turn.
            connection.exec_driver_sql("SET idle_in_transaction_session_timeout = '30s'")
            connection.exec_driver_sql("SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2")
            held = _within_patience(
                lambda: bool(connection.scalar(select(func.pg_try_advisory_lock(_NAME_LOCKS, key))))
            )
        if not held:
            raise OperatorError(
                f"another collector named {self._name!r} is already running on {self.database.name}; "
                "give each its own `name` setting"
            )

    def pulse(self, pulse: Pulse) -> None:
        if self._lock is not None:
            with suppress(OSError):
                os.pwrite(self._lock, pulse.encode(), 0)

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()
            self._connection.close()
            self._connection = None

    def release(self) -> None:
        self._disconnect()
        self.database.engine.dispose()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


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
