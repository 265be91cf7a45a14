"""Mistakes of configuration. Each yields every network that making it once, somewhere, would give."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from ipaddress import ip_network
from itertools import permutations
from random import Random

from collector.lab.intent import ANY, ASN, UNDEFINED_TUNNEL_TYPE, NetworkIntent, PeIntent, VrfIntent, covers
from schema.bgp.protocol import TunnelType

Mistake = Callable[[NetworkIntent], Iterator[NetworkIntent]]
MISTAKES: dict[str, Mistake] = {}
_MISTYPED = (f"{ASN}:7777",)


def plant(healthy: NetworkIntent, name: str, seed: int) -> NetworkIntent | None:
    """None if this network has no place for the mistake."""
    choices = [network for network in MISTAKES[name](healthy) if network != healthy]
    return Random(f"{name} {seed}").choice(choices) if choices else None


def culprits(healthy: NetworkIntent, faulty: NetworkIntent) -> set[PeIntent]:
    return {was.pe for was, now in zip(healthy.vrfs, faulty.vrfs, strict=True) if was != now}


def _mistake(function: Mistake) -> Mistake:
    MISTAKES[function.__name__] = function
    return function


def _senders(network: NetworkIntent) -> list[VrfIntent]:
    return [vrf for vrf in network.vrfs if vrf.sources or vrf.holds_rp]


def _receivers(network: NetworkIntent) -> list[VrfIntent]:
    return [vrf for vrf in network.vrfs if vrf.receivers]


def _tunnel_types(network: NetworkIntent, vpn: str) -> set[int]:
    vrfs = network.members(vpn)
    inclusive = {vrf.inclusive.kind for vrf in vrfs if vrf.inclusive}
    return inclusive | {selective.tunnel.kind for vrf in vrfs for selective in vrf.selective}


def _without_route_to(vrf: VrfIntent, address: str) -> VrfIntent:
    return replace(vrf, prefixes=tuple(prefix for prefix in vrf.prefixes if not covers(prefix, address)))


# At the sender


@_mistake
def no_route_to_source(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in network.vrfs:
        for stream in vrf.sources:
            yield network.with_vrfs(_without_route_to(vrf, stream.source))


@_mistake
def no_route_to_rp(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in network.vrfs:
        if vrf.holds_rp:
            yield network.with_vrfs(_without_route_to(vrf, vrf.rp))


@_mistake
def no_route_import(network: NetworkIntent) -> Iterator[NetworkIntent]:
    """An export policy sets the communities, and so replaces this one."""
    for vrf in _senders(network):
        yield network.with_vrfs(replace(vrf, sends_route_import=False))


@_mistake
def early_route_import(network: NetworkIntent) -> Iterator[NetworkIntent]:
    """One PE sends 0x010a, which the others cannot read."""
    for vrf in _senders(network):
        yield network.with_pes(replace(vrf.pe, sends_early_route_import=True, reads_early_route_import=True))


@_mistake
def sender_exports_wrong_target(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _senders(network):
        yield network.with_vrfs(replace(vrf, exports=_MISTYPED, mvpn_exports=None))


@_mistake
def sender_exports_wrong_mvpn_target(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _senders(network):
        yield network.with_vrfs(replace(vrf, mvpn_exports=_MISTYPED))


@_mistake
def sender_imports_wrong_mvpn_target(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _senders(network):
        yield network.with_vrfs(replace(vrf, mvpn_imports=_MISTYPED))


@_mistake
def sender_rejects_joins(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _senders(network):
        yield network.with_vrfs(replace(vrf, accepts_joins=False))


@_mistake
def sender_has_no_tunnel(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _senders(network):
        yield network.with_vrfs(replace(vrf, inclusive=None, selective=()))


@_mistake
def sender_has_undefined_tunnel(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _senders(network):
        if vrf.inclusive:
            yield network.with_vrfs(
                replace(vrf, inclusive=replace(vrf.inclusive, kind=UNDEFINED_TUNNEL_TYPE))
            )


@_mistake
def sender_has_mvpn_off(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _senders(network):
        yield network.with_vrfs(replace(vrf, mvpn=False))


@_mistake
def sender_lacks_the_family(network: NetworkIntent) -> Iterator[NetworkIntent]:
    """Its session with the reflector has no MCAST-VPN, though its unicast routes still invite joins."""
    for vrf in _senders(network):
        yield network.with_pes(replace(vrf.pe, has_mcast_vpn=False))


# At a receiver


@_mistake
def receiver_has_mvpn_off(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _receivers(network):
        yield network.with_vrfs(replace(vrf, mvpn=False))


@_mistake
def receiver_imports_wrong_target(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _receivers(network):
        yield network.with_vrfs(replace(vrf, imports=_MISTYPED))


@_mistake
def receiver_imports_wrong_mvpn_target(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _receivers(network):
        yield network.with_vrfs(replace(vrf, mvpn_imports=_MISTYPED))


@_mistake
def receiver_exports_wrong_mvpn_target(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _receivers(network):
        yield network.with_vrfs(replace(vrf, mvpn_exports=_MISTYPED))


@_mistake
def receiver_joins_wrong_number(network: NetworkIntent) -> Iterator[NetworkIntent]:
    """An export policy rewrites its joins' target. If the reflector prefers them, all receivers suffer."""
    for vrf in _receivers(network):
        yield network.with_vrfs(replace(vrf, rewrites_join_number=7777))


