"""Logging to stderr, as text or JSON, with repeated messages held back."""

import json
import logging
import time

from schema.bgp.notation import printable
from schema.settings.model import Log
from schema.times import time_text

BURST = 10
WINDOW_SECONDS = 60.0


class RateLimit(logging.Filter):
    """Passes BURST lines of one kind in a window. The next line of that kind says how many were held back."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind = record.pathname, record.lineno
        now = time.monotonic()
        start, count = self._windows.get(kind, (now, 0))
        if now - start >= WINDOW_SECONDS:
            if count > BURST:
                record.msg = f"{record.msg} ({count - BURST} like this were not logged)"
            start, count = now, 0
        self._windows[kind] = start, count + 1
        if count + 1 == BURST:
            record.msg = f"{record.msg} (no more like this for up to {WINDOW_SECONDS:.0f} s)"
        return count < BURST


class _Formatter(logging.Formatter):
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


def configure_logging(process: str, settings: Log) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(process, settings.format == "json"))
    handler.addFilter(RateLimit())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.raiseExceptions = False  # a full disk or a closed pipe must not bring more noise
    for package in ("agent", "collector", "schema"):
        logging.getLogger(package).setLevel(settings.level.upper())
