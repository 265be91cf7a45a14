"""The writer's process: takes ExaBGP's lines and BMP's events, commits them, and retries until it can."""

import gc
import ipaddress
import logging
import os
import time
from contextlib import suppress

from collector.bmp.station import Station
from collector.events import Allowed, Closed, Established, Event, Gap, Messages, Neighbors, OnlyUp, RouterDown
from collector.feed.backlog import Backlog
from collector.feed.conf import review_plain_conf
from collector.feed.conf_review import FAMILY_WORDS
from collector.feed.lines import LISTING_COMMAND, PING_COMMAND, Translator
from collector.feed.watchdog import GIVE_UP_SECONDS, Watchdog
from collector.wire.messages import TYPE_AT
from collector.writer.writer import WriteOutcome, Writer
from schema import clock
from schema.bgp.protocol import MessageType, families_in
from schema.errors import OperatorError
from schema.records import COLLECTOR_STOPPED, ENDED_UNSEEN, RESYNCHRONISING, Peer
from schema.settings.model import Settings
from schema.store.health import HEARTBEAT_SECONDS

log = logging.getLogger(__name__)

BATCH_BYTES = 2**20
_TIMER_SECONDS = 0.5
_ANSWER_SECONDS = 3.0  # for ExaBGP to act on a command
_PLAIN_LISTING_SECONDS = 60.0  # plain ExaBGP does not say when its neighbours change
_RESET = 4  # the Cease subcode for an administrative reset


