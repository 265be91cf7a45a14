"""What a check finds."""

from dataclasses import dataclass

from schema.network.route import Route
from schema.settings.checks import CHECKS, Severity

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
