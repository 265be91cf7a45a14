"""What a check finds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from schema.bgp.protocol import Family
from schema.network.network import Network
from schema.rib.route import Route, precedence
from schema.settings.checks import CHECKS, Severity

# These need no whole table. All but the first are true at once, so they need not settle.
ALWAYS_KNOWN = "peer-down", "session-flapping", "family-not-negotiated", "routes-refused", "flapping"
IMMEDIATE = ALWAYS_KNOWN[1:]
_NOT_FOR_CUSTOMERS = "shared-tunnel", "reflectors-disagree"  # they tell of another customer, or of our peers
EVIDENCE_KEPT = 10

FindingKey = tuple[str, str, str]


@dataclass(frozen=True, slots=True)
class Finding:
    """One fault, with the routes that show it and what to do."""

    check: str
    vrf: str | None
    subject: str  # has addresses and never names, so that it stays the same
    message: str
    routes: tuple[Route, ...] = ()
    pes: tuple[bytes, ...] = ()  # the PEs to log in to
    groups: frozenset[bytes] = frozenset()  # of the streams that it is known to affect
    receivers: frozenset[bytes] = frozenset()  # that it is known to cut off

    @property
    def severity(self) -> Severity:
        return CHECKS[self.check]

    @property
    def vrfs(self) -> tuple[str, ...]:
        """Its own first. A PE with the wrong target is in one VRF by rights, and in others by its routes."""
        strays = self.routes if self.check == "target-mismatch" else ()
        return tuple(dict.fromkeys(filter(None, (self.vrf, *(name for one in strays for name in one.vrfs)))))

    @property
    def audience(self) -> tuple[str, ...]:
        """The VRF whose confined pollers may see it."""
        return () if self.vrf is None or self.check in _NOT_FOR_CUSTOMERS else (self.vrf,)

    @property
    def key(self) -> FindingKey:
        """What stays the same for as long as the fault lasts."""
        return self.check, self.vrf or "", self.subject

    def is_silenced(self, network: Network) -> bool:
        configured = network.vrf_map.configured.get(self.vrf or "")
        return configured is not None and self.check in configured.silence


def subject_of(route: Route) -> str:
    """The route's text, with its family where no address shows it."""
    nlri = route.nlri
    ambiguous = nlri.family == Family.IPV6_MCAST_VPN and not nlri.source and len(nlri.group or b"") < 4
    return f"{nlri.text} (ipv6)" if ambiguous else nlri.text


def merged(findings: Iterable[Finding]) -> dict[FindingKey, Finding]:
    """One finding for each subject, with the evidence of them all."""
    alike: dict[FindingKey, list[Finding]] = {}
    for finding in findings:
        alike.setdefault(finding.key, []).append(finding)
    return {key: _as_one(some) for key, some in alike.items()}


def _as_one(findings: list[Finding]) -> Finding:
    routes = sorted({route for finding in findings for route in finding.routes}, key=precedence)
    groups = {route.nlri.group for route in routes if route.nlri.group}
    return replace(
        min(findings, key=lambda finding: finding.message),
        routes=tuple(routes[:EVIDENCE_KEPT]),
        groups=frozenset(groups.union(*(finding.groups for finding in findings))),
        receivers=frozenset().union(*(finding.receivers for finding in findings)),
    )


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: (-finding.severity, finding.vrf or "", finding.key))
