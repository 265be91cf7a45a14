"""MVPN-COLLECTOR-MIB: what the standard MIBs have no objects for."""

from collections.abc import Callable
from hashlib import blake2s
from typing import Any

from agent.mibs import standard
from agent.mibs.collector_peers import MIB, OBJECTS, PEERS, SERIAL
from agent.mibs.collector_routes import FLOWS, INTER_AS, IPMSIS, ROUTE_COUNTS, SPMSIS
from agent.mibs.facts.labels import pe_text
from agent.smi import syntax
from agent.smi.declare import (
    Fact,
    Module,
    Notification,
    Object,
    Scalars,
    Table,
    column_start,
)
from agent.smi.syntax import COUNTER32, GAUGE32, TEXT, TIME_STAMP
from agent.tables.row import Row
from schema.settings.checks import Severity
from schema.store.health import Health

_DATA_SIZE = 255


def _health(kind: syntax.Syntax, meaning: str, read: Callable[[Health], Any]) -> Fact:
    return Fact(kind, meaning, lambda row: read(row.views.collector.health))


def _left_out(row: Row) -> int | None:
    """Rows whose OIDs would pass 128 sub-identifiers, and routes that an index cannot express."""
    views, snmp = row.views, row.views.network.settings.snmp
    count = len(views.unindexable)
    for module in (*standard.DRAFTS, MODULE, *standard.published(snmp.junos_compat)):
        for table in module.tables():
            _, room = column_start(table, 1, snmp.root_oid)
            count += table.rows(views).count_longer(room)
    return None if views.collector.is_loading else count


def _findings(severity: Severity) -> Fact:
    def read(row: Row) -> int | None:
        if not row.views.collector.is_checked:
            return None
        return sum(raised.finding.severity == severity for raised in row.views.findings.by_key.values())

    return Fact(
        GAUGE32,
        f"Rows of mvpnColFindingTable that are of {severity.text} severity. Absent until mvpnColChecked.",
        read,
    )


HEALTH = Scalars(
    "mvpnColHealth",
    (*OBJECTS, 1),
    early=True,
    columns=[
        Object(
            1,
            "mvpnColState",
            _health(
                syntax.enumeration("ok stalled dropping stopped imported clockSkew"),
                "ok while the store is current; stalled while it cannot be written or read, or ExaBGP is "
                "silent; dropping while the "
                "queue is full; stopped if no collector is writing; imported if it holds only captures; "
                "clockSkew if its last commit is dated in the future, so that its age is unknown.",
                lambda health: health.state,
            ),
        ),
        Object(
            2,
            "mvpnColDataAge",
            _health(GAUGE32, "Seconds since the store was last known to be current.", lambda h: int(h.age)),
        ),
        Object(
            3,
            "mvpnColQueueDepth",
            _health(GAUGE32, "Octets from ExaBGP that wait to be written.", lambda h: h.queue_bytes),
        ),
        Object(
            4,
            "mvpnColRowsLeftOut",
            Fact(GAUGE32, "Rows that are not served because no OID can express them.", _left_out),
        ),
        Object(
            5,
            "mvpnColNotificationsDropped",
            Fact(
                COUNTER32,
                "Notifications over the rate limit, and informs never acknowledged; once for each target.",
                lambda row: row.views.collector.status.notifications_dropped[row.views.scope],
            ),
        ),
        Object(6, "mvpnColCriticalFindings", _findings(Severity.CRITICAL)),
        Object(7, "mvpnColWarningFindings", _findings(Severity.WARNING)),
        Object(
            8,
            "mvpnColChecked",
            Fact(
                syntax.TRUTH_VALUE,
                "false until the agent has checked the routes once, and so has its findings.",
                lambda row: 1 if row.views.collector.is_checked else 2,
            ),
        ),
        Object(
            9,
            "mvpnColViewWhole",
            Fact(
                syntax.TRUTH_VALUE,
                "false while faults may go unseen: the data is old or unchecked, or a table is lacking.",
                lambda row: 1 if row.views.can_tell else 2,
            ),
        ),
    ],
)

