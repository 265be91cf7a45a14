"""Which VRFs a set of route targets names."""

import copy
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from schema.bgp.notation import parse_target
from schema.settings.keys import MAX_VRF_NAME
from schema.settings.model import UNASSIGNED, ConfiguredVrf

NOWHERE: tuple[str, ...] = (UNASSIGNED,)


class VrfMap:
    """The configured VRFs by their targets. A target that none of them lists names an automatic VRF."""

    def __init__(self, configured: Iterable[ConfiguredVrf]) -> None:
        self.configured = {vrf.name: vrf for vrf in configured}
        self._by_target: dict[str, list[str]] = {}
        self._shortened: dict[str, str] = {}
        for vrf in self.configured.values():
            for target in vrf.route_targets:
                self._by_target.setdefault(target, []).append(vrf.name)
        self.names = lru_cache(maxsize=65536)(self._names)

    def within(self, vrfs: frozenset[str]) -> "VrfMap":
        """The same map for one who knows of only these VRFs. Some targets then name none."""
        part = copy.copy(self)
        part.configured = {name: self.configured[name] for name in sorted(vrfs) if name in self.configured}
        part.names = lru_cache(maxsize=1024)(
            lambda targets: tuple(n for n in self.names(targets) if n in vrfs)
        )
        return part

    def _names(self, targets: tuple[str, ...]) -> tuple[str, ...]:
        """Each configured VRF that lists one of the targets; failing that, an automatic one for each."""
        names = {name for target in targets for name in self._by_target.get(target, ())}
        return tuple(sorted(names or set(map(self._automatic, targets)))) or NOWHERE

    def names_in(self, column: str) -> tuple[str, ...]:
        """Like `names`, for targets as the store keeps them."""
        return self.names(tuple(column.split()))

    def labels(self, targets: tuple[str, ...]) -> frozenset[str]:
        """Like `names`, but a target that no configured VRF lists is kept beside those that one does."""
        return frozenset(name for target in targets for name in self._by_target.get(target, (target,)))

    def _automatic(self, target: str) -> str:
        if len(target) <= MAX_VRF_NAME:
            return target
        name = f"{target[: MAX_VRF_NAME - 9]}~{zlib.crc32(target.encode()):08x}"  # only IPv6 is this long
        self._shortened[name] = target
        return name

    def is_by_pim(self, name: str) -> bool:
        """Whether its joins travel in PIM. BGP cannot show it, so only the operator can say."""
        return name in self.configured and self.configured[name].signalling == "pim"

    def targets(self, name: str) -> tuple[str, ...]:
        """The targets that put a route in the VRF; none if the name does not tell."""
        targets = list(self.configured[name].targets) if name in self.configured else []
        with suppress(ValueError):
            targets.append(self._shortened.get(name) or parse_target(name))
        return tuple(dict.fromkeys(targets))
