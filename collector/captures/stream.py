"""One direction of a TCP connection, put back in order and cut into BGP messages."""

import heapq
import re

from collector.wire.messages import HEADER_SIZE, split_messages

# A marker, a length and a known type. A length under 0xff00 keeps it from starting early in a run of ones.
_HEADER = re.compile(rb"\xff{16}(?:\x00[\x13-\xff]|[\x01-\xfe].)[\x01-\x05]", re.DOTALL)
_HOLE_BYTES = 2**24
_HOLE_SECONDS = 60.0  # after this, a missing segment was missed by the capture and will not be sent again


class Stream:
    def __init__(self, first_seq: int) -> None:
        self.first_seq = first_seq
        self.is_bgp = False
        self.holes = 0
        self._done = 0  # octets put in order so far
        self._early: list[tuple[int, bytes]] = []
        self._early_bytes = 0
        self._waiting_since = 0.0
        self._buffer = b""

    @property
    def unfinished(self) -> bool:
        return self.is_bgp and bool(self._buffer)

    def waits_for(self, seq: int) -> bool:
        """Whether anything before this sequence number has yet to arrive."""
        return self._offset(seq) > self._done

    def _offset(self, seq: int) -> int:
        return self._done + (seq - self.first_seq - self._done + 2**31) % 2**32 - 2**31

    def add(self, time: float, seq: int, data: bytes) -> list[bytes]:
        if not self._early:
            self._waiting_since = time
        heapq.heappush(self._early, (self._offset(seq), data))
        self._early_bytes += len(data)
        done = self._done
        messages = self._advance()
        if self._done > done:
            self._waiting_since = time
        if self._early_bytes > _HOLE_BYTES or time - self._waiting_since > _HOLE_SECONDS:
            messages += self.flush()
        return messages

    def flush(self) -> list[bytes]:
        """Give up on what is missing, and go on after it."""
        messages = []
        while self._early:
            self._done, self._buffer = self._early[0][0], b""
            self.holes += 1
            messages += self._advance()
        return messages

    def _advance(self) -> list[bytes]:
        parts = [self._buffer]
        while self._early and self._early[0][0] <= self._done:
            offset, data = heapq.heappop(self._early)
            self._early_bytes -= len(data)
            parts.append(data[self._done - offset :])
            self._done += len(parts[-1])
        buffer, messages = b"".join(parts), []
        while match := _HEADER.search(buffer):
            whole = list(split_messages(buffer := buffer[match.start() :]))
            if not whole:
                break
            messages += whole
            buffer = buffer[sum(map(len, whole)) :]
        else:
            buffer = buffer[1 - HEADER_SIZE :]
        self._buffer = buffer
        self.is_bgp |= bool(messages)
        return messages
