"""Connections to PostgreSQL. It needs psycopg, which is optional, so it is imported only for such a store."""

import os
import socket
import time
from collections.abc import Generator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

import psycopg

T = TypeVar("T")

ANSWER_SECONDS = 15.0  # a statement may take longer, for as long as the server says that it is working on it
_SIDE_SECONDS = 3.0  # for the answer to a trivial statement
_LAST_CHANCE_SECONDS = 1.0  # the answer may have been on its way when the server said that it had finished
_POOLER_ROUNDS = 3
_NO_FILE = f"{os.devnull}/none"
_IS_WORKING = """
    SELECT count(*) FROM pg_stat_activity
    WHERE pid = %s AND state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'
"""


class TimedConnection(psycopg.Connection[Any]):
    """A connection that fails when its server falls silent.

    TCP's keepalives cannot see that behind a proxy, which acknowledges them and may forward nothing.
    """

    patience = _SIDE_SECONDS
    backend: tuple[int, Mapping[str, Any]] | None = None  # its server process, and how to ask after that
    _has_timed_out = False

    def wait(self, gen: Generator[Any, Any, T], *arguments: Any, **options: Any) -> T:
        """psycopg does all its waiting here. It sends `gen` the socket's state, or 0 at each interval."""
        try:
            return super().wait(self._timed(gen), *arguments, **options)
        except psycopg.OperationalError:
            if self._has_timed_out:
                raise psycopg.OperationalError("the server does not answer") from None
            raise

    def _timed(self, gen: Generator[Any, Any, T]) -> Generator[Any, Any, T]:
        deadline, is_last_chance = time.monotonic() + self.patience, False
        try:
            wanted = next(gen)
            while True:
                ready = yield wanted
                is_late = time.monotonic() >= deadline
                if not ready and is_late and is_last_chance:
                    self._hang_up()
                elif ready or (is_late and self._server_is_working()):
                    deadline, is_last_chance = time.monotonic() + self.patience, False
                elif is_late:
                    deadline, is_last_chance = time.monotonic() + _LAST_CHANCE_SECONDS, True
                wanted = gen.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result

    def _server_is_working(self) -> bool:
        if self.backend is None:
            return False
        pid, options = self.backend
        with suppress(psycopg.Error), closing(side_connection(options)) as other:
            return bool(_value(other, _IS_WORKING, pid))
        return False

    def _hang_up(self) -> None:
        """libpq then fails as it does for any lost connection."""
        self._has_timed_out = True
        with suppress(OSError), socket.socket(fileno=os.dup(self.fileno())) as duplicate:
            duplicate.shutdown(socket.SHUT_RDWR)


def _value(connection: TimedConnection, query: str, *parameters: object) -> Any:
    return connection.execute(query, parameters, prepare=False).fetchall()[0][0]


def side_connection(options: Mapping[str, Any]) -> TimedConnection:
    """For trivial statements, outside any transaction. Of a list of hosts, it takes the primary."""
    options = {**_certificate_options(options), **options, "client_encoding": "UTF8"}
    if "," in options.get("host", "") and "PGTARGETSESSIONATTRS" not in os.environ:
        options.setdefault("target_session_attrs", "primary")
    return TimedConnection.connect(**options, autocommit=True)


def store_connection(options: Mapping[str, Any], writable: bool, lock_seconds: int) -> TimedConnection:
    """For the engine. It refuses a server or a pooler on which the store would go wrong."""
    connection = side_connection(options)
    try:
        connection.patience = ANSWER_SECONDS
        pid = _value(connection, "SELECT pg_backend_pid()")
        if pid != connection.info.backend_pid:  # a pooler gives its clients numbers of its own
            _refuse_shared_sessions(connection, options)
        if writable:
            _refuse_narrow_encoding(connection)
        connection.backend = pid, options
        connection.execute(f"SET lock_timeout = '{lock_seconds}s'")
        connection.autocommit = False
    except BaseException:
        connection.close()
        raise
    return connection


def _certificate_options(options: Mapping[str, Any]) -> dict[str, str]:
    """libpq gives up TLS if it may not look for its default client certificate, as under ProtectHome."""
    if options.keys() & {"sslcert", "service"} or os.environ.keys() & {"PGSSLCERT", "PGSERVICE"}:
        return {}
    try:
        (Path.home() / ".postgresql").stat()
    except PermissionError:
        return {"sslcert": _NO_FILE}
    except (OSError, RuntimeError):  # there is no such folder, or no home, which libpq takes well
        pass
    return {}


def _refuse_shared_sessions(connection: TimedConnection, options: Mapping[str, Any]) -> None:
    """Locks, settings and LISTEN belong to a session, so two clients must each keep a server process."""
    with closing(side_connection(options)) as other:
        other.patience = ANSWER_SECONDS
        rounds = {
            (_value(connection, "SELECT pg_backend_pid()"), _value(other, "SELECT pg_backend_pid()"))
            for _ in range(_POOLER_ROUNDS)
        }
    if len(rounds) > 1 or any(ours == theirs for ours, theirs in rounds):
        raise psycopg.OperationalError(
            "a pooler shares its sessions between clients, as pgbouncer does in transaction and statement "
            "mode; set pool_mode = session for this database, or connect directly"
        )


def _refuse_narrow_encoding(connection: TimedConnection) -> None:
    """A router may send any character. SQL_ASCII converts nothing, so it holds our UTF-8 as it is."""
    encoding = _value(connection, "SHOW server_encoding")
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise psycopg.OperationalError(
            f"its encoding is {encoding}, which cannot hold all text; make a database with "
            "`createdb -E UTF8 -T template0`, and move what this one holds with pg_dump"
        )
