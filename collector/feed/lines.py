"""Turns ExaBGP's JSON lines into events, and works out which sessions need to be resynchronised.

After a start or a gap, the sessions' state is unknown. So we ask ExaBGP for its neighbours: any that is up
without our having seen it come up has sent routes that we missed, and any other is down.
"""

import json
import logging
import re
from base64 import b64decode
from typing import Any

from collector.events import (
    Closed,
    Established,
    Event,
    Failed,
    Gap,
    Messages,
    Neighbors,
    OnlyUp,
    SessionDetails,
    UnconfiguredPeer,
)
from collector.feed.conf_review import FAMILY_WORDS
from collector.wire.messages import HEADER_SIZE, TYPE_AT, decode_open
from schema import clock
from schema.bgp.notation import address_text, parse_address, printable
from schema.bgp.protocol import MessageType
from schema.records import ENDED_UNSEEN, EXABGP_STOPPED
from schema.settings import typed

log = logging.getLogger(__name__)

LISTING_COMMAND = "show neighbor json"
PING_COMMAND = "version"
_ANSWERS = (b"", b"done", b"error", b"reload in progress")  # to our commands, beside its version
_FAMILIES = {words: family for family, words in FAMILY_WORDS.items()}
_PARSE_ERRORS = (1, 3)  # plain ExaBGP sends one of these when it cannot parse an UPDATE
_asn = typed.integer(0)
_hold_time = typed.integer(0, 65535)
# For `peer-as auto` and `local-as auto`, ExaBGP writes Python's None into its JSON.
_AUTOMATIC_AS = re.compile(rb'("local"|"peer"): None(?=[, ])')
_BAD_PEER_AS, _BAD_IDENTIFIER = (2, 2), (2, 3)
_BAD_MARKER = (1, 1)  # ExaBGP also sends this when it tires of waiting for an OPEN
_NOT_AN_OPEN = ((1, 0), (1, 2), (1, 3), (5, 1))  # unreadable, bad length, bad type, unexpected message
_HUNG_UP = (
    "it closed the connection before the session was up; "
    "check its log, and its neighbour entry for the collector's address"
)
_REFUSED_OR_HUNG_UP = f"it refused the call, or {_HUNG_UP}"


