"""Says what BGP messages hold, for `decode`."""

from collections.abc import Iterable

from collector.wire.messages import HEADER_SIZE, TYPE_AT, decode_open, notification_text
from collector.wire.update import decode_either_way
from schema.bgp.attributes import parse_attributes
from schema.bgp.describe import Json, path_id_json, path_json
from schema.bgp.protocol import MessageType, families_in


def explain(messages: Iterable[tuple[bytes, bool]]) -> Json:
    """Each comes with whether its octets are surely as they were sent. If not, no fault is laid on it."""
    found: Json = {"announced": [], "withdrawn": [], "errors": [], "notes": []}
    for message, is_sure in messages:
        kind, body = message[TYPE_AT], message[HEADER_SIZE:]
        if kind != MessageType.UPDATE:
            found["notes"].append(_other_message(kind, body))
            continue
        update = decode_either_way(body, likely=0)
        is_doubtful = not is_sure and bool(update.fault)
        for nlri, path_id, raw in update.announced:
            route = path_json(nlri, parse_attributes(raw), None if is_doubtful else update.pmsi)
            found["announced"].append(
                route | path_id_json(path_id) | ({"malformed": None} if is_doubtful else {})
            )
        found["withdrawn"] += (
            path_json(nlri, None, None) | path_id_json(path_id) for nlri, path_id in update.withdrawn
        )
        for problem in update.problems if is_sure else ():
            found["errors"].append(
                {"kind": problem.fault.text, "reason": problem.reason, "data": problem.data.hex()}
            )
        if update.end_of_rib:
            found["notes"].append(f"End-of-RIB for {update.end_of_rib.text}")
        elif update.foreign and (is_sure or not update.problems):
            found["notes"].append("it has routes of a family that the collector does not store")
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
