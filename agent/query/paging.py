"""A long list, a page at a time. A page ends at a key, so a change between two pages loses no other item."""

import json
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from schema.errors import OperatorError

T = TypeVar("T")
Key = list[Any]  # of what JSON can hold, in the order of the list

_NOT_OURS = "`after` is not from this list; take it from the link to the next page"


class Window(NamedTuple):
    """Which page is wanted."""

    size: int
    after: str | None = None  # the last page's cursor

    def key(self, *kinds: type) -> Key | None:
        """The key in the cursor, whose parts must be of these types. A list is one of names."""
        if self.after is None:
            return None
        try:
            key = json.loads(urlsafe_b64decode(self.after + "=="))
        except (ValueError, RecursionError):
            raise OperatorError(_NOT_OURS) from None
        if not isinstance(key, list) or tuple(map(type, key)) != kinds or not all(map(_is_sound, key)):
            raise OperatorError(_NOT_OURS)
        return key


def _is_sound(part: object) -> bool:
    if isinstance(part, list):
        return bool(part) and all(isinstance(name, str) for name in part)
    return not isinstance(part, int) or abs(part) < 2**63


class Page(NamedTuple, Generic[T]):
    """Part of a list."""

    items: list[T]
    next: str | None = None  # the cursor of the next page, if there is one


def cursor(key: Key) -> str:
    return urlsafe_b64encode(json.dumps(key, separators=(",", ":")).encode()).decode().rstrip("=")


def page_of(items: Iterable[T], key: Callable[[T], Key], window: Window, *kinds: type) -> Page[T]:
    """`items` are in the order of `key`, whose parts are of these `kinds`."""
    after = window.key(*kinds)
    found = list(islice((one for one in items if after is None or key(one) > after), window.size + 1))
    return Page(found[: window.size], cursor(key(found[-2])) if len(found) > window.size else None)


def page_by_position(items: list[T], window: Window) -> Page[T]:
    """For a list that seldom changes, and has no simple key."""
    page = page_of(enumerate(items), lambda numbered: [numbered[0]], window, int)
    return Page([item for _, item in page.items], page.next)
