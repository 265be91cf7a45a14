"""The collector's own state, as against the network's: health, peers and malformed records."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from agent.ber import fixed, subid
from agent.diagnosis.findings import Finding
from agent.diagnosis.scope.vrfs import VrfScope
from agent.diagnosis.view import blind_spot
from agent.tables import index
from agent.tables.clock import Clock
from agent.tables.rows import Rows
from schema.bgp.notation import parse_address
from schema.network.network import Network
from schema.records import Malformed
from schema.store.health import Health, assess
from schema.store.writer_status import WriterState, WriterStatuses

MALFORMED_SHOWN = 100
_FIRST_ROUTER = 2**31  # BMP routers are numbered from here, clear of the collectors


@dataclass
class AgentStatus:
    """The agent's own state, which outlives any one model."""

    clock: Clock = field(default_factory=Clock)
    engine_value: Callable[[str], int | bytes | None] = lambda _name: None
    notifications_dropped: Counter[VrfScope] = field(default_factory=Counter)
    findings_raised: Counter[VrfScope] = field(default_factory=Counter)
    writer_statuses: WriterStatuses = field(default_factory=dict)
    store_error: str | None = None


class CollectorRows:
    """The same for every audience. Its rows are in tables that confined pollers cannot reach."""

    def __init__(self, network: Network, status: AgentStatus) -> None:
        self.status = status
        self.is_loading = False  # then the network has its peers, and none of its routes
        self.is_checked = False  # until then, to have no findings means nothing
        self.is_young: Callable[[Finding], bool] = lambda _: False  # whether a fault has yet to settle
        self.rebuilt_at = 0.0  # counters that are sums may have changed then
        self.discontinuity_at = 0.0
        self.peers = self.ipv4_peers = self.malformed = Rows()
        self.latest_malformed: list[Malformed] = []
        self.network = network  # the whole one
        self._peers_shown: set[int] = set()

    @property
    def health(self) -> Health:
        health = assess(
            self.network.collectors.values(), self.status.writer_statuses, self.status.clock.signed_age
        )
        if self.status.store_error:
            return health._replace(state=WriterState.STALLED, reason=self.status.store_error)
        return health

    @property
    def can_tell(self) -> bool:
        """Whether to have no findings means that all is well, as `check` would say."""
        return self.is_checked and self.health.fresh and not blind_spot(self.network)

    def follow_peers(self) -> None:
        """Call this when the network has new collectors and peers."""
        network = self.network
        times = [self.rebuilt_at, *(collector.discontinuity_at for collector in network.collectors.values())]
        self.discontinuity_at = min(times, key=self.status.clock.age)
        shown = {peer.id for peer in network.peers.values() if not peer.removed}
        if shown == self._peers_shown:
            return
        self._peers_shown, self.peers, self.ipv4_peers = shown, Rows(), Rows()
        for peer in map(network.peers.__getitem__, shown):
            address = parse_address(peer.address)
            router = network.router_of(peer)
            source = _FIRST_ROUTER + router.id % _FIRST_ROUTER if router else peer.collector_id
            self.peers.enter(index.inet(address) + subid(source), peer.id)
            if len(address) == 4 and not peer.via:  # BGP4-MIB is about the collector's own sessions
                self.ipv4_peers.enter(fixed(address), peer.id)

    def add_malformed(self, records: list[Malformed]) -> None:
        if records:
            self.latest_malformed = (self.latest_malformed + records)[-MALFORMED_SHOWN:]
            self.malformed = Rows({malformed_key(record): record for record in self.latest_malformed})


def malformed_key(record: Malformed) -> bytes:
    return subid((record.seq - 1) % (2**32 - 1) + 1)
