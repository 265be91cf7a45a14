"""A store that is locked, full, contested or restarting, under the real processes."""

import os
import resource
import signal
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
import pytest

from bench.rig import children_of, wait_for
from collector.lab import encode as e
from tests.e2e.reflector import DROPPING, OK, STALLED, Reflector, counter, health
from tests.support import (
    BLUE,
    HEALTH,
    PE1,
    PE2,
    RD1,
    RD2,
    RR,
    SPMSI,
    S,
    ipmsi,
    many,
    number,
    served,
    spmsi_index,
    until_equal,
    walk,
)


@contextmanager
def locked(rig):
    with closing(sqlite3.connect(rig.database, timeout=30, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def test_a_store_locked_past_the_hold_time_loses_nothing(make_rig):
    rig = make_rig().start()
    peer = Reflector(rig, many(1), hold_time=3)
    peer.converges()
    with locked(rig):
        peer.add(many(25_000, 1))
        until_equal(lambda: health(rig), STALLED)
        wait_for(lambda: number(rig, f"{HEALTH}.2.0") > 7)
        wait_for(lambda: number(rig, f"{HEALTH}.3.0") > 1_500_000)  # more than a pipe holds
        assert served(rig) == 1
        assert "database is locked" in rig.cli("status").stdout
    peer.converges()
    (status,) = rig.json("peers")
    assert (status["received"], status["transitions"], peer.refreshes) == (25_001, 1, 0)
    assert rig.log.count("database is locked") == 1


@pytest.mark.parametrize("route_refresh", [True, False])
def test_a_full_queue_is_bounded_and_then_resynchronises(make_rig, route_refresh):
    rig = make_rig("queue_megabytes = 0.25").start()
    peer = Reflector(rig, many(3), route_refresh=route_refresh)
    peer.converges()
    before = counter(rig)
    with locked(rig):
        peer.add(many(6000, 256))
        peer.send(e.withdraw(e.spmsi(RD1, S, "232.0.0.2", PE1)))
        del peer.table[2]
        until_equal(lambda: health(rig), DROPPING)
        assert number(rig, f"{HEALTH}.3.0") < 2**20
        assert "the queue is full at 0.25 MB" in rig.log
    peer.converges()
    assert counter(rig)[1] > before[1]
    was_reset = rig.json("peers")[0]["transitions"] > 1  # a slow machine may fill the queue a second time
    assert (peer.refreshes > 0, was_reset) == (route_refresh, not route_refresh)


def test_a_full_disk_is_reported_and_loses_nothing(make_rig, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mounted = (
        subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", disk], capture_output=True
        ).returncode
        == 0
    )
    rig = make_rig(database=str(disk / "mvpn.db"))
    try:
        peer = Reflector(rig.start(), many(1))
        peer.converges()
        if mounted:
            with pytest.raises(OSError, match="No space"):
                (disk / "filler").write_bytes(bytes(50 * 2**20))
        else:  # without root, a limit on the writer's file sizes fails the same writes
            resource.prlimit(rig.child("ingest"), resource.RLIMIT_FSIZE, (2**19, -1))
        peer.add(many(5000, 1))
        until_equal(lambda: health(rig), STALLED)
        assert ("disk is full" if mounted else "disk I/O error") in rig.log
        (disk / "filler").unlink(missing_ok=True)
        resource.prlimit(rig.child("ingest"), resource.RLIMIT_FSIZE, (-1, -1))
        peer.converges()
        assert rig.json("peers")[0]["transitions"] == 1
    finally:
        rig.stop()
        if mounted:
            subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_second_collector_on_the_same_file_is_refused(make_rig):
    rig = make_rig().start()
    (rig.directory / "link.db").symlink_to(rig.database)
    result = make_rig(database=str(rig.directory / "link.db")).cli("run")
    assert result.returncode == 1 and "another collector is already running" in result.stderr
    Reflector(rig, many(5)).converges()


def test_two_collectors_and_an_agent_outlast_a_kill_and_a_database_restart(make_rig, cluster):
    url = cluster.new_database()
    one, two = (make_rig(f"name = '{name}'\nstale_seconds = 3", url).start() for name in ("one", "two"))
    remote = make_rig(database=url).start("agent")
    doomed, survivor = one.peer(RR), two.peer(RR, hold_time=3)
    doomed.send_table(*many(20))
    survivor.send_table(*many(20, 10))
    until_equal(lambda: served(remote), 30)
    assert "s3cret" not in str(children_of(one.pid))

    for pid in (one.pid, *children_of(one.pid)):
        os.kill(pid, signal.SIGKILL)
    until_equal(lambda: served(remote), 20)
    cluster.stop()
    try:
        survivor.send(*many(2000, 100), e.withdraw(e.spmsi(RD1, S, "232.0.0.10", PE1)))
        until_equal(lambda: (health(remote), served(remote)), (STALLED, 20))
        wait_for(lambda: number(remote, f"{HEALTH}.2.0") > 5)
    finally:
        cluster.start()
    expected = {
        f"{SPMSI}.11.{spmsi_index(BLUE, group=f'232.0.{n // 256}.{n % 256}')}": f"Counter32: {1 + (n < 20)}"
        for n in (*range(11, 30), *range(100, 2100))
    }
    until_equal(lambda: walk(remote, f"{SPMSI}.11"), expected)
    assert [(p["collector"], p["state"], p["transitions"]) for p in two.json("peers")] == [
        ("one", "down", 1),
        ("two", "up", 1),
    ]
    assert survivor.up and not survivor.refreshes and len(two.json("routes")) == len(expected)
    assert "s3cret" not in one.log + two.log + remote.log


@contextmanager
def table_locked(url, table, mode):
    with psycopg.connect(url) as connection:
        connection.execute(f"LOCK TABLE {table} IN {mode} MODE")
        yield


@pytest.mark.parametrize(
    ("table", "mode"),
    [("journal", "EXCLUSIVE"), ("routes", "ACCESS EXCLUSIVE"), ("collectors", "ACCESS EXCLUSIVE")],
)
def test_a_lock_on_a_postgresql_table_shows_as_stalled_and_loses_nothing(make_rig, cluster, table, mode):
    rig = make_rig(database=cluster.new_database()).start()
    peer = Reflector(rig, many(1), hold_time=3)
    peer.converges()
    with table_locked(rig.database, table, mode):
        peer.add(many(500, 1))
        until_equal(lambda: (health(rig), rig.json("status")["state"]), (STALLED, "stalled"))
        wait_for(lambda: number(rig, f"{HEALTH}.2.0") > 11)
        status = rig.cli("status").stdout
        assert "a table is locked" in status and "Start one" not in status
        assert (health(rig), served(rig), rig.cli("check").returncode) == (STALLED, 1, 3)
    peer.converges()
    assert (rig.json("peers")[0]["received"], peer.refreshes) == (501, 0)
    assert rig.log.count("a table is locked; updates wait in the queue") == 1


@pytest.mark.parametrize("table", ["alembic_version", "peers"])
def test_an_agent_that_starts_during_an_upgrade_waits_for_it(make_lab, make_rig, cluster, table):
    url = cluster.new_database()
    make_lab(database=url).table(*many(3))
    rig = make_rig(database=url)
    with ThreadPoolExecutor() as pool:
        with table_locked(url, table, "ACCESS EXCLUSIVE"):
            starting = pool.submit(rig.start, "agent")
            wait_for(lambda: rig.process and "a table is locked; waiting" in rig.log)
        assert served(starting.result()) == 3


def test_sigterm_does_not_wait_for_a_lock_on_postgresql(make_rig, cluster):
    rig = make_rig(database=cluster.new_database()).start()
    with table_locked(rig.database, "journal_position", "EXCLUSIVE"):
        rig.process.terminate()
        assert rig.process.wait(120) == 1
    assert "the writer could not commit its last updates" in rig.log


def test_sigterm_does_not_wait_for_a_server_that_has_frozen(make_rig, cluster):
    rig = make_rig(database=cluster.new_database()).start()
    with psycopg.connect(rig.database) as connection:
        ours = "database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        (backend,) = connection.execute(
            f"SELECT pid FROM pg_locks WHERE classid = 6514 AND {ours}"
        ).fetchone()
    os.kill(backend, signal.SIGSTOP)
    try:
        until_equal(lambda: health(rig), STALLED)
        assert "the store is slow" in rig.log and "the store is slow" in rig.cli("status").stdout
        rig.process.terminate()
        assert rig.process.wait(120) == 1
    finally:
        os.kill(backend, signal.SIGCONT)


def test_a_store_file_that_goes_is_noticed_and_what_it_held_is_saved(make_rig):
    rig = make_rig().start()
    peer, store = Reflector(rig, many(5)), Path(rig.database)
    peer.converges()
    store.rename("elsewhere.db")
    until_equal(lambda: (health(rig), "stalled" in rig.cli("status").stdout), (STALLED, True))
    peer.add(many(5, 5))
    Path("elsewhere.db").rename(store)
    peer.converges()

    for path in (store, Path(f"{store}-wal"), Path(f"{store}-shm")):
        path.unlink()
    until_equal(lambda: "its file was deleted" in rig.cli("status").stdout, True)
    until_equal(lambda: (health(rig), rig.cli("check").returncode), (STALLED, 3))
    peer.add(many(5, 10))
    assert rig.stop() == 0
    (rescued,) = rig.directory.glob("mvpn.db.rescued-*")
    assert str(rescued) in rig.log and len(rig.json("routes", "--db", str(rescued))) == 15


def test_an_agent_of_its_own_follows_a_store_that_is_begun_afresh(make_rig):
    rig = make_rig().start()
    Reflector(rig, many(5)).converges()
    remote = make_rig(database=rig.database).start("agent")
    rig.stop()
    Path(rig.database).unlink()
    until_equal(lambda: health(remote), STALLED)
    Reflector(rig.start(), many(40, 100)).converges()
    until_equal(lambda: (health(remote), served(remote)), (OK, 40))


def test_a_retired_collector_is_named_and_can_be_forgotten(make_rig, cluster):
    url = cluster.new_database()
    old, new = (make_rig(f"name = '{name}'\nsettle_seconds = 0", url).start() for name in ("old", "new"))
    old.peer(RR).send_table(ipmsi(), ipmsi(PE2, RD2), *many(2500))
    new.peer(RR).send_table(ipmsi(), ipmsi(PE2, RD2))
    until_equal(lambda: served(new), 2502)
    assert "old is running; stop it first" in new.cli("forget", "old").stderr
    assert "did you mean 'old'" in new.cli("forget", "olde").stderr
    old.stop()
    advice = "old is not running; start it, or if it is retired, run `mvpn-collector forget old`"
    assert advice in new.json("check")[0]["message"] and advice in new.cli("status").stdout
    assert new.cli("forget", "old").stdout == "forgot old and its 1 peer\n"
    until_equal(lambda: (served(new), number(new, f"{HEALTH}.6.0"), new.cli("check").returncode), (2, 0, 0))
    assert [peer["collector"] for peer in new.json("peers")] == ["new"]
    assert len(new.json("history", "--group", "232.0.0.7")) == 2
