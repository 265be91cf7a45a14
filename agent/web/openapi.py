"""The API's OpenAPI description, from the table that routes its requests and the types of its answers."""

from collections.abc import Collection
from importlib.metadata import version
from typing import Any

import msgspec
from aiohttp import web

from agent.query.describe import Announcement, FindingAnswer, ListedRoute, RouteAnswer
from agent.query.entries import ChangeAnswer
from agent.query.flow import FlowAnswer
from agent.query.history import MalformedAnswer
from agent.query.pe import PeAnswer
from agent.query.peers import PeerAnswer, RouterAnswer
from agent.query.routes import UsedTunnel
from agent.query.status import Status
from agent.query.vrfs import VpnAnswer, VrfAnswer
from agent.web import events
from agent.web.api import NOTE, PAGE, PATHS, PREFIX
from agent.web.context import RequestContext
from agent.web.links import proxy_prefix
from agent.web.query import WORDS
from agent.web.refusal import ErrorAnswer
from schema.bgp.describe import TunnelAnswer

Node = dict[str, Any]  # of the OpenAPI document

# Generated clients have these names, so they stay when a class is renamed. Any other type is written inline.
_COMPONENTS = {
    ErrorAnswer: "Error",
    TunnelAnswer: "Tunnel",
    UsedTunnel: "UsedTunnel",
    Announcement: "Announcement",
    RouteAnswer: "Route",
    ListedRoute: "ListedRoute",
    PeerAnswer: "Peer",
    RouterAnswer: "Router",
    Status: "Status",
    FindingAnswer: "Finding",
    VrfAnswer: "Vrf",
    VpnAnswer: "Vpn",
    MalformedAnswer: "Malformed",
    ChangeAnswer: "Change",
    FlowAnswer: "Flow",
    PeAnswer: "Pe",
}
_TEXT = {"type": "string"}
_REFUSALS = {
    "400": "The query is bad, or names what is not there.",
    "401": "The name or the password is missing or wrong.",
    "403": "There are no users, and the Host header is not a loopback address or localhost.",
    "429": "There have been too many wrong passwords, or too many event streams are open.",
    "503": "The collector cannot tell now.",
}
_NOTES = {NOTE: {"description": "Each warning or note that the command would print.", "schema": _TEXT}}
_LINK = {"Link": {"description": f'After {PAGE:,} items, the next page, as rel="next".', "schema": _TEXT}}


def _schemas(types: list[object]) -> tuple[list[Node], Node]:
    """The JSON Schema of each type, and the components that they refer to."""
    schemas, by_class = msgspec.json.schema_components(types, ref_template="{name}")
    names = {kind.__name__: name for kind, name in _COMPONENTS.items()}

    def published(part: Any) -> Any:
        match part:
            case {"$ref": name} if name in names:
                return {"$ref": f"#/components/schemas/{names[name]}"}
            case {"$ref": name}:
                return published(by_class[name])
            case {"enum": words}:
                return _TEXT | {"enum": words}
            case {"anyOf": [{"type": "null"}, other] | [other, {"type": "null"}]} if "type" in other:
                return published(other) | {"type": [other["type"], "null"]}
            case {"type": "object", **rest} if not rest:  # some generators would take it to have no keys
                return part | {"additionalProperties": True}
            case {"title": str()}:  # the name of the class
                return published({key: value for key, value in part.items() if key != "title"})
            case dict():
                return {key: published(value) for key, value in part.items()}
            case list():
                return list(map(published, part))
        return part

    return published(list(schemas)), {names[name]: published(by_class[name]) for name in names}


def _operation(
    name: str, summary: str, words: Collection[str], needed: Collection[str], success: Node
) -> Node:
    parameters = [
        {
            "name": word,
            "in": "query",
            "required": word in needed,
            "description": WORDS[word].meaning,
            "schema": _TEXT,
        }
        for word in words
    ]
    responses = {"200": success} | {code: {"$ref": f"#/components/responses/{code}"} for code in _REFUSALS}
    return {"operationId": name, "summary": summary, "parameters": parameters, "responses": responses}


def _as_json(description: str, shape: Node) -> Node:
    return {"description": description, "content": {"application/json": {"schema": shape}}}


def _events() -> Node:
    meaning = (
        "Each message has a Change as its data, and its seq as its id. One of type `note` has a sentence."
    )
    success = {"description": meaning, "content": {"text/event-stream": {"schema": _TEXT}}}
    operation = _operation("events", "The latest changes, and then each new one.", events.WORDS, (), success)
    resume = {"name": "Last-Event-ID", "in": "header", "description": "Go on after this id.", "schema": _TEXT}
    return operation | {"parameters": [*operation["parameters"], resume]}


def description() -> Node:
    (error, *answers), components = _schemas([ErrorAnswer, *(path.gives for path in PATHS.values())])
    paths = {}
    for (name, path), schema in zip(PATHS.items(), answers, strict=True):
        success = _as_json(path.summary, schema) | {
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
            "schemas": components,
            "responses": {code: _as_json(meaning, error) for code, meaning in _REFUSALS.items()},
            "securitySchemes": {"basic": {"type": "http", "scheme": "basic"}},
        },
    }


async def answer(context: RequestContext) -> web.Response:
    return web.json_response(description() | {"servers": [{"url": proxy_prefix(context.request) or "/"}]})
