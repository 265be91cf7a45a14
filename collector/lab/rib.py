"""What one VRF makes of the reflector's table: what it imports, its upstream PEs, and which PMSI matches."""

from collections.abc import Iterable
from ipaddress import ip_address

from collector.lab.intent import ANY, EVERY_FLOW, CustomerFlow, Site, VrfIntent, covers, family_of
from collector.lab.routes import SimulatedNlri, SimulatedRoute, Table
from schema.bgp.protocol import RouteType


class VrfRib:
    """A VRF's own routes, and those that its targets let in."""

    def __init__(self, vrf: VrfIntent, table: Table) -> None:
        self.vrf = vrf
        self._routes = [route for route in table.values() if route.origin == vrf.site or self._imports(route)]

    def _imports(self, route: SimulatedRoute) -> bool:
        vrf = self.vrf
        if route.kind == RouteType.UNICAST:
            return _shares(route.targets, vrf.imports)
        if not vrf.speaks_mvpn or (route.tunnel and not route.tunnel.is_defined):  # RFC 6514 section 5
            return False
        if route.is_join:  # RFC 6514 section 11.3
            return (
                vrf.accepts_joins and vrf.route_import in route.targets and vrf.advertises(route.flow.source)
            )
        if route.kind == RouteType.LEAF:  # RFC 6514 section 12.1
            return f"{vrf.pe.address}:0" in route.targets
        return _shares(route.targets, vrf.mvpn_imports or vrf.imports)

    def _of_kind(self, kind: RouteType) -> list[SimulatedRoute]:
        return [route for route in self._routes if route.kind == kind]

    def routes_to(self, address: str) -> list[SimulatedRoute]:
        """The unicast routes with the longest prefix that covers a source or an RP."""
        covering = [route for route in self._of_kind(RouteType.UNICAST) if covers(route.nlri.prefix, address)]
        longest = max(map(_prefix_length, covering), default=0)
        return [route for route in covering if _prefix_length(route) == longest]

    def upstreams(self, address: str) -> list[SimulatedRoute]:
        """The routes that a join can follow, the selected one first (RFC 6513 section 5.1.3)."""
        if self.vrf.advertises(address):
            return []
        eligible = [route for route in self.routes_to(address) if self._reads_route_import(route)]
        eligible.sort(key=lambda route: ip_address(route.next_hop), reverse=True)
        return sorted(eligible, key=self._distance) if self.vrf.prefers_nearest else eligible

    def _reads_route_import(self, route: SimulatedRoute) -> bool:
        if route.route_import is None:
            return False
        return self.vrf.pe.reads_early_route_import or not route.route_import.is_early

    def _distance(self, route: SimulatedRoute) -> int:
        """The IGP is a line, in order of address."""
        return abs(int(ip_address(route.next_hop)) - int(ip_address(self.vrf.pe.address)))

    def joins(self, kind: RouteType) -> list[SimulatedRoute]:
        """Those that it has accepted from other PEs."""
        return [route for route in self._of_kind(kind) if route.origin != self.vrf.site]

    def active_sources(self, group: str) -> list[SimulatedRoute]:
        return [route for route in self._of_kind(RouteType.SOURCE_ACTIVE) if route.flow.group == group]

    def membership(self, site: Site, family: int) -> SimulatedRoute | None:
        """A VRF's type 1 route."""
        members = self._of_kind(RouteType.INTRA_AS_IPMSI)
        return next((one for one in members if one.origin == site and one.nlri.family == family), None)

    def leaf(self, site: Site, key: SimulatedNlri) -> SimulatedRoute | None:
        leaves = self._of_kind(RouteType.LEAF)
        return next((one for one in leaves if one.origin == site and one.nlri.key == key), None)

    def pmsi(self, sender: Site, flow: CustomerFlow) -> SimulatedRoute | None:
        """The sender's route whose tunnel carries a flow (RFC 6625 section 3), or else its I-PMSI."""
        family = family_of(flow.group)
        selective = {
            route.flow: route
            for route in self._of_kind(RouteType.SPMSI)
            if route.origin == sender and route.nlri.family == family
        }
        one_wildcard = CustomerFlow(flow.source, ANY) if flow.is_ssm else CustomerFlow(ANY, flow.group)
        for match in (flow, one_wildcard, EVERY_FLOW):
            if match in selective:
                return selective[match]
        inclusive = self.membership(sender, family)
        return inclusive if inclusive and inclusive.tunnel else None


def _shares(targets: Iterable[str], imports: Iterable[str]) -> bool:
    return not set(targets).isdisjoint(imports)


def _prefix_length(route: SimulatedRoute) -> int:
    return int(route.nlri.prefix.partition("/")[2])
