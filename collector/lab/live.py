"""A simulated reflector on a real BGP session."""

import threading
from collections.abc import Iterator
from contextlib import suppress

from collector.lab.encode import end_of_rib
from collector.lab.intent import NetworkIntent
from collector.lab.reflector import Paths, bgp_family, offered, updates
from collector.lab.simulation import simulate
from collector.lab.speaker import Speaker
from schema.bgp.protocol import Family
from schema.settings.typed import Endpoint


class LiveReflector:
    """Sends the first network's table, and at each turn what the next one changes. It reconnects."""

    def __init__(
        self, address: str, endpoint: Endpoint, networks: Iterator[NetworkIntent], turn_seconds: float
    ) -> None:
        self._endpoint, self._networks, self._turn_seconds = endpoint, networks, turn_seconds
        self._now = simulate(next(networks))
        self._reflector, self._sent = self._now.network.reflector, Paths()
        self._speaker = Speaker(address, self._reflector.router_id, families=[*Family], add_path=[*Family])
        self._speaker.on_refresh = self._refresh
        self._sending = threading.Lock()  # or a refresh could bring back a route that a turn has withdrawn
        self._stopped = threading.Event()

    def start(self) -> None:
        self._connect()
        threading.Thread(target=self._take_turns, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _connect(self) -> None:
        with self._sending:
            self._speaker.connect(self._endpoint, patience=5)
            self._sent = offered(self._now.routes, self._speaker.add_path)
            self._speaker.send_table(*updates(self._reflector, self._sent))

    def _refresh(self, family: Family) -> None:
        with self._sending:
            asked = {key: route for key, route in self._sent.items() if bgp_family(route.nlri) == family}
            self._speaker.send(*updates(self._reflector, asked), end_of_rib(family))

    def _take_turns(self) -> None:
        for network in self._networks:
            if self._stopped.wait(self._turn_seconds):
                return
            with suppress(OSError):
                if not self._speaker.up:
                    self._connect()
                self.change_to(network)

    def change_to(self, network: NetworkIntent) -> None:
        with self._sending:
            self._now = simulate(network)
            before, self._sent = self._sent, offered(self._now.routes, self._speaker.add_path)
            self._speaker.send(*updates(self._reflector, self._sent, before))
