"""Whether the sessions show all that there is. What a partial view lacks means nothing."""

from collections.abc import Iterator

from agent.diagnosis.partial import partial_table
from schema.bgp.notation import counted, named, parse_address
from schema.bgp.protocol import ALL_FAMILIES, MCAST_FAMILIES, Family
from schema.network.network import Network
from schema.records import Peer, Router
from schema.rib.identities import Identities

MCAST_BITS = sum(family.bit for family in MCAST_FAMILIES)


def peer_name(identities: Identities, peer: Peer) -> str | None:
    """The operator's name for its address, or else for its router ID."""
    return next(filter(None, map(identities.name, peer.known_as)), None)


def peer_label(network: Network, peer: Peer) -> str:
    label = named(peer.address, peer_name(network.identities, peer))
    toward = network.toward(peer)
    if not peer.via:
        return f"{label} to {toward}" if toward else label
    if toward:
        label += f" with router ID {peer.router_id}"
    return f"{label} via {router_label(network, peer.via)}"


def router_label(network: Network, address: str) -> str:
    return network.identities.label(parse_address(address))


def is_expected(peer: Peer) -> bool:
    """Whether it ought to be up. An address in a range that never got a session may be a port scanner's.

    A BMP router's peer matters only if it has routes for us, or may have.
    """
    if peer.via:
        has_routes = peer.announced > 0 or (peer.up and peer.only_withdrawals > 0)
        return not peer.removed and (has_routes or _may_show_more(peer))
    return not peer.removed and (peer.named or peer.transitions > 0)


def _may_show_more(peer: Peer) -> bool:
    """Of a monitored peer: whether it may have routes that BMP has not shown."""
    signs = peer.loading, peer.restarting, peer.no_first_table, peer.messages_lost, peer.update_rejected
    has_none_of_ours = peer.hold_time is not None and not peer.families  # by its OPENs
    return peer.up and any(signs) and not has_none_of_ours


def carries(network: Network, peer: Peer, families: int) -> bool:
    """A capture without the OPENs does not show what was negotiated."""
    if peer.via and _may_show_more(peer):
        return not peer.families or bool(peer.families & families)
    is_imported = network.collectors[peer.collector_id].imported
    if not peer.families and not peer.via and is_imported and families & MCAST_BITS:
        return True
    return bool(peer.shown & families)


def is_own_address(network: Network, peer: Peer, address: bytes | None) -> bool:
    """Whether it is that of the peer's BMP router. A router's own routes are in no peer's table.

    Some routers report them as those of a peer at 0.0.0.0.
    """
    if address is None or peer.via is None or peer.address == "0.0.0.0":
        return False
    own = {parse_address(text) for text in (peer.via, peer.local_address, peer.local_id) if text}
    return not own.isdisjoint(network.identities.aliases(address))


def why_unheard(network: Network, address: bytes) -> str:
    """For a PE whose routes no session would show."""
    who = network.identities.label(address)
    if any(is_own_address(network, peer, address) for peer in network.peers.values()):
        return f"BMP does not show the own routes of {who}, the router that sends it; peer with it by BGP too"
    return f"no reflector peers with the collector, nor does {who}"


def lost_router(network: Network, peer: Peer) -> Router | None:
    """The peer's BMP router, if it is its connection that is down. Then nothing is known of the peer."""
    router = network.router_of(peer)
    return router if router and not router.up else None


def displacing_router(network: Network, peer: Peer) -> Router | None:
    """The peer's BMP router, if another took over its address and has not reported the peer."""
    router = network.router_of(peer)
    if router and router.displaced and not peer.up and peer.changed_at <= router.changed_at:
        return router
    return None


def shortcoming(network: Network, peer: Peer, families: int = ALL_FAMILIES) -> str | None:
    """Why this peer's table in these families is not all that it has, if it is not."""
    if router := lost_router(network, peer):
        return f"the BMP connection from {router_label(network, router.address)} is down"
    if router := displacing_router(network, peer):
        return f"two routers send BMP from {router_label(network, router.address)}, and {router.displaced}"
    if not peer.up:
        state = "is down" if peer.transitions else "has never come up"
        return f"the session with {peer_label(network, peer)} {state}"
    if peer.loading:
        why = ": after a graceful restart, only End-of-RIB ends it" if peer.restarting else ""
        return f"the table from {peer_label(network, peer)} is still arriving{why}"
    if peer.missing:
        return f"max_routes refused {counted(peer.missing, 'route')} from {peer_label(network, peer)}"
    has_no_start = not peer.local_address if peer.via else not peer.router_id
    if network.collectors[peer.collector_id].imported and not peer.end_of_rib and has_no_start:
        text = f"the capture begins in the middle of the session with {peer_label(network, peer)}"
        return f"{text}, or its router sends no first table" if peer.via else text
    if partial := partial_table(network, peer, families):
        return partial.text.format(peer=peer_label(network, peer))
    if peer.gaps:
        return f"the capture lacks part of the session with {peer_label(network, peer)}"
    return None


