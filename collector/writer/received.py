"""What a session's BGP messages do to its peer's routes and counters, and to the malformed records."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from collector.events import Messages
from collector.wire.messages import RefreshMarker
from collector.wire.update import Problem, Update
from collector.writer.rib import Path, Rib
from collector.writer.routers import choose_view
from schema.bgp.protocol import Family, Fault, families_in
from schema.logs import about_peer
from schema.store.records import Kind, Malformed, Peer, Router

log = logging.getLogger(__name__)

PROBLEMS_KEPT_PER_UPDATE = 8  # each record holds the whole message


class Superseded(NamedTuple):
    """A peer's routes in one family, up to a sequence number, that a new table is replacing."""

    seq: int
    is_certain: bool  # that one is coming; if not, they go only at an End-of-RIB


class Received:
    """One transaction's UPDATEs and refreshes. It keeps what the timers and the commit need of them."""

    def __init__(self, rib: Rib, max_routes: int, after_commit: list[Callable[[], None]]) -> None:
        self._rib, self._max_routes, self._after_commit = rib, max_routes, after_commit
        self.heard_from: set[int] = set()
        self.superseded: dict[tuple[int, Family], Superseded] = {}  # by peer
        self.refresh_markers: list[tuple[int, RefreshMarker, int]] = []  # with the peer and sequence number
        self.malformed: list[Malformed] = []

    def refresh(self, peer: Peer, event: Messages, marker: RefreshMarker) -> None:
        if event.sent:
            return
        self.refresh_markers.append((peer.id, marker, self._rib.seq))
        if marker.is_end:
            _end_of_rib(peer, marker.family, event.time)

    def is_of_kept_view(self, peer: Peer, router: Router, event: Messages, update: Update) -> bool:
        is_kept, superseded = choose_view(peer, update, event.post_policy)
        if superseded:
            peer.loaded_at = None
            self.supersede(peer, superseded, is_certain=True)
        if not is_kept:
            router.other_views += 1
            self.heard_from.add(peer.id)
        return is_kept

    def supersede(self, peer: Peer, families: int, is_certain: bool) -> None:
        peer.end_of_rib &= ~families
        self.superseded |= {
            (peer.id, one): Superseded(self._rib.seq, is_certain) for one in families_in(families)
        }

    def update(self, peer: Peer, time: float, message: bytes, update: Update, buckets: list[int]) -> None:
        if (
            peer.last_update_at is None
            and peer.up
            and not peer.end_of_rib
            and (update.families or not peer.via)
        ):
            peer.loaded_at = None  # a reflector may sit quiet for a while before it starts on its table
        peer.last_update_at = time
        peer.updates += 1
        peer.ignored += update.foreign
        peer.announced += len(update.announced) + len(update.unreadable)
        self.heard_from.add(peer.id)
        rib, bucket = self._rib, iter(buckets)
        for nlri, path_id in update.withdrawn:
            peer.withdrawn += 1
            rib.withdraw(peer, nlri.family, nlri.raw, path_id, next(bucket), time, Kind.WITHDRAWN)
        for nlri, path_id, attributes in update.announced:
            path = Path(attributes, update.pmsi, update.fault)
            if not rib.announce(peer, nlri, path_id, next(bucket), path, time, self._max_routes):
                peer.refused += 1
                peer.missing += 1
        if update.problems:
            for nlri, path_id in update.unreadable_withdrawn:
                rib.withdraw(peer, nlri.family, nlri.raw, path_id, next(bucket), time, Kind.WITHDRAWN)
            for nlri, path_id, attributes in update.unreadable:
                path = Path(attributes, update.pmsi, Fault.NLRI.value)
                rib.announce(peer, nlri, path_id, next(bucket), path, time, self._max_routes)
            self._problems(peer, time, message, update)
        elif update.end_of_rib and not buckets:
            _end_of_rib(peer, update.end_of_rib, time)

    def _problems(self, peer: Peer, time: float, message: bytes, update: Update) -> None:
        peer.errors += len(update.problems)
        peer.rejected += len(update.unreadable) + (len(update.announced) if update.fault else 0)
        route = update.announced[0][0].text if update.announced else None
        for problem in update.problems[-PROBLEMS_KEPT_PER_UPDATE:]:
            self.record(peer, time, message, problem, route)

    def record(self, peer: Peer, time: float, message: bytes, problem: Problem, route: str | None) -> None:
        fault, reason, data = problem
        peer.unread += fault == Fault.MESSAGE
        self.malformed.append(
            Malformed(self._rib.next_seq(), peer.id, time, fault.value, reason, route, data, message)
        )
        self._after_commit.append(partial(_log_malformed, peer, reason, route))


def _end_of_rib(peer: Peer, family: Family, time: float) -> None:
    peer.end_of_rib |= family.bit
    if peer.loading and (peer.families or not peer.via) and not peer.families & ~peer.end_of_rib:
        peer.loaded_at = time


def _log_malformed(peer: Peer, reason: str, route: str | None) -> None:
    """One peer may use the whole burst, since each of its lines may tell of a different fault."""
    where = f", on route {route}" if route else ""
    log.error(
        "malformed UPDATE from %s: %s%s",
        peer.text,
        reason,
        where,
        extra=about_peer(peer.address, peer.named) if peer.named else None,
    )
