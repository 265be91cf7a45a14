"""The web view's listener and paths, and what every request passes through."""

import asyncio
import logging
import socket
import sys
from collections.abc import Awaitable, Callable
from functools import partial

from aiohttp import hdrs, web

from agent.query.reading import TooSlowError
from agent.web import api, lists, openapi, pages, render
from agent.web.access import Access, identify
from agent.web.context import RequestContext
from agent.web.events import Events
from agent.web.executor import ANSWER_SECONDS, AgentView, QueryExecutor
from agent.web.listener import Listener
from agent.web.refusal import ErrorAnswer, RefusalError
from schema.answers import json_text
from schema.errors import OperatorError
from schema.settings.serving import Web
from schema.sockets import tls_context
from schema.store.database import StoreError

log = logging.getLogger(__name__)

Handler = Callable[[RequestContext], Awaitable[web.StreamResponse]]

_EVENTS = f"{api.PREFIX}events"
_SWITCH_SECONDS = 0.001  # a poll needs the interpreter several times, and waits this long for it each time
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "mvpn-collector",
}


class WebServer:
    """Serves the pages and the API: it admits a request, finds its handler, and words any refusal."""

    def __init__(self, listening: socket.socket, settings: Web, source: AgentView) -> None:
        self._executor, self._access = QueryExecutor(source), Access()
        self._handlers: dict[str, Handler] = {
            "/": pages.Overview().answer,
            **pages.HANDLERS,
            **lists.HANDLERS,
            **render.file_handlers(),
            **{api.PREFIX + name: partial(api.answer, path=path) for name, path in api.PATHS.items()},
            _EVENTS: Events().stream,
            f"{api.PREFIX}openapi.json": openapi.answer,
        }
        app = web.Application()
        app.router.add_route("*", "/{path:(?s:.*)}", self._handle)
        app.on_response_prepare.append(_add_headers)
        self._listener = Listener(listening, app)
        self._listener.tls, self._settings = tls_context(settings), settings
        _warn_of_exposure(settings)

    async def serve(self) -> None:
        sys.setswitchinterval(_SWITCH_SECONDS)
        await self._listener.serve()

    def reload(self, settings: Web) -> None:
        try:
            self._listener.tls = tls_context(settings)
        except OperatorError as error:
            log.error("%s; the old certificate stays", error)
        if settings != self._settings:
            _warn_of_exposure(settings)
        self._settings = settings

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        context = None
        try:
            signed_in = self._access.admit(request, self._settings)
            context = RequestContext(
                request, self._executor, *signed_in, lambda: identify(request, self._settings) == signed_in
            )
            return await self._answer(context)
        except ConnectionError:
            raise
        except Exception as error:
            refusal = _as_refusal(error, context is not None and context.scope.is_confined)
        if request.path.startswith("/api/"):
            text = json_text(ErrorAnswer(str(refusal)))
            return web.json_response(text=text, status=refusal.status, headers=refusal.headers)
        return render.refusal_page(request, context, refusal)

    async def _answer(self, context: RequestContext) -> web.StreamResponse:
        request = context.request
        if request.path not in self._handlers:
            raise RefusalError(404, f"there is nothing at {request.path}")
        methods = ["GET"] if request.path == _EVENTS else ["GET", "HEAD"]
        if request.method not in methods:
            raise RefusalError(405, "the web view is read-only", {hdrs.ALLOW: ", ".join(methods)})
        async with asyncio.timeout(None if request.path == _EVENTS else ANSWER_SECONDS):
            return await self._handlers[request.path](context)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault(hdrs.CACHE_CONTROL, "no-store")


def _as_refusal(error: Exception, is_confined: bool) -> RefusalError:
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, TimeoutError):
        return RefusalError(503, f"no answer was ready in {ANSWER_SECONDS:.0f} s; ask again, or for less")
    if isinstance(error, StoreError):
        return RefusalError(503, "the store cannot be read" if is_confined else str(error))
    if isinstance(error, OperatorError):
        return RefusalError(503 if isinstance(error, TooSlowError) else 400, str(error))
    log.error("a web request failed", exc_info=error)
    return RefusalError(500, "the collector has a bug; its log has the details")


def _warn_of_exposure(settings: Web) -> None:
    if settings.warning:
        log.warning("%s", settings.warning)
