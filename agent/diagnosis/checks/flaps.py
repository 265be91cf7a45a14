"""The checks on routes and sessions that change too often."""

from collections import deque
from collections.abc import Iterator

from agent.diagnosis.checks.sessions import of_router, of_session
from agent.diagnosis.findings import Finding, subject_of
from agent.diagnosis.view import is_expected
from schema.bgp.attributes import parse_attributes
from schema.bgp.protocol import JOINS, NO_PATH_ID, PLACED_BY_TARGET, UNICAST
from schema.network.network import Network
from schema.records import (
    COLLECTOR_STOPPED,
    ENDED_UNSEEN,
    EXABGP_STOPPED,
    RESYNCHRONISING,
    ROUTER_LOST,
    Change,
    Kind,
    StoredRoute,
)
from schema.rib.route import Copy, Route, nlri_of
from schema.rib.vrf_map import NOWHERE
from schema.times import span_text

SESSION_DROPS = (
    4  # within flap_seconds. A router that is upgraded may well drop its sessions twice or thrice.
)
_OUR_DOING = COLLECTOR_STOPPED, EXABGP_STOPPED, ENDED_UNSEEN, RESYNCHRONISING, "sent NOTIFICATION: cease"
_FLAPS = frozenset({Kind.ANNOUNCED, Kind.CHANGED, Kind.WITHDRAWN})
_Key = tuple[int, int, bytes, bytes]  # the peer, the family, the NLRI, and whose path it is


def _origin(row: StoredRoute) -> bytes:
    """With ADD-PATH each PE's path counts alone, whatever identifiers the reflector gives it."""
    return b"" if row.path_id == NO_PATH_ID else parse_attributes(row.attributes).origin


def _is_a_flap(change: Change, row: StoredRoute) -> bool:
    """A reflector's best join moves from one receiver to another as viewers come and go, and that is none."""
    if change.kind not in _FLAPS or row.type == UNICAST:
        return False
    if change.old_attributes is None or row.type not in JOINS:
        return True
    return parse_attributes(change.old_attributes).targets != parse_attributes(row.attributes).targets


class Flaps:
    """The latest changes of each session, and of each peer's copy of each route, while they count."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._recent: dict[_Key, list[float]] = {}
        self._expiry: deque[tuple[float, _Key]] = deque()
        self._flapping: dict[_Key, StoredRoute] = {}
        self._drops: deque[tuple[float, Change]] = deque()

    def note(self, change: Change, at: float) -> None:
        """Changes must come oldest first."""
        row = change.route
        if change.kind == Kind.DOWN and not (change.detail or "").removeprefix(ROUTER_LOST).startswith(
            _OUR_DOING
        ):
            self._drops.append((at, change))
        if row is None or change.initial or not _is_a_flap(change, row):
            return
        key = row.peer_id, row.family, row.nlri, _origin(row)
        times = self._recent.setdefault(key, [])
        times.append(at)
        self._expiry.append((at, key))
        if len(times) > self._network.settings.flap_changes:
            self._flapping[key] = row

    def findings(self, now: float) -> list[Finding]:
        return [*self._of_sessions(now), *self._of_routes(now)]

    def _of_sessions(self, now: float) -> Iterator[Finding]:
        network, span = self._network, self._network.settings.flap_seconds
        while self._drops and now - self._drops[0][0] > span:
            self._drops.popleft()
        by_owner: dict[int, dict[float, Change]] = {}  # a router's peers all drop at one time, and count once
        for _, drop in self._drops:
            peer = network.peers.get(drop.peer_id)
            is_routers = peer and (drop.detail or "").startswith(ROUTER_LOST)
            owner = network.router_of(peer) if peer and is_routers else peer
            if peer and owner and not owner.removed and (is_routers or is_expected(peer)):
                by_owner.setdefault(owner.id, {})[drop.time if is_routers else drop.seq] = drop
        for owner_id, drops in by_owner.items():
            if len(drops) >= SESSION_DROPS:
                why = (drops[max(drops)].detail or "").removeprefix(ROUTER_LOST)
                what = f"dropped {len(drops)} times in {span_text(span)}; the last time, {why}"
                if owner_id in network.routers:
                    yield of_router(network, network.routers[owner_id], "session-flapping", what)
                else:
                    yield of_session(network, network.peers[owner_id], "session-flapping", what)

    def _of_routes(self, now: float) -> Iterator[Finding]:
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
        network, nlri = self._network, nlri_of(row)
        route = network.find(nlri)
        if route is None:
            attributes = parse_attributes(row.attributes)
            copy = Copy(row.peer_id, row.seq, attributes, row.pmsi, row.fault, row.changed_at)
            route = Route(nlri, 0, copy, row.first_seen)
            if nlri.type in PLACED_BY_TARGET:
                route.vrfs = network.vrf_map.names(attributes.targets)
            elif site := network.sites.get(nlri.rd):
                pe = site.addressed(route) if nlri.type in JOINS else None
                route.vrfs = pe.vrfs if pe else site.vrfs
            else:
                route.vrfs = NOWHERE
        return route
