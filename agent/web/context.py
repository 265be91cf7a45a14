"""One request, from someone who has been let in."""

from collections.abc import Callable
from typing import NamedTuple

from aiohttp import web

from agent.diagnosis.scope.vrfs import VrfScope
from agent.web.executor import QueryExecutor


class RequestContext(NamedTuple):
    """What a handler is given: the request, who made it, and where to work out its answer."""

    request: web.Request
    executor: QueryExecutor
    user: str | None
    scope: VrfScope
    is_still_admitted: Callable[[], bool]  # just as before, though the settings may have been reloaded
