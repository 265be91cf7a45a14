"""Takes routers' BMP connections, in a thread of the writer's process, and queues their events.

When the queue is full it stops reading, and TCP holds the routers back, so nothing is dropped. If the
process dies, its connections go with it, and each router sends its tables again when it is back.
"""

import ipaddress
import logging
import os
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import NamedTuple

from collector.bmp.reader import BmpReader
from collector.events import Event, RouterFailed
from schema import clock
from schema.logs import about_peer
from schema.records import COLLECTOR_STOPPED, CONNECTION_REPLACED
from schema.settings.typed import Endpoint, Subnet
from schema.sockets import bound_socket

log = logging.getLogger(__name__)

QUEUE_BYTES = 2**23
MOST_CONNECTIONS = 512
MOST_SILENT = 8  # from one address, that have yet to send a whole message
NOT_ALLOWED = "bmp.allow does not list it"
_READ_SIZE = 2**17
_EVENT_BYTES = 200  # what an event is taken to cost in the queue, beside the octets that it came from
_DRAIN_SECONDS = 1.5


class Keepalive(NamedTuple):
    """BMP has no keepalive of its own. With these, a router that vanishes is missed within a minute."""

    idle_seconds: int = 30
    interval_seconds: int = 10
    probes: int = 3


class _RouterConnection(NamedTuple):
    """A router's socket, with the reader of its stream."""

    tcp: socket.socket
    reader: BmpReader


