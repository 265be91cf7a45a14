"""One look at the store: what every answer is worked out from."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Self, TypeVar

from sqlalchemy import Connection

from agent.diagnosis.findings import worst_first
from agent.diagnosis.report import Report, report
from agent.diagnosis.scope.findings import scoped_findings
from agent.diagnosis.scope.network import NOT_WHOLE, ScopedNetwork
from agent.diagnosis.scope.networks import ScopedNetworks
from agent.diagnosis.scope.tables import StreamTables
from agent.diagnosis.scope.vrfs import EVERYTHING, VrfScope
from agent.diagnosis.streams.table import StreamTable
from agent.diagnosis.view import blind_spot, caveats
from agent.query.places import PastPlaces
from schema import clock
from schema.bgp.protocol import PLACED_BY_TARGET, UNICAST
from schema.errors import OperatorError
from schema.network.loading import load_network, open_network, require_history, stepped_back, without_routes
from schema.network.network import Network
from schema.records import Collector
from schema.settings.model import UNASSIGNED, Settings
from schema.store import directory, queries
from schema.store.database import Database
from schema.store.health import SILENT_SECONDS, Health, assess
from schema.store.queries import RouteSelection
from schema.store.writer_status import WriterState
from schema.times import span_text

T = TypeVar("T")

_CAVEATS_SHOWN = 4


class TooSlowError(OperatorError):
    """The answer has taken longer than its reading allows."""


class Reading:
    """The settings, and the store as it is at one moment: that of the first query in a `with` block."""

    deadline = math.inf  # on the monotonic clock

    def __init__(self, settings: Settings, database: Database, scope: VrfScope = EVERYTHING) -> None:
        self.settings, self.database, self.scope = settings, database, scope
        self._open = ExitStack()
        self._tables: dict[Network, StreamTables] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._open.__exit__(*error)

    @cached_property
    def connection(self) -> Connection:
        return self._open.enter_context(self.database.snapshot())

    @cached_property
    def places(self) -> PastPlaces:
        return PastPlaces(self.connection, self.sessions.vrf_map)

    def in_time(self, items: Iterable[T]) -> Iterator[T]:
        """For a search of the journal, which may be long."""
        for item in items:
            if time.monotonic() > self.deadline:
                raise TooSlowError("the search takes too long; narrow it by VRF, group, PE or time")
            yield item

    @cached_property
    def collectors(self) -> dict[int, Collector]:
        return queries.collectors(self.connection)

    @cached_property
    def health(self) -> Health:
        collectors = self.collectors.values()
        return assess(collectors, self.database.writer_statuses(), lambda then: clock.now() - then)

    @cached_property
    def sessions(self) -> Network:
        """The peers and the operator's names, with no routes."""
        return without_routes(self.connection, self.settings)

    @property
    def is_imported(self) -> bool:
        return self.health.state == WriterState.IMPORTED

    def why_old(self) -> str | None:
        health = self.health
        if health.fresh:
            return None
        old = f"the data is {span_text(health.age)} old: " if health.age >= SILENT_SECONDS else ""
        return old + (f"the collector is {health.state.text}" if self.scope.is_confined else health.reason)

    def why_blind(self, network: Network) -> str | None:
        """Why the view is not whole. A confined user is told only that it is not."""
        why = blind_spot(network) or (network.why_stale if isinstance(network, ScopedNetwork) else None)
        return NOT_WHOLE if why and self.scope.is_confined else why

    def caveats(self) -> list[str]:
        """Sentences that say why the data is old, partial or stale."""
        of_sessions = list(caveats(self.sessions))
        if self.scope.is_confined:
            of_sessions = [NOT_WHOLE] if of_sessions else []
        found = [*filter(None, [self.why_old()]), *of_sessions]
        if len(found) > _CAVEATS_SHOWN:
            found[_CAVEATS_SHOWN - 1 :] = ["more sessions are not whole; see `mvpn-collector status`"]
        return [f"Warning: {text}." for text in found]

    def network(self, at: float | None = None, is_narrow: bool = True) -> Network:
        """What the reader may see of it: as it is, or as it was."""
        if not self.scope.is_confined:
            return self.whole_network(at, is_narrow)
        return ScopedNetworks(self.whole_network(at), at).make(self.connection, self.scope)

    def whole_network(self, at: float | None = None, is_narrow: bool = True) -> Network:
        """With every customer's routes. For a narrow question, only what it touches is read."""
        if at is not None:
            require_history(self.connection, at)
        return (open_network if is_narrow else load_network)(self.connection, self.settings, at)

    def table(self, network: Network) -> StreamTable:
        """The streams of a network that this reading gave."""
        whole = network.whole if isinstance(network, ScopedNetwork) else network
        if whole not in self._tables:
            self._tables[whole] = StreamTables(whole)
        return self._tables[whole].of(network)

    def report(self, network: Network, focus: set[str] | None = None) -> Report:
        """With `focus`, the findings of other VRFs may be left out."""
        if not isinstance(network, ScopedNetwork):
            return self._whole_report(network, focus)
        whole = self._whole_report(network.whole, None)
        findings, settling = (scoped_findings(network, some) for some in (whole.findings, whole.settling))
        skipped = dict.fromkeys(whole.skipped, NOT_WHOLE)
        unchecked = network.why_unmatched or (whole.unchecked and NOT_WHOLE)
        return Report(worst_first(findings.values()), skipped, unchecked, worst_first(settling.values()))

    def _whole_report(self, network: Network, focus: set[str] | None) -> Report:
        now = clock.now() - (self.health.age if self.is_imported else 0)
        return report(self.connection, self.table(network), now, self.is_imported, focus)

    @contextmanager
    def earlier(self, network: Network, then: float) -> Iterator[Network | None]:
        """For a while, the routes as they were; or None if nothing has changed."""
        with stepped_back(self.connection, self._of_the_store(network), then) as whole:
            if whole in self._tables:
                self._tables[whole].follow()
            if whole is None or not self.scope.is_confined:
                yield whole
            else:
                yield ScopedNetworks(whole, then).make(self.connection, self.scope)
        if whole in self._tables:  # it was stepped back in place
            self._tables[whole].follow()

    def _of_the_store(self, network: Network) -> Network:
        """The whole network behind this one, in a form that may be stepped back."""
        return network.whole if isinstance(network, ScopedNetwork) else network

    @property
    def observed(self) -> Report | None:
        """What an agent's checks last found, which spares a look at the past."""
        return None


