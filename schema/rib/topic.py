"""What a question is about, as far as that narrows the routes that it needs."""

from typing import NamedTuple


class RouteTopic(NamedTuple):
    """Names the routes that a question needs. The first part that is given counts; with none, it is all."""

    rd: bytes | None = None
    vrf: str | None = None
    groups: tuple[bytes, bytes] | None = None  # the first and the last
    pe: frozenset[bytes] | None = None  # all its names
    trees: frozenset[bytes] | None = None  # PMSI Tunnel attributes
    with_unicast: bool = False

    @property
    def only_group(self) -> bytes | None:
        return self.groups[0] if self.groups and self.groups[0] == self.groups[1] else None
