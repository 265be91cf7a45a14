"""MVPN-COLLECTOR-MIB: what the standard MIBs have no objects for."""

from collections.abc import Callable
from typing import Any

from agent.ber import subid_count
from agent.mibs import draft_mvpn, standard
from agent.mibs.facts import adverts, peers, tunnels
from agent.mibs.facts.kinds import VRF
from agent.mibs.facts.peers import of_peer, peer_counter
from agent.smi import syntax
from agent.smi.declare import (
    ROOT,
    Fact,
    Module,
    Notification,
    Object,
    Scalars,
    Table,
    borrowed,
    column_start,
    objects,
)
from agent.smi.syntax import COUNTER32, GAUGE32, TEXT, TIME_STAMP, UNSIGNED32
from agent.tables.row import Row
from schema.bgp.protocol import families_in
from schema.settings.checks import Severity
from schema.store.health import Health
from schema.store.records import Peer

_MIB = (*ROOT, 3)
_OBJECTS = (*_MIB, 1)
_SERIAL = UNSIGNED32.called("Unsigned32", "(1..4294967295)")
_DATA_SIZE = 255


def _health(kind: syntax.Syntax, meaning: str, read: Callable[[Health], Any]) -> Fact:
    return Fact(kind, meaning, lambda row: read(row.views.collector.health))


def _left_out(row: Row) -> int:
    """Rows whose OIDs would pass 128 sub-identifiers, and routes that an index cannot express."""
    views, snmp = row.views, row.views.network.settings.snmp
    count = len(views.unindexable)
    for module in (*standard.DRAFTS, MODULE, *standard.published(snmp.junos_compat)):
        for table in module.tables():
            _, room = column_start(table, 1, snmp.root_oid)
            count += sum(subid_count(key) > room for key in table.rows(views).long)
    return count


def _findings(severity: Severity) -> Fact:
    def read(row: Row) -> int:
        return sum(raised.finding.severity == severity for raised in row.views.findings.by_key.values())

    return Fact(GAUGE32, f"Rows of mvpnColFindingTable that are of {severity.text} severity.", read)


def _families(bits: int) -> str:
    return " ".join(family.text for family in families_in(bits))


def _peer_state(peer: Peer) -> int:
    return 1 if not peer.up else 2 if peer.loading else 3


HEALTH = Scalars(
    "mvpnColHealth",
    (*_OBJECTS, 1),
    objects(
        "mvpnCol",
        1,
        State=_health(
            syntax.enumeration("ok stalled dropping stopped imported"),
            "ok while the store is current; stalled while it cannot be written or read, or ExaBGP is "
            "silent; dropping while the "
            "queue is full; stopped if no collector is writing; imported if it holds only captures.",
            lambda health: health.state,
        ),
        DataAge=_health(
            GAUGE32, "Seconds since the store was last known to be current.", lambda h: int(h.age)
        ),
        QueueDepth=_health(GAUGE32, "Octets from ExaBGP that wait to be written.", lambda h: h.queue_bytes),
        RowsLeftOut=Fact(GAUGE32, "Rows that are not served because no OID can express them.", _left_out),
        NotificationsDropped=Fact(
            COUNTER32,
            "Notifications over the rate limit, and informs never acknowledged; once for each target.",
            lambda row: row.views.collector.vitals.notifications_dropped[row.views.names],
        ),
        CriticalFindings=_findings(Severity.CRITICAL),
        WarningFindings=_findings(Severity.WARNING),
    ),
)

PEERS = Table(
    "mvpnColPeerTable",
    (*_OBJECTS, 2),
    meaning="Each BGP peer of each collector.",
    rows=lambda views: views.collector.peers,
    confined=False,
    index=objects(
        "mvpnColPeer",
        1,
        AddrType=Fact(syntax.ADDRESS_TYPE, "The type of the peer's address."),
        Addr=Fact(syntax.ADDRESS, "The peer's address."),
        CollectorIndex=Fact(_SERIAL, "The store's number for the collector that has the session."),
    ),
    columns=objects(
        "mvpnColPeer",
        4,
        State=of_peer(
            syntax.enumeration("down loading up"),
            "loading until the peer has sent End-of-RIB for each family, or has gone quiet.",
            _peer_state,
        ),
        Name=of_peer(TEXT, "The peer's address as text.", lambda peer: peer.address),
        Collector=Fact(
            TEXT,
            "The collector's name.",
            lambda row: row.views.network.collectors[peers.peers_in(row)[0].collector_id].name,
        ),
        As=of_peer(syntax.AS_NUMBER, "The peer's AS, once a session has shown it.", lambda p: p.peer_as),
        Families=of_peer(TEXT, "The negotiated families that are stored.", lambda p: _families(p.families)),
        EndOfRib=of_peer(TEXT, "Those that have had End-of-RIB.", lambda peer: _families(peer.end_of_rib)),
        TimeInState=peers.TIME_IN_STATE,
        Transitions=peers.TRANSITIONS,
        Routes=of_peer(GAUGE32, "Valid routes held from the peer.", lambda peer: peer.routes - peer.invalid),
        Updates=peers.UPDATES,
        Announced=peer_counter("announced", "Routes announced."),
        Withdrawn=peer_counter("withdrawn", "Routes withdrawn."),
        Malformed=peer_counter("errors", "Attributes, routes and messages that were malformed."),
        Refused=peer_counter("refused", "Routes refused because the peer had reached max_routes."),
        LastError=of_peer(TEXT, "Why the last session ended or failed.", lambda peer: peer.last_error or ""),
    ),
)

