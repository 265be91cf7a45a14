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
    [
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

PEERS = Table(
    "mvpnColPeerTable",
    (*_OBJECTS, 2),
    meaning="Each BGP peer of each collector.",
    rows=lambda views: views.collector.peers,
    confined=False,
    index=[
        Object(1, "mvpnColPeerAddrType", Fact(syntax.ADDRESS_TYPE, "The type of the peer's address.")),
        Object(2, "mvpnColPeerAddr", Fact(syntax.ADDRESS, "The peer's address.")),
        Object(
            3,
            "mvpnColPeerCollectorIndex",
            Fact(_SERIAL, "The store's number for the collector that has the session."),
        ),
    ],
    columns=[
        Object(
            4,
            "mvpnColPeerState",
            of_peer(
                syntax.enumeration("down loading up"),
                "loading until the peer has sent End-of-RIB for each family, or has gone quiet.",
                _peer_state,
            ),
        ),
        Object(5, "mvpnColPeerName", of_peer(TEXT, "The peer's address as text.", lambda peer: peer.address)),
        Object(
            6,
            "mvpnColPeerCollector",
            Fact(
                TEXT,
                "The collector's name.",
                lambda row: row.views.network.collectors[peers.peers_in(row)[0].collector_id].name,
            ),
        ),
        Object(
            7,
            "mvpnColPeerAs",
            of_peer(syntax.AS_NUMBER, "The peer's AS, once a session has shown it.", lambda p: p.peer_as),
        ),
        Object(
            8,
            "mvpnColPeerFamilies",
            of_peer(TEXT, "The negotiated families that are stored.", lambda p: _families(p.families)),
        ),
        Object(
            9,
            "mvpnColPeerEndOfRib",
            of_peer(TEXT, "Those that have had End-of-RIB.", lambda peer: _families(peer.end_of_rib)),
        ),
        Object(10, "mvpnColPeerTimeInState", peers.TIME_IN_STATE),
        Object(11, "mvpnColPeerTransitions", peers.TRANSITIONS),
        Object(
            12,
            "mvpnColPeerRoutes",
            of_peer(GAUGE32, "Valid routes held from the peer.", lambda peer: peer.routes - peer.invalid),
        ),
        Object(13, "mvpnColPeerUpdates", peers.UPDATES),
        Object(14, "mvpnColPeerAnnounced", peer_counter("announced", "Routes announced.")),
        Object(15, "mvpnColPeerWithdrawn", peer_counter("withdrawn", "Routes withdrawn.")),
        Object(
            16,
            "mvpnColPeerMalformed",
            peer_counter("errors", "Attributes, routes and messages that were malformed."),
        ),
        Object(
            17,
            "mvpnColPeerRefused",
            peer_counter("refused", "Routes refused because the peer had reached max_routes."),
        ),
        Object(
            18,
            "mvpnColPeerLastError",
            of_peer(TEXT, "Why the last session ended or failed.", lambda peer: peer.last_error or ""),
        ),
    ],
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


def _advert_details(name: str, number: int, adverts_table: Table, columns: list[Object]) -> Table:
    return Table(
        name,
        (*_OBJECTS, number),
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
    (*_OBJECTS, 7),
    meaning="The latest hundred things that a peer sent malformed.",
    rows=lambda views: views.collector.malformed,
    confined=False,
    index=[Object(1, "mvpnColMalformedIndex", Fact(_SERIAL, "Rises with each record, with gaps."))],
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
    (*_OBJECTS, 8),
    meaning="What the check command would report now.",
    rows=lambda views: views.findings,
    index=[
        Object(1, "mvpnColFindingIndex", Fact(_SERIAL, "Rises with each finding since the agent started."))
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
