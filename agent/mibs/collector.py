"""MVPN-COLLECTOR-MIB: what the standard MIBs have no objects for."""

from collections.abc import Callable
from typing import Any

from agent.mibs import draft_mvpn, standard
from agent.mibs.collector_peers import MIB, OBJECTS, PEERS, SERIAL
from agent.mibs.facts import adverts, mroutes, tunnels
from agent.mibs.facts.kinds import VRF
from agent.smi import syntax
from agent.smi.declare import (
    Fact,
    Module,
    Notification,
    Object,
    Scalars,
    Table,
    borrowed,
    column_start,
)
from agent.smi.syntax import COUNTER32, GAUGE32, TEXT, TIME_STAMP, UNSIGNED32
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
        if row.views.collector.is_loading:
            return None
        return sum(raised.finding.severity == severity for raised in row.views.findings.by_key.values())

    return Fact(GAUGE32, f"Rows of mvpnColFindingTable that are of {severity.text} severity.", read)


HEALTH = Scalars(
    "mvpnColHealth",
    (*OBJECTS, 1),
    early=True,
    columns=[
        Object(
            1,
            "mvpnColState",
            _health(
                syntax.enumeration("ok stalled dropping stopped imported"),
                "ok while the store is current; stalled while it cannot be written or read, or ExaBGP is "
                "silent; dropping while the "
                "queue is full; stopped if no collector is writing; imported if it holds only captures.",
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
                lambda row: row.views.collector.vitals.notifications_dropped[row.views.names],
            ),
        ),
        Object(6, "mvpnColCriticalFindings", _findings(Severity.CRITICAL)),
        Object(7, "mvpnColWarningFindings", _findings(Severity.WARNING)),
    ],
)

ROUTE_COUNTS = Table(
    "mvpnColRouteCountTable",
    (*OBJECTS, 3),
    meaning="Each type of route that a VRF has.",
    rows=lambda views: views.route_counts,
    index=[
        VRF,
        Object(
            1,
            "mvpnColRouteType",
            Fact(
                UNSIGNED32.called("Unsigned32", "(0..256)"), "The MCAST-VPN route type; 256 for VPN unicast."
            ),
        ),
    ],
    columns=[
        Object(
            2, "mvpnColRouteCount", Fact(GAUGE32, "Valid routes.", lambda r: r.item.vrf.counts[r.item.type])
        )
    ],
)


def _advert_details(name: str, number: int, adverts_table: Table, columns: list[Object]) -> Table:
    return Table(
        name,
        (*OBJECTS, number),
        meaning=f"More about each row of {adverts_table.name}, under the same index.",
        rows=adverts_table.rows,
        index=borrowed(adverts_table.index),
        columns=columns,
    )


_ROUTE = Fact(TEXT, "The route as Junos prints it.", lambda row: row.route.nlri.text)
_LABEL = tunnels.of_tunnel(
    syntax.LABEL, "This route's own label; absent without a valid tunnel.", lambda t: t.label
)
_TUNNEL = Fact(TEXT, "The tunnel in words, or why there is none.", lambda row: row.route.tunnel_text)

IPMSIS = _advert_details(
    "mvpnColIpmsiTable",
    4,
    draft_mvpn.IPMSI_ADVERTS,
    [
        Object(1, "mvpnColIpmsiRoute", _ROUTE),
        Object(2, "mvpnColIpmsiUpTime", adverts.UP_TIME),
        Object(3, "mvpnColIpmsiLabel", _LABEL),
        Object(4, "mvpnColIpmsiTunnel", _TUNNEL),
    ],
)
INTER_AS = _advert_details(
    "mvpnColInterAsTable",
    5,
    draft_mvpn.INTER_AS_ADVERTS,
    [
        Object(1, "mvpnColInterAsRoute", _ROUTE),
        Object(2, "mvpnColInterAsUpTime", adverts.UP_TIME),
        Object(3, "mvpnColInterAsLabel", _LABEL),
        Object(4, "mvpnColInterAsTunnel", _TUNNEL),
    ],
)
SPMSIS = _advert_details(
    "mvpnColSpmsiTable",
    6,
    draft_mvpn.SPMSI_ADVERTS,
    [
        Object(1, "mvpnColSpmsiRoute", _ROUTE),
        Object(2, "mvpnColSpmsiUpTime", adverts.UP_TIME),
        Object(3, "mvpnColSpmsiLabel", _LABEL),
        Object(4, "mvpnColSpmsiTunnel", _TUNNEL),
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
    ],
)

FLOWS = Table(
    "mvpnColFlowTable",
    (*OBJECTS, 9),
    meaning="More about each row of mvpnMrouteTable, under the same index.",
    rows=lambda views: views.mroutes,
    index=borrowed(draft_mvpn.MROUTES.index),
    columns=[
        Object(1, "mvpnColFlowReceivers", mroutes.RECEIVERS),
        Object(2, "mvpnColFlowReceiversComplete", mroutes.RECEIVERS_COMPLETE),
    ],
)

_FINDING = [column.name for column in FINDINGS.columns[:-1]]
MALFORMED_RECEIVED = Notification(
    "mvpnColMalformedReceived",
    (*MIB, 0, 1),
    "A peer sent something malformed.",
    MALFORMED,
    [column.name for column in MALFORMED.columns[1:-1]],
)
FINDING_RAISED = Notification(
    "mvpnColFindingRaised", (*MIB, 0, 2), "A check found a fault.", FINDINGS, _FINDING
)
FINDING_CLEARED = Notification(
    "mvpnColFindingCleared", (*MIB, 0, 3), "That fault is gone.", FINDINGS, _FINDING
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
