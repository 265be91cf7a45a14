"""Whether the sessions show all that there is. What a partial view lacks means nothing."""

from collections.abc import Iterator

from schema.bgp.notation import counted
from schema.bgp.protocol import MCAST_FAMILIES, Family
from schema.network.identities import Identities
from schema.network.network import Network
from schema.store.records import Peer

MCAST_BITS = sum(family.bit for family in MCAST_FAMILIES)


def peer_name(identities: Identities, peer: Peer) -> str | None:
    """The operator's name for its address, or else for its router ID."""
    return next(filter(None, map(identities.name, peer.known_as)), None)


def peer_label(network: Network, peer: Peer) -> str:
    name = peer_name(network.identities, peer)
    return f"{name} ({peer.address})" if name else peer.address


def is_expected(peer: Peer) -> bool:
    """Whether it ought to be up. An address in a range that never got a session may be a port scanner's."""
    return not peer.removed and (peer.named or peer.transitions > 0)


def carries(network: Network, peer: Peer, families: int) -> bool:
    """A capture without the OPENs does not show what was negotiated."""
    if not peer.families and network.collectors[peer.collector_id].imported and families & MCAST_BITS:
        return True
    return bool((peer.families | peer.end_of_rib) & families)


def shortcoming(network: Network, peer: Peer) -> str | None:
    """Why this peer's table is not all that it has, if it is not."""
    if not peer.up:
        state = "is down" if peer.transitions else "has never come up"
        return f"the session with {peer_label(network, peer)} {state}"
    if peer.loading:
        return f"the table from {peer_label(network, peer)} is still arriving"
    if peer.missing:
        return f"max_routes refused {counted(peer.missing, 'route')} from {peer_label(network, peer)}"
    if network.collectors[peer.collector_id].imported and not peer.end_of_rib and not peer.router_id:
        return f"the capture begins in the middle of the session with {peer_label(network, peer)}"
    return None


def whole_peers(network: Network, families: int = MCAST_BITS) -> list[Peer]:
    peers = network.peers.values()
    return [peer for peer in peers if carries(network, peer, families) and not shortcoming(network, peer)]


def blind_spot(network: Network, family: Family | None = None) -> str | None:
    """Why the view of this family, or of MCAST-VPN as a whole, is not whole; None if it is."""
    families = family.bit if family else MCAST_BITS
    whole = {peer.id for peer in whole_peers(network, families)}
    gaps = [
        why
        for peer in network.peers.values()
        if is_expected(peer) and (carries(network, peer, families) or not peer.transitions)
        if (why := shortcoming(network, peer))
    ]
    if not whole and not gaps:
        if not any(map(is_expected, network.peers.values())):
            return "no peer has connected yet"
        return f"no session has {family.text if family else 'MCAST-VPN'}"
    # A reflector's table makes up for another peer's. A PE's has only its own routes.
    return gaps[0] if gaps and not (whole and _has_reflector(network, whole)) else None


def _has_reflector(network: Network, peer_ids: set[int]) -> bool:
    """One shows itself by ORIGINATOR_ID, or by passing on the routes of more than one PE."""
    originators: dict[int, bytes] = {}
    for route in network:
        for copy in route.copies:
            address = route.nlri.originator
            is_second = address is not None and originators.setdefault(copy.peer_id, address) != address
            if copy.peer_id in peer_ids and (copy.attributes.originator_id or is_second):
                return True
    return False


def truncation(network: Network) -> str | None:
    """Says so if max_routes has cut the only tables there are, so that any route may be lacking."""
    cut = [peer for peer in network.peers.values() if peer.up and peer.missing]
    return shortcoming(network, cut[0]) if cut and not whole_peers(network) else None


def outlook(network: Network) -> object:
    """All that the checks on routes use of the sessions. When it changes, they must all run again."""
    peers = network.peers.values()
    return network.families, [
        (p.id, p.up, p.loading, bool(p.missing), p.families | p.end_of_rib) for p in peers
    ]


def caveats(network: Network) -> Iterator[str]:
    """What anyone who reads the routes should know. It needs the network's peers, and none of its routes."""
    peers = network.peers
    for peer in peers.values():
        stale = peer.routes if not peer.up else peer.stale_routes
        why = shortcoming(network, peer) if is_expected(peer) else None
        if stale:
            why = why or f"{peer_label(network, peer)} has yet to send its table again"
            yield f"{why}, and the store has {counted(stale, 'stale route')} from it"
        elif why:
            yield why
    if any(peer.up for peer in peers.values()) and not any(
        carries(network, p, MCAST_BITS) for p in peers.values()
    ):
        yield "no session has MCAST-VPN"
