"""`/metrics` for Prometheus, and `/healthz` for a load balancer. Nothing has a label for each route."""

import socket
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import CollectorRegistry, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from agent.tables.model import Model
from schema.bgp.protocol import route_type_text
from schema.network.network import Network
from schema.settings.checks import CHECKS
from schema.settings.typed import Endpoint
from schema.sockets import listen_error
from schema.store.health import Health
from schema.store.pulse import State
from schema.store.records import Peer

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
    """Only a monitored peer has `via`, and only one of a capture's sessions from one address has `to`."""
    toward = network.toward(peer)
    more = ["", toward] if toward else filter(None, [peer.via])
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
    findings = (([check, severity.text], found[check]) for check, severity in CHECKS.items())
    yield _family(gauge, "findings", "Faults that the checks find now.", "check severity", findings)
    states = (([state.text], state == health.state) for state in State)
    yield _family(gauge, "health", "1 for the state that the collector is in.", "state", states)
    yield gauge("mvpn_queue_bytes", "Input from ExaBGP that waits to be written.", health.queue_bytes)
    yield gauge("mvpn_data_age_seconds", "Time since the store was last known to be current.", health.age)
    dropped = model.vitals.notifications_dropped[None]
    yield CounterMetricFamily(
        "mvpn_notifications_dropped", "SNMP notifications that were not delivered.", dropped
    )


class _Quiet(WSGIRequestHandler):
    timeout = 10

    def log_message(self, *_: Any) -> None:
        """A scrape is not worth a line in the log."""


class MetricsServer(ThreadingMixIn, WSGIServer, Collector):
    """It runs in threads of its own, so `metrics` and `health` must be safe to call from any thread."""

    daemon_threads = True

    def __init__(
        self, endpoint: Endpoint, metrics: Callable[[], list[Metric]], health: Callable[[], Health]
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
        try:
            super().__init__(endpoint, _Quiet)
        except OSError as error:
            raise listen_error(endpoint, "metrics", error) from None
        self._metrics, self._health = metrics, health
        registry = CollectorRegistry()
        registry.register(self)
        self._exposition = make_wsgi_app(registry)
        self.set_app(self._route)

    def start(self) -> None:
        threading.Thread(target=self.serve_forever, name="metrics", daemon=True).start()

    def collect(self) -> list[Metric]:
        return self._metrics()

    def handle_error(self, *_: Any) -> None:
        """A client that hangs up or stalls is its own problem."""

    def _route(self, environ: dict[str, Any], start_response: Any) -> Any:
        if environ["PATH_INFO"] == "/metrics":
            return self._exposition(environ, start_response)
        status, text = "404 Not Found", "try /metrics or /healthz"
        if environ["PATH_INFO"] == "/healthz":
            health = self._health()
            status, text = "200 OK" if health.fresh else "503 Service Unavailable", health.state.text
        start_response(status, [("Content-Type", "text/plain")])
        return [f"{text}\n".encode()]
