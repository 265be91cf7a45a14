"""How ExaBGP parses a peer's messages. It ends a session over many things that a collector can do without."""

import logging
from typing import Any

from exabgp.bgp.message import Message, Notify, Open, Update
from exabgp.bgp.message.open.capability import Capability
from exabgp.bgp.message.refresh import RouteRefresh

from collector.wire.messages import ADD_PATH, FOUR_OCTET_AS, HEADER_SIZE, MULTIPROTOCOL, frame
from schema.logs import about_peer

log = logging.getLogger(__name__)

INERT = Update([], {})
_NO_FAMILY = RouteRefresh(0, 0)  # a request that ExaBGP has nothing to do about
_PARAMETERS_AT = 9  # in an OPEN: their length, and then the first one's type
_EXTENDED = b"\xff"  # RFC 9072
_REFRESH_SIZE, _SUBTYPE_AT = 4, 2
_REFRESH_ERROR, _INVALID_LENGTH = 7, 1  # RFC 7313 section 5
_LONGEST_ERROR_DATA = 4096 - HEADER_SIZE - 2

_exabgp_unpack, _exabgp_unpack_capability = Message.unpack, Capability.unpack


def override_parsers() -> None:
    Message.unpack = staticmethod(_unpack)
    Capability.unpack = staticmethod(_capability_or_error)
    for kind in (Update, RouteRefresh):
        Message.Length[kind.ID] = lambda size: size >= HEADER_SIZE


def _unpack(kind: int, body: bytes, direction: Any, negotiated: Any) -> Any:
    if kind == Update.ID:
        return INERT  # parsing one is what resets a session when it is malformed, and most of ExaBGP's time
    if kind == Open.ID:
        return _open(body, negotiated.neighbor)
    if kind == RouteRefresh.ID:
        return _route_refresh(body, negotiated.neighbor)
    return _exabgp_unpack(kind, body, direction, negotiated)


def _capability_or_error(code: int, found: dict[int, Any], value: bytes) -> Any:
    """The error stands in for the capability, until `_open` decides whether it matters."""
    if isinstance(found.get(code), Notify):
        return found[code]
    try:
        return _exabgp_unpack_capability(code, found, value)
    except Notify as error:
        return error


def _open(body: bytes, neighbor: Any) -> Any:
    """An unreadable capability counts as absent, unless the peer's routes cannot be read without it."""
    length, first_type = body[_PARAMETERS_AT], body[_PARAMETERS_AT + 1 : _PARAMETERS_AT + 2]
    if length and first_type == _EXTENDED:  # ExaBGP wants the length to be 255 too, and RFC 9072 does not
        body = body[:_PARAMETERS_AT] + _EXTENDED + body[_PARAMETERS_AT + 1 :]
    opened = Open.unpack_message(body)
    needed = {MULTIPROTOCOL, FOUR_OCTET_AS}
    if neighbor["capability"]["add-path"]:
        needed.add(ADD_PATH)
    for code, capability in list(opened.capabilities.items()):
        if not isinstance(capability, Notify):
            continue
        if code in needed:
            raise capability
        del opened.capabilities[code]
    return opened


def _route_refresh(body: bytes, neighbor: Any) -> Any:
    """RFC 7313 section 5. A request may be followed by route filters, which have nothing to filter here."""
    subtype = body[_SUBTYPE_AT] if len(body) > _SUBTYPE_AT else RouteRefresh.request
    if subtype in (RouteRefresh.start, RouteRefresh.end):
        if len(body) != _REFRESH_SIZE:
            raise Notify(_REFRESH_ERROR, _INVALID_LENGTH, frame(RouteRefresh.ID, body)[:_LONGEST_ERROR_DATA])
        return RouteRefresh.unpack_message(body)
    if subtype == RouteRefresh.request and len(body) >= _REFRESH_SIZE:
        return RouteRefresh.unpack_message(body[:_REFRESH_SIZE])
    peer = neighbor["peer-address"].top()
    what = "that is too short" if subtype == RouteRefresh.request else f"of unknown subtype {subtype}"
    extra = about_peer(peer, named=not neighbor.generated)
    log.warning("ignoring a ROUTE-REFRESH %s from %s", what, peer, extra=extra)
    return _NO_FAMILY
