"""`history`, and `routes --at`."""

import json
import subprocess

import pytest

from bench.rig import COMMAND
from collector.lab import encode as e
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