@contextmanager
def read_store(settings: Settings) -> Iterator[Reading]:
    database = Database.existing(settings.database)
    try:
        with Reading(settings, database) as reading:
            yield reading
    finally:
        database.engine.dispose()


def require_known_vrf(reading: Reading, name: str | None) -> None:
    """That it is configured, or has had routes. To a confined user, another's VRF is just as unknown."""
    if name is None:
        return
    vrf_map, known = reading.sessions.vrf_map, reading.scope.vrfs
    if known is None and (name == UNASSIGNED or name in vrf_map.configured):
        return
    known = _known_vrfs(reading) if known is None else known
    if name in known:
        return
    by_target = [vrf.name for vrf in vrf_map.configured.values() if name in vrf.route_targets]
    nearest = [one for one in by_target if one in known]
    nearest = nearest or get_close_matches(name.lower(), known, n=3) or get_close_matches(name, known, n=3)
    hint = (
        f"did you mean {' or '.join(map(repr, nearest))}?" if nearest else "`mvpn-collector vrfs` lists them"
    )
    raise OperatorError(f"there is no VRF named {name!r}; {hint}")


def _known_vrfs(reading: Reading) -> frozenset[str]:
    vrf_map = reading.sessions.vrf_map
    if queries.is_indexed(reading.connection):
        target_sets: list[tuple[str, ...]] = [
            (target,) for target in directory.targets(reading.connection) if target
        ]
    else:
        found = queries.ever_distinct(reading.connection, RouteSelection(PLACED_BY_TARGET), "targets")
        target_sets = [tuple(targets.split()) for (targets,) in found]
    return frozenset({*vrf_map.configured, *(one for some in target_sets for one in vrf_map.names(some))})


def why_unicast_is_hidden(reading: Reading) -> str | None:
    if reading.settings.unicast_routes == "all" or reading.scope.is_confined:
        return None
    if UNICAST not in queries.route_counts(reading.connection):
        return None
    return 'unicast_routes = "mvpn" hides the unicast routes of VPNs without multicast'


def require_vrf(reading: Reading, network: Network, name: str | None) -> None:
    """That it is in this network."""
    if reading.scope.is_confined:
        require_known_vrf(reading, name)
    if name is not None and name != UNASSIGNED and name not in network.vrfs:
        require_known_vrf(reading, name)
        if hidden := why_unicast_is_hidden(reading):
            raise OperatorError(
                f"the VRF {name!r} has no MCAST-VPN routes, and {hidden}; `history --vrf` shows any it had"
            )
        raise OperatorError(
            f"the VRF {name!r} has no routes; `mvpn-collector history --vrf` shows when it had"
        )
