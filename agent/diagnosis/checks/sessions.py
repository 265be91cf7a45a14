"""The checks on a session as it is now."""

from collections.abc import Iterator

from agent.diagnosis.findings import Finding
from agent.diagnosis.view import (
    MCAST_BITS,
    displacing_router,
    is_expected,
    lost_router,
    peer_label,
    router_label,
)
from schema.bgp.notation import counted
from schema.network.network import Network
from schema.records import Peer, Router
from schema.store.health import stopped_advice


def _subject(network: Network, text: str, collector_id: int) -> str:
    return text if len(network.collectors) == 1 else f"{text} at {network.collectors[collector_id].name}"


def peer_subject(network: Network, peer: Peer) -> str:
    toward = network.toward(peer)
    return _subject(network, f"{peer.text} to {toward}" if toward else peer.text, peer.collector_id)


def router_subject(network: Network, router: Router) -> str:
    return _subject(network, f"BMP from {router.address}", router.collector_id)


def of_session(network: Network, peer: Peer, check: str, what: str) -> Finding:
    message = f"the session with {peer_label(network, peer)} {what}"
    return Finding(check, None, peer_subject(network, peer), message)


def of_router(network: Network, router: Router, check: str, what: str) -> Finding:
    message = f"the BMP connection from {router_label(network, router.address)} {what}"
    if router.displaced:
        message += f"; {router.displaced} at that address, so give each router its own"
    return Finding(check, None, router_subject(network, router), message)


def session_faults(network: Network) -> Iterator[Finding]:
    """A router that is lost is one finding, and its peers, of which nothing is known, are none."""
    for router in network.routers.values():
        if router.transitions and not router.up and not router.removed:
            yield of_router(network, router, "peer-down", f"is down: {router.last_error}")
    shared: dict[int, Router] = {}
    for peer in network.peers.values():
        if lost_router(network, peer):
            continue
        displacing = displacing_router(network, peer)
        if displacing is None:
            yield from _peer_faults(network, peer)
        elif is_expected(peer):
            shared[displacing.id] = displacing
    for router in shared.values():
        yield of_router(network, router, "peer-down", "shows only one of two routers' peers")


def _peer_faults(network: Network, peer: Peer) -> Iterator[Finding]:
    if not peer.up and is_expected(peer):
        state = "is down" if peer.transitions else "has never come up"
        collector, why = network.collectors[peer.collector_id], peer.last_error
        if collector.has_stopped and any(other.running for other in network.collectors.values()):
            why = f"its collector {stopped_advice(collector)}"
        yield of_session(network, peer, "peer-down", f"{state}: {why}" if why else state)
    if peer.up and peer.offered & MCAST_BITS and not peer.families & MCAST_BITS:
        what = (
            "was offered MCAST-VPN, and did not take it; enable that family on the router, or leave it out "
        )
        yield of_session(network, peer, "family-not-negotiated", what + "of that neighbour in exabgp.conf")
    if peer.up and peer.missing:
        what = f"had {counted(peer.missing, 'route')} refused; raise max_routes, and reload"
        yield of_session(network, peer, "routes-refused", what)
