"""Turns values into pages. Jinja escapes every one of them, in HTML and in SVG alike."""

import re
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from aiohttp import hdrs, web
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from agent.query.describe import via_text
from agent.query.entries import movement
from agent.query.reading import Reading
from agent.web import diagram
from agent.web.context import RequestContext
from agent.web.links import link
from agent.web.octets import marked
from agent.web.refusal import RefusalError
from schema import clock
from schema.bgp.notation import counted, plain_text, printable
from schema.times import span_text, time_text

Variables = dict[str, Any]  # of a template

_HERE = Path(__file__).parent
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {path.name: path.read_bytes() for path in sorted((_HERE / "static").iterdir())}
_VERSION = sha256(b"".join(_FILES.values())).hexdigest()[:10]  # in their URLs, so that they can be cached


_OUR_OPENINGS = re.compile(
    r"(the|not?|an?|it|this|there|what|other|each|only|some|more|too|with|from|give|cannot|tunnel|attribute) "
)


def _sentence(text: str) -> Markup:
    """Only our own opening words get a capital: a name keeps its case."""
    is_ours = _OUR_OPENINGS.match(text)
    text = text[:1].upper() + text[1:] if is_ours else text
    return _prose(text if text.endswith((".", "?")) else f"{text}.")


def _prose(text: str) -> Markup:
    """Our messages have commands in backticks."""
    parts = enumerate(re.split(r"`(mvpn-collector [^`]*|[a-z]+(?: [A-Z -][^`]*)?)`", printable(text)))
    return Markup().join(Markup("<code>{}</code>").format(part) if at % 2 else part for at, part in parts)


def _prefix(text: str) -> Markup:
    """A route's text, which may wrap after a colon, and so not inside an IPv4 address."""
    return Markup("<code>{}</code>").format(Markup(":<wbr>").join(text.split(":")))


def _advice(message: str) -> tuple[str, str]:
    """A finding's message as what is wrong, and what to do."""
    found = re.search(r"; (?=(?:check|compare|set) )", message)
    return (message[: found.start()], message[found.end() :]) if found else (message, "")


def _moment(text: str, shift: float) -> str:
    """A printed time has lost the end of its millisecond, so a change is only sure to be in after it."""
    return time_text(datetime.fromisoformat(text).timestamp() + shift + 0.0005, "milliseconds")


def _text(value: Any) -> Any:
    """No name or reason can bring a control character, or turn the line around."""
    if value is None:
        return ""
    return printable(value) if type(value) is str else value


_ENVIRONMENT = Environment(
    loader=FileSystemLoader(_HERE / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_text,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_ENVIRONMENT.globals |= {"link": link, "counted": counted, "diagram": diagram, "version": _VERSION}
_ENVIRONMENT.filters |= {
    "advice": _advice,
    "clock": lambda text: text[:19].replace("T", " "),
    "marked": marked,
    "moment": _moment,
    "movement": movement,
    "number": "{:,}".format,
    "plain": plain_text,
    "prefix": _prefix,
    "prose": _prose,
    "sentence": _sentence,
    "span": span_text,
    "time": time_text,
    "via": via_text,
}


def frame_of(reading: Reading) -> Variables:
    """What every page says of the data."""
    caveats = [text.removeprefix("Warning: ") for text in reading.caveats()]
    return {"caveats": caveats, "is_old": bool(reading.why_old()), "is_imported": reading.is_imported}


def _html(request: web.Request, context: RequestContext | None, template: str, values: Variables) -> str:
    frame = {
        "caveats": [],
        "is_old": False,
        "is_imported": False,
        "is_live": True,
        "asked": {},
        "root": "../" * (request.path.count("/") - 1),
        "page": request.path[1:],
        "user": context and context.user,
        "is_admitted": context is not None,
        "is_confined": context is None or context.scope.is_confined,
        "now": clock.now(),
    }
    return _ENVIRONMENT.get_template(f"{template}.html").render(frame | values)


async def page(context: RequestContext, template: str, values: Variables) -> web.Response:
    text = await context.executor.draw(lambda: _html(context.request, context, template, values))
    return web.Response(text=text, content_type="text/html")


def refusal_page(request: web.Request, context: RequestContext | None, refusal: RefusalError) -> web.Response:
    values = {"status": refusal.status, "message": str(refusal), "is_live": refusal.status == 503}
    text = _html(request, context, "refusal", values)
    return web.Response(text=text, status=refusal.status, headers=refusal.headers, content_type="text/html")


async def _file(name: str, _: RequestContext) -> web.Response:
    cached = {hdrs.CACHE_CONTROL: "max-age=86400"}
    return web.Response(body=_FILES[name], content_type=_TYPES[Path(name).suffix], headers=cached)


def file_handlers() -> dict[str, Callable[[RequestContext], Awaitable[web.Response]]]:
    return {f"/static/{name}": partial(_file, name) for name in _FILES}
