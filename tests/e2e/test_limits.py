"""The real processes at their limits: large tables, churn, clocks and counters."""

import os
import signal
import sqlite3
import time
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from bench.rig import Poller, wait_for
from collector.lab import encode as e
from tests.e2e.reflector import FIRST_ROW, OK, UP_TIME, Reflector, counter, health
from tests.support import (
    PE1,
    RD1,
    ROOT,
    RR2,
    SPMSI,
    G,
    S,
    get,
    ipmsi,
    many,
    number,
    served,
    spmsi,
    stored,
    until_equal,
    walk,
)


def test_a_peer_with_a_large_table_goes_while_polls_are_answered(make_rig):
    rig = make_rig().start()
    peer = Reflector(rig, many(30_000))
    peer.converges()
    peer.close()
    peer.table = many(10)
    peer.come_back()
    seen = set()
    while (count := served(rig)) != 10:
        assert Poller(rig.snmp).exists((1, 3, 6, 1, 2, 1, 1, 3, 0))
        seen.add(count)
    assert len(seen) > 3  # polls were answered while the routes were going, not only before and after
    assert stored(rig) == 10


def test_churn_stays_bounded_and_an_agent_behind_the_pruned_journal_reloads(make_rig):
    rig = make_rig("history_rows = 1000").start()
    peer = Reflector(rig, many(5))
    peer.converges()
    os.kill(agent := rig.child("agent"), signal.SIGSTOP)
    try:
        bad = [spmsi(tunnel=e.pmsi(99)), e.withdraw(e.spmsi(RD1, S, G, PE1))]
        peer.send(*bad * 15_000)
        peer.add(many(5, 5))
        until_equal(lambda: stored(rig), 10)
    finally:
        os.kill(agent, signal.SIGCONT)
    peer.converges()
    assert "reloading the tables" in rig.log
    with closing(sqlite3.connect(rig.database)) as connection:
        counts = [
            connection.execute(f"SELECT count(*) FROM {t}").fetchone()[0]
            for t in ("routes", "malformed", "journal")
        ]
    assert counts[:2] == [10, 10_000] and counts[2] <= 2000
    assert Path(f"{rig.database}-wal").stat().st_size <= 64 * 2**20
    assert rig.log.count("is undefined") == 10


@pytest.mark.parametrize("step", ["172800", "-172800"])
def test_timers_are_unaffected_when_the_wall_clock_steps(make_rig, step):
    rig = make_rig(
        "[[snmp.community]]\nname='public'\n[[snmp.user]]\nname='u'\nauth='sha'\nauth_key='12345678'"
    )
    offset = rig.directory / "offset"
    offset.write_text("0")
    # Every process reads the wall clock through time.time, so this steps it for them alone.
    stepping = (
        f"import time\nreal = time.time\ntime.time = lambda: real() + int(open({str(offset)!r}).read())\n"
    )
    (rig.directory / "sitecustomize.py").write_text(stepping)
    rig.start(environment={"PYTHONPATH": str(rig.directory)})
    peer, lost = Reflector(rig, many(1), hold_time=3), rig.peer(RR2)
    lost.send_table(ipmsi())
    lost.close()
    until_equal(lambda: served(rig), 2)
    before = counter(rig)
    (rig.directory / "next").write_text(step)
    (rig.directory / "next").replace(offset)
    stepped = number(rig, UP_TIME)
    wait_for(lambda: number(rig, UP_TIME) > stepped + 500)
    peer.send(*many(1))
    until_equal(lambda: counter(rig), (2, before[1]))
    assert (
        abs(
            time.time()
            - datetime.fromisoformat(rig.json("routes", "--type", "3")[0]["last_received"]).timestamp()
        )
        > 86400
    )
    assert stepped < number(rig, f"{SPMSI}.15.{FIRST_ROW}") <= number(rig, UP_TIME) < 100_000
    assert (peer.up, served(rig), health(rig)) == (True, 2, OK)
    engine_time = get(
        rig,
        ".1.3.6.1.6.3.10.2.1.3.0",
        credentials=("-v3", "-u", "u", "-l", "auth", "-a", "SHA", "-A", "12345678"),
    )
    assert 5 <= int(engine_time.split()[1]) < 1000


def test_a_counter_wraps_at_2_to_the_32(make_rig):
    rig = make_rig().start()
    Reflector(rig, many(1)).converges()
    rig.stop()
    with closing(sqlite3.connect(rig.database)) as connection, connection:
        connection.execute("UPDATE routes SET received = 4294967295")
    assert counter(rig.start()) == (2**32 - 1, 0)
    Reflector(rig, many(1) * 2)
    until_equal(lambda: counter(rig), (1, 0))


def test_routes_over_max_routes_are_refused_with_one_log_line(make_rig):
    rig = make_rig("max_routes = 100").start()
    peer = rig.peer()
    for first in range(0, 300, 60):
        peer.send(*many(60, first))
        until_equal(lambda: rig.json("peers")[0]["received"], first + 60)
    until_equal(lambda: list(walk(rig, f"{ROOT}.3.1.2.1.17").values()), ["Counter32: 200"])
    assert (served(rig), rig.log.count("max_routes"), peer.up) == (100, 1, True)
