"""Whether the reflectors that carry a VPN agree about it. PEs may be using either one's routes."""

from collections.abc import Iterator

from agent.diagnosis.findings import Finding
from agent.diagnosis.view import carries, peer_label, whole_peers
from agent.diagnosis.vpn import Vpn
from schema.bgp.protocol import INTER_AS_IPMSI
from schema.records import Peer
from schema.rib.route import Route, precedence


def reflectors_disagree(vpn: Vpn) -> Iterator[Finding]:
    """Joins are left out: each reflector has its own best, and may pass one only toward its upstream PE."""
    network = vpn.network
    # What one reflector sends another, as BMP shows it, is only its own clients' routes.
    peers = [peer for peer in whole_peers(network) if not peer.via] if len(network.peers) > 1 else []
    # A capture has sessions to several clients, and each is sent a table of its own.
    by_client: dict[str | None, dict[object, Peer]] = {}
    for peer in peers:
        is_imported = network.collectors[peer.collector_id].imported
        client = peer.local_id or peer.local_address if is_imported else None
        by_client.setdefault(client, {})[peer.collector_id, peer.address] = peer
    found = (one for some in by_client.values() if len(some) > 1 for one in _compare(vpn, [*some.values()]))
    yield from {finding.key: finding for finding in found}.values() if len(by_client) > 1 else found


def _compare(vpn: Vpn, peers: list[Peer]) -> Iterator[Finding]:
    routes = [*vpn.adverts, *(route for some in vpn.actives.values() for route in some)]
    for company in vpn.companies((route.best.attributes.targets, route) for route in routes):
        company.sort(key=precedence)
        reflecting = {copy.peer_id for r in company for copy in r.copies if copy.attributes.originator_id}
        reflectors = [peer for peer in peers if peer.id in reflecting]
        if len(reflectors) > 1:
            for peer in reflectors:
                lacking = [
                    route for route in company if _lacks(vpn, peer, route, {one.id for one in reflectors})
                ]
                if lacking:
                    yield _lack(vpn, peer, lacking)
        for route in company:
            if finding := _difference(vpn, route, reflectors):
                yield finding


def _lacks(vpn: Vpn, peer: Peer, route: Route, reflecting: set[int]) -> bool:
    holders = {copy.peer_id for copy in route.copies if not vpn.network.is_stale(copy)}
    return (
        peer.id not in holders
        and bool(holders & reflecting)
        and carries(vpn.network, peer, route.nlri.family.bit)
    )


def _lack(vpn: Vpn, peer: Peer, routes: list[Route]) -> Finding:
    network, pes = vpn.network, tuple(dict.fromkeys(route.pe for route in routes))
    holder, lacker = peer_label(network, network.peers[routes[0].best.peer_id]), peer_label(network, peer)
    message = (
        f"the reflector {lacker} carries this VPN, but lacks routes of {', '.join(map(vpn.label, pes[:3]))} "
        f"that {holder} has; check the session between them, and its MCAST-VPN family"
    )
    return Finding("reflectors-disagree", vpn.name, peer.address, message, tuple(routes), pes)


def _difference(vpn: Vpn, route: Route, reflectors: list[Peer]) -> Finding | None:
    """Border routers each put their own tunnel on a route, so only a PE's own word is compared."""
    attributes = route.best.attributes
    if (
        len(route.copies) < 2
        or route.nlri.type == INTER_AS_IPMSI
        or attributes.external
        or attributes.segmented
    ):
        return None
    versions: dict[int, set[object]] = {peer.id: set() for peer in reflectors}
    for copy in route.copies:
        if copy.peer_id in versions and not copy.fault:
            versions[copy.peer_id].add((copy.pmsi, frozenset(copy.attributes.targets)))
    held = {peer_id: some for peer_id, some in versions.items() if some}
    if len(held) < 2 or set.intersection(*held.values()):  # with ADD-PATH, one may send more paths
        return None
    who = " and ".join(sorted(peer_label(vpn.network, vpn.network.peers[peer_id]) for peer_id in held))
    message = f"the reflectors {who} give a route of {vpn.label(route.pe)} different tunnels or targets; "
    message += "compare their policies"
    return Finding("reflectors-disagree", vpn.name, route.nlri.text, message, (route,), (route.pe,))
