"""Keeps the findings current inside the agent, which has the merged network in memory already."""

import time
from collections.abc import Iterator

from sqlalchemy import Connection

from agent.diagnosis.findings import ALWAYS_KNOWN, IMMEDIATE, Finding, FindingKey
from agent.diagnosis.report import recent_flaps
from agent.diagnosis.survey import Survey
from agent.diagnosis.view import outlook
from schema.network.network import Network
from schema.store.records import Change


class Monitor:
    def __init__(self, network: Network, connection: Connection) -> None:
        self.findings: dict[FindingKey, Finding] = {}
        self.surveyed = False
        self._network = network
        self._survey = Survey(network)
        self._flaps = recent_flaps(connection, network, time.time(), offset=time.monotonic() - time.time())
        self._unchecked: set[str] = set(network.vrfs)
        self._outlook = outlook(network)
        self._since: dict[FindingKey, float] = {}

    @property
    def receivers(self) -> dict[str, int]:
        return self._survey.receivers

    def note(self, change: Change) -> None:
        if not change.initial:
            self._flaps.note(change, time.monotonic())

    def sweep(self, touched: set[str]) -> Iterator[None]:
        network, first = self._network, not self.surveyed
        before, self._outlook = self._outlook, outlook(network)
        self._unchecked |= touched if self._outlook == before else {*touched, *network.vrfs}
        # While a table is arriving, what it lacks means nothing, so findings on routes stay as they were.
        # At the start there are none yet. Then a peer's stale table stands in for its new one.
        loading = any(
            peer.loading and not (first and peer.stale_seq > peer.swept_seq)
            for peer in network.peers.values()
        )
        if self._unchecked and not loading:
            names, self._unchecked = self._unchecked, set()
            yield from self._survey.update(names)
        now, settle = time.monotonic(), network.settings.settle_seconds
        conditions = self._survey.conditions(self._flaps.findings(now))
        self.surveyed |= not loading
        self._since = {
            key: self._since[key] if key in self._since else now - (self._lasted(finding) if first else 0)
            for key, finding in conditions.items()
        }
        inherited = {} if self.surveyed else self.findings
        self.findings = {key: one for key, one in inherited.items() if one.check not in ALWAYS_KNOWN} | {
            key: finding
            for key, finding in conditions.items()
            if key in self.findings
            or finding.check in IMMEDIATE
            or (now - self._since[key] >= settle and (finding.check == "peer-down" or not loading))
        }

    def _lasted(self, finding: Finding) -> float:
        """For a condition that was there when the agent started: as long as its evidence has stood."""
        times = [route.best.changed_at for route in finding.routes]
        times = times or [peer.changed_at for peer in self._network.peers.values()]
        return time.time() - max(times or [router.changed_at for router in self._network.routers.values()])
