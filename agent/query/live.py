"""A reading whose routes and findings are the agent's, which it has in memory already."""

from functools import cached_property
from typing import NamedTuple

from agent.diagnosis.monitor import Monitor
from agent.diagnosis.report import Report
from agent.diagnosis.scope.networks import ScopedNetworks
from agent.diagnosis.scope.tables import StreamTables
from agent.diagnosis.scope.vrfs import VrfScope
from agent.query.reading import Reading
from schema.network.network import Network
from schema.store.database import Database
from schema.store.health import Health


class AgentState(NamedTuple):
    """What the agent has in memory."""

    monitor: Monitor
    scoped: ScopedNetworks
    tables: StreamTables
    health: Health
    is_caught_up: bool


class LiveReading(Reading):
    """The network must stay as it is while this lasts. It is only read, and the past comes from the store."""

    def __init__(self, database: Database, scope: VrfScope, state: AgentState) -> None:
        network = state.monitor.network
        super().__init__(network.settings, database, scope)
        self.sessions, self.collectors, self.health = network, network.collectors, state.health
        self._tables[network] = state.tables
        self._monitor, self._scoped, self._is_caught_up = state.monitor, state.scoped, state.is_caught_up

    def why_old(self) -> str | None:
        return super().why_old() or (
            None if self._is_caught_up else "the agent is catching up with the store"
        )

    def network(self, at: float | None = None, is_narrow: bool = True) -> Network:
        if at is not None or not self.scope.is_confined:
            return super().network(at, is_narrow)
        return self._scoped.by_scope.get(self.scope) or self._scoped.make(self.connection, self.scope)

    def whole_network(self, at: float | None = None, is_narrow: bool = True) -> Network:
        return self.sessions if at is None else super().whole_network(at, is_narrow)

    def _whole_report(self, network: Network, focus: set[str] | None) -> Report:
        """The agent's checks go by the clock. A capture's go by its own end, so they are run here."""
        if self.is_imported:
            return super()._whole_report(super().whole_network(is_narrow=focus is not None), focus)
        return self._monitor.report()

    def _of_the_store(self, network: Network) -> Network:
        return super().whole_network()

    @cached_property
    def observed(self) -> Report | None:
        return self._monitor.report()
