"""Puts an UPDATE together from its attributes."""

import struct

from collector.wire.messages import frame
from schema.bgp.attributes import EXTENDED_LENGTH, OPTIONAL, TRANSITIVE
from schema.bgp.faults import FLAGS
from schema.bgp.protocol import Attribute, Family, MessageType


def attribute(code: int, value: bytes, flags: int | None = None) -> bytes:
    flags = FLAGS.get(code, TRANSITIVE) if flags is None else flags
    if len(value) > 255:
        return struct.pack("!BBH", flags | EXTENDED_LENGTH, code, len(value)) + value
    return bytes([flags, code, len(value)]) + value


def update(*attributes: bytes) -> bytes:
    block = b"".join(attributes)
    return frame(MessageType.UPDATE, len(block).to_bytes(4) + block)


def reach(family: Family, next_hop: bytes, routes: bytes) -> bytes:
    head = struct.pack("!HBB", family.afi, family.safi, len(next_hop))
    return attribute(Attribute.MP_REACH, head + next_hop + b"\0" + routes, OPTIONAL)
