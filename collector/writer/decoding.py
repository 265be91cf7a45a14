"""Decodes a batch's messages ahead of applying them, so that the rows they touch can be read at once."""

from typing import NamedTuple

from collector.events import Messages
from collector.wire.messages import HEADER_SIZE, TYPE_AT, split_messages
from collector.wire.update import Update, decode_either_way, decode_update
from collector.writer.rib import bucket_of
from schema.bgp.protocol import MessageType

_UPDATE = MessageType.UPDATE.value


class DecodedMessage(NamedTuple):
    """A BGP message, and the routes in it with where they are stored."""

    message: bytes
    update: Update | None  # for an UPDATE that was received
    buckets: list[int]  # of its withdrawn routes, its announced ones, and then the unreadable ones likewise


def decode_all(event: Messages) -> list[DecodedMessage]:
    decoded: list[DecodedMessage] = []
    decode = decode_either_way if event.unsure else decode_update
    for message in split_messages(event.data):
        if message[TYPE_AT] != _UPDATE or event.sent:
            decoded.append(DecodedMessage(message, None, []))
            continue
        update = decode(message[HEADER_SIZE:], event.add_path)
        routes = update.withdrawn + update.announced + update.unreadable_withdrawn + update.unreadable
        decoded.append(DecodedMessage(message, update, [bucket_of(route[0]) for route in routes]))
    return decoded
