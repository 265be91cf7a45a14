"""A capture file as a stream of octets, unzipped if need be, that knows when it has been cut off."""

import gzip
import zlib
from collections import Counter
from pathlib import Path

from schema.errors import OperatorError

LARGEST_RECORD = 2**24


class CutOffError(Exception):
    """The file ends, or stops making sense, in the middle of a record."""


class Source:
    def __init__(self, path: Path) -> None:
        try:
            self._raw = path.open("rb")
            self.size = path.stat().st_size
        except OSError as error:
            raise OperatorError(f"cannot read {path}: {error.strerror}") from None
        self._file = gzip.GzipFile(fileobj=self._raw) if self._raw.peek(2)[:2] == b"\x1f\x8b" else self._raw
        self._unread = b""
        self.skipped: Counter[str] = Counter()  # what the readers passed over, in words

    @property
    def position(self) -> int:
        return self._raw.tell() if self._raw.seekable() else 0

    def peek(self, size: int) -> bytes:
        self._unread = self._take(size) + self._unread
        return self._unread[:size]

    def read(self, size: int) -> bytes:
        """Exactly `size` octets."""
        data = self._take(size) if 0 <= size <= LARGEST_RECORD else b""
        if len(data) != size:
            raise CutOffError
        return data

    def _take(self, size: int) -> bytes:
        data, self._unread = self._unread[:size], self._unread[size:]
        try:
            return data + self._file.read(size - len(data))
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise CutOffError from None

    def close(self) -> None:
        self._raw.close()
