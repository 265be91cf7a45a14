"""The peers, BMP routers and unknown callers, and what to do about each that brings no routes."""

from collections.abc import Iterator
from typing import Literal

from msgspec import field
from msgspec.structs import asdict

from agent.diagnosis.partial import partial_table
from agent.diagnosis.view import carries, peer_label, peer_name
from agent.query.describe import via_text
from agent.query.reading import Reading
from schema import clock
from schema.answers import Answer, Time, timestamp
from schema.bgp.notation import address_order, counted, named, parse_address
from schema.bgp.protocol import ALL_FAMILIES, MCAST_FAMILIES, Family, families_in
from schema.records import Peer, Router
from schema.store import queries
from schema.store.health import is_recent

_CALLERS_SHOWN_SECONDS = 86400
_MCAST_NAMES = frozenset(family.text for family in MCAST_FAMILIES)
_UNHEARD = "nothing from it has reached BGP, which is what a wrong MD5 key or TTL, or a firewall, looks like"
NO_PEERS = (
    "No peer has connected. Check the neighbours in exabgp.conf, or [bmp], "
    "and that the router points at this host."
)

SessionState = Literal["up", "down", "unknown"]  # unknown if it was up when its collector fell silent


class PeerAnswer(Answer):
    """A BGP session. `partial` says why its table may not be whole."""

    address: str
    name: str | None
    via: str | None
    to: str | None
    collector: str
    state: SessionState
    since: Time
    seconds_in_state: int
    asn: int | None = field(name="as")
    router_id: str | None
    hold_time: int | None
    families: list[str]
    add_path: list[str]
    pre_policy: list[str]
    post_policy: list[str]
    end_of_rib: list[str]
    loading: bool
    restarting: bool
    partial: str | None
    transitions: int
    updates: int
    received: int
    withdrawn: int
    stored: int
    rejected: int
    refused: int
    missing: int
    malformed: int
    ignored_updates: int
    last_error: str | None


class RouterAnswer(Answer):
    """A BMP router. `displaced` names two routers that are behind its address."""

    address: str
    name: str | None
    sys_name: str | None
    sys_descr: str | None
    collector: str
    state: SessionState
    since: Time
    seconds_in_state: int
    transitions: int
    peers: int
    families: list[str]
    messages: int
    skipped: dict[str, int]
    last_error: str | None
    displaced: str | None


class CallerAnswer(Answer):
    """An address that has called a collector, and is no neighbour of it."""

    address: str
    collector: str
    last_call: Time
    calls: int


class _Session(Answer):
    """The fields that a peer and a router share."""

    collector: str
    state: SessionState
    since: Time
    seconds_in_state: int


def list_peers(reading: Reading) -> list[PeerAnswer]:
    if reading.scope.is_confined:
        return []
    known = [peer for peer in reading.sessions.peers.values() if not peer.removed or peer.routes]
    known.sort(
        key=lambda peer: (
            address_order(peer.via) if peer.via else (),
            address_order(peer.address),
            peer.collector_id,
            peer.twin,
        )
    )
    return [_describe_peer(reading, peer) for peer in known]


def _session(reading: Reading, one: Peer | Router) -> _Session:
    collector = reading.collectors[one.collector_id]
    now = collector.heartbeat if collector.imported else clock.now()
    when_up: SessionState = "up" if is_recent(now - collector.heartbeat) else "unknown"
    return _Session(
        collector=collector.name,
        state=when_up if one.up else "down",
        since=timestamp(one.changed_at),
        seconds_in_state=int(now - one.changed_at),
    )


def list_routers(reading: Reading) -> list[RouterAnswer]:
    """One that was only ever turned away is shown for as long as a caller is."""
    routers = sorted(reading.sessions.routers.values(), key=lambda one: (address_order(one.address), one.id))
    return [
        _describe_router(reading, router)
        for router in routers
        if not router.removed
        if router.transitions
        or reading.is_imported
        or clock.now() - router.changed_at < _CALLERS_SHOWN_SECONDS
    ]


def _describe_router(reading: Reading, router: Router) -> RouterAnswer:
    sessions = reading.sessions
    peers = [peer for peer in sessions.peers.values() if sessions.router_of(peer) is router]
    return RouterAnswer(
        address=router.address,
        name=sessions.identities.name(parse_address(router.address)),
        sys_name=router.name,
        sys_descr=router.description,
        **asdict(_session(reading, router)),
        transitions=router.transitions,
        peers=sum(peer.up for peer in peers),
        families=[one.text for one in Family if any(peer.shown & one.bit for peer in peers if peer.up)],
        messages=router.messages,
        skipped={
            "views": router.other_views,
            "peer_types": router.other_peers,
            "families": sum(peer.ignored for peer in peers),
            "message_types": router.other_messages,
        },
        last_error=router.last_error,
        displaced=router.displaced,
    )


def _why_partial(reading: Reading, peer: Peer) -> str | None:
    sessions = reading.sessions
    partial = partial_table(sessions, peer)
    if partial is None or not carries(sessions, peer, ALL_FAMILIES):
        return None
    return f"{partial.text.format(peer=peer_label(sessions, peer))}; {partial.advice}"


