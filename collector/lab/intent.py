"""A network as its operator and its customers mean it: configuration, sources and receivers. No routes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from schema.bgp.protocol import TunnelType

ANY = "*"
ASN = 65000
UNDEFINED_TUNNEL_TYPE = 99


class CustomerFlow(NamedTuple):
    """A customer's (S,G). Either may be `ANY`."""

    source: str
    group: str

    @property
    def is_ssm(self) -> bool:
        return self.group.startswith(("232.", "ff3"))


EVERY_FLOW = CustomerFlow(ANY, ANY)


class Site(NamedTuple):
    """Names a VRF, whatever is changed in it."""

    vpn: str
    pe: str


@dataclass(frozen=True)
class TunnelIntent:
    """A provider tunnel. Its root, or its endpoint, is the PE that advertises it."""

    kind: int
    number: int = 0  # an LSP's or a tunnel's identifier; for ingress replication and BIER, the label
    group: str = ""  # of a PIM tree
    tracks_leaves: bool = False  # ask for leaves, though the tunnel can be built without them
    tracks_flows: bool = False  # ask for a leaf for each flow (RFC 8534)

    @property
    def is_built_by_sender(self) -> bool:
        return self.kind in (TunnelType.RSVP_TE_P2MP, TunnelType.INGRESS_REPLICATION, TunnelType.BIER)

    @property
    def shared_group(self) -> str | None:
        """A PIM-SM tree is the same tree whichever PE advertises it."""
        return self.group if self.kind == TunnelType.PIM_SM else None

    @property
    def is_defined(self) -> bool:
        return self.kind in list(TunnelType)


class Selective(NamedTuple):
    """An S-PMSI. One with a wildcard is always advertised; one for an (S,G), while that is joined."""

    flow: CustomerFlow
    tunnel: TunnelIntent
    family: int = 4  # the customer's IP version, which (*,*) does not tell


class Partner(NamedTuple):
    """The VPN's part in another AS, for which a PE is the border router. It has no streams."""

    rd: str
    asn: int
    tunnel: TunnelIntent


@dataclass(frozen=True)
class PeIntent:
    """A PE's addresses, and what its software and the core can do."""

    name: str
    address: str  # its next hop, its originator address, and that of its VRF Route Imports
    router_id: str
    has_mcast_vpn: bool = True  # on its session with the reflector
    sends_early_route_import: bool = False  # 0x010a in place of 0x010b
    reads_early_route_import: bool = False
    unreachable_by: tuple[int, ...] = ()  # tunnel types that the core cannot build to or from it


@dataclass(frozen=True)
class VrfIntent:
    """One VPN on one PE, with the customer's site behind it."""

    vpn: str
    pe: PeIntent
    rd: str
    number: int  # the local part of its VRF Route Import
    imports: tuple[str, ...]
    exports: tuple[str, ...]
    prefixes: tuple[str, ...] = ()  # what it learns from the site, and advertises

    # The site
    sources: tuple[CustomerFlow, ...] = ()
    receivers: tuple[CustomerFlow, ...] = ()  # (S,G) for SSM, and (*,G) for ASM
    rp: str = ""  # where its routers register and join
    holds_rp: bool = False  # if several sites do, it is an anycast RP
    stays_on_shared_tree: bool = False

    # MVPN
    mvpn: bool = True
    families: tuple[int, ...] = (4,)
    mvpn_imports: tuple[str, ...] | None = None  # None: the same as for unicast
    mvpn_exports: tuple[str, ...] | None = None
    inclusive: TunnelIntent | None = None
    selective: tuple[Selective, ...] = ()
    partners: tuple[Partner, ...] = ()
    spt_only: bool = False  # RFC 6514 section 14, in place of section 13
    prefers_nearest: bool = False  # of several upstream PEs, in place of the highest address
    joins_standby: bool = False

    # Policy, and what the software can do
    sends_membership: bool = True  # a type 1 route
    sends_route_import: bool = True
    sends_leaves: bool = True
    gives_labels: bool = True
    accepts_joins: bool = True
    rewrites_join_number: int | None = None

    @property
    def site(self) -> Site:
        return Site(self.vpn, self.pe.name)

    @property
    def speaks_mvpn(self) -> bool:
        return self.mvpn and self.pe.has_mcast_vpn

    @property
    def route_import(self) -> str:
        return f"{self.pe.address}:{self.number}"

    def advertises(self, address: str) -> bool:
        return any(covers(prefix, address) for prefix in self.prefixes)


@dataclass(frozen=True)
class Reflector:
    """The route reflector's configuration."""

    router_id: str = "192.0.2.250"
    is_next_hop_of_joins: bool = False  # RFC 6514 section 11.4


@dataclass(frozen=True)
class NetworkIntent:
    """One AS, in which every PE is a client of one reflector."""

    vrfs: tuple[VrfIntent, ...]
    reflector: Reflector = Reflector()

    @property
    def pes(self) -> list[PeIntent]:
        return sorted({vrf.pe for vrf in self.vrfs}, key=lambda pe: ip_address(pe.address))

    @property
    def vpns(self) -> list[str]:
        return list(dict.fromkeys(vrf.vpn for vrf in self.vrfs))

    def members(self, vpn: str) -> list[VrfIntent]:
        return [vrf for vrf in self.vrfs if vrf.vpn == vpn]

    def streams(self, vpn: str) -> list[CustomerFlow]:
        return sorted({stream for vrf in self.members(vpn) for stream in vrf.sources})

    def wanted_at(self, vrf: VrfIntent) -> list[CustomerFlow]:
        return [
            stream
            for stream in self.streams(vrf.vpn)
            if stream in vrf.receivers or CustomerFlow(ANY, stream.group) in vrf.receivers
        ]

    def registered_with(self, vpn: str, rp: str) -> list[CustomerFlow]:
        """The ASM streams that an RP knows. A Register is unicast, so it needs nothing of MVPN."""
        sites = [vrf for vrf in self.members(vpn) if vrf.rp == rp]
        return sorted({stream for vrf in sites for stream in vrf.sources if not stream.is_ssm})

    def with_vrfs(self, *changed: VrfIntent) -> NetworkIntent:
        by_site = {vrf.site: vrf for vrf in changed}
        return replace(self, vrfs=tuple(by_site.get(vrf.site, vrf) for vrf in self.vrfs))

    def with_pes(self, *changed: PeIntent) -> NetworkIntent:
        by_name = {pe.name: pe for pe in changed}
        return self.with_vrfs(*(replace(vrf, pe=by_name.get(vrf.pe.name, vrf.pe)) for vrf in self.vrfs))


def family_of(address: str) -> int:
    return 6 if ":" in address else 4


@cache
def covers(prefix: str, address: str) -> bool:
    return ip_address(address) in ip_network(prefix)
