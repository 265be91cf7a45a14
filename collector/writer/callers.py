"""Keeps the latest few addresses that called a collector without being its neighbour."""

import ipaddress
import logging
from collections.abc import Sequence

from sqlalchemy import Connection, delete

from collector.events import Event, Neighbors, UnconfiguredPeer
from schema.records import Caller
from schema.store import bulk, queries, tables

log = logging.getLogger(__name__)

CALLERS_KEPT = 20
_LOG_AGAIN_SECONDS = 600.0


def note_callers(connection: Connection, collector_id: int, events: Sequence[Event]) -> list[str]:
    """Returns the addresses that are worth a line in the log."""
    news = [event for event in events if isinstance(event, UnconfiguredPeer | Neighbors)]
    if not news:
        return []
    known = {one.address: one for one in queries.callers(connection) if one.collector_id == collector_id}
    worth_logging = []
    for event in news:
        if isinstance(event, Neighbors):
            for address in list(known):
                if any(ipaddress.ip_address(address) in subnet for subnet in event.subnets):
                    del known[address]
            continue
        earlier = known.pop(event.address, None)
        if earlier is None or event.time - earlier.last_call >= _LOG_AGAIN_SECONDS:
            worth_logging.append(event.address)
        calls = earlier.calls if earlier else 0
        known[event.address] = Caller(collector_id, event.address, event.time, calls + 1)
    connection.execute(delete(tables.callers).where(tables.callers.c.collector_id == collector_id))
    bulk.insert(connection, tables.callers, list(known.values())[-CALLERS_KEPT:])
    return worth_logging


def log_caller(address: str) -> None:
    log.warning("%s called, but it is no neighbour in exabgp.conf, so it was turned away", address)