def _describe_peer(reading: Reading, peer: Peer) -> PeerAnswer:
    return PeerAnswer(
        address=peer.address,
        name=peer_name(reading.sessions.identities, peer),
        via=peer.via,
        to=reading.sessions.toward(peer),
        **asdict(_session(reading, peer)),
        asn=peer.peer_as,
        router_id=peer.router_id,
        hold_time=peer.hold_time,
        families=[family.text for family in families_in(peer.families)],
        add_path=[family.text for family in families_in(peer.add_path)],
        pre_policy=[family.text for family in families_in(peer.pre_policy)],
        post_policy=[family.text for family in families_in(peer.post_policy)],
        end_of_rib=[family.text for family in families_in(peer.end_of_rib)],
        loading=peer.loading,
        restarting=peer.restarting,
        partial=_why_partial(reading, peer),
        transitions=peer.transitions,
        updates=peer.updates,
        received=peer.announced,
        withdrawn=peer.withdrawn,
        stored=peer.routes - peer.invalid,
        rejected=peer.rejected + peer.refused,
        refused=peer.refused,
        missing=peer.missing,
        malformed=peer.errors,
        ignored_updates=peer.ignored,
        last_error=peer.last_error,
    )


def list_callers(reading: Reading) -> list[CallerAnswer]:
    return [
        CallerAnswer(
            address=caller.address,
            collector=reading.collectors[caller.collector_id].name,
            last_call=timestamp(caller.last_call),
            calls=caller.calls,
        )
        for caller in queries.callers(reading.connection)
        if clock.now() - caller.last_call < _CALLERS_SHOWN_SECONDS
    ]


def _router_advice(router: RouterAnswer, peers: list[PeerAnswer]) -> Iterator[str]:
    its_own = [peer for peer in peers if peer.via == router.address and peer.state != "down"]
    if router.displaced:
        yield f"has two routers behind it, and {router.displaced}; give each its own source address"
    if not router.transitions:
        yield f"was closed at {router.since[:19]}Z: {router.last_error}"
    elif router.state == "down":
        yield f"is down: {router.last_error}"
    elif not its_own:
        yield "reports no peer in the global table; turn on monitoring for the PEs' sessions on the router"
    elif _MCAST_NAMES.isdisjoint(router.families) and not any(peer.loading for peer in its_own):
        is_negotiated = any(_MCAST_NAMES.intersection(peer.families) for peer in its_own)
        why = (
            "it may not send that family by BMP; use ADD-PATH"
            if is_negotiated
            else "no peer that it reports has it"
        )
        yield f"has brought no MCAST-VPN: {why}"


def _advice(peer: PeerAnswer, imported: bool, is_lost: bool) -> Iterator[str]:
    """Why this peer's routes may be fewer than expected."""
    if peer.restarting and peer.loading:
        yield "is in a graceful restart, and has yet to send End-of-RIB"
    elif peer.via:
        if peer.state == "down" and peer.received and not is_lost:
            yield f"is down: {peer.last_error}"
    elif peer.state == "down":
        why = f": {peer.last_error}" if peer.last_error else "; check its address, port and MD5 key"
        if not peer.last_error and not peer.transitions and not imported:
            why = f": {_UNHEARD}{why}"
        yield f"{'is down' if peer.transitions else 'has never come up'}{why}"
    elif imported and not peer.families:
        pass  # the capture has no OPEN, so what was negotiated is not known
    elif not peer.received and _MCAST_NAMES.isdisjoint(peer.families):
        yield "did not negotiate MCAST-VPN (SAFI 5); enable that family toward this collector on the router"
    elif not peer.stored and not peer.rejected:
        if peer.received:
            yield "has no routes now: all that it sent were withdrawn or have expired"
        elif peer.end_of_rib:
            yield "sent an empty table; check that the collector is a reflector client, and the export policy"
        else:
            yield "has sent no routes and no End-of-RIB yet; check the export policy on the router"
    if peer.missing:
        yield f"had {counted(peer.missing, 'route')} refused; raise max_routes and reload to get them"
    if peer.malformed:
        yield f"sent {counted(peer.malformed, 'malformed part')}; see `mvpn-collector malformed`"


def session_advice(
    peers: list[PeerAnswer], routers: list[RouterAnswer], callers: list[CallerAnswer], is_imported: bool
) -> Iterator[str]:
    for router in routers:
        who = named(router.address, router.name)
        yield from (f"The BMP connection from {who} {text}." for text in _router_advice(router, peers))
    for peer in peers:
        who = named(peer.address, peer.name) + via_text(peer)
        its_router = [one for one in routers if one.address == peer.via]
        is_lost = any(
            one.state == "down" or (one.displaced and peer.since <= one.since) for one in its_router
        )
        yield from (f"{who} {text}." for text in _advice(peer, is_imported, is_lost))
        if peer.partial:
            yield f"{peer.partial[0].upper()}{peer.partial[1:]}."
    for caller in callers:
        calls = f"{counted(caller.calls, 'time')}, last at {caller.last_call[:19]}Z"
        yield f"{caller.address} called {calls}, but it is no neighbour in exabgp.conf."
    if not peers and not routers:
        yield NO_PEERS
