"""Who really gets each stream: every receiver's packets, followed through the state of the PEs."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from collector.lab.intent import ANY, CustomerFlow, NetworkIntent, Site, TunnelIntent, family_of
from collector.lab.rib import VrfRib
from collector.lab.routes import SimulatedRoute, Table
from collector.lab.simulation import Simulation, simulate
from schema.bgp.protocol import RouteType, TunnelType


class Loss(Enum):
    """Why a receiver does not get a stream."""

    MVPN_OFF = "the receiver's PE does not run MVPN"
    NO_SOURCE_ACTIVE = "the receiver's PE has not heard of the source"
    NO_ROUTE = "the receiver's PE has no route to the source or RP"
    NO_ROUTE_IMPORT = "that route has no VRF Route Import that the receiver's PE can read"
    JOIN_LOST = "the upstream PE has accepted no join"
    NOT_UPSTREAM = "the stream does not reach the upstream PE"
    NO_TUNNEL = "the upstream PE has no tunnel for the stream"
    NOT_IN_CORE = "the core cannot build the tunnel"
    TUNNEL_UNKNOWN = "the receiver's PE has not imported the tunnel's route"
    NOT_MEMBER = "the upstream PE has no type 1 route from the receiver's"
    NO_LEAF = "the upstream PE has no leaf from the receiver's"
    NO_LABEL = "the receiver's PE has given no label"
    OTHER_GROUP = "the two PEs have different default groups"


class Delivery(NamedTuple):
    """What becomes of one stream on its way to one receiver."""

    receiver: Site
    stream: CustomerFlow
    tree: CustomerFlow  # the stream itself, or (*,G) if it comes down the shared tree
    loss: Loss | None


@dataclass(frozen=True)
class Traffic(Simulation):
    """A simulation, with what its receivers get."""

    deliveries: list[Delivery]

    @property
    def cut_off(self) -> list[Delivery]:
        return [delivery for delivery in self.deliveries if delivery.loss]


def simulate_traffic(network: NetworkIntent) -> Traffic:
    quiet = simulate(network)
    return Traffic(network, quiet.routes, quiet.table, deliver(network, quiet.table))


def deliver(network: NetworkIntent, table: Table) -> list[Delivery]:
    ribs = {vrf.site: VrfRib(vrf, table) for vrf in network.vrfs}
    return [
        _Receiver(network, ribs, ribs[vrf.site]).await_stream(stream)
        for vrf in network.vrfs
        for stream in network.wanted_at(vrf)
        if stream not in vrf.sources
    ]


def leaks(network: NetworkIntent) -> Iterator[tuple[Site, Site]]:
    """Each sender, with each VRF of another VPN that is on its PIM-SM tree."""
    groups = {vrf.site: vrf.inclusive.shared_group for vrf in network.vrfs if vrf.inclusive}
    for sender in network.vrfs:
        if sender.sources and (group := groups.get(sender.site)):
            yield from ((sender.site, s) for s in groups if s.vpn != sender.vpn and groups[s] == group)


class _Receiver:
    """Walks from one VRF toward a stream, and stops at the first thing that would lose its packets."""

    def __init__(self, network: NetworkIntent, ribs: dict[Site, VrfRib], rib: VrfRib) -> None:
        self._network, self._ribs, self._rib, self._vrf = network, ribs, rib, rib.vrf

    def await_stream(self, stream: CustomerFlow) -> Delivery:
        vrf, tree = self._vrf, stream
        active = [route for route in self._rib.active_sources(stream.group) if route.flow == stream]
        loss: Loss | None
        if not vrf.speaks_mvpn:
            loss = Loss.MVPN_OFF
        elif stream.is_ssm:
            loss = self._on_source_tree(stream)
        elif vrf.spt_only:  # RFC 6514 section 14.2
            loss = self._on_source_tree(stream) if active else Loss.NO_SOURCE_ACTIVE
        elif active:  # RFC 6514 section 13.2: joined or not, it listens to the source's PE
            loss = self._on_tunnel(self._ribs[active[0].origin], stream)
        else:
            tree, loss = CustomerFlow(ANY, stream.group), self._on_shared_tree(stream)
        return Delivery(vrf.site, stream, tree, loss)

    def _on_source_tree(self, stream: CustomerFlow) -> Loss | None:
        sender = self._joined(RouteType.SOURCE_JOIN, stream)
        if isinstance(sender, Loss):
            return sender
        return self._on_tunnel(sender, stream) if stream in sender.vrf.sources else Loss.NOT_UPSTREAM

    def _on_shared_tree(self, stream: CustomerFlow) -> Loss | None:
        vrf = self._vrf
        is_registered = stream in self._network.registered_with(vrf.vpn, vrf.rp)
        if vrf.holds_rp:
            return None if is_registered else Loss.NOT_UPSTREAM
        sender = self._joined(RouteType.SHARED_JOIN, CustomerFlow(vrf.rp, stream.group))
        if isinstance(sender, Loss):
            return sender
        if not (is_registered and sender.vrf.holds_rp):
            return Loss.NOT_UPSTREAM
        return self._on_tunnel(sender, CustomerFlow(ANY, stream.group))

    def _joined(self, kind: RouteType, flow: CustomerFlow) -> VrfRib | Loss:
        """The upstream VRF, if it holds a join. Any PE's join will do (RFC 6514 section 11.4)."""
        upstreams = self._rib.upstreams(flow.source)
        if not upstreams:
            return Loss.NO_ROUTE_IMPORT if self._rib.routes_to(flow.source) else Loss.NO_ROUTE
        sender = self._ribs[upstreams[0].origin]
        if any(join.flow == flow and not join.is_standby for join in sender.joins(kind)):
            return sender
        return Loss.JOIN_LOST

    def _on_tunnel(self, sender: VrfRib, flow: CustomerFlow) -> Loss | None:
        family = family_of(flow.group)
        advert = sender.pmsi(sender.vrf.site, flow)
        tunnel = advert.tunnel if advert else _unadvertised_tunnel(sender, family)
        if tunnel is None:
            return Loss.NO_TUNNEL
        if tunnel.kind in sender.vrf.pe.unreachable_by + self._vrf.pe.unreachable_by:
            return Loss.NOT_IN_CORE
        is_selective = advert and advert.kind == RouteType.SPMSI
        if tunnel.kind == TunnelType.INGRESS_REPLICATION and not is_selective:
            # The receiver's own label leads to its VRF, so it needs no route of the sender's.
            member = sender.membership(self._vrf.site, family)
            return _label_loss(member) if member else Loss.NOT_MEMBER
        if advert is None or self._rib.pmsi(sender.vrf.site, flow) != advert:
            return Loss.TUNNEL_UNKNOWN
        if is_selective or tunnel.kind == TunnelType.BIER:
            return self._on_selective(sender, advert, tunnel, flow)
        return self._on_inclusive(sender, tunnel, family)

    def _on_selective(
        self, sender: VrfRib, advert: SimulatedRoute, tunnel: TunnelIntent, flow: CustomerFlow
    ) -> Loss | None:
        if not tunnel.is_built_by_sender:
            return None
        # BIER picks the receivers of each flow (RFC 8556 section 2.2).
        key = advert.nlri._replace(flow=flow) if tunnel.kind == TunnelType.BIER else advert.nlri
        leaf = sender.leaf(self._vrf.site, key)
        if leaf is None:
            return Loss.NO_LEAF
        return _label_loss(leaf) if tunnel.kind == TunnelType.INGRESS_REPLICATION else None

    def _on_inclusive(self, sender: VrfRib, tunnel: TunnelIntent, family: int) -> Loss | None:
        """RFC 6514 section 9.1.2, except that a PE with a default group joins no other, as in RFC 6037."""
        if tunnel.kind == TunnelType.RSVP_TE_P2MP and not sender.membership(self._vrf.site, family):
            return Loss.NOT_MEMBER
        own = self._rib.membership(self._vrf.site, family)
        ours = own and own.tunnel and own.tunnel.shared_group
        return Loss.OTHER_GROUP if ours and tunnel.shared_group not in (None, ours) else None


def _unadvertised_tunnel(sender: VrfRib, family: int) -> TunnelIntent | None:
    """A PE that only sends, and by ingress replication, needs no type 1 route (RFC 6514 section 9.1.1)."""
    tunnel = sender.vrf.inclusive
    if tunnel and tunnel.kind == TunnelType.INGRESS_REPLICATION:
        return None if sender.membership(sender.vrf.site, family) else tunnel
    return None


def _label_loss(route: SimulatedRoute) -> Loss | None:
    """RFC 7988 section 4.1."""
    tunnel = route.tunnel
    return (
        None if tunnel and tunnel.kind == TunnelType.INGRESS_REPLICATION and tunnel.number else Loss.NO_LABEL
    )