class Ingest:
    """The writer's process: it commits ExaBGP's lines and the BMP station's events.

    `lines` and `commands` are file descriptors. With `launched`, ExaBGP runs with our overrides.
    """

    def __init__(self, settings: Settings, lines: int, commands: int, launched: bool = False) -> None:
        self._writer = Writer(settings)
        self._commands = commands
        os.set_blocking(commands, False)  # a frozen ExaBGP must not hold us
        self._launched = launched
        self._backlog = Backlog(lines, _queue_limit(settings))
        self._watchdog = Watchdog(self._writer.claim, self._backlog, lambda: self._command(PING_COMMAND))
        self._translator = Translator(lists_neighbors=not launched)
        self._asked_at = -_ANSWER_SECONDS
        self._refreshing: dict[str, float] = {}  # by peer: when we asked
        self._allowed = settings.bmp.allow if settings.bmp.listen else ()
        self._neighbors: list[Neighbors] = []  # as ExaBGP last listed them
        self._station: Station | None = None
        now = clock.now()
        try:
            if settings.bmp.listen:
                self._station = Station(settings.bmp.listen, self._allowed, self._backlog.interrupt)
            self._writer.write(
                [RouterDown(now, None, ENDED_UNSEEN), Allowed(now, self._allowed)], clock.steady(), now
            )
        except OperatorError:
            self._writer.close()
            raise
        self._watchdog.publish_status()

    def reload(self, settings: Settings) -> None:
        self._writer.settings = settings
        self._backlog.limit = _queue_limit(settings)

    def stop(self) -> None:
        # Under `run`, the pipe closes after ExaBGP has gone. Plain ExaBGP kills us two seconds from now.
        self._backlog.stop(linger=2.0 if self._launched else 0.2)

    def run(self) -> None:
        backlog = self._backlog
        backlog.start()
        self._watchdog.start()
        if self._station:
            self._station.start()
        gc.freeze()
        busy, written_at = False, time.monotonic()
        try:
            while not backlog.ended or backlog.size or backlog.dropping or self._expects_bmp():
                self._ask_listing()
                busy = busy or bool(self._station and self._station.size)
                lines = backlog.take(min(BATCH_BYTES, backlog.limit // 4), 0 if busy else _TIMER_SECONDS)
                events = [event for line in lines for event in self._translator.events(line)]
                monitored = self._take_bmp()
                self._neighbors = [one for one in events if isinstance(one, Neighbors)] or self._neighbors
                waiting = self._writer.waiting or time.monotonic() - written_at >= HEARTBEAT_SECONDS
                if events or monitored or busy or waiting:
                    busy, out_of_step, to_fetch = self._commit(events + monitored)
                    written_at = time.monotonic()
                    self._fetch_again(to_fetch)
                    while out_of_step:
                        busy, out_of_step = True, self._start_over(out_of_step)
                self._resynchronise(events)
            farewell: list[Event] = [OnlyUp(clock.now(), frozenset(), COLLECTOR_STOPPED)]
            while self._commit(farewell, last=True).busy:
                farewell = []
        finally:
            self._watchdog.stop()
            self._writer.close()

    def _start_over(self, why: str) -> str | None:
        """Have every peer and router send all again. Returns why, if that must be done once more."""
        log.warning("%s; resynchronising", why)
        self._translator.lose_track()
        if self._station:
            self._station.hang_up(lambda _: True, RESYNCHRONISING)
        now = clock.now()
        configured: list[Event] = [Allowed(now, self._allowed), *self._neighbors]
        return self._commit([Gap(now), RouterDown(now, None, RESYNCHRONISING), *configured]).out_of_step

    def _expects_bmp(self) -> bool:
        """Once ExaBGP's lines have ended: whether the station has more."""
        station = self._station
        if station and not station.ended and not station.size:
            time.sleep(0.01)  # it is stopping, and the backlog no longer waits
        return bool(station and (not station.ended or station.size))

    def _take_bmp(self) -> list[Event]:
        if self._station is None:
            return []
        events = self._station.take(BATCH_BYTES)
        if self._backlog.ended:
            self._station.stop()
        if (allowed := self._writer.settings.bmp.allow) != self._allowed:  # after a reload
            self._allowed = allowed
            self._station.allow(allowed)
            events.append(Allowed(clock.now(), allowed))
        return events

    def _fetch_again(self, peers: list[Peer]) -> None:
        for peer in peers:
            if not peer.via:
                self._translator.fetch_again(peer.address)
        if self._station and (routers := {peer.via for peer in peers if peer.via}):
            self._station.hang_up(routers.__contains__, RESYNCHRONISING)

    def _commit(self, events: list[Event], last: bool = False) -> WriteOutcome:
        watchdog, pause, deadline = self._watchdog, 0.05, None
        while True:
            try:
                with watchdog.timing():
                    outcome = self._writer.write(
                        events, clock.steady(), clock.now(), self._backlog.size, last
                    )
                break
            except OperatorError as error:
                if str(error) != watchdog.failure:
                    log.error("%s; updates wait in the queue, and sessions stay up", error)
                watchdog.failure = str(error)
                if self._backlog.ended:
                    deadline = deadline or time.monotonic() + GIVE_UP_SECONDS
                    if time.monotonic() > deadline:
                        raise OperatorError(f"{error}; stopping without the queued updates") from None
                time.sleep(pause)
                pause = min(pause * 2, 1.0)
        if watchdog.failure:
            log.info("the store can be written again")
            watchdog.failure = None
            watchdog.publish_status()
        return outcome

    def _ask_listing(self) -> None:
        waited = time.monotonic() - self._asked_at
        is_due = not self._launched and waited >= _PLAIN_LISTING_SECONDS
        if is_due or (self._translator.needs_listing and waited >= _ANSWER_SECONDS):
            self._asked_at = time.monotonic()
            self._command(LISTING_COMMAND)

    def _resynchronise(self, events: list[Event]) -> None:
        """Ask each resumed peer for its routes again. If no ROUTE-REFRESH goes out, reset its session."""
        for event in events:
            if isinstance(event, Established) and event.resumed:
                self._refresh(event)
            elif isinstance(event, Gap):
                self._refreshing.clear()  # the next listing starts over
                self._asked_at = -_ANSWER_SECONDS
            elif isinstance(event, Closed) or (
                isinstance(event, Messages)
                and event.sent
                and event.data[TYPE_AT] == MessageType.ROUTE_REFRESH
            ):
                self._refreshing.pop(event.peer, None)
        if not events and not self._backlog.size:
            for peer, asked_at in list(self._refreshing.items()):
                if time.monotonic() - asked_at >= _ANSWER_SECONDS:
                    self._reset(peer)

    def _refresh(self, event: Established) -> None:
        if not event.can_refresh:
            self._reset(event.peer)
        elif event.session.families:
            log.warning("resynchronising with %s by route refresh", event.peer)
            self._refreshing[event.peer] = time.monotonic()
            for family in families_in(event.session.families):
                self._command(f"neighbor {event.peer} announce route-refresh {FAMILY_WORDS[family]}")

    def _reset(self, peer: str) -> None:
        log.warning("resynchronising with %s by resetting its session: route refresh is unavailable", peer)
        self._refreshing.pop(peer, None)
        self._command(f"neighbor {peer} teardown {_RESET}")
        if not self._launched and self._is_from_range(peer):
            self._let_back_in(peer)

    def _is_from_range(self, peer: str) -> bool:
        ranges = [subnet for one in self._neighbors for subnet in one.subnets if subnet.num_addresses > 1]
        return any(ipaddress.ip_address(peer) in subnet for subnet in ranges)

    def _let_back_in(self, peer: str) -> None:
        """Plain ExaBGP does so only after a reload, which also drops every other peer from a range."""
        try:
            review_plain_conf(self._writer.settings)  # the file may have been edited since we started
        except OperatorError as error:
            log.error("%s cannot return until this is mended and ExaBGP is reloaded: %s", peer, error)
        else:
            self._command("reload")

    def _command(self, command: str) -> None:
        with suppress(BrokenPipeError, BlockingIOError):  # ExaBGP is gone, and its sessions with it
            os.write(self._commands, f"{command}\n".encode())


def _queue_limit(settings: Settings) -> int:
    return int(settings.queue_megabytes * 2**20)
