"""What has changed in a network, for those who keep something that is worked out from it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from schema.rib.route import Copy, Route
from schema.rib.sites import Names, PeVrf


class RouteVersion(NamedTuple):
    """A route at one moment. It is in no VRF if it was not in the network."""

    vrfs: Names
    vpns: Names  # as `Network.vpns_of` gives them
    copies: tuple[Copy, ...]
    best: Copy


@dataclass(slots=True)
class Changes:
    """The network adds to it, and its watcher calls `take`."""

    routes: dict[Route, RouteVersion] = field(default_factory=dict)  # each as it was before
    pes: dict[PeVrf, set[str]] = field(default_factory=dict)  # that were regrouped, with their VRFs before
    addresses: set[bytes] = field(default_factory=set)  # that were tied to another of a PE's, or untied

    def take(self) -> "Changes":
        """All so far. This one is then empty."""
        taken = Changes(self.routes, self.pes, self.addresses)
        self.routes, self.pes, self.addresses = {}, {}, set()
        return taken
