"""Binds a listening socket, and reads its certificate; or says why it cannot."""

import errno
import os
import socket
import ssl

from schema.errors import OperatorError
from schema.settings.serving import Web
from schema.settings.typed import Endpoint

_ADVICE = {
    errno.EADDRINUSE: "stop what is using the port, or choose another",
    errno.EACCES: "a port below 1024 needs root or CAP_NET_BIND_SERVICE",
    errno.EADDRNOTAVAIL: "choose an address of this host",
}


def _listen_error(endpoint: Endpoint, purpose: str, error: OSError) -> OperatorError:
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
        raise _listen_error(endpoint, purpose, error) from None
    return bound


def is_foreign(host: str) -> bool:
    """Whether this host lacks the address."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
    except OSError as error:
        return error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)
    return False


def listening_socket(endpoint: Endpoint, purpose: str) -> socket.socket:
    bound = bound_socket(endpoint, socket.SOCK_STREAM, purpose)
    try:
        bound.listen()
    except OSError as error:  # two can bind one port, and only the first can listen
        bound.close()
        raise _listen_error(endpoint, purpose, error) from None
    return bound


def tls_context(web: Web) -> ssl.SSLContext | None:
    if web.certificate is None or web.key is None:
        return None
    for name, path in (("certificate", web.certificate), ("key", web.key)):
        if not os.access(path, os.R_OK) or not path.is_file():
            raise OperatorError(f"web.{name}: {path} is not a file that this user can read")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(web.certificate, web.key, password="")  # or OpenSSL would ask the terminal
    except ssl.SSLError as error:
        if error.reason == "KEY_VALUES_MISMATCH":
            raise OperatorError(f"web.key: {web.key} is not the key of {web.certificate}") from None
        raise OperatorError(
            f"web.certificate: cannot use {web.certificate} with {web.key}; both must be in PEM form, "
            "and the key must have no passphrase"
        ) from None
    return context
