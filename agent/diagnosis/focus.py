"""Which VRFs must be checked to get every finding that a narrow question could ask for."""

from collections.abc import Iterator

from agent.diagnosis.checks.targets import lonely_pe
from agent.diagnosis.filter import Filter
from schema.bgp.protocol import ADVERTS, JOINS, LEAF, UNICAST
from schema.network.network import Network
from schema.rib.topic import RouteTopic


def vrfs_asked_about(network: Network, wanted: Filter) -> set[str] | None:
    """None for all of them."""
    if network.is_whole:
        return None
    if wanted.pe:
        names = {name for address in wanted.pe for pe in network.pes[address] for name in pe.all_vrfs}
        for route in network.about(RouteTopic(pe=wanted.pe, with_unicast=True)):
            is_of_interest = route.nlri.type != UNICAST or any(copy.fault for copy in route.copies)
            names.update(
                name
                for name in network.vpns_of(route)
                if name in names or is_of_interest or network.is_mvpn(name)
            )
        return names
    if wanted.vrf:
        return {wanted.vrf}
    routes = network.about(wanted.topic)
    return {
        name
        for one in routes
        if wanted.group and wanted.group.covers(one.nlri.group)
        for name in network.vpns_of(one)
    }


def with_neighbours(network: Network, names: set[str]) -> set[str]:
    """These VRFs, and those whose checks can add to their findings or take one away."""
    network.need_vrfs(names)
    routes = [route for name in names if name in network.vrfs for route in network.vrfs[name].routes]
    trees = frozenset(route.best.pmsi for route in routes if route.nlri.type in ADVERTS and route.best.pmsi)
    sharers = (route for route in network.about(RouteTopic(trees=trees)) if route.nlri.type in ADVERTS)
    return {*names, *(name for route in sharers for name in route.vrfs)}.union(
        *(_of_its_pes(network, name) for name in names),
        *(_joined_by_a_lonely_pe(network, name) for name in names),
    )


def _of_its_pes(network: Network, name: str) -> Iterator[str]:
    """A PE with the wrong MVPN target is found where its routes are, and belongs where its unicast is."""
    members = list(network.members[name])
    yield from (one for pe in members for one in pe.vrfs)
    for home in {one for pe in members for one in pe.unicast_vrfs or pe.advert_vrfs}:
        for other in list(network.members[home]):
            if (
                other.advert_vrfs
                and other.unicast_vrfs
                and {*other.advert_vrfs}.isdisjoint(other.unicast_vrfs)
            ):
                yield from other.all_vrfs


def _joined_by_a_lonely_pe(network: Network, name: str) -> Iterator[str]:
    """It is a spoke, and not alone, if it joins streams elsewhere."""
    if name in network.vrfs:
        for finding in lonely_pe(network, network.vrfs[name], ()):
            routes = network.about(RouteTopic(pe=frozenset(network.identities.aliases(finding.pes[0]))))
            yield from (one for route in routes if route.nlri.type in (*JOINS, LEAF) for one in route.vrfs)
