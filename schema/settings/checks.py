"""The checks by name, which a VRF's `silence` takes. Their logic is in `agent.diagnosis`."""

from schema.bgp.protocol import Named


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
