"""How a writer says that it is in trouble, when it cannot say so in the store.

On SQLite it overwrites a few octets of its lock file, which works on a full disk. On PostgreSQL it holds a
connection whose application name is its status, which no lock on a table can block.
"""

import json
import zlib
from pathlib import Path
from typing import NamedTuple

from schema.bgp.protocol import Named

_FILE_SIZE = 512
NAME_PREFIX = "mvpn-pulse "  # released readers look for it
_LONGEST_NAME = 63  # PostgreSQL's


class WriterState(Named):
    """Whether a writer is keeping the store current, and if not, why."""

    OK = 1
    STALLED = 2  # the store cannot be written or read, or ExaBGP does not answer
    DROPPING = 3  # the queue is full, and the collector will have to resynchronise
    STOPPED = 4
    IMPORTED = 5
    CLOCK_SKEW = 6  # the last commit is dated in the future, so nothing shows whether a collector is running


class WriterStatus(NamedTuple):
    """What a writer last said of itself, outside the store."""

    time: float
    state: WriterState
    queue_bytes: int
    reason: str

    def for_file(self) -> bytes:
        reason = self.reason.encode("ascii", "replace").decode()[-200:]
        return json.dumps(self._replace(reason=reason)).encode()[:_FILE_SIZE].ljust(_FILE_SIZE)

    def for_connection(self, collector: str) -> str:
        head = f"{NAME_PREFIX}{name_key(collector):x} {int(self.time):x} {self.state:x} {self.queue_bytes:x} "
        cause = self.reason.rpartition(": ")[2]
        return head + (cause if cause.isascii() and len(head + cause) <= _LONGEST_NAME else "")


WriterStatuses = dict[int | None, WriterStatus]  # by `name_key`; an SQLite store's one writer is under None


def name_key(collector: str) -> int:
    return zlib.crc32(collector.encode()) >> 1


def lock_file(store: Path) -> Path:
    real = store.resolve()  # one lock, by whichever link the store is named
    return real.with_name(f"{real.name}.lock")


def writer_status_in_file(store: Path) -> WriterStatus | None:
    try:
        with lock_file(store).open("rb") as file:
            time, state, queue_bytes, reason = json.loads(file.read(_FILE_SIZE))
        return WriterStatus(float(time), WriterState(state), int(queue_bytes), str(reason))
    except (OSError, ValueError, TypeError):
        return None


def writer_statuses_in_names(application_names: list[str]) -> WriterStatuses:
    writer_statuses: WriterStatuses = {}
    for name in sorted(application_names):  # so that a collector's latest comes last
        try:
            *numbers, reason = name.removeprefix(NAME_PREFIX).split(" ", 4)
            key, time, state, queue_bytes = (int(number, 16) for number in numbers)
            writer_statuses[key] = WriterStatus(
                time, WriterState(state), queue_bytes, reason or "the collector's log says why"
            )
        except ValueError:
            continue
    return writer_statuses
