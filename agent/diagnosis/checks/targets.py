"""The checks on a PE's targets and communities. Import targets are never advertised, so none is certain."""

from collections.abc import Collection, Iterable, Iterator

from agent.diagnosis.findings import Finding
from agent.diagnosis.reads import Key, Subject
from agent.diagnosis.vpn import Vpn, nested, type_1_routes
from schema.bgp.notation import address_text
from schema.bgp.protocol import ADVERTS, INTRA_AS_IPMSI, SOURCE_ACTIVE, SPMSI, UNICAST, Subtype, TunnelType
from schema.network.network import Network
from schema.rib.route import Route
from schema.rib.sites import PeVrf
from schema.rib.vrf import VrfRoutes
from schema.settings.model import UNASSIGNED


def settle_advice(*targets: str) -> str:
    listed = list(dict.fromkeys(targets))
    return (
        f"if that is by design, list {' and '.join(listed)} in one [[vrf]]"
        if listed[1:]
        else "its export policy"
    )


def _adverts_of(vpn: Vpn, pe: PeVrf) -> list[Route]:
    site = vpn.network.sites[pe.rd]
    vpn.reads.add(Key(Subject.RD, pe.rd))  # these are for every flow
    spmsis = (r for flow in site.spmsis.by_key for r in site.spmsis[flow] if r.nlri.originator == pe.address)
    return [*site.ipmsis[pe.address], *spmsis]


def target_mismatch(vpn: Vpn, pe: PeVrf) -> Finding | None:
    """A PE whose MVPN targets are not those of the PEs that it shares unicast targets with.

    The finding belongs to that VPN, wherever the PE's own A-D routes ended up.
    """
    network, ours, unicast = vpn.network, {*pe.advert_vrfs}, {*pe.unicast_vrfs}
    if not ours or not unicast or not pe.address or not ours.isdisjoint(unicast):
        return None
    fellows = {
        other
        for name in unicast
        for other in vpn.members_of(name)
        if other.advert_vrfs and other.address != pe.address
        if nested(other.unicast_vrfs or other.advert_vrfs, unicast)
    }
    apart = {other for other in fellows if ours.isdisjoint(other.advert_vrfs)}
    theirs = type_1_routes(network, apart)
    # Senders and receivers may have a target each by design. Then the receivers have no trees of their own.
    with_trees = {
        r.pe for r in theirs if r.has_tunnel and r.best.tunnel_type != TunnelType.INGRESS_REPLICATION
    }
    is_evident = any(not unicast.isdisjoint(other.advert_vrfs) for other in apart) or len(with_trees) > 1
    if not theirs or not is_evident or len(apart) <= len(fellows) - len(apart):
        return None
    adverts = _adverts_of(vpn, pe)
    own_targets = sorted({target for route in adverts for target in route.best.attributes.targets})
    usual = min(
        (route.best.attributes.targets for route in theirs), key=lambda targets: (len(targets), targets)
    )
    message = (
        f"{vpn.label(pe.address)} exports {', '.join(own_targets) or 'no target'} on its MVPN routes, but "
        f"the other PEs of its VPN use {', '.join(usual)}, so they evidently do not import its routes; check "
        f"its MVPN export target, or {settle_advice(*own_targets, *usual)}"
    )
    home = min(theirs, key=lambda route: (len(route.vrfs), route.vrfs)).vrfs[0]
    return Finding("target-mismatch", home, address_text(pe.address), message, tuple(adverts), (pe.address,))


def hub_target_mismatch(vpn: Vpn, pe: PeVrf, joiners: Iterable[bytes]) -> Finding | None:
    """A hub with one target for unicast and another for MVPN, while its spokes have the same for both.

    Their joins show that they import its unicast target, and nothing shows that they import the other.
    """
    network, ours, unicast = vpn.network, {*pe.advert_vrfs}, {*pe.unicast_vrfs}
    if not ours or not unicast or not pe.address or not ours.isdisjoint(unicast):
        return None
    others = (one for name in ours | unicast for one in vpn.members_of(name) if one.address != pe.address)
    if any(
        not ours.isdisjoint(one.advert_vrfs) or nested(one.unicast_vrfs or one.vrfs, unicast)
        for one in others
    ):
        return None
    spokes = (one for address in joiners for one in vpn.vrfs_on(address))
    their_vrfs = {name for one in spokes for name in one.advert_vrfs}
    if not any(vpn.members_of(name) and UNICAST in network.vrfs[name].counts for name in their_vrfs):
        return None
    adverts = _adverts_of(vpn, pe)
    own_targets = sorted({target for route in adverts for target in route.best.attributes.targets})
    message = (
        f"{vpn.label(pe.address)} exports {', '.join(own_targets) or 'no target'} on its MVPN routes, which "
        "neither its unicast routes nor any other PE has, so its receivers may not import them; check its "
        f"MVPN export target, or {settle_advice(*own_targets, 'its unicast target')}"
    )
    return Finding(
        "target-mismatch", vpn.name, address_text(pe.address), message, tuple(adverts), (pe.address,)
    )


