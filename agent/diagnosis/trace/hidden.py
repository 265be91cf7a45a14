"""Whether what is known of a stream is current, and its known receivers are all of them.

They are when we would see the join of each PE in the VPN. A PE's other routes show by what way we hear it.
"""

from collections.abc import Iterator, Sequence

from agent.diagnosis.partial import partial_table
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import Trace
from agent.diagnosis.view import carries, peer_label, shortcoming
from agent.diagnosis.vpn import Vpn
from schema.bgp.nlri import WILDCARD
from schema.bgp.notation import address_text, counted
from schema.bgp.protocol import NO_PATH_ID, Family
from schema.network.network import Network
from schema.rib.route import Copy


def is_direct(network: Network, copy: Copy) -> bool:
    """Whether it is as the PE sent it: on a session of its own with us, or with a BMP router."""
    peer, attributes = network.peers[copy.peer_id], copy.attributes
    if attributes.reflected:
        return False
    return bool(peer.via and not attributes.external) or address_text(attributes.next_hop) in (
        peer.address,
        peer.router_id,
    )


def is_one_of_all(network: Network, copy: Copy) -> bool:
    """Whether it came by a way that brings other PEs' copies of the same join too."""
    return copy.path_id != NO_PATH_ID or is_direct(network, copy)


def why_stale(trace: Trace) -> str | None:
    """Another peer's whole table does not make up for a lost one that alone had this VPN's routes."""
    network, vpn = trace.vpn.network, trace.vpn
    used = [route for path in trace.paths for route in (path.join, path.pmsi) if route] or vpn.ipmsis
    for route in used:
        if all(map(network.is_stale, route.copies)):
            return f"its routes from {peer_label(network, network.peers[route.best.peer_id])} are stale"
        if why := _why_outdated(network, route.copies):
            return why
    return None


def _why_outdated(network: Network, copies: Sequence[Copy]) -> str | None:
    """Says so if all of these may have been withdrawn unseen."""
    for copy in copies:
        partial = partial_table(network, network.peers[copy.peer_id])
        if partial is None or not partial.misses_withdrawals:
            return None
    return shortcoming(network, network.peers[copies[0].peer_id]) if copies else None


def why_hidden(trace: Trace) -> str | None:
    """Why there may be more receivers than are known; None if there cannot be."""
    if any(is_border for path in trace.paths for is_border in path.joiners.values()):
        return "other receivers may be hidden behind the border router"
    if why := next(_blind_ways(trace), None) if trace.paths else None:
        return f"other receivers may be hidden: {why}"
    shared = trace.flow._replace(source=WILDCARD)
    if trace.paths and trace.paths[0].join.flow != shared and shared in trace.vpn.joins:
        return f"other receivers may get it by the shared tree, {shared.text}"
    return None


def _blind_ways(trace: Trace) -> Iterator[str]:
    vpn, network, family = trace.vpn, trace.vpn.network, trace.flow.family
    copies = [(path.join, copy) for path in trace.paths for copy in path.join.copies]
    current = [copy for _, copy in copies if not network.is_stale(copy)]
    is_wide = any(copy.path_id != NO_PATH_ID or network.peers[copy.peer_id].via for copy in current)
    for copy in () if is_wide else current:
        if why := _obstacle(network, copy, family, None):
            yield why
    by_joiner: dict[bytes | None, list[Copy]] = {}
    for join, copy in copies:
        by_joiner.setdefault(joiner(network, join, copy), []).append(copy)
    limits = _limits_reached(trace)
    is_guess = network.settings.bgp.path_limit is None
    for address, its_own in by_joiner.items():
        if why := _why_outdated(network, its_own):
            yield why
        # A limit that is only guessed is ruled out if every PE has joined, where PEs do have other routes.
        ways = [*its_own, *vpn.copies_by_pe.get(address, ())]
        yield from _unless_heard(
            vpn, address, ways, family, {} if is_guess and address in vpn.addresses else limits
        )
    senders = {path.sender for path in trace.paths}
    for address, ways in vpn.copies_by_pe.items():
        if address not in by_joiner and address not in senders:
            yield from _unless_heard(vpn, address, ways, family, limits)


def _unless_heard(
    vpn: Vpn, address: bytes | None, ways: list[Copy], family: Family, limits: dict[int, str]
) -> Iterator[str]:
    """Says why not, unless one of the ways by which we hear this PE would show its join."""
    obstacles = []
    for copy in ways:
        obstacle = _obstacle(vpn.network, copy, family, address) or limits.get(copy.peer_id)
        if obstacle is None:
            return
        obstacles.append(obstacle)
    yield obstacles[0]


def _who(network: Network, address: bytes | None) -> str:
    return network.identities.label(address) if address else "a PE"


def _obstacle(network: Network, copy: Copy, family: Family, address: bytes | None) -> str | None:
    peer, attributes = network.peers[copy.peer_id], copy.attributes
    if why := shortcoming(network, peer, family.bit):
        return why
    if peer.unread:
        return f"an UPDATE from {peer_label(network, peer)} could not be read; see `mvpn-collector malformed`"
    if network.is_stale(copy):
        return f"the routes of {_who(network, address)} from {peer_label(network, peer)} are stale"
    if not carries(network, peer, family.bit):
        return f"{peer_label(network, peer)} shows no {family.text} table"
    if is_direct(network, copy):
        return None
    if attributes.external:
        return f"{_who(network, address)} is in another AS"
    if not peer.add_path & family.bit:
        return f"the reflector {peer_label(network, peer)} passes on only its best join"
    if attributes.clusters > 1:
        return f"{_who(network, address)} is behind a further reflector, which may send only its best join"
    return None


def _limits_reached(trace: Trace) -> dict[int, str]:
    """By peer. No OPEN gives a limit, so only the operator, or more paths of some join, can rule it out."""
    network, found = trace.vpn.network, {}
    configured = network.settings.bgp.path_limit
    for path in trace.paths:
        ids = [c.peer_id for c in path.join.copies if c.path_id != NO_PATH_ID and not network.is_stale(c)]
        for peer in map(network.peers.__getitem__, sorted(set(ids))):
            if (count := ids.count(peer.id)) >= max(peer.most_paths, configured or 0):
                why = "bgp.path_limit" if configured else "perhaps its limit; bgp.path_limit settles that"
                who = peer_label(network, peer)
                found[peer.id] = f"the reflector {who} sends {counted(count, 'path')}, which is {why}"
    return found