MALFORMED = Table(
    "mvpnColMalformedTable",
    (*OBJECTS, 7),
    meaning="The latest hundred things that a peer sent malformed.",
    rows=lambda views: views.collector.malformed,
    confined=False,
    index=[Object(1, "mvpnColMalformedIndex", Fact(SERIAL, "Rises with each record, with gaps."))],
    columns=[
        Object(
            2,
            "mvpnColMalformedTime",
            Fact(syntax.DATE_AND_TIME, "When it was received.", lambda row: row.item.time),
        ),
        Object(
            3,
            "mvpnColMalformedPeer",
            Fact(
                TEXT,
                "Who sent it.",
                lambda row: getattr(row.views.network.peers.get(row.item.peer_id), "address", None),
            ),
        ),
        Object(
            4,
            "mvpnColMalformedKind",
            Fact(
                syntax.enumeration("tunnelType tunnelId attribute nlri message"),
                "Which part was malformed.",
                lambda row: row.item.fault,
            ),
        ),
        Object(
            5, "mvpnColMalformedReason", Fact(TEXT, "What was wrong with it.", lambda row: row.item.reason)
        ),
        Object(
            6,
            "mvpnColMalformedRoute",
            Fact(TEXT, "The first route that the message announced, if any.", lambda r: r.item.route or ""),
        ),
        Object(
            7,
            "mvpnColMalformedData",
            Fact(
                syntax.OCTETS.called("OCTET STRING", f"(SIZE (0..{_DATA_SIZE}))"),
                "The start of the malformed part.",
                lambda row: row.item.data[:_DATA_SIZE],
            ),
        ),
    ],
)


def _pes(row: Row) -> str:
    return ", ".join(pe_text(row, address) for address in row.item.finding.pes)


def _key(row: Row) -> str:
    return blake2s("\0".join(row.item.finding.key).encode(), digest_size=8).hexdigest()


FINDINGS = Table(
    "mvpnColFindingTable",
    (*OBJECTS, 8),
    meaning="What the check command would report now.",
    rows=lambda views: views.findings,
    index=[
        Object(1, "mvpnColFindingIndex", Fact(SERIAL, "Rises with each finding since the agent started."))
    ],
    columns=[
        Object(2, "mvpnColFindingCheck", Fact(TEXT, "The check's name.", lambda row: row.item.finding.check)),
        Object(
            3,
            "mvpnColFindingSeverity",
            Fact(syntax.enumeration("warning critical"), "How bad it is.", lambda r: r.item.finding.severity),
        ),
        Object(
            4,
            "mvpnColFindingVrf",
            Fact(TEXT, "The VRF; empty for a session.", lambda row: row.item.finding.vrf or ""),
        ),
        Object(
            5,
            "mvpnColFindingSubject",
            Fact(TEXT, "The route, flow, PE, tunnel or peer.", lambda row: row.item.finding.subject),
        ),
        Object(
            6, "mvpnColFindingMessage", Fact(TEXT, "What is wrong.", lambda row: row.item.finding.message)
        ),
        Object(
            7,
            "mvpnColFindingTime",
            Fact(TIME_STAMP, "When it was raised.", lambda row: row.views.clock.timestamp(row.item.time)),
        ),
        Object(
            8,
            "mvpnColFindingPes",
            Fact(TEXT, "The PEs to log in to, each by its name or else its address.", _pes),
        ),
        Object(
            9,
            "mvpnColFindingKey",
            Fact(TEXT, "A word that is the same for the same fault, even after a restart.", _key),
        ),
    ],
)

_FINDING = [column.name for column in FINDINGS.columns[:5]]
_EXTRAS = "mvpnColFindingPes", "mvpnColFindingKey"
_WITH_EXTRAS = f"{' and '.join(_EXTRAS)} follow its objects."
MALFORMED_RECEIVED = Notification(
    "mvpnColMalformedReceived",
    (*MIB, 0, 1),
    "A peer sent something malformed.",
    MALFORMED,
    [column.name for column in MALFORMED.columns[1:-1]],
)
FINDING_RAISED = Notification(
    "mvpnColFindingRaised",
    (*MIB, 0, 2),
    f"A check found a fault. {_WITH_EXTRAS}",
    FINDINGS,
    _FINDING,
    _EXTRAS,
)
FINDING_CLEARED = Notification(
    "mvpnColFindingCleared", (*MIB, 0, 3), f"That fault is gone. {_WITH_EXTRAS}", FINDINGS, _FINDING, _EXTRAS
)

MODULE: Module = Module(
    "MVPN-COLLECTOR-MIB",
    source="this project",
    compliance="Its own statement is met.",
    meaning="The sessions, health and findings of mvpn-collector, and details that the MVPN MIBs lack.",
    nodes={
        "mvpnColMIB": MIB,
        "mvpnColNotifications": (*MIB, 0),
        "mvpnColObjects": OBJECTS,
        "mvpnColHealth": HEALTH.oid,
        "mvpnColConformance": (*MIB, 2),
    },
    parts=(HEALTH, PEERS, ROUTE_COUNTS, IPMSIS, INTER_AS, SPMSIS, MALFORMED, FINDINGS, FLOWS),
    notifications=(MALFORMED_RECEIVED, FINDING_RAISED, FINDING_CLEARED),
)
