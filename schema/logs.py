"""Logging to stderr, as text or JSON, with repeated messages held back."""

import io
import json
import logging
import sys
from dataclasses import dataclass, field

from schema import clock
from schema.bgp.notation import printable
from schema.log_stream import LogStream
from schema.settings.model import Log
from schema.times import time_text

BURST = 10
SHARE = 3  # of a burst, for one peer from a range
WINDOW_SECONDS = 60.0


def about_peer(address: str, named: bool) -> dict[str, str]:
    """The `extra` of a line about one peer, so that the limit does not let it crowd out the others."""
    return {"named_peer" if named else "range_peer": address}


@dataclass
class _Window:
    """The lines of one kind that have been passed or held back since `start`."""

    start: float
    passed: list[str | None] = field(default_factory=list)  # for each line, its peer from a range, if any
    held: int = 0


class RateLimit(logging.Filter):
    """Passes BURST lines of one kind in a window. The next line of that kind says how many were held back.

    Each peer that exabgp.conf names has windows of its own. Peers from ranges have no bound on their
    number, so they share a window, in which each may have SHARE lines.
    """

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int, str | None], _Window] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind = record.pathname, record.lineno, getattr(record, "named_peer", None)
        now = clock.steady()
        window = self._windows.setdefault(kind, _Window(now))
        if now - window.start >= WINDOW_SECONDS:
            if window.held:
                record.msg = f"{record.msg} ({window.held} like this were not logged)"
            window = self._windows[kind] = _Window(now)
        range_peer = getattr(record, "range_peer", None)
        room = BURST - len(window.passed)
        if range_peer:
            room = min(room, SHARE - window.passed.count(range_peer))
        if room <= 0:
            window.held += 1
            return False
        window.passed.append(range_peer)
        if room == 1:
            record.msg = f"{record.msg} (no more like this for up to {WINDOW_SECONDS:.0f} s)"
        return True


class _Formatter(logging.Formatter):
    """Writes a record as text or as JSON, with the name of its process."""

    def __init__(self, process: str, as_json: bool) -> None:
        super().__init__()
        self._process = process
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = time_text(record.created, "milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            line = {"time": when, "level": level, "process": self._process, "message": message}
            return json.dumps({**line, "traceback": trace} if trace else line)
        return f"{when} {level:<7} {self._process}: {printable(message)}" + (f"\n{trace}" if trace else "")

    def describe_loss(self, lines: int) -> str:
        message = f"{lines} log lines were dropped, because the log could not be written"
        return self.format(logging.makeLogRecord({"levelname": "WARNING", "msg": message}))


def _never_block_on_stderr(formatter: _Formatter) -> None:
    """All of `sys.stderr` is replaced, for tracebacks, a command's last error and ExaBGP's own log."""
    stream = getattr(sys.stderr, "buffer", None)
    if isinstance(stream, LogStream):
        stream.describe_loss = formatter.describe_loss
    elif sys.__stderr__ and sys.stderr is sys.__stderr__:
        stream = LogStream(sys.stderr.fileno(), formatter.describe_loss)
        sys.stderr = io.TextIOWrapper(stream, sys.stderr.encoding, "backslashreplace", line_buffering=True)


def configure_logging(process: str, settings: Log) -> None:
    formatter = _Formatter(process, settings.format == "json")
    _never_block_on_stderr(formatter)
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    handler.addFilter(RateLimit())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.raiseExceptions = False  # a full disk or a closed pipe must not bring more noise
    for package in ("agent", "collector", "schema"):
        logging.getLogger(package).setLevel(settings.level.upper())
