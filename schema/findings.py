"""The checks by name, and what one of them finds. The logic is in `collector.checks`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from schema.protocol import Named

if TYPE_CHECKING:
    from schema.route import Route


class Severity(Named):
    """The values are a Nagios plugin's exit codes."""

    WARNING = 1
    CRITICAL = 2


CHECKS = {
    "peer-down": Severity.CRITICAL,
    "malformed-tunnel": Severity.CRITICAL,
    "join-without-upstream": Severity.CRITICAL,
    "sender-without-tunnel": Severity.CRITICAL,
    "missing-route-import": Severity.CRITICAL,
    "no-route-to-source": Severity.CRITICAL,
    "spmsi-without-leaves": Severity.WARNING,
    "orphan-leaf": Severity.WARNING,
    "duplicate-upstream": Severity.WARNING,
    "source-active-in-ssm": Severity.WARNING,
    "lonely-pe": Severity.WARNING,
    "shared-tunnel": Severity.WARNING,
    "flapping": Severity.WARNING,
}
ALWAYS_KNOWN = "peer-down", "flapping"  # these checks need no whole table

FindingKey = tuple[str, str, str]


@dataclass(frozen=True, slots=True)
class Finding:
    check: str
    vrf: str | None
    subject: str
    message: str
    routes: tuple[Route, ...] = ()

    @property
    def severity(self) -> Severity:
        return CHECKS[self.check]

    @property
    def audience(self) -> tuple[str, ...]:
        """The VRF whose confined pollers may see it. A shared tunnel tells of another customer."""
        return () if self.vrf is None or self.check == "shared-tunnel" else (self.vrf,)

    @property
    def key(self) -> FindingKey:
        """What stays the same for as long as the fault lasts."""
        return self.check, self.vrf or "", self.subject