def spmsi_target_mismatch(vpn: Vpn, pe: PeVrf, spmsi: Route) -> Finding | None:
    """An S-PMSI under targets that neither its PE's type 1 route nor any other PE has."""
    network = vpn.network
    if len(pe.adverts) == 1 or not (ipmsis := type_1_routes(network, [pe])):
        return None
    if any(not {*spmsi.vrfs}.isdisjoint(vrfs) for vrfs in (pe.unicast_vrfs, *(r.vrfs for r in ipmsis))):
        return None
    if any(other.address != pe.address for name in spmsi.vrfs for other in vpn.members_of(name)):
        return None
    targets, usual = spmsi.best.attributes.targets, ipmsis[0].best.attributes.targets
    message = (
        f"{vpn.label(spmsi.pe)} exports {', '.join(targets) or 'no target'} on its S-PMSI for "
        f"{spmsi.flow.text}, and {', '.join(usual)} on its type 1 route, so receivers evidently do not "
        f"import it; check its export policy, or {settle_advice(*targets, *usual)}"
    )
    return Finding("target-mismatch", vpn.name, spmsi.nlri.text, message, (spmsi, *ipmsis), (spmsi.pe,))


def is_early(community: bytes) -> bool:
    return community[1] == Subtype.EARLY_ROUTE_IMPORT


def route_import_mixed(vpn: Vpn, pe: PeVrf) -> Finding | None:
    """A PE that sends only the early community, among PEs that send RFC 6514's."""
    if not pe.address or not pe.imports or not all(map(is_early, pe.imports)):
        return None
    standard = [
        other.address
        for other in vpn.pes
        if other.address and nested(other.vrfs, pe.vrfs) and not all(map(is_early, other.imports))
    ]
    if not standard:
        return None
    message = (
        f"{vpn.label(pe.address)} sends its VRF Route Import as 0x010a, and {vpn.label(standard[0])} as "
        "RFC 6514's 0x010b; a PE that knows only 0x010b cannot join its sources. On SR OS, set "
        "mvpn-vrf-import-subtype-new"
    )
    routes = tuple(type_1_routes(vpn.network, [pe]))
    return Finding("route-import-mixed", vpn.name, address_text(pe.address), message, routes, (pe.address,))


def _only_pe(network: Network, vrf: VrfRoutes) -> PeVrf | None:
    """The VRF's PE if it has just one and nobody joins it: a hub's targets are its own."""
    if vrf.claimed or not vrf.counts.keys() <= {INTRA_AS_IPMSI, SPMSI, SOURCE_ACTIVE, UNICAST}:
        return None
    pes = iter(network.members[vrf.name])
    first = next(pes, None)
    return first if first and first.advert_vrfs and all(pe.address == first.address for pe in pes) else None


def lonely_pe(network: Network, vrf: VrfRoutes, outsiders: Collection[bytes]) -> Iterator[Finding]:
    """`outsiders` are the PEs that join streams in a VRF that they are not in, as spokes do."""
    pe = _only_pe(network, vrf)
    if pe is None or not pe.address or vrf.name == UNASSIGNED or vrf.name not in pe.advert_vrfs:
        return
    # Unicast routes bear its target out; or it is a spoke; or an extra target has made this VRF for it.
    if UNICAST in vrf.counts or pe.address in outsiders:
        return
    if all(_only_pe(network, network.vrfs[name]) for name in pe.all_vrfs - {vrf.name, UNASSIGNED}):
        routes = [route for route in vrf.routes if route.nlri.type in ADVERTS]
        targets = ", ".join(sorted({target for route in routes for target in route.best.attributes.targets}))
        message = (
            f"{network.identities.label(pe.address)} is the only PE in this VPN; check its route target, "
            f"{targets}, or if it is a hub, list that and its spokes' in one [[vrf]]"
        )
        yield Finding("lonely-pe", vrf.name, address_text(pe.address), message, tuple(routes), (pe.address,))
