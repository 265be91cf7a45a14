"""Keeps the rows that stand for a VRF as a whole, and what last happened to each MVRF."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

from agent import index
from agent.ber import subid
from agent.views import Views
from schema.bgp.protocol import MCAST_FAMILIES, SPMSI, Family
from schema.network.network import Vrf

if TYPE_CHECKING:
    from agent.model import Model

_IMPORT_AND_EXPORT = subid(3)


class Action(IntEnum):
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


_Entry = tuple[str, bytes, object]  # the name of a view, a key, and the member


class VrfRows:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._mvrfs: dict[tuple[str, Family | None], Mvrf] = {}
        self._shown: dict[str, tuple[object, set[_Entry]]] = {}  # by VRF: its shape, and its rows
        self._changes: dict[tuple[str, Family], int] = {}

    def inherit(self, old: VrfRows) -> None:
        for key in self._mvrfs.keys() & old._mvrfs.keys():
            mvrf, was = self._mvrfs[key], old._mvrfs[key]
            mvrf.created_at, mvrf.action, mvrf.action_at = was.created_at, was.action, was.action_at

    def note_advert(self, names: Iterable[str], family: Family, kind: int) -> None:
        for name in names:
            self._changes[name, family] = kind

    def update(self, names: Iterable[str], time: float) -> list[Mvrf]:
        """Bring these VRFs' rows up to date. Returns the MVRFs to which something happened."""
        acted: dict[Mvrf, None] = {}
        for name in names:
            vrf = self._model.network.vrfs.get(name)
            shape = vrf and (vrf, frozenset(vrf.held), frozenset(vrf.counts))
            if shape != self._shown.get(name, (None,))[0]:
                acted.update(dict.fromkeys(self._update_mvrfs(name, vrf, time)))
                self._show(name, vrf, shape, time)
        created = set(acted)
        for (name, family), kind in self._changes.items():
            for mvrf in (self._mvrfs.get((name, family)), self._mvrfs.get((name, None))):
                if mvrf and mvrf not in created:
                    mvrf.action = Action.SPMSI_CHANGED if kind == SPMSI else Action.IPMSI_CHANGED
                    mvrf.action_at = time
                    acted[mvrf] = None
        self._changes.clear()
        return list(acted)

    def _update_mvrfs(self, name: str, vrf: Vrf | None, time: float) -> Iterable[Mvrf]:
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

    def _show(self, name: str, vrf: Vrf | None, shape: object, time: float) -> None:
        _, old = self._shown.pop(name, (None, set[_Entry]()))
        new = set(self._entries(vrf)) if vrf else set()
        if vrf:
            self._shown[name] = shape, new
        audiences: list[Views] = self._model.audiences((name,))
        for views in audiences:
            for view, key, member in old - new:
                getattr(views, view).leave(key, member, time)
            for view, key, member in new - old:
                getattr(views, view).enter(key, member, time)

    def _entries(self, vrf: Vrf) -> Iterable[_Entry]:
        start = index.vrf(vrf.name)
        yield "vrfs", start, vrf
        for number, target in enumerate(self._model.network.vrf_map.targets(vrf.name), 1):
            yield "targets", start + subid(number) + _IMPORT_AND_EXPORT, target
        for kind in vrf.counts:
            yield "route_counts", start + subid(kind), (vrf, kind)
        for family in (*MCAST_FAMILIES, None):
            if mvrf := self._mvrfs.get((vrf.name, family)):
                yield "mvrf_families" if family else "mvrfs", mvrf.key, mvrf
