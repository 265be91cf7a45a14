"""The checks by name, which a VRF's `silence` takes. Their logic is in `agent.diagnosis`."""

from schema.bgp.protocol import Named


class Severity(Named):
    """How bad a finding is. The values are a Nagios plugin's exit codes."""

    WARNING = 1
    CRITICAL = 2


CHECKS = {
    "peer-down": Severity.CRITICAL,
    "session-flapping": Severity.CRITICAL,
    "family-not-negotiated": Severity.CRITICAL,
    "routes-refused": Severity.CRITICAL,
    "malformed-tunnel": Severity.CRITICAL,
    "malformed-route": Severity.CRITICAL,
    "no-route-to-source": Severity.CRITICAL,
    "missing-route-import": Severity.CRITICAL,
    "join-without-upstream": Severity.CRITICAL,
    "join-discarded": Severity.CRITICAL,
    "sender-without-tunnel": Severity.CRITICAL,
    "receiver-without-leaf": Severity.CRITICAL,
    "receiver-not-member": Severity.CRITICAL,
    "receiver-without-label": Severity.CRITICAL,
    "default-tree-differs": Severity.CRITICAL,
    "route-import-mixed": Severity.WARNING,
    "two-rps": Severity.WARNING,
    "duplicate-upstream": Severity.WARNING,
    "join-targets-differ": Severity.WARNING,
    "standby-unusable": Severity.WARNING,
    "target-mismatch": Severity.WARNING,
    "spmsi-without-leaves": Severity.WARNING,
    "orphan-leaf": Severity.WARNING,
    "source-active-in-ssm": Severity.WARNING,
    "lonely-pe": Severity.WARNING,
    "shared-tunnel": Severity.WARNING,
    "reflectors-disagree": Severity.WARNING,
    "flapping": Severity.WARNING,
}
