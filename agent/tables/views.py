"""The rows of every table, for one audience: everyone, or those confined to some VRFs.

Each audience has rows of its own, so a confined poller cannot reach another customer's by any path, and a
request needs no check for each varbind. Tables with the same index share their rows.
"""

from __future__ import annotations

from agent.ber import subid
from agent.tables import index
from agent.tables.collector_rows import CollectorRows
from agent.tables.receivers import NextHops, Receivers
from agent.tables.rows import Rows
from schema.bgp.protocol import ADVERTS, INTER_AS_IPMSI, INTRA_AS_IPMSI, JOINS, SPMSI, UNICAST
from schema.network.network import Network
from schema.network.route import Route

Place = tuple[Rows, bytes]


class Views:
    """One audience's rows. `names` are the VRFs that it is confined to, or None for everyone."""

    def __init__(
        self, network: Network, collector: CollectorRows, receivers: Receivers, names: frozenset[str] | None
    ) -> None:
        self.network = network
        self.collector = collector
        self.clock = collector.vitals.clock
        self.receivers = receivers
        self.names = names
        self._junos = network.settings.snmp.junos_compat
        # Rows of routes.
        self.ipmsi_adverts = Rows()
        self.inter_as_adverts = Rows()
        self.spmsi_adverts = Rows()
        self.draft_spmsis = Rows()
        self.spmsis = Rows()
        self.pmsis = Rows()
        self.tunnels = Rows()
        self.mroutes = Rows()
        self.unicast = Rows()
        self.junos_spmsis = Rows()
        self.junos_tunnels = Rows()
        self.unindexable = Rows()  # routes that an index cannot express
        # Rows of VRFs, which `VrfRows` keeps.
        self.vrfs = Rows()
        self.targets = Rows()
        self.mvrfs = Rows()
        self.mvrf_families = Rows()
        self.route_counts = Rows()
        self.next_hops = NextHops(receivers, self.vrfs)
        # Rows that `AdvertTotals` and `FindingRows` keep.
        self.advert_stats = Rows()
        self.findings = Rows()

    def sees(self, name: str | None) -> bool:
        return self.names is None or name in self.names

    def places(self, route: Route) -> list[Place]:
        """The rows that the route, as it is now, is a member of."""
        nlri, best = route.nlri, route.best
        kind = nlri.type
        anywhere: list[Place] = []
        in_vrf: list[Place] = []
        if kind in (INTRA_AS_IPMSI, INTER_AS_IPMSI):
            in_vrf.append(
                (self.ipmsi_adverts if nlri.originator else self.inter_as_adverts, index.ipmsi(nlri))
            )
        elif kind == SPMSI:
            self._spmsi_places(route, in_vrf)
        if not best.fault:
            if kind in JOINS:
                in_vrf.append((self.mroutes, index.mroute_flow(route.flow)))
            elif kind == UNICAST:
                in_vrf.append((self.unicast, index.unicast(nlri, best.attributes.next_hop)))
            if best.pmsi is not None:
                anywhere.append((self.tunnels, index.tunnel(best.pmsi)))
                if self._junos:
                    anywhere.append((self.junos_tunnels, index.junos_tunnel(best.pmsi)))
                if kind in ADVERTS and route.number:
                    anywhere.append((self.pmsis, subid(route.number)))
        for name in route.vrfs:
            if self.names is None or name in self.names:
                start = index.vrf(name)
                for rows, key in in_vrf:
                    anywhere.append((rows, start + key))
        return anywhere

    def _spmsi_places(self, route: Route, in_vrf: list[Place]) -> None:
        flow = route.flow
        draft, originator = index.draft_flow(flow), index.inet(route.nlri.originator)
        if draft is None:
            in_vrf.append((self.unindexable, route.nlri.raw))
            return
        in_vrf.append((self.spmsi_adverts, draft + originator))
        if route.valid:
            in_vrf += (self.draft_spmsis, draft), (self.spmsis, index.mroute_flow(flow))
        if self._junos:
            in_vrf.append((self.junos_spmsis, originator + draft))
