"""RFC 4273: the scalars and the peer table, which an NMS discovers without a template. IPv4 peers only."""

from collections.abc import Callable
from typing import Any

from agent.mibs.facts import peers
from agent.mibs.facts.kinds import constant, unseen
from agent.mibs.facts.peers import of_peer, peer_counter
from agent.smi import syntax
from agent.smi.declare import MIB_2, Fact, Module, Notification, Object, Scalars, Table, borrowed
from agent.tables.row import Row
from schema.bgp.notation import parse_address
from schema.records import Collector, Peer

_BGP = (*MIB_2, 15)
_AS_TRANS = 23456
_UNREPORTED = Fact(syntax.INTEGER32, "Never served: ExaBGP does not report it.")
_PE_TIMER = unseen(syntax.INTEGER32, "this timer")


def _ipv4(text: str | None) -> bytes | None:
    address = parse_address(text) if text else b""
    return address if len(address) == 4 else None


def _two_octet(asn: int | None) -> int | None:
    return _AS_TRANS if asn and asn > 0xFFFF else asn


def _ours(read: Callable[[Peer | Collector], Any]) -> Callable[[Row], Any]:
    """What the collector said of itself in a session that is up; or else what exabgp.conf says."""

    def first(row: Row) -> Any:
        own = (peer for peer in row.views.network.peers.values() if not peer.via)
        known, collectors = sorted(own, key=lambda peer: peer.id), row.views.network.collectors.values()
        sources: list[Peer | Collector] = [*(peer for peer in known if peer.up), *collectors, *known]
        return next(filter(None, map(read, sources)), None)

    return first


def _since_update(row: Row) -> int | None:
    last = peers.peers_in(row)[0].last_update_at
    return None if last is None else int(row.views.clock.age(last))


SCALARS = Scalars(
    "bgp",
    _BGP,
    [
        Object(1, "bgpVersion", constant(syntax.OCTETS, b"\x10", "Version 4.")),
        Object(
            2,
            "bgpLocalAs",
            Fact(
                syntax.INTEGER32,
                "Our AS in our OPEN; 23456 if larger.",
                _ours(lambda p: _two_octet(p.local_as)),
            ),
        ),
        Object(
            4, "bgpIdentifier", Fact(syntax.IP_ADDRESS, "Our router ID.", _ours(lambda p: _ipv4(p.local_id)))
        ),
    ],
    confined=False,
    early=True,
)

_COLUMNS = [
    Object(
        1,
        "bgpPeerIdentifier",
        of_peer(
            syntax.IP_ADDRESS, "Its router ID while up.", lambda p: (p.up and _ipv4(p.router_id)) or bytes(4)
        ),
    ),
    Object(
        2,
        "bgpPeerState",
        of_peer(
            syntax.enumeration("idle - - - - established"), "established or idle.", lambda p: 6 if p.up else 1
        ),
    ),
    Object(3, "bgpPeerAdminStatus", constant(syntax.enumeration("stop start"), 2, "Always start.")),
    Object(
        4,
        "bgpPeerNegotiatedVersion",
        of_peer(syntax.INTEGER32, "4 while up; else 0.", lambda peer: 4 * peer.up),
    ),
    Object(
        5,
        "bgpPeerLocalAddr",
        of_peer(
            syntax.IP_ADDRESS,
            "Our end of the session; 0.0.0.0 until it is known.",
            lambda peer: _ipv4(peer.local_address) or bytes(4),
        ),
    ),
    Object(6, "bgpPeerLocalPort", _UNREPORTED),
    Object(
        7,
        "bgpPeerRemoteAddr",
        of_peer(syntax.IP_ADDRESS, "The peer's address.", lambda peer: _ipv4(peer.address)),
    ),
    Object(8, "bgpPeerRemotePort", _UNREPORTED),
    Object(
        9,
        "bgpPeerRemoteAs",
        of_peer(
            syntax.INTEGER32,
            "Its AS, as configured or heard; 23456 if larger; 0 until it is known.",
            lambda peer: _two_octet(peer.peer_as) or 0,
        ),
    ),
    Object(10, "bgpPeerInUpdates", peers.UPDATES),
    Object(
        11,
        "bgpPeerOutUpdates",
        peer_counter("updates_out", "UPDATE messages sent, which are End-of-RIB markers."),
    ),
    Object(12, "bgpPeerInTotalMessages", peer_counter("messages", "Messages received.")),
    Object(13, "bgpPeerOutTotalMessages", peer_counter("messages_out", "Messages sent.")),
    Object(
        14,
        "bgpPeerLastError",
        of_peer(syntax.OCTETS, "The last NOTIFICATION's codes.", lambda p: p.last_error_code.to_bytes(2)),
    ),
    Object(15, "bgpPeerFsmEstablishedTransitions", peers.TRANSITIONS),
    Object(16, "bgpPeerFsmEstablishedTime", peers.TIME_IN_STATE),
    Object(17, "bgpPeerConnectRetryInterval", _UNREPORTED),
    Object(
        18,
        "bgpPeerHoldTime",
        of_peer(
            syntax.INTEGER32, "The agreed hold time; 0 while down.", lambda p: p.hold_time if p.up else 0
        ),
    ),
    Object(
        19,
        "bgpPeerKeepAlive",
        of_peer(
            syntax.INTEGER32, "A third of that.", lambda p: p.hold_time and p.hold_time // 3 if p.up else 0
        ),
    ),
    Object(20, "bgpPeerHoldTimeConfigured", _UNREPORTED),
    Object(21, "bgpPeerKeepAliveConfigured", _UNREPORTED),
    Object(22, "bgpPeerMinASOriginationInterval", _PE_TIMER),
    Object(23, "bgpPeerMinRouteAdvertisementInterval", _PE_TIMER),
    Object(
        24,
        "bgpPeerInUpdateElapsedTime",
        Fact(syntax.GAUGE32, "Seconds since the session's last UPDATE.", _since_update),
    ),
]

PEERS = Table(
    "bgpPeerTable",
    (*_BGP, 3),
    meaning="Each IPv4 peer. Collectors with the same peer share its row: counters are summed, and a session "
    "that is up supplies the rest.",
    rows=lambda views: views.collector.ipv4_peers,
    confined=False,
    index=borrowed([_COLUMNS[6]]),
    columns=_COLUMNS,
    early=True,
)

_SESSION = ["bgpPeerRemoteAddr", "bgpPeerLastError", "bgpPeerState"]
ESTABLISHED = Notification("bgpEstablishedNotification", (*_BGP, 0, 1), "A session came up.", PEERS, _SESSION)
BACKWARD = Notification(
    "bgpBackwardTransNotification", (*_BGP, 0, 2), "A session went down.", PEERS, _SESSION
)

MODULE = Module(
    "BGP4-MIB",
    source="RFC 4273",
    compliance="No statement is met: they require ports, timers and the IPv4 unicast path table.",
    parts=(SCALARS, PEERS),
    notifications=(ESTABLISHED, BACKWARD),
)
