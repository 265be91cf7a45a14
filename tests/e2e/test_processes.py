"""Processes that freeze, are killed or are told to stop."""

import os
import random
import signal
import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path

import pytest

from bench.rig import children_of, wait_for
from collector.lab import encode as e
from tests.e2e.reflector import STALLED, Reflector, counter, health
from tests.support import (
    HEALTH,
    PE1,
    RD1,
    S,
    many,
    number,
    stored,
    until_equal,
)


def test_a_frozen_writer_does_not_stop_keepalives(make_rig):
    rig = make_rig().start()
    peer = Reflector(rig, many(1), hold_time=3)
    peer.converges()
    os.kill(writer := rig.child("ingest"), signal.SIGSTOP)
    try:
        peer.add(many(20_000, 1))
        wait_for(lambda: number(rig, f"{HEALTH}.2.0") > 7)
    finally:
        os.kill(writer, signal.SIGCONT)
    peer.converges()
    assert peer.refreshes and rig.json("peers")[0]["transitions"] == 1


@pytest.mark.parametrize("role", ["exabgp", "ingest", "agent"])
def test_a_killed_child_is_restarted_and_the_tables_converge(make_rig, role):
    rig = make_rig().start()
    peer = Reflector(rig, many(50))
    for attempt in range(3):
        peer.converges()
        before, victim = counter(rig), rig.child(role)
        killer = threading.Timer(random.random() * 0.3, os.kill, (victim, signal.SIGKILL))
        killer.start()
        more = many(2000, 1000 + 2000 * attempt)
        del peer.table[1]
        peer.table += more
        with suppress(OSError):
            peer.send(*more, e.withdraw(e.spmsi(RD1, S, f"232.0.0.{attempt + 1}", PE1)))
        killer.join()
        wait_for(lambda: rig.child(role) != victim)  # noqa: B023
        peer.converges()
        assert counter(rig)[0] >= before[0]
    assert [f"restarting it in {pause} s" in rig.log for pause in (0.25, 0.5, 1)] == [True] * 3
    assert rig.json("peers")[0]["transitions"] == (4 if role == "exabgp" else 1)
    with closing(sqlite3.connect(rig.database)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)


def alive(pid):
    return Path(f"/proc/{pid}").exists() and ") Z " not in Path(f"/proc/{pid}/stat").read_text()


def test_killing_run_itself_leaves_no_orphan_and_the_next_start_is_clean(make_rig):
    rig = make_rig().start()
    peer = Reflector(rig, many(100))
    peer.converges()
    children = children_of(rig.pid)
    rig.process.kill()
    rig.process.wait()
    rig.start()
    wait_for(lambda: not any(map(alive, children)))
    assert peer.notification == (6, 2)
    peer.converges()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_stopping_under_load_commits_everything_and_sends_a_cease(make_rig, stop):
    rig = make_rig().start()
    peer = rig.peer()
    peer.send(*many(40_000))
    rig.process.send_signal(stop)
    assert rig.process.wait(120) == 0
    assert (stored(rig), peer.notification) == (40_000, (6, 2))
    assert rig.json("status")["state"] == "stopped"


def test_frozen_children_are_noticed_and_restarted(make_rig):
    """One collector for each role, so that they wait out their freezes together."""
    rigs = {role: make_rig().start() for role in ("exabgp", "ingest", "agent")}
    peers = {role: Reflector(rig, many(5)) for role, rig in rigs.items()}
    for peer in peers.values():
        peer.converges()
    victims = {role: rig.child(role) for role, rig in rigs.items()}
    for role, victim in victims.items():
        os.kill(victim, signal.SIGSTOP)
        peers[role].add(many(5, 5))
    until_equal(lambda: health(rigs["exabgp"]), STALLED)
    assert "ExaBGP is silent" in rigs["exabgp"].cli("status").stdout
    for role, rig in rigs.items():
        wait_for(lambda: not alive(victims[role]), 120)  # noqa: B023
        wait_for(lambda: role != "exabgp" or not peers[role].up)  # noqa: B023
        peers[role].converges()
        assert rig.log.count("has been frozen") == rig.log.count(f"the {role} process has been frozen") == 1
