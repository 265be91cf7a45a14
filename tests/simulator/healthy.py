"""Builds a network with no mistake in it, a different one for each seed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from ipaddress import ip_network
from itertools import count
from random import Random

from collector.lab.intent import (
    ANY,
    ASN,
    EVERY_FLOW,
    CustomerFlow,
    NetworkIntent,
    PeIntent,
    Reflector,
    Selective,
    TunnelIntent,
    VrfIntent,
    family_of,
)
from schema.bgp.protocol import TunnelType

TUNNEL_TYPES = (
    TunnelType.MLDP_P2MP,
    TunnelType.RSVP_TE_P2MP,
    TunnelType.INGRESS_REPLICATION,
    TunnelType.PIM_SSM,
    TunnelType.PIM_SM,
    TunnelType.BIER,
)
MANAGEMENT_TARGET = f"{ASN}:999"  # a NOC imports it, to reach every customer's routers
_RP = "203.0.113.{}"


@dataclass(frozen=True)
class _Provider:
    """What is the same for every VPN in a network."""

    pes: list[PeIntent]
    usual_tunnel: TunnelType
    is_managed: bool
    reuses_addresses: bool  # every customer has the same ones
    tunnel_numbers: Iterator[int]


def healthy_network(seed: int) -> NetworkIntent:
    random = Random(seed)
    is_managed = random.random() < 0.25
    provider = _Provider(
        pes=_pes(random),
        usual_tunnel=TUNNEL_TYPES[seed % len(TUNNEL_TYPES)],
        is_managed=is_managed,
        reuses_addresses=not is_managed and random.random() < 0.5,
        tunnel_numbers=count(16),
    )
    vpns = [_Vpn(random, provider, number) for number in range(1, random.randint(1, 3) + 1)]
    reflector = Reflector(is_next_hop_of_joins=random.random() < 0.5)
    return NetworkIntent(tuple(vrf for vpn in vpns for vrf in vpn.build()), reflector)


def _pes(random: Random) -> list[PeIntent]:
    numbers = range(1, random.randint(3, 6) + 1)
    router_ids = random.sample(range(101, 120), len(numbers)) if random.random() < 0.5 else numbers
    is_early = random.random() < 0.1
    return [
        PeIntent(
            name=f"pe{number}",
            address=f"192.0.2.{number}",
            router_id=f"192.0.2.{router_id}",
            sends_early_route_import=is_early,
            reads_early_route_import=is_early,
        )
        for number, router_id in zip(numbers, router_ids, strict=True)
    ]


class _Vpn:
    """Draws one VPN's design, and then gives its sites their roles, one step at a time."""

    def __init__(self, random: Random, provider: _Provider, number: int) -> None:
        self._random, self._provider, self._number = random, provider, number
        self._block = 0 if provider.reuses_addresses else number - 1  # of customer addresses
        self._kind = provider.usual_tunnel if self._chance(0.7) else random.choice(TUNNEL_TYPES)
        self._families = (4, 6) if self._chance(0.25) else (4,)
        self._has_ipmsi = self._chance(0.7)
        self._has_one_rd = self._chance(0.25)
        self._has_hub = self._chance(0.2)
        self._has_asm = self._chance(0.55)
        self._is_dual_homed = self._chance(0.3)
        pes = random.sample(provider.pes, random.randint(3, len(provider.pes)))
        self._vrfs = [self._site(pe, place) for place, pe in enumerate(pes)]

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def build(self) -> list[VrfIntent]:
        self._add_sources()
        if self._has_asm:
            self._add_rps()
        self._add_receivers()
        return [self._without_needless_routes(self._with_tunnels(self._with_targets(v))) for v in self._vrfs]

    def _site(self, pe: PeIntent, place: int) -> VrfIntent:
        subnet = 8 * self._block + place
        prefixes = {4: f"198.51.100.{8 * subnet}/29", 6: f"2001:db8:{subnet + 1}::/48"}
        target = f"{ASN}:{100 * self._number}"
        return VrfIntent(
            vpn=f"vpn{self._number}",
            pe=pe,
            rd=target if self._has_one_rd else f"{pe.address}:{100 * self._number}",
            number=10 * self._number + self._random.randrange(10),
            imports=(target,),
            exports=(target,),
            prefixes=tuple(prefixes[family] for family in self._families),
            families=self._families,
        )

    def _add_sources(self) -> None:
        """The first site sends. The second may too, or may be the first one's other PE."""
        first, second = self._vrfs[:2]
        self._vrfs[0] = first = replace(first, sources=self._streams(first, 1))
        if self._is_dual_homed:
            self._vrfs[1] = replace(second, sources=first.sources, prefixes=first.prefixes)
            joins_standby = self._chance(0.7)
            self._vrfs = [replace(vrf, joins_standby=joins_standby) for vrf in self._vrfs]
        elif self._chance(0.4):
            self._vrfs[1] = replace(second, sources=self._streams(second, 2))

    def _streams(self, vrf: VrfIntent, channel: int) -> tuple[CustomerFlow, ...]:
        source, *ipv6_sources = (str(ip_network(prefix)[1]) for prefix in vrf.prefixes)
        streams = [CustomerFlow(ipv6_source, f"ff3e::8000:{channel}") for ipv6_source in ipv6_sources]
        if self._has_asm:
            streams.append(CustomerFlow(source, f"233.252.0.{self._random.randint(1, channel)}"))
        if not self._has_asm or self._chance(0.4):
            streams.append(CustomerFlow(source, f"232.1.1.{channel}"))
        return tuple(streams)

    def _add_rps(self) -> None:
        """At the first site, at the second, or at both by anycast."""
        rp = _RP.format(self._block + 1)
        holders = (0, 1) if self._is_dual_homed else self._random.choice([(0,), (0,), (1,), (0, 1)])
        spt_only, prefers_nearest = self._chance(0.35), not self._is_dual_homed and self._chance(0.6)
        all_stay = self._chance(0.4)
        for place, vrf in enumerate(self._vrfs):
            self._vrfs[place] = replace(
                vrf,
                rp=rp,
                holds_rp=place in holders,
                prefixes=(*vrf.prefixes, f"{rp}/32") if place in holders else vrf.prefixes,
                spt_only=spt_only,
                prefers_nearest=prefers_nearest,
                stays_on_shared_tree=all_stay or self._chance(0.2),
            )

    def _add_receivers(self) -> None:
        """The last site wants everything, and each other site something or nothing."""
        streams = sorted({stream for vrf in self._vrfs for stream in vrf.sources})
        for place, vrf in enumerate(self._vrfs):
            eagerness = 1 if vrf is self._vrfs[-1] else 0.3 if vrf.sources else 0.7
            wanted = [stream for stream in streams if stream not in vrf.sources and self._chance(eagerness)]
            receivers = {stream if stream.is_ssm else CustomerFlow(ANY, stream.group) for stream in wanted}
            self._vrfs[place] = replace(vrf, receivers=tuple(sorted(receivers)))

    def _with_targets(self, vrf: VrfIntent) -> VrfIntent:
        if self._has_hub:
            hub, spoke = vrf.exports[0], f"{ASN}:{100 * self._number + 1}"
            if vrf.sources or vrf.holds_rp:
                vrf = replace(vrf, imports=(hub, spoke))
            else:
                vrf = replace(vrf, exports=(spoke,))
        if self._provider.is_managed:
            # MVPN routes carry the unicast targets by default; every other VPN gives them their own.
            own = vrf.exports if self._number % 2 == 0 else None
            vrf = replace(vrf, exports=(*vrf.exports, MANAGEMENT_TARGET), mvpn_exports=own)
        return vrf

    def _with_tunnels(self, vrf: VrfIntent) -> VrfIntent:
        sends = bool(vrf.sources or vrf.holds_rp)
        needs_label = self._kind == TunnelType.INGRESS_REPLICATION
        if self._has_ipmsi and (sends or needs_label or self._chance(0.6)):
            vrf = replace(vrf, inclusive=self._inclusive())
        return replace(vrf, selective=tuple(self._selective(vrf))) if sends else vrf

    def _inclusive(self) -> TunnelIntent:
        if self._kind == TunnelType.PIM_SM:
            return TunnelIntent(self._kind, group=f"239.0.0.{self._number}")
        return self._tunnel()

    def _selective(self, vrf: VrfIntent) -> Iterator[Selective]:
        # BIER must know the receivers of each flow: by a wildcard that tracks them, or by a route for each.
        is_bier = self._kind == TunnelType.BIER
        has_wildcard = not self._has_ipmsi or (is_bier and self._has_asm)
        if has_wildcard:
            for family in self._families:
                yield Selective(EVERY_FLOW, replace(self._tunnel(), tracks_flows=is_bier), family)
        flows = {}
        for stream in vrf.sources:
            if (is_bier and not has_wildcard) or self._chance(0.35):
                flows[stream] = family_of(stream.group)
            elif not is_bier and self._chance(0.2):
                wildcard = (
                    CustomerFlow(stream.source, ANY) if stream.is_ssm else CustomerFlow(ANY, stream.group)
                )
                flows[wildcard] = family_of(stream.group)
        for flow, family in flows.items():
            yield Selective(flow, replace(self._tunnel(), tracks_leaves=self._chance(0.4)), family)

    def _tunnel(self) -> TunnelIntent:
        number = next(self._provider.tunnel_numbers)
        groups = {TunnelType.PIM_SSM: f"232.255.0.{number}", TunnelType.PIM_SM: f"239.1.0.{number}"}
        return TunnelIntent(self._kind, number, groups.get(self._kind, ""))

    def _without_needless_routes(self, vrf: VrfIntent) -> VrfIntent:
        """What RFC 6514 sections 7 and 9.1.1 let a PE leave out, if it only receives or only sends."""
        is_replicated = self._kind == TunnelType.INGRESS_REPLICATION
        if not (vrf.sources or vrf.holds_rp):
            vrf = replace(vrf, sends_route_import=self._chance(0.7))
            if not is_replicated and self._kind != TunnelType.RSVP_TE_P2MP and self._chance(0.25):
                return replace(vrf, sends_membership=False, inclusive=None)
        elif is_replicated and not (vrf.receivers or vrf.holds_rp) and self._chance(0.3):
            return replace(vrf, sends_membership=False)
        return vrf
