"""The checks on sessions and on how routes change over time."""

from collections import deque
from collections.abc import Iterator

from agent.diagnosis.checks.routes import subject_of
from agent.diagnosis.findings import Finding
from schema.bgp.attributes import parse_attributes
from schema.bgp.nlri import parse_nlri
from schema.bgp.protocol import PLACED_BY_TARGET, UNICAST, Family
from schema.network.network import Network
from schema.network.route import Copy, Route
from schema.network.vrf_map import NOWHERE
from schema.store.health import stopped_advice
from schema.store.records import Change, Kind, Peer, StoredRoute
from schema.times import span_text

_FLAPS = frozenset({Kind.ANNOUNCED, Kind.CHANGED, Kind.WITHDRAWN})


def peer_subject(network: Network, peer: Peer) -> str:
    if len(network.collectors) == 1:
        return peer.address
    return f"{peer.address} at {network.collectors[peer.collector_id].name}"


def peer_down(network: Network, peer: Peer) -> Iterator[Finding]:
    if not peer.up and not peer.removed:
        state = "is down" if peer.transitions else "has never come up"
        collector, why = network.collectors[peer.collector_id], peer.last_error
        if collector.has_stopped and any(other.running for other in network.collectors.values()):
            why = f"its collector {stopped_advice(collector)}"
        message = f"the session with {peer.address} {state}" + (f": {why}" if why else "")
        yield Finding("peer-down", None, peer_subject(network, peer), message)


class Flaps:
    """The latest changes of each peer's copy of each route, for as long as they count."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._recent: dict[tuple[int, int, bytes], list[float]] = {}
        self._expiry: deque[tuple[float, tuple[int, int, bytes]]] = deque()
        self._flapping: dict[tuple[int, int, bytes], StoredRoute] = {}

    def note(self, change: Change, at: float) -> None:
        """Changes must come oldest first."""
        row = change.route
        if row is None or change.initial or change.kind not in _FLAPS or row.type == UNICAST:
            return
        key = row.peer_id, row.family, row.nlri
        times = self._recent.setdefault(key, [])
        times.append(at)
        self._expiry.append((at, key))
        if len(times) > self._network.settings.flap_changes:
            self._flapping[key] = row

    def findings(self, now: float) -> Iterator[Finding]:
        settings = self._network.settings
        while self._expiry and now - self._expiry[0][0] > settings.flap_seconds:
            _, key = self._expiry.popleft()
            times = self._recent[key]
            del times[0]
            if len(times) <= settings.flap_changes:
                self._flapping.pop(key, None)
            if not times:
                del self._recent[key]
        for key, row in self._flapping.items():
            route = self._route(row)
            message = (
                f"the route changed {len(self._recent[key])} times in {span_text(settings.flap_seconds)}, "
                f"and the limit is {settings.flap_changes}"
            )
            for vrf in route.vrfs:
                yield Finding("flapping", vrf, subject_of(route), message, (route,))

    def _route(self, row: StoredRoute) -> Route:
        """The live route; or, if it is withdrawn just now, the route as it last was."""
        network, nlri = self._network, parse_nlri(Family(row.family), row.nlri)
        route = network.find(nlri)
        if route is None:
            attributes = parse_attributes(row.attributes)
            copy = Copy(row.peer_id, row.seq, attributes, row.pmsi, row.fault, row.changed_at)
            route = Route(nlri, 0, copy, row.first_seen)
            site = network.sites.get(nlri.rd)
            by_target = nlri.type in PLACED_BY_TARGET
            route.vrfs = (
                network.vrf_map.names(attributes.targets) if by_target else site.vrfs if site else NOWHERE
            )
        return route