class Translator:
    """Turns ExaBGP's lines into events.

    With `lists_neighbors`, a listing also says who is configured: plain ExaBGP has no other way.
    """

    def __init__(self, lists_neighbors: bool = False) -> None:
        self._lists_neighbors = lists_neighbors
        self.needs_listing = True
        self._up: set[str] = set()
        self._add_path: dict[str, int] = {}  # as each peer's latest known session negotiated it
        self._opening: dict[str, SessionDetails] = {}
        self._last_received: dict[str, bytes] = {}
        self._notified: set[str] = set()  # whose present attempt a NOTIFICATION has explained
        self._unanswered: dict[str, Messages] = {}  # our OPEN, which may have gone to a closed port
        self._failures: dict[str, str] = {}  # the last one told of each peer, so that a retry is no news

    def lose_track(self) -> None:
        self.needs_listing = True
        self._up.clear()

    def fetch_again(self, peer: str) -> None:
        """Have the next listing take the peer for one whose routes were missed."""
        self.needs_listing = True
        self._up.discard(peer)

    def events(self, line: bytes) -> list[Event]:
        if line.strip() in _ANSWERS or line.startswith(b"exabgp "):
            return []
        try:
            content = json.loads(_AUTOMATIC_AS.sub(rb"\1: 0", line) if b": None" in line else line)
            return self._listing(content) if isinstance(content, list) else self._message(content)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            # Expected once when a process was killed in the middle of a line; the listing makes up for it.
            log.warning("ignoring a line that is not ExaBGP's JSON (set `encoder json`): %r", line[:60])
            return []

    def _message(self, content: dict[str, Any]) -> list[Event]:
        kind = content["type"]
        when = typed.number(0, 2**35)(content.get("time") or clock.now())
        if kind == "updates":
            self._last_received.clear()  # only the launcher sends these, and it parses no UPDATE
            return [self._reading(Messages(when, _address(content["peer"]), b64decode(content["data"])))]
        if kind == "gap":
            self.lose_track()
            return [Gap(when)]
        if kind == "neighbors":
            configured = {
                typed.subnet(one): _ends(*ends) for one, ends in content.get("configured", {}).items()
            }
            return [Neighbors(when, tuple(map(typed.subnet, content["subnets"])), configured)]
        if kind == "failure":
            return self._failure(when, _address(content["peer"]), printable(content["reason"]))
        if kind == "stranger":
            return [UnconfiguredPeer(when, _address(content["peer"]))]
        if content.get("notification") == "shutdown":
            self._up.clear()
            return [OnlyUp(when, frozenset(), EXABGP_STOPPED)]
        neighbor = content["neighbor"]
        peer = _address(neighbor["address"]["peer"])
        if kind == "state":
            return self._state(when, peer, neighbor)
        if kind == "negotiated":
            agreed = neighbor["negotiated"]
            families = _bits(agreed["families"])
            add_path = families & _bits(agreed.get("add_path", {}).get("receive", []))
            self._learn(peer, hold_time=_hold_time(agreed["hold_time"]), families=families, add_path=add_path)
            return []
        packet = neighbor.get("message", content)  # with `consolidate`, the bytes are at the top level
        if "header" not in packet:
            return []
        data = b"".join(bytes.fromhex(packet.get(part, "").removeprefix("0x")) for part in ("header", "body"))
        sent = neighbor.get("direction") == "send"
        if data[TYPE_AT] == MessageType.OPEN and not sent and (opened := decode_open(data[HEADER_SIZE:])):
            self._learn(peer, router_id=opened.router_id, peer_as=opened.asn, restarting=opened.restarting)
        cause = None
        if not sent:
            self._last_received[peer] = data
        elif data[TYPE_AT] == MessageType.NOTIFICATION and data[19] in _PARSE_ERRORS:
            last = self._last_received.pop(peer, None)
            cause = last if last and last[TYPE_AT] == MessageType.UPDATE else None
        explanation = None
        if data[TYPE_AT] == MessageType.NOTIFICATION:
            self._notified.add(peer)
            self._failures.pop(peer, None)
            notification, opening = data[HEADER_SIZE:], self._opening.get(peer, SessionDetails())
            explanation = _explain(notification, sent, opening, neighbor)
            if sent and not explanation and peer not in self._up:
                explanation = _explain_no_open(notification, opening)
        messages = self._reading(Messages(when, peer, data, sent, cause, explanation))
        # Plain ExaBGP takes a refused call for a connection, and says that it has sent an OPEN on it.
        if self._lists_neighbors and sent and data[TYPE_AT] == MessageType.OPEN:
            self._unanswered[peer] = messages
            return []
        return [*filter(None, [self._unanswered.pop(peer, None)]), messages]

    def _reading(self, messages: Messages) -> Messages:
        """Until the listing, nothing says what a session that was up already has negotiated."""
        peer = messages.peer
        return messages._replace(add_path=self._add_path.get(peer, 0), unsure=peer not in self._up)

    def _failure(self, when: float, peer: str, reason: str) -> list[Event]:
        if peer in self._up or self._failures.get(peer) == reason:
            return []
        self._failures[peer] = reason
        return [Failed(when, peer, reason)]

    def _learn(self, peer: str, **facts: Any) -> None:
        self._opening[peer] = self._opening.get(peer, SessionDetails())._replace(**facts)

    def _state(self, when: float, peer: str, neighbor: dict[str, Any]) -> list[Event]:
        if neighbor["state"] == "down":
            reason = str(neighbor.get("reason", ""))
            hung_up = reason == "closing connection" and peer not in self._notified
            why = _REFUSED_OR_HUNG_UP if self._unanswered.pop(peer, None) else _HUNG_UP
            events = self._failure(when, peer, why) if hung_up else []
            self._up.discard(peer)
            self._notified.discard(peer)
            self._opening.pop(peer, None)
            self._last_received.pop(peer, None)
            return [*events, Closed(when, peer, _reason(reason))]
        if neighbor["state"] != "up":
            return []
        session = self._opening.pop(peer, SessionDetails())
        session = session._replace(
            local_address=_address_or_none(neighbor["address"]["local"]),
            local_as=_asn(neighbor["asn"]["local"]) or session.peer_as,
            peer_as=session.peer_as or _asn(neighbor["asn"]["peer"]),
            local_id=_address_or_none(neighbor.get("router-id")),
        )
        self._up.add(peer)
        self._add_path[peer] = session.add_path
        self._failures.pop(peer, None)
        return [Established(when, peer, session)]

    def _listing(self, neighbors: list[dict[str, Any]]) -> list[Event]:
        when = clock.now()
        up = {_address(n["peer"]["address"]): n for n in neighbors if n["fsm"] == "ESTABLISHED"}
        events: list[Event] = [OnlyUp(when, frozenset(up), ENDED_UNSEEN)]
        for peer in sorted(up.keys() - self._up):
            ours, theirs = up[peer]["local"], up[peer]["peer"]
            session = _ends_in_listing(up[peer])._replace(
                router_id=_address_or_none(theirs["id"]),
                hold_time=_hold_time(min(ours["hold"], theirs["hold"])),
                families=_bits(up[peer]["families"]),
                add_path=_bits(
                    [words for words, way in up[peer].get("add-path", {}).items() if "receive" in way]
                ),
            )
            self._add_path[peer] = session.add_path
            can_refresh = all(side["capabilities"]["route-refresh"] for side in (ours, theirs))
            events.append(Established(when, peer, session, resumed=True, can_refresh=can_refresh))
        if self._lists_neighbors:
            listed = {typed.subnet(one["peer"]["address"]): _ends_in_listing(one) for one in neighbors}
            ranges = [subnet for subnet in listed if subnet.num_addresses > 1]
            # It lists the peers that came from a range too.
            named = [one for one in listed if not any(one.network_address in wide for wide in ranges)]
            events.append(Neighbors(when, (*ranges, *named), listed))
        self._up, self.needs_listing = set(up), False
        return events


