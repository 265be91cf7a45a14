"""Who there is to serve: everyone, and each distinct set of VRFs that some poller is confined to."""

from collections.abc import Iterable

from agent.tables.collector_rows import CollectorRows
from agent.tables.receivers import Receivers
from agent.tables.views import Place, Views
from schema.network.network import Network
from schema.network.route import Route
from schema.settings.model import Settings
from schema.settings.serving import Community, User


def confinements(settings: Settings) -> set[frozenset[str]]:
    pollers: tuple[Community | User, ...] = (*settings.snmp.communities, *settings.snmp.users)
    return {poller.vrfs for poller in pollers if poller.vrfs is not None}


class Audiences:
    """The views of each audience. They are fixed for its life: a change of confinement needs a new one."""

    def __init__(self, network: Network, collector: CollectorRows) -> None:
        self.receivers = Receivers(network)
        self.views = {
            names: Views(network, collector, self.receivers, names)
            for names in (None, *confinements(network.settings))
        }
        self.everyone = self.views[None]
        self._confined: dict[str, list[Views]] = {}
        for names, views in self.views.items():
            for name in names or ():
                self._confined.setdefault(name, []).append(views)

    def of(self, vrfs: Iterable[str]) -> list[Views]:
        """Those who see any of these VRFs."""
        if not self._confined:
            return [self.everyone]
        return [self.everyone, *{views for name in vrfs for views in self._confined.get(name, ())}]

    def places(self, route: Route) -> list[Place]:
        if not self._confined:
            return self.everyone.places(route)
        return [place for views in self.of(route.vrfs) for place in views.places(route)]
