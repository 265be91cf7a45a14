"""Which of the store's peers each session in a capture is.

A reflector has a session with each client, so one address may be several peers. They are its twins.
"""

from dataclasses import dataclass
from typing import Protocol

from collector.bmp.reader import PeerKey
from collector.events import Closed, Established, Event, Messages, Missed, SessionDetails
from schema.records import Peer, SessionRows


class SessionConnection(Protocol):
    """The connection that a captured peer's session runs on."""

    def is_silent(self, time: float) -> bool: ...

    def close(self, time: float, reason: str) -> list[Event]: ...


@dataclass(eq=False)
class CapturedPeer:
    """One of the store's peers, as the import has it so far. It makes that peer's events."""

    address: str
    twin: int
    session: SessionDetails
    up: bool = False
    is_inherited: bool = False  # it is as an earlier import left it
    connection: SessionConnection | None = None

    def establish(self, time: float, session: SessionDetails) -> Event:
        self.session, self.up, self.is_inherited = session, True, False
        return Established(time, self.address, session, twin=self.twin)

    def amend(self, time: float, shown: SessionDetails) -> list[Event]:
        """The session goes on, and this much more may be known of it."""
        before = self.session
        self.session = SessionDetails(*(old or new for old, new in zip(before, shown, strict=True)))  # type: ignore[arg-type]
        event = Established(time, self.address, self.session, amends=True, twin=self.twin)
        return [] if self.session == before else [event]

    def close(self, time: float, reason: str) -> list[Event]:
        was_up, self.up, self.is_inherited, self.connection = self.up, False, False, None
        return [Closed(time, self.address, reason, twin=self.twin)] if was_up else []

    def messages(self, time: float, data: bytes, add_path: int = 0, unsure: bool = False) -> Event:
        return Messages(time, self.address, data, add_path=add_path, unsure=unsure, twin=self.twin)

    def missed(self, time: float) -> Event:
        return Missed(time, self.address, twin=self.twin)


def _session(row: Peer) -> SessionDetails:
    return (
        SessionDetails()
        if row.removed
        else SessionDetails(*(getattr(row, name) for name in SessionDetails._fields))
    )


class CapturedPeers:
    """An import's peers. It starts from those in the store, so that a later file goes on from them."""

    def __init__(self, rows: SessionRows) -> None:
        importer = next((one for one in rows.collectors.values() if one.imported), None)
        stored = [row for row in rows.peers.values() if importer and row.collector_id == importer.id]
        has_any = any(not row.removed for row in stored)
        self.until = importer.heartbeat if importer and has_any else 0.0  # when the last of them ended
        self._by_address: dict[str, list[CapturedPeer]] = {}
        self._monitored: dict[str, dict[PeerKey, SessionDetails]] = {}
        for row in sorted(stored, key=lambda row: row.twin):
            if not row.via:
                peer = CapturedPeer(row.address, row.twin, _session(row), row.up, is_inherited=True)
                self._by_address.setdefault(row.address, []).append(peer)
            elif row.up:
                self._monitored.setdefault(row.via, {})[row.address, row.twin] = _session(row)

    def between(self, address: str, local: str | None) -> list[CapturedPeer]:
        """Those that a session from this address to `local` could be."""
        peers = self._by_address.get(address, ())
        return [peer for peer in peers if not local or peer.session.local_address in (local, None)]

    def add(self, address: str) -> CapturedPeer:
        peers = self._by_address.setdefault(address, [])
        peers.append(CapturedPeer(address, peers[-1].twin + 1 if peers else 0, SessionDetails()))
        return peers[-1]

    def all_up(self) -> list[CapturedPeer]:
        return [peer for peers in self._by_address.values() for peer in peers if peer.up]

    def take_monitored(self, router: str) -> dict[PeerKey, SessionDetails]:
        """The sessions that the last import left a BMP router with. Only its first connection gets them."""
        return self._monitored.pop(router, {})
