"""Puts IP fragments together. A mirror's tunnel makes them of every full-sized packet."""

from collections import Counter
from dataclasses import dataclass, field

_SECONDS = 30.0  # after this, an identifier is another packet's
_MOST_PACKETS = 1024
_MOST_PARTS = 128


@dataclass
class _PartialPacket:
    """The fragments of one IP packet that have arrived so far."""

    time: float
    parts: dict[int, bytes] = field(default_factory=dict)  # by offset
    size: int | None = None

    def whole(self) -> bytes | None:
        data = b""
        for offset in sorted(self.parts):
            if offset > len(data):
                return None
            data += self.parts[offset][len(data) - offset :]
        return data if len(data) == self.size else None


class Reassembler:
    """Holds IP fragments until their packet is whole, and counts those that never are."""

    def __init__(self, skipped: Counter[str]) -> None:
        self._skipped = skipped
        self._waiting: dict[object, _PartialPacket] = {}

    def add(self, time: float, key: object, offset: int, data: bytes, is_last: bool) -> bytes | None:
        """The packet's payload, if this completes it."""
        packet = self._waiting.get(key)
        if packet and (time - packet.time > _SECONDS or len(packet.parts) >= _MOST_PARTS):
            self._give_up(key)
        packet = self._waiting.setdefault(key, _PartialPacket(time))
        packet.parts[offset] = data
        if is_last:
            packet.size = offset + len(data)
        whole = None if packet.size is None else packet.whole()
        if whole is not None:
            del self._waiting[key]
        elif len(self._waiting) > _MOST_PACKETS:
            self._give_up(next(iter(self._waiting)))
        return whole

    def finish(self) -> None:
        for key in list(self._waiting):
            self._give_up(key)

    def _give_up(self, key: object) -> None:
        self._skipped["IP fragments of packets that are not all there"] += len(self._waiting.pop(key).parts)
