"""The agent's process: one event loop that answers polls, follows the store and runs the checks."""

import asyncio
import gc
import logging
import signal
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from agent.follower import BehindError, Follower
from agent.identity import boot
from agent.mibs import snmp
from agent.snmp.access import Grant
from agent.snmp.notifier import Notifier
from agent.snmp.pysnmp_internals.engine import TICK_SECONDS, Engine, Notice
from agent.snmp.responder import Request, Responder, Response
from agent.snmp.transport import UdpPort, source_for
from agent.snmp.tree import NotReadyError
from agent.tables.collector_rows import AgentStatus
from agent.tables.model import Model, confined_scopes
from schema.errors import OperatorError
from schema.settings.confinement import unknown_vrfs
from schema.settings.model import Settings
from schema.settings.serving import Target
from schema.settings.typed import Endpoint
from schema.sockets import listening_socket, tls_context
from schema.store.database import Database, NoStoreError, StoreLockedError

if TYPE_CHECKING:
    from agent.web.server import WebServer

log = logging.getLogger(__name__)

_REQUESTS_HELD = 256  # for tables that are still being loaded
_CHECK_SECONDS = 0.5
_TIDY_SECONDS = 60.0
_CHECK_SHARE = 0.2  # of the time, at most, goes to the checks
_STORE_WAIT_SECONDS = 5.0  # for a writer that was started at the same moment to create the store
_WAITING = "%s; waiting, as it may be being upgraded"


