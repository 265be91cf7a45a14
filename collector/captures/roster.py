"""Which of the store's peers each session in a capture is.

A reflector has a session with each client, so one address may be several peers. They are its twins.
"""

from dataclasses import dataclass
from typing import Protocol

from collector.bmp.reader import PeerKey
from collector.events import Closed, Established, Event, Messages, Missed, Session
from schema.records import Peer, SessionRows


class Holder(Protocol):
    """The connection that a seat's session runs on."""

    def is_silent(self, time: float) -> bool: ...

    def close(self, time: float, reason: str) -> list[Event]: ...


@dataclass(eq=False)
class Seat:
    address: str
    twin: int
    session: Session
    up: bool = False
    is_inherited: bool = False  # it is as an earlier import left it
    holder: Holder | None = None

    def establish(self, time: float, session: Session) -> Event:
        self.session, self.up, self.is_inherited = session, True, False
        return Established(time, self.address, session, twin=self.twin)

    def amend(self, time: float, shown: Session) -> list[Event]:
        """The session goes on, and this much more may be known of it."""
        before = self.session
        self.session = Session(*(old or new for old, new in zip(before, shown, strict=True)))  # type: ignore[arg-type]
        event = Established(time, self.address, self.session, amends=True, twin=self.twin)
        return [] if self.session == before else [event]

    def close(self, time: float, reason: str) -> list[Event]:
        was_up, self.up, self.is_inherited, self.holder = self.up, False, False, None
        return [Closed(time, self.address, reason, twin=self.twin)] if was_up else []

    def messages(self, time: float, data: bytes, add_path: int = 0, unsure: bool = False) -> Event:
        return Messages(time, self.address, data, add_path=add_path, unsure=unsure, twin=self.twin)

    def missed(self, time: float) -> Event:
        return Missed(time, self.address, twin=self.twin)


def _session(peer: Peer) -> Session:
    return Session() if peer.removed else Session(*(getattr(peer, name) for name in Session._fields))


class Roster:
    """It starts from what earlier imports left in the store, so that a later file goes on from them."""

    def __init__(self, rows: SessionRows) -> None:
        importer = next((one for one in rows.collectors.values() if one.imported), None)
        peers = [peer for peer in rows.peers.values() if importer and peer.collector_id == importer.id]
        has_any = any(not peer.removed for peer in peers)
        self.until = importer.heartbeat if importer and has_any else 0.0  # when the last of them ended
        self._seats: dict[str, list[Seat]] = {}
        self._monitored: dict[str, dict[PeerKey, Session]] = {}
        for peer in sorted(peers, key=lambda peer: peer.twin):
            if not peer.via:
                seat = Seat(peer.address, peer.twin, _session(peer), peer.up, is_inherited=True)
                self._seats.setdefault(peer.address, []).append(seat)
            elif peer.up:
                self._monitored.setdefault(peer.via, {})[peer.address, peer.twin] = _session(peer)

    def seats(self, address: str, local: str | None) -> list[Seat]:
        """Those that a session from this address to `local` could be."""
        seats = self._seats.get(address, ())
        return [seat for seat in seats if not local or seat.session.local_address in (local, None)]

    def add(self, address: str) -> Seat:
        seats = self._seats.setdefault(address, [])
        seats.append(Seat(address, seats[-1].twin + 1 if seats else 0, Session()))
        return seats[-1]

    def all_up(self) -> list[Seat]:
        return [seat for seats in self._seats.values() for seat in seats if seat.up]

    def take_monitored(self, router: str) -> dict[PeerKey, Session]:
        """The sessions that the last import left a BMP router with. Only its first connection gets them."""
        return self._monitored.pop(router, {})
