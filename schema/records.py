"""The store's rows as values. Each has its table's columns, in the same order."""

from dataclasses import dataclass
from typing import NamedTuple

from schema.bgp.notation import parse_address
from schema.bgp.protocol import NO_PATH_ID, Named

# A route's number is `slot * BUCKETS + bucket`: the bucket is a hash of the route, and the slot tells apart
# the routes that share one. So the number fits an ifIndex, and is the same when a route goes and comes back.
BUCKETS = 2**27
SLOTS = 16

MALFORMED_KEPT = 10_000

# Why a session ended, where the peer had no part in it. The words are part of the store's format.
EXABGP_STOPPED = "ExaBGP stopped"
COLLECTOR_STOPPED = "the collector stopped"
ENDED_UNSEEN = "it ended while the collector was not listening"
RESYNCHRONISING = "the collector closed it, to be sent the tables again"
CONNECTION_REPLACED = "a new connection replaced it"
SAME_RECEIVER = "the same PE has another path"  # beside the one that an entry of the journal is about
ROUTER_LOST = "its router's BMP connection ended: "  # and then why
# After the reason come the signs that its table was partial, since the next session clears their columns.
PARTIAL_TABLE = {
    "messages_lost": "; BMP had lost messages",
    "no_first_table": "; BMP had shown no first table",
    "post_policy_ahead": "; BMP had shown changes only post-policy",
}


class Kind(Named):
    """What a journal entry records. The values are part of the store's format."""

    ANNOUNCED = 1
    CHANGED = 2
    REPEATED = 3  # sent again unchanged: agents need it for their counters, and history leaves it out
    WITHDRAWN = 4
    EXPIRED = 5  # stale, and not sent again
    UP = 6
    DOWN = 7


GONE = frozenset({Kind.WITHDRAWN, Kind.EXPIRED})


class StoredRoute(NamedTuple):
    """One path of a route from one peer: a copy. The counters are the whole route's, so the highest holds."""

    seq: int
    peer_id: int
    bucket: int
    slot: int
    family: int
    type: int
    nlri: bytes
    rd: bytes | None
    targets: str
    attributes: bytes
    pmsi: bytes | None
    fault: int
    received: int
    bad_type: int
    bad_id: int
    first_seen: float
    last_received: float
    changed_at: float
    path_id: int = NO_PATH_ID


class Change(NamedTuple):
    """A journal entry. `route` is the copy after the change, or the one that went; a session has none."""

    seq: int
    peer_id: int
    time: float
    kind: int
    initial: bool
    old_attributes: bytes | None
    old_pmsi: bytes | None
    detail: str | None
    route: StoredRoute | None


class AdvertCount(NamedTuple):
    """How many A-D routes of one type and set of targets a PE has sent, and how many were rejected."""

    targets: str
    type: int
    pe: bytes
    received: int
    bad_type: int
    bad_id: int
    first_seen: float
    last_received: float
    bad_other: int  # rejected for another attribute
    last_accepted: float | None


class PmsiChange(NamedTuple):
    """The latest of like changes of A-D routes: a withdrawal of the last copy, or a replacement."""

    time: float
    seq: int
    family: int
    type: int
    targets: str
    old_attributes: bytes | None  # of a replacement that left the tunnel as it was, so only they can tell


class Malformed(NamedTuple):
    """A malformed message from a peer, kept for the operator to look at."""

    seq: int
    peer_id: int
    time: float
    fault: int
    reason: str
    route: str | None  # the first route that it affects, as text
    data: bytes  # the part at fault
    message: bytes


class Caller(NamedTuple):
    """An address that called a collector, and is no neighbour of it."""

    collector_id: int
    address: str
    last_call: float
    calls: int


class Position(NamedTuple):
    """How far the journal has got, and how far back it is whole."""

    seq: int  # the last sequence number given out
    horizon: int  # the journal is whole after this sequence number
    history_from: float  # and history is whole after this time


@dataclass(slots=True)
class Collector:
    """One writer of the store: a running collector, or an import."""

    id: int
    name: str
    imported: bool
    running: bool = False
    heartbeat: float = 0.0
    queue_bytes: int = 0
    discontinuity_at: float = 0.0
    batch: str = ""  # names the last transaction, to tell whether a commit of unknown fate landed
    local_as: int | None = None  # this and its router ID are those of the first neighbour in exabgp.conf
    local_id: str | None = None

    @property
    def has_stopped(self) -> bool:
        return not self.running and not self.imported


