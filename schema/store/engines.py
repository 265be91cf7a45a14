"""How each database is connected to: its time-outs, its pragmas, and the form of its address."""

import re
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError
from sqlalchemy.pool import QueuePool

from schema.errors import OperatorError

OLDEST_SQLITE = (3, 30)  # the first with FILTER on an aggregate
WAL_BYTES = 64 * 2**20
LOCK_SECONDS = 3  # how long a statement waits for a lock; an SQLite writer waits a third of it
# Without these, a server that vanishes would hold a client for a quarter of an hour.
_POSTGRES_TIMEOUTS = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "20000"}
_SERVER = r"(?:\[[^][@/?,]+\]|[^][@/?,:]+)(?::[0-9]+)?"
_HOST_LIST = re.compile(
    rf"(?P<head>[\w+]+://(?:[^@]*@)?)(?P<servers>{_SERVER}(?:,{_SERVER})+)(?P<tail>[/?][^@]*)?"
)

# The module binds these only after a slow search for an adapter, unless it has one. These change nothing.
_ADAPTERS: dict[type, Callable[[Any], Any]] = {bytes: bytes, bool: int, type(None): {}.get}
for _kind, _adapter in _ADAPTERS.items():
    sqlite3.register_adapter(_kind, _adapter)


def _open(path: Path, options: str, timeout: float) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, timeout=timeout, isolation_level=None, check_same_thread=False)


def sqlite_reader(path: Path) -> sqlite3.Connection:
    connection = _open(path, "mode=ro", LOCK_SECONDS)
    try:
        connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        connection.close()
        cannot_make_wal = error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN"))
        if not cannot_make_wal or any(Path(f"{path.resolve()}-{end}").exists() for end in ("wal", "journal")):
            raise
        # A store that was left in WAL mode, in a directory that we may not write. With no WAL, it is whole.
        return _open(path, "immutable=1", LOCK_SECONDS)
    return connection


def roll_back_sqlite(path: Path) -> None:
    """SQLite undoes an unfinished transaction when a connection that may write first reads."""
    with closing(_open(path, "mode=rw", LOCK_SECONDS)) as connection:
        connection.execute("PRAGMA schema_version")


def _sqlite_writer(path: Path) -> sqlite3.Connection:
    connection = _open(path, "mode=rwc", LOCK_SECONDS / 3)
    try:
        for pragma in ("journal_mode = WAL", "synchronous = FULL", f"journal_size_limit = {WAL_BYTES}"):
            connection.execute(f"PRAGMA {pragma}")
        # Batches touch index pages all over the file, so hold more of them and copy them back less often.
        connection.execute("PRAGMA cache_size = -16384")
        connection.execute("PRAGMA wal_autocheckpoint = 8192")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def sqlite_engine(path: Path, writable: bool) -> Engine:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found, needed = (".".join(map(str, one)) for one in (sqlite3.sqlite_version_info, OLDEST_SQLITE))
        raise OperatorError(
            f"this Python has SQLite {found}, and the store needs {needed} or later; "
            "use a Python with a newer one, or PostgreSQL"
        )
    connect = _sqlite_writer if writable else sqlite_reader
    engine = create_engine("sqlite://", creator=lambda: connect(path), poolclass=QueuePool)
    begin = "BEGIN IMMEDIATE" if writable else "BEGIN"
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    return engine


def postgres_url(location: str) -> URL:
    try:
        url = _parse_url(location)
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


def _parse_url(location: str) -> URL:
    """SQLAlchemy takes libpq's list of hosts only as parameters."""
    listed = _HOST_LIST.fullmatch(location)
    if listed is None:
        return make_url(location)
    servers = [make_url(f"postgresql://{server}") for server in listed["servers"].split(",")]
    hosts, ports = [one.host or "" for one in servers], [str(one.port or "") for one in servers]
    url = make_url(listed["head"] + (listed["tail"] or ""))
    return url.update_query_dict({"host": ",".join(hosts), "port": ",".join(ports), **url.query})


def postgres_name(location: str) -> str:
    """The URL without its password and parameters."""
    url = postgres_url(location)
    if listed := _HOST_LIST.fullmatch(location):
        user = f"{url.username}@" if url.username else ""
        return f"postgresql://{user}{listed['servers']}/{url.database or ''}"
    return str(URL.create("postgresql", url.username, None, url.host, url.port, url.database))


def postgres_engine(url: URL, writable: bool) -> Engine:
    options: dict[str, Any] = {} if writable else {"isolation_level": "REPEATABLE READ"}
    try:
        from schema.store.postgres import store_connection

        engine = create_engine(url, **options)
    except ImportError:
        raise OperatorError(
            'PostgreSQL needs its driver: pip install ".[postgres]" in the checkout'
        ) from None
    except ArgumentError:
        raise OperatorError("the database's URL must have a numeric port for each host, or none") from None

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, _positional: object, named: dict[str, Any]) -> Any:
        return store_connection(named, writable, LOCK_SECONDS)

    return engine
