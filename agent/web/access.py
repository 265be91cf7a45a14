"""Who may use the pages and the API, and what they see."""

import base64
import hashlib
import hmac
import ipaddress
import logging
import re
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from aiohttp import hdrs, web

from agent.diagnosis.scope.vrfs import EVERYTHING, VrfScope
from agent.web.refusal import RefusalError
from schema.settings.serving import Web

log = logging.getLogger(__name__)

FAILURES_FOR_A_NAME, FAILURES_FOR_AN_ADDRESS = 10, 50
FAILURE_SECONDS = 60
_ADDRESSES_KEPT = 4096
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
    scheme, _, encoded = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    with suppress(ValueError):
        return base64.b64decode(encoded) if scheme.lower() == "basic" else b""
    return b""


class Visitor(NamedTuple):
    name: str | None  # None where there are no users
    scope: VrfScope


def identify(request: web.Request, settings: Web) -> Visitor | None:
    if settings.is_open:
        return Visitor(None, EVERYTHING) if _is_local(request.headers.get(hdrs.HOST, "")) else None
    given = _digest(_credentials(request))
    matches = [
        Visitor(user.name, VrfScope(user.vrfs))
        for user in settings.users
        if hmac.compare_digest(given, _digest(f"{user.name}:{user.password}".encode()))
    ]
    return matches[0] if matches else None


class Access:
    """Lets visitors in, and slows those who guess."""

    def __init__(self) -> None:
        self._failures: dict[str, deque[tuple[float, bytes]]] = {}  # by origin: when, and for which name

    def admit(self, request: web.Request, settings: Web) -> Visitor:
        if settings.is_open:
            if visitor := identify(request, settings):
                return visitor
            raise RefusalError(403, "with no [[web.user]], ask for localhost or a loopback address")
        if not (credentials := _credentials(request)):
            raise RefusalError(401, "give a user's name and password", _CHALLENGE)
        origin, name = _origin(request), _digest(credentials.partition(b":")[0])
        self._refuse_guessing(origin, name)
        if visitor := identify(request, settings):
            return visitor
        self._note_failure(origin, name)
        raise RefusalError(401, "the name or the password is wrong", _CHALLENGE)

    def _refuse_guessing(self, origin: str, name: bytes) -> None:
        """The right password is refused too, or the answer would tell a guesser that it is right."""
        failures, now = self._failures.get(origin, deque()), time.monotonic()
        while failures and now - failures[0][0] > FAILURE_SECONDS:
            failures.popleft()
        for_the_name = sum(failed == name for _, failed in failures)
        if for_the_name >= FAILURES_FOR_A_NAME or len(failures) >= FAILURES_FOR_AN_ADDRESS:
            wait = {"Retry-After": str(FAILURE_SECONDS)}
            raise RefusalError(429, "too many wrong passwords; wait a minute", wait)

    def _note_failure(self, origin: str, name: bytes) -> None:
        log.warning("a wrong name or password for the web view came from %s", origin)
        failures = self._failures[origin] = self._failures.pop(origin, deque())
        failures.append((time.monotonic(), name))
        if len(self._failures) > _ADDRESSES_KEPT:
            del self._failures[next(iter(self._failures))]
