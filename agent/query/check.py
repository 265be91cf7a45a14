"""Every finding, and what they come to."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from agent.diagnosis.filter import Filter
from agent.diagnosis.findings import Finding
from agent.diagnosis.focus import vrfs_asked_about
from agent.diagnosis.trace.joins import joiner
from agent.query.describe import FindingAnswer, describe_finding
from agent.query.paging import Key, Page, Window, page_of
from agent.query.reading import Reading, require_vrf
from agent.query.streams import stray_findings
from schema.bgp.protocol import JOINS
from schema.network.network import Network
from schema.rib.topic import RouteTopic
from schema.settings.checks import CHECKS
from schema.settings.model import UNASSIGNED
from schema.times import span_text

OK, UNKNOWN = 0, 3  # with `Severity`, a Nagios plugin's exit codes
_BEYOND_ONE_STREAM = "target-mismatch", "default-tree-differs", "route-import-mixed", "reflectors-disagree"


class CheckResult(NamedTuple):
    """What `check` says: its exit code, its first line and its findings."""

    code: int
    text: str
    findings: list[FindingAnswer]
    skipped: dict[str, str]  # by check: why
    notes: list[str]
    doubt: str | None  # why there may be faults that are not among the findings
    severities: Sequence[tuple[str, str]] = ()  # each finding's, with each VRF that it bears on

    def page(self, window: Window) -> Page[FindingAnswer]:
        def key(finding: FindingAnswer) -> Key:
            return [-CHECKS[finding.check], finding.vrf or "", finding.check, finding.subject]

        return page_of(self.findings, key, window, int, str, str, str)


def cannot_check(why: str) -> CheckResult:
    return CheckResult(UNKNOWN, f"UNKNOWN: {why}", [], {}, [], why)


def check_network(reading: Reading, wanted: Filter) -> CheckResult:
    if old := reading.why_old():
        return cannot_check(old)
    network = reading.network(is_narrow=wanted.is_narrow)
    if not network.peers:
        return cannot_check("no peer has connected yet")
    require_vrf(reading, network, wanted.vrf)
    wanted = wanted.with_aliases(network.identities)
    report = reading.report(network, vrfs_asked_about(network, wanted))
    if wanted.vrf and not report.unchecked:
        report = report.with_more(stray_findings(reading, network, wanted.vrf))
    findings = [finding for finding in report.findings if _is_wanted(network, finding, wanted)]
    counts = Counter(finding.severity for finding in findings)
    doubt = report.unchecked or reading.why_blind(network)
    if counts:
        tally = ", ".join(f"{counts[severity]} {severity.text}" for severity in sorted(counts, reverse=True))
        code, text = int(max(counts)), f"{max(counts).name}: {tally}"
    elif why := doubt or _why_absent(reading, network, wanted):
        code, text = UNKNOWN, f"UNKNOWN: {why}"
    else:
        code, text = OK, "OK: no findings"
    left_out = {one.vrf for one in report.findings if not _is_wanted(network, one, wanted)}
    notes = list(_notes(network, wanted, left_out, bool(findings)))
    settling = [] if report.unchecked else report.settling
    if young := [one for one in settling if _is_wanted(network, one, wanted)]:
        span = span_text(network.settings.settle_seconds)
        notes.append(f"Not yet a finding, as it is under {span} old: {young[0].message}. Ask again.")
    severities = [(name, one.severity.text) for one in findings for name in one.vrfs]
    found = [describe_finding(network, one) for one in findings]
    return CheckResult(code, text, found, report.skipped, notes, doubt, severities)


def _is_wanted(network: Network, finding: Finding, wanted: Filter) -> bool:
    """A fault in one of the collector's sessions bears on every question."""
    if finding.vrf is None:
        return True
    if wanted.vrf and wanted.vrf not in finding.vrfs:
        return False
    if wanted.pe and wanted.pe.isdisjoint(
        {*finding.pes, *finding.receivers, *(route.pe for route in finding.routes)}
    ):
        return False
    if wanted.group is None or any(map(wanted.group.covers, finding.groups)):
        return True
    # One on a default tree or a target has no stream of its own, and may bear on any in its VPN.
    is_general = all(len(group) < 4 for group in finding.groups) or finding.check in _BEYOND_ONE_STREAM
    vrfs = [network.vrfs[name] for name in finding.vrfs if name in network.vrfs]
    return is_general and any(wanted.group.covers(route.nlri.group) for vrf in vrfs for route in vrf.routes)


def _why_absent(reading: Reading, network: Network, wanted: Filter) -> str | None:
    if not wanted.pe or any(address in network.pes for address in wanted.pe):
        return None
    joins = (route for route in network.about(RouteTopic(pe=wanted.pe)) if route.nlri.type in JOINS)
    if any(joiner(network, join, copy) in wanted.pe for join in joins for copy in join.copies):
        return None
    if reading.scope.is_confined:
        return "no route shows that PE in your VRFs"
    return f"no route shows a PE at {network.identities.label(min(wanted.pe))}"


def _notes(network: Network, wanted: Filter, left_out: set[str | None], has_findings: bool) -> Iterator[str]:
    """`left_out` has the VRFs of the findings that were not asked for."""
    if wanted.vrf not in (None, UNASSIGNED) and any(network.joins_without_type_1()):
        yield f"There are joins in {UNASSIGNED} too, where a join goes when its upstream PE is not known."
    its_vrfs = {name for address in wanted.pe or () for pe in network.pes[address] for name in pe.all_vrfs}
    if near := sorted(its_vrfs.intersection(left_out)):
        yield f"There are findings on other PEs in {near[0]}; a reflector may hide that they affect this one."
    if wanted == Filter() or has_findings:
        return
    if not any(
        wanted.accepts(one.nlri, one.best.attributes, one.vrfs) for one in network.about(wanted.topic)
    ):
        yield "No MCAST-VPN route matches, so there was nothing of it to check."
