"""A confined reader's own network."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from agent.diagnosis.scope.exports import Exports
from agent.diagnosis.scope.owners import REQUESTS, Lifetime, Owners, owners_of
from agent.diagnosis.scope.vrfs import VrfScope
from schema.network.network import Network
from schema.rib.route import Copy, Route
from schema.rib.sessions import Sessions
from schema.rib.sites import Names
from schema.settings.confinement import is_vrf_name

NOT_WHOLE = "the collector's view of the network is not whole"  # why, a confined reader is not told
_OF_THE_SESSIONS = tuple(vars(Sessions()))


class OwnedCopy(NamedTuple):
    """One copy of a route, and whose it is."""

    copy: Copy
    owners: Owners


def owned_copies(exports: Exports, route: Route, at: float = math.inf) -> list[OwnedCopy]:
    """For a route of the whole network. One that has gone is judged by its last copy."""
    lifetime = Lifetime(route.first_seen, at)
    return [
        OwnedCopy(copy, owners_of(exports, route, copy, lifetime)) for copy in route.copies or [route.best]
    ]


class ScopedNetwork(Network):
    """The copies of routes that one scope may see, in its VRFs alone.

    A join stays in its customer's VRF when its upstream PE has gone.
    """

    def __init__(self, exports: Exports, scope: VrfScope, at: float = math.inf) -> None:
        """It is empty until it is shown the routes of `exports.network`, which is as it was `at` then."""
        self.whole = exports.network
        super().__init__(self.whole.settings, vrf_map=self.whole.vrf_map.within(scope.vrfs or frozenset()))
        self.scope, self._exports, self._at = scope, exports, at
        self._vrfs_of_requests: dict[Route, Names] = {}
        self.share_sessions()

    def share_sessions(self) -> None:
        """Call it when the whole network has new sessions or settings."""
        for name in (*_OF_THE_SESSIONS, "settings"):
            setattr(self, name, getattr(self.whole, name))
        self.identities.monitored = self.whole.identities.monitored

    def some_routes(self) -> Iterator[Route]:
        """They serve to tell what kind of router a peer is, and that is the same for everyone."""
        return self.whole.some_routes()

    @property
    def why_unmatched(self) -> str | None:
        """Says so if its `vrfs` do not name what was meant. Then to have no findings means nothing."""
        names = sorted(self.scope.vrfs or ())
        if wrong := [name for name in names if not is_vrf_name(self.settings.vrfs, name)]:
            return f"no VRF is named {wrong[0]!r}, so ask the network's operator to correct your access"
        if not self.vrfs:
            return "BGP shows no route of your VRFs, so ask the network's operator"
        return None

    def owned_copies(self, route: Route) -> list[OwnedCopy]:
        return owned_copies(self._exports, route, self._at)

    def show(self, route: Route, copies: list[OwnedCopy]) -> bool:
        """Bring in what this scope may see of a route of the whole network. Returns whether that is any."""
        seen = [one for one in copies if self.scope.may_see(one.owners.readings)] if route.vrfs else []
        routes = self._routes[route.nlri.family]
        own = routes.get(route.nlri.raw)
        if not seen:
            if own:
                self._note(own)
                del routes[route.nlri.raw]
                own.copies = ()
                self._move(own, None)
                self._vrfs_of_requests.pop(own, None)
            return False
        own_copies = tuple(one.copy for one in seen)
        best = route.best if route.best in own_copies else min(own_copies, key=self.rank)
        if own is None:
            own = routes[route.nlri.raw] = Route(route.nlri, route.number, best, route.first_seen)
        self._note(own)
        own.copies, own.last_received = own_copies, route.last_received
        own.received, own.bad_type, own.bad_id = route.received, route.bad_type, route.bad_id
        stays = bool(own.vrfs) and best.agrees_with(own.best)
        if route.nlri.type in REQUESTS:
            vrfs = self.scope.of(sorted({name for one in seen for name in one.owners.vrfs}))
            stays = stays and self._vrfs_of_requests[own] == vrfs
            self._vrfs_of_requests[own] = vrfs
        if stays:
            own.best = best
        else:
            self._move(own, best)
        return True

    def own_part(self, route: Route) -> Route | None:
        """What this scope sees of a route of the whole network, or of one that was in it."""
        if route.vrfs:
            return self.find(route.nlri)
        is_seen = any(self.scope.may_see(one.owners.readings) for one in self.owned_copies(route))
        return route if is_seen else None

    def vrfs_of(self, own: Route) -> Names:
        """Where a route that `own_part` gave is, or was."""
        owned = self.owned_copies(own) if not own.vrfs else []
        return own.vrfs or self.scope.of(sorted({name for one in owned for name in one.owners.vrfs}))

    def _place_of_join(self, join: Route) -> Names:
        return self._vrfs_of_requests[join]

    def _place_of_keyless(self, leaf: Route) -> Names:
        return self._vrfs_of_requests.get(leaf) or super()._place_of_keyless(leaf)
