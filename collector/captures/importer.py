"""`import`: takes captures into a store in the order of their times, and sums up what they held."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path

from collector.captures import held
from collector.captures.feeder import Feeder
from collector.captures.formats import Capture, Readers, identify
from collector.captures.notes import ImportNotes
from collector.captures.peers import CapturedPeers
from collector.captures.source import STANDARD_INPUT, CaptureFile, CutOffError, ExpansionError
from collector.writer.writer import Writer
from schema import clock
from schema.errors import OperatorError
from schema.records import SessionRows
from schema.settings.model import Settings
from schema.store import queries
from schema.store.health import is_recent

_OVERLAP_SECONDS = {"MRT": 60}  # a table dump takes a while, and updates are recorded from its start


@dataclass
class ImportSummary:
    """What an import read and passed over, for the operator."""

    format: str
    first: float | None = None
    last: float | None = None
    counts: dict[str, int] = field(default_factory=dict)
    notes: ImportNotes = field(default_factory=ImportNotes)
    # The names of files
    cut_off: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)  # that the store had already
    grown: list[str] = field(default_factory=list)  # whose start it had
    repeated: list[str] = field(default_factory=list)  # that it had, but that follow one that it had not
    early: list[str] = field(default_factory=list)  # that begin before the end of what came before them


class _Import:
    """One run of `import`: it reads each capture in turn, less what the store holds already."""

    def __init__(
        self, writer: Writer, summary: ImportSummary, add_path: bool | None, tick: Callable[[], None]
    ) -> None:
        self._writer, self._summary = writer, summary
        with writer.claim.transaction() as connection:
            self._peers, self._held = CapturedPeers(queries.sessions(connection)), held.load(connection)
        self._readers = Readers(self._peers, summary.notes, add_path)
        self._feeder = Feeder(writer, tick)
        self._fresh: set[held.ImportedFile] = set()
        self._passed: list[Capture] = []

    def add(self, capture: Capture) -> None:
        """What the store has is read again in silence, since the rest needs its TCP streams and OPENs."""
        source, summary = capture.source, self._summary
        part, is_all = held.held_part(source, self._held | self._fresh)
        source.rewind(is_last=True)
        if part and self._fresh and part not in self._fresh:  # or the earlier file would have the last word
            summary.repeated.append(source.name)
            part, is_all = None, False
        source.held = part.length if part else 0
        if is_all:
            summary.held.append(source.name)
            if part not in self._fresh:
                self._passed.append(capture)
            return
        for earlier in self._passed:
            with suppress(CutOffError):
                self._read(earlier)
        self._passed.clear()
        known_until = self._feeder.last or self._peers.until
        if part:
            summary.grown.append(source.name)
        elif 0 < capture.start < known_until - _OVERLAP_SECONDS.get(capture.format, 0):
            summary.early.append(source.name)
        head = held.head_of(source)
        try:
            self._read(capture)
        except CutOffError:
            summary.cut_off.append(source.name)
        if capture.start:  # one with no packet is only a header, with which any other begins
            self._fresh.add(held.record(source, head))

    def _read(self, capture: Capture) -> None:
        source, notes = capture.source, self._summary.notes
        before = deepcopy(notes)
        try:
            for event in self._readers.events(capture):
                if source.offset > source.held:
                    self._feeder.take(event)
                else:
                    notes.restore(before)
        finally:
            if source.offset <= source.held:
                notes.restore(before)
            source.close()

    def finish(self, is_whole: bool) -> None:
        """A file with a part left out for want of a flag can be imported again, with the flag."""
        for event in self._readers.finish():
            self._feeder.take(event)
        self._feeder.finish(self._peers.until)
        self._summary.first, self._summary.last = self._feeder.first, self._feeder.last
        notes = self._summary.notes
        if is_whole and self._feeder.last is not None and not notes.ambiguous and not notes.refusals:
            with self._writer.claim.transaction() as connection:
                held.save(connection, self._fresh - self._held)


def import_files(
    paths: Sequence[Path],
    settings: Settings,
    progress: Callable[[int, int], None],
    mix: bool,
    add_path: bool | None,
) -> ImportSummary:
    """`progress` is told how many octets of how many have been read. `mix` allows a collector's own store."""
    if paths.count(STANDARD_INPUT) > 1:
        raise OperatorError("standard input can be read only once")
    with ExitStack() as stack:
        captures = [identify(stack.enter_context(closing(CaptureFile(path)))) for path in paths]
        captures.sort(key=lambda one: (one.start, not one.is_dump))
        sources = [one.source for one in captures]
        summary = ImportSummary(", ".join(dict.fromkeys(one.format for one in captures)))
        writer = stack.enter_context(closing(Writer(settings, imported=True)))
        _refuse_if_live(writer, mix)
        before = _sessions(writer)
        job = _Import(writer, summary, add_path, lambda: progress(*_read_so_far(sources)))
        try:
            for capture in captures:
                job.add(capture)
        except ExpansionError as error:
            job.finish(is_whole=False)
            raise OperatorError(
                f"{error}, and import it into a new store: this one has only its start"
            ) from None
        job.finish(is_whole=True)
        after = _sessions(writer)
    summary.counts = {name: _totals(after)[name] - total for name, total in _totals(before).items()}
    summary.notes.skipped += _skipped_in_bmp(after) - _skipped_in_bmp(before)
    if summary.notes.refusals and not summary.counts["updates"]:
        raise OperatorError(f"{', '.join(source.name for source in sources)}: {summary.notes.refusals[0]}")
    return summary


def _read_so_far(sources: list[CaptureFile]) -> tuple[int, int]:
    return sum(min(one.position, one.size) for one in sources), sum(one.size for one in sources)


def _refuse_if_live(writer: Writer, mix: bool) -> None:
    database = writer.claim.database
    with writer.claim.transaction() as connection:
        live = [one for one in queries.collectors(connection).values() if not one.imported]
    for collector in live:  # on SQLite, our holding the lock shows that none is running
        if not database.path and collector.running and is_recent(clock.now() - collector.heartbeat):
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
