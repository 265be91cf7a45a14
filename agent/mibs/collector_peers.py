"""MVPN-COLLECTOR-MIB's place in the tree, and its table of peers."""

from agent.diagnosis.view import peer_name
from agent.mibs.facts import peers
from agent.mibs.facts.peers import of_peer, peer_counter
from agent.smi import syntax
from agent.smi.declare import ROOT, Fact, Object, Table
from agent.smi.syntax import GAUGE32, TEXT, UNSIGNED32
from agent.tables.row import Row
from schema.bgp.protocol import families_in
from schema.records import Peer

MIB = (*ROOT, 3)
OBJECTS = (*MIB, 1)
SERIAL = UNSIGNED32.called("Unsigned32", "(1..4294967295)")


def _families(bits: int) -> str:
    return " ".join(family.text for family in families_in(bits))


def _peer_state(peer: Peer) -> int:
    return 1 if not peer.up else 2 if peer.loading else 3


def _label(row: Row) -> str:
    peer = peers.peers_in(row)[0]
    return peer_name(row.views.network.identities, peer) or peer.address


PEERS = Table(
    "mvpnColPeerTable",
    (*OBJECTS, 2),
    meaning="Each BGP peer of each collector, and each peer that a router reports by BMP.",
    rows=lambda views: views.collector.peers,
    confined=False,
    index=[
        Object(1, "mvpnColPeerAddrType", Fact(syntax.ADDRESS_TYPE, "The type of the peer's address.")),
        Object(2, "mvpnColPeerAddr", Fact(syntax.ADDRESS, "The peer's address.")),
        Object(
            3,
            "mvpnColPeerCollectorIndex",
            Fact(
                SERIAL,
                "The number of the collector that has the session; from 2^31, of a BMP router.",
            ),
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
            of_peer(syntax.AS_NUMBER, "The peer's AS, as configured or heard.", lambda p: p.peer_as),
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
        Object(
            19,
            "mvpnColPeerVia",
            of_peer(TEXT, "The BMP router that has the session; empty for our own.", lambda p: p.via or ""),
        ),
        Object(
            20,
            "mvpnColPeerAddPath",
            of_peer(
                TEXT, "The families in which it sends path identifiers.", lambda p: _families(p.add_path)
            ),
        ),
        Object(
            21, "mvpnColPeerLabel", Fact(TEXT, "The operator's name for it, or else its address.", _label)
        ),
    ],
    early=True,
)
