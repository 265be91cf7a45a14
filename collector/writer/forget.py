"""Takes a retired collector's peers and routes out of a store. Their history stays until it ages out."""

import uuid

from collector.events import Allowed, Neighbors
from collector.writer.batch import Batch
from collector.writer.claim import Claim
from schema import clock
from schema.bgp.protocol import Family
from schema.errors import OperatorError
from schema.records import Collector
from schema.settings.model import Settings
from schema.settings.typed import suggestion
from schema.store import queries, tables
from schema.store.database import Database
from schema.store.health import is_recent


def forget_collector(settings: Settings, name: str) -> int:
    """Returns how many peers it had."""
    with Database.existing(settings.database).snapshot() as connection:
        collectors = {collector.name: collector for collector in queries.collectors(connection).values()}
        peers = list(queries.peers(connection).values())
    if name not in collectors:
        raise OperatorError(f"no collector is named {name!r}; {suggestion(name, collectors)}")
    retired = collectors[name]
    if retired.running and is_recent(clock.now() - retired.heartbeat):
        raise OperatorError(f"the collector {name} is running; stop it first")
    claim = Claim(settings.database, name)  # so that it cannot start, nor be merely stalled
    try:
        more = True
        while more:
            with claim.transaction() as connection:
                batch = Batch(connection, settings)
                more = _forget_some(batch, batch.collectors[retired.id])
                batch.save()
    finally:
        claim.release()
    return sum(peer.collector_id == retired.id and not peer.removed for peer in peers)


def _forget_some(batch: Batch, retired: Collector) -> bool:
    """One chunk of routes to a transaction, so that the other collectors keep their turns."""
    now = clock.now()
    retired.running, retired.batch = False, uuid.uuid4().hex
    batch.close_all(retired, now, "its collector was forgotten")
    batch.apply(retired, [Neighbors(now, ()), Allowed(now, ())])
    for peer in batch.peers_of(retired):
        if any(batch.rib.expire(peer, family, peer.stale_seq, now) for family in Family):
            return True
        peer.swept_seq = peer.stale_seq
    if retired.imported:
        batch.connection.execute(tables.imports.delete())
    return False
