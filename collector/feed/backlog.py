"""A bounded queue of ExaBGP's lines, filled by a thread of its own.

ExaBGP's keepalives stop while its API process is not reading, so reading must never wait for the store.
"""

import logging
import os
import select
import threading
import time
from collections import deque

from collector.feed.line_writer import GAP_LINE

log = logging.getLogger(__name__)

_READ_SIZE = 2**18
_LONGEST_LINE = 2**24
_PATIENCE_SECONDS = 1.0  # for room, while the writer is making some; less than the outlet's patience
_LAST_WORDS_SECONDS = 5.0


class Backlog:
    """The lines that the writer has yet to take. Beyond `limit` octets, it drops them."""

    def __init__(self, descriptor: int, limit: int) -> None:
        self.limit = limit
        self.size = 0
        self.reads = 0
        self.dropping = False
        self.ended = False
        self._descriptor = descriptor
        self._interrupted = False
        self._chunks: deque[bytes] = deque()
        self._changed = threading.Condition()
        self._stop: tuple[float, float] | None = None

    def start(self) -> None:
        threading.Thread(target=self._read, name="backlog", daemon=True).start()

    def stop(self, linger: float) -> None:
        """End once the input has been quiet for `linger` seconds, if it does not end first."""
        self._stop = self._stop or (linger, time.monotonic() + _LAST_WORDS_SECONDS)

    def interrupt(self) -> None:
        """Have `take` wait no longer: another source has something."""
        with self._changed:
            self._interrupted = True
            self._changed.notify_all()

    def take(self, most: int, timeout: float) -> list[bytes]:
        """Whole lines, of about `most` octets in all. It waits for the first."""
        lines: list[bytes] = []
        with self._changed:
            self._changed.wait_for(
                lambda: self._chunks or self.ended or self.dropping or self._interrupted, timeout
            )
            self._interrupted = False
            left = self.size - most
            while self._chunks and self.size > left:
                self.size -= len(self._chunks[0])
                lines += self._chunks.popleft().split(b"\n")
            if self.dropping and not self._chunks:
                self.dropping = False
                lines.append(GAP_LINE)
            self._changed.notify_all()
        return lines

    def _read(self) -> None:
        partial = b""
        heard = time.monotonic()
        while True:
            now = time.monotonic()
            if self._stop and (now - heard >= self._stop[0] or now >= self._stop[1]):
                break
            if not select.select([self._descriptor], [], [], 0.2)[0]:
                continue
            data = os.read(self._descriptor, _READ_SIZE)
            if not data:
                break
            self.reads += 1
            whole, _, partial = (partial[-_LONGEST_LINE:] + data).rpartition(b"\n")
            if whole:
                self._put(whole)
            heard = time.monotonic()
        self._put(partial)
        with self._changed:
            self.ended = True
            self._changed.notify_all()

    def _put(self, chunk: bytes) -> None:
        with self._changed:
            if self.dropping:
                return
            if self._changed.wait_for(lambda: self.size < self.limit, _PATIENCE_SECONDS):
                self._chunks.append(chunk)
                self.size += len(chunk)
            else:
                self.dropping = True
                log.error(
                    "the queue is full at %.4g MB (queue_megabytes); dropping updates until the store "
                    "has caught up, then resynchronising",
                    self.limit / 2**20,
                )
            self._changed.notify_all()
