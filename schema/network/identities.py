"""A PE's several names: its originator address, its router ID, and the operator's."""

from schema.bgp.notation import address_text, named
from schema.bgp.protocol import UNICAST
from schema.network.route import Route
from schema.network.sites import tally
from schema.settings.names import PeNames


class Identities:
    """A PE's own routes tie its address to its router ID, which a reflector puts in their ORIGINATOR_ID."""

    def __init__(self, names: PeNames) -> None:
        self._names = names
        self._addresses: dict[bytes, dict[bytes, int]] = {}  # by router ID, with the routes that show each
        self._router_ids: dict[bytes, set[bytes]] = {}  # by address

    def count(self, route: Route, step: int) -> None:
        attributes = route.best.attributes
        router_id, address = attributes.originator_id, route.nlri.originator
        if router_id is None or attributes.external:  # then the ID is a border router's
            return
        if route.nlri.type == UNICAST and attributes.route_import:
            address = attributes.route_import[2:-2]
        if address and tally(self._addresses.setdefault(router_id, {}), address, step):
            self._router_ids.setdefault(address, set()).symmetric_difference_update({router_id})
            if not self._addresses[router_id]:
                del self._addresses[router_id]
            if not self._router_ids[address]:
                del self._router_ids[address]

    def addresses(self, router_id: bytes) -> list[bytes]:
        """The originator addresses that a router ID is known to have."""
        shown = self._addresses.get(router_id, ())
        return sorted(shown or self._names.twins(router_id) - {router_id})

    def aliases(self, address: bytes) -> set[bytes]:
        """Everything that the PE with this address or router ID is known by."""
        twins = self._names.twins(address)
        router_ids = twins.union(*(self._router_ids.get(one, ()) for one in twins))
        return router_ids.union(*(self._addresses.get(one, ()) for one in router_ids))

    def name(self, address: bytes | None) -> str | None:
        known = self._names.of
        if not known or not address:
            return None
        return known.get(address) or min(
            (known[a] for a in self.aliases(address) if a in known), default=None
        )

    def label(self, address: bytes) -> str:
        return named(address_text(address), self.name(address))
