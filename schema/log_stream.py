"""A standard error that never holds up its process, whatever becomes of the log's reader."""

import atexit
import io
import os
import select
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

_QUEUE_OCTETS = 2**18
_WRITE_SECONDS, _EXIT_SECONDS = 0.1, 0.5


class LogStream(io.RawIOBase):
    """Stands in for standard error.

    A thread does the writing. What does not fit in its queue, or fails, is dropped and counted in lines.
    The descriptor stays blocking, since that flag is shared with every process that has it, a shell included.
    """

    def __init__(self, descriptor: int, describe_loss: Callable[[int], str]) -> None:
        super().__init__()
        self.describe_loss = describe_loss
        self._descriptor = descriptor
        self._queue: deque[bytes] = deque()  # the first is being written
        self._queued_octets = self._dropped_lines = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._drain, name="log", daemon=True).start()
        atexit.register(self._wait_until_written, _EXIT_SECONDS)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def write(self, data: Any) -> int:
        """While the log keeps up, this waits for it, so that a process that is killed has said all."""
        text = bytes(data)
        with self._changed:
            keeps_up = not self._queue
            if self._queued_octets >= _QUEUE_OCTETS:
                self._dropped_lines += text.count(b"\n")
            else:
                self._queue.append(text)
                self._queued_octets += len(text)
                self._changed.notify_all()
        if keeps_up:
            self._wait_until_written(_WRITE_SECONDS)
        return len(text)

    def _wait_until_written(self, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._queue, seconds)

    def _drain(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue)
                text = self._queue[0]
            if not self._send(text):
                self._count(text.count(b"\n"))
            elif len(self._queue) == 1:
                self._report_loss()
            with self._changed:
                self._queued_octets -= len(self._queue.popleft())
                self._changed.notify_all()

    def _report_loss(self) -> None:
        if (lines := self._dropped_lines) and self._send(f"{self.describe_loss(lines)}\n".encode()):
            self._count(-lines)

    def _count(self, lines: int) -> None:
        with self._changed:
            self._dropped_lines += lines

    def _send(self, text: bytes) -> bool:
        while text:
            try:
                text = text[os.write(self._descriptor, text) :]
            except BlockingIOError:  # another process has set the flag
                select.select([], [self._descriptor], [])
            except OSError:  # the reader has gone, or the disk is full
                return False
        return True
