"""Accepts HTTP connections for aiohttp, which sets no limit on their number or on a client's slowness."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

CONNECTIONS = 128
PATIENCE_SECONDS = 30.0  # for a client to send its next request, or to take an answer
LINE_OCTETS, HEADERS = 8192, 64
_CLIENTS_FAULTS = HttpProcessingError, ConnectionError

log = logging.getLogger(__name__)
# aiohttp logs a traceback for each request that it cannot parse, and for some clients that hang up.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], _CLIENTS_FAULTS)))


@dataclass(eq=False)
class _Client:
    """One connection, and how long it has kept us waiting."""

    socket: socket.socket
    waiting_since: float | None  # None while it is we who keep it waiting

    def cut_off(self) -> None:
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)


_CLIENT = web.RequestKey("client", _Client)


@contextmanager
def waiting_on_client(request: web.Request) -> Iterator[None]:
    """For a handler that writes by itself, so that a client that does not read is cut off."""
    client = request[_CLIENT]
    client.waiting_since = time.monotonic()
    try:
        yield
    finally:
        client.waiting_since = None


class Listener:
    """Accepts connections. At the limit, a new one replaces the one that has kept us waiting longest."""

    def __init__(self, listening: socket.socket, app: web.Application) -> None:
        self.tls: ssl.SSLContext | None = None  # for the connections from now on
        self._socket = listening
        self._socket.setblocking(False)
        self._clients: dict[int, _Client] = {}  # by descriptor
        self._handshakes: set[asyncio.Task[None]] = set()
        app.middlewares.insert(0, self._mark_busy)
        self._runner = web.AppRunner(
            app,
            handler_cancellation=True,
            access_log=None,
            logger=log,
            max_line_size=LINE_OCTETS,
            max_field_size=LINE_OCTETS,
            max_headers=HEADERS,
            auto_decompress=False,
            lingering_time=0,
            shutdown_timeout=0.1,
        )

    async def serve(self) -> None:
        await self._runner.setup()
        loop = asyncio.get_running_loop()
        try:
            while True:
                try:
                    self._admit((await loop.sock_accept(self._socket))[0])
                except OSError:  # it hung up first, or we are out of descriptors
                    await asyncio.sleep(0.1)
                await asyncio.sleep(0)
        finally:
            self._socket.close()
            await self._runner.cleanup()

    def _admit(self, connection: socket.socket) -> None:
        self._clients = {number: one for number, one in self._clients.items() if one.socket.fileno() >= 0}
        if len(self._clients) >= CONNECTIONS:
            idle = [
                (one.waiting_since, n) for n, one in self._clients.items() if one.waiting_since is not None
            ]
            if not idle:
                connection.close()
                return
            self._clients.pop(min(idle)[1]).cut_off()
        client = self._clients[connection.fileno()] = _Client(connection, time.monotonic())
        self._watch(client)
        handshake = asyncio.create_task(self._hand_over(connection))
        self._handshakes.add(handshake)
        handshake.add_done_callback(self._handshakes.discard)

    async def _hand_over(self, connection: socket.socket) -> None:
        assert self._runner.server
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                self._runner.server, connection, ssl=self.tls
            )
        except OSError:
            connection.close()

    def _watch(self, client: _Client) -> None:
        if client.socket.fileno() < 0:
            return
        waited = 0.0 if client.waiting_since is None else time.monotonic() - client.waiting_since
        if waited >= PATIENCE_SECONDS:
            client.cut_off()
        else:
            asyncio.get_running_loop().call_later(min(PATIENCE_SECONDS - waited, 1.0), self._watch, client)

    @web.middleware
    async def _mark_busy(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        connection = request.get_extra_info("socket")
        client = self._clients.get(connection.fileno()) if connection else None
        if client is None:
            raise web.HTTPRequestTimeout
        if request.body_exists:
            refusal = web.Response(status=413, text="a request may have no body\n")
            refusal.force_close()
            return refusal
        request[_CLIENT], client.waiting_since = client, None
        try:
            return await handler(request)
        finally:
            client.waiting_since = time.monotonic()
