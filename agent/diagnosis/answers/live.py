"""A reading whose routes and findings are the agent's, which it has in memory already."""

from collections.abc import Collection
from contextlib import AbstractContextManager

from agent.diagnosis.answers.reading import Reading
from agent.diagnosis.findings import FindingKey
from agent.diagnosis.monitor import Monitor
from agent.diagnosis.report import Report
from agent.diagnosis.scope import VrfScope
from schema.network.network import Network
from schema.store.database import Database
from schema.store.health import Health


class LiveReading(Reading):
    """The network must stay as it is while this lasts. It is only read, and the past comes from the store."""

    def __init__(
        self, database: Database, scope: VrfScope, monitor: Monitor, health: Health, is_caught_up: bool
    ) -> None:
        network = monitor.network
        super().__init__(network.settings, database, scope)
        self.sessions, self.collectors, self.health = network, network.collectors, health
        self._monitor, self._is_caught_up = monitor, is_caught_up

    def why_old(self) -> str | None:
        return super().why_old() or (
            None if self._is_caught_up else "the agent is catching up with the store"
        )

    def network(self, at: float | None = None, is_narrow: bool = True) -> Network:
        return self.sessions if at is None else super().network(at, is_narrow)

    def report(self, network: Network, focus: set[str] | None = None) -> Report:
        """The agent's checks go by the clock. A capture's go by its own end, so they are run here."""
        if self.is_imported:
            return super().report(super().network(is_narrow=focus is not None), focus)
        return self._monitor.report()

    def earlier(self, network: Network, then: float) -> AbstractContextManager[Network | None]:
        return super().earlier(super().network(), then)

    @property
    def settled(self) -> Collection[FindingKey]:
        return self._monitor.findings
