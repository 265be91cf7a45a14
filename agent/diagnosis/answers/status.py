"""Whether routes are arriving, and if not, why not."""

import time
from collections.abc import Iterator

from agent.diagnosis.answers.reading import Reading, read_store
from agent.diagnosis.view import peer_name
from schema.bgp.describe import Json
from schema.bgp.notation import address_order, counted
from schema.bgp.protocol import MCAST_FAMILIES, families_in, route_type_text
from schema.settings.model import Settings
from schema.store import queries
from schema.store.database import Database, StoreGoneError, StoreLockedError
from schema.store.health import SILENT_SECONDS, Health, silent_advice, stopped_advice
from schema.store.pulse import State
from schema.store.records import Collector, Peer
from schema.times import optional_time

_CALLERS_SHOWN_SECONDS = 86400
_UNHEARD = "nothing from it has reached BGP, which is what a wrong MD5 key or TTL, or a firewall, looks like"
NO_PEERS = (
    "No peer has connected. Check the neighbours in exabgp.conf, and that the router points at this host."
)


def list_peers(reading: Reading) -> list[Json]:
    known = [peer for peer in reading.sessions.peers.values() if not peer.removed or peer.routes]
    known.sort(key=lambda peer: (address_order(peer.address), peer.collector_id))
    return [_peer_json(reading, peer) for peer in known]


def _peer_json(reading: Reading, peer: Peer) -> Json:
    collector = reading.collectors[peer.collector_id]
    silent = not collector.imported and time.time() - collector.heartbeat >= SILENT_SECONDS
    return {
        "address": peer.address,
        "name": peer_name(reading.sessions.identities, peer),
        "collector": collector.name,
        "state": "down" if not peer.up else "unknown" if silent else "up",
        "since": optional_time(peer.changed_at),
        "seconds_in_state": int(
            (collector.heartbeat if collector.imported else time.time()) - peer.changed_at
        ),
        "as": peer.peer_as,
        "router_id": peer.router_id,
        "hold_time": peer.hold_time,
        "families": [family.text for family in families_in(peer.families)],
        "add_path": [family.text for family in families_in(peer.add_path)],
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


def _advice(peer: Json, imported: bool) -> Iterator[str]:
    """Why this peer's routes may be fewer than expected."""
    if peer["state"] == "down":
        why = f": {peer['last_error']}" if peer["last_error"] else "; check its address, port and MD5 key"
        if not peer["last_error"] and not peer["transitions"] and not imported:
            why = f": {_UNHEARD}{why}"
        yield f"{'is down' if peer['transitions'] else 'has never come up'}{why}"
    elif imported and not peer["families"]:
        pass  # the capture has no OPEN, so what was negotiated is not known
    elif not peer["received"] and not {family.text for family in MCAST_FAMILIES} & set(peer["families"]):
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


def collector_status(settings: Settings) -> Json:
    """A store that is locked, or gone from under its collector, is stalled. What cannot be read is None."""
    found: Json = {
        "store": Database(settings.database).name,
        "state": State.STALLED.text,
        "data_age_seconds": None,
    }
    found |= {"queue_bytes": None, "routes": None, "routes_by_type": {}, "peers": [], "callers": []}
    try:
        with read_store(settings) as reading:
            health, collectors, connection = reading.health, reading.collectors, reading.connection
            found |= {"data_age_seconds": round(health.age, 1), "queue_bytes": health.queue_bytes}
            found |= {"peers": list_peers(reading), "callers": _callers(reading)}
            counts = {
                route_type_text(kind): n for kind, n in sorted(queries.route_counts(connection).items())
            }
    except (StoreLockedError, StoreGoneError) as error:
        return found | {"advice": [f"Updates are not being stored: {error}."]}
    found |= {"state": health.state.text, "routes": sum(counts.values()), "routes_by_type": counts}
    return found | {"advice": list(_all_advice(health, collectors, found["peers"], found["callers"]))}


def _all_advice(
    health: Health, collectors: dict[int, Collector], peers: list[Json], callers: list[Json]
) -> Iterator[str]:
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
    for peer in peers:
        who = f"{peer['name']} ({peer['address']})" if peer["name"] else peer["address"]
        yield from (f"{who} {text}." for text in _advice(peer, health.state == State.IMPORTED))
    for caller in callers:
        calls = f"{counted(caller['calls'], 'time')}, last at {caller['last_call'][:19]}Z"
        yield f"{caller['address']} called {calls}, but it is no neighbour in exabgp.conf."
    if not peers:
        yield NO_PEERS
