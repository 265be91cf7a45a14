"""ExaBGP's end of the pipe to the writer, under `run`. It never holds up keepalives for long."""

import json
import logging
import os
import select
import time
from base64 import b64encode
from collections.abc import Mapping, Sequence

from schema import clock

log = logging.getLogger(__name__)

PATIENCE_MS = 1500  # the shortest hold time is 3 s, with a keepalive due every second
GAP_LINE = b'{"type": "gap"}\n'
SHUTDOWN_LINE = b'{"type": "notification", "notification": "shutdown"}\n'  # as ExaBGP says it


class LineWriter:
    """Writes lines. When the writer stops reading them, it drops lines, and says so once it reads again."""

    def __init__(self, descriptor: int) -> None:
        os.set_blocking(descriptor, False)
        self._descriptor = descriptor
        self._writable = select.poll()
        self._writable.register(descriptor, select.POLLOUT)
        self._unsent = b""
        self._dropped = False
        self.flushed_at = time.monotonic()

    def updates(self, peer: str, data: bytes) -> None:
        head = json.dumps({"type": "updates", "time": clock.now(), "peer": peer})[:-1].encode()
        self.write(b'%s, "data": "%s"}\n' % (head, b64encode(data)))

    def neighbors(self, configured: Mapping[str, Sequence[object]]) -> None:
        """By subnet: our address, our AS, the peer's AS and our router ID."""
        self._say(type="neighbors", subnets=list(configured), configured=configured)

    def failure(self, peer: str, reason: str) -> None:
        self._say(type="failure", peer=peer, reason=reason)

    def unconfigured_peer(self, address: str) -> None:
        self._say(type="stranger", peer=address)

    def _say(self, **content: object) -> None:
        self.write(json.dumps({**content, "time": clock.now()}).encode() + b"\n")

    def write(self, line: bytes) -> None:
        self.flush()
        if not self._unsent:
            self._unsent = line
            self._send(PATIENCE_MS)
        elif not self._dropped:
            self._dropped = True
            log.error("the writer is not reading; dropping updates until it does, then resynchronising")

    def flush(self) -> None:
        self.flushed_at = time.monotonic()
        self._send(0)
        if self._dropped and not self._unsent:
            self._dropped, self._unsent = False, GAP_LINE
            self._send(0)

    def _send(self, patience_ms: int) -> None:
        while self._unsent:
            try:
                self._unsent = self._unsent[os.write(self._descriptor, self._unsent) :]
            except BlockingIOError:
                if not self._writable.poll(patience_ms):
                    return
            except BrokenPipeError:  # `run` and the writer are both gone, and so will we be
                self._unsent = b""
