"""The routes that simulated PEs exchange, as values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from collector.lab.intent import ASN, EVERY_FLOW, CustomerFlow, Site, TunnelIntent
from schema.bgp.protocol import RouteType


class SimulatedNlri(NamedTuple):
    """A route's NLRI. Each type fills its own fields. A shared join's flow has the RP for its source."""

    kind: RouteType
    family: int
    rd: str = ""
    flow: CustomerFlow = EVERY_FLOW
    originator: str = ""
    source_as: int = ASN
    prefix: str = ""
    key: SimulatedNlri | None = None  # the route that a leaf answers


class RouteImport(NamedTuple):
    """A VRF Route Import community, in RFC 6514's form or the early one."""

    target: str
    is_early: bool


@dataclass(frozen=True)
class SimulatedRoute:
    """One PE's path of a route, with its attributes."""

    nlri: SimulatedNlri
    origin: Site  # not on the wire
    next_hop: str
    router_id: str
    targets: tuple[str, ...]
    tunnel: TunnelIntent | None = None
    route_import: RouteImport | None = None
    is_standby: bool = False

    @property
    def kind(self) -> RouteType:
        return self.nlri.kind

    @property
    def flow(self) -> CustomerFlow:
        return self.nlri.flow

    @property
    def is_join(self) -> bool:
        return self.kind in (RouteType.SHARED_JOIN, RouteType.SOURCE_JOIN)

    @property
    def asks_for_leaves(self) -> bool:
        """Only an S-PMSI does: a type 1 route must not (RFC 6514 section 9.1.1)."""
        if self.kind != RouteType.SPMSI or self.tunnel is None:
            return False
        return self.tunnel.is_built_by_sender or self.tunnel.tracks_leaves or self.tunnel.tracks_flows

    @property
    def local_preference(self) -> int:
        return 0 if self.is_standby else 100  # RFC 9026 section 4.1


Table = dict[SimulatedNlri, SimulatedRoute]
