"""The keys by which a trace says what it read.

Every trace reads its own VPN's PEs, its own flow's routes, and the routes to its source or RP. Those need no
key, so most traces return none.
"""

from enum import Enum, auto
from typing import NamedTuple


class Subject(Enum):
    """What kind of thing was read."""

    MEMBERS = auto()  # a VRF's PEs, with their type 1 routes
    PREFIXES = auto()  # a VRF's unicast routes
    PE = auto()  # an address: its other names, its VRFs and their type 1 routes
    RD = auto()  # the PEs that have an RD, and their routes
    HUBS = auto()  # which VRFs have few PEs, and their unicast routes


class Key(NamedTuple):
    """Something outside a stream's own VPN."""

    subject: Subject
    name: str | bytes | None = None


HUBS = Key(Subject.HUBS)
