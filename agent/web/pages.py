"""The pages that draw: the overview, the search, a VPN, a stream and a PE."""

import asyncio
import time
from contextlib import suppress

from aiohttp import web

from agent.diagnosis.filter import Filter
from agent.diagnosis.scope.vrfs import VrfScope
from agent.query.check import check_network
from agent.query.flow import draw_streams, headline, why_receivers_are_hidden
from agent.query.history import changes_by_hour
from agent.query.overview import examine_vpn, list_vpns, vpn_overview
from agent.query.pe import draw_pe
from agent.query.peers import list_peers
from agent.query.reading import Reading
from agent.query.search import search
from agent.query.status import read_status
from agent.query.streams import find_streams
from agent.web.context import RequestContext
from agent.web.links import link
from agent.web.pictures import map_of, path_of
from agent.web.query import Query
from agent.web.render import Variables, frame_of, page
from schema.errors import OperatorError
from schema.times import time_text

_HOURS = 24
_CHART_SECONDS = 3.0  # the overview waits no longer for the store
_CHART_SHARE = 0.05  # of the time, at most, goes to counting the changes again
_TIMELINE = 40
_STREAMS = 200


def fixed_moment(context: RequestContext, query: Query) -> web.Response | None:
    """`at=2h` would mean another moment to whoever opens the ticket, so it leads to the time itself."""
    if query["at"] is None or query.texts["at"] in (
        time_text(query["at"], s) for s in ("seconds", "milliseconds")
    ):
        return None
    texts = query.texts | {"at": time_text(query["at"])}
    return web.Response(status=303, headers={"Location": link(context.request.path[1:], **texts)})


class Overview:
    """The front page. It still answers while the store does not, with what the agent has in memory."""

    def __init__(self) -> None:
        self._charts: dict[VrfScope, tuple[float, list[tuple[float, int]]]] = {}  # each until when it will do

    async def answer(self, context: RequestContext) -> web.Response:
        Query(context.request, ())
        values: Variables = {"chart": None, "advice": []}
        values |= await context.executor.from_memory(context.scope, _overview)
        with suppress(OperatorError, TimeoutError):
            async with asyncio.timeout(_CHART_SECONDS):
                values |= await context.executor.from_store(context.scope, self._of_the_store)
        return await page(context, "overview", values)

    def _of_the_store(self, reading: Reading) -> Variables:
        began = time.monotonic()
        if self._charts.get(reading.scope, (0.0,))[0] <= began:
            chart = changes_by_hour(reading, _HOURS)
            self._charts[reading.scope] = began + (time.monotonic() - began) / _CHART_SHARE, chart
        advice = [] if reading.scope.is_confined else read_status(reading).advice
        return {"chart": self._charts[reading.scope][1], "advice": advice}


def _overview(reading: Reading) -> Variables:
    verdict = check_network(reading, Filter())
    found = {"verdict": verdict, "vpns": list_vpns(reading, verdict), "peers": list_peers(reading)}
    return frame_of(reading) | found | {"health": reading.health.state.text}


async def _search(context: RequestContext) -> web.Response:
    query = Query(context.request, ["q"])

    def find(reading: Reading) -> Variables:
        results = search(reading, query["q"]) if query["q"] else None
        return frame_of(reading) | {"results": results}

    return await page(
        context, "search", await context.executor.from_memory(context.scope, find) | {"asked": query.texts}
    )


async def _vpn(context: RequestContext) -> web.Response:
    name = Query(context.request, ["vrf"], ["vrf"])["vrf"]

    def examine(reading: Reading) -> Variables:
        examined = examine_vpn(reading, name)
        vpn, (graph, pes) = vpn_overview(examined, _STREAMS), map_of(examined)
        return frame_of(reading) | {"vpn": vpn, "verdict": examined.verdict, "graph": graph, "pes": pes}

    return await page(context, "vpn", await context.executor.from_memory(context.scope, examine))


async def _stream(context: RequestContext) -> web.Response:
    query = Query(context.request, ["vrf", "source", "group", "at"], ["vrf", "source", "group"])
    question, at = query.question, query["at"]
    if question.flow is None:
        raise OperatorError("give one group, and not a prefix; the search takes a prefix")

    def trace(reading: Reading) -> Variables:
        (stream,), _ = find_streams(reading, question, at)
        (drawing,) = draw_streams(reading, [stream], at, with_related=False, most_changes=_TIMELINE)
        words = {"headline": headline(stream), "why_hidden": why_receivers_are_hidden(reading, stream)}
        return frame_of(reading) | words | {"flow": drawing.answer, "graph": path_of(stream)}

    if redirect := fixed_moment(context, query):
        return redirect
    values = await (context.executor.from_memory if at is None else context.executor.from_store)(
        context.scope, trace
    )
    return await page(context, "stream", values | {"asked": query.texts, "is_live": at is None})


async def _pe(context: RequestContext) -> web.Response:
    query = Query(context.request, ["pe"], ["pe"])

    def draw(reading: Reading) -> Variables:
        addresses = query.pe(reading)
        pe = draw_pe(reading, addresses).answer
        return frame_of(reading) | {"pe": pe, "verdict": check_network(reading, Filter(pe=addresses))}

    return await page(context, "pe", await context.executor.from_memory(context.scope, draw))


HANDLERS = {"/search": _search, "/vpn": _vpn, "/stream": _stream, "/pe": _pe}