@_mistake
def receiver_sends_no_leaf(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _receivers(network):
        if any(sender.selective for sender in network.members(vrf.vpn)):
            yield network.with_vrfs(replace(vrf, sends_leaves=False))


@_mistake
def receiver_sends_no_membership(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _receivers(network):
        if _tunnel_types(network, vrf.vpn) & {TunnelType.RSVP_TE_P2MP, TunnelType.INGRESS_REPLICATION}:
            yield network.with_vrfs(replace(vrf, sends_membership=False))


@_mistake
def receiver_gives_no_label(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _receivers(network):
        if TunnelType.INGRESS_REPLICATION in _tunnel_types(network, vrf.vpn):
            yield network.with_vrfs(replace(vrf, gives_labels=False))


@_mistake
def receiver_has_another_rp(network: NetworkIntent) -> Iterator[NetworkIntent]:
    """It still joins a router at the RP's site, with which no source registers."""
    for vrf in _receivers(network):
        if not (vrf.spt_only or vrf.holds_rp or vrf.sources) and any(ANY in flow for flow in vrf.receivers):
            site = next(other for other in network.members(vrf.vpn) if other.holds_rp)
            yield network.with_vrfs(replace(vrf, rp=str(ip_network(site.prefixes[0])[2])))


# In the core


@_mistake
def core_lacks_the_tunnel(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in _receivers(network):
        yield network.with_pes(replace(vrf.pe, unreachable_by=tuple(_tunnel_types(network, vrf.vpn))))


@_mistake
def another_default_group(network: NetworkIntent) -> Iterator[NetworkIntent]:
    for vrf in network.vrfs:
        if vrf.inclusive and vrf.inclusive.shared_group:
            yield network.with_vrfs(replace(vrf, inclusive=replace(vrf.inclusive, group="239.7.7.7")))


@_mistake
def one_group_in_two_vpns(network: NetworkIntent) -> Iterator[NetworkIntent]:
    """One VPN's configuration is copied from another's. No receiver is cut off, but traffic leaks."""
    trees = {vrf.vpn: vrf.inclusive for vrf in network.vrfs if vrf.inclusive and vrf.inclusive.shared_group}
    for original, copy in permutations(trees, 2):
        vrfs = [vrf for vrf in network.members(copy) if vrf.inclusive]
        yield network.with_vrfs(*(replace(vrf, inclusive=trees[original]) for vrf in vrfs))
