"""One router's BMP stream as events, with no socket: the station and `import` both feed it."""

import ipaddress
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from collector.bmp import messages as bmp
from collector.bmp.messages import BODY_AT, COMMON_HEADER, PEER_AT, PEER_TIME_AT, BmpError, BmpType
from collector.events import (
    Closed,
    Established,
    Event,
    Garbled,
    Messages,
    Missed,
    RouterCounts,
    RouterDown,
    RouterFailed,
    RouterIdentified,
    RouterNamed,
    RouterUp,
    SessionDetails,
    session_between,
)
from collector.wire.messages import HEADER_SIZE, MARKER, TYPE_AT, split_messages
from collector.wire.update import decode_either_way
from schema.bgp.notation import parse_address
from schema.bgp.protocol import MessageType

MOST_PEERS = 4096  # of one router; the writer reads every peer's row in each transaction
_MONITORING, _UPDATE = BmpType.ROUTE_MONITORING.value, MessageType.UPDATE.value
_BGP_TYPES = frozenset(MessageType)
_NO_ID = "0.0.0.0"

PeerKey = tuple[str, int]  # the address, and the twin


@dataclass(slots=True)
class _MonitoredPeer:
    """What the router has said so far of one of its sessions."""

    session: SessionDetails
    ports: bytes | None = None  # None until its Peer Up
    up: bool = True


class _Run(NamedTuple):
    """Route Monitoring messages in a row with one per-peer header. They become one event."""

    header: bytes
    event: Messages
    updates: list[bytes]


