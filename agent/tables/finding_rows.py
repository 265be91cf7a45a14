"""The rows of the findings table."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from agent.ber import subid
from agent.diagnosis.findings import Finding, FindingKey
from agent.tables.audiences import Audiences
from agent.tables.collector_rows import Vitals


@dataclass(eq=False, slots=True)
class Raised:
    finding: Finding
    key: bytes
    time: float


class FindingRows:
    """A finding keeps its row, and so its index, for as long as it lasts, even across a reload."""

    def __init__(self, audiences: Audiences, vitals: Vitals) -> None:
        self.raised: dict[FindingKey, Raised] = {}
        self._audiences = audiences
        self._vitals = vitals

    def update(self, findings: Mapping[FindingKey, Finding]) -> tuple[list[Raised], list[Raised]]:
        """Returns those raised and those cleared."""
        cleared = [self.raised.pop(key) for key in self.raised.keys() - findings.keys()]
        for raised in cleared:
            for views in self._audiences.views.values():
                if raised.key in views.findings:
                    views.findings.leave(raised.key, raised, 0.0)
        new = []
        for key, finding in findings.items():
            if key in self.raised:
                self.raised[key].finding = finding
                continue
            self._vitals.findings_raised += 1
            new.append(Raised(finding, subid(self._vitals.findings_raised), time.time()))
            self._show(key, new[-1])
        return new, cleared

    def inherit(self, old: "FindingRows") -> None:
        for key, raised in old.raised.items():
            self._show(key, raised)

    def _show(self, key: FindingKey, raised: Raised) -> None:
        self.raised[key] = raised
        for views in self._audiences.of(raised.finding.audience):
            views.findings.enter(raised.key, raised)
