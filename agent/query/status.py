"""Whether routes are arriving, and if not, why not."""

from collections import Counter
from collections.abc import Iterator, Mapping

from agent.identity import known_engine_id
from agent.query.peers import list_callers, list_peers, list_routers, session_advice
from agent.query.reading import Reading, read_store
from schema import clock
from schema.bgp.describe import Json
from schema.bgp.protocol import route_type_text
from schema.errors import OperatorError
from schema.settings.model import Settings
from schema.store import queries
from schema.store.database import Database, StoreGoneError, StoreLockedError
from schema.store.health import Health, silent_advice, stopped_advice
from schema.store.records import Collector
from schema.store.writer_status import State

_CLOCK_ADVICE = "Check the clock here and on the collector's host, and that the collector is running."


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


def unreachable_status(settings: Settings, error: OperatorError) -> Json:
    """The collector may still reach the store that this host cannot."""
    advice = f"Cannot tell whether updates are being stored: {error}."
    return _blank(Database(settings.database).name) | {"advice": [advice]}


def stalled_status(store: str, error: OperatorError) -> Json:
    return _blank(store) | {"advice": [f"Updates are not being stored: {error}."]}


def read_status(reading: Reading) -> Json:
    """A confined user gets the state, and counts of their own routes."""
    health = reading.health
    age = None if health.state == State.CLOCK_SKEW else round(health.age, 1)
    state = {"state": health.state.text, "data_age_seconds": age}
    if reading.scope.is_confined:
        return (
            _blank(None)
            | state
            | _counts_json(Counter(one.nlri.type for one in reading.network() if one.valid))
        )
    found = _blank(reading.database.name) | state | _counts_json(queries.route_counts(reading.connection))
    found |= {"queue_bytes": health.queue_bytes, "peers": list_peers(reading)}
    found |= {"engine_id": _engine_id(reading.settings)}
    found |= {"routers": list_routers(reading), "callers": list_callers(reading)}
    return found | {"advice": list(_all_advice(health, reading.collectors, found))}


def _all_advice(health: Health, collectors: dict[int, Collector], found: Json) -> Iterator[str]:
    peers = found["peers"]
    unfinished = [one for one in collectors.values() if one.running and not one.imported]
    if health.state == State.STOPPED and unfinished:
        yield from (f"The collector {silent_advice(one, clock.now())}." for one in unfinished)
    elif health.state == State.STOPPED:
        yield "No collector is running, so this is old news. Start one with `mvpn-collector run`."
    elif health.state == State.CLOCK_SKEW:
        yield f"Cannot tell whether a collector is running: {health.reason}. {_CLOCK_ADVICE}"
    elif health.reason:
        yield f"Updates are not being stored: {health.reason}."
    for collector in collectors.values() if health.state == State.OK else ():
        if collector.has_stopped and any(peer["collector"] == collector.name for peer in peers):
            yield f"The collector {stopped_advice(collector)}."
    yield from session_advice(found, health.state == State.IMPORTED)
