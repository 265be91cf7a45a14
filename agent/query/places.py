"""Which VRFs a join or a leaf has been in. The journal has its RD and its PE, which lead to them."""

from collections.abc import Collection
from functools import cache

from sqlalchemy import Connection

from schema.bgp.attributes import Attributes
from schema.bgp.nlri import Nlri, parse_nlri
from schema.bgp.protocol import ADVERTS, FAMILY_BY_NUMBER, PLACED_BY_TARGET, UNICAST
from schema.rib.route import pe_of
from schema.rib.vrf_map import NOWHERE, VrfMap
from schema.settings.model import UNASSIGNED
from schema.store import directory, queries
from schema.store.queries import RouteSelection
from schema.store.topics import vrf_spans

_RDS_ONE_BY_ONE = 5000  # past this, it is cheaper to read them all

_Placings = set[tuple[str, ...]]


class PastPlaces:
    """Finds the VRFs of a join or a leaf: each that its RD and PE have been in, as far as history goes."""

    def __init__(self, connection: Connection, vrf_map: VrfMap) -> None:
        self._connection, self._vrf_map = connection, vrf_map
        self._by_rd: dict[bytes | None, _Placings] = {None: set()}
        self._by_pe = cache(self._find_by_pe)
        self._knows_all = False

    def _learn(self, rds: Collection[bytes] | None) -> dict[bytes | None, _Placings]:
        """Each by its A-D routes; or where it has had none, by its unicast routes. With None, every RD."""
        known = self._by_rd
        if self._knows_all:
            return known
        if rds is None or not queries.is_indexed(self._connection):
            rds = None
        for kinds in (ADVERTS, [UNICAST]):
            found: dict[bytes | None, _Placings] = {}
            part = RouteSelection(kinds, None if rds is None else [rd for rd in rds if rd not in known])
            for rd, targets in queries.ever_distinct(self._connection, part, "rd", "targets"):
                found.setdefault(rd, set()).add(self._vrf_map.names_in(targets))
            known |= {rd: placings for rd, placings in found.items() if rd not in known}
        known |= {rd: set() for rd in rds or () if rd not in known}
        self._knows_all = rds is None
        return known

    def rds_of(self, vrfs: set[str]) -> list[bytes]:
        """Those that have been in any of these VRFs."""
        connection, near = self._connection, None
        if queries.is_indexed(connection):
            near = directory.rds(
                connection, (one for name in vrfs for one in vrf_spans(connection, self._vrf_map, name))
            )
        known = self._learn(near).items()
        return [rd for rd, placings in known if rd and any(not vrfs.isdisjoint(names) for names in placings)]

    def _find_by_pe(self, rd: bytes) -> dict[bytes | None, _Placings]:
        found: dict[bytes | None, _Placings] = {}
        rows = queries.ever_distinct(
            self._connection, RouteSelection(ADVERTS, [rd]), "family", "nlri", "targets"
        )
        for family, raw, targets in rows:
            found.setdefault(parse_nlri(FAMILY_BY_NUMBER[family], raw).originator, set()).add(
                self._vrf_map.names_in(targets)
            )
        return found

    def vrfs(self, nlri: Nlri, attributes: Attributes) -> tuple[str, ...]:
        if nlri.type in PLACED_BY_TARGET:
            return self._vrf_map.names(attributes.targets)
        names = {name for vrfs in self._placings(nlri, attributes) for name in vrfs}
        return tuple(sorted(names - {UNASSIGNED})) or NOWHERE

    def _placings(self, nlri: Nlri, attributes: Attributes) -> _Placings:
        if nlri.rd and nlri.rd not in self._by_rd and not self._knows_all:
            self._learn([nlri.rd] if len(self._by_rd) < _RDS_ONE_BY_ONE else None)
        placings = self._by_rd.get(nlri.rd, set())
        if nlri.rd and len(placings) > 1:
            pe = nlri.key.originator if nlri.key else pe_of(nlri, attributes)
            placings = self._by_pe(nlri.rd).get(pe, placings)
        return placings
