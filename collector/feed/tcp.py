"""BGP's TCP connections, with each neighbour's MD5 key (RFC 2385) and TTL security (RFC 5082). Linux only."""

import errno
import ipaddress
import os
import select
import socket
import struct
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from schema.errors import OperatorError
from schema.settings.typed import Endpoint, Subnet
from schema.sockets import bound_socket

# From linux/tcp.h, in.h and in6.h. Python names none of them.
_TCP_SAVE_SYN, _TCP_SAVED_SYN, _TCP_MD5SIG_EXT = 27, 28, 32
_MD5_FLAG_PREFIX = 1
_LEAST_TTL = {socket.AF_INET: (socket.IPPROTO_IP, 21), socket.AF_INET6: (socket.IPPROTO_IPV6, 73)}
_SENDING_TTL = {
    socket.AF_INET: (socket.IPPROTO_IP, socket.IP_TTL),
    socket.AF_INET6: (socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS),
}
_TTL_IN_HEADER = {socket.AF_INET: 8, socket.AF_INET6: 7}
_KERNEL_DEFAULT, _USUAL_TTL = -1, 64

DIAL_SECONDS = 5.0
_CALLS_PER_TURN = 64


class Guard(NamedTuple):
    """What protects the sessions of one neighbour, or of one range."""

    subnet: Subnet
    key: bytes = b""
    least_ttl: int = 0
    sending_ttl: int = 0  # 0 for the kernel's own

    def __repr__(self) -> str:
        return f"Guard({self.subnet})"  # never the key


class SessionError(Exception):
    """Why a neighbour got no connection, in words for `status`."""


def _family(subnet: Subnet) -> socket.AddressFamily:
    return socket.AF_INET if subnet.version == 4 else socket.AF_INET6


def _set_key(tcp: socket.socket, subnet: Subnet, key: bytes) -> None:
    """An empty key removes the prefix's."""
    before_address = bytes(2 if subnet.version == 4 else 6)  # the port, and IPv6's flow label
    address = struct.pack("H", _family(subnet)) + before_address + subnet.network_address.packed
    option = struct.pack("128sBBHi80s", address, _MD5_FLAG_PREFIX, subnet.prefixlen, len(key), 0, key)
    tcp.setsockopt(socket.IPPROTO_TCP, _TCP_MD5SIG_EXT, option)


def _set_ttls(tcp: socket.socket, guard: Guard) -> None:
    tcp.setsockopt(*_SENDING_TTL[tcp.family], guard.sending_ttl or _KERNEL_DEFAULT)
    if guard.least_ttl:
        tcp.setsockopt(*_LEAST_TTL[tcp.family], guard.least_ttl)


def _inside(inner: Subnet, outer: Subnet) -> bool:
    return inner.prefixlen > outer.prefixlen and inner.network_address in outer


def keys_by_prefix(guards: Sequence[Guard]) -> dict[Subnet, bytes]:
    """The kernel takes the longest match, but has no entry for "no key". So a range is cut around those."""
    keys = {}
    for guard in (one for one in guards if one.key):
        inner = [other for other in guards if _inside(other.subnet, guard.subnet)]
        for piece in _around(guard.subnet, [other.subnet for other in inner if not other.key]):
            if not any(piece == other.subnet or _inside(piece, other.subnet) for other in inner):
                keys[piece] = guard.key
    return keys


def _around(subnet: Subnet, holes: list[Subnet]) -> Iterator[Subnet]:
    if subnet in holes:
        return
    holes = [hole for hole in holes if _inside(hole, subnet)]
    if holes:
        for half in subnet.subnets():
            yield from _around(half, holes)
    else:
        yield subnet


def _cannot_guard(error: OSError) -> OperatorError:
    advice = "; raise the sysctl net.core.optmem_max" if error.errno == errno.ENOMEM else ""
    return OperatorError(f"the kernel refuses the neighbours' MD5 keys or TTLs: {error.strerror}{advice}")


def rehearse(guards: Sequence[Guard]) -> None:
    """Raise if this kernel cannot enforce them. It binds nothing and sends nothing."""
    try:
        for family in {_family(one.subnet) for one in guards if one.key or one.least_ttl or one.sending_ttl}:
            with socket.socket(family) as tcp:
                own = [guard for guard in guards if _family(guard.subnet) == family]
                for subnet, key in keys_by_prefix(own).items():
                    _set_key(tcp, subnet, key)
                for guard in own:
                    _set_ttls(tcp, guard)
    except OSError as error:
        raise _cannot_guard(error) from None


