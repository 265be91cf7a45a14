"""One request, from someone who has been let in."""

from collections.abc import Callable
from typing import NamedTuple

from aiohttp import web

from agent.diagnosis.scope.vrfs import VrfScope
from agent.web.desk import Desk


class Visit(NamedTuple):
    request: web.Request
    desk: Desk
    user: str | None
    scope: VrfScope
    is_still_admitted: Callable[[], bool]  # just as before, though the settings may have been reloaded
