"""Which RDs a topic may have routes on, by the directory."""

from sqlalchemy import Connection

from schema.rib.topic import RouteTopic
from schema.rib.vrf_map import VrfMap
from schema.settings.model import UNASSIGNED
from schema.store import directory
from schema.store.directory import SenderEvidence, Span


def vrf_spans(connection: Connection, vrf_map: VrfMap, name: str) -> list[Span]:
    if "~" in name and not vrf_map.targets(name):  # it may be short for a long target
        for target in directory.targets(connection):
            vrf_map.names((target,))
    return directory.of_targets([""] if name == UNASSIGNED else vrf_map.targets(name))


def pe_spans(senders: list[SenderEvidence], names: frozenset[bytes]) -> list[Span]:
    """The routes from a PE, and the joins toward it. Its joins may go by a next hop that is no name of it."""
    its_own = [one for one in senders if not names.isdisjoint(one[1:])]
    hops = {one.next_hop for one in its_own if one.proof == directory.BY_TYPE_1 and one.address in names}
    joins = (*map(directory.of_joins_from, names | hops), *map(directory.of_joins_to, names))
    return [*(directory.one(one.key) for one in its_own), *joins]


def rds_about(connection: Connection, vrf_map: VrfMap, topic: RouteTopic) -> set[bytes] | None:
    """All that have had a route on the topic, and perhaps more. None if that could be any."""
    if topic.rd:
        return {topic.rd}
    if topic.vrf:
        spans = vrf_spans(connection, vrf_map, topic.vrf)
        return None if topic.vrf == UNASSIGNED else directory.rds(connection, spans)
    if topic.groups:
        return directory.rds(connection, [directory.of_groups(*topic.groups)])
    if topic.pe:
        return directory.rds(connection, pe_spans(directory.senders(connection), topic.pe))
    if topic.trees is not None:
        return directory.rds(
            connection, map(directory.one, filter(None, map(directory.tree_key, topic.trees)))
        )
    return None
