"""Keeps the rows that stand for a VRF as a whole, and what last happened to each MVRF."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from operator import attrgetter, itemgetter
from typing import NamedTuple

from agent.ber import subid
from agent.tables import index
from agent.tables.rows import Rows
from agent.tables.views import Views
from schema.bgp.attributes import parse_attributes
from schema.bgp.protocol import ADVERTS, FAMILY_BY_NUMBER, MCAST_FAMILIES, SPMSI, Family
from schema.records import PmsiChange
from schema.rib.route import Route
from schema.rib.vrf import VrfRoutes
from schema.settings.model import UNASSIGNED

_IMPORT_AND_EXPORT = subid(3)


class Action(IntEnum):
    """What last happened to an MVRF, as the MIBs number it."""

    CREATED = 1
    DELETED = 2
    IPMSI_CHANGED = 3
    SPMSI_CHANGED = 4


@dataclass(eq=False, slots=True)
class Mvrf:
    """A VRF that has MCAST-VPN routes: in one family, as the draft has it, or in either, as the RFC does."""

    name: str
    family: Family | None
    created_at: float
    action: Action
    action_at: float

    @property
    def key(self) -> bytes:
        return index.vrf(self.name) + (subid(self.family.afi) if self.family else b"")


class RouteCount(NamedTuple):
    """What a row of the route count table stands for."""

    vrf: VrfRoutes
    type: int


class _Entry(NamedTuple):
    rows_of: Callable[[Views], Rows]
    key: bytes
    member: object


class _Shown(NamedTuple):
    shape: object  # all of a VRF that decides which rows it has
    entries: frozenset[_Entry]


_NOT_SHOWN = _Shown(None, frozenset())
_VRFS, _TARGETS, _ROUTE_COUNTS = attrgetter("vrfs"), attrgetter("targets"), attrgetter("route_counts")
_MVRFS, _MVRF_FAMILIES = attrgetter("mvrfs"), attrgetter("mvrf_families")
_BGP_MVRFS, _BGP_MVRF_FAMILIES = attrgetter("bgp_mvrfs"), attrgetter("bgp_mvrf_families")


class VrfRows:
    """Each VRF's rows follow its families and route types, so most of its changes cost nothing here."""

    def __init__(self, views: Views) -> None:
        self._views, self._network = views, views.network
        self._mvrfs: dict[tuple[str, Family | None], Mvrf] = {}
        self._shown: dict[str, _Shown] = {}
        self._changes: dict[tuple[str, Family | None], tuple[int, float]] = {}  # the last one's type and time

    def inherit(self, old: VrfRows, time: float) -> None:
        """`time` is that of the reload."""
        was_set, is_set = old._network.vrf_map.configured, self._network.vrf_map.configured
        for name, vrf in self._network.vrfs.items():
            older = old._network.vrfs.get(name)
            vrf.shown_at = older.shown_at if older else time
            vrf.changed_at = older.changed_at if older and was_set.get(name) == is_set.get(name) else time
        for key in self._mvrfs.keys() & old._mvrfs.keys():
            mvrf, was = self._mvrfs[key], old._mvrfs[key]
            mvrf.created_at, mvrf.action, mvrf.action_at = was.created_at, was.action, was.action_at

    def recall(self, routes: Iterable[Route], changes: Iterable[PmsiChange]) -> None:
        """After a load: each MVRF's last action, from when its A-D routes came and from the journal."""
        vrf_map = self._network.vrf_map
        happened = [
            (route.first_seen, route.best.seq, route.vrfs, route.nlri.family, route.nlri.type)
            for route in routes
            if route.nlri.type in ADVERTS and route.valid
        ]
        for time, seq, family, kind, targets, old_attributes in changes:
            names = vrf_map.names_in(targets)
            old_names = vrf_map.names(parse_attributes(old_attributes).targets) if old_attributes else ()
            if names != old_names:
                happened.append((time, seq, names + old_names, FAMILY_BY_NUMBER[family], kind))
        for time, _, names, family, kind in sorted(happened, key=itemgetter(0, 1)):
            self.note_advert(names, family, kind, time)
        self._act()

    def note_advert(self, names: Iterable[str], family: Family, kind: int, time: float) -> None:
        for name in names:
            self._changes[name, family] = self._changes[name, None] = kind, time

    def update(self, names: Iterable[str], time: float) -> list[Mvrf]:
        """Bring these VRFs' rows up to date. Returns the MVRFs that were acted on, as they were then."""
        came_or_went: dict[Mvrf, Mvrf] = {}
        for name in names:
            vrf = self._network.vrfs.get(name)
            shape = vrf and (vrf, frozenset(vrf.held), frozenset(vrf.counts))
            if shape != self._shown.get(name, _NOT_SHOWN).shape:
                came_or_went |= {mvrf: replace(mvrf) for mvrf in self._update_mvrfs(name, vrf, time)}
                self._show(name, vrf, shape, time)
        return [*came_or_went.values(), *(mvrf for mvrf in self._act() if mvrf not in came_or_went)]

    def _act(self) -> list[Mvrf]:
        """Routes that came with an MVRF's first are part of its creation."""
        acted = []
        for key, (kind, time) in self._changes.items():
            if (mvrf := self._mvrfs.get(key)) and time > mvrf.created_at:
                mvrf.action = Action.SPMSI_CHANGED if kind == SPMSI else Action.IPMSI_CHANGED
                mvrf.action_at = time
                acted.append(mvrf)
        self._changes.clear()
        return acted

    def _update_mvrfs(self, name: str, vrf: VrfRoutes | None, time: float) -> Iterable[Mvrf]:
        vrf = vrf if name != UNASSIGNED else None  # it only holds what no VRF has
        created: dict[Family | None, float] = {
            family: at for family, at in (vrf.created_at.items() if vrf else ()) if family in MCAST_FAMILIES
        }
        if created:
            created[None] = min(created.values())
        for family in (*MCAST_FAMILIES, None):
            mvrf = self._mvrfs.get((name, family))
            if family in created and not mvrf:
                at = created[family]
                yield self._mvrfs.setdefault((name, family), Mvrf(name, family, at, Action.CREATED, at))
            elif mvrf and family not in created:
                mvrf.action, mvrf.action_at = Action.DELETED, time
                yield self._mvrfs.pop((name, family))

    def _show(self, name: str, vrf: VrfRoutes | None, shape: object, time: float) -> None:
        if vrf and not vrf.shown_at and name not in self._network.vrf_map.configured:
            vrf.shown_at = vrf.changed_at = min(vrf.created_at.values(), default=time)
        old = self._shown.pop(name, _NOT_SHOWN).entries
        new = frozenset(self._entries(vrf) if vrf else ())
        if vrf:
            self._shown[name] = _Shown(shape, new)
        else:
            self._views.forget(name)
        for entry in old - new:
            entry.rows_of(self._views).leave(entry.key, entry.member, time)
        for entry in new - old:
            entry.rows_of(self._views).enter(entry.key, entry.member, time)

    def _entries(self, vrf: VrfRoutes) -> Iterable[_Entry]:
        start = index.vrf(vrf.name)
        yield _Entry(_VRFS, start, vrf)
        for number, target in enumerate(self._network.vrf_map.targets(vrf.name), 1):
            yield _Entry(_TARGETS, start + subid(number) + _IMPORT_AND_EXPORT, target)
        for kind in vrf.counts:
            yield _Entry(_ROUTE_COUNTS, start + subid(kind), RouteCount(vrf, kind))
        for family in (*MCAST_FAMILIES, None):
            if mvrf := self._mvrfs.get((vrf.name, family)):
                yield _Entry(_MVRF_FAMILIES if family else _MVRFS, mvrf.key, mvrf)
                if not self._network.vrf_map.is_by_pim(vrf.name):
                    yield _Entry(_BGP_MVRF_FAMILIES if family else _BGP_MVRFS, mvrf.key, mvrf)
