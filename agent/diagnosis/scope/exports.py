"""Into which VRFs each PE exports its A-D and VPN unicast routes, and into which it used to.

A join outlasts the routes that it was built from. Only their past then shows whose it is.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sqlalchemy import Connection

from agent.diagnosis.summary import advertiser_in
from schema.bgp.attributes import Attributes, parse_attributes
from schema.bgp.nlri import Nlri, masked
from schema.bgp.protocol import INTER_AS_IPMSI, INTRA_AS_IPMSI, SPMSI, UNICAST
from schema.network.flows import routes_covering
from schema.network.network import Network
from schema.records import Change, Kind
from schema.rib.lookups import PrefixKey
from schema.rib.route import Route, nlri_of
from schema.rib.sites import Names
from schema.store import queries
from schema.store.queries import RouteSelection

IPMSIS = frozenset({INTRA_AS_IPMSI, INTER_AS_IPMSI})
_TABLE_SECONDS = 600.0  # a session's first table may have a join this long before the route to its source
_OTHERS = frozenset({SPMSI, UNICAST})


class Export(NamedTuple):
    """One PE's route, for as long as its attributes stayed as they are here."""

    nlri: Nlri
    attributes: Attributes
    vrfs: Names
    since: float  # when the route first came, perhaps with other attributes
    until: float  # infinite while it stands

    @property
    def pe(self) -> bytes | None:
        """None for an Inter-AS I-PMSI route."""
        return advertiser_in(self.attributes) if self.nlri.type == UNICAST else self.nlri.originator


class Lifetime(NamedTuple):
    """From when a join or a leaf first came, until the moment for which it is judged."""

    since: float
    until: float = math.inf
    is_in_first_table: bool = False

    def gap(self, export: Export) -> float:
        return max(self.since - export.until, export.since - self.until, 0.0)

    def nearest(self, exports: Collection[Export]) -> list[Export]:
        """Those that stood during it; failing those, the ones that came nearest."""
        least = min(map(self.gap, exports), default=0.0)
        near = [one for one in exports if self.gap(one) == least]
        # Of a route's attributes that outlasted it, only the first were there in its time.
        first_end: dict[object, float] = {}
        for one in near:
            if one.until > self.until:
                first_end[one.nlri, one.pe] = min(one.until, first_end.get((one.nlri, one.pe), math.inf))
        return [one for one in near if one.until <= first_end.get((one.nlri, one.pe), math.inf)]

    def has_met(self, export: Export) -> bool:
        ahead = _TABLE_SECONDS if self.is_in_first_table else 0.0
        return export.until >= self.since and export.since <= self.until + ahead


class Exports:
    """The routes that stand come from the network, and those that have ended from the journal."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.rds: set[bytes | None] = set()  # those whose S-PMSI and unicast routes have been recalled
        self._has_ipmsis = False
        self._ended: dict[object, set[Export]] = {}  # by each key that a look-up below uses
        self._lengths: set[int] = set()  # of the prefixes among them

    def recall(self, connection: Connection, rds: Collection[bytes | None]) -> None:
        """Read what has ended on these RDs, unless that is known."""
        parts = [RouteSelection(_OTHERS, [rd for rd in rds if rd and rd not in self.rds])]
        if not self._has_ipmsis:
            parts.append(RouteSelection(IPMSIS))
        self._has_ipmsis = True
        self.rds.update(rds)
        for part in parts:
            for change in queries.endings(connection, part):
                self.note(change)

    def note(self, change: Change) -> None:
        row = change.route
        if row is None or not (row.type in IPMSIS or row.type in _OTHERS):
            return
        ended = row.attributes if change.kind in (Kind.WITHDRAWN, Kind.EXPIRED) else change.old_attributes
        if ended is None:
            return
        nlri, attributes = nlri_of(row), parse_attributes(ended)
        may_have_joins = nlri.rd in self.rds or nlri.rd in self.network.sites or attributes.route_import
        if nlri.type == UNICAST and not may_have_joins:
            return
        vrfs = self.network.vrf_map.names(attributes.targets)
        keys: list[object] = [("rd", nlri.rd), ("pe", nlri.originator)] if nlri.type in IPMSIS else [nlri]
        if nlri.type == UNICAST:
            keys = [PrefixKey(nlri.rd, nlri.prefix_length, nlri.source)]
            self._lengths.add(nlri.prefix_length)
        for key in keys:
            self._ended.setdefault(key, set()).add(
                Export(nlri, attributes, vrfs, row.first_seen, change.time)
            )

    def keep_for_the_present(self, since: float) -> None:
        """Drop what ended before then, and all but the last ending of each route in each set of VRFs."""
        for key, exports in list(self._ended.items()):
            recent = sorted((one for one in exports if one.until >= since), key=lambda one: one.until)
            self._ended[key] = set({(one.nlri, one.pe, one.vrfs): one for one in recent}.values())
            if not recent:
                del self._ended[key]

    def ipmsis(self, rd: bytes | None, pes: Collection[bytes | None] | None = None) -> list[Export]:
        """The type 1 and type 2 routes of an RD; with `pes`, only theirs."""
        found = [one for one in self._ended.get(("rd", rd), ()) if pes is None or one.pe in pes]
        if site := self.network.sites.get(rd):
            for pe in site.ipmsis.by_key if pes is None else pes:
                found += self._standing(site.ipmsis[pe])
        return found

    def ipmsis_of_pe(self, address: bytes) -> list[Export]:
        sites = self.network.sites
        routes = (route for pe in self.network.pes[address] for route in sites[pe.rd].ipmsis[address])
        return [*self._standing(routes), *self._ended.get(("pe", address), ())]

    def of_route(self, nlri: Nlri) -> list[Export]:
        """For an S-PMSI route."""
        route = self.network.find(nlri)
        return [*self._standing([route] if route else []), *self._ended.get(nlri, ())]

    def covering(self, nlri: Nlri) -> list[Export]:
        """The unicast routes on the RD of a join or a leaf that cover its source or RP."""
        found: list[Export] = []
        if source := nlri.source:
            for routes in routes_covering(self.network, nlri.family, source, [nlri.rd]):
                found += self._standing(routes)
            for length in self._lengths:
                if length <= 8 * len(source):
                    found += self._ended.get(PrefixKey(nlri.rd, length, masked(source, length)), ())
        return found

    def ended_routes_to(self, address: bytes) -> Iterator[Export]:
        """On any RD that is remembered."""
        prefixes = {length: masked(address, length) for length in self._lengths if length <= 8 * len(address)}
        for key, exports in list(self._ended.items()):
            if isinstance(key, PrefixKey) and key.prefix == prefixes.get(key.length):
                yield from exports

    def _standing(self, routes: Iterable[Route]) -> Iterator[Export]:
        names = self.network.vrf_map.names
        for route in routes:
            for copy in route.copies:
                yield Export(
                    route.nlri, copy.attributes, names(copy.attributes.targets), route.first_seen, math.inf
                )
