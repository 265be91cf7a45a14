"""One row, as a column's reader sees it."""

from collections.abc import Collection
from typing import Any

from agent.tables import index
from agent.tables.rows import Readable
from agent.tables.views import Views
from schema.bgp.protocol import JOINS
from schema.rib.route import Route, precedence
from schema.settings.model import ConfiguredVrf


def _rank(route: Route) -> tuple[object, ...]:
    return route.nlri.type in JOINS and route.is_standby, *precedence(route)


class Row:
    """`members` are what share the row: routes, or whatever else its table holds."""

    __slots__ = ("key", "members", "rows", "views")

    def __init__(self, views: Views, rows: Readable, key: bytes, members: Collection[Any]) -> None:
        self.views = views
        self.rows = rows
        self.key = key
        self.members = members

    @property
    def item(self) -> Any:
        """The member of a row that has only one."""
        return next(iter(self.members))

    @property
    def route(self) -> Route:
        """The route that speaks for the row."""
        members = self.members
        route: Route = members[0] if type(members) is tuple else min(members, key=_rank)
        return route

    @property
    def vrf_settings(self) -> ConfiguredVrf | None:
        """For a row whose index starts with a VRF's name."""
        return self.views.network.vrf_map.configured.get(index.vrf_of(self.key))
