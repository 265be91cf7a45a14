"""Turns ExaBGP's JSON lines into events, and works out which sessions need to be resynchronised.

After a start or a gap, the sessions' state is unknown. So we ask ExaBGP for its neighbours: any that is up
without our having seen it come up has sent routes that we missed, and any other is down.
"""

import json
import logging
import time
from base64 import b64decode
from typing import Any

from collector.events import Closed, Established, Event, Gap, Messages, Neighbors, OnlyUp, Session
from collector.wire.messages import HEADER_SIZE, decode_open
from schema import typed
from schema.notation import address_text, parse_address
from schema.protocol import Family, MessageType

log = logging.getLogger(__name__)

CENSUS_COMMAND = "show neighbor json"
_FAMILIES = {family.text.replace("-", " ", 1): family for family in Family}
_PARSE_ERRORS = (1, 3)  # plain ExaBGP sends one of these when it cannot parse an UPDATE
_asn = typed.integer(0)
_hold_time = typed.integer(0, 65535)


def family_words(family: Family) -> str:
    """A family as ExaBGP writes it."""
    return next(words for words, known in _FAMILIES.items() if known is family)


class Translator:
    def __init__(self) -> None:
        self.needs_census = True
        self._up: set[str] = set()
        self._opening: dict[str, Session] = {}
        self._last_received: dict[str, bytes] = {}

    def lose_track(self) -> None:
        self.needs_census = True
        self._up.clear()

    def events(self, line: bytes) -> list[Event]:
        if line.strip() in (b"", b"done", b"error"):  # ExaBGP's answers to our commands
            return []
        try:
            content = json.loads(line)
            return self._census(content) if isinstance(content, list) else self._message(content)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            # Expected once when a process was killed in the middle of a line; the census makes up for it.
            log.warning("ignoring a line that is not ExaBGP's JSON (set `encoder json`): %r", line[:60])
            return []

    def _message(self, content: dict[str, Any]) -> list[Event]:
        kind = content["type"]
        when = typed.number(0, 2**35)(content.get("time") or time.time())
        if kind == "updates":
            self._last_received.clear()  # only the launcher sends these, and it parses no UPDATE
            return [Messages(when, _address(content["peer"]), b64decode(content["data"]))]
        if kind == "gap":
            self.lose_track()
            return [Gap(when)]
        if kind == "neighbors":
            return [Neighbors(when, tuple(map(typed.subnet, content["subnets"])))]
        if content.get("notification") == "shutdown":
            self._up.clear()
            return [OnlyUp(when, frozenset(), "ExaBGP stopped")]
        neighbor = content["neighbor"]
        peer = _address(neighbor["address"]["peer"])
        if kind == "state":
            return self._state(when, peer, neighbor)
        if kind == "negotiated":
            agreed = neighbor["negotiated"]
            self._learn(peer, hold_time=_hold_time(agreed["hold_time"]), families=_bits(agreed["families"]))
            return []
        packet = neighbor.get("message", content)  # with `consolidate`, the bytes are at the top level
        if "header" not in packet:
            return []
        data = b"".join(bytes.fromhex(packet.get(part, "").removeprefix("0x")) for part in ("header", "body"))
        sent = neighbor.get("direction") == "send"
        if data[18] == MessageType.OPEN and not sent and (opened := decode_open(data[HEADER_SIZE:])):
            self._learn(peer, router_id=opened.router_id, peer_as=opened.asn)
        cause = None
        if not sent:
            self._last_received[peer] = data
        elif data[18] == MessageType.NOTIFICATION and data[19] in _PARSE_ERRORS:
            last = self._last_received.pop(peer, None)
            cause = last if last and last[18] == MessageType.UPDATE else None
        return [Messages(when, peer, data, sent, cause)]

    def _learn(self, peer: str, **facts: Any) -> None:
        self._opening[peer] = self._opening.get(peer, Session())._replace(**facts)

    def _state(self, when: float, peer: str, neighbor: dict[str, Any]) -> list[Event]:
        if neighbor["state"] == "down":
            self._up.discard(peer)
            self._opening.pop(peer, None)
            self._last_received.pop(peer, None)
            return [Closed(when, peer, _reason(str(neighbor.get("reason", ""))))]
        if neighbor["state"] != "up":
            return []
        session = self._opening.pop(peer, Session())
        session = session._replace(
            local_address=_address_or_none(neighbor["address"]["local"]),
            local_as=_asn(neighbor["asn"]["local"]) or session.peer_as,
            peer_as=session.peer_as or _asn(neighbor["asn"]["peer"]),
            local_id=_address_or_none(neighbor.get("router-id")),
        )
        self._up.add(peer)
        return [Established(when, peer, session)]

    def _census(self, neighbors: list[dict[str, Any]]) -> list[Event]:
        when = time.time()
        up = {_address(n["peer"]["address"]): n for n in neighbors if n["fsm"] == "ESTABLISHED"}
        events: list[Event] = [OnlyUp(when, frozenset(up), "it ended while the collector was not listening")]
        for peer in sorted(up.keys() - self._up):
            ours, theirs = up[peer]["local"], up[peer]["peer"]
            session = Session(
                _address_or_none(ours["address"]),
                _asn(ours["as"]) or None,
                _asn(theirs["as"]) or None,
                _address_or_none(ours["id"]),
                _address_or_none(theirs["id"]),
                _hold_time(min(ours["hold"], theirs["hold"])),
                _bits(up[peer]["families"]),
            )
            can_refresh = all(side["capabilities"]["route-refresh"] for side in (ours, theirs))
            events.append(Established(when, peer, session, resumed=True, can_refresh=can_refresh))
        self._up, self.needs_census = set(up), False
        return events


def _address(text: str) -> str:
    return address_text(parse_address(text))


def _address_or_none(text: str | None) -> str | None:
    return None if text in (None, "None", "auto") else _address(str(text))


def _bits(families: list[str]) -> int:
    return sum({_FAMILIES[words].bit for words in families if words in _FAMILIES})


def _reason(text: str) -> str:
    known = {"closing connection": "the TCP connection closed", "": "ExaBGP closed it"}
    return known.get(text, ascii(text)[1:-1])