class Call(NamedTuple):
    """A TCP connection for BGP, with the addresses of its two ends."""

    tcp: socket.socket
    caller: str
    called: str

    def admit(self, guard: Guard) -> None:
        """Hold the call to its neighbour's TTLs, or raise. The kernel has checked the key already."""
        if guard.least_ttl:
            # The SYN must pass too, since whatever came before this moment was not checked.
            syn = self.tcp.getsockopt(socket.IPPROTO_TCP, _TCP_SAVED_SYN, 512)
            if not syn:
                raise SessionError("it called during a SYN flood, so its TTL could not be checked")
            if (ttl := syn[_TTL_IN_HEADER[self.tcp.family]]) < guard.least_ttl:
                raise SessionError(
                    f"it called with TTL {ttl}, and incoming-ttl is {guard.least_ttl}; "
                    "turn on TTL security on the router, or lower incoming-ttl"
                )
        _set_ttls(self.tcp, guard)


class ListeningSocket:
    """A listening socket that has every neighbour's key, whichever port that neighbour is meant to call."""

    def __init__(self, endpoint: Endpoint, guards: Sequence[Guard]) -> None:
        self._tcp = bound_socket(endpoint, socket.SOCK_STREAM, "BGP")
        self._tcp.setblocking(False)
        self._keys: dict[Subnet, bytes] = {}
        self.guard(guards)  # before it listens, so that nobody slips in first
        self._tcp.listen(200)

    def guard(self, guards: Sequence[Guard]) -> None:
        """If it raises, the socket is closed: nobody gets in unchecked."""
        guards = [guard for guard in guards if _family(guard.subnet) == self._tcp.family]
        keys = keys_by_prefix(guards)
        # The answer to a SYN leaves before we know who called, so it must reach the farthest neighbour.
        ttls = {guard.sending_ttl for guard in guards}
        answering_ttl = max(ttl or _USUAL_TTL for ttl in ttls) if any(ttls) else _KERNEL_DEFAULT
        try:
            for subnet, key in keys.items():
                _set_key(self._tcp, subnet, key)
            for subnet in self._keys.keys() - keys.keys():
                _set_key(self._tcp, subnet, b"")
            self._tcp.setsockopt(*_SENDING_TTL[self._tcp.family], answering_ttl)
            if any(guard.least_ttl for guard in guards):
                self._tcp.setsockopt(socket.IPPROTO_TCP, _TCP_SAVE_SYN, 1)
        except OSError as error:
            self.close()
            raise _cannot_guard(error) from None
        while keys != self._keys and (waiting := self.calls()):  # they came in under the old keys
            for call in waiting:
                call.tcp.close()
        self._keys = keys

    def calls(self) -> list[Call]:
        calls: list[Call] = []
        with suppress(OSError):
            while len(calls) < _CALLS_PER_TURN:
                tcp, caller = self._tcp.accept()
                tcp.setblocking(False)
                calls.append(Call(tcp, _unscoped(caller[0]), _unscoped(tcp.getsockname()[0])))
        return calls

    def close(self) -> None:
        self._tcp.close()


def _unscoped(address: str) -> str:
    return address.partition("%")[0]


def owner(address: str, subnets: Iterable[Subnet]) -> Subnet | None:
    """The most specific neighbour or range that has the address."""
    parsed = ipaddress.ip_address(address)
    return max((subnet for subnet in subnets if parsed in subnet), key=lambda s: s.prefixlen, default=None)


def dial(guard: Guard, port: int, local: str | None, interface: str | None) -> Generator[bool, None, Call]:
    """Yields False while it waits, and returns the connection or raises a SessionError."""
    address, doing = str(guard.subnet.network_address), "open a socket"
    tcp = None
    try:
        tcp = socket.socket(_family(guard.subnet))
        tcp.setblocking(False)
        if guard.key:
            _set_key(tcp, guard.subnet, guard.key)
        _set_ttls(tcp, guard)
        if interface:
            doing = f"use source-interface {interface}"
            tcp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        if local:
            doing = f"call from local-address {local}"
            tcp.bind((local, 0))
        doing = f"reach its port {port}"
        with suppress(BlockingIOError):
            tcp.connect((address, port))
        yield from _until_connected(tcp, guard, port)
        call, tcp = Call(tcp, address, _unscoped(tcp.getsockname()[0])), None
        return call
    except ConnectionRefusedError:
        raise SessionError(
            f"it refused the connection to port {port}; check that BGP runs there, and has the collector "
            "as a neighbour"
        ) from None
    except OSError as error:
        raise SessionError(f"the collector cannot {doing}: {error.strerror}") from None
    finally:
        if tcp:
            tcp.close()


def _until_connected(tcp: socket.socket, guard: Guard, port: int) -> Iterator[bool]:
    deadline, poller = time.monotonic() + DIAL_SECONDS, select.poll()
    poller.register(tcp, select.POLLOUT)
    while not poller.poll(0):
        if time.monotonic() > deadline:
            raise SessionError(f"it does not answer on port {port}; {silence_advice(guard)}")
        yield False
    if code := tcp.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
        raise OSError(code, os.strerror(code))


def silence_advice(guard: Guard) -> str:
    """A wrong key or TTL is dropped without an answer, so neither end can tell it from a filter."""
    key = "the MD5 key differs" if guard.key else "it wants an MD5 key"
    return f"it may be that {key}, that TTL security drops the packets, or that a filter is in the way"
