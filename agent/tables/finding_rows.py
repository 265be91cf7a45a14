"""The rows of the findings table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from agent.ber import subid
from agent.diagnosis.findings import Finding, FindingKey
from agent.tables.views import Views
from schema import clock


@dataclass(eq=False, slots=True)
class Raised:
    """What a row of the findings table stands for."""

    finding: Finding
    key: bytes
    time: float


class FindingChanges(NamedTuple):
    """The rows that came to, and went from, one audience's table."""

    views: Views
    raised: list[Raised]
    cleared: list[Raised]


class FindingRows:
    """A finding keeps its row, and so its index, for as long as it lasts, even across a reload."""

    def __init__(self, views: Views) -> None:
        self.raised: dict[FindingKey, Raised] = {}
        self._views = views

    def update(self, findings: Mapping[FindingKey, Finding]) -> FindingChanges:
        views, new = self._views, []
        cleared = [self.raised.pop(key) for key in sorted(self.raised.keys() - findings.keys())]
        for raised in cleared:
            views.findings.leave(raised.key, raised, 0.0)
        counts = views.collector.status.findings_raised
        for key in sorted(findings, key=lambda key: (key[1], key)):  # by VRF, so sessions come first
            finding = findings[key]
            if key in self.raised:
                self.raised[key].finding = finding
                continue
            counts[views.scope] += 1
            new.append(Raised(finding, subid(counts[views.scope]), clock.now()))
            self._show(key, new[-1])
        return FindingChanges(views, new, cleared)

    def inherit(self, old: "FindingRows") -> None:
        for key, raised in old.raised.items():
            self._show(key, raised)

    def _show(self, key: FindingKey, raised: Raised) -> None:
        self.raised[key] = raised
        self._views.findings.enter(raised.key, raised)
