"""A capture file as a stream of octets, unzipped if need be, that knows when it has been cut off."""

import gzip
import io
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

from schema.errors import OperatorError

LARGEST_RECORD = 2**24
MOST_EXPANSION = 100  # over any one window; deflate makes 230 to 1,030 of a run of zeros
_WINDOW = 4 * 2**20


class CutOffError(Exception):
    """The file ends, or stops making sense, in the middle of a record."""


class ExpansionError(OperatorError):
    """The file unpacks to far more than a capture would."""


class _Counted(io.BufferedReader):
    """A file that knows how much of it has been read, even if it is a pipe."""

    taken = 0

    def read(self, size: Any = -1) -> bytes:
        data = super().read(size)
        self.taken += len(data)
        return data


class Source:
    def __init__(self, path: Path) -> None:
        try:
            self._raw = _Counted(io.FileIO(path))
            self.size, self.modified = path.stat().st_size, path.stat().st_mtime
        except OSError as error:
            raise OperatorError(f"cannot read {path}: {error.strerror}") from None
        self._path = path
        self._packed = gzip.GzipFile(fileobj=self._raw) if self._raw.peek(2)[:2] == b"\x1f\x8b" else None
        self._window = io.BytesIO()
        self._damaged = False
        self._unread = b""
        self.skipped: Counter[str] = Counter()  # what the readers passed over, in words
        self.refusals: list[str] = []  # why they gave up on a whole connection

    @property
    def position(self) -> int:
        return self._raw.taken

    def peek(self, size: int) -> bytes:
        self._unread = self.take(size) + self._unread
        return self._unread[:size]

    def has_record(self, header_size: int) -> bool:
        """Whether another record starts here. A header of zeros is what a crash leaves, and starts none."""
        header = self.peek(header_size)
        if header == bytes(header_size):
            raise CutOffError
        return bool(header)

    def read(self, size: int) -> bytes:
        """Exactly `size` octets."""
        data = self.take(size) if 0 <= size <= LARGEST_RECORD else b""
        if len(data) != size:
            raise CutOffError
        return data

    def take(self, size: int) -> bytes:
        """Up to `size` octets."""
        data, self._unread = self._unread[:size], self._unread[size:]
        if not self._packed:
            return data + self._raw.read(size - len(data))
        data += self._window.read(size - len(data))
        while len(data) < size and (more := self._unpack(self._packed)):
            self._window = io.BytesIO(more)
            data += self._window.read(size - len(data))
        if size and not data and self._damaged:
            raise CutOffError
        return data

    def _unpack(self, packed: gzip.GzipFile) -> bytearray:
        """The next window, or as much of it as comes before the end or the damage."""
        window, start = bytearray(), self.position
        try:
            while not self._damaged and len(window) < _WINDOW and (more := packed.read1(_WINDOW)):
                window += more
        except (EOFError, zlib.error, gzip.BadGzipFile):
            self._damaged = True
        if len(window) >= _WINDOW and len(window) > MOST_EXPANSION * (self.position - start):
            raise ExpansionError(
                f"{self._path} unpacks to more than the limit of {MOST_EXPANSION} times its size; "
                "if it is a real capture, gunzip it first"
            )
        return window

    def close(self) -> None:
        self._raw.close()
