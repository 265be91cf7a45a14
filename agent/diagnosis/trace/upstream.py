"""The upstream step: whether the PE that a join is addressed to takes it in (RFC 6514 section 11.3)."""

from agent.diagnosis.checks.routes import addressees
from agent.diagnosis.findings import Finding, subject_of
from agent.diagnosis.trace.record import Path, Step, Trace
from agent.diagnosis.trace.source import is_from, root_text, routes_to
from agent.diagnosis.vpn import GLOBAL_TABLE_RD, advertiser, type_1_routes
from schema.bgp.notation import rd_text
from schema.bgp.protocol import TunnelType
from schema.network.flows import ipmsis_of
from schema.network.sites import PeVrf


def check_upstream(trace: Trace, path: Path) -> Finding | None:
    """Returns the fault, if there is one. The caller knows whether it is on a standby path."""
    toward = path.toward
    if toward and toward.border:
        return None
    pe = toward and toward.pe
    if pe and ipmsis_of(trace.vpn.network, pe):
        return _discarded(trace, path, pe)
    path.replicates_unannounced = _uses_ingress_replication(trace, path, pe)
    if pe and (pe.adverts or path.replicates_unannounced):
        return _discarded(trace, path, pe)
    if path.replicates_unannounced and trace.flow.family not in trace.vpn.unicast_families:
        whom = addressees(trace.vpn, path.join)
        text = f"{whom} has no A-D route, which a sender with ingress replication does not need; "
        trace.doubt(Step.UPSTREAM, text + "VPN unicast routes would show whether it has the VRF")
        return None
    path.replicates_unannounced = False
    return _no_upstream(trace, path)


def _uses_ingress_replication(trace: Trace, path: Path, pe: PeVrf | None) -> bool:
    """A PE that only sends, and by ingress replication, sends no type 1 route (RFC 6514 section 9.1.1)."""
    vpn = trace.vpn
    routes = vpn.type_1_routes_beside(pe) if pe else []
    if not routes:
        vpn.looked_outside = True
        routes = type_1_routes(
            vpn.network, (one for joiner in path.joiners for one in vpn.network.pes[joiner])
        )
    return any(route.best.tunnel_type == TunnelType.INGRESS_REPLICATION for route in routes)


def _no_upstream(trace: Trace, path: Path) -> Finding:
    vpn, join = trace.vpn, path.join
    # Only this VRF's PEs are named: another customer may have the same RD.
    with_rd = vpn.network.sites[join.nlri.rd].pes.values()
    found = sorted(pe.address for pe in with_rd if pe.address and vpn.name in pe.advert_vrfs)
    advertised = f"only {', '.join(map(vpn.label, found[:3]))}" if found else "no PE at that address"
    whom = addressees(vpn, join)
    message = (
        f"{join.flow.text} is joined toward {whom}, but {advertised} has an A-D route with "
        f"RD {rd_text(join.nlri.rd)}; check that MVPN is on in the VRF there"
    )
    pes = [join.pe] if join.pe else []
    if path.toward and path.toward.pe and path.joiners and not any(route.has_tunnel for route in vpn.adverts):
        pes += path.joiners
        message += "; or if it only sends, by ingress replication, that "
        message += f"{', '.join(map(vpn.label, path.joiners))} advertises a label for that"
    return Finding("join-without-upstream", vpn.name, subject_of(join), message, (join,), tuple(pes))


def _discarded(trace: Trace, path: Path, pe: PeVrf) -> Finding | None:
    vpn, join, root = trace.vpn, path.join, path.join.nlri.source
    if not path.source_routes or not root or not pe.address or pe.rd == GLOBAL_TABLE_RD:
        return None
    sender, targets = vpn.label(pe.address), join.best.attributes.targets
    joiner = next(iter(path.joiners), None)
    culprit = vpn.label(joiner) if joiner else "the receivers' PEs"
    if pe.imports and pe.address in join.best.attributes.target_addresses and pe.accepts.isdisjoint(targets):
        message = (
            f"{sender} discards the join for {join.flow.text}: its target is {', '.join(targets)}, and the "
            f"VRF Route Import there is {', '.join(sorted(pe.accepts))}; check the route to "
            f"{root_text(root, join)} on {culprit}, and any policy that rewrites communities"
        )
    elif any(
        is_from(vpn, route, pe) for some in routes_to(vpn, join.nlri.family, root, pe) for route in some
    ):
        return None
    elif any(route.nlri.rd == pe.rd for route in path.source_routes):
        text = f"{sender} shares its RD, so a reflector would hide its own route to {root_text(root, join)}"
        trace.doubt(Step.UPSTREAM, text)
        return None
    else:
        message = (
            f"{sender} discards the join for {join.flow.text}: it advertises no route to "
            f"{root_text(root, join)}, which is behind {vpn.label(advertiser(path.source_routes[0]))}; "
            f"check that route on {culprit}"
        )
    pes = (pe.address, joiner) if joiner else (pe.address,)
    return Finding("join-discarded", vpn.name, subject_of(join), message, (join, *path.source_routes), pes)
