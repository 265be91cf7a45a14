"""One direction of a TCP connection, put back in order."""

import heapq

_HOLE_BYTES = 2**24
_HOLE_SECONDS = 60.0  # after this, a missing segment was missed by the capture and will not be sent again
_USUAL_WINDOW = 2**16
_WIDEST_WINDOW = 2**24  # that a router would offer

Piece = bytes | int  # a number stands for so many octets that the capture missed


class TcpStream:
    """Gives one direction's octets in order, and says how many the capture missed."""

    def __init__(self, first_seq: int) -> None:
        self.first_seq = first_seq
        self._done = 0  # octets put in order so far
        self._sent = 0  # and how many are known to have been sent
        self._early: list[tuple[int, bytes]] = []
        self._early_bytes = 0
        self._waiting_since = 0.0

    def waits_for(self, seq: int) -> bool:
        """Whether anything before this sequence number has yet to arrive."""
        return self._offset(seq) > self._done

    def is_foreign(self, seq: int) -> bool:
        return not -_WIDEST_WINDOW < self._offset(seq) < self._sent + _WIDEST_WINDOW

    def is_near_the_end(self, seq: int) -> bool:
        return self._done - _USUAL_WINDOW < self._offset(seq) < self._sent + _USUAL_WINDOW

    def note_received(self, ack: int) -> None:
        """The other end has had this much. A FIN takes one number, and so may a SYN."""
        if self._offset(ack) > self._sent + 2 and not self.is_foreign(ack):
            self._sent = self._offset(ack)

    def _offset(self, seq: int) -> int:
        return self._done + (seq - self.first_seq - self._done + 2**31) % 2**32 - 2**31

    def add(self, time: float, seq: int, data: bytes, missing: int = 0) -> list[Piece]:
        self._sent = max(self._sent, self._offset(seq) + len(data) + missing)
        if not self._early:
            self._waiting_since = time
        heapq.heappush(self._early, (self._offset(seq), data))
        self._early_bytes += len(data)
        pieces: list[Piece] = []
        if ordered := self._advance():
            pieces, self._waiting_since = [ordered], time
        if self._early_bytes > _HOLE_BYTES or time - self._waiting_since > _HOLE_SECONDS:
            pieces += self.flush()
        return pieces

    def flush(self) -> list[Piece]:
        """Give up on what is missing, and go on after it."""
        pieces: list[Piece] = []
        while self._done < self._sent:
            size = (self._early[0][0] if self._early else self._sent) - self._done
            self._done += size
            pieces += size, self._advance()
        return pieces

    def _advance(self) -> bytes:
        parts = []
        while self._early and self._early[0][0] <= self._done:
            offset, data = heapq.heappop(self._early)
            self._early_bytes -= len(data)
            parts.append(data[self._done - offset :])
            self._done += len(parts[-1])
        return b"".join(parts)
