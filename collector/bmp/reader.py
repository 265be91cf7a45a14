"""One router's BMP stream as events, with no socket: the station and `import` both feed it."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from collector.bmp import messages as bmp
from collector.bmp.messages import BODY_AT, COMMON_HEADER, PEER_AT, PEER_TIME_AT, BmpError, BmpType
from collector.events import (
    Closed,
    Established,
    Event,
    Garbled,
    Messages,
    RouterCounts,
    RouterDown,
    RouterFailed,
    RouterNamed,
    RouterUp,
    Session,
    session_between,
)
from collector.wire.messages import HEADER_SIZE, MARKER, TYPE_AT, split_messages
from collector.wire.update import decode_either_way
from schema.bgp.protocol import MessageType

MOST_PEERS = 4096  # of one router; the writer reads every peer's row in each transaction
_MONITORING, _UPDATE = BmpType.ROUTE_MONITORING.value, MessageType.UPDATE.value


@dataclass(slots=True)
class _Monitored:
    session: Session
    ports: bytes | None = None  # None until its Peer Up
    up: bool = True


class _Run(NamedTuple):
    """Route Monitoring messages in a row with one per-peer header. They become one event."""

    header: bytes
    event: Messages
    updates: list[bytes]


class Reader:
    """`feed` it octets until `error` or `ended` is set, or else `close` it when the connection ends.

    The router counts as connected from its first whole message, so a port scan disturbs nothing.
    """

    def __init__(self, router: str) -> None:
        self.router = router
        self.started = self.ended = False
        self.error: BmpError | None = None
        self.unread = b""  # what came after a Termination
        self._peers: dict[str, _Monitored] = {}
        self._partial = b""
        self._run: _Run | None = None
        self._events: list[Event] = []
        self._counts: Counter[str] = Counter()
        self._time = 0.0

    @property
    def in_mid_message(self) -> bool:
        return bool(self._partial)

    def feed(self, time: float, data: bytes) -> list[Event]:
        self._time, reason = time, None
        try:
            reason = None if self.ended else self._read(self._partial + data)
        except BmpError as error:
            self.error, reason = error, str(error)
        self._end_run()
        events, self._events = self._events, []
        if self._counts:
            events.append(RouterCounts(time, self.router, self._counts))
            self._counts = Counter()
        return events + self.close(time, reason) if reason else events

    def close(self, time: float, reason: str) -> list[Event]:
        if self.ended:
            return []
        self.ended, self._partial = True, b""
        if self.started:
            return [RouterDown(time, self.router, reason)]
        return [RouterFailed(time, self.router, reason)] if self.error else []

    def resume(self, sessions: dict[str, Session]) -> None:
        """For a capture: the connection was up already, with these peers."""
        self.started, self._peers = True, {address: _Monitored(one) for address, one in sessions.items()}

    def skip_gap(self) -> None:
        """For a capture: the next octets begin a message, and are not the rest of this one."""
        self._partial = b""

    def _read(self, data: bytes) -> str | None:
        """Returns why the router says that it is ending the connection, if it does."""
        at, end, count = 0, len(data), 0
        try:
            while at + PEER_AT <= end:
                version, length, kind = COMMON_HEADER.unpack_from(data, at)
                if version != bmp.VERSION or not BODY_AT <= length <= bmp.LARGEST:
                    bmp.check_header(version, length)
                if at + length > end:
                    break
                message, run = data[at : at + length], self._run
                at += length
                if run and kind == _MONITORING and message.startswith(run.header, PEER_AT):
                    self._take_update(run, message[BODY_AT:])
                elif reason := self._message(kind, message):
                    count, self.unread = count + 1, data[at:]
                    return reason
                count += 1
        finally:
            if count:
                self._counts["messages"] += count
        self._partial = data[at:]
        return None

    def _message(self, kind: int, message: bytes) -> str | None:
        self._end_run()
        is_of_a_peer = kind in (BmpType.ROUTE_MONITORING, BmpType.PEER_UP, BmpType.PEER_DOWN)
        header = bmp.peer_header(message) if is_of_a_peer else None
        if not self.started:
            self.started = True
            self._events.append(RouterUp(self._time, self.router))
        if kind == BmpType.TERMINATION:
            return bmp.termination(message)
        if kind == BmpType.INITIATION:
            self._events.append(RouterNamed(self._time, self.router, *bmp.initiation(message)))
        elif header is None:
            self._counts["other_messages"] += 1
        elif header.type != bmp.GLOBAL_PEER:
            self._counts["other_views" if header.type == bmp.LOC_RIB else "other_peers"] += 1
        elif kind == BmpType.PEER_UP:
            self._peer_up(header, bmp.peer_up(message, header.flags))
        elif kind == BmpType.PEER_DOWN:
            self._peer_down(header, bmp.peer_down(message))
        elif header.flags & bmp.ADJ_RIB_OUT:
            self._counts["other_views"] += 1
        else:
            self._begin_run(header, message)
        return None

    def _begin(self, address: str, peer: _Monitored, amends: bool = False) -> _Monitored:
        if address not in self._peers and len(self._peers) >= MOST_PEERS:
            raise BmpError(f"it reports more than the limit of {MOST_PEERS:,} peers")
        self._peers[address] = peer
        self._events.append(Established(self._time, address, peer.session, via=self.router, amends=amends))
        return peer

    def _peer_up(self, header: bmp.PeerHeader, up: bmp.PeerUp) -> None:
        """Routers repeat it for each view or family, or send it after some routes. Then the table stands."""
        session = session_between(up.received, up.sent, Session(up.local_address))
        session = session._replace(peer_as=header.asn, router_id=header.router_id)
        known = self._peers.get(header.address)
        if known and known.up and known.ports in (None, up.ports):
            families, add_path = known.session.families, known.session.add_path
            session = session._replace(
                families=session.families | families, add_path=session.add_path | add_path
            )
            self._begin(header.address, _Monitored(session, up.ports), amends=True)
        else:
            self._begin(header.address, _Monitored(session, up.ports))

    def _peer_down(self, header: bmp.PeerHeader, down: bmp.PeerDown) -> None:
        """It is of the session, whichever view its flags name (RFC 8671 section 6.3)."""
        if peer := self._peers.get(header.address):
            peer.up = False
            self._events.append(Closed(self._time, header.address, down.reason, self.router, down.for_good))

    def _begin_run(self, header: bmp.PeerHeader, message: bytes) -> None:
        peer, pdu = self._peers.get(header.address), message[BODY_AT:]
        # Routes may come with no Peer Up. But FRR withdraws a peer's routes after its Peer Down.
        if peer is None or (not peer.up and decode_either_way(pdu[HEADER_SIZE:], 0).announced):
            session = Session(peer_as=header.asn, router_id=header.router_id)
            peer = self._begin(header.address, _Monitored(session))
        # Some routers leave out the path identifiers that the OPENs agreed on, in one view or in all.
        event = Messages(self._time, header.address, b"", add_path=peer.session.add_path, unsure=True)
        event = event._replace(via=self.router, post_policy=bool(header.flags & bmp.POST_POLICY))
        self._run = _Run(message[PEER_AT:PEER_TIME_AT], event, [])
        self._take_update(self._run, pdu)
        if not peer.up:
            self._end_run()

    def _take_update(self, run: _Run, pdu: bytes) -> None:
        is_one = len(pdu) >= HEADER_SIZE and pdu[16] << 8 | pdu[17] == len(pdu) and pdu.startswith(MARKER)
        if is_one and pdu[TYPE_AT] == _UPDATE:
            run.updates.append(pdu)
            return
        whole = [one for one in split_messages(pdu) if one[TYPE_AT] == _UPDATE]
        run.updates.extend(whole)
        if not whole or sum(map(len, whole)) < len(pdu):
            reason = f"a BMP Route Monitoring message has {len(pdu)} octets that are not just a whole UPDATE"
            self._events.append(Garbled(self._time, run.event.peer, self.router, reason, pdu))

    def _end_run(self) -> None:
        run, self._run = self._run, None
        if run and run.updates:
            self._events.append(run.event._replace(data=b"".join(run.updates)))
