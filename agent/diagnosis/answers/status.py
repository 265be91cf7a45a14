"""Whether routes are arriving, and if not, why not."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping

from agent.diagnosis.answers.confinement import is_listed
from agent.diagnosis.answers.describe import via_text
from agent.diagnosis.answers.reading import Reading, read_store
from agent.diagnosis.view import peer_name
from agent.identity import known_engine_id
from schema.bgp.describe import Json
from schema.bgp.notation import address_order, counted, named, parse_address
from schema.bgp.protocol import MCAST_FAMILIES, Family, families_in, route_type_text
from schema.errors import OperatorError
from schema.network.topic import Topic
from schema.settings.model import Settings
from schema.store import queries
from schema.store.database import Database, StoreGoneError, StoreLockedError
from schema.store.health import SILENT_SECONDS, Health, silent_advice, stopped_advice
from schema.store.pulse import State
from schema.store.records import Collector, Peer, Router
from schema.times import optional_time

_CALLERS_SHOWN_SECONDS = 86400
_MCAST_NAMES = frozenset(family.text for family in MCAST_FAMILIES)
_UNHEARD = "nothing from it has reached BGP, which is what a wrong MD5 key or TTL, or a firewall, looks like"
NO_PEERS = (
    "No peer has connected. Check the neighbours in exabgp.conf, or [bmp], "
    "and that the router points at this host."
)


def list_peers(reading: Reading) -> list[Json]:
    if reading.sight.is_confined:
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
    return [_peer_json(reading, peer) for peer in known]


def _state_json(reading: Reading, one: Peer | Router) -> Json:
    collector = reading.collectors[one.collector_id]
    now = collector.heartbeat if collector.imported else time.time()
    is_silent = now - collector.heartbeat >= SILENT_SECONDS
    return {
        "collector": collector.name,
        "state": "down" if not one.up else "unknown" if is_silent else "up",
        "since": optional_time(one.changed_at),
        "seconds_in_state": int(now - one.changed_at),
    }


def _routers(reading: Reading) -> list[Json]:
    """One that was only ever turned away is shown for as long as a caller is."""
    routers = sorted(reading.sessions.routers.values(), key=lambda one: (address_order(one.address), one.id))
    return [
        _router_json(reading, router)
        for router in routers
        if not router.removed
        if router.transitions
        or reading.is_imported
        or time.time() - router.changed_at < _CALLERS_SHOWN_SECONDS
    ]


def _router_json(reading: Reading, router: Router) -> Json:
    sessions = reading.sessions
    peers = [peer for peer in sessions.peers.values() if sessions.router_of(peer) is router]
    return {
        "address": router.address,
        "name": sessions.identities.name(parse_address(router.address)),
        "sys_name": router.name,
        "sys_descr": router.description,
        **_state_json(reading, router),
        "transitions": router.transitions,
        "peers": sum(peer.up for peer in peers),
        "families": [one.text for one in Family if any(peer.shown & one.bit for peer in peers if peer.up)],
        "messages": router.messages,
        "skipped": {
            "views": router.other_views,
            "peer_types": router.other_peers,
            "families": sum(peer.ignored for peer in peers),
            "message_types": router.other_messages,
        },
        "last_error": router.last_error,
    }


def _peer_json(reading: Reading, peer: Peer) -> Json:
    return {
        "address": peer.address,
        "name": peer_name(reading.sessions.identities, peer),
        "via": peer.via,
        "to": reading.sessions.toward(peer),
        **_state_json(reading, peer),
        "as": peer.peer_as,
        "router_id": peer.router_id,
        "hold_time": peer.hold_time,
        "families": [family.text for family in families_in(peer.families)],
        "add_path": [family.text for family in families_in(peer.add_path)],
        "pre_policy": [family.text for family in families_in(peer.pre_policy)],
        "post_policy": [family.text for family in families_in(peer.post_policy)],
        "end_of_rib": [family.text for family in families_in(peer.end_of_rib)],
        "loading": peer.loading,
        "transitions": peer.transitions,
        "updates": peer.updates,
        "received": peer.announced,
        "withdrawn": peer.withdrawn,
        "stored": peer.routes - peer.invalid,
        "rejected": peer.rejected + peer.refused,
        "refused": peer.refused,
        "missing": peer.missing,
        "malformed": peer.errors,
        "ignored_updates": peer.ignored,
        "last_error": peer.last_error,
    }


def _callers(reading: Reading) -> list[Json]:
    return [
        {
            "address": caller.address,
            "collector": reading.collectors[caller.collector_id].name,
            "last_call": optional_time(caller.last_call),
            "calls": caller.calls,
        }
        for caller in queries.callers(reading.connection)
        if time.time() - caller.last_call < _CALLERS_SHOWN_SECONDS
    ]


def _router_advice(router: Json, peers: list[Json]) -> Iterator[str]:
    its_own = [peer for peer in peers if peer["via"] == router["address"] and peer["state"] != "down"]
    if not router["transitions"]:
        yield f"was closed at {router['since'][:19]}Z: {router['last_error']}"
    elif router["state"] == "down":
        yield f"is down: {router['last_error']}"
    elif not its_own:
        yield "reports no peer in the global table; turn on monitoring for the PEs' sessions on the router"
    elif _MCAST_NAMES.isdisjoint(router["families"]) and not any(peer["loading"] for peer in its_own):
        is_negotiated = any(_MCAST_NAMES.intersection(peer["families"]) for peer in its_own)
        why = (
            "it may not send that family by BMP; use ADD-PATH"
            if is_negotiated
            else "no peer that it reports has it"
        )
        yield f"has brought no MCAST-VPN: {why}"


def _advice(peer: Json, imported: bool, is_lost: bool) -> Iterator[str]:
    """Why this peer's routes may be fewer than expected."""
    if peer["via"]:
        if peer["state"] == "down" and peer["received"] and not is_lost:
            yield f"is down: {peer['last_error']}"
    elif peer["state"] == "down":
        why = f": {peer['last_error']}" if peer["last_error"] else "; check its address, port and MD5 key"
        if not peer["last_error"] and not peer["transitions"] and not imported:
            why = f": {_UNHEARD}{why}"
        yield f"{'is down' if peer['transitions'] else 'has never come up'}{why}"
    elif imported and not peer["families"]:
        pass  # the capture has no OPEN, so what was negotiated is not known
    elif not peer["received"] and _MCAST_NAMES.isdisjoint(peer["families"]):
        yield "did not negotiate MCAST-VPN (SAFI 5); enable that family toward this collector on the router"
    elif not peer["stored"] and not peer["rejected"]:
        if peer["received"]:
            yield "has no routes now: all that it sent were withdrawn or have expired"
        elif peer["end_of_rib"]:
            yield "sent an empty table; check that the collector is a reflector client, and the export policy"
        else:
            yield "has sent no routes and no End-of-RIB yet; check the export policy on the router"
    if peer["missing"]:
        yield f"had {counted(peer['missing'], 'route')} refused; raise max_routes and reload to get them"
    if peer["malformed"]:
        yield f"sent {counted(peer['malformed'], 'malformed part')}; see `mvpn-collector malformed`"


