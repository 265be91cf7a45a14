"""The checks on a session as it is now."""

from collections.abc import Iterator

from agent.diagnosis.findings import Finding
from agent.diagnosis.view import MCAST_BITS, is_expected, peer_label
from schema.bgp.notation import counted
from schema.network.network import Network
from schema.store.health import stopped_advice
from schema.store.records import Peer


def peer_subject(network: Network, peer: Peer) -> str:
    if len(network.collectors) == 1:
        return peer.address
    return f"{peer.address} at {network.collectors[peer.collector_id].name}"


def of_session(network: Network, peer: Peer, check: str, what: str) -> Finding:
    message = f"the session with {peer_label(network, peer)} {what}"
    return Finding(check, None, peer_subject(network, peer), message)


def session_faults(network: Network, peer: Peer) -> Iterator[Finding]:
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
