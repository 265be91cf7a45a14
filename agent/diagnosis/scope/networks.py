"""Fills the confined readers' networks from the whole one, and keeps them in step with it."""

import math
from collections.abc import Iterable, Iterator

from sqlalchemy import Connection

from agent.diagnosis.scope.exports import IPMSIS, Exports
from agent.diagnosis.scope.network import ScopedNetwork, owned_copies
from agent.diagnosis.scope.owners import REQUESTS
from agent.diagnosis.scope.vrfs import VrfScope
from schema.bgp.nlri import Nlri, covering_test
from schema.bgp.protocol import LEAF, UNICAST
from schema.network.network import Network
from schema.records import Change
from schema.rib.changes import Changes
from schema.rib.route import Route
from schema.rib.topic import RouteTopic
from schema.store import queries
from schema.store.topics import rds_about


class ScopedNetworks:
    """One network for each scope that has been asked for."""

    def __init__(self, whole: Network, at: float | None = None) -> None:
        """With `at`, the whole network is as it was then."""
        self.by_scope: dict[VrfScope, ScopedNetwork] = {}
        self.exports = Exports(whole)
        self._whole, self._at = whole, math.inf if at is None else at
        self._changes: Changes | None = None
        self._by_vrf: dict[str, list[ScopedNetwork]] = {}
        self._holders: dict[Route, tuple[ScopedNetwork, ...]] = {}
        # What must be judged again when another route changes. Routes that have gone are dropped then.
        self._leaves: dict[bytes | None, set[Route]] = {}  # by RD
        self._by_receiver: dict[bytes, set[Route]] = {}

    def add(self, scope: VrfScope) -> ScopedNetwork:
        """An empty network, until `fill`."""
        network = self.by_scope[scope] = ScopedNetwork(self.exports, scope, self._at)
        for name in scope.vrfs or ():
            self._by_vrf.setdefault(name, []).append(network)
        return network

    def fill(self, connection: Connection) -> None:
        if self.by_scope:
            for route in self._read(connection, self.by_scope):
                self._show(route)

    def _read(self, connection: Connection, scopes: Iterable[VrfScope]) -> list[Route]:
        """Recall the past of these scopes' RDs. Returns the routes that may be theirs."""
        whole, names = self._whole, {name for scope in scopes for name in scope.vrfs or ()}
        whole.need_vrfs(names)
        routes = {route for name in names for route in whole.about(RouteTopic(vrf=name))}
        rds = {route.nlri.rd for route in routes} | _former_rds(connection, whole, names)
        self.exports.recall(connection, rds)
        self._changes = self._changes or whole.watch()
        routes.update(whole.of_rds(rds))
        return sorted(routes, key=lambda route: route.nlri.type in REQUESTS)

    def make(self, connection: Connection, scope: VrfScope) -> ScopedNetwork:
        """Add and fill one. If the store fails meanwhile, no empty network stays behind."""
        routes = self._read(connection, [scope])
        network = self.add(scope)
        for route in routes:
            self._show(route, only_to=network)
        return network

    def concerned(self, vrfs: Iterable[str], routes: Iterable[Route] = ()) -> set[ScopedNetwork]:
        """Those that have any of these VRFs, or have had any of these routes of the whole network."""
        found = {network for name in vrfs for network in self._by_vrf.get(name, ())}
        for route in routes:
            found.update(self._holders.get(route, ()) if route.vrfs else self.by_scope.values())
        return found

    def share_settings(self) -> None:
        for network in self.by_scope.values():
            network.settings = self._whole.settings

    def note(self, change: Change) -> None:
        if self.by_scope:
            self.exports.note(change)

    def follow(self) -> None:
        """Take in what has changed in the whole network."""
        if self._changes is None or not self._changes.routes:
            return
        changes = self._changes.take()
        routes = {*changes.routes, *self._dependants(changes)}
        # A route that has gone may be back under the same NLRI.
        for route in sorted(routes, key=lambda route: (bool(route.vrfs), route.nlri.type in REQUESTS)):
            self._show(route)

    def _dependants(self, changes: Changes) -> Iterator[Route]:
        """The joins and leaves whose owners these changes bear on."""
        prefixes: dict[bytes | None, list[Nlri]] = {}
        rds, pes = {pe.rd for pe in changes.pes}, {pe.address for pe in changes.pes} | changes.addresses
        for nlri in (route.nlri for route in changes.routes):
            if nlri.type in IPMSIS:
                rds.add(nlri.rd)
                pes.add(nlri.originator)
            elif nlri.type == UNICAST:
                prefixes.setdefault(nlri.rd, []).append(nlri)
        for rd in rds:
            yield from self._requests_on(rd)
        for rd in prefixes.keys() - rds:
            covers = covering_test(prefixes[rd])
            yield from (route for route in self._requests_on(rd) if covers(route.nlri.source))
        if self._by_receiver:
            for address in filter(None, pes):
                for name in {address, *self._whole.identities.aliases(address)}:
                    yield from (route for route in self._by_receiver.pop(name, ()) if route.vrfs)

    def _requests_on(self, rd: bytes | None) -> list[Route]:
        site = self._whole.sites.get(rd)
        return [*(site.all_joins if site else ()), *self._leaves.get(rd, ())]

    def _show(self, route: Route, only_to: ScopedNetwork | None = None) -> None:
        """With `only_to`, the other networks stay as they are, so another thread may be reading them."""
        nlri, holders = route.nlri, self._holders.get(route, ())
        if nlri.type == LEAF and route.vrfs:
            self._leaves.setdefault(nlri.rd, set()).add(route)
        elif nlri.type == LEAF:
            self._leaves.get(nlri.rd, set()).discard(route)
        is_request = nlri.type in REQUESTS
        if is_request and nlri.rd not in self.exports.rds and not holders and not self.concerned(route.vrfs):
            return  # nobody who is confined has had its RD
        copies = owned_copies(self.exports, route, self._at) if route.vrfs else []
        names = {name for one in copies for name in one.owners.vrfs}
        if only_to is None:
            holders = tuple(one for one in self.concerned(names).union(holders) if one.show(route, copies))
        elif only_to.show(route, copies):
            holders = (*holders, only_to)
        if holders:
            self._holders[route] = holders
        else:
            self._holders.pop(route, None)
        # An automatic VRF's target is passed over on a route that has a configured VRF's too.
        is_theirs = holders or (nlri.type in IPMSIS and self.concerned(route.best.attributes.targets))
        if is_theirs and nlri.rd not in self.exports.rds:
            self.exports.rds.add(nlri.rd)
            for request in self._requests_on(nlri.rd):
                if request.vrfs:
                    self._show(request, only_to)
        for receiver in filter(None, (one.owners.receiver for one in copies)):
            self._by_receiver.setdefault(receiver, set()).add(route)

    def tidy(self, since: float) -> None:
        """Forget what the present no longer needs, and what ended before then."""
        self.exports.keep_for_the_present(since)
        for receiver, routes in self._by_receiver.items():
            self._by_receiver[receiver] = {route for route in routes if route.vrfs}


def _former_rds(connection: Connection, whole: Network, names: Iterable[str]) -> set[bytes | None]:
    """Those that have had a route in these VRFs, and perhaps more."""
    if not queries.is_indexed(connection):
        return {route.nlri.rd for route in whole}
    return {rd for name in names for rd in rds_about(connection, whole.vrf_map, RouteTopic(vrf=name)) or ()}
