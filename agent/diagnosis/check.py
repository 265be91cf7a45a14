"""Every finding, and what they come to."""

from collections import Counter
from typing import NamedTuple

from agent.diagnosis.describe import finding_json
from agent.diagnosis.reading import Reading, require_vrf
from schema.bgp.describe import Json
from schema.errors import OperatorError
from schema.settings.model import UNASSIGNED
from schema.store.health import SILENT_SECONDS
from schema.times import span_text

OK, UNKNOWN = 0, 3  # with `Severity`, a Nagios plugin's exit codes


class Verdict(NamedTuple):
    code: int
    text: str
    findings: list[Json]
    skipped: dict[str, str]  # by check: why
    notes: list[str]


def check_network(reading: Reading, vrf: str | None) -> Verdict:
    """It raises if there is nothing current to check."""
    health = reading.health
    if not health.fresh:
        old = f"the data is {span_text(health.age)} old: " if health.age >= SILENT_SECONDS else ""
        raise OperatorError(old + health.reason)
    network = reading.network()
    if not network.peers:
        raise OperatorError("no peer has connected yet")
    if vrf:
        require_vrf(network, vrf)
    report, notes = reading.report(network), []
    if vrf not in (None, UNASSIGNED) and any(finding.vrf == UNASSIGNED for finding in report.findings):
        notes.append(
            f"There are findings in {UNASSIGNED} too, where a join goes when its upstream PE has gone."
        )
    findings = [finding for finding in report.findings if vrf is None or finding.vrf in (vrf, None)]
    counts = Counter(finding.severity for finding in findings)
    if counts:
        tally = ", ".join(f"{counts[severity]} {severity.text}" for severity in sorted(counts, reverse=True))
        code, text = int(max(counts)), f"{max(counts).name}: {tally}"
    elif report.waiting and all(peer.loading or not peer.up for peer in network.peers.values()):
        code, text = UNKNOWN, "UNKNOWN: no peer has sent a whole table yet"
    else:
        code, text = OK, "OK: no findings"
    return Verdict(code, text, [finding_json(network, one) for one in findings], report.skipped, notes)
