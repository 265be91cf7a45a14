"""The routes and the tunnels that a filter selects."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import asdict

from agent.diagnosis.filter import Filter
from agent.query.describe import (
    ListedRoute,
    describe_listed_route,
    describe_pes,
    is_stale,
    receiver_of,
    traffic_text,
)
from agent.query.paging import Key, Page, Window, page_of
from agent.query.reading import Reading, require_known_vrf, why_unicast_is_hidden
from schema.bgp.describe import TunnelAnswer, describe_tunnel
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import UNICAST, route_type_text
from schema.network.network import Network
from schema.rib.route import Route, precedence

_SHORT_TYPES = {1: "ipmsi", 2: "inter-as", 5: "active", 6: "join", 7: "join"}


class UsedTunnel(TunnelAnswer):
    """A provider tunnel, with the labels, VRFs and PEs of the routes that name it."""

    labels: list[int]
    vrfs: list[str]
    pes: list[str]
    pe_names: list[str | None]
    routes: int


class RouteSummary(NamedTuple):
    """A route in one line. It costs a small part of what its JSON does."""

    vrfs: tuple[str, ...]
    type: str
    rd: str | None
    pe: str | None
    traffic: str | None
    tunnel: str | None


def _summary(network: Network, route: Route) -> RouteSummary:
    nlri = route.nlri
    kind = _SHORT_TYPES.get(nlri.type) or route_type_text(nlri.type)
    if nlri.type != UNICAST:
        kind = f"{nlri.type} {kind}"
    return RouteSummary(
        route.vrfs,
        f"{kind} (stale)" if is_stale(network, route) else kind,
        rd_text(nlri.rd) if nlri.rd else None,
        network.identities.name(route.pe) or (address_text(route.pe) if route.pe else None),
        traffic_text(nlri),
        tunnel.text if (tunnel := route.tunnel) else None,
    )


def describe_used_tunnel(network: Network, users: list[Route]) -> UsedTunnel:
    first = min(users, key=precedence).tunnel
    assert first is not None
    return UsedTunnel(
        **asdict(describe_tunnel(first)),
        labels=sorted({tunnel.label for route in users if (tunnel := route.tunnel)}),
        vrfs=sorted({name for route in users for name in route.vrfs}),
        **asdict(describe_pes(network, sorted({route.pe for route in users} - {b""}))),
        routes=len(users),
    )


class Selection:
    """The valid routes that are wanted, now or `at` an earlier time."""

    def __init__(self, reading: Reading, wanted: Filter, at: float | None = None) -> None:
        self._reading = reading
        network = self._network = reading.network(at, wanted.is_narrow or not wanted.topic.with_unicast)
        self._wanted = wanted.with_aliases(network.identities)

    def _among(self, routes: Iterable[Route]) -> list[Route]:
        """Malformed ones too."""
        return [route for route in routes if _is_wanted(self._network, route, self._wanted)]

    @cached_property
    def _found(self) -> list[Route]:
        found = self._among(self._network.about(self._wanted.topic))
        if not found:
            require_known_vrf(self._reading, self._wanted.vrf)
        return found

    def _in_order(self, routes: list[Route]) -> list[Route]:
        valid = (route for route in routes if route.valid)
        return sorted(valid, key=lambda route: (route.vrfs, precedence(route)))

    @property
    def count(self) -> int:
        return sum(route.valid for route in self._found)

    @property
    def malformed(self) -> int:
        """How many more it would have."""
        return len(self._found) - self.count

    def routes(self) -> list[ListedRoute]:
        return [describe_listed_route(self._network, route) for route in self._in_order(self._found)]

    def summaries(self) -> list[RouteSummary]:
        return [_summary(self._network, route) for route in self._in_order(self._found)]

    def page(self, window: Window) -> Page[ListedRoute]:
        """Of `routes`. In a whole network it goes VRF by VRF, so that a page costs no more than its own."""
        network, kinds = self._network, (list, int, int, str)

        def by_vrf(first: str) -> Iterator[Route]:
            for name in sorted(name for name in network.vrfs if name >= first):
                own = (route for route in network.vrfs[name].routes if route.vrfs[0] == name)
                yield from self._in_order(self._among(own))

        def key(route: Route) -> Key:
            return [list(route.vrfs), route.nlri.type, route.nlri.family, route.nlri.raw.hex()]

        after = window.key(*kinds)
        is_wide = network.is_whole and not self._wanted.vrf
        routes = by_vrf(after[0][0] if after else "") if is_wide else self._in_order(self._found)
        page = page_of(routes, key, window, *kinds)
        return Page([describe_listed_route(network, route) for route in page.items], page.next)

    def tunnels(self, window: Window | None = None) -> Page[UsedTunnel]:
        users: dict[tuple[int, bytes], list[Route]] = {}
        for route in self._found:
            if tunnel := route.tunnel:
                users.setdefault((tunnel.type, tunnel.id), []).append(route)
        keys = sorted(users)
        page = page_of(keys, lambda one: [one[0], one[1].hex()], window, int, str) if window else Page(keys)
        return Page([describe_used_tunnel(self._network, users[key]) for key in page.items], page.next)

    def why_empty(self, what: str) -> str:
        if self._wanted == Filter():
            return f"No {what}. `mvpn-collector status` says whether peers are up and what they have sent."
        if self._wanted.topic.with_unicast and (hidden := why_unicast_is_hidden(self._reading)):
            return f"No {what} match; {hidden}."
        return f"No {what} match. Try fewer filters."


def _is_wanted(network: Network, route: Route, wanted: Filter) -> bool:
    if wanted.peer:
        copies = [copy for copy in route.copies if not copy.fault] or route.copies
        if not any(wanted.accepts_peer(network.peers[copy.peer_id]) for copy in copies):
            return False
    if not wanted.accepts_receivers(receiver_of(network, route, copy) for copy in route.copies):
        return False
    return wanted.accepts(route.nlri, route.best.attributes, route.vrfs)
