"""One transaction's work: what each event does to the peers, the routes and the malformed records."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import attrgetter

from sqlalchemy import Connection, Table, delete, select

from collector.events import (
    Allowed,
    Closed,
    Established,
    Event,
    Failed,
    Gap,
    Garbled,
    Messages,
    Missed,
    Neighbors,
    OnlyUp,
    Outdated,
    RouterDown,
    RouterEvent,
    RouterUp,
    UnconfiguredPeer,
)
from collector.wire.messages import (
    HEADER_SIZE,
    TYPE_AT,
    decode_open,
    notification_text,
    refresh_marker,
)
from collector.wire.update import Problem
from collector.writer.callers import log_caller, note_callers
from collector.writer.decoding import DecodedMessage, decode_all
from collector.writer.neighbors import configure
from collector.writer.received import Received
from collector.writer.rib import RibTransaction
from collector.writer.routers import Routers
from schema.bgp.protocol import Malformation, MessageType, families_in
from schema.logs import about_peer
from schema.records import CONNECTION_REPLACED, PARTIAL_TABLE, ROUTER_LOST, Collector, Kind, Peer, Position
from schema.settings.model import Settings
from schema.store import bulk, queries, tables

log = logging.getLogger(__name__)

_UNREPORTED = "its router has not reported it since it connected again"

_Rows = dict[int, tuple[object, ...]]


class Batch:
    """The collectors and peers as one transaction read them, and its changes. `save` writes what differs."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.connection = connection
        self.settings = settings
        # Holding this row until the commit makes writers take turns, so sequence order is commit order.
        self.position = Position(*connection.execute(select(tables.position).with_for_update()).one())
        self.collectors, self.peers, self.routers = queries.sessions(connection)
        self.rib = RibTransaction(connection, self.position.seq)
        self.after_commit: list[Callable[[], None]] = []
        self.received = Received(self.rib, settings.max_routes, self.after_commit)
        self.malformed = self.received.malformed
        self._collectors_as_read = _rows(tables.collectors, self.collectors)
        self._peers_as_read = _rows(tables.peers, self.peers)
        self._routers_as_read = _rows(tables.routers, self.routers)
        self._by_address = {
            (one.collector_id, one.address, one.via, one.twin): one for one in self.peers.values()
        }

    def apply(self, me: Collector, events: Sequence[Event]) -> None:
        decoded = [decode_all(event) if isinstance(event, Messages) else [] for event in events]
        self.rib.fetch(bucket for messages in decoded for _, _, buckets in messages for bucket in buckets)
        routers = self._routers_of(me)
        for event, messages in zip(events, decoded, strict=True):
            match event:
                case Messages():
                    peer = self._peer(me, event.peer, event.time, event.via, event.twin)
                    self._messages(peer, event, messages, routers)
                case Established():
                    self._establish(self._peer(me, event.peer, event.time, event.via, event.twin), event)
                case Closed():
                    if known := self._by_address.get((me.id, event.peer, event.via, event.twin)):
                        self.close(known, event.time, event.reason)
                        known.removed |= event.for_good
                case Missed():
                    self._miss(me, event)
                case Outdated():
                    self._outdate(me, event)
                case Garbled():
                    peer = self._peer(me, event.peer, event.time, event.via, event.twin)
                    peer.errors += 1
                    self.received.record(
                        peer, event.time, event.data, Problem(Malformation.MESSAGE, event.reason, b""), None
                    )
                case Failed():
                    self._fail(self._peer(me, event.peer, event.time), event.reason)
                case OnlyUp():
                    for peer in self.peers_of(me):
                        if peer.address not in event.peers and not peer.via:
                            self.close(peer, event.time, event.reason)
                case Neighbors():
                    self._configure(me, event)
                case Gap():
                    me.discontinuity_at = event.time
                case UnconfiguredPeer():
                    pass  # `note_callers` takes these all together
                case _:
                    self._of_router(me, routers, event)
        self.rib.flush()
        self.after_commit += (
            partial(log_caller, one) for one in note_callers(self.connection, me.id, events)
        )

    def peers_of(self, collector: Collector) -> list[Peer]:
        return [peer for peer in self.peers.values() if peer.collector_id == collector.id]

    def close_all(self, collector: Collector, time: float, reason: str) -> None:
        for peer in self.peers_of(collector):
            self.close(peer, time, reason)
        self._routers_of(collector).apply(RouterDown(time, None, reason))

    def _routers_of(self, collector: Collector) -> Routers:
        return Routers(self.routers, collector.id, self.rib.next_seq, self.after_commit)

    def _of_router(self, me: Collector, routers: Routers, event: RouterEvent) -> None:
        """Its peers' sessions end with its connection, and are not expected once it is not."""
        if isinstance(event, RouterUp) and (known := routers.by_address.get(event.router)):
            self._of_router(me, routers, RouterDown(event.time, event.router, CONNECTION_REPLACED))
            for peer in self.peers_of(me):  # those that were down already may be gone for good
                peer.removed |= peer.via == known.address and peer.changed_at < known.changed_at
                if peer.via == known.address and (peer.last_error or "").startswith(ROUTER_LOST):
                    peer.last_error = _UNREPORTED
        routers.apply(event)
        if not isinstance(event, RouterDown | Allowed):
            return
        for peer in self.peers_of(me):
            router = routers.by_address.get(peer.via or "")
            if router and isinstance(event, Allowed):
                peer.removed |= router.removed
            elif router and isinstance(event, RouterDown) and not router.up:
                self.close(peer, event.time, ROUTER_LOST + event.reason)

    def _peer(self, me: Collector, address: str, time: float, via: str | None = None, twin: int = 0) -> Peer:
        peer = self._by_address.get((me.id, address, via, twin))
        if peer is None:
            # A sequence number is never given out twice, so a pruned peer's id is never reused.
            peer = Peer(self.rib.next_seq(), me.id, address, time, via=via, twin=twin)
            self.peers[peer.id] = self._by_address[me.id, address, via, twin] = peer
        return peer

    def _establish(self, peer: Peer, event: Established) -> None:
        if peer.up and not event.resumed and not event.amends:
            self.close(peer, event.time, "a new session replaced it")
        was_restarting = peer.up and peer.restarting
        for name, value in event.session._asdict().items():
            setattr(peer, name, value)
        peer.restarting &= bool(peer.families)
        if peer.up and event.amends:
            self._amend(peer, event, was_restarting)
            return
        if event.resumed:
            self.collectors[peer.collector_id].discontinuity_at = event.time
            self._turn_stale(peer)
            peer.restarting = was_restarting  # ExaBGP does not show its OPEN again
        peer.end_of_rib, peer.loaded_at, peer.last_update_at, peer.removed = 0, None, None, False
        peer.missing = peer.unread = peer.gaps = peer.most_paths = peer.pre_policy = peer.post_policy = 0
        peer.forget_partial_table()
        peer.no_first_table = event.no_peer_up
        if peer.via and peer.hold_time is not None and not peer.families:
            peer.loaded_at = event.time  # its OPENs show that nothing of ours will come
        self.received.heard_from.add(peer.id)
        if not peer.up:
            peer.last_error = None if peer.last_error == _UNREPORTED else peer.last_error
            peer.up, peer.changed_at = True, event.time
            peer.transitions += 1
            self.rib.record_session(peer, event.time, Kind.UP)
            families = ", ".join(family.text for family in families_in(peer.families))
            text = f"session with {peer.text} is up"
            text += f", for {families or 'no family that we store'}" if families or not peer.via else ""
            self.after_commit.append(lambda: log.info("%s", text, extra=_about(peer)))

    def _amend(self, peer: Peer, event: Established, was_restarting: bool) -> None:
        """A Peer Up that comes late is followed by a first table. One that is repeated has the old OPENs."""
        is_late, peer.no_first_table = peer.no_first_table, False
        peer.restarting = peer.restarting if is_late else was_restarting
        if is_late or (event.session.families & ~peer.shown and not peer.last_update_at):
            peer.loaded_at = None
            self.received.heard_from.add(peer.id)
        # If it sends a whole table again, what that leaves out has gone.
        ended = peer.end_of_rib & (peer.pre_policy | peer.post_policy)
        self.received.supersede(peer, ended, is_certain=False)

    def _miss(self, me: Collector, event: Missed) -> None:
        for peer in self.peers_of(me):
            is_named = (event.peer, event.twin) == (peer.address, peer.twin)
            if peer.via == event.via and (is_named or event.peer is None):
                if event.by_router:
                    peer.messages_lost = True
                else:
                    peer.gaps += 1

    def close(self, peer: Peer, time: float, reason: str) -> None:
        self._turn_stale(peer)
        if not peer.up:
            return
        peer.up, peer.changed_at, peer.end_of_rib, peer.last_error = False, time, 0, reason
        peer.restarting = False
        self.rib.record_session(peer, time, Kind.DOWN, reason + self._signs_of_a_partial_table(peer))
        if not reason.startswith(ROUTER_LOST):  # the router has its own line
            self.after_commit.append(
                lambda: log.warning("session with %s is down: %s", peer.text, reason, extra=_about(peer))
            )

    def _signs_of_a_partial_table(self, peer: Peer) -> str:
        signs = {column: words for column, words in PARTIAL_TABLE.items() if getattr(peer, column)}
        if "post_policy_ahead" in signs:
            routers = (one for one in self.routers.values() if one.collector_id == peer.collector_id)
            if any(one.pre_policy_changes for one in routers if one.address == peer.via):
                del signs["post_policy_ahead"]
        return "".join(signs.values())

    def _fail(self, peer: Peer, reason: str) -> None:
        if not peer.up:
            peer.last_error = reason
            self.after_commit.append(
                lambda: log.warning("session with %s failed: %s", peer.address, reason, extra=_about(peer))
            )

    def _turn_stale(self, peer: Peer) -> None:
        if peer.up:  # a table that was still arriving is whole only with an older whole one beneath it
            peer.cut_short = peer.loading and (peer.cut_short or peer.stale_seq == peer.swept_seq)
        if peer.routes:
            peer.stale_seq, peer.stale_routes = self.rib.seq, peer.routes

    def _outdate(self, me: Collector, event: Outdated) -> None:
        for peer in self.peers_of(me):
            if not peer.via and (families := event.families.get((peer.address, peer.twin))):
                peer.gaps = 0
                while any(self.rib.expire(peer, one, event.seq, event.time) for one in families_in(families)):
                    pass

    def _configure(self, me: Collector, event: Neighbors) -> None:
        for subnet in event.subnets:
            if subnet.num_addresses == 1:
                self._peer(me, str(subnet.network_address), event.time)
        configure(me, self.peers_of(me), event)

    def _messages(
        self, peer: Peer, event: Messages, messages: list[DecodedMessage], routers: Routers
    ) -> None:
        if event.sent:
            peer.messages_out += len(messages)
        else:
            peer.messages += len(messages)
        router = routers.get(event.via, event.time) if event.via else None
        for message, update, buckets in messages:
            kind = message[TYPE_AT]
            if update and router:
                self.received.monitored(peer, router, event, message, update, buckets)
            elif update:
                self.received.update(peer, event.time, message, update, buckets)
            elif kind == MessageType.UPDATE:
                peer.updates_out += 1
            elif kind == MessageType.OPEN and event.sent and (ours := decode_open(message[HEADER_SIZE:])):
                peer.offered = ours.families
            elif kind == MessageType.NOTIFICATION:
                self._notification(peer, event, message[HEADER_SIZE:])
            elif kind == MessageType.ROUTE_REFRESH and (marker := refresh_marker(message[HEADER_SIZE:])):
                self.received.refresh(peer, event, marker)

    def _notification(self, peer: Peer, event: Messages, body: bytes) -> None:
        reason = f"{'sent' if event.sent else 'received'} NOTIFICATION: {notification_text(body)}"
        if event.explanation:
            reason = f"{event.explanation}; {reason}"
        peer.last_error_code = int.from_bytes(body[:2].ljust(2, b"\0"))
        if event.cause:
            blame = f"ExaBGP reset the session on this UPDATE: {notification_text(body)}"
            self.received.record(
                peer, event.time, event.cause, Problem(Malformation.MESSAGE, blame, b""), None
            )
        if peer.up:
            self.close(peer, event.time, reason)
        else:
            self._fail(peer, reason)

    def save(self) -> None:
        self.rib.flush()
        bulk.insert(self.connection, tables.malformed, self.malformed)
        self._save_rows(tables.collectors, self.collectors, self._collectors_as_read)
        self._save_rows(tables.peers, self.peers, self._peers_as_read)
        self._save_rows(tables.routers, self.routers, self._routers_as_read)
        position = self.position._replace(seq=self.rib.seq)
        self.connection.execute(tables.position.update().values(position._asdict()))

    def _save_rows(self, table: Table, records: Mapping[int, object], as_read: _Rows) -> None:
        rows = _rows(table, records)
        changed = [key for key in {*rows, *as_read} if rows.get(key) != as_read.get(key)]
        if changed:
            self.connection.execute(delete(table).where(table.c.id.in_(changed)))
            bulk.insert(self.connection, table, [rows[key] for key in changed if key in rows])


def _rows(table: Table, records: Mapping[int, object]) -> _Rows:
    row_of = attrgetter(*table.c.keys())
    return {key: row_of(record) for key, record in records.items()}


def _about(peer: Peer) -> dict[str, str]:
    return about_peer(peer.address, peer.named)
