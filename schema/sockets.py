"""Binds a listening socket, or says why it cannot."""

import errno
import socket

from schema.errors import OperatorError
from schema.settings.typed import Endpoint

_ADVICE = {
    errno.EADDRINUSE: "stop what is using the port, or choose another",
    errno.EACCES: "a port below 1024 needs root or CAP_NET_BIND_SERVICE",
    errno.EADDRNOTAVAIL: "choose an address of this host",
}


def listen_error(endpoint: Endpoint, purpose: str, error: OSError) -> OperatorError:
    advice = _ADVICE.get(error.errno or 0, "check the address")
    return OperatorError(f"cannot listen for {purpose} on {endpoint}: {error.strerror}; {advice}")


def bound_socket(endpoint: Endpoint, kind: socket.SocketKind, purpose: str) -> socket.socket:
    ipv6 = ":" in endpoint.host
    bound = None
    try:
        bound = socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, kind)
        if ipv6:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_STREAM:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(endpoint)
    except OSError as error:
        if bound:
            bound.close()
        raise listen_error(endpoint, purpose, error) from None
    return bound
