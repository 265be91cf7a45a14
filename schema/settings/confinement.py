"""Who is confined to some VRFs, and whether the names of those VRFs can match any."""

import re
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches

from schema.bgp.notation import parse_target
from schema.settings.model import UNASSIGNED, ConfiguredVrf, Settings
from schema.settings.serving import Snmp, Target


def readers(settings: Settings) -> list[tuple[str, frozenset[str] | None]]:
    """Each with its VRFs, or None for all. A community is a secret, so it goes by its place in the file."""
    snmp = settings.snmp
    found = [(f"snmp.community {number}", one.vrfs) for number, one in enumerate(snmp.communities, 1)]
    found += [(f"snmp.user {one.name!r}", one.vrfs) for one in snmp.users]
    found += [(f"snmp.target {one.address}", vrfs_of_target(snmp, one)) for one in snmp.targets]
    return found + [(f"web.user {one.name!r}", one.vrfs) for one in settings.web.users]


def vrfs_of_target(snmp: Snmp, target: Target) -> frozenset[str] | None:
    """Those of its user or community. If several entries have that community, those that all of them have."""
    entries = [user.vrfs for user in snmp.users if user.name == target.user]
    entries += [community.vrfs for community in snmp.communities if community.name == target.community]
    confined = [vrfs for vrfs in entries if vrfs is not None]
    return frozenset.intersection(*confined) if confined else target.former_vrfs


def is_vrf_name(configured: tuple[ConfiguredVrf, ...], name: str) -> bool:
    """Whether a route could be in a VRF of this name: a configured one, or a target's automatic one."""
    if name == UNASSIGNED or any(vrf.name == name for vrf in configured):
        return True
    with suppress(ValueError):
        target = parse_target(name)
        return not any(target in vrf.route_targets for vrf in configured)
    return re.search("~[0-9a-f]{8}$", name) is not None  # a long target, cut short


def unknown_vrfs(settings: Settings) -> Iterator[str]:
    """A warning for each name in a `vrfs` that no VRF can have."""
    by_fold = {vrf.name.casefold(): vrf.name for vrf in settings.vrfs}
    for who, names in readers(settings):
        for name in sorted(name for name in names or () if not is_vrf_name(settings.vrfs, name)):
            meant = [vrf.name for vrf in settings.vrfs if name in vrf.route_targets]
            meant += [by_fold[one] for one in get_close_matches(name.casefold(), by_fold, n=1)]
            hint = f"did you mean {meant[0]!r}?" if meant else "give a [[vrf]]'s name, or a route target"
            yield f'{who}: vrfs: no VRF is named {name!r}, so it is told "cannot tell"; {hint}'
