"""The upstream step: whether the PE that a join is addressed to takes it in (RFC 6514 section 11.3)."""

from agent.diagnosis.checks.routes import addressees
from agent.diagnosis.findings import Finding, subject_of
from agent.diagnosis.trace.record import JoinPath, Step, Trace
from agent.diagnosis.trace.source import is_from, root_text, routes_to
from agent.diagnosis.view import why_unheard
from agent.diagnosis.vpn import GLOBAL_TABLE_RD, advertiser, type_1_routes
from schema.bgp.notation import rd_text
from schema.bgp.protocol import TunnelType
from schema.network.flows import ipmsis_of
from schema.rib.sites import PeVrf


def check_upstream(trace: Trace, path: JoinPath) -> Finding | None:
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
    if path.join.pe and not trace.vpn.hears(path.join.pe, trace.flow.family):
        text = why_unheard(trace.vpn.network, path.join.pe)
        trace.doubt(Step.UPSTREAM, text, is_decisive=not path.standby)
        return None
    return _no_upstream(trace, path)


def _uses_ingress_replication(trace: Trace, path: JoinPath, pe: PeVrf | None) -> bool:
    """A PE that only sends, and by ingress replication, sends no type 1 route (RFC 6514 section 9.1.1)."""
    vpn = trace.vpn
    routes = vpn.type_1_routes_beside(pe) if pe else []
    if not routes:
        routes = type_1_routes(vpn.network, (one for joiner in path.joiners for one in vpn.vrfs_on(joiner)))
    return any(route.best.tunnel_type == TunnelType.INGRESS_REPLICATION for route in routes)


def _no_upstream(trace: Trace, path: JoinPath) -> Finding:
    vpn, join = trace.vpn, path.join
    joiners, rd = ", ".join(map(vpn.label, path.joiners)) or "the receivers' PEs", rd_text(join.nlri.rd)
    site = vpn.network.sites[join.nlri.rd]
    pes = [join.pe] if join.pe else list(path.joiners)
    whom = addressees(vpn, join)
    if not join.pe:
        message = f"the join for {join.flow.text} has no target that names a PE; "
        message += f"check the export policy on {joiners}"
    elif None in site.pes and not join.best.attributes.external:
        pes = [*path.joiners, *pes]
        message = (
            f"the join for {join.flow.text} has a border router's RD, {rd}, but is addressed only to {whom}, "
        )
        message += f"which has no route in this AS; check inter-AS MVPN on {joiners}"
    else:
        message = f"{join.flow.text} is joined toward {whom}, which has no A-D route"
        message += "" if None in site.pes else f" with RD {rd}"
        message += "; check that it is up, and that MVPN is on in its VRF"
    if path.toward and path.toward.pe and path.joiners and not any(route.has_tunnel for route in vpn.adverts):
        pes += path.joiners
        message += "; or if it only sends, by ingress replication, that "
        message += f"{joiners} advertises a label for that"
    return Finding(
        "join-without-upstream", vpn.name, subject_of(join), message, (join,), tuple(dict.fromkeys(pes))
    )


def _discarded(trace: Trace, path: JoinPath, pe: PeVrf) -> Finding | None:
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
        _doubt_a_wider_route(trace, path, pe, culprit)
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


def _doubt_a_wider_route(trace: Trace, path: JoinPath, pe: PeVrf, receiver: str) -> None:
    """Receivers choose among the PEs with the longest prefix (RFC 6513 section 5.1.3)."""
    vpn, best = trace.vpn, path.source_routes
    if pe.address and not path.standby and not any(route.nlri.rd == pe.rd for route in best):
        text = f"{vpn.label(pe.address)} has only a wider prefix than {vpn.label(advertiser(best[0]))}; "
        trace.doubt(
            Step.UPSTREAM, text + f"check that {receiver} imports {best[0].nlri.text}", is_decisive=True
        )
