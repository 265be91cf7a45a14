"""Works out whether a speaker's routes have path identifiers, where the capture lacks the OPENs that say."""

from collections import deque
from typing import NamedTuple

from collector.wire.messages import HEADER_SIZE, TYPE_AT, Open
from collector.wire.update import Update, decode_update
from schema.bgp.protocol import ALL_FAMILIES, MessageType, is_assigned

# How long an UPDATE that parses both ways waits for one that settles it, with all that follows it.
_PATIENCE_MESSAGES, _PATIENCE_SECONDS = 1000, 60.0


class ReadMessage(NamedTuple):
    """A BGP message, with how its routes are to be read."""

    time: float
    message: bytes
    add_path: int | None  # the families that have identifiers; None if there is no telling


def _oddities(update: Update) -> int:
    routes = update.announced + update.withdrawn
    return len(update.problems) + sum(not is_assigned(route[0].type) for route in routes)


class PathIds:
    """Tells which of one speaker's UPDATEs have path identifiers.

    `assumed` is the operator's word, for what parses both ways.
    """

    def __init__(self, assumed: bool | None) -> None:
        self._assumed = assumed
        self._settled = self._add_path = 0  # families
        self._waiting: deque[tuple[ReadMessage, int]] = deque()  # each with the families that it waits for

    def learn(self, sender: Open | None, receiver: Open | None) -> None:
        if sender and receiver:
            self._settled, self._add_path = ALL_FAMILIES, sender.add_path_toward(receiver)
        elif sender:
            self._settled |= ALL_FAMILIES & ~sender.sends_paths
        elif receiver:
            self._settled |= ALL_FAMILIES & ~receiver.receives_paths

    def feed(self, time: float, message: bytes) -> list[ReadMessage]:
        if self._settled == ALL_FAMILIES and not self._waiting:
            return [ReadMessage(time, message, self._add_path)]
        likely, doubted = self._weigh(message) if message[TYPE_AT] == MessageType.UPDATE else (0, 0)
        self._waiting.append((ReadMessage(time, message, likely), doubted))
        ready = []
        while self._waiting:
            first, doubted = self._waiting[0]
            can_wait = len(self._waiting) <= _PATIENCE_MESSAGES and time - first.time <= _PATIENCE_SECONDS
            if doubted & ~self._settled and can_wait:
                break
            ready.append(self._release())
        return ready

    def finish(self) -> list[ReadMessage]:
        return [self._release() for _ in range(len(self._waiting))]

    def _weigh(self, message: bytes) -> tuple[int, int]:
        """The families in which this message likely has identifiers, and those that it leaves in doubt."""
        without = decode_update(message[HEADER_SIZE:], self._add_path)
        families = without.families & ~self._settled
        if not families:
            return 0, 0
        with_ids = decode_update(message[HEADER_SIZE:], self._add_path | families)
        if without.is_plausible and with_ids.is_plausible:
            return 0, families
        if without.is_plausible or with_ids.is_plausible:
            self._settled |= families
            if with_ids.is_plausible:
                self._add_path |= families
            return 0, 0
        if _oddities(with_ids) < _oddities(without):  # it is malformed either way
            return families, 0
        return 0, 0

    def _release(self) -> ReadMessage:
        read, doubted = self._waiting.popleft()
        doubted &= ~self._settled
        if doubted and self._assumed is None:
            return read._replace(add_path=None)
        assumed = doubted if self._assumed else 0
        return read._replace(add_path=(read.add_path or 0) | self._add_path | assumed)
