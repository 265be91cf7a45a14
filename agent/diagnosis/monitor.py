"""Keeps the findings current inside the agent, which has the merged network in memory already."""

import math
from collections.abc import Iterator

from sqlalchemy import Connection

from agent.diagnosis.findings import ALWAYS_KNOWN, IMMEDIATE, Finding, FindingKey, worst_first
from agent.diagnosis.report import Report, left_unchecked, recent_flaps
from agent.diagnosis.settling import Settling
from agent.diagnosis.streams.table import StreamTable
from agent.diagnosis.survey import Survey
from agent.diagnosis.view import awaited_peers, is_expected, missing_routes, outlook, whole_peers
from schema import clock
from schema.records import Change

_LAG_SECONDS = 10.0


class Monitor:
    """The agent's findings: the conditions that each round of checks finds, once they have settled."""

    def __init__(self, table: StreamTable, connection: Connection) -> None:
        network = table.network
        self.findings: dict[FindingKey, Finding] = {}
        self.settling: list[Finding] = []  # conditions that are too young to be findings
        self.surveyed = False
        self._settled: set[tuple[str, str]] = set()  # a confined reader may have a finding in another VRF
        self.network = network
        self._survey = Survey(table)
        self._flaps = recent_flaps(connection, network, clock.now(), offset=clock.steady() - clock.now())
        self._unchecked = set(network.vrfs)
        self._outlook = self._checked_outlook = outlook(network)
        self._settling = Settling()
        self._checked_at = 0.0  # when the last round over the routes began
        self._renewed_at = -math.inf  # when the last one over all of them ended, but for the first

    @property
    def receivers(self) -> dict[str, int]:
        return self._survey.receivers

    def report(self) -> Report:
        """What `check` would find, unless the rounds are behind."""
        network, now, settle = self.network, clock.steady(), self.network.settings.settle_seconds
        skipped, unchecked = left_unchecked(network, clock.now() - settle)
        is_behind = not self.surveyed or self._checked_outlook != outlook(network)
        is_behind |= now - self._checked_at > max(settle, _LAG_SECONDS)
        if is_behind or (self.settling and now - self._renewed_at < settle):
            unchecked = unchecked or "the agent's checks have yet to catch up with the routes"
        return Report(worst_first(self.findings.values()), skipped, unchecked, worst_first(self.settling))

    def is_young(self, fault: Finding) -> bool:
        """Whether a fault that a stream has now is not yet among the findings."""
        return self.surveyed and (fault.check, fault.subject) not in self._settled

    def note(self, change: Change) -> None:
        if not change.initial:
            self._flaps.note(change, clock.steady())

    def sweep(self) -> Iterator[None]:
        network, first, began = self.network, not self.surveyed, clock.steady()
        self._outlook = outlook(network)
        # While a table is arriving, what it lacks means nothing, so findings on routes stay as they were.
        # At the start there are none yet. Then a peer's whole stale table stands in for its new one.
        loading = any(
            not (first and peer.stale_seq > peer.swept_seq and not peer.cut_short)
            for peer in awaited_peers(network)
        )
        if not loading:
            names, self._unchecked = self._unchecked, set()
            yield from self._survey.update(names)
        now, settle = clock.steady(), network.settings.settle_seconds
        conditions = self._survey.conditions(self._flaps.findings(now))
        if first:
            self._settling = Settling({key: now - self._lasted(one) for key, one in conditions.items()})
        self._settling.look(conditions, now)
        # With no whole table, a fault cannot be seen to have gone, though its routes may have expired.
        is_blind = not whole_peers(network) and any(map(is_expected, network.peers.values()))
        is_blind |= missing_routes(network) is not None
        is_overtaken = is_blind and outlook(network) != self._outlook  # as by an expiry during the round
        is_unsure = loading or is_overtaken
        inherited = self.findings if is_blind or (loading and not self.surveyed) else {}
        self.findings = {key: one for key, one in inherited.items() if one.check not in ALWAYS_KNOWN} | {
            key: finding
            for key, finding in conditions.items()
            if key in self.findings
            or finding.check in IMMEDIATE
            or (
                self._settling.has_settled(key, now - settle)
                and (finding.check == "peer-down" or not is_unsure)
            )
        }
        self._settled = {(check, subject) for check, _, subject in self.findings}
        self.settling = [finding for key, finding in conditions.items() if key not in self.findings]
        if not loading:
            if self._checked_outlook != self._outlook:
                self._renewed_at = now
            self._checked_at, self._checked_outlook, self.surveyed = began, self._outlook, True

    def _lasted(self, finding: Finding) -> float:
        """For a condition that was there when the agent started: as long as its evidence has stood."""
        times = [route.best.changed_at for route in finding.routes]
        times = times or [peer.changed_at for peer in self.network.peers.values()]
        times = times or [router.changed_at for router in self.network.routers.values()]
        return max(clock.now() - max(times), 0.0)
