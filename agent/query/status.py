"""Whether routes are arriving, and if not, why not."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated

from msgspec.structs import replace

from agent.identity import known_engine_id
from agent.query.describe import by_type_name
from agent.query.peers import (
    CallerAnswer,
    PeerAnswer,
    RouterAnswer,
    list_callers,
    list_peers,
    list_routers,
    session_advice,
)
from agent.query.reading import Reading, read_store
from schema import clock
from schema.answers import Answer, one_of
from schema.errors import OperatorError
from schema.records import Collector
from schema.settings.model import Settings
from schema.store import queries
from schema.store.database import Database, StoreGoneError, StoreLockedError
from schema.store.health import Health, silent_advice, stopped_advice
from schema.store.writer_status import WriterState

_CLOCK_ADVICE = "Check the clock here and on the collector's host, and that the collector is running."


class Status(Answer):
    """Whether routes are arriving. What cannot be read is null, and `advice` says what to do."""

    store: str | None
    state: Annotated[str, one_of(state.text for state in WriterState)]
    data_age_seconds: float | None
    queue_bytes: int | None
    routes: int | None
    engine_id: str | None
    routes_by_type: dict[str, int]
    peers: list[PeerAnswer]
    routers: list[RouterAnswer]
    callers: list[CallerAnswer]
    advice: list[str]


def _unread(store: str | None, *advice: str) -> Status:
    return Status(
        store=store,
        state=WriterState.STALLED.text,
        data_age_seconds=None,
        queue_bytes=None,
        routes=None,
        engine_id=None,
        routes_by_type={},
        peers=[],
        routers=[],
        callers=[],
        advice=list(advice),
    )


def _engine_id(settings: Settings) -> str | None:
    """As the agent has it, which may be otherwise than the settings until it restarts."""
    found = known_engine_id(settings.engine_file) or settings.snmp.engine_id
    return f"0x{found.hex()}" if found else None


def collector_status(settings: Settings) -> Status:
    """A store that is locked, or gone from under its collector, is stalled. What cannot be read is None."""
    try:
        with read_store(settings) as reading:
            return read_status(reading)
    except (StoreLockedError, StoreGoneError) as error:
        return stalled_status(Database(settings.database).name, error)


def unreachable_status(settings: Settings, error: OperatorError) -> Status:
    """The collector may still reach the store that this host cannot."""
    advice = f"Cannot tell whether updates are being stored: {error}."
    return _unread(Database(settings.database).name, advice)


def stalled_status(store: str, error: OperatorError) -> Status:
    return _unread(store, f"Updates are not being stored: {error}.")


def read_status(reading: Reading) -> Status:
    """A confined user gets the state, and counts of their own routes."""
    health = reading.health
    counts: Mapping[int, int]
    if reading.scope.is_confined:
        counts = Counter(route.nlri.type for route in reading.network() if route.valid)
    else:
        counts = queries.route_counts(reading.connection)
    status = replace(
        _unread(None),
        state=health.state.text,
        data_age_seconds=None if health.state == WriterState.CLOCK_SKEW else round(health.age, 1),
        routes=sum(counts.values()),
        routes_by_type=by_type_name(counts),
    )
    if reading.scope.is_confined:
        return status
    peers, routers, callers = list_peers(reading), list_routers(reading), list_callers(reading)
    advice = [
        *_collector_advice(health, reading.collectors, peers),
        *session_advice(peers, routers, callers, reading.is_imported),
    ]
    return replace(
        status,
        store=reading.database.name,
        queue_bytes=health.queue_bytes,
        engine_id=_engine_id(reading.settings),
        peers=peers,
        routers=routers,
        callers=callers,
        advice=advice,
    )


def _collector_advice(
    health: Health, collectors: dict[int, Collector], peers: list[PeerAnswer]
) -> Iterator[str]:
    unfinished = [one for one in collectors.values() if one.running and not one.imported]
    if health.state == WriterState.STOPPED and unfinished:
        yield from (f"The collector {silent_advice(one, clock.now())}." for one in unfinished)
    elif health.state == WriterState.STOPPED:
        yield "No collector is running, so this is old news. Start one with `mvpn-collector run`."
    elif health.state == WriterState.CLOCK_SKEW:
        yield f"Cannot tell whether a collector is running: {health.reason}. {_CLOCK_ADVICE}"
    elif health.reason:
        yield f"Updates are not being stored: {health.reason}."
    if health.state == WriterState.OK:
        for collector in collectors.values():
            if collector.has_stopped and any(peer.collector == collector.name for peer in peers):
                yield f"The collector {stopped_advice(collector)}."
