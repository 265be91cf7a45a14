"""The routes of one RD, and each PE's VRF among them."""

from typing import Any

from schema.bgp.notation import administered_text
from schema.rib.route import Flow, Groups, Route
from schema.rib.vrf_map import NOWHERE

Names = tuple[str, ...]


def tally(counts: dict[Any, int], key: object, step: int) -> bool:
    """Count up or down, dropping the key at zero. Returns whether the key came or went."""
    before = counts.get(key, 0)
    if before + step == 0:
        del counts[key]
        return True
    counts[key] = before + step
    return before == 0


def import_target(community: bytes) -> str:
    """The target that a VRF Route Import tells joins to carry."""
    return administered_text(community[0], community[2:])


def _union(placings: dict[Names, int]) -> Names:
    if len(placings) == 1:
        return next(iter(placings))
    names = {name for vrfs in placings if vrfs != NOWHERE for name in vrfs}
    return tuple(sorted(names)) or (NOWHERE if placings else ())


class PeVrf:
    """One PE's VRF: an RD and an address (RFC 6514 section 9.1.1).

    It is known from its A-D routes, or from unicast routes with its VRF Route Import, since some healthy PEs
    send no type 1 route. One with no address stands for the Inter-AS I-PMSI routes of its RD.
    """

    __slots__ = ("address", "advert_vrfs", "adverts", "imports", "rd", "unicast", "unicast_vrfs")

    def __init__(self, rd: bytes | None, address: bytes | None) -> None:
        self.rd = rd
        self.address = address
        self.adverts: dict[Names, int] = {}  # its A-D routes, counted by their VRFs
        self.unicast: dict[Names, int] = {}  # its unicast routes likewise
        self.imports: dict[bytes, int] = {}  # and by their VRF Route Import community
        self.advert_vrfs: Names = ()
        self.unicast_vrfs: Names = ()

    @property
    def vrfs(self) -> Names:
        """Where its joins belong. Empty once it has no routes."""
        return self.advert_vrfs or self.unicast_vrfs

    @property
    def all_vrfs(self) -> set[str]:
        return {*self.advert_vrfs, *self.unicast_vrfs}

    @property
    def accepts(self) -> set[str]:
        """The targets of the joins that it takes in, as far as its unicast routes show."""
        return set(map(import_target, self.imports))

    def regroup(self) -> None:
        self.advert_vrfs, self.unicast_vrfs = _union(self.adverts), _union(self.unicast)


class RdRoutes:
    """The A-D routes and joins of one RD: usually one PE's part in one VPN, but PEs may share an RD."""

    __slots__ = ("ipmsis", "joins", "pes", "placing", "spmsis")

    def __init__(self) -> None:
        self.ipmsis: Groups[bytes | None, Route] = Groups()  # by originator; inter-AS ones have none
        self.spmsis: Groups[Flow, Route] = Groups()
        self.joins: Groups[Flow, Route] = Groups()
        self.pes: dict[bytes | None, PeVrf] = {}
        self.placing: dict[Names, int] = {}  # its PEs, counted by their VRFs

    @property
    def all_joins(self) -> list[Route]:
        return [join for flow in self.joins.by_key for join in self.joins[flow]]

    @property
    def has_pes(self) -> bool:
        """Whether it is some PE's RD, and not only a border router's."""
        return len(self.pes) > (1 if None in self.pes else 0)

    @property
    def vrfs(self) -> Names:
        """The RD alone places a route only if every PE that has it is in the same VPNs."""
        return next(iter(self.placing)) if len(self.placing) == 1 else NOWHERE

    def addressed(self, join: Route) -> PeVrf | None:
        """The PE with this RD that the join names."""
        for address in join.best.attributes.target_addresses:
            if address in self.pes:
                return self.pes[address]
        # Between ASes without segments, the Source AS field holds its address (RFC 6514 section 11.1.3).
        return self.pes.get((join.nlri.source_as or 0).to_bytes(4))
