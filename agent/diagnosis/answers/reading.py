"""One look at the store: what every answer is worked out from."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from sqlalchemy import Connection

from agent.diagnosis.report import Report, report
from agent.diagnosis.view import caveats
from schema.errors import OperatorError
from schema.network.loading import load_network, require_history, rewind
from schema.network.network import Network
from schema.settings.model import UNASSIGNED, Settings
from schema.store import queries
from schema.store.database import Database
from schema.store.health import SILENT_SECONDS, Health, assess
from schema.store.pulse import State
from schema.store.records import Collector
from schema.times import span_text

_CAVEATS_SHOWN = 4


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

    @cached_property
    def sessions(self) -> Network:
        """The peers and the operator's names, with no routes."""
        network = Network(self.settings)
        network.set_sessions(queries.sessions(self.connection))
        return network

    def pes(self) -> Network:
        """The peers, and just enough routes to know each PE by all its names."""
        network = Network(self.settings)
        network.set_sessions(queries.sessions(self.connection))
        for row in queries.one_route_of_each_pe(self.connection):
            network.put(row)
        return network

    @property
    def is_imported(self) -> bool:
        return self.health.state == State.IMPORTED

    def why_old(self) -> str | None:
        health = self.health
        if health.fresh:
            return None
        old = f"the data is {span_text(health.age)} old: " if health.age >= SILENT_SECONDS else ""
        return old + health.reason

    def caveats(self) -> list[str]:
        """Sentences that say why the data is old, partial or stale."""
        found = [*filter(None, [self.why_old()]), *caveats(self.sessions)]
        if len(found) > _CAVEATS_SHOWN:
            found[_CAVEATS_SHOWN - 1 :] = ["more sessions are not whole; see `mvpn-collector status`"]
        return [f"Warning: {text}." for text in found]

    def network_at(self, moment: float | None) -> Network:
        """The whole network as it was then; with None, as it is."""
        if moment is None:
            return self.network()
        require_history(self.connection, moment)
        network = self.network()
        rewind(self.connection, network, moment)
        return network

    def network(self, vrf: str | None = None) -> Network:
        """With `vrf`, only the routes that could be in it are read, so the other VRFs are incomplete."""
        return load_network(self.connection, self.settings, vrf)

    def report(self, network: Network) -> Report:
        if self.is_imported:
            return report(self.connection, network, time.time() - self.health.age, settled=True)
        return report(self.connection, network, time.time(), settled=False)


@contextmanager
def read_store(settings: Settings) -> Iterator[Reading]:
    database = Database.existing(settings.database)
    with database.snapshot() as connection:
        yield Reading(settings, database, connection)


def require_known_vrf(reading: Reading, name: str | None) -> None:
    """That it is configured, or has had routes. It is slow, so ask only to explain an empty answer."""
    vrf_map = reading.sessions.vrf_map
    if name is None or name == UNASSIGNED or name in vrf_map.configured:
        return
    target_sets = [tuple(targets.split()) for targets in queries.target_sets(reading.connection)]
    known = {*vrf_map.configured, *(one for targets in target_sets for one in vrf_map.names(targets))}
    if name in known:
        return
    by_target = [vrf.name for vrf in vrf_map.configured.values() if name in vrf.route_targets]
    nearest = by_target or get_close_matches(name.lower(), known, n=3) or get_close_matches(name, known, n=3)
    hint = (
        f"did you mean {' or '.join(map(repr, nearest))}?" if nearest else "`mvpn-collector vrfs` lists them"
    )
    raise OperatorError(f"there is no VRF named {name!r}; {hint}")


def require_vrf(reading: Reading, network: Network, name: str | None) -> None:
    """That it is in this network."""
    if name is not None and name != UNASSIGNED and name not in network.vrfs:
        require_known_vrf(reading, name)
        raise OperatorError(
            f"the VRF {name!r} has no routes; `mvpn-collector history --vrf` shows when it had"
        )