def whole_peers(network: Network, families: int = MCAST_BITS) -> list[Peer]:
    peers = network.peers.values()
    return [
        one for one in peers if carries(network, one, families) and not shortcoming(network, one, families)
    ]


def blind_spot(network: Network, family: Family | None = None) -> str | None:
    """Why the view of this family, or of MCAST-VPN as a whole, is not whole; None if it is."""
    families = family.bit if family else MCAST_BITS
    whole = whole_peers(network, families)
    reporting = {(peer.collector_id, peer.via) for peer in whole if peer.via}
    short = [
        peer
        for peer in network.peers.values()
        if is_expected(peer) and (carries(network, peer, families) or not peer.transitions)
        if shortcoming(network, peer, families)
        # A PE that has lost its reflector is no gap in what we see of that reflector.
        if peer.up or (peer.collector_id, peer.via) not in reporting or displacing_router(network, peer)
    ]
    if not whole and not short:
        return _why_no_table(network, family)
    if not short or reporting - {(peer.collector_id, peer.via) for peer in short}:
        return None
    # A reflector's table makes up for another peer's. A PE's has only its own routes.
    ours = {peer.id for peer in whole if not peer.via}
    return None if ours and _has_reflector(network, ours) else shortcoming(network, short[0], families)


def _why_no_table(network: Network, family: Family | None) -> str:
    name, families = (family.text, family.bit) if family else ("MCAST-VPN", MCAST_BITS)
    for peer in network.peers.values():
        if peer.via and peer.up and peer.families & families:
            return f"{router_label(network, peer.via)} has {name} with its peers, but sends none by BMP"
    if not any(is_expected(peer) or (peer.via and peer.up) for peer in network.peers.values()):
        return "no peer has connected yet"
    return f"no session has {name}"


def _has_reflector(network: Network, peer_ids: set[int]) -> bool:
    """One shows itself by ORIGINATOR_ID, or by passing on the routes of more than one PE."""
    originators: dict[int, bytes] = {}
    for route in network.some_routes():
        for copy in route.copies:
            address = route.nlri.originator
            is_second = address is not None and originators.setdefault(copy.peer_id, address) != address
            if copy.peer_id in peer_ids and (copy.attributes.originator_id or is_second):
                return True
    return False


def missing_routes(network: Network, family: Family | None = None) -> str | None:
    """Why a peer that seems to have sent its table may have more, if no other table makes up for it."""
    families = family.bit if family else MCAST_BITS
    for peer in network.peers.values():
        partial = partial_table(network, peer, families)
        is_partial = partial.lacks_routes if partial else displacing_router(network, peer) is not None
        if is_partial and is_expected(peer) and carries(network, peer, families):
            return shortcoming(network, peer, families) if blind_spot(network, family) else None
    return None


def awaited_peers(network: Network) -> list[Peer]:
    """Those whose tables the checks wait for. Not one that is silent, if another table makes up for it."""
    loading = [peer for peer in network.peers.values() if peer.loading]
    if any(map(_is_silent_after_restart, loading)) and not blind_spot(network):
        return [peer for peer in loading if not _is_silent_after_restart(peer)]
    return loading


def _is_silent_after_restart(peer: Peer) -> bool:
    return peer.restarting and peer.last_update_at is None


def truncation(network: Network) -> str | None:
    """Says so if there is only part of a table, so that any route may be lacking."""
    if why := missing_routes(network):
        return why
    cut = next((one for one in network.peers.values() if one.is_remnant or (one.up and one.missing)), None)
    if cut is None or whole_peers(network):
        return None
    if cut.up:
        return shortcoming(network, cut)
    return f"the lost session with {peer_label(network, cut)} has left only part of its table"


def outlook(network: Network) -> object:
    """All that the checks on routes use of the sessions. When it changes, they must all run again."""
    return network.families, [_peer_outlook(network, peer) for peer in network.peers.values()]


def _peer_outlook(network: Network, peer: Peer) -> object:
    return (
        (peer.id, peer.up, peer.loading, _is_silent_after_restart(peer), peer.shown, peer.stale_seq),
        (bool(peer.missing or peer.gaps), peer.cut_short, peer.is_remnant),
        (partial_table(network, peer), bool(displacing_router(network, peer))),
    )


def caveats(network: Network) -> Iterator[str]:
    """What anyone who reads the routes should know. It needs the network's peers, and none of its routes."""
    peers = network.peers
    stale_by_reason: dict[str, int] = {}
    for peer in peers.values():
        stale = peer.routes if not peer.up else peer.stale_routes
        why = shortcoming(network, peer) if is_expected(peer) or lost_router(network, peer) else None
        if stale or (why and is_expected(peer)):
            why = why or f"{peer_label(network, peer)} has yet to send its table again"
            stale_by_reason[why] = stale_by_reason.get(why, 0) + stale
    for why, stale in stale_by_reason.items():
        yield f"{why}, and the store has {counted(stale, 'stale route')} from it" if stale else why
    if any(peer.up for peer in peers.values()) and not any(
        carries(network, p, MCAST_BITS) for p in peers.values()
    ):
        yield _why_no_table(network, None)