class Station:
    """The BMP station: it accepts routers' connections, and queues their events.

    Its public methods are for the writer's thread. `on_events` is called when there is more to `take`.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        allow: Sequence[Subnet],
        on_events: Callable[[], None],
        keepalive: Keepalive = Keepalive(),  # noqa: B008
    ) -> None:
        self.size = 0
        self.ended = False
        self._allow, self._on_events, self._keepalive = allow, on_events, keepalive
        self._listener = bound_socket(endpoint, socket.SOCK_STREAM, "BMP")
        self._listener.listen(128)
        self._listener.setblocking(False)
        self._connections: dict[int, _RouterConnection] = {}  # by descriptor, oldest first
        self._queue: deque[tuple[int, list[Event]]] = deque()
        self._queueing = threading.Lock()
        self._orders: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._bell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self._stop_by: float | None = None

    def start(self) -> None:
        threading.Thread(target=self._serve, name="bmp", daemon=True).start()

    def take(self, most: int) -> list[Event]:
        """Events from about `most` octets."""
        events: list[Event] = []
        with self._queueing:
            was_full, left = self.size >= QUEUE_BYTES, self.size - most
            while self._queue and self.size > left:
                size, more = self._queue.popleft()
                self.size -= size
                events += more
        if was_full:
            self._ring()
        return events

    def allow(self, subnets: Sequence[Subnet]) -> None:
        self._allow = subnets
        self.hang_up(lambda router: not self._allows(router), NOT_ALLOWED)

    def hang_up(self, is_meant: Callable[[str], bool], reason: str) -> None:
        """A station never sends, so this is the only way to have a router send its tables again."""

        def order() -> None:
            for connection in list(self._connections.values()):
                if is_meant(connection.reader.router):
                    self._close(connection, reason)

        self._orders.put(order)
        self._ring()

    def stop(self) -> None:
        """It first reads what the routers have already sent, so go on taking until it has `ended`."""
        self._stop_by = self._stop_by or time.monotonic() + _DRAIN_SECONDS
        self._ring()

    def _ring(self) -> None:
        with suppress(OSError):
            self._ringer.send(b"\0")

    def _allows(self, router: str) -> bool:
        return any(ipaddress.ip_address(router) in subnet for subnet in self._allow)

    def _serve(self) -> None:
        try:
            while self._turn():
                pass
        except Exception:  # with this thread gone, routers would seem connected and quiet
            log.exception("the BMP station failed")
            os._exit(1)
        for connection in list(self._connections.values()):
            self._close(connection, COLLECTOR_STOPPED)
        for one in (self._listener, self._bell, self._ringer):
            one.close()
        self.ended = True
        self._on_events()

    def _turn(self) -> bool:
        """Returns whether to go on."""
        stop_by, has_room = self._stop_by, self.size < QUEUE_BYTES
        poller = select.poll()
        for descriptor in (
            self._bell.fileno(),
            self._listener.fileno(),
            *(self._connections if has_room else ()),
        ):
            poller.register(descriptor, select.POLLIN)
        ready = [descriptor for descriptor, _ in poller.poll(50 if stop_by else None)]
        for descriptor in ready:
            if descriptor in self._connections and self.size < QUEUE_BYTES:
                self._read(self._connections[descriptor])
        if self._listener.fileno() in ready:
            self._accept()
        if self._bell.fileno() in ready:
            self._bell.recv(4096)
            while not self._orders.empty():
                self._orders.get()()
        return stop_by is None or (time.monotonic() < stop_by and (bool(ready) or not has_room))

    def _accept(self) -> None:
        try:
            tcp, (router, *_) = self._listener.accept()
        except OSError as error:
            if not isinstance(error, BlockingIOError | ConnectionError):
                log.error("cannot take a BMP connection: %s", error.strerror)
                time.sleep(0.1)  # it is still waiting, and would be offered again at once
            return
        router = router.partition("%")[0]
        if refusal := self._make_room(router) if self._allows(router) else NOT_ALLOWED:
            tcp.close()
            log.warning(
                "closed a BMP connection from %s: %s", router, refusal, extra=about_peer(router, False)
            )
            self._note([RouterFailed(clock.now(), router, refusal)])
            return
        tcp.setblocking(False)
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        options = socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT
        for option, value in zip(options, self._keepalive, strict=True):
            tcp.setsockopt(socket.IPPROTO_TCP, option, value)
        self._connections[tcp.fileno()] = _RouterConnection(tcp, BmpReader(router))

    def _make_room(self, router: str) -> str | None:
        """Connections that have said nothing give way to a new one. Returns why there is no room, if none."""
        silent = [one for one in self._connections.values() if not one.reader.started]
        its_own = [one for one in silent if one.reader.router == router]
        if len(its_own) >= MOST_SILENT or len(self._connections) >= MOST_CONNECTIONS:
            if not silent:
                return f"the limit of {MOST_CONNECTIONS} connections is reached"
            self._close((its_own or silent)[0], "")
        return None

    def _read(self, connection: _RouterConnection) -> None:
        reader = connection.reader
        try:
            data = connection.tcp.recv(_READ_SIZE)
        except BlockingIOError:
            return
        except OSError as error:
            is_reset = isinstance(error, ConnectionResetError)
            self._close(
                connection, "it reset the connection" if is_reset else "it stopped answering TCP keepalives"
            )
            return
        if not data:
            where = " in the middle of a message" if reader.in_mid_message else ""
            self._close(connection, f"it closed the connection{where}")
            return
        was_started = reader.started
        events = reader.feed(clock.now(), data)
        if reader.started and not was_started:  # after a reboot, its old connection may still seem open
            for other in list(self._connections.values()):
                if other.reader.router == reader.router and other.reader.started and other is not connection:
                    self._close(other, CONNECTION_REPLACED)
        self._put(events, len(data))
        if reader.error:
            extra = about_peer(reader.router, False)
            log.error("closed a BMP connection from %s: %s", reader.router, reader.error, extra=extra)
        if reader.ended:
            self._close(connection, "")

    def _close(self, connection: _RouterConnection, reason: str) -> None:
        del self._connections[connection.tcp.fileno()]
        connection.tcp.close()
        self._put(connection.reader.close(clock.now(), reason))

    def _note(self, events: list[Event]) -> None:
        """For what is in the log already, and that anyone can cause without end."""
        if self.size < QUEUE_BYTES:
            self._put(events)

    def _put(self, events: list[Event], octets: int = 0) -> None:
        if events:
            size = octets + _EVENT_BYTES * len(events)
            with self._queueing:
                self._queue.append((size, events))
                self.size += size
            self._on_events()
