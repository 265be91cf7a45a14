"""`status` and `peers`."""

import time
from collections.abc import Iterator
from pathlib import Path

import click
from sqlalchemy import Connection

from collector.cli.describe import Json, optional_time
from collector.cli.options import Sources, json_option, with_sources
from collector.cli.output import counted, note, print_fields, print_json, print_table
from schema.bgp.notation import address_order, printable
from schema.bgp.protocol import MCAST_FAMILIES, families_in, route_type_text
from schema.store import queries
from schema.store.database import Database, StoreGoneError, StoreLockedError
from schema.store.health import SILENT_SECONDS, Health, assess, stopped_advice
from schema.store.pulse import State
from schema.store.records import Collector, Peer
from schema.times import span_text

_CALLERS_SHOWN_SECONDS = 86400
_NO_PEERS = (
    "No peer has connected. Check the neighbours in exabgp.conf, and that the router points at this host."
)


def health_of(database: Database, collectors: dict[int, Collector]) -> Health:
    return assess(collectors.values(), database.pulses(), lambda then: max(time.time() - then, 0.0))


def _peers(connection: Connection, collectors: dict[int, Collector]) -> list[Json]:
    known = [peer for peer in queries.peers(connection).values() if not peer.removed or peer.routes]
    known.sort(key=lambda peer: (address_order(peer.address), peer.collector_id))
    return [_peer_json(peer, collectors[peer.collector_id]) for peer in known]


def _peer_json(peer: Peer, collector: Collector) -> Json:
    silent = not collector.imported and time.time() - collector.heartbeat >= SILENT_SECONDS
    return {
        "address": peer.address,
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


def _callers(connection: Connection, collectors: dict[int, Collector]) -> list[Json]:
    return [
        {
            "address": caller.address,
            "collector": collectors[caller.collector_id].name,
            "last_call": optional_time(caller.last_call),
            "calls": caller.calls,
        }
        for caller in queries.callers(connection)
        if time.time() - caller.last_call < _CALLERS_SHOWN_SECONDS
    ]


def _families(names: list[str]) -> list[str]:
    return [name.removesuffix("-mcast-vpn").replace("-mpls-vpn", "-unicast") for name in names]


def _print_peers(peers: list[Json]) -> None:
    several = len({peer["collector"] for peer in peers}) > 1
    headings = "PEER", "STATE", "FOR", "AS", "FAMILIES", "EOR", "RECEIVED", "STORED", "REJECTED"
    rows = (
        [
            peer["address"] + f" at {peer['collector']}" * several,
            "loading" if peer["loading"] and peer["state"] == "up" else peer["state"],
            span_text(peer["seconds_in_state"]),
            peer["as"],
            _families(peer["families"]),
            "all"
            if set(peer["end_of_rib"]) >= set(peer["families"]) > set()
            else _families(peer["end_of_rib"]),
            *(peer[name] for name in ("received", "stored", "rejected")),
        ]
        for peer in peers
    )
    print_table(headings, rows)


def _advice(peer: Json, imported: bool) -> Iterator[str]:
    """Why this peer's routes may be fewer than expected."""
    if peer["state"] == "down":
        why = f": {peer['last_error']}" if peer["last_error"] else "; check its address, port and MD5 key"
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


@click.command()
@with_sources()
@json_option
def peers(sources: Sources, as_json: bool) -> None:
    """List the BGP sessions."""
    with sources.reading() as (_, _, connection):
        found = _peers(connection, queries.collectors(connection))
    if as_json:
        print_json(found)
    elif found:
        _print_peers(found)
    else:
        note(_NO_PEERS)


@click.command()
@with_sources()
@json_option
def status(sources: Sources, as_json: bool) -> None:
    """Say whether routes are arriving, and if not, why not."""
    found = _status(sources.load().database)
    if as_json:
        print_json(found)
        return
    age, queue, routes = found["data_age_seconds"], found["queue_bytes"], found["routes"]
    print_fields(
        {
            "store": found["store"],
            "state": found["state"],
            "data age": None if age is None else span_text(age),
            "queue": None if queue is None else f"{queue:,} octets",
            "routes": None if routes is None else f"{routes:,}",
        }
    )
    print_fields({kind: f"{count:,}" for kind, count in found["routes_by_type"].items()}, "  ")
    click.echo()
    _print_peers(found["peers"])
    if found["advice"]:
        click.echo("\n" * bool(found["peers"]) + "\n".join(map(printable, found["advice"])))


def _status(location: Path | str) -> Json:
    """A store that is locked, or gone from under its collector, is stalled. What cannot be read is None."""
    database = Database(location)
    found: Json = {"store": database.name, "state": State.STALLED.text, "data_age_seconds": None}
    found |= {"queue_bytes": None, "routes": None, "routes_by_type": {}, "peers": [], "callers": []}
    try:
        database = Database.existing(location)
        with database.snapshot() as connection:
            collectors = queries.collectors(connection)
            health = health_of(database, collectors)
            found |= {"data_age_seconds": round(health.age, 1), "queue_bytes": health.queue_bytes}
            found |= {"peers": _peers(connection, collectors), "callers": _callers(connection, collectors)}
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
    if health.state == State.STOPPED:
        yield "No collector is running, so this is old news. Start one with `mvpn-collector run`."
    elif health.reason:
        yield f"Updates are not being stored: {health.reason}."
    for collector in collectors.values() if health.state == State.OK else ():
        if collector.has_stopped and any(peer["collector"] == collector.name for peer in peers):
            yield f"The collector {stopped_advice(collector)}."
    for peer in peers:
        yield from (f"{peer['address']} {text}." for text in _advice(peer, health.state == State.IMPORTED))
    for caller in callers:
        calls = f"{counted(caller['calls'], 'time')}, last at {caller['last_call'][:19]}Z"
        yield f"{caller['address']} called {calls}, but it is no neighbour in exabgp.conf."
    if not peers:
        yield _NO_PEERS
