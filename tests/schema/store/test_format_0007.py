"""Stores of earlier formats, on either side of the upgrade that added what is known of partial tables."""

import json
from pathlib import Path

import pytest

from bench import bmp
from collector.bmp.reader import BmpReader
from collector.writer.writer import Writer
from schema.settings.model import Settings
from tests.schema.store.test_database import sql
from tests.support import PE2, REPOSITORY, assert_holds, cli, corrected

FIXTURES = REPOSITORY / "tests/fixtures"


def ask(command):
    return json.loads(cli(*command.split(), "--db", "old.db", "--json").stdout)


@pytest.mark.parametrize("number", ["0001", "0006"])
def test_a_store_is_read_whole_before_its_upgrade(number):
    sql("old.db", (FIXTURES / f"store-{number}.sql").read_text())
    for command, expected in corrected(json.loads((FIXTURES / f"store-{number}.json").read_text())).items():
        assert_holds(ask(command), expected, command)
    assert {(peer["restarting"], peer["partial"]) for peer in ask("peers")} == {(False, None)}
    assert all(router["displaced"] is None for router in ask("status")["routers"])


def test_a_link_local_peer_keeps_its_row_through_the_upgrade():
    sql("old.db", (FIXTURES / "store-0006.sql").read_text())
    sql("old.db", f"UPDATE peers SET address = 'fe80::1' WHERE address = '{PE2}'")
    before = len(ask("peers"))
    writer = Writer(Settings(database=Path("old.db")), imported=True)
    writer.write(BmpReader("192.0.2.250").feed(2e9, bmp.Monitored("fe80::1", PE2).up()), 0, 2e9, last=True)
    writer.close()
    (peer,) = [one for one in ask("peers") if one["address"] == "fe80::1"]
    assert (peer["state"], peer["transitions"], len(ask("peers"))) == ("up", 2, before)