def _ends(address: str | None, local_as: object, peer_as: object, router_id: str | None) -> SessionDetails:
    """An AS of 0 is `auto`."""
    ours, theirs = (_asn(number or 0) or None for number in (local_as, peer_as))
    return SessionDetails(_address_or_none(address), ours, theirs, _address_or_none(router_id))


def _ends_in_listing(neighbor: dict[str, Any]) -> SessionDetails:
    ours = neighbor["local"]
    return _ends(ours["address"], ours["as"], neighbor["peer"]["as"], ours["id"])


def _explain(notification: bytes, sent: bool, opened: SessionDetails, neighbor: dict[str, Any]) -> str | None:
    """The numbers behind a refused OPEN."""
    codes = tuple(notification[:2])
    if codes == _BAD_PEER_AS and sent:
        return f"it is in AS {opened.peer_as}, but peer-as in exabgp.conf is {_asn(neighbor['asn']['peer'])}"
    if codes == _BAD_PEER_AS:
        ours = _asn(neighbor["asn"]["local"]) or opened.peer_as
        theirs = opened.peer_as or _asn(neighbor["asn"]["peer"]) or "unknown"
        return f"it is in AS {theirs}, and does not expect the collector in AS {ours}, which is local-as"
    if codes == _BAD_IDENTIFIER and opened.router_id:
        ours_id = _address_or_none(neighbor.get("router-id"))
        return f"its router ID is {opened.router_id}, and the collector's is {ours_id}"
    return None


def _explain_no_open(notification: bytes, opened: SessionDetails) -> str | None:
    """What a peer did instead of sending an OPEN, by the NOTIFICATION that it was sent."""
    codes = tuple(notification[:2])
    if codes == _BAD_MARKER and b"waited for open" in notification:
        return "the connection opened, but it sent no OPEN"
    if codes == _BAD_MARKER:
        return "it sent something that is not BGP"
    if codes in _NOT_AN_OPEN and not opened.router_id:
        return "its first message was not a valid OPEN"
    return None


def _address(text: str) -> str:
    return address_text(parse_address(text))


def _address_or_none(text: str | None) -> str | None:
    return None if text in (None, "None", "auto") else _address(str(text))


def _bits(families: list[str]) -> int:
    return sum({_FAMILIES[words].bit for words in families if words in _FAMILIES})


def _reason(text: str) -> str:
    known = {"closing connection": "the TCP connection closed", "": "ExaBGP closed it"}
    return known.get(text, ascii(text)[1:-1])
