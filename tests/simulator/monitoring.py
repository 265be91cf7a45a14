"""A simulated network as a BMP station hears of it."""

from bench.bmp import Monitored, initiation
from collector.lab.reflector import Paths, updates
from collector.lab.simulation import Simulation
from schema.bgp.protocol import Family


class BmpReflector:
    """A simulated reflector's BMP: each PE is a peer, with the routes that it sends."""

    def __init__(self) -> None:
        self._peers: dict[str, Monitored] = {}  # by router ID
        self._sent: dict[str, Paths] = {}

    def changes(self, simulation: Simulation) -> bytes:
        """All that brings a station up to date: at first, everything."""
        now: dict[str, Paths] = {router_id: {} for router_id in self._peers}
        addresses = {pe.router_id: pe.address for pe in simulation.network.pes}
        for route in simulation.routes:
            now.setdefault(route.router_id, {}).setdefault((route.nlri, b""), route)
        ups, tables = [b"" if self._peers else initiation("reflector")], []
        for router_id, paths in now.items():
            changed = updates(None, paths, self._sent.get(router_id))
            if router_id in self._peers:
                tables.append(self._peers[router_id].routes(*changed))
            else:
                address = addresses.get(router_id, router_id)
                peer = self._peers[router_id] = Monitored(address, router_id, [*Family])
                ups.append(peer.up(simulation.network.reflector.router_id))
                tables.append(peer.table(*changed))
        self._sent = now
        return b"".join(ups + tables)