@dataclass(slots=True)
class Peer:
    """A BGP neighbour of a collector or of a BMP router, with its session's state and counters."""

    id: int
    collector_id: int
    address: str
    changed_at: float
    up: bool = False
    removed: bool = False  # no longer a neighbour in exabgp.conf
    local_address: str | None = None
    local_as: int | None = None
    peer_as: int | None = None
    local_id: str | None = None
    router_id: str | None = None
    hold_time: int | None = None
    families: int = 0
    end_of_rib: int = 0
    loaded_at: float | None = None  # when the session's first table was complete
    last_update_at: float | None = None
    last_error: str | None = None
    last_error_code: int = 0
    stale_seq: int = 0  # its routes up to this sequence number are stale
    swept_seq: int = 0  # and those up to this one are gone
    transitions: int = 0
    updates: int = 0
    updates_out: int = 0
    messages: int = 0
    messages_out: int = 0
    announced: int = 0
    withdrawn: int = 0
    errors: int = 0  # malformed records
    rejected: int = 0  # announcements with a malformed NLRI or tunnel
    refused: int = 0  # announcements over max_routes
    ignored: int = 0  # UPDATEs for other address families
    routes: int = 0  # held now
    invalid: int = 0  # of those, malformed
    named: bool = False  # exabgp.conf has its own address, and not only a range
    stale_routes: int = 0  # of those held
    missing: int = 0  # announcements refused since the peer last began its table
    offered: int = 0  # the families in the collector's own OPEN
    add_path: int = 0  # the families in which it sends path identifiers
    most_paths: int = 0  # that this session has held for one join: its limit on paths is no lower
    unread: int = 0  # UPDATEs of this session so broken that routes may have been lost with them
    via: str | None = None  # the BMP router that has the session, and reports it; None for our own
    pre_policy: int = 0  # the families in which that router has shown routes as the peer sent them
    post_policy: int = 0  # and as its policy left them. Only one of the two is kept for a family.
    # Tells apart peers at one address: a capture's sessions from a reflector to its clients, by a count;
    # and a BMP router's peers at a link-local address, by the router ID as a signed number.
    twin: int = 0
    gaps: int = 0  # places where a capture lacks part of this session
    cut_short: bool = False  # its stale table had not all arrived, or has begun to expire
    restarting: bool = False  # an OPEN had Graceful Restart's restart bit, and End-of-RIB is still awaited
    # What its BMP router has shown, in this session, of a table that is not whole:
    no_first_table: bool = False  # neither a Peer Up nor an End-of-RIB
    only_withdrawals: int = 0  # the families with a withdrawal of an unknown route, and no announcement
    post_policy_ahead: bool = False  # a post-policy change that the pre-policy table lacked
    messages_lost: bool = False  # by Route Mirroring
    update_rejected: bool = False  # by Route Mirroring: an errored PDU

    def forget_partial_table(self) -> None:
        """For another session than the one that showed it."""
        self.only_withdrawals = 0
        self.no_first_table = self.post_policy_ahead = self.messages_lost = self.update_rejected = False

    @property
    def shown(self) -> int:
        """The families whose table we get. A router may leave out of BMP one that its session has."""
        if self.via:
            return self.end_of_rib | self.pre_policy | self.post_policy | self.only_withdrawals
        return self.end_of_rib | self.families

    @property
    def text(self) -> str:
        return f"{self.address} via {self.via}" if self.via else self.address

    @property
    def loading(self) -> bool:
        return self.up and self.loaded_at is None

    @property
    def is_remnant(self) -> bool:
        """Whether part of a stale table is all that stands in for its table."""
        return self.cut_short and self.stale_routes > 0 and (self.loading or not self.up)

    @property
    def known_as(self) -> list[bytes]:
        """Its address, and then its router ID if it has shown one."""
        return [parse_address(text) for text in (self.address, self.router_id) if text]

    def has_room(self, count: int, limit: int) -> bool:
        """Stale routes do not use up the limit, but a peer that flaps cannot pile them up without end."""
        return self.routes - self.stale_routes + count <= limit and self.routes + count <= 3 * limit


@dataclass(slots=True)
class Router:
    """A router that sends BMP, or has tried to."""

    id: int
    collector_id: int
    address: str
    changed_at: float
    up: bool = False
    removed: bool = False  # no longer in bmp.allow
    name: str | None = None  # its sysName
    description: str | None = None
    last_error: str | None = None
    transitions: int = 0
    messages: int = 0
    other_views: int = 0  # messages skipped: Adj-RIB-Out, Loc-RIB, and the policy view that is not kept
    other_peers: int = 0  # those of peers in a VRF or another instance
    other_messages: int = 0  # statistics, mirroring, BGP messages other than UPDATE, and unknown types
    router_id: str | None = None  # from its first Peer Up
    displaced: str | None = None  # names this router and another, if it replaced the other's connection
    pre_policy_changes: bool = False  # this connection has shown a change pre-policy, beyond a first table


class SessionRows(NamedTuple):
    """Everyone who feeds the store, each by its id."""

    collectors: dict[int, Collector]
    peers: dict[int, Peer]
    routers: dict[int, Router]


def targets_column(targets: tuple[str, ...]) -> str:
    """Targets with a space on either side of each, so that LIKE finds whole ones."""
    return f" {' '.join(targets)} "
