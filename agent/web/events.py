"""`history --follow` as server-sent events."""

import asyncio
import time
from collections import Counter

from aiohttp import web

from agent.query.asking import FILTERS
from agent.query.history import DROPPED, NewChanges, history_start, read_new_changes
from agent.query.reading import Reading, require_known_vrf
from agent.web.context import RequestContext
from agent.web.listener import waiting_on_client
from agent.web.query import Query
from agent.web.refusal import RefusalError
from schema.answers import json_text
from schema.errors import OperatorError
from schema.store.database import StoreUnavailableError

WORDS = (*FILTERS, "since", "limit")
STREAMS, STREAMS_OF_A_USER = 32, 8
_TURN_SECONDS = 0.25
_STORE_SECONDS = 2.0  # it looks this often even if the agent has seen no change
_SILENCE_SECONDS = 15.0  # then a comment shows that the connection lives


class Events:
    """The open event streams, whose number is limited."""

    def __init__(self) -> None:
        self._open: Counter[str | None] = Counter()  # by user

    async def stream(self, context: RequestContext) -> web.StreamResponse:
        query, user = Query(context.request, WORDS), context.user
        if self._open.total() >= STREAMS or (user and self._open[user] >= STREAMS_OF_A_USER):
            raise RefusalError(429, "too many event streams are open; close one")
        self._open[user] += 1
        try:
            return await _follow(context, query, await _start(context, query))
        finally:
            self._open[user] -= 1


async def _start(context: RequestContext, query: Query) -> int:
    last = context.request.headers.get("Last-Event-ID", "")
    if last and not (last.isascii() and last.isdigit() and len(last) < 18):
        raise OperatorError("Last-Event-ID must be the id of an event")

    def find(reading: Reading) -> int:
        wanted = query.wanted(reading)
        require_known_vrf(reading, wanted.vrf)
        return int(last) if last else history_start(reading, wanted, query.period, query["limit"])

    return await context.executor.from_store(context.scope, find)


async def _follow(context: RequestContext, query: Query, seq: int) -> web.StreamResponse:
    request, executor = context.request, context.executor
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    await response.prepare(request)
    is_away, written_at, is_new = False, -_SILENCE_SECONDS, "Last-Event-ID" not in request.headers

    def read(reading: Reading) -> tuple[NewChanges, str]:
        news = read_new_changes(reading, query.wanted(reading), seq, query["since"])
        return news, "".join(f"id: {entry.seq}\ndata: {json_text(entry)}\n\n" for entry in news.entries)

    while context.is_still_admitted():
        followed, is_all = executor.seq, True
        try:
            news, text = await executor.from_store(context.scope, read)
        except StoreUnavailableError:
            is_away, text = True, "" if is_away else _note("The store is away; waiting for it.")
        except OperatorError as error:
            await response.write(_note(str(error)).encode())
            break
        else:
            if news.has_gap and not is_new:
                text = _note(DROPPED) + text
            if is_away:
                text = _note("The store is back.") + text
            seq, is_all, is_away, is_new = news.seq, news.is_all, False, False
        if text or time.monotonic() - written_at >= _SILENCE_SECONDS:
            with waiting_on_client(request):
                await response.write((text or ":\n\n").encode())
            written_at = time.monotonic()
        for _ in range(int(_STORE_SECONDS / _TURN_SECONDS) if is_all else 0):
            await asyncio.sleep(_TURN_SECONDS)
            if executor.seq != followed:
                break
    return response


def _note(text: str) -> str:
    return f"event: note\ndata: {json_text(text)}\n\n"
