"""A failover, a proxy that falls silent, and a pooler, under the real processes."""

import os
import signal
from contextlib import ExitStack, closing

import pytest

from bench.postgres import Cluster
from collector.lab import encode as e
from tests.e2e.reflector import OK, STALLED, Reflector, health
from tests.e2e.test_store_trouble import table_locked
from tests.postgres_paths import Proxy, pgbouncer, through
from tests.support import BLUE, PE1, RD1, RR2, SPMSI, S, many, served, spmsi_index, until_equal, walk


def rows(rig):
    return set(walk(rig, f"{SPMSI}.11"))


def rows_for(numbers):
    return {f"{SPMSI}.11.{spmsi_index(BLUE, group=f'232.0.0.{number}')}" for number in numbers}


def withdrawal(number):
    return e.withdraw(e.spmsi(RD1, S, f"232.0.0.{number}", PE1))


@pytest.fixture
def stack(cluster):
    """Name it before `make_rig`, so that the servers outlast the collectors."""
    with ExitStack() as opened:
        yield opened


def test_after_a_failover_that_loses_commits_all_is_right_again(cluster, stack, make_rig):
    url, proxy = cluster.new_database(), stack.enter_context(closing(Proxy(cluster.endpoint)))
    primary = stack.enter_context(closing(Cluster(cluster)))
    primary.promote()
    proxy.server = primary.endpoint
    rig = make_rig("stale_seconds = 0", through(proxy.endpoint, url)).start()
    peer, leaver = Reflector(rig, many(10)), rig.peer(RR2)
    leaver.send_table(*many(1, 200))
    late = make_rig(database=rig.database).start("agent")
    until_equal(lambda: served(rig), 11)

    replica = stack.enter_context(closing(Cluster(primary)))
    leaver.close()
    peer.add(many(5, 10))
    peer.send(withdrawal(0))
    del peer.table[0]
    until_equal(lambda: (rows(rig), rows(late)), (rows_for(range(1, 15)),) * 2)
    seen = rig.json("history")[-1]["seq"]

    os.kill(late.pid, signal.SIGSTOP)  # so that the new sequence has overtaken the old before it looks
    try:
        primary.stop()
        replica.promote()
        proxy.server = replica.endpoint
        peer.add(many(50, 15))
        until_equal(lambda: (rows(rig), health(rig)), (rows_for(range(1, 65)), OK))
    finally:
        os.kill(late.pid, signal.SIGCONT)
    until_equal(lambda: (rows(late), health(late)), (rows_for(range(1, 65)), OK))
    assert rig.log.count("the store has lost its latest commits") == 1 and "reloading the tables" in late.log
    assert [one["state"] for one in rig.json("peers")] == ["up", "down"]
    assert all(one["seq"] > seen for one in rig.json("history", "--group", "232.0.0.15"))


def test_an_agent_notices_a_failover_after_which_the_same_numbers_mean_other_changes(
    cluster, stack, make_lab, make_rig
):
    url, proxy = cluster.new_database(), stack.enter_context(closing(Proxy(cluster.endpoint)))
    old = make_lab(database=url).table(*many(3))
    replica = stack.enter_context(closing(Cluster(cluster)))
    old.send(*many(2, 3))
    agent = make_rig(database=through(proxy.endpoint, url)).start("agent")
    assert rows(agent) == rows_for(range(5))
    replica.promote()
    make_lab(database=through(replica.endpoint, url)).send(*many(4, 10))
    proxy.server = replica.endpoint
    proxy.cut()
    until_equal(lambda: rows(agent), rows_for([0, 1, 2, 10, 11, 12, 13]))


def test_the_writer_and_the_agent_recover_from_a_proxy_that_stops_forwarding(cluster, stack, make_rig):
    proxy = stack.enter_context(closing(Proxy(cluster.endpoint)))
    rig = make_rig(database=through(proxy.endpoint, cluster.new_database())).start()
    peer = Reflector(rig, many(3))
    peer.converges()
    proxy.stop_forwarding()
    peer.add(many(3, 3))
    until_equal(lambda: health(rig), STALLED)
    until_equal(lambda: (served(rig), health(rig)), (6, OK), 60)
    assert "the server does not answer" in rig.log and "another collector" not in rig.log
    assert (rig.json("peers")[0]["received"], peer.refreshes) == (6, 0)


def test_everything_works_through_pgbouncer_in_session_mode(cluster, stack, make_rig):
    url = cluster.new_database()
    rig = make_rig(database=through(stack.enter_context(pgbouncer(cluster, "session")), url)).start()
    peer = Reflector(rig, many(20))
    peer.converges()
    assert "another collector named" in make_rig(database=rig.database).cli("run").stderr
    with table_locked(url, "journal", "EXCLUSIVE"):
        peer.add(many(5, 20))
        until_equal(lambda: "a table is locked" in rig.cli("status").stdout, True)
    peer.converges()
    assert rig.stop() == 0
    peer.close()
    Reflector(rig.start(), many(7)).converges()
    assert rig.stop() == 0
