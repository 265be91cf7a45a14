"""Measures a running collector from outside."""

import os
import random
import threading
import time
from collections.abc import Callable
from pathlib import Path

from sqlalchemy import func, select

from bench import networks
from bench.networks import Table
from bench.rig import Poller, Rig, children_of, wait_for
from collector.lab.speaker import Speaker
from schema.settings import model as settings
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


def percentile_99(samples: list[float]) -> float:
    return sorted(samples)[int(len(samples) * 0.99)]


def load(rig: Rig, send: Callable[[bytes], None], table: Table) -> tuple[float, float, float]:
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


def restart_seconds(rig: Rig, table: Table) -> float:
    """From the new agent's start until it answers for the last route."""
    old = rig.child("agent")
    rig.kill("agent")
    wait_for(lambda: rig.child("agent") != old, pause=0.005)
    began = time.monotonic()
    wait_for(lambda: Poller(rig.snmp).exists(table.last, timeout=0.05), 600, pause=0)
    return time.monotonic() - began


def command_seconds(rig: Rig, *arguments: str) -> float:
    began = time.monotonic()
    result = rig.cli(*arguments)
    if result.returncode or "table from" in result.stdout:
        raise RuntimeError(f"{arguments} did not run cleanly:\n{result.stdout[:2000]}{result.stderr}")
    return time.monotonic() - began


def _statistics(rig: Rig) -> list[list[str]]:
    pids = rig.pid, *children_of(rig.pid)
    return [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]


def megabytes(rig: Rig) -> float:
    """The resident memory of all four processes, with shared pages counted in each."""
    return sum(int(fields[21]) for fields in _statistics(rig)) * os.sysconf("SC_PAGE_SIZE") / 1e6


def idle_percent(rig: Rig, seconds: float) -> float:
    """Of one core, for all four processes."""

    def used() -> float:
        return sum(int(fields[11]) + int(fields[12]) for fields in _statistics(rig)) / os.sysconf(
            "SC_CLK_TCK"
        )

    before = used()
    time.sleep(seconds)
    return (used() - before) / seconds * 100