class Agent:
    """Serves one store over SNMP and HTTP, and takes new settings while it does."""

    def __init__(self, settings: Settings, may_load: bool = True) -> None:
        """Without `may_load`, it serves only its health until the first `reload`."""
        self._may_load = may_load
        self._loaded = asyncio.Event()
        self._held: deque[tuple[Any, ...]] = deque(maxlen=_REQUESTS_HELD)
        self._status = AgentStatus()
        self._settings = settings
        self._pending: Settings | None = None
        self._behind = False
        settings.refuse_exposure()
        _warn_of_unknown_vrfs(settings)
        self._ports = [UdpPort(endpoint) for endpoint in settings.snmp.listen]
        self._senders: dict[str, UdpPort] = {}  # by their addresses
        self._metrics_socket = settings.metrics.listen and listening_socket(
            settings.metrics.listen, "metrics"
        )
        self._web_socket = settings.web.listen and listening_socket(settings.web.listen, "the web view")
        tls_context(settings.web)  # so that a bad certificate is refused at the start
        self._web: WebServer | None = None
        self._notifier = Notifier(self._send_notification)
        self._follower = Follower(_wait_for_store(settings), self._status, self._notifier)
        self._identity = boot(settings.engine_file, settings.snmp.engine_id, settings.earlier_engine_file)
        log.info("the SNMP engine ID is 0x%s", self._identity.engine_id.hex())
        self._engine = self._new_engine()
        self._status.engine_value = lambda name: self._engine.value(name)

    def reload(self, settings: Settings) -> None:
        """Safe to call from any thread. The settings take effect once their tables are ready."""
        if settings != (self._pending or self._settings):
            _warn_of_unknown_vrfs(settings)
        self._pending, self._may_load = settings, True
        if self._web:  # a user who has been removed is shut out at once, even while the store is away
            self._loop.call_soon_threadsafe(self._web.reload, settings.web)
        if self._loaded.is_set():
            self._loop.call_soon_threadsafe(self._follower.wake)

    def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Serve until SIGTERM or SIGINT."""
        gc.set_threshold(20_000, 20, 20)
        asyncio.run(self._serve(on_ready))

    @property
    def _model(self) -> Model:
        return self._responder.model

    async def _serve(self, on_ready: Callable[[], None]) -> None:
        self._loop = asyncio.get_running_loop()
        work = asyncio.ensure_future(self._work(on_ready))
        for number in (signal.SIGTERM, signal.SIGINT):
            self._loop.add_signal_handler(number, work.cancel)
        await asyncio.wait([work])
        if not work.cancelled():
            work.result()

    async def _work(self, on_ready: Callable[[], None]) -> None:
        self._responder = Responder(await _when_unlocked(self._follower.stand_in, self._settings))
        for port in self._ports:
            self._loop.add_reader(port.socket, port.drain, self._receive)
        await asyncio.gather(self._tick(), self._serve_http(), self._load_and_follow(on_ready))

    async def _load_and_follow(self, on_ready: Callable[[], None]) -> None:
        """Until the tables are whole, requests for them wait: a half-loaded table is never shown."""
        stand_in = asyncio.ensure_future(self._keep_current(self._model))
        while not self._may_load:
            await asyncio.sleep(0.02)
        self._responder = Responder(await _when_unlocked(self._follower.load, self._settings))
        stand_in.cancel()
        self._loaded.set()
        while self._held:
            self._receive(*self._held.popleft())
        self._follower.listen()
        self._notifier.cold_start(self._model)
        on_ready()
        await asyncio.gather(self._follow(), self._check(), self._tidy())

    async def _keep_current(self, stand_in: Model) -> None:
        while True:
            await asyncio.sleep(1)
            with suppress(OperatorError):  # the data's age shows it, and the load will say why
                await self._follower.refresh(stand_in)

    def _receive(self, *datagram: Any, is_request: bool = True) -> None:
        try:
            self._engine.receive(*datagram, is_request=is_request)  # type: ignore[misc]
        except NotReadyError:
            self._held.append(datagram)
        self._responder.read_ahead()

    def _answer(self, grant: Grant, request: Request) -> Response | None:
        return self._responder.answer(grant, request)

    def _new_engine(self) -> Engine:
        return Engine(self._settings.snmp, self._identity, self._status.clock.uptime, self._answer)

    async def _follow(self) -> None:
        while True:
            try:
                await self._take_settings()
                await self._follower.catch_up(self._model)
                if self._status.store_error:
                    log.info("the store can be read again")
                self._status.store_error = None
            except BehindError:
                log.warning("the journal does not lead on from what the agent holds; reloading the tables")
                self._pending, self._behind = self._pending or self._settings, True
            except OperatorError as error:
                if str(error) != self._status.store_error:
                    log.error("%s; serving the tables as they were", error)
                self._status.store_error = str(error)
                await asyncio.sleep(1)
            if self._follower.caught_up:
                await self._follower.wait()

    async def _take_settings(self) -> None:
        settings, old = self._pending, self._model
        if settings is None:
            return
        rebuild = self._behind or _shape(settings) != _shape(self._settings)
        model = await self._follower.rebuild(old, settings) if rebuild else old
        if self._pending is settings:
            self._pending = None
        credentials_changed = settings.snmp != self._settings.snmp
        self._settings = model.settings = settings
        for network in (model.network, *model.scoped.by_scope.values()):
            network.settings = settings
        model.scoped.share_settings()
        self._responder, self._behind = Responder(model), False
        if credentials_changed:
            self._replace_engine()
        if rebuild:
            old.dismantle()

    def _replace_engine(self) -> None:
        previous, self._engine = self._engine, self._new_engine()
        for column in (*snmp.SNMP.columns, *snmp.USM.columns):
            if column.fact.syntax.name == "Counter32":
                self._engine.count(column.name, int(previous.value(column.name)))
        for notice in previous.unacknowledged.values():
            if notice.target in self._settings.snmp.targets:
                self._engine.notify(notice)
            else:
                notice.on_lost()

    async def _check(self) -> None:
        first = True
        while True:
            async with self._follower.steady:  # so that no round begins in the middle of a commit's changes
                model, began = self._model, time.monotonic()
            if model.checker and self._follower.caught_up:
                for _ in model.checker.sweep():
                    await asyncio.sleep(0)
                    if model is not self._model:
                        break
                else:
                    changes = model.show_findings(model.checker.findings.values())
                    model.collector.is_checked |= model.checker.surveyed
                    if not first:  # what was wrong before the agent started is not news
                        self._notifier.findings(model, changes)
                    first = first and not model.checker.surveyed
            await asyncio.sleep(max(_CHECK_SECONDS, (time.monotonic() - began) * (1 / _CHECK_SHARE - 1)))

    async def _tick(self) -> None:
        while True:
            self._status.clock.watch()
            self._engine.tick(time.monotonic())
            await asyncio.sleep(TICK_SECONDS)

    async def _tidy(self) -> None:
        while True:
            await asyncio.sleep(_TIDY_SECONDS)
            async with self._follower.steady:
                self._model.tidy()

    def _send_notification(self, target: Target, varbinds: bytes, count_drop: Callable[[], None]) -> None:
        def lost() -> None:
            log.warning("a notification to %s was not delivered", target.address)
            count_drop()

        source = source_for(target, self._settings.snmp.listen)
        if source not in self._senders:
            try:
                port = self._senders[source] = UdpPort(Endpoint(source, 0), "answers to notifications")
            except OperatorError as error:
                log.warning("a notification to %s was not sent: %s", target.address, error)
                count_drop()
                return
            self._loop.add_reader(port.socket, port.drain, partial(self._receive, is_request=False))
        send = partial(self._senders[source].send, target.address, [])
        self._engine.notify(Notice(target, varbinds, send, lost))

    async def _serve_http(self) -> None:
        """aiohttp is slow to import, so SNMP is answered first. Callers wait in the sockets meanwhile."""
        serving = []
        if self._metrics_socket:
            await asyncio.to_thread(import_module, "agent.web.metrics")
            from agent.web.metrics import MetricsServer

            serving.append(MetricsServer(self._metrics_socket, lambda: self._model, self._loaded).serve)
        if self._web_socket:
            await asyncio.to_thread(import_module, "agent.web.server")
            from agent.web.executor import AgentView
            from agent.web.server import WebServer

            follower = self._follower
            source = AgentView(
                follower.database, lambda: self._model, follower.steady, lambda: follower.caught_up
            )
            self._web = WebServer(self._web_socket, (self._pending or self._settings).web, source)
            serving.append(self._web.serve)
        await asyncio.gather(*(serve() for serve in serving))


def _warn_of_unknown_vrfs(settings: Settings) -> None:
    for warning in unknown_vrfs(settings):
        log.warning("%s", warning)


def _shape(settings: Settings) -> object:
    """The settings that decide which rows and findings there are."""
    checks = settings.ssm_ranges, settings.flap_changes, settings.flap_seconds, settings.pes, settings.hosts
    rows = settings.vrfs, confined_scopes(settings.snmp), settings.snmp.junos_compat, settings.unicast_routes
    return rows, settings.bgp.path_limit, checks


async def _when_unlocked(read: Callable[[Settings], Awaitable[Model]], settings: Settings) -> Model:
    while True:
        try:
            return await read(settings)
        except StoreLockedError as error:
            log.warning(_WAITING, error)
            await asyncio.sleep(1)


def _wait_for_store(settings: Settings) -> Database:
    deadline = time.monotonic() + _STORE_WAIT_SECONDS
    while True:
        try:
            return Database.existing(settings.database)
        except StoreLockedError as error:
            log.warning(_WAITING, error)
        except NoStoreError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
