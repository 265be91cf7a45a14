"""A PE's several names: its originator address, its router ID, and the operator's."""

from collections.abc import Callable

from schema.bgp.notation import address_text, named
from schema.bgp.protocol import INTRA_AS_IPMSI, UNICAST
from schema.rib.route import Route
from schema.rib.sessions import Sessions
from schema.rib.sites import tally
from schema.settings.names import PeNames


class Ties:
    """The next hops and router IDs, from ORIGINATOR_ID, that PEs' own routes tie to their addresses."""

    def __init__(self) -> None:
        self.addresses: dict[bytes, dict[bytes, int]] = {}  # by router ID, with the routes that show each
        self.router_ids: dict[bytes, set[bytes]] = {}  # by address
        self.behind: dict[bytes, dict[bytes, int]] = {}  # by next hop: other addresses whose routes have it

    def count(self, route: Route, step: int) -> list[bytes]:
        """Count a route in or out. Returns the addresses that it has tied together, or untied."""
        attributes, changed = route.best.attributes, list[bytes]()
        router_id, address = attributes.originator_id, route.nlri.originator
        if attributes.external:  # then the ID and the next hop are a border router's
            return changed
        if address and address != attributes.next_hop and route.nlri.type == INTRA_AS_IPMSI:
            if tally(self.behind.setdefault(attributes.next_hop, {}), address, step):
                changed += address, attributes.next_hop
            if not self.behind[attributes.next_hop]:
                del self.behind[attributes.next_hop]
        if route.nlri.type == UNICAST and attributes.route_import:
            address = attributes.route_import[2:-2]
        if (
            router_id is not None
            and address
            and tally(self.addresses.setdefault(router_id, {}), address, step)
        ):
            changed += address, router_id
            self.router_ids.setdefault(address, set()).symmetric_difference_update({router_id})
            if not self.addresses[router_id]:
                del self.addresses[router_id]
            if not self.router_ids[address]:
                del self.router_ids[address]
        return changed

    def has_router_id(self, address: bytes, router_id: bytes) -> bool:
        return address in self.addresses.get(router_id, ())

    def is_behind(self, address: bytes, next_hop: bytes) -> bool:
        return address in self.behind.get(next_hop, ())


class Identities:
    """Finds a PE's other names, from the routes' ties, the BMP peers and the settings."""

    def __init__(
        self, names: PeNames, sessions: Sessions, ties: Ties, read: Callable[..., bool] | None = None
    ) -> None:
        """For routes that are read on demand: `read` gets the ties of some names, and says if any is new."""
        self._names, self._sessions, self._ties, self._read = names, sessions, ties, read

    @property
    def monitored(self) -> dict[bytes, set[bytes]]:
        return self._sessions.monitored

    def addresses(self, router_id: bytes) -> list[bytes]:
        """The originator addresses that a router ID is known to have."""
        if self._read:
            self._read(router_id)
        shown = self._ties.addresses.get(router_id, ())
        return sorted(shown or self._names.twins(router_id) - {router_id})

    def behind(self, next_hop: bytes) -> bytes:
        """The originator address of the one PE that has this next hop on its routes; or else the next hop."""
        if self._read:
            self._read(next_hop)
        addresses = self._ties.behind.get(next_hop, ())
        return next(iter(addresses)) if len(addresses) == 1 else next_hop

    def aliases(self, address: bytes) -> set[bytes]:
        """Everything that the PE with this address or router ID is known by."""
        twins = self._names.twins(address)
        twins = twins.union(*(self._sessions.monitored.get(one, ()) for one in twins))
        router_ids = twins.union(*(self._ties.router_ids.get(one, ()) for one in twins))
        found = router_ids.union(*(self._ties.addresses.get(one, ()) for one in router_ids))
        return self.aliases(address) if self._read and self._read(*found) else found

    def name(self, address: bytes | None) -> str | None:
        known = self._names.of
        if not known or not address:
            return None
        return known.get(address) or min(
            (known[a] for a in self.aliases(address) if a in known), default=None
        )

    def label(self, address: bytes) -> str:
        return named(address_text(address), self.name(address))
