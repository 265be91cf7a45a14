import json
import logging
import time

import pytest

from schema.logs import configure_logging
from schema.settings.model import Log

log = logging.getLogger("collector.test")


@pytest.fixture(autouse=True)
def _restore_logging():
    handlers = logging.root.handlers[:]
    logging.disable(logging.NOTSET)
    yield
    logging.root.handlers[:] = handlers


def test_repeats_are_held_back_and_then_counted(capsys, monkeypatch):
    def complain():
        log.error("again %s", "\x1b[2J")

    configure_logging("test", Log())
    for _ in range(500):
        complain()
    later = time.monotonic() + 61
    monkeypatch.setattr(time, "monotonic", lambda: later)
    complain()
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 11
    assert lines[-1].endswith("again \\x1b[2J (490 like this were not logged)")


def test_logs_can_be_json(capsys):
    configure_logging("test", Log(format="json"))
    log.warning("two\nlines")
    line = json.loads(capsys.readouterr().err)
    assert (line["level"], line["process"], line["message"]) == ("warning", "test", "two\nlines")
