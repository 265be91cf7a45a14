"""What has changed in a RIB, for those who keep something that is worked out from it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from schema.rib.route import Copy, Route
from schema.rib.sites import Names, PeVrf


class RouteVersion(NamedTuple):
    """A route at one moment. It is in no VRF if it was not in the RIB."""

    vrfs: Names
    vpns: Names  # as `Lookups.vpns_of` gives them
    copies: tuple[Copy, ...]
    best: Copy


@dataclass(slots=True)
class Changes:
    """What one watcher has yet to look at. The RIB adds to it, and the watcher calls `take`."""

    routes: dict[Route, RouteVersion] = field(default_factory=dict)  # each as it was before
    pes: dict[PeVrf, set[str]] = field(default_factory=dict)  # that were regrouped, with their VRFs before
    addresses: set[bytes] = field(default_factory=set)  # that were tied to another of a PE's, or untied

    def take(self) -> "Changes":
        """All so far. This one is then empty."""
        taken = Changes(self.routes, self.pes, self.addresses)
        self.routes, self.pes, self.addresses = {}, {}, set()
        return taken


class Observer(Protocol):
    """Told just before and just after a route arrives, goes, moves or changes its best copy."""

    def before(self, route: Route) -> Any: ...

    def after(self, route: Route, before: Any) -> None: ...


@dataclass(slots=True)
class Watchers:
    """Everyone who is told of a RIB's changes."""

    touched: set[str]  # the VRFs whose counts have changed since `take_touched`
    observer: Observer | None = None
    changes: list[Changes] = field(default_factory=list)

    def watch(self) -> Changes:
        """It gathers every change from now on."""
        self.changes.append(Changes())
        return self.changes[-1]

    def take_touched(self) -> set[str]:
        taken, self.touched = self.touched, set()
        return taken
