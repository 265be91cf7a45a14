"""What a session's BGP messages do to its peer's routes and counters, and to the malformed records."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from collector.events import Messages
from collector.wire.messages import RefreshMarker
from collector.wire.update import Problem, Update
from collector.writer.rib import PathAttributes, RibTransaction
from collector.writer.views import choose_view, note_kept, note_skipped
from schema.bgp.protocol import Family, Malformation, families_in
from schema.logs import about_peer
from schema.records import Kind, Malformed, Peer, Router

log = logging.getLogger(__name__)

PROBLEMS_KEPT_PER_UPDATE = 8  # each record holds the whole message


class Superseded(NamedTuple):
    """A peer's routes in one family, up to a sequence number, that a new table is replacing."""

    seq: int
    is_certain: bool  # that one is coming; if not, they go only at an End-of-RIB


class Received:
    """One transaction's UPDATEs and refreshes. It keeps what the timers and the commit need of them."""

    def __init__(self, rib: RibTransaction, max_routes: int, after_commit: list[Callable[[], None]]) -> None:
        self._rib, self._max_routes, self._after_commit = rib, max_routes, after_commit
        self.heard_from: set[int] = set()
        self.superseded: dict[tuple[int, Family], Superseded] = {}  # by peer
        self.refresh_markers: list[tuple[int, RefreshMarker, int]] = []  # with the peer and sequence number
        self.malformed: list[Malformed] = []

    def refresh(self, peer: Peer, event: Messages, marker: RefreshMarker) -> None:
        """One that BMP passes on counts only in the view that is kept."""
        is_of_other_view = bool(peer.post_policy & marker.family.bit) != event.post_policy
        if event.sent or is_of_other_view or peer.restarting:  # the last by RFC 7313 section 4
            return
        self.refresh_markers.append((peer.id, marker, self._rib.seq))
        if marker.is_end:
            _end_of_rib(peer, marker.family, event.time)

    def monitored(
        self, peer: Peer, router: Router, event: Messages, message: bytes, update: Update, buckets: list[int]
    ) -> None:
        """An UPDATE that a BMP router passes on."""
        if event.rejected:
            self._reject(peer, event.time, message, update, buckets)
            return
        is_kept, superseded = choose_view(peer, update, event.post_policy)
        if superseded:
            peer.loaded_at = None
            self.supersede(peer, superseded, is_certain=True)
        if is_kept:
            note_kept(self._rib, peer, router, update, buckets, event.post_policy)
            self.update(peer, event.time, message, update, buckets)
            return
        router.other_views += 1
        self.heard_from.add(peer.id)
        if event.post_policy:
            note_skipped(self._rib, peer, router, update, buckets)

    def _reject(self, peer: Peer, time: float, message: bytes, update: Update, buckets: list[int]) -> None:
        """The BMP router has treated its routes as withdrawn, and need not say so again."""
        reason = "the router reports an error in this UPDATE, and has treated it as withdrawn"
        reason += f": {update.problems[0].reason}" if update.problems else ""
        route = update.announced[0][0].text if update.announced else None
        peer.errors += 1
        self.record(peer, time, message, Problem(Malformation.ATTRIBUTE, reason, b""), route)
        routes = update.withdrawn + update.announced + update.unreadable_withdrawn + update.unreadable
        for one, bucket in zip(routes, buckets, strict=True):
            self._rib.withdraw(peer, one[0].family, one[0].raw, one[1], bucket, time, Kind.WITHDRAWN)
        peer.rejected += len(update.announced) + len(update.unreadable)
        peer.update_rejected |= bool(update.families)
        is_unread = any(
            problem.fault in (Malformation.MESSAGE, Malformation.NLRI) for problem in update.problems
        )
        peer.messages_lost |= is_unread or not (update.families or update.foreign)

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
            path = PathAttributes(attributes, update.pmsi, update.fault)
            if not rib.announce(peer, nlri, path_id, next(bucket), path, time, self._max_routes):
                peer.refused += 1
                peer.missing += 1
        if update.problems:
            for nlri, path_id in update.unreadable_withdrawn:
                rib.withdraw(peer, nlri.family, nlri.raw, path_id, next(bucket), time, Kind.WITHDRAWN)
            for nlri, path_id, attributes in update.unreadable:
                path = PathAttributes(attributes, update.pmsi, Malformation.NLRI.value)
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
        if fault == Malformation.MESSAGE:
            peer.unread += 1
        self.malformed.append(
            Malformed(self._rib.next_seq(), peer.id, time, fault.value, reason, route, data, message)
        )
        self._after_commit.append(partial(_log_malformed, peer, reason, route))


def _end_of_rib(peer: Peer, family: Family, time: float) -> None:
    peer.end_of_rib |= family.bit
    is_last = bool(peer.families or not peer.via) and not peer.families & ~peer.end_of_rib
    if is_last or peer.hold_time is None:  # with only one OPEN, what was negotiated is not known
        peer.restarting = False
    if is_last and peer.loading:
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
