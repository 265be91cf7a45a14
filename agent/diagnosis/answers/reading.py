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
from schema.bgp.protocol import PLACED_BY_TARGET, UNICAST
from schema.errors import OperatorError
from schema.network.loading import load_network, open_network, require_history
from schema.network.network import Network
from schema.settings.model import UNASSIGNED, Settings
from schema.store import directory, queries
from schema.store.database import Database
from schema.store.health import SILENT_SECONDS, Health, assess
from schema.store.pulse import State
from schema.store.queries import Part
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

    def network(self, at: float | None = None, is_narrow: bool = True) -> Network:
        """As it is, or as it was. For a narrow question, only what it touches is read."""
        if at is not None:
            require_history(self.connection, at)
        return (open_network if is_narrow else load_network)(self.connection, self.settings, at)

    def report(self, network: Network, focus: set[str] | None = None) -> Report:
        """With `focus`, the findings of other VRFs may be left out."""
        now = time.time() - (self.health.age if self.is_imported else 0)
        return report(self.connection, network, now, self.is_imported, focus)


@contextmanager
def read_store(settings: Settings) -> Iterator[Reading]:
    database = Database.existing(settings.database)
    try:
        with database.snapshot() as connection:
            yield Reading(settings, database, connection)
    finally:
        database.engine.dispose()


def require_known_vrf(reading: Reading, name: str | None) -> None:
    """That it is configured, or has had routes."""
    vrf_map = reading.sessions.vrf_map
    if name is None or name == UNASSIGNED or name in vrf_map.configured:
        return
    if queries.is_indexed(reading.connection):
        target_sets: list[tuple[str, ...]] = [
            (target,) for target in directory.targets(reading.connection) if target
        ]
    else:
        found = queries.ever_distinct(reading.connection, Part(PLACED_BY_TARGET), "targets")
        target_sets = [tuple(targets.split()) for (targets,) in found]
    known = {*vrf_map.configured, *(one for targets in target_sets for one in vrf_map.names(targets))}
    if name in known:
        return
    by_target = [vrf.name for vrf in vrf_map.configured.values() if name in vrf.route_targets]
    nearest = by_target or get_close_matches(name.lower(), known, n=3) or get_close_matches(name, known, n=3)
    hint = (
        f"did you mean {' or '.join(map(repr, nearest))}?" if nearest else "`mvpn-collector vrfs` lists them"
    )
    raise OperatorError(f"there is no VRF named {name!r}; {hint}")


def why_unicast_is_hidden(reading: Reading) -> str | None:
    if reading.settings.unicast_routes == "all" or UNICAST not in queries.route_counts(reading.connection):
        return None
    return 'unicast_routes = "mvpn" hides the unicast routes of VPNs without multicast'


def require_vrf(reading: Reading, network: Network, name: str | None) -> None:
    """That it is in this network."""
    if name is not None and name != UNASSIGNED and name not in network.vrfs:
        require_known_vrf(reading, name)
        if hidden := why_unicast_is_hidden(reading):
            raise OperatorError(
                f"the VRF {name!r} has no MCAST-VPN routes, and {hidden}; `history --vrf` shows any it had"
            )
        raise OperatorError(
            f"the VRF {name!r} has no routes; `mvpn-collector history --vrf` shows when it had"
        )
