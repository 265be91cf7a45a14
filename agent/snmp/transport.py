"""The agent's UDP sockets."""

import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from ipaddress import ip_address
from typing import Any

from schema.errors import OperatorError
from schema.settings.serving import Target
from schema.settings.typed import Endpoint
from schema.sockets import bound_socket

_IP_PKTINFO = getattr(socket, "IP_PKTINFO", 8)  # Python names it from 3.12
_PER_TURN, _OCTETS_PER_TURN = 16, 32768  # then the journal gets its turn

Deliver = Callable[[bytes, tuple[Any, ...], Callable[[bytes], None]], None]


class UdpPort:
    """One listening socket. Each reply leaves from the address that was asked."""

    def __init__(self, endpoint: Endpoint, purpose: str = "SNMP") -> None:
        self.socket = bound_socket(endpoint, socket.SOCK_DGRAM, purpose)
        self.socket.setblocking(False)
        # A reply must come from the address that was asked, or a firewall will not take it for one.
        if endpoint.host == "0.0.0.0":
            self.socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        elif endpoint.host == "::":
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)

    def drain(self, deliver: Deliver) -> None:
        octets = 0
        for _ in range(_PER_TURN):
            try:
                datagram, asked, _, source = self.socket.recvmsg(65535, 64)
            except OSError:
                return
            deliver(datagram, source, partial(self.send, source, asked))
            if (octets := octets + len(datagram)) >= _OCTETS_PER_TURN:
                return

    def send(self, address: tuple[Any, ...], asked: list[tuple[int, int, bytes]], datagram: bytes) -> None:
        # For IPv4, clear the interface and keep the address, so that the routing table picks the way back.
        control = [
            (level, kind, d if level == socket.IPPROTO_IPV6 else bytes(4) + d[4:]) for level, kind, d in asked
        ]
        with suppress(OSError):  # UDP may lose it anyway
            self.socket.sendmsg([datagram], control, 0, address)


def source_for(target: Target, listen: Iterable[Endpoint]) -> str:
    """The address to notify it from. An NMS knows a host by the address that it polls."""
    if target.source:
        return target.source
    anywhere = "::" if ":" in target.address.host else "0.0.0.0"
    hosts = [one.host for one in listen if (":" in one.host) == (":" in anywhere)]
    # The kernel lets an IPv6 socket on loopback connect anywhere, though nothing that it sends arrives.
    if not ip_address(target.address.host).is_loopback:
        hosts = [host for host in hosts if not ip_address(host).is_loopback]
    if anywhere in hosts or _way_out(anywhere, target.address) in hosts:
        return anywhere
    return next((host for host in hosts if _way_out(host, target.address)), anywhere)


def _way_out(host: str, target: Endpoint) -> str | None:
    """The address that a datagram from there would have; None if it cannot be routed. Nothing is sent."""
    with suppress(OperatorError, OSError), bound_socket(Endpoint(host, 0), socket.SOCK_DGRAM, "") as probe:
        probe.connect(target)
        return str(probe.getsockname()[0])
    return None
