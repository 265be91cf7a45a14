"""Explains a BGP message that someone has pasted."""

import re

from collector.wire.messages import (
    HEADER_SIZE,
    MARKER,
    TYPE_AT,
    decode_open,
    notification_text,
    split_messages,
)
from collector.wire.update import Problem, decode_either_way
from schema.bgp.attributes import parse_attributes
from schema.bgp.describe import Json, path_id_json, path_json
from schema.bgp.protocol import Fault, MessageType, families_in
from schema.errors import OperatorError


def parse_hex(text: str) -> bytes:
    """Hex as it is pasted: with spaces, colons, commas, hyphens, `0x` or line breaks."""
    digits = []
    for word in re.split(r"[\s:,.-]+|(?=0x|\\x)", text.lower()):
        bare = re.sub(r"^(0x|\\x)", "", word)
        if bad := re.search("[^0-9a-f]", bare):
            raise OperatorError(f"{bad[0]!r} in {word[:24]!r} is not a hex digit")
        digits.append(bare.zfill(2) if bare != word and len(bare) == 1 else bare)
    whole = "".join(digits)
    if not whole or len(whole) % 2:
        raise OperatorError(f"there are {len(whole)} hex digits; a message needs two for each octet")
    return bytes.fromhex(whole)


def _messages(data: bytes) -> tuple[list[tuple[int, bytes]], list[Problem]]:
    """Each message's type and body. Without a header, it is taken for the body of an UPDATE."""
    if len(data) >= 3 and int.from_bytes(data[:2]) == len(data) + len(MARKER) and 1 <= data[2] <= 5:
        data = MARKER + data
    if not data.startswith(MARKER):
        return [(MessageType.UPDATE, data)], []
    whole = list(split_messages(data))
    messages = [(message[TYPE_AT], message[HEADER_SIZE:]) for message in whole]
    rest = data[sum(map(len, whole)) :]
    if not rest:
        return messages, []
    reason = f"{len(rest)} octets are not a whole message"
    if rest.startswith(MARKER) and len(rest) > HEADER_SIZE:
        reason = f"the header declares {int.from_bytes(rest[16:18])} octets, but there are {len(rest)}"
        messages.append((rest[18], rest[HEADER_SIZE:]))
    return messages, [Problem(Fault.MESSAGE, reason, rest)]


def explain(data: bytes) -> Json:
    messages, problems = _messages(data)
    found: Json = {"announced": [], "withdrawn": [], "errors": [], "notes": []}
    for kind, body in messages:
        if kind != MessageType.UPDATE:
            found["notes"].append(_other_message(kind, body))
            continue
        update = decode_either_way(body, likely=0)
        found["announced"] += (
            path_json(nlri, parse_attributes(raw), update.pmsi) | path_id_json(path_id)
            for nlri, path_id, raw in update.announced
        )
        found["withdrawn"] += (
            path_json(nlri, None, None) | path_id_json(path_id) for nlri, path_id in update.withdrawn
        )
        problems += update.problems
        if update.end_of_rib:
            found["notes"].append(f"End-of-RIB for {update.end_of_rib.text}")
        elif update.foreign:
            found["notes"].append("it has routes of a family that the collector does not store")
    found["errors"] = [{"kind": p.fault.text, "reason": p.reason, "data": p.data.hex()} for p in problems]
    return found


def _other_message(kind: int, body: bytes) -> str:
    if kind == MessageType.NOTIFICATION:
        return f"NOTIFICATION: {notification_text(body)}"
    if kind == MessageType.OPEN and (opened := decode_open(body)):
        families = (
            ", ".join(family.text for family in families_in(opened.families)) or "no family that is stored"
        )
        return f"OPEN from {opened.router_id} in AS {opened.asn}, hold time {opened.hold_time}: {families}"
    return MessageType(kind).text.upper() if 1 <= kind <= 5 else f"a message of unknown type {kind}"
