"""One large VPN whose receivers come and go: what a change costs the agent's pollers and the VPN's page."""

import itertools
import random
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from bench import baselines, networks, product, web
from bench.networks import RouteLoad, with_path
from bench.rig import Poller, Rig, wait_for
from collector.lab import encode as e
from collector.lab.speaker import Speaker
from schema.bgp.protocol import MCAST_FAMILIES
from schema.settings.serving import DEFAULT_ROOT

VRF = "65000:1"
PES = [*networks.PES, *(f"203.0.113.{number}" for number in range(101, 201))]
SENDERS, RECEIVING_PES = PES[:20], PES[20:]
STREAMS = 2000
RECEIVERS = 20  # of each stream
CHANGES_A_SECOND = 20
_FLOW_RECEIVERS = (*DEFAULT_ROOT, 3, 1, 9, 1, 1)  # mvpnColFlowReceivers


class VpnStream(NamedTuple):
    """One of the VPN's streams. Its receivers are numbered from 0, and each is a path of the one join."""

    number: int

    @property
    def sender(self) -> str:
        return SENDERS[self.number % len(SENDERS)]

    @property
    def rd(self) -> str:
        return f"{self.sender}:1"

    @property
    def flow(self) -> tuple[str, str]:
        source = f"198.51.100.{1 + self.number % len(SENDERS)}"
        return source, "232.1.{}.{}".format(*divmod(self.number, 256))

    def spmsi(self) -> bytes:
        route = with_path(1, e.spmsi(self.rd, *self.flow, self.sender))
        return e.announce(route, self.sender, [VRF], e.mldp(self.sender, 1 + self.number))

    def join(self, receiver: int) -> bytes:
        pe = RECEIVING_PES[(self.number + 13 * receiver) % len(RECEIVING_PES)]
        return e.announce(self._join_of(receiver), pe, [self.rd])

    def leave(self, receiver: int) -> bytes:
        return e.withdraw(self._join_of(receiver))

    def _join_of(self, receiver: int) -> bytes:
        return with_path(1 + receiver, e.source_join(self.rd, *self.flow))


def table(streams: int = STREAMS) -> RouteLoad:
    """What a reflector sends on a session with ADD-PATH in both MCAST-VPN families."""
    sent = [e.announce(with_path(1, e.ipmsi(f"{pe}:1", pe)), pe, [VRF], e.mldp(pe, 0)) for pe in PES]
    for stream in map(VpnStream, range(streams)):
        sent += [stream.spmsi(), *map(stream.join, range(RECEIVERS))]
    random.Random(6514).shuffle(sent)
    last, oid = networks.marker(0, has_path=True)
    return RouteLoad(b"".join(sent) + last + e.end_of_rib(*MCAST_FAMILIES), len(sent) + 1, len(sent) + 1, oid)


def changes(streams: int = STREAMS) -> Iterator[bytes]:
    """UPDATEs without end: one more receiver joins a stream, and the one that joined before it leaves."""
    order = [VpnStream(number) for number in random.Random(6514).sample(range(streams), streams)]
    for before, stream in itertools.pairwise(itertools.cycle(order)):
        yield stream.join(RECEIVERS)
        yield before.leave(RECEIVERS)


@contextmanager
def changing(speaker: Speaker, streams: int = STREAMS) -> Iterator[None]:
    """Sends the changes at their rate, for the length of the block."""
    done = threading.Event()

    def send() -> None:
        began = time.monotonic()
        for number, update in enumerate(changes(streams)):
            if done.wait(began + number / CHANGES_A_SECOND - time.monotonic()):
                return
            speaker.send(update)

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        try:
            yield
        finally:
            done.set()
        sending.result()


def walk(rig: Rig, loaded: RouteLoad, streams: int) -> tuple[float, float]:
    """The agent's CPU seconds for a walk of the flows' receivers, and another poller's worst GET."""
    column = ".".join(map(str, _FLOW_RECEIVERS))
    command = [
        "snmpbulkwalk",
        "-Cr10",
        "-Oqv",
        "-t60",
        "-r0",
        "-m",
        "",
        *baselines.V2C,
        str(rig.snmp),
        column,
    ]
    poller, before = Poller(rig.snmp), product.cpu_seconds(rig, "agent")
    with ThreadPoolExecutor(1) as pool:
        walking = pool.submit(subprocess.check_output, command)
        get = _worst_during(walking, lambda: poller.exists(loaded.last, timeout=60))
    used = product.cpu_seconds(rig, "agent") - before
    counts = [int(count) for count in walking.result().split()]
    if len(counts) != streams or min(counts) < RECEIVERS:
        raise RuntimeError(f"the walk gave {len(counts)} flows, with {sorted(set(counts))} receivers")
    return used, get


def page(rig: Rig, speaker: Speaker, markers: Iterator[int]) -> tuple[float, float]:
    """The seconds of the VPN's page, and of the slowest change from wire to SNMP meanwhile."""
    poller = Poller(rig.snmp)

    def change() -> None:
        update, oid = networks.marker(next(markers), has_path=True)
        speaker.send(update)
        wait_for(lambda: poller.exists(oid), pause=0.005)

    with ThreadPoolExecutor(1) as pool:
        fetching = pool.submit(web.page_seconds, rig, web.PAGES["a VPN's page"], 1)
        slowest = _worst_during(fetching, change)
    return fetching.result()[0], slowest


def _worst_during(work: Future[bytes] | Future[list[float]], action: Callable[[], object]) -> float:
    """Repeats the action until the work is done, and returns its most seconds."""
    worst = 0.0
    while True:
        began = time.monotonic()
        action()
        worst = max(worst, time.monotonic() - began)
        if work.done():
            return worst
        time.sleep(0.05)