ROUTE_COUNTS = Table(
    "mvpnColRouteCountTable",
    (*_OBJECTS, 3),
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


def _advert_details(name: str, number: int, adverts_table: Table) -> Table:
    return Table(
        f"{name}Table",
        (*_OBJECTS, number),
        meaning=f"More about each row of {adverts_table.name}, under the same index.",
        rows=adverts_table.rows,
        index=borrowed(adverts_table.index),
        columns=objects(
            name,
            1,
            Route=Fact(TEXT, "The route as Junos prints it.", lambda row: row.route.nlri.text),
            UpTime=adverts.UP_TIME,
            Label=tunnels.of_tunnel(
                syntax.LABEL, "This route's own label; absent without a valid tunnel.", lambda t: t.label
            ),
            Tunnel=Fact(
                TEXT, "The tunnel in words, or why there is none.", lambda row: row.route.tunnel_text
            ),
        ),
    )


IPMSIS = _advert_details("mvpnColIpmsi", 4, draft_mvpn.IPMSI_ADVERTS)
INTER_AS = _advert_details("mvpnColInterAs", 5, draft_mvpn.INTER_AS_ADVERTS)
SPMSIS = _advert_details("mvpnColSpmsi", 6, draft_mvpn.SPMSI_ADVERTS)

MALFORMED = Table(
    "mvpnColMalformedTable",
    (*_OBJECTS, 7),
    meaning="The latest hundred things that a peer sent malformed.",
    rows=lambda views: views.collector.malformed,
    confined=False,
    index=[Object(1, "mvpnColMalformedIndex", Fact(_SERIAL, "Rises with each record, with gaps."))],
    columns=objects(
        "mvpnColMalformed",
        2,
        Time=Fact(syntax.DATE_AND_TIME, "When it was received.", lambda row: row.item.time),
        Peer=Fact(
            TEXT,
            "Who sent it.",
            lambda row: getattr(row.views.network.peers.get(row.item.peer_id), "address", None),
        ),
        Kind=Fact(
            syntax.enumeration("tunnelType tunnelId attribute nlri message"),
            "Which part was malformed.",
            lambda row: row.item.fault,
        ),
        Reason=Fact(TEXT, "What was wrong with it.", lambda row: row.item.reason),
        Route=Fact(TEXT, "The first route that the message announced, if any.", lambda r: r.item.route or ""),
        Data=Fact(
            syntax.OCTETS.called("OCTET STRING", f"(SIZE (0..{_DATA_SIZE}))"),
            "The start of the malformed part.",
            lambda row: row.item.data[:_DATA_SIZE],
        ),
    ),
)

FINDINGS = Table(
    "mvpnColFindingTable",
    (*_OBJECTS, 8),
    meaning="What the check command would report now.",
    rows=lambda views: views.findings,
    index=[
        Object(1, "mvpnColFindingIndex", Fact(_SERIAL, "Rises with each finding since the agent started."))
    ],
    columns=objects(
        "mvpnColFinding",
        2,
        Check=Fact(TEXT, "The check's name.", lambda row: row.item.finding.check),
        Severity=Fact(
            syntax.enumeration("warning critical"), "How bad it is.", lambda r: r.item.finding.severity
        ),
        Vrf=Fact(TEXT, "The VRF; empty for a session.", lambda row: row.item.finding.vrf or ""),
        Subject=Fact(TEXT, "The route, flow, PE, tunnel or peer.", lambda row: row.item.finding.subject),
        Message=Fact(TEXT, "What is wrong.", lambda row: row.item.finding.message),
        Time=Fact(TIME_STAMP, "When it was raised.", lambda row: row.views.clock.timestamp(row.item.time)),
    ),
)

_FINDING = [column.name for column in FINDINGS.columns[:-1]]
MALFORMED_RECEIVED = Notification(
    "mvpnColMalformedReceived",
    (*_MIB, 0, 1),
    "A peer sent something malformed.",
    MALFORMED,
    [column.name for column in MALFORMED.columns[1:-1]],
)
FINDING_RAISED = Notification(
    "mvpnColFindingRaised", (*_MIB, 0, 2), "A check found a fault.", FINDINGS, _FINDING
)
FINDING_CLEARED = Notification(
    "mvpnColFindingCleared", (*_MIB, 0, 3), "That fault is gone.", FINDINGS, _FINDING
)

MODULE: Module = Module(
    "MVPN-COLLECTOR-MIB",
    source="this project",
    compliance="Its own statement is met.",
    meaning="The sessions, health and findings of mvpn-collector, and details that the MVPN MIBs lack.",
    nodes={
        "mvpnColMIB": _MIB,
        "mvpnColNotifications": (*_MIB, 0),
        "mvpnColObjects": _OBJECTS,
        "mvpnColHealth": HEALTH.oid,
        "mvpnColConformance": (*_MIB, 2),
    },
    parts=(HEALTH, PEERS, ROUTE_COUNTS, IPMSIS, INTER_AS, SPMSIS, MALFORMED, FINDINGS),
    notifications=(MALFORMED_RECEIVED, FINDING_RAISED, FINDING_CLEARED),
)
