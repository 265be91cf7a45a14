"""The station's sockets, with limits and timers small enough to reach."""

import ctypes
import socket
import struct
import threading
from contextlib import ExitStack
from ipaddress import ip_network

import pytest

from bench import bmp
from bench.rig import free_endpoint, wait_for
from collector.bmp import station
from collector.bmp.station import Keepalive, Station
from collector.events import Messages, RouterDown, RouterFailed, RouterUp
from tests.support import PE1, RR, RR2, many

HELLO = bmp.initiation("rr")


class Bench:
    def __init__(self, stack):
        self.endpoint, self.events, self._stack = free_endpoint(), [], stack
        self.station = Station(self.endpoint, [ip_network("127.0.0.0/29")], lambda: None, Keepalive(1, 1, 2))
        self.station.start()
        stack.callback(self.station.stop)

    def connect(self, router, *messages):
        return self._stack.enter_context(bmp.connect(self.endpoint, router, messages))

    def seen(self, kind):
        self.events += self.station.take(2**30)
        return [event for event in self.events if isinstance(event, kind)]


@pytest.fixture
def bench():
    with ExitStack() as stack:
        yield Bench(stack)


def is_closed(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionResetError:
        return True


def go_deaf(connection):
    """A socket filter that takes no packet, so that its end answers nothing, as if it had lost power."""
    program = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0))
    connection.setsockopt(socket.SOL_SOCKET, 26, struct.pack("HP", 1, ctypes.addressof(program)))


@pytest.mark.slow
def test_a_router_that_vanishes_is_found_and_one_that_is_only_quiet_stays(bench):
    bench.connect(RR, HELLO)
    gone = bench.connect(RR2, HELLO)
    wait_for(lambda: len(bench.seen(RouterUp)) == 2)
    go_deaf(gone)
    (down,) = wait_for(lambda: bench.seen(RouterDown))
    assert (down.router, down.reason) == (RR2, "it stopped answering TCP keepalives")


def test_only_a_connection_that_speaks_bmp_replaces_a_routers_old_one(bench):
    old = bench.connect(RR, HELLO)
    wait_for(lambda: bench.seen(RouterUp))
    assert is_closed(bench.connect(RR, b"GET / HTTP/1.0\r\n\r\n"))
    assert wait_for(lambda: bench.seen(RouterFailed)) and not bench.seen(RouterDown)
    bench.connect(RR, HELLO)
    assert is_closed(old)
    wait_for(lambda: len(bench.seen(RouterUp)) == 2)
    assert [type(event) for event in bench.seen(RouterUp | RouterDown)] == [RouterUp, RouterDown, RouterUp]


def test_connections_are_bounded_and_silent_ones_give_way(bench, monkeypatch):
    monkeypatch.setattr(station, "MOST_CONNECTIONS", 2)
    silent = bench.connect("127.0.0.4")
    bench.connect(RR, HELLO)
    bench.connect(RR2, HELLO)
    assert is_closed(silent)
    wait_for(lambda: len(bench.seen(RouterUp)) == 2)
    assert is_closed(bench.connect("127.0.0.5"))
    assert wait_for(lambda: bench.seen(RouterFailed))[0].reason == "the limit of 2 connections is reached"


def test_one_address_cannot_hold_many_silent_connections(bench):
    first, *_ = [bench.connect(RR) for _ in range(station.MOST_SILENT + 1)]
    assert is_closed(first) and not bench.seen(RouterFailed)


def test_a_full_queue_holds_the_router_back_and_loses_nothing(bench, monkeypatch):
    monkeypatch.setattr(station, "QUEUE_BYTES", 2**16)
    updates = many(500)
    block, connection, sent = bmp.Monitored(PE1).routes(*updates), bench.connect(RR, HELLO), 0
    connection.settimeout(1)
    with pytest.raises(TimeoutError):
        while sent < 2**28:
            sent += connection.send(block[sent % len(block) :])
    assert bench.station.size < 2**18
    assert is_closed(bench.connect("127.0.0.9"))  # a stranger is turned away even now
    connection.settimeout(30)
    threading.Thread(target=connection.sendall, args=(block[sent % len(block) :],)).start()
    expected = b"".join(updates) * (sent // len(block) + 1)
    wait_for(lambda: sum(len(event.data) for event in bench.seen(Messages)) == len(expected), pause=0.001)
    assert b"".join(event.data for event in bench.seen(Messages)) == expected
