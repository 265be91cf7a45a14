"""`/metrics` for Prometheus, and `/healthz` for a load balancer. Nothing has a label for each route."""

import asyncio
import socket
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter

from aiohttp import hdrs, web
from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from agent.diagnosis.scope.vrfs import EVERYTHING
from agent.tables.model import Model
from agent.web.listener import Listener
from agent.worker import Worker
from schema.bgp.protocol import route_type_text
from schema.network.network import Network
from schema.records import Peer
from schema.settings.checks import CHECKS
from schema.store.writer_status import WriterState

_PEER_GAUGES: dict[str, tuple[str, Callable[[Peer], float]]] = {
    "up": ("1 while the session is established.", lambda peer: peer.up),
    "loading": ("1 until the session's first table is complete.", lambda peer: peer.loading),
    "routes": ("Valid routes held from the peer.", lambda peer: peer.routes - peer.invalid),
    "malformed_routes": ("Routes held whose tunnel attribute is malformed.", lambda peer: peer.invalid),
}
_PEER_COUNTERS = {
    "transitions": ("Times that the session has come up.", "transitions"),
    "updates": ("UPDATE messages received.", "updates"),
    "malformed": ("Attributes, routes and messages that were malformed.", "errors"),
    "refused": ("Routes refused because the peer had reached max_routes.", "refused"),
}


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
    labels: str,
    samples: Iterable[tuple[list[str], float]],
) -> Metric:
    family = kind(f"mvpn_{name}", meaning, labels=labels.split())
    for values, number in samples:
        family.add_metric(values, number)
    return family


def _peer_labels(network: Network, peer: Peer) -> list[str]:
    """Only a monitored peer has `via`, and only one of several sessions from one address has `to`."""
    toward = network.toward(peer)
    more = [peer.via or "", toward] if toward else filter(None, [peer.via])
    return [network.collectors[peer.collector_id].name, peer.address, *more]


def _of_peers(network: Network) -> Iterator[Metric]:
    """A monitored peer that never had a route for us is left out."""
    peers = [peer for peer in network.peers.values() if not peer.removed and (peer.announced or not peer.via)]
    labels = [_peer_labels(network, peer) for peer in peers]
    for name, (meaning, read) in _PEER_GAUGES.items():
        levels = zip(labels, map(read, peers), strict=True)
        yield _family(GaugeMetricFamily, f"peer_{name}", meaning, "collector peer via to", levels)
    for name, (meaning, column) in _PEER_COUNTERS.items():
        totals = zip(labels, map(attrgetter(column), peers), strict=True)
        yield _family(CounterMetricFamily, f"peer_{name}", meaning, "collector peer via to", totals)
    routers = (
        ([network.collectors[router.collector_id].name, router.address], router.up)
        for router in network.routers.values()
        if router.transitions and not router.removed
    )
    yield _family(GaugeMetricFamily, "bmp_router_up", "1 while it is connected.", "collector router", routers)


def measure(model: Model) -> Iterator[Metric]:
    network, health, gauge = model.network, model.collector.health, GaugeMetricFamily
    yield from _of_peers(network)
    routes = (
        ([v.name, route_type_text(kind)], n) for v in network.vrfs.values() for kind, n in v.counts.items()
    )
    yield _family(gauge, "routes", "Valid routes.", "vrf type", routes)
    receivers = (([name], n) for name, n in (model.checker.receivers.items() if model.checker else ()))
    yield _family(gauge, "receivers", "Known receivers, summed over the VRF's flows.", "vrf", receivers)
    found = Counter(raised.finding.check for raised in model.findings.raised.values())
    checks = CHECKS.items() if model.collector.is_checked else ()
    findings = (([check, severity.text], found[check]) for check, severity in checks)
    yield _family(gauge, "findings", "Faults that the checks find now.", "check severity", findings)
    yield gauge("mvpn_view_whole", "0 while faults may go unseen.", model.collector.can_tell)
    states = (([state.text], state == health.state) for state in WriterState)
    yield _family(gauge, "health", "1 for the state that the collector is in.", "state", states)
    yield gauge("mvpn_queue_bytes", "Input from ExaBGP that waits to be written.", health.queue_bytes)
    yield gauge("mvpn_data_age_seconds", "Time since the store was last known to be current.", health.age)
    dropped = model.status.notifications_dropped[EVERYTHING]
    yield CounterMetricFamily(
        "mvpn_notifications_dropped", "SNMP notifications that were not delivered.", dropped
    )


class _Measured(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> list[Metric]:
        return self._metrics


class MetricsServer:
    """`/metrics` waits until the model is `loaded`."""

    def __init__(self, listening: socket.socket, model: Callable[[], Model], loaded: asyncio.Event) -> None:
        self._model, self._loaded, self._encoder = model, loaded, Worker("metrics")
        app = web.Application()
        app.router.add_get("/metrics", self._metrics)
        app.router.add_get("/healthz", self._health)
        app.router.add_get("/{other:.*}", self._other)
        self.serve = Listener(listening, app).serve

    async def _metrics(self, request: web.Request) -> web.Response:
        await self._loaded.wait()
        registry = CollectorRegistry(auto_describe=True)
        registry.register(_Measured(list(measure(self._model()))))
        names = request.query.getall("name[]", None)
        wanted = registry.restricted_registry(names) if names else registry
        encode, content_type = choose_encoder(",".join(request.headers.getall(hdrs.ACCEPT, ())))
        body = await self._encoder.call(lambda: encode(wanted))
        response = web.Response(body=body, headers={hdrs.CONTENT_TYPE: content_type})
        if "gzip" in request.headers.get(hdrs.ACCEPT_ENCODING, ""):
            response.enable_compression(web.ContentCoding.gzip)
        return response

    async def _health(self, _: web.Request) -> web.Response:
        health = self._model().collector.health
        return web.Response(status=200 if health.fresh else 503, text=f"{health.state.text}\n")

    async def _other(self, _: web.Request) -> web.Response:
        return web.Response(status=404, text="try /metrics or /healthz\n")
