"""What a source tells the writer. ExaBGP and capture files both speak in these."""

from typing import NamedTuple

from schema.settings.typed import Subnet


class Session(NamedTuple):
    """What is known of a session. The names are the peer's columns."""

    local_address: str | None = None
    local_as: int | None = None
    peer_as: int | None = None
    local_id: str | None = None
    router_id: str | None = None
    hold_time: int | None = None
    families: int = 0
    add_path: int = 0  # the families in which the peer sends path identifiers


class Established(NamedTuple):
    time: float
    peer: str
    session: Session
    resumed: bool = False  # it was up already, but some of its messages were missed
    can_refresh: bool = False


class Closed(NamedTuple):
    time: float
    peer: str
    reason: str


class Failed(NamedTuple):
    """An attempt at a session came to nothing. It says nothing of a session that is up."""

    time: float
    peer: str
    reason: str


class Stranger(NamedTuple):
    """An address that is no neighbour called."""

    time: float
    address: str


class Messages(NamedTuple):
    time: float
    peer: str
    data: bytes  # one or more whole BGP messages
    sent: bool = False
    cause: bytes | None = None  # for a NOTIFICATION that was sent: the UPDATE that brought it on
    explanation: str | None = None  # for a NOTIFICATION: what its codes leave out
    add_path: int = 0  # the families whose routes have path identifiers
    unsure: bool = False  # that is only likely, so an UPDATE is read the other way if only that makes sense


class OnlyUp(NamedTuple):
    """Every session but these has ended."""

    time: float
    peers: frozenset[str]
    reason: str


class Neighbors(NamedTuple):
    """The addresses and ranges that exabgp.conf accepts."""

    time: float
    subnets: tuple[Subnet, ...]


class Gap(NamedTuple):
    """Messages were dropped."""

    time: float


Event = Established | Closed | Failed | Stranger | Messages | OnlyUp | Neighbors | Gap
