import json
import logging

import pytest

from collector.events import Failed, Neighbors
from schema.logs import configure_logging
from schema.settings.model import Log
from schema.settings.typed import subnet
from tests.support import ipmsi

log = logging.getLogger("collector.test")


@pytest.fixture(autouse=True)
def _restore_logging():
    handlers = logging.root.handlers[:]
    yield
    logging.root.handlers[:] = handlers


def test_repeats_are_held_back_and_then_counted(capsys, clock):
    def complain():
        log.error("again %s", "\x1b[2J")

    configure_logging("test", Log())
    for _ in range(500):
        complain()
    clock.advance(61)
    complain()
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 11
    assert lines[-1].endswith("again \\x1b[2J (490 like this were not logged)")


NAMED = [f"192.0.2.{number}" for number in range(1, 21)]
FROM_A_RANGE = [f"198.51.100.{number}" for number in range(1, 201)]


@pytest.fixture
def peered(lab):
    lab.write(Neighbors(lab.time, tuple(map(subnet, [*NAMED, "198.51.100.0/24"]))))
    return lab


def fail(lab, addresses):
    lab.write(*(Failed(lab.time, address, "it sent no OPEN") for address in addresses))


def test_each_named_peers_failure_is_logged_and_no_flood_fills_the_log(peered, capsys):
    configure_logging("test", Log())
    fail(peered, NAMED[:1] * 100 + FROM_A_RANGE + NAMED[1:])
    logged = capsys.readouterr().err
    assert [logged.count(f"session with {address} failed") for address in NAMED] == [10] + [1] * 19
    assert logged.count("session with 198.51.100.") == 10


def test_one_peer_from_a_range_does_not_hide_another(peered, capsys):
    configure_logging("test", Log())
    noisy, other = FROM_A_RANGE[:2]
    fail(peered, [noisy] * 100 + [other])
    logged = capsys.readouterr().err
    assert [logged.count(f"session with {address} failed") for address in (noisy, other)] == [3, 1]


def test_a_peer_that_flaps_and_sends_malformed_routes_hides_neither_of_another(peered, capsys):
    configure_logging("test", Log())
    for address in [NAMED[0]] * 12 + [NAMED[1]]:
        peered.table(ipmsi(tunnel=b""), peer=address).down(address)
    logged = capsys.readouterr().err
    for words in ("session with {} is up", "malformed UPDATE from {}:", "session with {} is down"):
        assert [logged.count(words.format(address)) for address in NAMED[:2]] == [10, 1]


def test_logs_can_be_json(capsys):
    configure_logging("test", Log(format="json"))
    log.warning("two\nlines")
    line = json.loads(capsys.readouterr().err)
    assert (line["level"], line["process"], line["message"]) == ("warning", "test", "two\nlines")
