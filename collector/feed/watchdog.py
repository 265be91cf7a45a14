"""Watches the writer and ExaBGP from a thread of its own, since the writer may be stuck in the store."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from collector.feed.backlog import Backlog
from collector.writer.claim import Claim
from schema import clock
from schema.store.database import FILE_GONE
from schema.store.health import SILENT_SECONDS, SLOW
from schema.store.writer_status import WriterState, WriterStatus

log = logging.getLogger(__name__)

GIVE_UP_SECONDS = 20.0  # on a store that fails while we are stopping
_PING_SECONDS = 3
_EXABGP_SILENT = "ExaBGP is silent"
_FILE_ADVICE = "put it back, or restart the collector, which saves a copy as it stops"


class Watchdog:
    """Publishes the writer's status. It counts its own turns, so a pause of this process blames nobody."""

    def __init__(self, claim: Claim, backlog: Backlog, ping: Callable[[], None]) -> None:
        self.failure: str | None = None  # why the last commit failed
        self._committing = False
        self._claim, self._backlog, self._ping = claim, backlog, ping
        self._quiet_seconds = self._commit_seconds = 0
        self._reads = 0
        self._logged: str | None = None
        self._stopped = threading.Event()
        self._publishing = threading.Lock()

    def start(self) -> None:
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    def stop(self) -> None:
        with self._publishing:
            self._stopped.set()

    @contextmanager
    def timing(self) -> Iterator[None]:
        """Goes around one attempt at a commit."""
        self._committing, self._commit_seconds = True, 0
        try:
            yield
        finally:
            self._committing, self._commit_seconds = False, 0

    def _watch(self) -> None:
        while not self._stopped.wait(1):
            self._quiet_seconds = self._quiet_seconds + 1 if self._reads == self._backlog.reads else 0
            self._reads = self._backlog.reads
            if self._committing:
                self._commit_seconds += 1
            if self._quiet_seconds and not self._quiet_seconds % _PING_SECONDS:
                self._ping()
            if self._backlog.ended and self._commit_seconds > GIVE_UP_SECONDS:
                log.error("the store does not answer; stopping without the queued updates")
                os._exit(1)
            self.publish_status()

    def _trouble(self) -> str | None:
        """What is wrong, other than a commit that failed."""
        if self._claim.file_is_gone:
            return f"{self._claim.database.trouble(FILE_GONE)}; {_FILE_ADVICE}"
        if self._commit_seconds >= SILENT_SECONDS / 2:
            return SLOW
        if self._quiet_seconds >= SILENT_SECONDS and not self._backlog.ended:
            return _EXABGP_SILENT
        return None

    def publish_status(self) -> None:
        with self._publishing:
            if self._stopped.is_set():
                return
            trouble = self._trouble()
            if trouble != self._logged:
                if trouble:
                    log.error("stalled: %s", trouble)
                elif not self.failure:
                    log.info("no longer stalled")
                self._logged = trouble
            reason = self.failure or trouble or ""
            state = WriterState.STALLED if reason else WriterState.OK
            if self._backlog.dropping:
                state, reason = WriterState.DROPPING, f"the queue is full; {reason or SLOW}"
            self._claim.publish_status(WriterStatus(clock.now(), state, self._backlog.size, reason))
