"""What a source tells the writer. ExaBGP, BMP and capture files all speak in these."""

from collections.abc import Mapping
from typing import NamedTuple

from collector.wire.messages import Open
from schema.settings.typed import Subnet


class SessionDetails(NamedTuple):
    """What is known of a session. The names are the peer's columns."""

    local_address: str | None = None
    local_as: int | None = None
    peer_as: int | None = None
    local_id: str | None = None
    router_id: str | None = None
    hold_time: int | None = None
    families: int = 0
    add_path: int = 0  # the families in which the peer sends path identifiers
    restarting: bool = False  # by Graceful Restart's restart bit


def session_between(theirs: Open | None, ours: Open | None, known: SessionDetails) -> SessionDetails:
    """What is known of a session, with whatever its OPENs add."""
    if theirs:
        known = known._replace(peer_as=theirs.asn, router_id=theirs.router_id, families=theirs.families)
        known = known._replace(restarting=theirs.restarting)
    if ours:
        known = known._replace(local_as=ours.asn, local_id=ours.router_id)
    if theirs and ours:
        known = known._replace(
            hold_time=min(theirs.hold_time, ours.hold_time),
            families=theirs.families & ours.families,
            add_path=theirs.add_path_toward(ours),
        )
    return known


class Established(NamedTuple):
    """A session is up."""

    time: float
    peer: str
    session: SessionDetails
    resumed: bool = False  # it was up already, but some of its messages were missed
    can_refresh: bool = False
    via: str | None = None  # the BMP router whose session it is; None for our own
    amends: bool = False  # it is up already, and only more is known of it
    twin: int = 0  # tells apart the sessions from one address; see `Peer.twin`
    no_peer_up: bool = False  # its BMP router has only begun to pass on its messages


class Closed(NamedTuple):
    """A session has ended."""

    time: float
    peer: str
    reason: str
    via: str | None = None
    for_good: bool = False  # it is not expected back
    twin: int = 0


class Failed(NamedTuple):
    """An attempt at a session came to nothing. It says nothing of a session that is up."""

    time: float
    peer: str
    reason: str


class UnconfiguredPeer(NamedTuple):
    """An address that is no neighbour called."""

    time: float
    address: str


class Messages(NamedTuple):
    """BGP messages of one session, in one direction."""

    time: float
    peer: str
    data: bytes  # one or more whole BGP messages
    sent: bool = False
    cause: bytes | None = None  # for a NOTIFICATION that was sent: the UPDATE that brought it on
    explanation: str | None = None  # for a NOTIFICATION: what its codes leave out
    add_path: int = 0  # the families whose routes have path identifiers
    unsure: bool = False  # that is only likely, so an UPDATE is read the other way if only that makes sense
    via: str | None = None
    post_policy: bool = False  # what was left of them after the BMP router's import policy
    twin: int = 0
    rejected: bool = False  # the BMP router found an error in this UPDATE, and treated it as withdrawn


class Missed(NamedTuple):
    """Part of a session is lacking; or, with no peer, part of all that a BMP router reports."""

    time: float
    peer: str | None
    via: str | None = None
    twin: int = 0
    by_router: bool = False  # it is the BMP router that says it has lost messages


class Outdated(NamedTuple):
    """A table dump has replaced these peers' routes up to a sequence number. It needs a batch of its own."""

    time: float
    families: Mapping[tuple[str, int], int]  # by address and twin
    seq: int


class Garbled(NamedTuple):
    """What should have been an UPDATE, and is not even framed as one."""

    time: float
    peer: str
    via: str | None
    reason: str
    data: bytes
    twin: int = 0


class OnlyUp(NamedTuple):
    """Every session of our own but these has ended."""

    time: float
    peers: frozenset[str]
    reason: str


class Neighbors(NamedTuple):
    """The addresses and ranges that exabgp.conf accepts."""

    time: float
    subnets: tuple[Subnet, ...]
    configured: Mapping[Subnet, SessionDetails] = {}  # what the file says of the two ends


class Gap(NamedTuple):
    """Messages were dropped."""

    time: float


class RouterUp(NamedTuple):
    """A router has begun to send BMP."""

    time: float
    router: str


class RouterNamed(NamedTuple):
    """A router's Initiation message has given its name and description."""

    time: float
    router: str
    name: str | None
    description: str | None


class RouterIdentified(NamedTuple):
    """A Peer Up has shown the router's own BGP identifier."""

    time: float
    router: str
    router_id: str


class RouterCounts(NamedTuple):
    """A router has sent so many more messages of each kind."""

    time: float
    router: str
    counts: Mapping[str, int]  # to add to the router's columns of these names


class RouterDown(NamedTuple):
    """Its connection has ended, and with it all that it reported."""

    time: float
    router: str | None  # None for every router
    reason: str


class RouterFailed(NamedTuple):
    """A connection was refused, or never made sense. It says nothing of one that is up."""

    time: float
    router: str
    reason: str


class Allowed(NamedTuple):
    """The routers that may send BMP."""

    time: float
    subnets: tuple[Subnet, ...]


RouterEvent = RouterUp | RouterNamed | RouterIdentified | RouterCounts | RouterDown | RouterFailed | Allowed
SessionEvent = Established | Closed | Failed | Messages | Garbled | Missed
Event = SessionEvent | RouterEvent | UnconfiguredPeer | OnlyUp | Neighbors | Gap | Outdated
