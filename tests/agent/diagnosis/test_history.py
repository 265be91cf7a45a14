"""`history`, and `routes --at`."""

import json
import subprocess

import pytest

from bench.rig import COMMAND
from collector.lab import encode as e
from schema.store.database import StoreUnavailableError
from schema.times import time_text
from tests.support import (
    PE1,
    PE2,
    RD1,
    RR2,
    VRFS,
    G,
    ipmsi,
    join,
    many,
)


@pytest.fixture
def story(make_lab, database):
    lab = make_lab(VRFS, database)
    for minutes, act in enumerate(
        (
            lambda: lab.table(ipmsi(), join()),
            lambda: lab.send(ipmsi(tunnel=e.mldp(PE1, 9)), ipmsi(tunnel=e.mldp(PE1, 9))),
            lambda: lab.send(ipmsi(tunnel=e.pmsi(99)), e.announce(b"\1\1x", PE2)),
            lambda: lab.send(e.withdraw(e.ipmsi(RD1, PE1))),
            lab.down,
        )
    ):
        lab.lag = 3600 - minutes * 600
        act()
    return lab


def test_history_tells_each_change_from_what_to_what(story):
    entries = story.json("history")
    events = "session-up announced announced changed malformed malformed withdrawn session-down"
    assert [entry["event"] for entry in entries] == events.split()
    assert (
        entries[3]["detail"] == f"tunnel from mldp-p2mp root {PE1} lsp-id 1 to mldp-p2mp root {PE1} lsp-id 9"
    )
    assert [entry["event"] for entry in story.json("history", "--since", "55m", "--until", "45m")] == [
        "changed"
    ]
    assert [entry["route"]["type"] for entry in story.json("history", "--vrf", "blue", "--group", G)] == [7]
    assert story.json("history", "--peer", RR2) == []
    assert story.json("history", "--limit", "1") == entries[-1:]


def test_routes_at_shows_the_table_as_it_was(story):
    def table(at):
        return [
            (r["type"], r["vrfs"], r["tunnel"] and r["tunnel"]["fields"]["lsp_id"])
            for r in story.json("routes", "--at", at)
        ]

    assert table("2h") == []
    assert table("55m") == [(1, ["blue"], 1), (7, ["blue"], None)]
    assert table(time_text(story.time - 25 * 60)) == [(1, ["blue"], 9), (7, ["blue"], None)]
    assert table("35m") == [(7, ["blue"], None)]
    assert table("now") == [(7, ["_unassigned"], None)]


@pytest.mark.process
def test_history_follows_new_changes(lab):
    lab.table()
    command = [COMMAND, "history", "--follow", "--json", "--config", lab.config]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert json.loads(process.stdout.readline())["event"] == "session-up"
            lab.send(ipmsi())
            assert json.loads(process.stdout.readline())["route"]["originator"] == PE1
        finally:
            process.terminate()


@pytest.mark.slow
def test_repeats_never_evict_a_change_and_are_bounded_too(make_lab, database):
    lab = make_lab("history_rows = 4000", database).table(*many(1500))
    for _ in range(6):
        lab.down()
        lab.table(*many(1500))
        lab.wait(31)
    result = lab.cli("history", "--limit", "0", "--json")
    assert (len(json.loads(result.stdout)), result.stderr) == (1500 + 7 + 6, "")
    assert lab.count("journal") == 1513 + 4000


def test_history_says_when_it_reaches_back_less_far_than_was_asked(make_lab, database):
    lab = make_lab("history_rows = 1000", database)
    lab.lag = 7200
    lab.table(*many(600))
    assert "when the store began" in lab.cli("history", "--since", "3h").stderr
    lab.lag = 600
    lab.send(*many(600, 600))
    lab.wait(31)
    for flags in (["--since", "3h"], ["--limit", "0"], ["--until", "5h"], ["--group", "232.0.0.1"]):
        assert "history_days and history_rows set how far" in lab.cli("history", *flags).stderr
    assert lab.cli("history", "--since", "1h").stderr == lab.cli("history").stderr == ""


def test_following_outlives_a_database_restart_and_misses_nothing(make_lab, cluster):
    lab = make_lab(database=cluster.new_database()).table()
    command = [COMMAND, "history", "--follow", "--json", "--config", lab.config]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert json.loads(process.stdout.readline())["event"] == "session-up"
            cluster.stop()
            try:
                assert b"waiting for it" in process.stderr.readline()
            finally:
                cluster.start()
            with pytest.raises(StoreUnavailableError):
                lab.write()
            lab.send(ipmsi())
            assert json.loads(process.stdout.readline())["route"]["originator"] == PE1
        finally:
            process.terminate()
