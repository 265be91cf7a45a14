"""Runs a network until BGP is quiet."""

from dataclasses import dataclass

from collector.lab.delivery import Delivery, deliver
from collector.lab.intent import Network
from collector.lab.origination import originate
from collector.lab.reflector import best_paths, updates
from collector.lab.rib import Rib
from collector.lab.routes import Table

_MOST_ROUNDS = 20  # the longest chain, from a unicast route to a leaf, takes six


@dataclass(frozen=True)
class Simulation:
    """What the reflector passes on, which is all that a collector hears, and what the receivers get."""

    network: Network
    table: Table
    deliveries: list[Delivery]

    @property
    def updates(self) -> list[bytes]:
        return updates(self.network.reflector, self.table)

    @property
    def cut_off(self) -> list[Delivery]:
        return [delivery for delivery in self.deliveries if delivery.loss]


def simulate(network: Network) -> Simulation:
    table: Table = {}
    for _ in range(_MOST_ROUNDS):
        heard = table
        table = best_paths(route for vrf in network.vrfs for route in originate(network, Rib(vrf, heard)))
        if table == heard:
            return Simulation(network, table, deliver(network, table))
    raise RuntimeError("the simulated network does not converge")