class BmpReader:
    """Turns one connection's octets into events.

    `feed` it until `error` or `ended` is set, or else `close` it when the connection ends.
    """

    def __init__(self, router: str) -> None:
        self.router = router
        self.started = self.ended = False
        self.error: BmpError | None = None
        self.unread = b""  # what came after a Termination
        self._peers: dict[PeerKey, _MonitoredPeer] = {}
        self._has_router_id = False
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

    def resume(self, sessions: Mapping[PeerKey, SessionDetails]) -> None:
        """For a capture: the connection was up already, with these peers."""
        self.started, self._peers = True, {key: _MonitoredPeer(one) for key, one in sessions.items()}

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
        elif kind == BmpType.ROUTE_MIRRORING and (report := bmp.mirroring(message)):
            self._mirroring(bmp.peer_header(message), report)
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

    def _key(self, header: bmp.PeerHeader) -> PeerKey:
        """Peers on different links may have one link-local address, and differ only in router ID."""
        if not _is_link_local(header.address):
            return header.address, 0
        if header.router_id == _NO_ID:  # as for a session that is not up
            known = [key for key in self._peers if key[0] == header.address]
            if len(known) == 1:
                return known[0]
        return header.address, int.from_bytes(parse_address(header.router_id), signed=True)

    def _begin(self, key: PeerKey, peer: _MonitoredPeer, amends: bool = False) -> _MonitoredPeer:
        if key not in self._peers and len(self._peers) >= MOST_PEERS:
            raise BmpError(f"it reports more than the limit of {MOST_PEERS:,} peers")
        self._peers[key] = peer
        event = Established(self._time, key[0], peer.session, via=self.router, amends=amends, twin=key[1])
        self._events.append(event._replace(no_peer_up=peer.ports is None))
        return peer

    def _peer_up(self, header: bmp.PeerHeader, up: bmp.PeerUp) -> None:
        """Routers repeat it for each view or family, or send it after some routes. Then the table stands."""
        session = session_between(up.received, up.sent, SessionDetails(up.local_address))
        session = session._replace(peer_as=header.asn, router_id=header.router_id)
        if up.sent and up.sent.restarting:  # then the router may hold back what it has received
            session = session._replace(restarting=True)
        if session.local_id and session.local_id != _NO_ID and not self._has_router_id:
            self._has_router_id = True
            self._events.append(RouterIdentified(self._time, self.router, session.local_id))
        key = self._key(header)
        known = self._peers.get(key)
        if known and known.up and known.ports in (None, up.ports):
            families, add_path = known.session.families, known.session.add_path
            session = session._replace(
                families=session.families | families, add_path=session.add_path | add_path
            )
            self._begin(key, _MonitoredPeer(session, up.ports), amends=True)
        else:
            self._begin(key, _MonitoredPeer(session, up.ports))

    def _peer_down(self, header: bmp.PeerHeader, down: bmp.PeerDown) -> None:
        """It is of the session, whichever view its flags name (RFC 8671 section 6.3)."""
        address, twin = key = self._key(header)
        if peer := self._peers.get(key):
            peer.up = False
            self._events.append(Closed(self._time, address, down.reason, self.router, down.for_good, twin))

    def _messages(self, key: PeerKey, peer: _MonitoredPeer, data: bytes = b"") -> Messages:
        # Some routers leave out the path identifiers that the OPENs agreed on, in one view or in all.
        add_path = peer.session.add_path
        return Messages(
            self._time, key[0], data, add_path=add_path, unsure=True, via=self.router, twin=key[1]
        )

    def _mirroring(self, header: bmp.PeerHeader, report: bmp.Mirroring) -> None:
        if header.type != bmp.GLOBAL_PEER or header.flags & bmp.ADJ_RIB_OUT:
            self._counts["other_messages"] += 1
            return
        address, twin = key = self._key(header)
        peer, pdu, is_lost = self._peers.get(key), report.errored_pdu, report.messages_lost
        if pdu is not None:
            peer = peer or self._begin_without_peer_up(key, header)
            if not pdu or next(split_messages(pdu), None) != pdu:
                reason = f"the router reports an errored PDU, and its {len(pdu)} octets are no whole message"
                self._events.append(Garbled(self._time, address, self.router, reason, pdu, twin))
                is_lost = True
            elif pdu[TYPE_AT] == _UPDATE:
                self._events.append(self._messages(key, peer, pdu)._replace(rejected=True))
            else:
                self._counts["other_messages"] += 1
        if is_lost:  # if it names none of its peers, the messages may be those of any
            self._events.append(Missed(self._time, address if peer else None, self.router, twin, True))

    def _begin_without_peer_up(self, key: PeerKey, header: bmp.PeerHeader) -> _MonitoredPeer:
        return self._begin(
            key, _MonitoredPeer(SessionDetails(peer_as=header.asn, router_id=header.router_id))
        )

    def _begin_run(self, header: bmp.PeerHeader, message: bytes) -> None:
        key, pdu = self._key(header), message[BODY_AT:]
        peer = self._peers.get(key)
        if peer is None and header.router_id == _NO_ID and pdu.startswith(MARKER) and not _has_update(pdu):
            self._counts["other_messages"] += 1  # of a session that has yet to come up
            return
        # Routes may come with no Peer Up. But FRR withdraws a peer's routes after its Peer Down.
        if peer is None or (not peer.up and decode_either_way(pdu[HEADER_SIZE:], 0).announced):
            peer = self._begin_without_peer_up(key, header)
        event = self._messages(key, peer)._replace(post_policy=bool(header.flags & bmp.POST_POLICY))
        self._run = _Run(message[PEER_AT:PEER_TIME_AT], event, [])
        self._take_update(self._run, pdu)
        if not peer.up:
            self._end_run()

    def _take_update(self, run: _Run, pdu: bytes) -> None:
        """Some routers pass on every message of a session in this way, and not only its UPDATEs."""
        is_one = len(pdu) >= HEADER_SIZE and pdu[16] << 8 | pdu[17] == len(pdu) and pdu.startswith(MARKER)
        if is_one and pdu[TYPE_AT] == _UPDATE:
            run.updates.append(pdu)
            return
        whole = [one for one in split_messages(pdu) if one[TYPE_AT] in _BGP_TYPES]
        for one in whole:
            if one[TYPE_AT] in (_UPDATE, MessageType.ROUTE_REFRESH):
                run.updates.append(one)
            else:
                self._counts["other_messages"] += 1
        if not whole or sum(map(len, whole)) < len(pdu):
            reason = f"a BMP Route Monitoring message has {len(pdu)} octets that are not just a whole UPDATE"
            self._events.append(Garbled(self._time, run.event.peer, self.router, reason, pdu, run.event.twin))

    def _end_run(self) -> None:
        run, self._run = self._run, None
        if run and run.updates:
            self._events.append(run.event._replace(data=b"".join(run.updates)))


@lru_cache(maxsize=MOST_PEERS)
def _is_link_local(address: str) -> bool:
    return ipaddress.ip_address(address).is_link_local


def _has_update(pdu: bytes) -> bool:
    return any(message[TYPE_AT] == _UPDATE for message in split_messages(pdu))
