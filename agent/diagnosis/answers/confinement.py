"""What a confined user is told of findings and streams.

They are worked out from the whole network, since a part of it could give a wrong verdict. Then whatever
rests on a route outside the user's VRFs is withheld.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from agent.diagnosis.answers.describe import receiver_of
from agent.diagnosis.answers.reading import NOT_WHOLE, Reading
from agent.diagnosis.findings import Finding
from agent.diagnosis.scope import VrfScope
from agent.diagnosis.streams import Stream, Streams
from agent.diagnosis.trace.record import Trace
from schema.bgp.nlri import Nlri
from schema.bgp.protocol import JOINS, LEAF
from schema.network.flows import routes_covering, upstream
from schema.network.network import Network
from schema.network.route import Flow, Route
from schema.network.topic import Topic
from schema.network.vrf import Vrf
from schema.network.vrf_map import NOWHERE

OUTSIDE = "it involves routes outside your VRFs, so ask the network's operator"
# An automatic VRF is one target, and a spoke's joins go to its hub's.
_PERHAPS_A_SPOKE = (
    "your VRFs have no join for it, and one toward a hub under another target is not shown to you"
)


def is_strangers(scope: VrfScope, network: Network, nlri: Nlri, receivers: Iterable[bytes | None]) -> bool:
    """Whether a join or a leaf is another customer's, though a shared RD or an extranet puts it in scope.

    The route to its source tells. Without one, it is if its receivers are PEs that have only other VRFs.
    """
    if not scope.is_confined or nlri.type not in (*JOINS, LEAF):
        return False
    if nlri.source and (routes := next(routes_covering(network, nlri.family, nlri.source, [nlri.rd]), None)):
        return not any(scope.has_any(route.vrfs) for route in routes)
    vrfs = [{name for pe in network.pes[one or b""] for name in pe.all_vrfs} for one in receivers]
    return all(names and not scope.has_any(names) for names in vrfs)


def is_listed(scope: VrfScope, network: Network, route: Route) -> bool:
    """Whether it is in the user's lists and counts."""
    if not scope.is_confined:
        return True
    receivers = (receiver_of(network, route, copy) for copy in route.copies or [route.best])
    return scope.has_any(route.vrfs) and not is_strangers(scope, network, route.nlri, receivers)


def vrf_seen(scope: VrfScope, network: Network, vrf: Vrf) -> Vrf:
    if not scope.is_confined:
        return vrf
    seen = Vrf(vrf.name)
    seen.routes = {route: None for route in vrf.routes if is_listed(scope, network, route)}
    seen.counts = dict(Counter(route.nlri.type for route in seen.routes if route.valid))
    return seen


def _sees(reading: Reading, network: Network, route: Route) -> bool:
    """A join whose upstream PE has gone, or a route that has, is in no VRF, and is still its customer's."""
    return is_listed(reading.scope, network, route) or (
        route.vrfs in (NOWHERE, ())
        and reading.places.is_within(reading.scope, route.nlri, route.best.attributes)
    )


def streams_for(
    reading: Reading, network: Network, why_old: str | None = None, is_past: bool = False
) -> Streams:
    """Another customer's joins are left out of the guesswork, or a user could probe for their streams."""

    def past_vrfs(join: Route) -> tuple[str, ...]:
        return reading.places.vrfs(join.nlri, join.best.attributes)

    def is_anothers(join: Route) -> bool:
        if not reading.scope.is_confined or _sees(reading, network, join):
            return False
        if (toward := upstream(network, join)) and toward.pe and reading.scope.has_any(toward.pe.all_vrfs):
            return False  # as when the user's own PE has mistyped its target
        return join.vrfs != NOWHERE or past_vrfs(join) != NOWHERE

    return Streams(network, why_old, is_past, is_anothers, past_vrfs)


def findings_seen(reading: Reading, network: Network, findings: list[Finding]) -> list[Finding]:
    if not reading.scope.is_confined:
        return findings
    own = ((one, name) for one in findings if one.audience for name in one.vrfs if reading.scope.has(name))
    seen = (
        one
        if reading.scope.has_any(one.audience) and all(_sees(reading, network, route) for route in one.routes)
        else Finding(one.check, name, "", OUTSIDE)
        for one, name in own
    )
    return list({one.key: one for one in seen}.values())


def _evidence(trace: Trace) -> Iterator[Route | None]:
    yield from (*trace.actives, *trace.source_routes)
    for path in trace.paths:
        yield from (path.join, path.pmsi, path.tracker, path.toward and path.toward.border)
        yield from (*path.source_routes, *path.leaves.values())
    for fault in trace.faults:
        yield from fault.finding.routes


def streams_seen(reading: Reading, streams: list[Stream]) -> list[Stream]:
    """Each is of a VRF that the user may see."""
    return [_seen(reading, one) for one in streams] if reading.scope.is_confined else streams


def _seen(reading: Reading, stream: Stream) -> Stream:
    trace, scope, places = stream.trace, reading.scope, stream.places

    def has_route(vrf: str, flow: Flow) -> bool:
        routes = trace.vpn.network.about(Topic(vrf=vrf))
        return any(route.flow == flow and is_listed(scope, trace.vpn.network, route) for route in routes)

    stream = replace(
        stream,
        places=lambda group: [
            (vrf, flow) for vrf, flow in places(group) if scope.has(vrf) and has_route(vrf, flow)
        ],
        blind=stream.blind and (reading.why_old() or NOT_WHOLE),
    )
    if not trace.paths and trace.vpn.name not in trace.vpn.network.vrf_map.configured:
        stream.unsure = stream.unsure or _PERHAPS_A_SPOKE
    cited = (*trace.other_vrfs, *(fault.finding.vrf or "" for fault in trace.faults))
    if all(map(scope.has, cited)) and all(
        _sees(reading, trace.vpn.network, one) for one in filter(None, _evidence(trace))
    ):
        return stream
    return Stream(Trace(trace.vpn, trace.flow, []), stream.places, stream.blind or OUTSIDE)


def listed_streams(reading: Reading, streams: Iterable[Stream]) -> list[Stream]:
    """For a list of a VRF's streams, where even the source of another's join must not appear."""
    return streams_seen(
        reading,
        [
            one
            for one in streams
            if not reading.scope.is_confined or _is_shown_by_own_route(reading, one.trace)
        ],
    )


def _is_shown_by_own_route(reading: Reading, trace: Trace) -> bool:
    vpn, flow = trace.vpn, trace.flow
    if not reading.scope.has(vpn.name):
        return False
    joins = (*vpn.joins.get(flow, ()), vpn.spoilt_joins.get(flow), *(path.join for path in trace.paths))
    if any(join.flow == flow and _sees(reading, vpn.network, join) for join in filter(None, joins)):
        return True
    return flow in vpn.actives or any(route.flow == flow for route in vpn.adverts)


def pes_seen(reading: Reading, network: Network) -> set[bytes] | None:
    """The addresses and router IDs of the PEs in the user's VRFs; None for every PE."""
    if reading.scope.vrfs is None:
        return None
    addresses = {pe.address for name in reading.scope.vrfs for pe in network.members[name] if pe.address}
    return addresses.union(*map(network.identities.aliases, addresses))


def own_route_counts(reading: Reading) -> Counter[int]:
    """The user's valid routes, by type."""
    network = reading.network()
    own = {
        route
        for name in reading.scope.vrfs or ()
        for route in network.about(Topic(vrf=name))
        if route.valid and is_listed(reading.scope, network, route)
    }
    return Counter(route.nlri.type for route in own)