def _blank(store: str | None) -> Json:
    unknown = dict.fromkeys(("data_age_seconds", "queue_bytes", "routes", "engine_id"))
    empty: Json = {"routes_by_type": {}, "peers": [], "routers": [], "callers": [], "advice": []}
    return {"store": store, "state": State.STALLED.text, **unknown, **empty}


def _counts_json(counts: Mapping[int, int]) -> Json:
    by_type = {route_type_text(kind): count for kind, count in sorted(counts.items())}
    return {"routes": sum(counts.values()), "routes_by_type": by_type}


def _engine_id(settings: Settings) -> str | None:
    """As the agent has it, which may be otherwise than the settings until it restarts."""
    found = known_engine_id(settings.engine_file) or settings.snmp.engine_id
    return f"0x{found.hex()}" if found else None


def collector_status(settings: Settings) -> Json:
    """A store that is locked, or gone from under its collector, is stalled. What cannot be read is None."""
    try:
        with read_store(settings) as reading:
            return read_status(reading)
    except (StoreLockedError, StoreGoneError) as error:
        return stalled_status(Database(settings.database).name, error)


def stalled_status(store: str, error: OperatorError) -> Json:
    return _blank(store) | {"advice": [f"Updates are not being stored: {error}."]}


def read_status(reading: Reading) -> Json:
    """A confined user gets the state, and counts of their own routes."""
    health = reading.health
    state = {"state": health.state.text, "data_age_seconds": round(health.age, 1)}
    if reading.sight.vrfs is not None:
        network = reading.network()
        own = {
            route
            for name in reading.sight.vrfs
            for route in network.about(Topic(vrf=name))
            if route.valid and is_listed(reading.sight, network, route)
        }
        return _blank(None) | state | _counts_json(Counter(route.nlri.type for route in own))
    found = _blank(reading.database.name) | state | _counts_json(queries.route_counts(reading.connection))
    found |= {"queue_bytes": health.queue_bytes, "peers": list_peers(reading)}
    found |= {"engine_id": _engine_id(reading.settings)}
    found |= {"routers": _routers(reading), "callers": _callers(reading)}
    return found | {"advice": list(_all_advice(health, reading.collectors, found))}


def _all_advice(health: Health, collectors: dict[int, Collector], found: Json) -> Iterator[str]:
    peers = found["peers"]
    unfinished = [one for one in collectors.values() if one.running and not one.imported]
    if health.state == State.STOPPED and unfinished:
        yield from (f"The collector {silent_advice(one, time.time())}." for one in unfinished)
    elif health.state == State.STOPPED:
        yield "No collector is running, so this is old news. Start one with `mvpn-collector run`."
    elif health.reason:
        yield f"Updates are not being stored: {health.reason}."
    for collector in collectors.values() if health.state == State.OK else ():
        if collector.has_stopped and any(peer["collector"] == collector.name for peer in peers):
            yield f"The collector {stopped_advice(collector)}."
    for router in found["routers"]:
        who = named(router["address"], router["name"])
        yield from (f"The BMP connection from {who} {text}." for text in _router_advice(router, peers))
    for peer in peers:
        who = named(peer["address"], peer["name"]) + via_text(peer)
        is_lost = any(one["address"] == peer["via"] and one["state"] == "down" for one in found["routers"])
        yield from (f"{who} {text}." for text in _advice(peer, health.state == State.IMPORTED, is_lost))
    for caller in found["callers"]:
        calls = f"{counted(caller['calls'], 'time')}, last at {caller['last_call'][:19]}Z"
        yield f"{caller['address']} called {calls}, but it is no neighbour in exabgp.conf."
    if not peers and not found["routers"]:
        yield NO_PEERS
