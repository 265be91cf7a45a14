"""A minimal BGP speaker: it opens a real session, keeps it alive, and sends whatever it is given."""

from __future__ import annotations

import socket
import struct
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from collector.lab.encode import end_of_rib
from collector.wire import messages
from collector.wire.messages import HEADER_SIZE, frame
from schema.bgp.notation import parse_address
from schema.bgp.protocol import FAMILY_BY_CODE, MCAST_FAMILIES, Family, MessageType
from schema.settings.typed import Endpoint

_AS_TRANS = 23456
_REQUEST = 0  # the other subtypes of a ROUTE-REFRESH mark the start and end of an answer (RFC 7313)


def open_message(
    asn: int,
    router_id: str,
    hold_time: int,
    families: Sequence[Family],
    route_refresh: bool = True,
    add_path: Sequence[Family] = (),
    add_path_mode: int = messages.SEND,
) -> bytes:
    offers = [struct.pack("!BBHH", messages.MULTIPROTOCOL, 4, family.afi, family.safi) for family in families]
    offers.append(struct.pack("!BBI", messages.FOUR_OCTET_AS, 4, asn))
    if route_refresh:
        offers.append(bytes([messages.ROUTE_REFRESH, 0]))
    if modes := b"".join(struct.pack("!HBB", one.afi, one.safi, add_path_mode) for one in add_path):
        offers.append(bytes([messages.ADD_PATH, len(modes)]) + modes)
    options = b"".join(bytes([messages.CAPABILITIES_PARAMETER, len(offer)]) + offer for offer in offers)
    fixed = struct.pack("!BHH", 4, asn if asn < 2**16 else _AS_TRANS, hold_time) + parse_address(router_id)
    return frame(MessageType.OPEN, fixed + bytes([len(options)]) + options)


class Speaker:
    """One BGP session to the collector.

    `on_refresh` is called, in a thread of its own, when the other side asks for a family again.
    """

    def __init__(
        self,
        address: str,
        router_id: str | None = None,
        asn: int = 65000,
        hold_time: int = 90,
        families: Sequence[Family] = MCAST_FAMILIES,
        route_refresh: bool = True,
        add_path: Sequence[Family] = (),
    ) -> None:
        self.address = address
        self.families = families
        self.on_refresh: Callable[[Family], None] = lambda _family: None
        self.up = False
        self.notification: tuple[int, int] | None = None
        self.refreshes = 0
        self.their_open = b""
        self.open = open_message(asn, router_id or address, hold_time, families, route_refresh, add_path)
        self._hold_time = hold_time
        self._sending = threading.Lock()

    @property
    def add_path(self) -> int:
        """The families in which the session has agreed that it sends path identifiers."""
        ours, theirs = map(messages.decode_open, (self.open[HEADER_SIZE:], self.their_open))
        return ours.add_path_toward(theirs) if ours and theirs else 0

    def connect(self, endpoint: Endpoint, patience: float = 30.0) -> Speaker:
        """Tries until the session is established, as a router would."""
        deadline = time.monotonic() + patience
        while True:
            try:
                return self.take(socket.create_connection(endpoint, 5, (self.address, 0)))
            except OSError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)

    def take(self, connection: socket.socket) -> Speaker:
        """Open the session on a connection that either side has made."""
        self._socket = connection
        self._handshake()
        self._socket.settimeout(None)
        self._ended = threading.Event()
        self.up, self.notification = True, None
        threading.Thread(target=self._listen, args=(self._socket, self._ended), daemon=True).start()
        threading.Thread(target=self._keep_alive, args=(self._ended,), daemon=True).start()
        return self

    def _handshake(self) -> None:
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.sendall(self.open + frame(MessageType.KEEPALIVE))
            for expected in (MessageType.OPEN, MessageType.KEEPALIVE):
                kind, body = _receive(self._socket)
                if kind != expected:
                    raise ConnectionRefusedError(messages.notification_text(body))
                if kind == MessageType.OPEN:
                    self.their_open = body
        except OSError:
            self._socket.close()
            raise

    def send(self, *updates: bytes) -> None:
        with self._sending:
            self._socket.sendall(b"".join(updates))

    def send_table(self, *updates: bytes) -> None:
        self.send(*updates, end_of_rib(*self.families))

    def close(self) -> None:
        """Drop the connection without a word, as a router does when it crashes."""
        if self.up:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_WR)  # lets what was sent arrive, where a reset would not
            if not self._ended.wait(10):
                with suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)
                self._ended.wait()

    def _listen(self, connection: socket.socket, ended: threading.Event) -> None:
        with suppress(OSError), connection:
            heard = time.monotonic()
            while self.notification is None:
                kind, body = _receive(connection)
                if self._hold_time and time.monotonic() - heard > self._hold_time:
                    break
                heard = time.monotonic()
                if kind == MessageType.NOTIFICATION:
                    self.notification = body[0], body[1]
                elif kind == MessageType.ROUTE_REFRESH and body[2] == _REQUEST:
                    self.refreshes += 1
                    asked = FAMILY_BY_CODE[int.from_bytes(body[:2]), body[3]]
                    threading.Thread(target=self._refresh, args=(asked,), daemon=True).start()
        self.up = False
        ended.set()

    def _refresh(self, family: Family) -> None:
        with suppress(OSError):
            self.on_refresh(family)

    def _keep_alive(self, ended: threading.Event) -> None:
        with suppress(OSError):
            while self._hold_time and not ended.wait(self._hold_time / 3):
                self.send(frame(MessageType.KEEPALIVE))


def _receive(connection: socket.socket) -> tuple[int, bytes]:
    header = _exactly(connection, HEADER_SIZE)
    return header[18], _exactly(connection, int.from_bytes(header[16:18]) - HEADER_SIZE)


def _exactly(connection: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := connection.recv(size - len(data))):
            raise ConnectionResetError("the other side closed the session")
        data += more
    return data
