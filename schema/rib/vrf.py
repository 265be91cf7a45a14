"""A VRF in memory."""

from schema.bgp.protocol import Family
from schema.rib.route import Route


class VrfRoutes:
    """The routes in one VRF. It exists while it has or claims any, or is configured."""

    __slots__ = (
        "added",
        "changed_at",
        "claimed",
        "counts",
        "created_at",
        "deleted",
        "held",
        "name",
        "routes",
        "shown_at",
    )

    def __init__(self, name: str) -> None:
        self.name = name
        self.routes: dict[Route, None] = {}  # a set, in half the memory
        self.claimed: dict[Route, None] = {}  # joins that are elsewhere, as their upstream PE has gone
        self.held: dict[Family, int] = {}  # routes by family, malformed ones too
        self.counts: dict[int, int] = {}  # valid routes by type
        self.added = self.deleted = 0
        self.created_at: dict[Family, float] = {}
        self.shown_at = self.changed_at = 0.0  # when the agent gave it a row, and that row's settings
