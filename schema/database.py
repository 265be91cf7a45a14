"""Opens a store on SQLite or PostgreSQL, and refuses what is not one."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.pool import QueuePool

from schema.errors import OperatorError
from schema.migrations import REVISIONS

WAL_BYTES = 64 * 2**20
# Without these, a server that vanishes would hold a client for a quarter of an hour.
_POSTGRES_TIMEOUTS = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "20000"}


class NoStoreError(OperatorError):
    """There is no store at the location yet."""


class StoreUnavailableError(OperatorError):
    """The database failed or could not be reached. It may work later."""


class Database:
    def __init__(self, location: Path | str, writable: bool = False) -> None:
        self.path = location.absolute() if isinstance(location, Path) else None
        if self.path:
            self.name = str(self.path)
            self.engine = _sqlite_engine(self.path, writable)
        else:
            url = _postgres_url(str(location))
            self.name = str(URL.create("postgresql", url.username, None, url.host, url.port, url.database))
            self.engine = _postgres_engine(url, writable)

    @classmethod
    def existing(cls, location: Path | str) -> Database:
        """A store of this format or an older one, for reading. It creates nothing."""
        database = cls(location)
        if database.revision() is None:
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
            reason = " ".join(str(cause).split())
            if getattr(cause, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise self.corrupt(reason) from None
            raise StoreUnavailableError(f"cannot use the store {self.name}: {reason}") from None

    def corrupt(self, reason: str) -> OperatorError:
        return OperatorError(
            f"{self.name} is corrupt or is not a store ({' '.join(reason.split())}); "
            "restore a backup, or move it away to start afresh"
        )

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A connection whose queries all see the store at one moment."""
        with self.errors(), self.engine.begin() as connection:
            yield connection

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
            with closing(_connect(self.path, "ro")) as source, closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")  # one self-contained file
            partial.rename(target)
        except (sqlite3.Error, OSError) as error:
            partial.unlink(missing_ok=True)
            raise OperatorError(f"cannot write {target}: {error}") from None


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, timeout=1.0, isolation_level=None, check_same_thread=False)


def _sqlite_engine(path: Path, writable: bool) -> Engine:
    def connect() -> sqlite3.Connection:
        connection = _connect(path, "rwc" if writable else "ro")
        if writable:
            for pragma in ("journal_mode = WAL", "synchronous = FULL", f"journal_size_limit = {WAL_BYTES}"):
                connection.execute(f"PRAGMA {pragma}")
            # Batches touch index pages all over the file, so hold more of them and copy them back less often.
            connection.execute("PRAGMA cache_size = -16384")
            connection.execute("PRAGMA wal_autocheckpoint = 8192")
        return connection

    engine = create_engine("sqlite://", creator=connect, poolclass=QueuePool)
    begin = "BEGIN IMMEDIATE" if writable else "BEGIN"
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    return engine


def _postgres_url(location: str) -> URL:
    try:
        url = make_url(location)
    except (ArgumentError, ValueError):
        url = None
    # An unescaped @ in a password would put the rest of the password in the host name, and so in a log.
    if (
        url is None
        or url.get_backend_name().lower() not in ("postgresql", "postgres")
        or "@" in f"{url.host}"
    ):
        raise OperatorError(
            "the database must be a file's path, or a URL like postgresql://USER:PASSWORD@HOST/NAME "
            "with %40 for each @ in the password"
        )
    return url.set(drivername="postgresql+psycopg", query={**_POSTGRES_TIMEOUTS, **url.query})


def _postgres_engine(url: URL, writable: bool) -> Engine:
    options: dict[str, Any] = {} if writable else {"isolation_level": "REPEATABLE READ"}
    try:
        return create_engine(url, **options)
    except ImportError:
        raise OperatorError(
            'PostgreSQL needs its driver: pip install ".[postgres]" in the checkout'
        ) from None
