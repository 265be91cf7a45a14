"""The API's OpenAPI description, from the same table that routes its requests."""

from collections.abc import Collection
from importlib.metadata import version

from aiohttp import web

from agent.web import events
from agent.web.api import NOTE, PAGE, PATHS, PREFIX
from agent.web.context import RequestContext
from agent.web.links import proxy_prefix
from agent.web.query import WORDS
from agent.web.shapes import SCHEMAS, TEXT, many, ref
from schema.bgp.describe import Json

_GIVES = {
    "status": ref("Status"),
    "peers": many(ref("Peer")),
    "vrfs": {"oneOf": [many(ref("Vrf")), ref("Vpn")]},
    "routes": many(ref("ListedRoute")),
    "tunnels": many(ref("UsedTunnel")),
    "malformed": many(ref("Malformed")),
    "history": many(ref("Change")),
    "findings": many(ref("Finding")),
    "flow": ref("Flow"),
    "flows": many(ref("Flow")),
    "pe": ref("Pe"),
}
_REFUSALS = {
    "400": "The query is bad, or names what is not there.",
    "401": "The name or the password is missing or wrong.",
    "403": "There are no users, and the Host header is not a loopback address or localhost.",
    "429": "There have been too many wrong passwords, or too many event streams are open.",
    "503": "The collector cannot tell now.",
}
_NOTES = {NOTE: {"description": "Each warning or note that the command would print.", "schema": TEXT}}
_LINK = {"Link": {"description": f'After {PAGE:,} items, the next page, as rel="next".', "schema": TEXT}}


def _operation(
    name: str, summary: str, words: Collection[str], needed: Collection[str], success: Json
) -> Json:
    parameters = [
        {
            "name": word,
            "in": "query",
            "required": word in needed,
            "description": WORDS[word].meaning,
            "schema": TEXT,
        }
        for word in words
    ]
    responses = {"200": success} | {code: {"$ref": f"#/components/responses/{code}"} for code in _REFUSALS}
    return {"operationId": name, "summary": summary, "parameters": parameters, "responses": responses}


def _as_json(description: str, shape: Json) -> Json:
    return {"description": description, "content": {"application/json": {"schema": shape}}}


def _events() -> Json:
    meaning = (
        "Each message has a Change as its data, and its seq as its id. One of type `note` has a sentence."
    )
    success = {"description": meaning, "content": {"text/event-stream": {"schema": TEXT}}}
    operation = _operation("events", "The latest changes, and then each new one.", events.WORDS, (), success)
    resume = {"name": "Last-Event-ID", "in": "header", "description": "Go on after this id.", "schema": TEXT}
    return operation | {"parameters": [*operation["parameters"], resume]}


def description() -> Json:
    paths = {}
    for name, path in PATHS.items():
        success = _as_json(path.summary, _GIVES[name]) | {
            "headers": _NOTES | (_LINK if "after" in path.words else {})
        }
        paths[PREFIX + name] = {"get": _operation(name, path.summary, path.words, path.needed, success)}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "mvpn-collector",
            "version": version("mvpn-collector"),
            "description": "Each path gives what a command's --json prints. Later releases may add keys.",
        },
        "security": [{"basic": []}, {}],
        "paths": paths | {f"{PREFIX}events": {"get": _events()}},
        "components": {
            "schemas": SCHEMAS,
            "responses": {code: _as_json(meaning, ref("Error")) for code, meaning in _REFUSALS.items()},
            "securitySchemes": {"basic": {"type": "http", "scheme": "basic"}},
        },
    }


async def answer(context: RequestContext) -> web.Response:
    return web.json_response(description() | {"servers": [{"url": proxy_prefix(context.request) or "/"}]})
