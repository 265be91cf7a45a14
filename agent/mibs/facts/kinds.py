"""The kinds of fact that every MIB has: constant, unseen, configured, and drawn from unicast routes."""

from collections.abc import Callable, Sequence
from typing import Any

from agent.smi.declare import Fact, Object
from agent.smi.syntax import UNSIGNED32, VRF_NAME, Syntax
from agent.tables.row import Row
from agent.tables.views import Views

VRF = Object(0, "mplsL3VpnVrfName", Fact(VRF_NAME, "The VRF's name."))


def constant(syntax: Syntax, value: object, meaning: str) -> Fact:
    return Fact(syntax, meaning, lambda _row: value)


def unseen(syntax: Syntax, what: str) -> Fact:
    return Fact(syntax, f"Never served: BGP does not show {what}.")


def configured(key: str, what: str, syntax: Syntax = UNSIGNED32, keywords: Sequence[str] = ()) -> Fact:
    """A PE setting that the operator gave for the row's VRF. Keywords count from 1."""

    def read(row: Row) -> Any:
        value = getattr(row.vrf_settings, key, None)
        return keywords.index(value) + 1 if keywords and value else value

    def possible(views: Views) -> bool:
        return any(getattr(vrf, key) is not None for vrf in views.network.settings.vrfs)

    return Fact(syntax, f"{what}, if the VRF has the setting {key}.", read, possible, key)


def from_unicast(syntax: Syntax, meaning: str, read: Callable[[Row], Any]) -> Fact:
    meaning += " Absent without VPN unicast routes."
    return Fact(syntax, meaning, read, lambda views: bool(views.network.unicast))


def last_break(row: Row) -> int:
    """A TimeStamp of when the row's counters last began anew, jumped or missed updates; 0 for never."""
    latest = 0
    for time in (row.rows.broken_at(row.key), row.views.collector.discontinuity_at):
        if time:
            latest = max(latest, row.views.clock.timestamp(time))
    return latest
