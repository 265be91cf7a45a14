"""Feeds a capture through the writer, on the capture's own clock."""

import gc
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from collector.captures import mrt, packets
from collector.captures.framing import begins_bmp
from collector.captures.monitoring import raw_events
from collector.captures.sessions import session_events
from collector.captures.source import CutOffError, ExpansionError, Source
from collector.events import Event, Messages
from collector.wire.messages import TYPE_AT
from collector.writer.writer import Writer
from schema.bgp.protocol import MessageType
from schema.errors import OperatorError
from schema.settings.model import Settings
from schema.store import queries
from schema.store.health import SILENT_SECONDS
from schema.store.records import SessionRows

_BATCH = 4000  # events
_BATCH_BYTES = 2**20
_HEAD_BYTES = 8192
_LATEST_TIME = 2**33  # a damaged timestamp must still be a date


@dataclass
class Summary:
    format: str
    first: float | None = None
    last: float | None = None
    cut_off: bool = False
    refusal: str | None = None  # why the rest of the file was not read
    counts: dict[str, int] = field(default_factory=dict)
    skipped: dict[str, int] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)  # why some connections were not read to their end


def read_events(source: Source) -> tuple[str, Iterator[Event]] | None:
    """The file's format and its events; None if it is no capture."""
    try:
        head = source.peek(_HEAD_BYTES)
    except CutOffError:
        return None
    if head[:4] in packets.PCAP_MAGICS:
        return "pcap", session_events(source, packets.pcap_packets(source))
    if head[:4] == packets.PCAPNG_MAGIC:
        return "pcapng", session_events(source, packets.pcapng_packets(source))
    if begins_bmp(head):
        return "BMP", raw_events(source)
    return ("MRT", mrt.mrt_events(source)) if mrt.looks_like_mrt(head) else None


def import_file(path: Path, settings: Settings, progress: Callable[[int, int], None], mix: bool) -> Summary:
    """`progress` is told how many octets of how many have been read. `mix` allows a collector's own store."""
    with closing(Source(path)) as source:
        found = read_events(source)
        if found is None:
            raise OperatorError(f"{path} is not a pcap, pcapng, MRT or BMP file, gzipped or not")
        summary = Summary(found[0])
        gc.set_threshold(100_000, 20, 20)
        with closing(Writer(settings, imported=True)) as writer:
            _refuse_if_live(writer, mix)
            before = _sessions(writer)
            _feed(writer, _whole(found[1], summary), lambda: progress(source.position, source.size))
            after = _sessions(writer)
        summary.counts = {name: _totals(after)[name] - total for name, total in _totals(before).items()}
        summary.skipped, summary.unread = (
            dict(source.skipped + (_skipped_in_bmp(after) - _skipped_in_bmp(before))),
            source.refusals,
        )
    if summary.unread and not summary.counts["updates"]:
        raise OperatorError(f"{path}: {summary.unread[0]}")
    if summary.refusal:
        raise OperatorError(f"{summary.refusal}, and import it into a new store: this one has only its start")
    return summary


def _refuse_if_live(writer: Writer, mix: bool) -> None:
    database = writer.claim.database
    with writer.claim.transaction() as connection:
        live = [one for one in queries.collectors(connection).values() if not one.imported]
    for collector in () if database.path else live:  # on SQLite, the lock has seen to this already
        if collector.running and time.time() - collector.heartbeat < SILENT_SECONDS:
            raise OperatorError(
                f"the collector {collector.name} is running on this store; import into another"
            )
    if live and not mix:
        raise OperatorError(
            f"{database.name} is a collector's store, and imported routes would stay among its live ones "
            "for ever; name a store for the capture with --db"
        )


def _sessions(writer: Writer) -> SessionRows:
    with writer.claim.transaction() as connection:
        return queries.sessions(connection)


def _skipped_in_bmp(rows: SessionRows) -> Counter[str]:
    routers = rows.routers.values()
    return Counter(
        {
            "BMP messages of other views": sum(router.other_views for router in routers),
            "BMP messages of peers outside the global table": sum(router.other_peers for router in routers),
            "BMP messages of other families": sum(peer.ignored for peer in rows.peers.values() if peer.via),
        }
    )


def _totals(rows: SessionRows) -> dict[str, int]:
    peers = rows.peers.values()
    columns = {
        "updates": "updates",
        "announced": "announced",
        "withdrawn": "withdrawn",
        "malformed": "errors",
    }
    return {name: sum(getattr(peer, column) for peer in peers) for name, column in columns.items()}


def _whole(events: Iterator[Event], summary: Summary) -> Iterator[Event]:
    try:
        for event in events:
            when = min(max(event.time, 0.0), _LATEST_TIME)
            summary.first = when if summary.first is None else min(summary.first, when)
            summary.last = max(summary.last or 0.0, when)
            yield event if when == event.time else event._replace(time=when)
    except CutOffError:
        summary.cut_off = True
    except ExpansionError as error:
        summary.refusal = str(error)


def _feed(writer: Writer, events: Iterator[Event], progress: Callable[[], None]) -> None:
    batch: list[Event] = []
    now = began = 0.0
    size = 0
    timing = False  # whether a timer may be running, so that the capture's clock matters

    def commit(last: bool = False) -> None:
        while writer.write(batch, now, now, last=last).busy:
            batch.clear()
        batch.clear()
        progress()

    for event in events:
        overdue = timing and event.time - began >= 1
        if batch and (overdue or len(batch) >= _BATCH or size >= _BATCH_BYTES):
            commit()
            timing = writer.waiting
        now = max(now, event.time)
        if overdue and timing:
            commit()  # what fell due before this event
        if not batch:
            began, size = now, 0
        batch.append(event)
        size += len(event.data) if isinstance(event, Messages) else 0
        timing |= not isinstance(event, Messages) or event.data[TYPE_AT] == MessageType.NOTIFICATION
    commit(last=True)
