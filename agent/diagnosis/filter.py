"""Which routes a question is about."""

from collections.abc import Collection
from dataclasses import dataclass, fields

from schema.bgp.attributes import Attributes
from schema.bgp.nlri import ALL_BIDIR, WILDCARD, Nlri
from schema.bgp.protocol import SHARED_JOIN, UNICAST
from schema.network.route import pe_of


@dataclass(frozen=True)
class Filter:
    vrf: str | None = None
    type: frozenset[int] | None = None
    afi: int | None = None
    rd: bytes | None = None
    pe: bytes | None = None
    peer: str | None = None
    source: bytes | None = None
    group: bytes | None = None

    @property
    def about_routes(self) -> bool:
        """Whether it asks for something that only a route has."""
        return any(getattr(self, one.name) is not None for one in fields(self) if one.name != "peer")

    def accepts(
        self, nlri: Nlri, attributes: Attributes, vrfs: Collection[str], peers: Collection[str]
    ) -> bool:
        sources = (nlri.source, WILDCARD) if nlri.type == SHARED_JOIN else (nlri.source,)
        return (
            (nlri.type in self.type if self.type else nlri.type != UNICAST)
            and (self.vrf is None or self.vrf in vrfs)
            and (self.afi is None or self.afi == nlri.family.afi)
            and (self.rd is None or self.rd == nlri.rd)
            and (self.pe is None or self.pe == pe_of(nlri, attributes))
            and (self.peer is None or self.peer in peers)
            and (self.source is None or self.source in sources)
            and (self.group is None or self.group == (WILDCARD if nlri.group == ALL_BIDIR else nlri.group))
        )
