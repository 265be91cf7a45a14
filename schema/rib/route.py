"""A route as all peers together show it, and the groups that routes form in memory."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from schema.bgp.attributes import Attributes
from schema.bgp.faults import route_fault
from schema.bgp.nlri import WILDCARD, Nlri, flow_text, stored_nlri
from schema.bgp.protocol import (
    FAMILY_BY_NUMBER,
    JOINS,
    NO_PATH_ID,
    SHARED_JOIN,
    Family,
    TunnelFlag,
    TunnelType,
)
from schema.bgp.tunnel import Tunnel
from schema.records import StoredRoute

K = TypeVar("K", bound=Hashable)
V = TypeVar("V", bound=Hashable)
V_co = TypeVar("V_co", covariant=True)


class Flow(NamedTuple):
    """Some customer traffic. Either address may be a wildcard."""

    family: Family
    source: bytes
    group: bytes

    @property
    def text(self) -> str:
        return flow_text(self.source, self.group)


class Copy(NamedTuple):
    """What one peer says of a route; with ADD-PATH, one of its paths."""

    peer_id: int
    seq: int
    attributes: Attributes
    pmsi: bytes | None
    fault: int
    changed_at: float
    path_id: int = NO_PATH_ID

    @property
    def tunnel_type(self) -> int:
        """NONE too if there is no well-formed PMSI Tunnel attribute."""
        return TunnelType.NONE if self.pmsi is None or self.fault else self.pmsi[1]

    @property
    def tunnel_flags(self) -> int:
        return 0 if self.pmsi is None or self.fault else self.pmsi[0]

    def agrees_with(self, other: Copy) -> bool:
        """Whether both put the route in the same rows. Reflectors differ in the other attributes."""
        is_alike = self.pmsi == other.pmsi and self.fault == other.fault
        return is_alike and self.attributes.places_like(other.attributes)


class Route:
    """One NLRI, with every peer's copy. `best` speaks for it, and is malformed only when every copy is."""

    __slots__ = (
        "bad_id",
        "bad_type",
        "best",
        "copies",
        "first_seen",
        "last_received",
        "nlri",
        "number",
        "parent",
        "received",
        "vrfs",
    )

    def __init__(self, nlri: Nlri, number: int, copy: Copy, first_seen: float) -> None:
        self.nlri = nlri
        self.number = number  # the store's, used as the PMSI's ifIndex; 0 if it has none
        self.best = copy
        self.copies: tuple[Copy, ...] = ()
        self.vrfs: tuple[str, ...] = ()  # empty only while the route is not in the RIB
        self.parent: Route | None = None  # for a leaf, the valid route in its key
        self.received = self.bad_type = self.bad_id = 0
        self.first_seen = self.last_received = first_seen

    @property
    def valid(self) -> bool:
        return not self.best.fault

    @property
    def tunnel(self) -> Tunnel | None:
        """The PMSI Tunnel attribute, if there is a well-formed one."""
        best = self.best
        return None if best.pmsi is None or best.fault else Tunnel.parse(best.pmsi)

    @property
    def has_tunnel(self) -> bool:
        """Whether the route names a tunnel that traffic could take."""
        return self.best.tunnel_type != TunnelType.NONE

    @property
    def tunnel_text(self) -> str:
        if self.best.fault:
            return f"malformed: {self.fault_text(self.best)}"
        return tunnel.text if (tunnel := self.tunnel) else "no PMSI Tunnel attribute"

    def fault_text(self, copy: Copy) -> str:
        _, reason = route_fault(self.nlri, copy.attributes.raw, copy.pmsi)
        return reason

    @property
    def pe(self) -> bytes:
        return pe_of(self.nlri, self.best.attributes)

    @property
    def is_for_a_border(self) -> bool:
        """Of a join: whether a target has a border router's number, 0 (RFC 6514 section 11.1.3)."""
        return any(target.endswith(":0") for target in self.best.attributes.targets)

    @property
    def is_standby(self) -> bool:
        """Of a join: whether it is no PE's primary (RFC 9026 section 4.1)."""
        return all(copy.attributes.standby for copy in self.copies if not copy.fault)

    @property
    def is_for_one_flow(self) -> bool:
        """Of a leaf: whether it answers a request for a leaf for each flow."""
        return bool(self.best.tunnel_flags & TunnelFlag.LEAF_INFO_PER_FLOW)

    @property
    def flow(self) -> Flow:
        """The traffic that the route is about. A shared tree join names its RP, but asks for any source."""
        nlri = self.nlri
        source = WILDCARD if nlri.type == SHARED_JOIN else nlri.source or WILDCARD
        return Flow(nlri.family, source, nlri.group or WILDCARD)


def nlri_of(row: StoredRoute) -> Nlri:
    return stored_nlri(FAMILY_BY_NUMBER[row.family], row.nlri, row.type)


def pe_of(nlri: Nlri, attributes: Attributes) -> bytes:
    """The originator; for a join the upstream PE; otherwise the next hop. Empty if BGP shows none."""
    if nlri.type in JOINS:
        return min(attributes.target_addresses, default=b"")
    return nlri.originator or attributes.next_hop


def precedence(route: Route) -> tuple[int, int, int, bytes]:
    """Orders routes that compete for one place, whatever order they came in: valid first, then by NLRI."""
    return bool(route.best.fault), route.nlri.type, route.nlri.family, route.nlri.raw


class LookupTable(Protocol[K, V_co]):
    """What a reader may do with a look-up table."""

    def __getitem__(self, key: K, /) -> V_co: ...

    def __contains__(self, key: K, /) -> bool: ...

    def __iter__(self) -> Iterator[K]: ...


class Groups(Generic[K, V]):
    """Sets of values by key, empty for any other key. A set of one, as most are, has no container."""

    __slots__ = ("by_key",)

    def __init__(self) -> None:
        self.by_key: dict[K, Any] = {}

    def add(self, key: K, value: V) -> bool:
        """Returns whether the key is new."""
        held = self.by_key.setdefault(key, value)
        if held is value:
            return True
        if type(held) is set:
            held.add(value)
        else:
            self.by_key[key] = {held, value}
        return False

    def remove(self, key: K, value: V) -> bool:
        """Returns whether the key is gone."""
        held = self.by_key[key]
        if type(held) is not set:
            del self.by_key[key]
            return True
        held.remove(value)
        if len(held) == 1:
            self.by_key[key] = held.pop()
        return False

    def __getitem__(self, key: K) -> Collection[V]:
        held = self.by_key.get(key)
        if held is None:
            return ()
        return held if type(held) is set else (held,)

    def __contains__(self, key: K) -> bool:
        return key in self.by_key

    def __iter__(self) -> Iterator[K]:
        return iter(self.by_key)

    def __len__(self) -> int:
        return len(self.by_key)
