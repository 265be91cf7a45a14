"""What `ingest` does for plain ExaBGP, which copes badly with an API process that ends."""

import logging
import os
import select
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from schema.errors import OperatorError

log = logging.getLogger(__name__)

T = TypeVar("T")

_READ_SIZE = 2**16
_RETRY_SECONDS, _STOP_SECONDS = 1.0, 3.0


def discard_lines_after_exit(lines: int) -> None:
    """Fork a process that reads ExaBGP's lines from when this one ends until ExaBGP has noticed.

    Once a long line has met a closed pipe, ExaBGP serves no peer again, though it respawns `ingest`.
    Call this before any thread is started, and before the store is opened.
    """
    ended, held_while_alive = os.pipe()
    if os.fork():
        os.close(ended)
        return
    try:
        # ExaBGP learns of the end as our standard output closes.
        for descriptor in {0, 1, 2, held_while_alive} - {lines}:
            os.close(descriptor)
        os.read(ended, 1)
        while os.read(lines, _READ_SIZE):
            pass
    finally:
        os._exit(0)


def keep_trying(start: Callable[[], T], lines: int) -> T:
    """Wait for the store, since ExaBGP stops for good after five quick respawns.

    Lines are discarded meanwhile, and a resynchronisation makes up for them. It raises if they end.
    """
    logged = None
    while True:
        try:
            return start()
        except OperatorError as error:
            if not _discard(lines, _RETRY_SECONDS):
                raise
            if str(error) != logged:
                log.error("%s; nothing is stored until this is mended, and sessions stay up", error)
            logged = str(error)


def _discard(lines: int, seconds: float) -> bool:
    """False if the lines have ended."""
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        if select.select([lines], [], [], left)[0] and not os.read(lines, _READ_SIZE):
            return False
    return True


def stop_exabgp(lines: int, commands: int) -> None:
    """Ask ExaBGP to shut down, and wait for it: it respawns a process that exits first."""
    with suppress(OSError):  # it is gone already
        os.write(commands, b"shutdown\n")
        _discard(lines, _STOP_SECONDS)
