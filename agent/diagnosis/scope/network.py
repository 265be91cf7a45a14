"""A confined reader's own network."""

import math
from typing import NamedTuple

from agent.diagnosis.scope.exports import Exports, Lifetime
from agent.diagnosis.scope.owners import REQUESTS, Owners, owners_of, vrfs_of_pe
from agent.diagnosis.scope.vrfs import VrfScope
from agent.diagnosis.trace.joins import joiner
from schema.bgp.nlri import Nlri
from schema.bgp.protocol import JOINS
from schema.network.network import Network
from schema.rib.memory import MemoryRib
from schema.rib.route import Copy, Route
from schema.rib.sites import Names
from schema.settings.confinement import is_vrf_name

NOT_WHOLE = "the collector's view of the network is not whole"  # why, a confined reader is not told


class OwnedCopy(NamedTuple):
    """One copy of a route, and whose it is."""

    copy: Copy
    owners: Owners


class JoinDoubt(NamedTuple):
    """What the whole network has against one of a reader's own joins."""

    strayed_from: Names  # the reader's VRFs that it is not in there
    has_rival: bool  # another customer sends it to another PE, and a reflector passes on only one


NO_DOUBT = JoinDoubt((), False)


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
        whole, settings = exports.network, exports.network.settings
        rib = MemoryRib(settings, whole.sessions, whole.vrf_map.within(scope.vrfs or frozenset()))
        super().__init__(settings, rib)
        self.whole, self.scope, self._exports, self._at = whole, scope, exports, at
        self._merger = rib.merger
        self.doubts: dict[Nlri, JoinDoubt] = {}
        self.outdated_vpns: set[str] = set()  # where those have changed, until its stream table takes this
        self.some_routes = whole.some_routes  # they tell what kind of router a peer is, the same for everyone

    @property
    def why_stale(self) -> str | None:
        """The reader sees no `peer-down` finding, so they must be told that their routes may be gone."""
        has_stale_routes = self.has_stale_routes and any(self.is_stale(route.best) for route in self)
        return NOT_WHOLE if has_stale_routes else None

    def had_route_to(self, address: bytes) -> bool:
        return any(self.scope.of(one.vrfs) for one in self._exports.ended_routes_to(address))

    def is_joined_from_here(self, name: str, join: Route) -> bool:
        """Whether another VPN's join is from a PE of this one that has never had a VRF in that VPN.

        The PE then imports that VPN's routes, which BGP does not show.
        """
        members = {pe.address for pe in self.members[name]}
        for copy, owners in self.owned_copies(join):
            receiver = joiner(self.whole, join, copy)
            if receiver and receiver in members:
                its_vrfs = vrfs_of_pe(self._exports, receiver, Lifetime(0.0, self._at))
                if all(owners.vrfs.isdisjoint(names) for names in its_vrfs):
                    return True
        return False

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
        vrfs = self._vrfs_among(seen) if route.nlri.type in REQUESTS else None
        own = tuple(one.copy for one in seen)
        self._merger.hold(route, own, vrfs)
        if route.nlri.type in JOINS:
            self._note_doubt(route, own, vrfs or ())
        return bool(seen)

    def _note_doubt(self, join: Route, own: tuple[Copy, ...], vrfs: Names) -> None:
        placed, targets = self.whole.vpns_of(join), {copy.attributes.targets for copy in own}
        has_rival = any(copy.attributes.targets not in targets for copy in join.copies)
        doubt = JoinDoubt(tuple(name for name in vrfs if name not in placed), bool(own) and has_rival)
        if doubt != self.doubts.pop(join.nlri, NO_DOUBT):
            self.outdated_vpns.update(vrfs)
        if doubt != NO_DOUBT:
            self.doubts[join.nlri] = doubt

    def own_part(self, route: Route) -> Route | None:
        """What this scope sees of a route of the whole network, or of one that was in it."""
        if route.vrfs:
            return self.find(route.nlri)
        is_seen = any(self.scope.may_see(one.owners.readings) for one in self.owned_copies(route))
        return route if is_seen else None

    def vrfs_of(self, own: Route) -> Names:
        """Where a route that `own_part` gave is, or was."""
        return own.vrfs or self._vrfs_among(self.owned_copies(own))

    def _vrfs_among(self, copies: list[OwnedCopy]) -> Names:
        return self.scope.of(sorted({name for one in copies for name in one.owners.vrfs}))
