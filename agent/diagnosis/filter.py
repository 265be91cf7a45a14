"""Which routes a question is about."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields, replace
from ipaddress import ip_address
from typing import NamedTuple, Self

from schema.bgp.attributes import Attributes
from schema.bgp.nlri import ALL_BIDIR, WILDCARD, Nlri, flow_address_text, masked
from schema.bgp.notation import parse_address
from schema.bgp.protocol import SHARED_JOIN, UNICAST, Family
from schema.records import Peer
from schema.rib.identities import Identities
from schema.rib.route import Flow, pe_of
from schema.rib.topic import RouteTopic


class GroupRange(NamedTuple):
    """One group, the wildcard, or a prefix."""

    first: bytes
    length: int | None = None  # only for a prefix

    def covers(self, group: bytes | None) -> bool:
        if self.length is None:
            return self.first == (WILDCARD if group == ALL_BIDIR else group)
        return (
            group is not None and len(group) == len(self.first) and masked(group, self.length) == self.first
        )

    @property
    def span(self) -> tuple[bytes, bytes]:
        """The first group and the last."""
        size = len(self.first)
        spare = 0 if self.length is None else 8 * size - self.length
        return self.first, (int.from_bytes(self.first) | (1 << spare) - 1).to_bytes(size)

    @property
    def is_multicast(self) -> bool:
        return bool(self.first) and ip_address(self.first).is_multicast

    @property
    def text(self) -> str:
        return flow_address_text(self.first) + ("" if self.length is None else f"/{self.length}")


class Question(NamedTuple):
    """The streams that `flow` is asked about."""

    vrf: str | None
    source: bytes | None
    groups: GroupRange

    @property
    def flow(self) -> Flow | None:
        """The one flow that it asks about, unless it asks for a list."""
        if self.vrf is None or self.source is None or self.groups.length is not None:
            return None
        is_ipv6 = len(self.groups.first or self.source) == 16
        return Flow(
            Family.IPV6_MCAST_VPN if is_ipv6 else Family.IPV4_MCAST_VPN, self.source, self.groups.first
        )


@dataclass(frozen=True)
class Filter:
    """What a route must have to be listed. What is None does not narrow it."""

    vrf: str | None = None
    type: frozenset[int] | None = None
    afi: int | None = None
    rd: bytes | None = None
    pe: frozenset[bytes] | None = None  # all the addresses of one PE
    receiver: frozenset[bytes] | None = None
    peer: frozenset[bytes] | None = None
    source: bytes | None = None
    group: GroupRange | None = None

    @property
    def about_routes(self) -> bool:
        """Whether it asks for something that only a route has."""
        return any(getattr(self, one.name) is not None for one in fields(self) if one.name != "peer")

    @property
    def topic(self) -> RouteTopic:
        groups, with_unicast = self.group.span if self.group else None, UNICAST in (self.type or ())
        return RouteTopic(self.rd, self.vrf, groups, self.pe or self.receiver, with_unicast=with_unicast)

    @property
    def is_narrow(self) -> bool:
        return any((self.rd, self.vrf, self.group, self.pe, self.receiver))

    def with_aliases(self, identities: Identities) -> Self:
        """A PE's router ID stands for its addresses too."""
        pe, receiver = (one and one.union(*map(identities.aliases, one)) for one in (self.pe, self.receiver))
        return replace(self, pe=pe, receiver=receiver)

    def accepts_receivers(self, addresses: Iterable[bytes | None]) -> bool:
        return self.receiver is None or not self.receiver.isdisjoint(addresses)

    def accepts_peer(self, peer: Peer) -> bool:
        """A BMP router stands for all the peers that it reports."""
        if self.peer is None or not self.peer.isdisjoint(peer.known_as):
            return True
        return peer.via is not None and parse_address(peer.via) in self.peer

    def accepts(self, nlri: Nlri, attributes: Attributes, vrfs: Collection[str]) -> bool:
        sources = (nlri.source, WILDCARD) if nlri.type == SHARED_JOIN else (nlri.source,)
        return (
            (nlri.type in self.type if self.type else nlri.type != UNICAST)
            and (self.vrf is None or self.vrf in vrfs)
            and (self.afi is None or self.afi == nlri.family.afi)
            and (self.rd is None or self.rd == nlri.rd)
            and (self.pe is None or pe_of(nlri, attributes) in self.pe)
            and (self.source is None or self.source in sources)
            and (self.group is None or self.group.covers(nlri.group))
        )
