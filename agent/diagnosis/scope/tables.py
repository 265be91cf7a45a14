"""The confined readers' stream tables."""

from functools import partial

from agent.diagnosis.scope.network import ScopedNetwork
from agent.diagnosis.scope.tracer import ScopedTracer
from agent.diagnosis.scope.vrfs import VrfScope
from agent.diagnosis.streams.outdated import OutdatedStreams
from agent.diagnosis.streams.table import StreamTable
from schema.network.network import Network
from schema.settings.model import UNASSIGNED


class StreamTables:
    """The whole network's table, and one for each part of it that a confined reader has.

    A part's streams are held against the whole table, so they are outdated when its streams are.
    """

    def __init__(self, whole: Network) -> None:
        self.whole = StreamTable(whole)
        self._by_scope: dict[VrfScope, StreamTable] = {}
        self._outdated = self.whole.subscribe()

    def of(self, network: Network) -> StreamTable:
        """For the whole network, or a part of it."""
        if not isinstance(network, ScopedNetwork):
            return self.whole
        table = self._by_scope.get(network.scope)
        if table is None or table.network is not network:
            table = StreamTable(network, partial(ScopedTracer, network, self.whole), self.whole.blind_spot)
            self._by_scope[network.scope] = table
        return table

    def follow_sessions(self) -> None:
        """The parts share them, and hear of a change in `follow`."""
        self.whole.follow_sessions()

    def follow(self) -> None:
        self.whole.follow()
        outdated = self._outdated.take()
        for scope, table in self._by_scope.items():
            table.follow()
            if isinstance(table.network, ScopedNetwork) and table.network.outdated_vpns:
                names, table.network.outdated_vpns = table.network.outdated_vpns, set()
                table.outdate(OutdatedStreams(vpns=names))
            if outdated != OutdatedStreams():
                table.outdate(_part_of(outdated, scope.vrfs or frozenset()))


def _part_of(outdated: OutdatedStreams, names: frozenset[str]) -> OutdatedStreams:
    """A join in `_unassigned` may be anyone's."""
    unassigned = outdated.flows.get(UNASSIGNED, set())
    flows = {name: outdated.flows.get(name, set()) | unassigned for name in names}
    has_a_shared_tree = not all(flow.source for flow in unassigned)  # which bears on each source's stream
    vpns = names if UNASSIGNED in outdated.vpns or has_a_shared_tree else names & outdated.vpns
    return OutdatedStreams(
        outdated.is_everything, set(vpns), {name: some for name, some in flows.items() if some}
    )
