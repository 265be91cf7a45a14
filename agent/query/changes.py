"""The last few changes that bear on a stream."""

from contextlib import closing
from itertools import islice

from agent.diagnosis.filter import Filter
from agent.diagnosis.trace.record import Trace
from agent.query.entries import ChangeAnswer, ChangeFormatter
from agent.query.reading import Reading
from schema.bgp.attributes import parse_attributes
from schema.bgp.nlri import Nlri, masked
from schema.bgp.protocol import INTRA_AS_IPMSI, LEAF, SHARED_JOIN, UNICAST, UNREADABLE, RouteType
from schema.network.flows import covering
from schema.network.network import Network
from schema.records import Change, Kind
from schema.rib.route import Flow, nlri_of
from schema.store import queries
from schema.store.queries import RouteSelection

SHOWN = 5
SEARCHED = 20_000  # the latest changes on the VRFs' RDs


class RecentChanges:
    """The changes in some VRFs up to a time, looked up by stream. A session's first table is no change."""

    def __init__(self, reading: Reading, network: Network, vrfs: set[str], until: float | None) -> None:
        self._network, self._places, connection = network, reading.places, reading.connection
        self._formatter = ChangeFormatter(reading, network, Filter(type=frozenset(RouteType)))
        self._by_place: dict[tuple[str, bytes], list[tuple[Change, Nlri]]] = {}  # by VRF and group
        rds = self._places.rds_of(vrfs)
        with closing(
            queries.history(connection, until=until, part=RouteSelection(None, rds), initial=False)
        ) as changes:
            for change in islice(changes, SEARCHED):
                if change.route and change.route.type != UNREADABLE:
                    self._file(change, nlri_of(change.route), change.route.attributes)

    def _file(self, change: Change, nlri: Nlri, attributes: bytes) -> None:
        if change.kind == Kind.EXPIRED and self._network.find(nlri):
            return  # only our session lost it
        versions = map(parse_attributes, filter(None, (attributes, change.old_attributes)))
        for name in {name for version in versions for name in self._places.vrfs(nlri, version)}:
            self._by_place.setdefault((name, nlri.group or b""), []).append((change, nlri))

    def of(self, trace: Trace, most: int = SHOWN) -> list[ChangeAnswer]:
        """Oldest first."""
        near = [
            one
            for group in {trace.flow.group, b""}
            for one in self._by_place.get((trace.vpn.name, group), ())
        ]
        near.sort(key=lambda one: -one[0].seq)
        changes = (change for change, nlri in near if self._bears_on(trace, nlri))
        return list(islice(self._formatter.tell(changes), most))[::-1]

    def _bears_on(self, trace: Trace, nlri: Nlri) -> bool:
        flow = trace.flow
        if nlri.type == UNICAST:
            roots = {flow.source, *(path.join.nlri.source for path in trace.paths)}
            same_family = (root for root in roots if root and len(root) == len(nlri.source or b""))
            return any(masked(root, nlri.prefix_length) == nlri.source for root in same_family)
        if nlri.family != flow.family:
            return False
        if nlri.type == SHARED_JOIN or (nlri.group == flow.group and nlri.source in (flow.source, b"")):
            return True
        if nlri.group == flow.group:
            return not flow.source
        wider = covering(self._network.settings, flow)
        if nlri.group is not None and Flow(flow.family, nlri.source or b"", nlri.group) not in wider:
            return False
        # A route for many streams matters if it is from one of this stream's PEs, or if it has none left.
        pes = {*trace.receivers, *(path.join.pe for path in trace.paths)}
        return (
            not trace.paths
            or nlri.originator in pes
            or nlri.type not in (INTRA_AS_IPMSI, LEAF, RouteType.SPMSI)
        )
