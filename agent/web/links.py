"""The pages' URLs. They are relative, so that a proxy may put the view under any path."""

from urllib.parse import quote, urlencode

from aiohttp import web


def proxy_prefix(request: web.Request) -> str:
    """The path that a proxy has taken off, for the API's URLs, which are from the server's root."""
    parts = request.headers.get("X-Forwarded-Prefix", "").split("/")
    return "".join(f"/{quote(part, safe='%', errors='replace')}" for part in parts if part)


def link(page: str, **query: object) -> str:
    """A name goes in the query and not in the path, where one like `..` would mean something."""
    given = {name: value for name, value in query.items() if value is not None}
    return f"{page}?{urlencode(given, safe=':*,', quote_via=quote)}" if given else page
