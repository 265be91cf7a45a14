"""How a writer wakes the readers that follow its store. A notice may be lost, so they also poll.

On PostgreSQL it is NOTIFY. On SQLite it is an empty datagram to a Unix socket that is named for the file.
"""

import hashlib
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from sqlalchemy import Connection

from schema.store.database import Database

_CHANNEL = "mvpn_collector"
_LISTENERS = 4  # on one SQLite store; any more only poll
_RETRY_SECONDS = 2.0


def _addresses(store: Path) -> list[bytes]:
    """Linux's abstract names leave no file behind, and need no right to write beside the store."""
    digest = hashlib.sha256(bytes(store.resolve())).hexdigest()[:32]
    return [f"\0mvpn-collector/{digest}/{number}".encode() for number in range(_LISTENERS)]


class CommitNotifier:
    """The writer's side: it announces each commit."""

    def __init__(self, database: Database) -> None:
        self._addresses = _addresses(database.path) if database.path else []

    def before_commit(self, connection: Connection) -> None:
        if not self._addresses:
            connection.exec_driver_sql(f"NOTIFY {_CHANNEL}")

    def after_commit(self) -> None:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            for address in self._addresses:
                with suppress(OSError):  # nobody is there, or it has notices enough waiting
                    sender.sendto(b"", socket.MSG_DONTWAIT, address)


def listen(database: Database, on_commit: Callable[[], None]) -> None:
    """`on_commit` is called from another thread, for as long as the process lasts."""

    def keep_listening() -> None:
        while True:
            with suppress(OSError, database.engine.dialect.loaded_dbapi.Error):
                if database.path:
                    _by_socket(database.path, on_commit)
                else:
                    _by_channel(database, on_commit)
            time.sleep(_RETRY_SECONDS)

    threading.Thread(target=keep_listening, name="commit-notices", daemon=True).start()


def _by_socket(store: Path, on_commit: Callable[[], None]) -> None:
    for address in _addresses(store):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
            receiver.bind(address)
            while True:
                receiver.recv(1)
                on_commit()


def _by_channel(database: Database, on_commit: Callable[[], None]) -> None:
    with closing(database.side_connection()) as connection:
        while True:
            connection.execute(f"LISTEN {_CHANNEL}")  # again and again, which shows that the server is there
            for _ in connection.notifies(timeout=_RETRY_SECONDS):
                on_commit()
