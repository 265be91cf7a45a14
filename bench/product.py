"""Measures a running collector from outside."""

import os
import random
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sqlalchemy import func, select

from agent.mibs.catalogue import served
from agent.smi.declare import resolve
from bench import networks
from bench.networks import RouteLoad
from bench.rig import COMMAND, Poller, Rig, children_of, wait_for
from collector.lab.speaker import Speaker
from schema.settings import model as settings
from schema.settings.serving import DEFAULT_ROOT
from schema.store import tables
from schema.store.database import Database

V3 = (
    "-v3",
    "-u",
    "nms",
    "-l",
    "authPriv",
    "-a",
    "SHA-256",
    "-A",
    "bench-auth",
    "-x",
    "AES",
    "-X",
    "bench-priv",
)
SETTINGS = """
settle_seconds = 1
[[snmp.community]]
name = "public"
[[snmp.user]]
name = "nms"
auth = "sha256"
auth_key = "bench-auth"
priv = "aes128"
priv_key = "bench-priv"
"""
_STATE = (*DEFAULT_ROOT, 3, 1, 1, 1, 0)
_TABLES = [resolve(table.oid, DEFAULT_ROOT) for module in served(False) for table in module.tables()]
# A child's peak counts its parent's memory at the fork, so a small process stands between.
_MEASURED = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_maxrss, file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def percentile_99(samples: list[float]) -> float:
    return sorted(samples)[int(len(samples) * 0.99)]


def load(rig: Rig, send: Callable[[bytes], None], table: RouteLoad) -> tuple[float, float, float]:
    """Routes a second until committed and until visible over SNMP, and the p99 of a GET meanwhile."""
    database, poller = Database.existing(settings.database(rig.database)), Poller(rig.snmp)
    gets: list[float] = []
    committed = None
    began = time.monotonic()
    threading.Thread(target=send, args=(table.data,), daemon=True).start()
    while True:
        asked = time.monotonic()
        visible = poller.exists(table.last)
        answered = time.monotonic()
        gets.append(answered - asked)
        if committed is None:
            with database.snapshot() as connection:
                if connection.scalar(select(func.sum(tables.peers.c.routes))) == table.routes:
                    committed = min(time.monotonic(), answered if visible else float("inf"))
        if visible and committed:
            database.engine.dispose()
            return table.routes / (committed - began), table.routes / (answered - began), percentile_99(gets)
        if " is down" in rig.log:
            raise RuntimeError(f"the session went down:\n{rig.log}")
        time.sleep(0.02)


def change_latency(rig: Rig, speaker: Speaker, samples: int) -> float:
    poller, latencies = Poller(rig.snmp), []
    for number in range(1, samples + 1):
        update, oid = networks.marker(number)
        time.sleep(random.random() / 10)  # so that changes do not fall in step with the agent's polling
        began = time.monotonic()
        speaker.send(update)
        wait_for(lambda: poller.exists(oid), pause=0.005)  # noqa: B023
        latencies.append(time.monotonic() - began)
    return percentile_99(latencies)


def restart_seconds(rig: Rig, table: RouteLoad) -> tuple[float, float]:
    """From the new agent's start until it tells its health; and until every table answers."""
    old, poller = rig.child("agent"), Poller(rig.snmp)
    rig.kill("agent")
    wait_for(lambda: rig.child("agent") != old, pause=0.005)
    began = time.monotonic()
    wait_for(lambda: poller.exists(_STATE, timeout=0.1), 600, pause=0)
    health = time.monotonic() - began
    wait_for(lambda: poller.exists(table.last, timeout=1), 600, pause=0)
    for oid in _TABLES:
        wait_for(partial(poller.exists, oid, or_next=True))
    return health, time.monotonic() - began


def start_seconds(rig: Rig) -> float:
    """From the start of `run` on a full store until it tells its health."""
    rig.stop()
    began, starting = time.monotonic(), threading.Thread(target=rig.start)
    starting.start()
    wait_for(lambda: Poller(rig.snmp).exists(_STATE, timeout=0.1), 600, pause=0)
    seconds = time.monotonic() - began
    starting.join()
    return seconds


def command(rig: Rig, *arguments: str) -> tuple[float, float]:
    """Its seconds, and its most megabytes."""
    began = time.monotonic()
    measured = [sys.executable, "-S", "-c", _MEASURED, COMMAND, *arguments]
    result = subprocess.run(measured, env=rig.environment, cwd=rig.directory, capture_output=True, text=True)
    if result.returncode or "Warning" in result.stderr or "arriv" in result.stdout:
        raise RuntimeError(f"{arguments} did not run cleanly:\n{result.stdout[:2000]}{result.stderr}")
    return time.monotonic() - began, int(result.stderr.split()[-1]) * 1024 / 1e6


def _statistics(rig: Rig, role: str | None = None) -> list[list[str]]:
    pids = [rig.child(role)] if role else [rig.pid, *children_of(rig.pid)]
    return [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]


def megabytes(rig: Rig, role: str | None = None) -> float:
    """The resident memory of one process or all four, with shared pages counted in each."""
    return sum(int(fields[21]) for fields in _statistics(rig, role)) * os.sysconf("SC_PAGE_SIZE") / 1e6


def cpu_seconds(rig: Rig, role: str | None = None) -> float:
    """What one process or all four have used so far."""
    ticks = sum(int(fields[11]) + int(fields[12]) for fields in _statistics(rig, role))
    return ticks / os.sysconf("SC_CLK_TCK")


def idle_percent(rig: Rig, seconds: float) -> float:
    """Of one core, for all four processes."""
    before = cpu_seconds(rig)
    time.sleep(seconds)
    return (cpu_seconds(rig) - before) / seconds * 100
