"""Opens a store on SQLite or PostgreSQL, and refuses what is not one."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, inspect, text
from sqlalchemy.exc import DBAPIError

from schema import clock
from schema.errors import OperatorError
from schema.store.engines import postgres_engine, postgres_name, postgres_url, sqlite_engine, sqlite_reader
from schema.store.health import is_recent
from schema.store.migrations import REVISIONS
from schema.store.writer_status import (
    NAME_PREFIX,
    WriterState,
    WriterStatuses,
    writer_status_in_file,
    writer_statuses_in_names,
)

if TYPE_CHECKING:
    from schema.store.postgres import TimedConnection

FILE_GONE = "its file was deleted, moved or replaced"
DISK_FULL = "the disk is full"
_LOCK_NOT_AVAILABLE, _SERVER_DISK_FULL = "55P03", "53100"
_LEAST_ROOM = 2**16  # SQLite needs 32 KB to open a store in WAL mode
_APPLICATION_NAMES = text(
    "SELECT application_name FROM pg_stat_activity "
    "WHERE datname = current_database() AND starts_with(application_name, :prefix)"
)


class NoStoreError(OperatorError):
    """There is no store at the location yet."""


class StoreError(OperatorError):
    """The fault is the store's, and not the question's."""


class StoreUnavailableError(StoreError):
    """The database failed or could not be reached. It may work later."""


class StoreLockedError(StoreUnavailableError):
    """Another program holds a lock."""


class StoreGoneError(StoreUnavailableError):
    """The file is no longer where it was."""


class StoreUnfinishedError(StoreUnavailableError):
    """A killed writer left a transaction in an SQLite store, which only another writer can roll back."""


class Database:
    """One store, for reading or for writing. It connects when it is first used."""

    def __init__(self, location: Path | str, writable: bool = False) -> None:
        self.path = location.absolute() if isinstance(location, Path) else None
        self._file_read: tuple[int, int] | None = None
        if self.path:
            self.name = str(self.path)
            self.engine = sqlite_engine(self.path, writable)
        else:
            self.name = postgres_name(str(location))
            self.engine = postgres_engine(postgres_url(str(location)), writable)

    @classmethod
    def existing(cls, location: Path | str) -> Database:
        """A store of this format or an older one, for reading. It creates nothing."""
        database = cls(location)
        if database.revision() is None:
            status = database.writer_statuses().get(None)
            if status and status.state == WriterState.STALLED and is_recent(clock.now() - status.time):
                raise StoreGoneError(status.reason)
            raise NoStoreError(
                f"there is no store at {database.name}; "
                "start one with `mvpn-collector run`, or name yours with --db or --config"
            )
        return database

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Turns the driver's errors into ones that name the store, without SQL, values or a password."""
        try:
            yield
        except (DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            cause = error.orig if isinstance(error, DBAPIError) else error
            reason, code = " ".join(str(cause).split()), getattr(cause, "sqlite_errorname", "")
            if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise self.corrupt(reason) from None
            if code.startswith("SQLITE_BUSY"):
                raise StoreLockedError(self.trouble(reason)) from None
            if code == "SQLITE_READONLY_ROLLBACK":
                advice = "a program was killed as it wrote to it; start the collector, which mends that"
                raise StoreUnfinishedError(self.trouble(advice)) from None
            if getattr(cause, "sqlstate", None) == _LOCK_NOT_AVAILABLE:
                raise StoreLockedError(self.trouble("a table is locked")) from None
            if getattr(cause, "sqlstate", None) == _SERVER_DISK_FULL:
                reason = "the server's disk is full"
            elif self.path and _is_for_lack_of_room(code, self.path):
                reason = DISK_FULL
            raise StoreUnavailableError(self.trouble(reason)) from None

    def trouble(self, reason: str) -> str:
        return f"cannot use the store {self.name}: {reason}"

    def corrupt(self, reason: str) -> OperatorError:
        return StoreError(
            f"{self.name} is corrupt or is not a store ({' '.join(reason.split())}); "
            "restore a backup, or move it away to start afresh"
        )

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A connection whose queries all see the store at one moment."""
        if (file := self.file()) != self._file_read:  # an open connection would go on reading the old one
            self.engine.dispose()
            if file is None:
                raise StoreGoneError(self.trouble(FILE_GONE))
            self._file_read = file
        try:
            with self.errors(), self.engine.begin() as connection:
                yield connection
        finally:
            if self.path and (
                (status := writer_status_in_file(self.path)) is None or status.state == WriterState.STOPPED
            ):
                self.engine.dispose()  # a writer that is stopping needs the file to itself for a moment

    def side_connection(self, **options: object) -> TimedConnection:
        """On PostgreSQL, one of the driver's own, outside the pool and outside any transaction."""
        from schema.store.postgres import side_connection

        return side_connection({**self.engine.dialect.create_connect_args(self.engine.url)[1], **options})

    def file(self) -> tuple[int, int] | None:
        """Tells the file that is now at an SQLite store's path from any other."""
        try:
            status = self.path.stat() if self.path else None
        except OSError:
            return None
        return status and (status.st_dev, status.st_ino)

    def writer_statuses(self) -> WriterStatuses:
        if self.path:
            status = writer_status_in_file(self.path)
            return {None: status} if status else {}
        with self.snapshot() as connection:
            return writer_statuses_in_names(
                list(connection.scalars(_APPLICATION_NAMES, {"prefix": NAME_PREFIX}))
            )

    def revision(self) -> str | None:
        """The store's format, or None if there is no store yet."""
        try:
            if self.path and not (self.path.exists() and self.path.stat().st_size):
                return None
        except OSError as error:
            raise OperatorError(f"cannot read {self.name}: {error.strerror}") from None
        with self.snapshot() as connection:
            tables = inspect(connection).get_table_names()
            if not tables:
                return None
            revision = None
            if "alembic_version" in tables:
                revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        if not str(revision).startswith("mvpn_"):
            raise OperatorError(
                f"{self.name} is not an mvpn-collector store: it holds another program's tables; "
                "name another with --db"
            )
        if revision not in REVISIONS:
            raise OperatorError(
                f"{self.name} was written by a newer release (format {revision}); upgrade mvpn-collector"
            )
        return str(revision)

    def backup(self, target: Path) -> None:
        """Copy an SQLite store as it is at one moment, while it is being written."""
        if not self.path:
            raise OperatorError(f"{self.name} is on PostgreSQL; back it up with pg_dump")
        if target.exists():
            raise OperatorError(f"{target} exists; name a new file")
        partial = target.with_name(f"{target.name}.partial")
        try:
            with closing(sqlite_reader(self.path)) as source, closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")  # one self-contained file
            partial.rename(target)
        except (sqlite3.Error, OSError) as error:
            is_full = _is_for_lack_of_room(getattr(error, "sqlite_errorname", ""), partial)
            partial.unlink(missing_ok=True)
            raise OperatorError(f"cannot write {target}: {DISK_FULL if is_full else error}") from None


def _is_for_lack_of_room(code: str, path: Path) -> bool:
    """For some of its files, SQLite says only "disk I/O error" or "unable to open database file"."""
    if not code.startswith(("SQLITE_IOERR", "SQLITE_CANTOPEN")):
        return False
    try:
        disk = os.statvfs(path.resolve().parent)
    except OSError:
        return False
    lacks_octets = disk.f_blocks > 0 and disk.f_bavail * disk.f_frsize < _LEAST_ROOM
    lacks_files = disk.f_files > 0 and disk.f_favail == 0
    return (lacks_octets or lacks_files) and not disk.f_flag & os.ST_RDONLY
