"""One look at the store: what every answer is worked out from."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from sqlalchemy import Connection

from agent.diagnosis.checks.report import Report, report
from schema.errors import OperatorError
from schema.network.loading import load_network
from schema.network.network import Network
from schema.settings.model import Settings
from schema.store import queries
from schema.store.database import Database
from schema.store.health import Health, assess
from schema.store.pulse import State
from schema.store.records import Collector


@dataclass
class Reading:
    """The settings, and the store as it is at one moment."""

    settings: Settings
    database: Database
    connection: Connection

    @cached_property
    def collectors(self) -> dict[int, Collector]:
        return queries.collectors(self.connection)

    @cached_property
    def health(self) -> Health:
        collectors = self.collectors.values()
        return assess(collectors, self.database.pulses(), lambda then: max(time.time() - then, 0.0))

    def network(self, vrf: str | None = None) -> Network:
        """With `vrf`, only the routes that could be in it are read, so the other VRFs are incomplete."""
        return load_network(self.connection, self.settings, vrf)

    def report(self, network: Network) -> Report:
        if self.health.state == State.IMPORTED:
            return report(self.connection, network, time.time() - self.health.age, settled=True)
        return report(self.connection, network, time.time(), settled=False)


@contextmanager
def read_store(settings: Settings) -> Iterator[Reading]:
    database = Database.existing(settings.database)
    with database.snapshot() as connection:
        yield Reading(settings, database, connection)


def no_such_vrf(network: Network, name: str) -> str:
    nearest = get_close_matches(name, network.vrfs, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else "`mvpn-collector vrfs` lists them"
    return f"there is no VRF named {name!r}; {hint}"


def require_vrf(network: Network, name: str) -> None:
    if name not in network.vrfs:
        raise OperatorError(no_such_vrf(network, name))
