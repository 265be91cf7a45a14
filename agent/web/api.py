"""The JSON API: each path gives what a command's `--json` prints."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from aiohttp import hdrs, web

from agent.diagnosis.streams.state import StreamState
from agent.query.asking import FILTERS
from agent.query.check import UNKNOWN, check_network
from agent.query.describe import FindingAnswer, ListedRoute
from agent.query.entries import ChangeAnswer
from agent.query.flow import FlowAnswer, draw_streams, trace_flows
from agent.query.history import MalformedAnswer, history_page, read_malformed
from agent.query.paging import Page, page_by_position, page_of
from agent.query.pe import PeAnswer, draw_pe
from agent.query.peers import PeerAnswer, list_peers
from agent.query.reading import Reading
from agent.query.routes import Selection, UsedTunnel
from agent.query.status import Status, read_status, stalled_status
from agent.query.streams import find_streams
from agent.query.vrfs import VpnAnswer, VrfAnswer, draw_vrf, list_vrfs
from agent.web.context import RequestContext
from agent.web.links import proxy_prefix
from agent.web.query import Query
from agent.web.refusal import RefusalError
from schema.answers import Answer, json_lines, json_text
from schema.errors import OperatorError
from schema.network.loading import history_shortfall
from schema.store.database import StoreGoneError, StoreLockedError

PREFIX = "/api/v1/"
PAGE = 1000
NOTE = "Mvpn-Note"  # the header for each line that the command would print on stderr


class Reply(NamedTuple):
    """An answer, with the lines that its command would print on stderr."""

    value: Answer | Page[Any]
    notes: Sequence[str | None] = ()


class Operation(NamedTuple):
    """One path of the API."""

    summary: str
    gives: object  # the type of its JSON
    answer: Callable[[Reading, Query], Reply]
    words: tuple[str, ...] = ()
    needed: tuple[str, ...] = ()
    is_of_the_store: bool = False  # else of the agent's memory, unless it is asked about the past


def _status(reading: Reading, _: Query) -> Reply:
    try:
        with reading:
            return Reply(read_status(reading))
    except (StoreLockedError, StoreGoneError) as error:
        if reading.scope.is_confined:
            raise
        return Reply(stalled_status(reading.database.name, error))


def _peers(reading: Reading, query: Query) -> Reply:
    return Reply(page_by_position(list_peers(reading), query.window(PAGE)))


def _vrfs(reading: Reading, query: Query) -> Reply:
    if query["name"]:
        return Reply(draw_vrf(reading, query["name"]).answer)
    return Reply(page_of(list_vrfs(reading), lambda vrf: [vrf.name], query.window(PAGE), str))


def _routes(reading: Reading, query: Query) -> Reply:
    return Reply(Selection(reading, query.wanted(reading), query["at"]).page(query.window(PAGE)))


def _tunnels(reading: Reading, query: Query) -> Reply:
    return Reply(Selection(reading, query.wanted(reading)).tunnels(query.window(PAGE)))


def _malformed(reading: Reading, query: Query) -> Reply:
    found, shortfall, _ = read_malformed(reading, query.wanted(reading), query["since"], query["limit"])
    return Reply(page_of(found, lambda record: [record.seq], query.window(PAGE), int), [shortfall])


def _history(reading: Reading, query: Query) -> Reply:
    page = history_page(reading, query.wanted(reading), query.period, query["limit"], query.window(PAGE))
    is_open_ended = query["since"] is not None or query["limit"] == 0
    return Reply(page, [history_shortfall(reading.connection, query["since"])] if is_open_ended else [])


def _findings(reading: Reading, query: Query) -> Reply:
    """Where the command exits with 3, an empty list would read as OK."""
    verdict = check_network(reading, query.wanted(reading))
    if verdict.code == UNKNOWN:
        raise RefusalError(503, verdict.text)
    skipped = [f"Some checks are skipped: {why}." for why in dict.fromkeys(verdict.skipped.values())]
    return Reply(verdict.page(query.window(PAGE)), [*verdict.notes, *skipped])


def _flow(reading: Reading, query: Query) -> Reply:
    if query.question.flow is None:
        raise OperatorError("give one group, and not a prefix; `flows` takes a prefix")
    return Reply(trace_flows(reading, query.question, query["at"]).drawings[0].answer)


def _stream_key(stream: StreamState) -> list[Any]:
    flow = stream.trace.flow
    return [flow.family, flow.group.hex(), stream.trace.vpn.name, flow.source.hex()]


def _flows(reading: Reading, query: Query) -> Reply:
    streams, why_none = find_streams(reading, query.question, query["at"])
    page = page_of(streams, _stream_key, query.window(PAGE), int, str, str, str)
    drawings = draw_streams(reading, page.items, query["at"], with_related=False)
    return Reply(Page([drawing.answer for drawing in drawings], page.next), [why_none])


def _pe(reading: Reading, query: Query) -> Reply:
    return Reply(draw_pe(reading, query.pe(reading)).answer)


PATHS = {
    "status": Operation(
        "Whether routes are arriving, and if not, why not.", Status, _status, is_of_the_store=True
    ),
    "peers": Operation("The BGP sessions.", list[PeerAnswer], _peers, ("after",), is_of_the_store=True),
    "vrfs": Operation("The VRFs, or one of them.", list[VrfAnswer] | VpnAnswer, _vrfs, ("name", "after")),
    "routes": Operation("The live, valid routes.", list[ListedRoute], _routes, (*FILTERS, "at", "after")),
    "tunnels": Operation(
        "The provider tunnels, and who uses them.", list[UsedTunnel], _tunnels, ("vrf", "pe", "after")
    ),
    "malformed": Operation(
        "What peers sent malformed.",
        list[MalformedAnswer],
        _malformed,
        ("peer", "since", "limit", "after"),
        is_of_the_store=True,
    ),
    "history": Operation(
        "The latest changes, oldest first.",
        list[ChangeAnswer],
        _history,
        (*FILTERS, "since", "until", "limit", "after"),
        is_of_the_store=True,
    ),
    "findings": Operation(
        "What `check` finds.", list[FindingAnswer], _findings, ("vrf", "pe", "group", "after")
    ),
    "flow": Operation(
        "One stream's trace.", FlowAnswer, _flow, ("vrf", "source", "group", "at"), ("vrf", "source", "group")
    ),
    "flows": Operation(
        "The trace of each stream of a group.",
        list[FlowAnswer],
        _flows,
        ("group", "vrf", "source", "at", "after"),
        ("group",),
    ),
    "pe": Operation("One PE's VPNs and streams.", PeAnswer, _pe, ("pe",), ("pe",)),
}


def _encoded(value: object) -> bytes:
    text = json_lines(value) if isinstance(value, list) and value else json_text(value)
    return f"{text}\n".encode()


async def answer(context: RequestContext, path: Operation) -> web.Response:
    query, executor, scope = Query(context.request, path.words, path.needed), context.executor, context.scope

    def work(reading: Reading) -> Reply:
        value, notes = path.answer(reading, query)
        return Reply(value, [*notes, *(reading.caveats() if path.answer is not _status else ())])

    is_of_the_store = path.is_of_the_store or query["at"] is not None
    value, notes = await (executor.from_store if is_of_the_store else executor.from_memory)(scope, work)
    body = await executor.draw(lambda: _encoded(value.items if isinstance(value, Page) else value))
    response = web.Response(body=body, content_type="application/json")
    for note in filter(None, notes):
        response.headers.add(NOTE, note.encode("unicode_escape").decode())
    if isinstance(value, Page) and value.next:
        following = context.request.rel_url.update_query(after=value.next)
        response.headers[hdrs.LINK] = f'<{proxy_prefix(context.request)}{following}>; rel="next"'
    return response
