"""Keeps the findings current inside the agent, which has the merged network in memory already."""

import math
from collections.abc import Iterator

from sqlalchemy import Connection

from agent.diagnosis.findings import ALWAYS_KNOWN, IMMEDIATE, Finding, FindingKey, worst_first
from agent.diagnosis.report import Report, left_unchecked, recent_flaps
from agent.diagnosis.survey import Survey
from agent.diagnosis.view import awaited_peers, is_expected, missing_routes, outlook, whole_peers
from schema import clock
from schema.network.network import Network
from schema.records import Change

_LAG_SECONDS = 10.0


class Monitor:
    def __init__(self, network: Network, connection: Connection) -> None:
        self.findings: dict[FindingKey, Finding] = {}
        self.settling: list[Finding] = []  # conditions that are too young to be findings
        self.surveyed = False
        self.network = network
        self._survey = Survey(network)
        self._flaps = recent_flaps(connection, network, clock.now(), offset=clock.steady() - clock.now())
        self._unchecked: set[str] = set(network.vrfs)
        self._outlook = self._checked_outlook = outlook(network)
        self._since: dict[FindingKey, float] = {}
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

    def note(self, change: Change) -> None:
        if not change.initial:
            self._flaps.note(change, clock.steady())

    def sweep(self, touched: set[str]) -> Iterator[None]:
        network, first, began = self.network, not self.surveyed, clock.steady()
        before, self._outlook = self._outlook, outlook(network)
        self._unchecked |= touched if self._outlook == before else {*touched, *network.vrfs}
        # While a table is arriving, what it lacks means nothing, so findings on routes stay as they were.
        # At the start there are none yet. Then a peer's whole stale table stands in for its new one.
        loading = any(
            not (first and peer.stale_seq > peer.swept_seq and not peer.cut_short)
            for peer in awaited_peers(network)
        )
        if self._unchecked and not loading:
            names, self._unchecked = self._unchecked, set()
            yield from self._survey.update(names)
        now, settle = clock.steady(), network.settings.settle_seconds
        conditions = self._survey.conditions(self._flaps.findings(now))
        self._since = {
            key: self._since[key] if key in self._since else now - (self._lasted(finding) if first else 0)
            for key, finding in conditions.items()
        }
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
            or (now - self._since[key] >= settle and (finding.check == "peer-down" or not is_unsure))
        }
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
