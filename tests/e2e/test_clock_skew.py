"""A collector that was killed, and whose last commit is in the future."""

import os
import signal
import sqlite3
from contextlib import closing

from bench.rig import children_of, free_endpoint
from tests.e2e.reflector import OK, Reflector, health
from tests.e2e.test_noc import fetch
from tests.support import many, until_equal

CLOCK_SKEW = 6


def test_every_view_names_the_clock_until_a_collector_writes_again(make_rig):
    rig, endpoint = make_rig().start(), free_endpoint()
    Reflector(rig, many(3)).converges()
    for pid in (rig.pid, *children_of(rig.pid)):
        os.kill(pid, signal.SIGKILL)
    with closing(sqlite3.connect(rig.database, timeout=30)) as connection:
        connection.executescript("UPDATE collectors SET heartbeat = heartbeat + 3600")
    agent = make_rig(f"[metrics]\nlisten = '{endpoint}'", rig.database).start("agent")
    assert health(agent) == CLOCK_SKEW
    assert fetch(f"http://{endpoint}/healthz") == (503, "clock-skew\n")
    metrics = fetch(f"http://{endpoint}/metrics")[1]
    assert 'mvpn_health{state="clock-skew"} 1' in metrics and "mvpn_view_whole 0" in metrics
    for command, code in (("status", 1), ("check", 3)):
        result = rig.cli(command)
        assert result.returncode == code and "ahead of this host's clock" in result.stdout
    Reflector(rig.start(), many(3)).converges()
    until_equal(lambda: health(agent), OK)
    assert "the clock has been stepped back by 59m" in rig.log
