"""Who may use the pages and the API, and what they see."""

import base64
import hashlib
import hmac
import ipaddress
import logging
import re
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from aiohttp import hdrs, web

from agent.diagnosis.scope.vrfs import EVERYTHING, VrfScope
from agent.web.refusal import RefusalError
from schema import clock
from schema.settings.serving import Web

log = logging.getLogger(__name__)

FAILURES_FOR_A_NAME, FAILURES_FOR_AN_ADDRESS = 10, 50
FAILURE_SECONDS = 60
_ADDRESSES_KEPT = 4096
_TOO_MANY = "too many wrong passwords; wait a minute"
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="mvpn-collector", charset="UTF-8"'}


def _digest(credentials: bytes) -> bytes:
    """Of one length whatever was typed, so that the time to compare tells nothing."""
    return hashlib.sha256(credentials).digest()


def _is_local(host: str) -> bool:
    """Another site's name can be made to lead to loopback, and its scripts could then read our pages."""
    name = re.sub(r":[0-9]*$", "", host.lower()).removeprefix("[").removesuffix("]")
    with suppress(ValueError):
        return ipaddress.ip_address(name).is_loopback
    return name == "localhost"


def _origin(request: web.Request) -> str:
    """One host can use a whole IPv6 /64."""
    address = ipaddress.ip_address((request.remote or "0.0.0.0").partition("%")[0])
    return str(address if address.version == 4 else ipaddress.ip_network((address, 64), strict=False))


def _credentials(request: web.Request) -> bytes:
    """In UTF-8. Some clients send Latin-1 whatever the challenge asks for (RFC 7617 appendix B.2)."""
    scheme, _, encoded = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    try:
        given = base64.b64decode(encoded) if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
    try:
        return given.decode().encode()
    except UnicodeDecodeError:
        return given.decode("latin-1").encode()


class SignedIn(NamedTuple):
    """Who a request is from, and which VRFs they may see."""

    name: str | None  # None where there are no users
    scope: VrfScope


def identify(request: web.Request, settings: Web) -> SignedIn | None:
    if settings.is_open:
        return SignedIn(None, EVERYTHING) if _is_local(request.headers.get(hdrs.HOST, "")) else None
    given = _digest(_credentials(request))
    matches = [
        SignedIn(user.name, VrfScope(user.vrfs))
        for user in settings.users
        if hmac.compare_digest(given, _digest(f"{user.name}:{user.password}".encode()))
    ]
    return matches[0] if matches else None


class Access:
    """Lets visitors in, and slows those who guess."""

    def __init__(self) -> None:
        self._failures: dict[str, deque[tuple[float, bytes]]] = {}  # by origin: when, and for which name

    def admit(self, request: web.Request, settings: Web) -> SignedIn:
        if settings.is_open:
            if signed_in := identify(request, settings):
                return signed_in
            raise RefusalError(403, "with no [[web.user]], ask for localhost or a loopback address")
        if not (credentials := _credentials(request)):
            raise RefusalError(401, "give a user's name and password", _CHALLENGE)
        origin, name = _origin(request), _digest(credentials.partition(b":")[0])
        failures = self._recent_failures(origin)
        # The right password is refused too, or the answer would tell a guesser that it is right.
        if failures.count(name) >= FAILURES_FOR_A_NAME:
            raise RefusalError(429, _TOO_MANY, {"Retry-After": str(FAILURE_SECONDS)})
        if signed_in := identify(request, settings):
            return signed_in
        if len(failures) < FAILURES_FOR_AN_ADDRESS:
            log.warning("a wrong name or password for the web view came from %s", origin)
            self._note_failure(origin, name)
            raise RefusalError(401, "the name or the password is wrong", _CHALLENGE)
        # Behind a proxy everyone has one address, so this limit shuts out nobody who knows their password.
        if any(name == _digest(user.name.encode()) for user in settings.users):
            self._note_failure(origin, name)
        raise RefusalError(429, _TOO_MANY, {"Retry-After": str(FAILURE_SECONDS)})

    def _recent_failures(self, origin: str) -> list[bytes]:
        """The name that each was for."""
        failures, now = self._failures.get(origin, deque()), clock.steady()
        while failures and now - failures[0][0] > FAILURE_SECONDS:
            failures.popleft()
        return [name for _, name in failures]

    def _note_failure(self, origin: str, name: bytes) -> None:
        failures = self._failures[origin] = self._failures.pop(origin, deque())
        failures.append((clock.steady(), name))
        if len(self._failures) > _ADDRESSES_KEPT:
            del self._failures[next(iter(self._failures))]
