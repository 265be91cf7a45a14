"""Whether what is known of a stream is current, and its known receivers are all of them.

They are when we would see the join of each PE in the VPN. A PE's other routes show by what way we hear it.
"""

from collections.abc import Iterator, Sequence

from agent.diagnosis.partial import partial_table
from agent.diagnosis.summary import Way, is_direct
from agent.diagnosis.trace.joins import joiner
from agent.diagnosis.trace.record import Trace
from agent.diagnosis.view import carries, peer_label, shortcoming
from agent.diagnosis.vpn import Vpn
from schema.bgp.nlri import WILDCARD
from schema.bgp.notation import counted
from schema.bgp.protocol import NO_PATH_ID, Family
from schema.network.network import Network
from schema.rib.route import Copy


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
    copies.sort(key=lambda one: (one[1].peer_id, one[1].path_id))
    current = [copy for _, copy in copies if not network.is_stale(copy)]
    if not any(copy.path_id != NO_PATH_ID or network.peers[copy.peer_id].via for copy in current):
        yield from filter(None, (_obstacle(network, vpn.way_of(copy), family, None) for copy in current))
    by_joiner: dict[bytes | None, list[Copy]] = {}
    for join, copy in copies:
        by_joiner.setdefault(joiner(network, join, copy), []).append(copy)
    limits = _limits_reached(trace)
    is_guess = network.settings.bgp.path_limit is None
    for address, its_own in by_joiner.items():
        ways = [*map(vpn.way_of, its_own), *vpn.ways_by_pe.get(address, ())]
        # A limit that is only guessed is ruled out if every PE has joined, where PEs do have other routes.
        its_limits = {} if is_guess and address in vpn.addresses else limits
        if why := _why_outdated(network, its_own) or _why_unheard(network, address, ways, family, its_limits):
            yield why
    senders = {path.sender for path in trace.paths}
    yield from (why for pe, why in _unheard(vpn, family, limits) if pe not in by_joiner and pe not in senders)


def _unheard(vpn: Vpn, family: Family, limits: dict[int, str]) -> list[tuple[bytes, str]]:
    """The PEs whose joins would not be seen, each with why. They are the same for most streams."""
    key = family, *limits.items()
    if key not in vpn.unheard:
        whys = (
            (pe, _why_unheard(vpn.network, pe, ways, family, limits)) for pe, ways in vpn.ways_by_pe.items()
        )
        vpn.unheard[key] = [(pe, why) for pe, why in whys if pe and why]
    return vpn.unheard[key]


def _why_unheard(
    network: Network, address: bytes | None, ways: list[Way], family: Family, limits: dict[int, str]
) -> str | None:
    """None if one of the ways by which we hear this PE would show its join."""
    obstacles = []
    for way in ways:
        obstacle = _obstacle(network, way, family, address) or limits.get(way.peer_id)
        if obstacle is None:
            return None
        obstacles.append(obstacle)
    return obstacles[0]


def _who(network: Network, address: bytes | None) -> str:
    return network.identities.label(address) if address else "a PE"


def _obstacle(network: Network, way: Way, family: Family, address: bytes | None) -> str | None:
    peer = network.peers[way.peer_id]
    if why := shortcoming(network, peer, family.bit):
        return why
    if peer.unread:
        return f"an UPDATE from {peer_label(network, peer)} could not be read; see `mvpn-collector malformed`"
    if way.is_stale:
        return f"the routes of {_who(network, address)} from {peer_label(network, peer)} are stale"
    if not carries(network, peer, family.bit):
        return f"{peer_label(network, peer)} shows no {family.text} table"
    if way.is_direct:
        return None
    if way.is_external:
        return f"{_who(network, address)} is in another AS"
    if not peer.add_path & family.bit:
        return f"the reflector {peer_label(network, peer)} passes on only its best join"
    if way.is_reflected_twice:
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
