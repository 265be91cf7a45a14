"""The pages that list, with filters and paging."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from aiohttp import web

from agent.diagnosis.filter import Filter
from agent.query.asking import FILTERS
from agent.query.check import check_network
from agent.query.entries import ChangeAnswer
from agent.query.history import MalformedAnswer, read_history, read_malformed
from agent.query.overview import list_vpns
from agent.query.paging import page_by_position
from agent.query.peers import list_peers
from agent.query.reading import Reading
from agent.query.routes import Selection
from agent.web.context import RequestContext
from agent.web.pages import fixed_moment
from agent.web.query import WORDS, Query
from agent.web.render import Variables, frame_of, page
from schema.errors import OperatorError
from schema.store.database import StoreError

ROWS, RECORDS = 100, 20
_FIRST = "vrf", "group", "source", "pe"
_FILTERS = (*_FIRST, *(name for name in FILTERS if name not in _FIRST))


class _List(NamedTuple):
    """A page that lists: how its rows are read, and the fields of its form."""

    read: Callable[[Reading, Query], Variables]  # gives `rows`, and the cursor `following` them
    fields: tuple[str, ...] = ()
    cursor: str = "after"
    is_of_the_store: bool = False


def _routes(reading: Reading, query: Query) -> Variables:
    selection = Selection(reading, query.wanted(reading), query["at"])
    rows, following = selection.page(query.window(ROWS))
    return {"rows": rows, "following": following, "note": None if rows else selection.why_empty("routes")}


def _tunnels(reading: Reading, query: Query) -> Variables:
    selection = Selection(reading, query.wanted(reading))
    rows, following = selection.tunnels(query.window(ROWS))
    return {"rows": rows, "following": following, "note": None if rows else selection.why_empty("tunnels")}


def _newest_first(found: Sequence[ChangeAnswer | MalformedAnswer], size: int) -> Variables:
    rows = found[::-1]
    return {"rows": rows[:size], "following": rows[size - 1].seq if len(rows) > size else None}


def _history(reading: Reading, query: Query) -> Variables:
    found, shortfall, _ = read_history(
        reading, query.wanted(reading), query.period, ROWS + 1, query["before"]
    )
    return _newest_first(found, ROWS) | {"note": shortfall or (None if found else "No changes match.")}


def _malformed(reading: Reading, query: Query) -> Variables:
    found, shortfall, _ = read_malformed(reading, query.wanted(reading), query["since"], 0)
    found = [record for record in found if query["before"] is None or record.seq < query["before"]]
    note = shortfall or (None if found else "No malformed records match.")
    if reading.scope.is_confined:
        note = "A message can hold any customer's routes, so these are not shown to you. See the findings."
    return _newest_first(found, RECORDS) | {"note": note}


def _findings(reading: Reading, query: Query) -> Variables:
    verdict = check_network(reading, query.wanted(reading))
    rows, following = verdict.page(query.window(ROWS))
    return {"rows": rows, "following": following, "verdict": verdict}


def _vpns(reading: Reading, query: Query) -> Variables:
    rows, following = page_by_position(
        list_vpns(reading, check_network(reading, Filter())), query.window(ROWS)
    )
    return {"rows": rows, "following": following, "note": None if rows else "No VPN has a multicast route."}


def _sessions(reading: Reading, query: Query) -> Variables:
    rows, following = page_by_position(list_peers(reading), query.window(ROWS))
    note = (
        "The collector's sessions are not shown to you."
        if reading.scope.is_confined
        else "No peer has connected."
    )
    return {"rows": rows, "following": following, "note": None if rows else note}


LISTS = {
    "routes": _List(_routes, (*_FILTERS, "at")),
    "tunnels": _List(_tunnels, ("vrf", "pe")),
    "history": _List(_history, (*_FILTERS, "since", "until"), "before", is_of_the_store=True),
    "malformed": _List(_malformed, ("peer", "since"), "before", is_of_the_store=True),
    "findings": _List(_findings, ("vrf", "pe", "group")),
    "vpns": _List(_vpns),
    "sessions": _List(_sessions),
}


async def _answer(name: str, context: RequestContext) -> web.Response:
    """A bad filter is shown above the form that has it, so that it can be mended there."""
    listed, executor = LISTS[name], context.executor
    asked = {
        key: text for key, text in context.request.query.items() if key in listed.fields and text.strip()
    }
    values: Variables = {
        "asked": asked,
        "fields": {key: WORDS[key] for key in listed.fields},
        "cursor": listed.cursor,
    }
    values |= {"rows": [], "following": None, "note": None, "verdict": None, "error": None}
    values["is_first"] = listed.cursor not in context.request.query
    try:
        query = Query(context.request, (*listed.fields, listed.cursor))
        if redirect := fixed_moment(context, query):
            return redirect
        ask = (
            executor.from_store if listed.is_of_the_store or query["at"] is not None else executor.from_memory
        )
        values |= await ask(context.scope, lambda reading: frame_of(reading) | listed.read(reading, query))
    except StoreError:
        raise
    except OperatorError as error:
        response = await page(context, name, values | {"error": str(error), "is_live": False})
        response.set_status(400)
        return response
    return await page(context, name, values | {"is_live": query["at"] is None})


HANDLERS = {f"/{name}": partial(_answer, name) for name in LISTS}
