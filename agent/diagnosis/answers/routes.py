"""The routes and the tunnels that a filter selects."""

from typing import NamedTuple

from agent.diagnosis.answers.describe import is_stale, listed_route_json, pes_json, receiver_of, traffic_text
from agent.diagnosis.answers.reading import Reading, require_known_vrf, why_unicast_is_hidden
from agent.diagnosis.filter import Filter
from schema.bgp.describe import Json, tunnel_json
from schema.bgp.notation import address_text, rd_text
from schema.bgp.protocol import UNICAST, route_type_text
from schema.network.network import Network
from schema.network.route import Route, precedence

_SHORT_TYPES = {1: "ipmsi", 2: "inter-as", 5: "active", 6: "join", 7: "join"}


class Summary(NamedTuple):
    """A route in one line. It costs a small part of what its JSON does."""

    vrfs: tuple[str, ...]
    type: str
    rd: str | None
    pe: str | None
    traffic: str | None
    tunnel: str | None


def _summary(network: Network, route: Route) -> Summary:
    nlri = route.nlri
    kind = _SHORT_TYPES.get(nlri.type) or route_type_text(nlri.type)
    if nlri.type != UNICAST:
        kind = f"{nlri.type} {kind}"
    return Summary(
        route.vrfs,
        f"{kind} (stale)" if is_stale(network, route) else kind,
        rd_text(nlri.rd) if nlri.rd else None,
        network.identities.name(route.pe) or (address_text(route.pe) if route.pe else None),
        traffic_text(nlri),
        tunnel.text if (tunnel := route.tunnel) else None,
    )


def _tunnel_record(network: Network, users: list[Route]) -> Json:
    first = min(users, key=precedence)
    return (tunnel_json(first.best.pmsi) or {}) | {
        "labels": sorted({tunnel.label for route in users if (tunnel := route.tunnel)}),
        "vrfs": sorted({name for route in users for name in route.vrfs}),
        **pes_json(network, sorted({route.pe for route in users} - {b""})),
        "routes": len(users),
    }


class Selection:
    """The valid routes that are wanted, now or `at` an earlier time."""

    def __init__(self, reading: Reading, wanted: Filter, at: float | None = None) -> None:
        network = self._network = reading.network(at, wanted.is_narrow or not wanted.topic.with_unicast)
        wanted = wanted.with_aliases(network.identities)
        found = [route for route in network.about(wanted.topic) if _is_wanted(network, route, wanted)]
        if not found:
            require_known_vrf(reading, wanted.vrf)
        self._wanted = wanted
        self._hidden = why_unicast_is_hidden(reading) if wanted.topic.with_unicast and not found else None
        self._routes = sorted((r for r in found if r.valid), key=lambda r: (r.vrfs, precedence(r)))
        self.count = len(self._routes)
        self.malformed = len(found) - self.count  # how many more it would have

    def routes(self) -> list[Json]:
        return [listed_route_json(self._network, route) for route in self._routes]

    def summaries(self) -> list[Summary]:
        return [_summary(self._network, route) for route in self._routes]

    def tunnels(self) -> list[Json]:
        users: dict[tuple[int, bytes], list[Route]] = {}
        for route in self._routes:
            if tunnel := route.tunnel:
                users.setdefault((tunnel.type, tunnel.id), []).append(route)
        return [_tunnel_record(self._network, users[key]) for key in sorted(users)]

    def why_empty(self, what: str) -> str:
        if self._wanted == Filter():
            return f"No {what}. `mvpn-collector status` says whether peers are up and what they have sent."
        if self._hidden:
            return f"No {what} match; {self._hidden}."
        return f"No {what} match. Try fewer filters."


def _is_wanted(network: Network, route: Route, wanted: Filter) -> bool:
    if wanted.peer:
        copies = [copy for copy in route.copies if not copy.fault] or route.copies
        if not any(wanted.accepts_peer(network.peers[copy.peer_id]) for copy in copies):
            return False
    if not wanted.accepts_receivers(receiver_of(network, route, copy) for copy in route.copies):
        return False
    return wanted.accepts(route.nlri, route.best.attributes, route.vrfs)
