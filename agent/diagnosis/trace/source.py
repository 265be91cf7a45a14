"""The source step: a receiver needs a unicast route to the source or RP, with a VRF Route Import on it.

RFC 6513 section 5.1. Without one it sends no join at all, so this step does not start from joins.
"""

from collections.abc import Iterator

from agent.diagnosis.checks.targets import is_early, route_import_mixed
from agent.diagnosis.findings import subject_of
from agent.diagnosis.reads import HUBS
from agent.diagnosis.trace.record import Step, Trace
from agent.diagnosis.vpn import GLOBAL_TABLE_RD, Vpn, advertiser, nested
from schema.bgp.notation import address_text
from schema.bgp.protocol import JOINS, SHARED_JOIN, Family
from schema.network.flows import routes_covering
from schema.rib.route import Route
from schema.rib.sites import PeVrf
from schema.settings.model import UNASSIGNED


def is_from(vpn: Vpn, route: Route, pe: PeVrf) -> bool:
    if route.nlri.rd != pe.rd:
        return False
    return advertiser(route) == pe.address or len(vpn.network.sites[pe.rd].pes) == 1


def routes_to(vpn: Vpn, family: Family, root: bytes, pe: PeVrf | None) -> Iterator[list[Route]]:
    """The routes that cover an address in `pe`'s VPN, or else anywhere in this VRF, longest prefix first.

    Customers' addresses overlap, so a route that shares only a management target or an RD does not count.
    """
    fellows = [pe] if pe and pe.unicast else [one for one in vpn.pes if not pe or nested(one.vrfs, pe.vrfs)]
    homes = {one.unicast_vrfs or one.vrfs for one in fellows}
    owners = {vpn.name, *(one.rd for one in fellows), *(name for home in homes for name in home)}
    vpn.read_prefixes_of(name for home in homes for name in home)
    for routes in routes_covering(vpn.network, family, root, owners):
        ours = [
            route
            for route in routes
            if (not pe and vpn.name in route.vrfs)
            or any(nested(route.vrfs, home) for home in homes)
            or any(is_from(vpn, route, one) for one in fellows)
        ]
        if ours:
            yield ours


def check_root(trace: Trace, root: bytes, shown_by: Route | None, pe: PeVrf | None) -> list[Route]:
    """Returns the longest matches. `shown_by` is a join or a Source Active route, which leads to `pe`."""
    vpn, family = trace.vpn, trace.flow.family
    if family not in vpn.unicast_families:
        return []
    is_global = shown_by.nlri.rd == GLOBAL_TABLE_RD if shown_by else _is_global(vpn)
    if is_global:
        trace.doubt(
            Step.SOURCE, "it is in the global table, whose unicast routes the collector does not take"
        )
        return []
    if vpn.name == UNASSIGNED and not pe:
        return []
    routes = next(routes_to(vpn, family, root, pe), [])
    if not routes:
        _no_route(trace, root, shown_by, pe)
    elif not any(route.best.attributes.route_import for route in routes):
        _no_import(trace, root, shown_by, routes)
    elif not trace.paths and vpn.has_unicast and not any(vpn.name in route.vrfs for route in routes):
        _only_elsewhere(trace, root_text(root, shown_by), routes[0].vrfs[0])  # unlike its other PEs' routes
    elif not trace.paths and all(is_early(route.best.attributes.route_import or b"\0\0") for route in routes):
        for one in vpn.pes_by_address.get(advertiser(routes[0]), ()):
            if finding := route_import_mixed(vpn, one):
                trace.fault(Step.SOURCE, finding)
    return routes


def _is_global(vpn: Vpn) -> bool:
    return bool(vpn.pes) and all(pe.rd == GLOBAL_TABLE_RD for pe in vpn.pes)


def root_text(root: bytes, shown_by: Route | None) -> str:
    is_rp = shown_by is not None and shown_by.nlri.type == SHARED_JOIN
    return f"{'the RP' if is_rp else 'the source'} {address_text(root)}"


def _no_route(trace: Trace, root: bytes, shown_by: Route | None, pe: PeVrf | None) -> None:
    vpn, what = trace.vpn, root_text(root, shown_by)
    is_joined = shown_by is not None and shown_by.nlri.type in JOINS
    if not vpn.has_unicast and not any(one.unicast for one in vpn.pes):
        trace.doubt(Step.SOURCE, "no session shows any VPN unicast route of this VPN")
    elif is_joined and not pe:
        trace.doubt(
            Step.SOURCE, f"{what} may be in another AS, under targets that BGP does not tie to this VRF"
        )
    elif not vpn.hears(pe.address if pe else None, trace.flow.family.unicast):
        text = f"no reflector sends unicast routes, and the PE of {what} does not send its own"
        trace.doubt(Step.SOURCE, text, is_decisive=not is_joined)
    elif not is_joined and (hub := _hub_with_route(trace, root)):
        _only_elsewhere(trace, what, hub)
    else:
        where = vpn.label(pe.address) if pe and pe.address else "its PE, and that the PE is up"
        message = (
            f"no VPN unicast route covers {what} of {trace.flow.text}; check the PE-CE routing on {where}"
        )
        subject, evidence = (subject_of(shown_by), [shown_by]) if shown_by else (trace.flow.text, [])
        trace.fault(
            Step.SOURCE,
            trace.finding("no-route-to-source", subject, message, pe.address if pe else None, *evidence),
        )


def _only_elsewhere(trace: Trace, what: str, vrf: str) -> None:
    text = f"only {vrf} has a route to {what}, and BGP does not show whether this VRF's PEs import it"
    trace.doubt(Step.SOURCE, text, is_decisive=True)
    trace.other_vrfs += (vrf,)


def _hub_with_route(trace: Trace, root: bytes) -> str | None:
    """An automatic VRF is one export target, and spokes import another: a hub's, which few PEs export."""
    vpn, family = trace.vpn, trace.flow.family
    network = vpn.network
    vpn.reads.add(HUBS)
    hubs = [
        name
        for name in network.vrfs_with_few_pes(2)
        if name != vpn.name
        if not (name in network.vrf_map.configured and vpn.name in network.vrf_map.configured)
        if any(pe.address not in vpn.pes_by_address for pe in network.members[name])
    ]
    trace.other_vrfs += tuple(hubs)
    routes = next(routes_covering(network, family, root, hubs), [])
    return next((name for route in routes for name in route.vrfs if name in hubs), None)


def _no_import(trace: Trace, root: bytes, shown_by: Route | None, routes: list[Route]) -> None:
    vpn, pe = trace.vpn, advertiser(routes[0])
    lack = (
        f"the route to {root_text(root, shown_by)}, {routes[0].nlri.text}, has no VRF Route Import community"
    )
    if vpn.signalling == "pim":
        return
    if vpn.signalling is None and not any(one.imports for one in vpn.pes):
        trace.doubt(Step.SOURCE, f"{lack}, like the rest of this VPN's; only joins in BGP need it")
        return
    message = f"{lack}, so no PE can address a join; check the export policy on {vpn.label(pe)}"
    subject, evidence = (subject_of(shown_by), [shown_by]) if shown_by else (trace.flow.text, [])
    trace.fault(Step.SOURCE, trace.finding("missing-route-import", subject, message, pe, *evidence, *routes))
