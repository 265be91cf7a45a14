"""The agent's UDP sockets."""

import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from schema.settings.typed import Endpoint
from schema.sockets import bound_socket

_IP_PKTINFO = getattr(socket, "IP_PKTINFO", 8)  # Python names it from 3.12
_PER_TURN = 16  # then the journal gets its turn

Deliver = Callable[[bytes, tuple[Any, ...], Callable[[bytes], None]], None]


class Port:
    def __init__(self, endpoint: Endpoint, purpose: str = "SNMP") -> None:
        self.socket = bound_socket(endpoint, socket.SOCK_DGRAM, purpose)
        self.socket.setblocking(False)
        # A reply must come from the address that was asked, or a firewall will not take it for one.
        if endpoint.host == "0.0.0.0":
            self.socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        elif endpoint.host == "::":
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)

    def drain(self, deliver: Deliver) -> None:
        for _ in range(_PER_TURN):
            try:
                datagram, asked, _, source = self.socket.recvmsg(65535, 64)
            except OSError:
                return
            deliver(datagram, source, partial(self.send, source, asked))

    def send(self, address: tuple[Any, ...], asked: list[tuple[int, int, bytes]], datagram: bytes) -> None:
        # For IPv4, clear the interface and keep the address, so that the routing table picks the way back.
        control = [
            (level, kind, d if level == socket.IPPROTO_IPV6 else bytes(4) + d[4:]) for level, kind, d in asked
        ]
        with suppress(OSError):  # UDP may lose it anyway
            self.socket.sendmsg([datagram], control, 0, address)
