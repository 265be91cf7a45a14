"""Runs a network until BGP is quiet."""

from dataclasses import dataclass

from collector.lab.intent import NetworkIntent
from collector.lab.origination import originate
from collector.lab.reflector import best_paths, offered, updates
from collector.lab.rib import VrfRib
from collector.lab.routes import SimulatedRoute, Table

_MOST_ROUNDS = 20  # the longest chain, from a unicast route to a leaf, takes six


@dataclass(frozen=True)
class Simulation:
    """What the PEs send, and the best of it, which the reflector passes on to them."""

    network: NetworkIntent
    routes: list[SimulatedRoute]
    table: Table

    @property
    def updates(self) -> list[bytes]:
        return updates(self.network.reflector, offered(self.routes))


def simulate(network: NetworkIntent) -> Simulation:
    table: Table = {}
    for _ in range(_MOST_ROUNDS):
        heard = table
        routes = [route for vrf in network.vrfs for route in originate(network, VrfRib(vrf, heard))]
        table = best_paths(routes)
        if table == heard:
            return Simulation(network, routes, table)
    raise RuntimeError("the simulated network does not converge")
