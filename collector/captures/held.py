"""Which files a store holds already. One is known by its content, under any name and however it is packed."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import Connection, select

from collector.captures.source import CaptureFile, CutOffError
from schema.store import bulk, tables

_HEAD_BYTES = 4096
_CHUNK = 2**20


class ImportedFile(NamedTuple):
    """A file that the store holds already: a row of `imports`."""

    digest: bytes
    head_digest: bytes  # so that a new file need not be read twice
    length: int


def load(connection: Connection) -> set[ImportedFile]:
    return set(map(ImportedFile._make, connection.execute(select(tables.imports))))


def save(connection: Connection, records: Iterable[ImportedFile]) -> None:
    bulk.insert(connection, tables.imports, list(records))


def head_of(source: CaptureFile) -> bytes:
    return source.peek(_HEAD_BYTES)


def record(source: CaptureFile, head: bytes) -> ImportedFile:
    """For a file that has been read."""
    return ImportedFile(source.digest.digest(), hashlib.sha256(head).digest(), source.length)


def held_part(source: CaptureFile, records: Iterable[ImportedFile]) -> tuple[ImportedFile | None, bool]:
    """The longest record that the file begins with, as it may have grown; and whether that is all of it."""
    head, digest, found, is_all = head_of(source), hashlib.sha256(), None, False
    likely = (one for one in records if hashlib.sha256(head[: one.length]).digest() == one.head_digest)
    with suppress(CutOffError):
        for one in sorted(likely, key=lambda one: one.length):
            while data := source.take(min(_CHUNK, one.length - source.offset)):
                digest.update(data)
            if digest.digest() == one.digest:
                found, is_all = one, True  # as it stays if the file is cut off here
                is_all = not source.peek(1)
    return found, is_all
