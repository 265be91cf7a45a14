"""What BMP does to the rows of its routers."""

import ipaddress
import logging
from collections.abc import Callable
from functools import partial

from collector.events import (
    Allowed,
    RouterCounts,
    RouterDown,
    RouterEvent,
    RouterFailed,
    RouterIdentified,
    RouterNamed,
    RouterUp,
)
from schema.logs import about_peer
from schema.records import CONNECTION_REPLACED, Router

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
                router.displaced, router.pre_policy_changes = None, False
                self._log(logging.INFO, router, "is up")
            case RouterNamed():
                router = self.get(event.router, event.time)
                former = router.name
                router.name, router.description = event.name, event.description
                if event.time == router.changed_at:  # a later Initiation only renames it
                    self._compare(router, former, event.name)
            case RouterIdentified():
                router = self.get(event.router, event.time)
                former, router.router_id = router.router_id, event.router_id
                self._compare(router, former, event.router_id)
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

    def _compare(self, router: Router, former: str | None, present: str | None) -> None:
        """A connection that replaces an open one is another router's if it has another name or ID."""
        is_another = former and present and former != present
        if is_another and router.last_error == CONNECTION_REPLACED and not router.displaced:
            router.displaced = f"{present} displaced {former}"
            self._after_commit.append(partial(_log_displacement, router.address, router.displaced))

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


def _log_displacement(address: str, displaced: str) -> None:
    """Apart from `_log`, whose share of the log two such routers soon use up."""
    text = "two routers send BMP from %s, and %s; give each its own source address"
    log.error(text, address, displaced, extra=about_peer(address, named=False))
