"""Runs a network until BGP is quiet."""

from dataclasses import dataclass

from collector.lab.delivery import Delivery, deliver
from collector.lab.intent import Network
from collector.lab.origination import originate
from collector.lab.reflector import best_paths, offered, updates
from collector.lab.rib import Rib
from collector.lab.routes import Route, Table

_MOST_ROUNDS = 20  # the longest chain, from a unicast route to a leaf, takes six


@dataclass(frozen=True)
class Simulation:
    """What the PEs send, the best of it that the reflector passes on to them, and what the receivers get."""

    network: Network
    routes: list[Route]
    table: Table
    deliveries: list[Delivery]

    @property
    def updates(self) -> list[bytes]:
        return updates(self.network.reflector, offered(self.routes))

    @property
    def cut_off(self) -> list[Delivery]:
        return [delivery for delivery in self.deliveries if delivery.loss]


def simulate(network: Network) -> Simulation:
    table: Table = {}
    for _ in range(_MOST_ROUNDS):
        heard = table
        routes = [route for vrf in network.vrfs for route in originate(network, Rib(vrf, heard))]
        table = best_paths(routes)
        if table == heard:
            return Simulation(network, routes, table, deliver(network, table))
    raise RuntimeError("the simulated network does not converge")
