"""Each failure in docs/operations.md, on the real processes."""

import os
import random
import resource
import signal
import socket
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import pytest

from bench.rig import Poller, children_of, wait_for
from collector.lab import encode as e
from collector.lab.speaker import Speaker
from tests.support import (
    BARE_NEIGHBOR,
    BLUE,
    HEALTH,
    PE1,
    RD1,
    ROOT,
    RR,
    RR2,
    SPMSI,
    VRFS,
    G,
    S,
    get,
    ipmsi,
    many,
    number,
    served,
    spmsi,
    spmsi_index,
    stored,
    until_equal,
    walk,
)

OK, STALLED, DROPPING = 1, 2, 3
UP_TIME = ".1.3.6.1.2.1.1.3.0"
FIRST_ROW = spmsi_index(BLUE, group="232.0.0.0")


def health(rig):
    return number(rig, f"{HEALTH}.1.0")


def counter(rig):
    """The first route's Received, with its discontinuity time."""
    return number(rig, f"{SPMSI}.11.{FIRST_ROW}"), number(rig, f"{SPMSI}.16.{FIRST_ROW}")


@contextmanager
def locked(rig):
    with closing(sqlite3.connect(rig.database, timeout=30, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


class Reflector(Speaker):
    """Holds a table, and sends it when a session starts and when it is asked to."""

    def __init__(self, rig, table, **options):
        super().__init__(RR, **options)
        self.rig, self.table = rig, list(table)
        self.on_refresh = lambda family: self.send(*self.table * (family.afi == 1), e.end_of_rib(family))
        self.come_back()

    def come_back(self):
        if not self.up:
            self.connect(self.rig.bgp).send_table(*self.table)

    def add(self, updates):
        self.table += updates
        self.send(*updates)

    def converges(self):
        until_equal(
            lambda: (self.come_back(), stored(self.rig), served(self.rig))[1:], (len(self.table),) * 2, 120
        )
        until_equal(lambda: (health(self.rig), self.rig.json("peers")[0]["end_of_rib"] != []), (OK, True))


def test_a_store_locked_past_the_hold_time_loses_nothing(make_rig):
    rig = make_rig().start()
    peer = Reflector(rig, many(1), hold_time=3)
    peer.converges()
    with locked(rig):
        peer.add(many(50_000, 1))
        until_equal(lambda: health(rig), STALLED)
        wait_for(lambda: number(rig, f"{HEALTH}.2.0") > 7)
        assert served(rig) == 1 and number(rig, f"{HEALTH}.3.0") > 4_000_000
        assert "database is locked" in rig.cli("status").stdout
    peer.converges()
    (status,) = rig.json("peers")
    assert (status["received"], status["transitions"], peer.refreshes) == (50_001, 1, 0)
    assert rig.log.count("database is locked") == 1


@pytest.mark.parametrize("route_refresh", [True, False])
def test_a_full_queue_is_bounded_and_then_resynchronises(make_rig, route_refresh):
    rig = make_rig("queue_megabytes = 0.25").start()
    peer = Reflector(rig, many(3), route_refresh=route_refresh)
    peer.converges()
    before = counter(rig)
    with locked(rig):
        peer.add(many(30_000, 256))
        peer.send(e.withdraw(e.spmsi(RD1, S, "232.0.0.2", PE1)))
        del peer.table[2]
        until_equal(lambda: health(rig), DROPPING)
        assert number(rig, f"{HEALTH}.3.0") < 2**20
        assert "the queue is full at 0.25 MB" in rig.log
    peer.converges()
    assert counter(rig)[1] > before[1]
    assert (peer.refreshes > 0, rig.json("peers")[0]["transitions"]) == (route_refresh, 2 - route_refresh)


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
        more = many(4000, 1000 + 4000 * attempt)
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


def test_a_peer_with_100_000_routes_goes_while_polls_are_answered(make_rig):
    rig = make_rig().start()
    peer = Reflector(rig, many(100_000))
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


def test_sighup_reloads_and_leaves_untouched_sessions_up(make_rig):
    rig, traps = make_rig("[bgp]\nexabgp_conf = 'e.conf'\n"), socket.socket(type=socket.SOCK_DGRAM)
    conf, start = rig.directory / "e.conf", rig.config.read_text()
    neighbors = [BARE_NEIGHBOR.format(address=address) for address in ("127.0.1.0/24", RR, RR2, "127.0.0.4")]
    conf.write_text("".join(neighbors[:3]))
    rig.start()
    ranged, kept, dropped = rig.peer("127.0.1.1"), rig.peer(RR), rig.peer(RR2)
    kept.send_table(spmsi())
    until_equal(lambda: served(rig), 1)
    up_time, children = number(rig, UP_TIME), children_of(rig.pid)

    with traps:
        traps.bind(("127.0.0.1", 0))
        traps.settimeout(30)
        text = f"{start}{VRFS}[[snmp.community]]\nname = 'new'\n"
        rig.config.write_text(
            text + f"[[snmp.target]]\naddress = '127.0.0.1:{traps.getsockname()[1]}'\ncommunity = 'trap'"
        )
        conf.write_text("".join(neighbors[:2] + neighbors[3:]))
        rig.process.send_signal(signal.SIGHUP)
        new = {"credentials": ("-v2c", "-c", "new"), "options": ("-On", "-m", "", "-t", "1", "-r", "0")}
        until_equal(lambda: get(rig, f"{SPMSI}.11.{spmsi_index('blue')}", **new), "Counter32: 1")
        assert get(rig, UP_TIME, options=new["options"]) is None
        added = rig.peer("127.0.0.4")
        assert b"\4\4trap" in traps.recv(9999)
    wait_for(lambda: dropped.notification == (6, 3))
    until_equal(lambda: [peer["address"] for peer in rig.json("peers")], [RR, "127.0.0.4", "127.0.1.1"])

    for path, bad in ((conf, "neighbor {"), (rig.config, "stale_secnds = 1")):
        refusals = rig.log.count("reload refused")
        path.write_text(bad)
        rig.process.send_signal(signal.SIGHUP)
        wait_for(lambda: rig.log.count("reload refused") > refusals)  # noqa: B023
    assert int(get(rig, UP_TIME, **new).split("(")[1].split(")")[0]) > up_time
    assert children_of(rig.pid) == children
    rig.kill("agent")  # its successor gets the settings in force, not the bad file
    until_equal(lambda: get(rig, f"{SPMSI}.11.{spmsi_index('blue')}", **new), "Counter32: 1")
    assert ranged.up and kept.up and added.up


def test_sighup_applies_a_change_to_a_range_and_to_a_neighbour_that_is_down(make_rig):
    rig = make_rig("[bgp]\nexabgp_conf = 'e.conf'\n")
    conf = rig.directory / "e.conf"
    conf.write_text("".join(BARE_NEIGHBOR.format(address=address) for address in ("127.0.1.0/24", RR)))
    ranged = rig.start().peer("127.0.1.1")
    conf.write_text(conf.read_text().replace("ipv6 mcast-vpn;", ""))
    rig.process.send_signal(signal.SIGHUP)
    wait_for(lambda: not ranged.up)
    for peer in (ranged.connect(rig.bgp), rig.peer(RR)):
        peer.send_table(spmsi())
    until_equal(
        lambda: [(p["families"], p["stored"]) for p in rig.json("peers")], [(["ipv4-mcast-vpn"], 1)] * 2
    )


def test_a_second_collector_on_the_same_file_is_refused(make_rig):
    rig = make_rig().start()
    (rig.directory / "link.db").symlink_to(rig.database)
    result = make_rig(database=str(rig.directory / "link.db")).cli("run")
    assert result.returncode == 1 and "another collector is already running" in result.stderr
    Reflector(rig, many(5)).converges()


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
