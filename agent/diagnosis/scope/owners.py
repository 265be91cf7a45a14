"""Whose a join or a leaf is. Its targets name a PE and no VPN, and customers may share an RD or a PE's VRF.

The sender's routes decide: the one that a leaf answers, the one to the source, and else the type 1 route.
Where they leave several VRFs open, the receiver's own VRFs narrow them.
"""

from typing import NamedTuple

from agent.diagnosis.scope.exports import Exports, Lifetime
from agent.diagnosis.scope.sender import Clue, Sender, vrfs_in
from agent.diagnosis.trace.joins import joiner
from schema.bgp.protocol import JOINS, LEAF, PLACED_BY_TARGET
from schema.rib.route import Copy, Route
from schema.rib.sites import Names
from schema.rib.vrf_map import NOWHERE

REQUESTS = JOINS | {LEAF}  # the route types by which a PE asks for traffic


class Owners(NamedTuple):
    """Whose one copy of a route is."""

    readings: frozenset[Names]  # each is the VRFs that would have it, by one way to read what BGP shows
    receiver: bytes | None = None  # if that PE's own VRFs bear on it

    @property
    def vrfs(self) -> set[str]:
        return {name for names in self.readings for name in names}


NOBODY = frozenset({NOWHERE})


def owners_of(exports: Exports, route: Route, copy: Copy, lifetime: Lifetime) -> Owners:
    """For a route of any type."""
    if route.nlri.type in PLACED_BY_TARGET:
        return Owners(frozenset({exports.network.vrf_map.names(copy.attributes.targets)}))
    return _of_request(exports, route, copy, lifetime) if route.nlri.type in REQUESTS else Owners(NOBODY)


def vrfs_of_pe(exports: Exports, address: bytes, lifetime: Lifetime) -> set[Names]:
    """The VPNs of each VRF that it had in that time."""
    found = [one for one in exports.ipmsis_of_pe(address) if lifetime.has_met(one)]
    sites = exports.network.sites
    without_type_1 = (pe for pe in exports.network.pes[address] if address not in sites[pe.rd].ipmsis)
    return {*(one.vrfs for one in found), *(pe.vrfs for pe in without_type_1)} - NOBODY


def _of_request(exports: Exports, route: Route, copy: Copy, lifetime: Lifetime) -> Owners:
    sender = Sender(exports, route, copy, lifetime)
    clues, is_by_prefix = sender.clues()
    named = {names for clue in clues for targets in clue for names in targets}
    if len(named) == 1:
        return Owners(frozenset(named))
    receiver = route.nlri.originator or joiner(exports.network, route, copy)
    its_vrfs = vrfs_of_pe(exports, receiver, lifetime) if receiver else set()
    if not clues:
        return Owners(_by_rd_alone(exports, sender, receiver, its_vrfs), receiver)
    for clue in clues:
        if in_common := _in_common(its_vrfs, clue):
            if is_by_prefix and len(clue) == 1:  # each may take the source, and they would send the same join
                in_common = {tuple(sorted({name for names in in_common for name in names}))}
            return Owners(frozenset(in_common), receiver)
    return Owners(_each_customer(exports, clues[0]), receiver)


def _in_common(its_vrfs: set[Names], clue: Clue) -> set[Names]:
    """What each of the receiver's VRFs shares with the sender. A management target alone is too little."""
    possible = vrfs_in(clue)
    shares = {tuple(name for name in names if name in possible) for names in its_vrfs} - {()}
    return {one for one in shares if not any({*one} < {*other} for other in shares)}


def _each_customer(exports: Exports, clue: Clue) -> frozenset[Names]:
    """With no receiver to go by. Each configured VRF is a customer; other targets may all be one's."""
    readings: set[Names] = set()
    for targets in clue:
        configured = [names for names in targets if names[0] in exports.network.vrf_map.configured]
        readings.update(configured or [tuple(sorted(vrfs_in(frozenset({targets}))))])
    return frozenset(readings) or NOBODY


def _by_rd_alone(
    exports: Exports, sender: Sender, receiver: bytes | None, its_vrfs: set[Names]
) -> frozenset[Names]:
    """Its upstream PE was never seen, or is forgotten, and may have been another customer's with this RD."""
    clue = sender.by_rd()
    if not its_vrfs:
        return _each_customer(exports, clue)
    if not _in_common(its_vrfs, clue):
        return NOBODY
    with_that_rd = {one.vrfs for one in exports.ipmsis(sender.rd, [receiver])} - NOBODY
    return frozenset(with_that_rd or its_vrfs)
