"""A capture as a stream of octets, unpacked if need be, that knows when it has been cut off."""

import bz2
import gzip
import hashlib
import lzma
import re
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

from schema import clock
from schema.errors import OperatorError

STANDARD_INPUT = Path("-")
LARGEST_RECORD = 2**24
_PLAIN_CHUNK, _UNPACKED_CHUNK = 2**16, 2**22
_SPAN = 40 * 2**10  # packed octets, over which the expansion is judged


class _Packing(NamedTuple):
    """A compression format: how to recognise it, and how to read it."""

    magic: bytes  # a pattern
    open: Callable[[Any], Any]
    most_expansion: int  # well below what it makes of a run of zeros


_PACKINGS = (
    _Packing(rb"\x1f\x8b", gzip.open, 100),
    _Packing(rb"BZh[1-9]1AY&SY", bz2.open, 1000),  # the first four alone are an MRT time in 2005
    _Packing(rb"\xfd7zXZ\x00", lzma.open, 1000),
)


class CutOffError(Exception):
    """The file ends, or stops making sense, in the middle of a record."""


class ExpansionError(OperatorError):
    """The file unpacks to far more than a capture would."""


class _Input:
    """A file or a pipe that can be read again from its start. A file is open only while it is being read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: IO[bytes] | None = sys.stdin.buffer if path == STANDARD_INPUT else None
        self._copy: IO[bytes] | None = None  # of what a pipe has given
        self.is_copying = True
        self.size, self.modified, self.position = 0, clock.now(), 0
        try:
            status = None if self._file else path.stat()
        except OSError as error:
            raise self._unreadable(error) from None
        if status and stat.S_ISREG(status.st_mode):
            self.size, self.modified = status.st_size, status.st_mtime
        else:
            self._copy = tempfile.SpooledTemporaryFile(_UNPACKED_CHUNK)  # noqa: SIM115

    def _unreadable(self, error: OSError) -> OperatorError:
        return OperatorError(f"cannot read {self._path}: {error.strerror}")

    def read(self, size: int) -> bytes:
        try:
            self._file = self._file or self._path.open("rb")
            data = self._copy.read(size) if self._copy else b""
            more = self._file.read(size - len(data))
            if self._copy and self.is_copying:
                self._copy.write(more)
        except OSError as error:
            raise self._unreadable(error) from None
        self.position += len(data) + len(more)
        return data + more

    def rewind(self) -> None:
        self.position = 0
        if self._copy:
            self._copy.seek(0)
        else:
            self.close()

    def close(self) -> None:
        for file in (self._copy, self._file if self._path != STANDARD_INPUT else None):
            if file:
                file.close()
        self._file = None


class CaptureFile:
    """The octets of a file or a pipe, unpacked if need be, and their digest so far."""

    def __init__(self, path: Path) -> None:
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        self._input = _Input(path)
        self.size, self.modified = self._input.size, self._input.modified
        head = self._input.read(10)
        self._packing = next((one for one in _PACKINGS if re.match(one.magic, head)), None)
        self.held = 0  # how many of its octets the store has had already
        self.rewind()

    def rewind(self, is_last: bool = False) -> None:
        """Until the last time, what a pipe gives is kept in a temporary file."""
        self._input.rewind()
        self._input.is_copying = not is_last
        self._unpacker: Any = None
        self._buffer, self._at, self._damaged = b"", 0, False
        self._span = 0, 0  # where it began, packed and unpacked
        self.length, self.digest = 0, hashlib.sha256()  # of all that has been unpacked

    @property
    def position(self) -> int:
        """In the file itself."""
        return self._input.position

    @property
    def offset(self) -> int:
        """In what it unpacks to."""
        return self.length - len(self._buffer) + self._at

    def peek(self, size: int) -> bytes:
        while len(self._buffer) - self._at < size and (more := self._more()):
            self._buffer, self._at = self._buffer[self._at :] + more, 0
        if self._damaged and size and self._at == len(self._buffer):
            raise CutOffError
        return self._buffer[self._at : self._at + size]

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
        data = self.peek(size)
        self._at += len(data)
        return data

    def _more(self) -> bytes:
        data = self._unpack(self._packing) if self._packing else self._input.read(_PLAIN_CHUNK)
        self.length += len(data)
        self.digest.update(data)
        return data

    def _unpack(self, packing: _Packing) -> bytes:
        """The next chunk, or as much of it as comes before the end or the damage."""
        self._unpacker = self._unpacker or packing.open(self._input)
        chunk = bytearray()
        try:
            while not self._damaged and len(chunk) < _UNPACKED_CHUNK:
                if not (more := self._unpacker.read1(_UNPACKED_CHUNK)):
                    break
                chunk += more
        except (EOFError, OSError, zlib.error, lzma.LZMAError):
            self._damaged = True
        packed, unpacked = self.position - self._span[0], self.length + len(chunk) - self._span[1]
        if unpacked >= packing.most_expansion * _SPAN:
            self._span = self.position, self.length + len(chunk)
            if unpacked > packing.most_expansion * packed:
                raise ExpansionError(
                    f"{self.name} unpacks to more than the limit of {packing.most_expansion:,} times its "
                    "size; if it is a real capture, unpack it first"
                )
        return bytes(chunk)

    def close(self) -> None:
        self._input.close()
