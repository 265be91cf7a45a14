"""A PE's several names: its originator address, its router ID, and the operator's."""

from collections.abc import Iterable

from schema.bgp.notation import address_text, named
from schema.bgp.protocol import INTRA_AS_IPMSI, UNICAST
from schema.records import Peer
from schema.rib.route import Route
from schema.rib.sites import tally
from schema.settings.names import PeNames


class Identities:
    """A PE's own routes tie its address to its router ID, which a reflector puts in their ORIGINATOR_ID."""

    def __init__(self, names: PeNames) -> None:
        self._names = names
        self._addresses: dict[bytes, dict[bytes, int]] = {}  # by router ID, with the routes that show each
        self._router_ids: dict[bytes, set[bytes]] = {}  # by address
        self._behind: dict[
            bytes, dict[bytes, int]
        ] = {}  # by next hop: the other addresses whose routes have it
        self.monitored: dict[bytes, set[bytes]] = {}  # a BMP peer's address and router ID, by each

    def set_monitored(self, peers: Iterable[Peer]) -> None:
        """BMP shows routes before a reflector adds ORIGINATOR_ID, but gives each peer's router ID."""
        monitored: dict[bytes, set[bytes]] = {}
        for names in (peer.known_as for peer in peers if peer.via and not peer.twin):  # not link-local
            for one in names if all(map(any, names)) else ():  # a router's own routes are from 0.0.0.0
                monitored.setdefault(one, set()).update(names)
        if monitored != self.monitored:  # else it stays the same object, which is cheap to compare
            self.monitored = monitored

    def count(self, route: Route, step: int) -> list[bytes]:
        """Count a route in or out. Returns the addresses that it has tied together, or untied."""
        attributes, changed = route.best.attributes, list[bytes]()
        router_id, address = attributes.originator_id, route.nlri.originator
        if attributes.external:  # then the ID and the next hop are a border router's
            return changed
        if address and address != attributes.next_hop and route.nlri.type == INTRA_AS_IPMSI:
            if tally(self._behind.setdefault(attributes.next_hop, {}), address, step):
                changed += address, attributes.next_hop
            if not self._behind[attributes.next_hop]:
                del self._behind[attributes.next_hop]
        if route.nlri.type == UNICAST and attributes.route_import:
            address = attributes.route_import[2:-2]
        if (
            router_id is not None
            and address
            and tally(self._addresses.setdefault(router_id, {}), address, step)
        ):
            changed += address, router_id
            self._router_ids.setdefault(address, set()).symmetric_difference_update({router_id})
            if not self._addresses[router_id]:
                del self._addresses[router_id]
            if not self._router_ids[address]:
                del self._router_ids[address]
        return changed

    def ties(self, router_id: bytes, address: bytes) -> bool:
        return address in self._addresses.get(router_id, ())

    def is_behind(self, next_hop: bytes, address: bytes) -> bool:
        return address in self._behind.get(next_hop, ())

    def needs_aliases(self, address: bytes) -> bool:
        """Whether they could give it a name."""
        return bool(self._names.of) and address not in self._names.of

    def addresses(self, router_id: bytes) -> list[bytes]:
        """The originator addresses that a router ID is known to have."""
        shown = self._addresses.get(router_id, ())
        return sorted(shown or self._names.twins(router_id) - {router_id})

    def behind(self, next_hop: bytes) -> bytes:
        """The originator address of the one PE that has this next hop on its routes; or else the next hop."""
        addresses = self._behind.get(next_hop, ())
        return next(iter(addresses)) if len(addresses) == 1 else next_hop

    def aliases(self, address: bytes) -> set[bytes]:
        """Everything that the PE with this address or router ID is known by."""
        twins = self._names.twins(address)
        twins = twins.union(*(self.monitored.get(one, ()) for one in twins))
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
