"""The pages' URLs. They are relative, so that a proxy may put the view under any path."""

from urllib.parse import quote, urlencode


def link(page: str, **query: object) -> str:
    """A name goes in the query and not in the path, where one like `..` would mean something."""
    given = {name: value for name, value in query.items() if value is not None}
    return f"{page}?{urlencode(given, safe=':*,', quote_via=quote)}" if given else page
