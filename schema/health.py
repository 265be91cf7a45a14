"""Whether the collectors are keeping the store current.

A writer that cannot write to the store cannot say so there. So on SQLite it also keeps a pulse in its
lock file: a few octets, overwritten in place, which works on a full disk.
"""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from schema.protocol import Named
from schema.records import Collector

HEARTBEAT_SECONDS = 2.0
SILENT_SECONDS = 10.0
_PULSE_SIZE = 512


class State(Named):
    OK = 1
    STALLED = 2  # the store cannot be written or read; updates wait in the queue
    DROPPING = 3  # the queue is full, and the collector will have to resynchronise
    STOPPED = 4
    IMPORTED = 5


class Pulse(NamedTuple):
    time: float
    state: State
    queue_bytes: int
    reason: str

    def encode(self) -> bytes:
        reason = self.reason.encode("ascii", "replace").decode()[-200:]
        return json.dumps(self._replace(reason=reason)).encode()[:_PULSE_SIZE].ljust(_PULSE_SIZE)


class Health(NamedTuple):
    state: State
    age: float  # seconds since the store was last known to be current
    queue_bytes: int
    reason: str = ""

    @property
    def fresh(self) -> bool:
        return self.state in (State.OK, State.IMPORTED)


def lock_file(store: Path) -> Path:
    real = store.resolve()  # one lock, by whichever link the store is named
    return real.with_name(f"{real.name}.lock")


def read_pulse(store: Path | None) -> Pulse | None:
    if store is None:
        return None
    try:
        time, state, queue_bytes, reason = json.loads(lock_file(store).read_bytes())
        return Pulse(float(time), State(state), int(queue_bytes), str(reason))
    except (OSError, ValueError, TypeError):
        return None


def assess(collectors: Iterable[Collector], pulse: Pulse | None, age_of: Callable[[float], float]) -> Health:
    """The health of the merged view, which is current for as long as one collector is."""
    everyone = list(collectors)
    live = [collector for collector in everyone if not collector.imported]
    age = age_of(max((collector.heartbeat for collector in live or everyone), default=0.0))
    if everyone and not live:
        return Health(State.IMPORTED, age, 0)
    if pulse and age_of(pulse.time) < SILENT_SECONDS:
        if pulse.state in (State.STALLED, State.DROPPING):
            return Health(pulse.state, age, pulse.queue_bytes, pulse.reason)
        if pulse.state == State.OK and age >= SILENT_SECONDS:
            return Health(State.STALLED, age, pulse.queue_bytes, "the store is slow to commit")
    current = [c for c in live if c.running and age_of(c.heartbeat) < SILENT_SECONDS]
    if not current:
        return Health(State.STOPPED, age, 0, "no collector is writing to the store")
    return Health(State.OK, age, pulse.queue_bytes if pulse else sum(c.queue_bytes for c in current))
