"""What BMP does to the rows of its routers, and which of a monitored peer's two views is kept."""

import ipaddress
import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from collector.events import (
    Allowed,
    RouterCounts,
    RouterDown,
    RouterEvent,
    RouterFailed,
    RouterNamed,
    RouterUp,
)
from collector.wire.update import Update
from schema.logs import about_peer
from schema.store.records import Peer, Router

log = logging.getLogger(__name__)

FAILURES_KEPT = 20  # of routers that never got as far as a message


class Routers:
    """One collector's routers, among the `rows` of a transaction."""

    def __init__(
        self,
        rows: dict[int, Router],
        collector_id: int,
        next_id: Callable[[], int],
        after_commit: list[Callable[[], None]],
    ) -> None:
        self._rows, self._collector_id, self._next_id = rows, collector_id, next_id
        self._after_commit = after_commit
        self.by_address = {one.address: one for one in rows.values() if one.collector_id == collector_id}

    def get(self, address: str, time: float) -> Router:
        router = self.by_address.get(address)
        if router is None:
            router = Router(self._next_id(), self._collector_id, address, time)
            self._rows[router.id] = self.by_address[address] = router
        return router

    def apply(self, event: RouterEvent) -> None:
        match event:
            case RouterCounts():
                router = self.get(event.router, event.time)
                for name, count in event.counts.items():
                    setattr(router, name, getattr(router, name) + count)
            case RouterUp():
                router = self.get(event.router, event.time)
                router.up, router.removed, router.changed_at = True, False, event.time
                router.transitions += 1
                self._log(logging.INFO, router, "is up")
            case RouterNamed():
                router = self.get(event.router, event.time)
                router.name, router.description = event.name, event.description
            case RouterDown():
                for router in self.by_address.values():
                    if router.up and event.router in (None, router.address):
                        router.up, router.changed_at, router.last_error = False, event.time, event.reason
                        self._log(logging.WARNING, router, f"is down: {event.reason}")
            case RouterFailed():
                self._fail(self.get(event.router, event.time), event)
            case Allowed():
                for router in list(self.by_address.values()):
                    self._allow(
                        router, any(ipaddress.ip_address(router.address) in one for one in event.subnets)
                    )

    def _fail(self, router: Router, event: RouterFailed) -> None:
        if not router.up:
            router.last_error = event.reason
        if not router.transitions:
            router.changed_at = event.time
        failed = [one for one in self.by_address.values() if not one.transitions]
        for one in sorted(failed, key=lambda one: one.changed_at)[:-FAILURES_KEPT]:
            self._drop(one)

    def _allow(self, router: Router, is_allowed: bool) -> None:
        if router.transitions:
            router.removed = not is_allowed
        elif is_allowed:
            self._drop(router)  # what kept it out may have been mended

    def _drop(self, router: Router) -> None:
        del self._rows[router.id], self.by_address[router.address]

    def _log(self, level: int, router: Router, what: str) -> None:
        extra = about_peer(router.address, named=False)
        self._after_commit.append(partial(_log, level, router.address, what, extra))


def _log(level: int, address: str, what: str, extra: dict[str, str]) -> None:
    log.log(level, "the BMP connection from %s %s", address, what, extra=extra)


class Viewing(NamedTuple):
    is_kept: bool
    superseded: int = 0  # the families whose post-policy routes this UPDATE begins to replace


def choose_view(peer: Peer, update: Update, post_policy: bool) -> Viewing:
    """For each family: pre-policy once a route is announced in it, and until then post-policy.

    A withdrawal or an End-of-RIB does not count, as a router that keeps no pre-policy table may send those.
    """
    families = update.families | (update.end_of_rib.bit if update.end_of_rib else 0)
    if post_policy:
        if peer.pre_policy and not families & ~peer.pre_policy and (families or update.problems):
            return Viewing(False)
        peer.post_policy |= update.families & ~peer.pre_policy
        return Viewing(True)
    if not families & ~peer.pre_policy:
        return Viewing(True)
    announced = sum({route[0].family.bit for route in update.announced + update.unreadable})
    superseded = announced & peer.post_policy
    peer.pre_policy |= announced
    peer.post_policy &= ~announced
    return Viewing(bool(families & ~peer.post_policy), superseded)
