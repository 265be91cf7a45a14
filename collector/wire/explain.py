"""Says what BGP messages hold, for `decode`."""

from collections.abc import Iterable

from msgspec.structs import asdict, replace

from collector.wire.messages import HEADER_SIZE, TYPE_AT, decode_open, notification_text
from collector.wire.update import decode_either_way
from schema.answers import Answer
from schema.bgp.attributes import parse_attributes
from schema.bgp.describe import RouteInUpdate, describe_update, optional_path_id
from schema.bgp.protocol import MessageType, families_in


class DecodedRoute(RouteInUpdate):
    """A route in a message, with its path identifier if it has one."""

    path_id: int | None


class DecodedFault(Answer, omit_defaults=True):
    """What is malformed in a message, with the octets at fault in hex."""

    kind: str
    reason: str
    data: str
    unsure: bool = False  # the message may only have been copied wrongly


class Decoded(Answer):
    """What some messages hold."""

    announced: list[DecodedRoute]
    withdrawn: list[DecodedRoute]
    errors: list[DecodedFault]
    notes: list[str]
    unsure: list[str]  # what is unclear in the text that they came from


def explain(messages: Iterable[tuple[bytes, bool]]) -> Decoded:
    """Each comes with whether its octets are surely as they were sent. If not, no fault is laid on it."""
    found = Decoded(announced=[], withdrawn=[], errors=[], notes=[], unsure=[])
    for message, is_sure in messages:
        kind, body = message[TYPE_AT], message[HEADER_SIZE:]
        if kind != MessageType.UPDATE:
            found.notes.append(_other_message(kind, body))
            continue
        update = decode_either_way(body, likely=0)
        is_doubtful = not is_sure and bool(update.fault)
        for nlri, path_id, raw in update.announced:
            route = describe_update(nlri, parse_attributes(raw), None if is_doubtful else update.pmsi)
            if is_doubtful:
                route = replace(route, malformed=None)
            found.announced.append(DecodedRoute(**asdict(route), path_id=optional_path_id(path_id)))
        for nlri, path_id in update.withdrawn:
            route = describe_update(nlri, None, None)
            found.withdrawn.append(DecodedRoute(**asdict(route), path_id=optional_path_id(path_id)))
        if is_sure:
            found.errors.extend(
                DecodedFault(one.fault.text, one.reason, one.data.hex()) for one in update.problems
            )
        if update.end_of_rib:
            found.notes.append(f"End-of-RIB for {update.end_of_rib.text}")
        elif update.foreign and (is_sure or not update.problems):
            found.notes.append("it has routes of a family that the collector does not store")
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
