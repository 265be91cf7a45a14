"""The rows of every table, for one audience: everyone, or those confined to some VRFs.

Each audience has a network and rows of its own, so a confined poller cannot reach another customer's by any
path, and a request needs no check for each varbind. Tables with the same index share their rows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from agent.ber import subid
from agent.diagnosis.scope.network import ScopedNetwork
from agent.diagnosis.scope.vrfs import VrfScope
from agent.diagnosis.streams.table import StreamTable
from agent.tables import index
from agent.tables.by_vrf import ByVrf, RouteRows
from agent.tables.collector_rows import CollectorRows
from agent.tables.receivers import Receivers
from agent.tables.rows import Rows
from schema.bgp.protocol import ADVERTS, INTER_AS_IPMSI, INTRA_AS_IPMSI, JOINS, SPMSI, UNICAST, RouteType
from schema.rib.route import Route

Place = tuple[Rows, bytes]
_KeyOf = Callable[[Route], bytes | None]


class Views:
    """One audience's rows."""

    def __init__(self, streams: StreamTable, scope: VrfScope, collector: CollectorRows) -> None:
        network = self.network = streams.network
        self.collector = collector
        self.clock = collector.status.clock
        self.scope = scope
        receivers = self.receivers = Receivers(streams, lambda fault: collector.is_young(fault))
        self._junos = network.settings.snmp.junos_compat
        # Rows of VRFs, which `VrfRows` keeps.
        vrfs = self.vrfs = Rows()
        self.targets = Rows()
        self.mvrfs = Rows()
        self.mvrf_families = Rows()
        self.bgp_mvrfs = Rows()
        self.bgp_mvrf_families = Rows()
        self.route_counts = Rows()
        # Rows of routes.
        by_route = partial(RouteRows, network, vrfs)
        self.ipmsi_adverts = by_route([INTRA_AS_IPMSI], _ipmsi)
        self.inter_as_adverts = by_route([INTER_AS_IPMSI], _ipmsi)
        self.spmsi_adverts = by_route([SPMSI], _spmsi_advert)
        self.junos_ipmsis = by_route([INTRA_AS_IPMSI], _if_valid(_ipmsi))
        self.junos_inter_as = by_route([INTER_AS_IPMSI], _if_valid(_ipmsi))
        self.junos_spmsis = by_route([SPMSI], _if_valid(_junos_spmsi))
        self.draft_spmsis = by_route([SPMSI], _if_a_pmsi(lambda route: index.draft_flow(route.flow)))
        self.spmsis = by_route([SPMSI], _if_a_pmsi(_flow))
        self.mroutes = by_route(JOINS, _if_valid(_flow))
        self.unicast = by_route([UNICAST], _if_valid(_unicast))
        tables = [one for one in vars(self).values() if isinstance(one, RouteRows)]
        self._tables: dict[int, list[RouteRows]] = {
            kind: [one for one in tables if kind in one.kinds] for kind in RouteType
        }
        self.next_hops = ByVrf(vrfs, lambda vrf: receivers.hops(vrf.name))
        self.pmsis = Rows()
        self.tunnels = Rows()
        self.junos_tunnels = Rows()
        self.unindexable = Rows()  # routes that an index cannot express
        # Rows that `AdvertTotals` and `FindingRows` keep.
        self.advert_stats = Rows()
        self.findings = Rows()

    @property
    def can_tell(self) -> bool:
        """Whether to have no findings means that all is well."""
        if isinstance(self.network, ScopedNetwork) and (self.network.why_unmatched or self.network.why_stale):
            return False
        return self.collector.can_tell

    def places(self, route: Route) -> list[Place]:
        """The rows that the route, as it is now, is a member of, among those that have been made."""
        found = self.places_anywhere(route)
        for table in self._tables.get(route.nlri.type, ()):
            if table.made:
                for name in self.network.vpns_of(route):
                    if (rows := table.made.get(name)) is not None and (key := table.key_of(route)):
                        found.append((rows, index.vrf(name) + key))
        return found

    def places_anywhere(self, route: Route) -> list[Place]:
        """Those in the tables that are always whole."""
        nlri, best, found = route.nlri, route.best, []
        if best.pmsi is not None and not best.fault:
            found.append((self.tunnels, index.tunnel(best.pmsi)))
            if self._junos:
                found.append((self.junos_tunnels, index.junos_tunnel(best.pmsi)))
            if nlri.type in ADVERTS and route.number:
                found.append((self.pmsis, subid(route.number)))
        if is_of_two_families(route):
            found += ((self.unindexable, index.vrf(name) + nlri.raw) for name in route.vrfs)
        return found

    def sort(self) -> None:
        """Call it after filling those in bulk."""
        for rows in (self.tunnels, self.junos_tunnels, self.pmsis, self.unindexable, self.advert_stats):
            rows.sort()

    def forget(self, name: str) -> None:
        """A VRF has gone."""
        for tables in self._tables.values():
            for table in tables:
                table.made.pop(name, None)


def _if_valid(key_of: _KeyOf) -> _KeyOf:
    return lambda route: None if route.best.fault else key_of(route)


def _if_a_pmsi(key_of: _KeyOf) -> _KeyOf:
    return lambda route: None if route.best.fault or route.best.pmsi is None else key_of(route)


def is_of_two_families(route: Route) -> bool:
    """Of an S-PMSI or a join. Their indexes have one address type for the source and the group."""
    nlri = route.nlri
    is_odd = len(nlri.source or b"") != len(nlri.group or b"")
    return is_odd and (nlri.type == SPMSI or nlri.type in JOINS) and not index.draft_flow(route.flow)


def _ipmsi(route: Route) -> bytes:
    return index.ipmsi(route.nlri)


def _spmsi_advert(route: Route) -> bytes | None:
    draft = index.draft_flow(route.flow)
    return draft and draft + index.inet(route.nlri.originator)


def _junos_spmsi(route: Route) -> bytes | None:
    draft = index.draft_flow(route.flow)
    return draft and index.inet(route.nlri.originator) + draft


def _flow(route: Route) -> bytes | None:
    return index.draft_flow(route.flow) and index.mroute_flow(route.flow)


def _unicast(route: Route) -> bytes:
    return index.unicast(route.nlri, route.best.attributes.next_hop)
