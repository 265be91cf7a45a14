"""Decides which notifications a change causes, who may have them, and how many go out."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from agent import ber
from agent.mibs import bgp4, collector, draft_mvpn, rfc8503, snmp
from agent.smi.declare import Notification, column_start, resolve
from agent.smi.syntax import TIME_TICKS
from agent.tables import index
from agent.tables.collector_rows import malformed_key
from agent.tables.finding_rows import Raised
from agent.tables.model import Join, Model
from agent.tables.row import Row
from agent.tables.vrf_rows import Mvrf
from schema.bgp.notation import parse_address
from schema.settings.serving import Snmp, Target
from schema.store.records import Change, Kind, Malformed

BURST_SECONDS = 2.0


def is_quiet(change: Change) -> bool:
    """A first table load is not news, nor is the expiry that follows the end of a session."""
    return change.initial or change.kind == Kind.EXPIRED


class Notifier:
    def __init__(self, send: Callable[[Target, bytes, Callable[[], None]], None]) -> None:
        self._send = send
        # Each kind and target has its own, so a burst of joins hides no lost session and no other customer.
        self._allowances: dict[tuple[str, Target], tuple[float, float]] = {}

    def cold_start(self, model: Model) -> None:
        self._notify(model, snmp.COLD_START, b"", None, None)

    def session(self, model: Model, change: Change) -> None:
        peer = model.network.peers.get(change.peer_id)
        if peer and not peer.via and len(address := parse_address(peer.address)) == 4:
            up = change.kind == Kind.UP
            self._notify(
                model, bgp4.ESTABLISHED if up else bgp4.BACKWARD, ber.fixed(address), replace(peer, up=up), ()
            )

    def routes(self, model: Model, mvrfs: Iterable[Mvrf], joins: Iterable[Join]) -> None:
        for mvrf in mvrfs:
            notification = draft_mvpn.OPERATION_CHANGE if mvrf.family else rfc8503.ACTION_TAKEN
            self._notify(model, notification, mvrf.key, mvrf, (mvrf.name,))
        for joined, key, route in joins:
            notification = draft_mvpn.GROUP_JOINED if joined else draft_mvpn.GROUP_LEFT
            self._notify(model, notification, key, route, (index.vrf_of(key),))

    def malformed(self, model: Model, records: Iterable[Malformed], skipped: int) -> None:
        """`skipped` more came than the table holds, so they have no row for a notification to name."""
        settings = model.settings.snmp
        targets = sum(_may_have(settings, target, ()) for target in settings.targets)
        model.vitals.notifications_dropped[None] += skipped * targets
        for record in records:
            self._notify(model, collector.MALFORMED_RECEIVED, malformed_key(record), record, ())

    def findings(self, model: Model, raised: Iterable[Raised], cleared: Iterable[Raised]) -> None:
        for notification, some in ((collector.FINDING_CLEARED, cleared), (collector.FINDING_RAISED, raised)):
            for one in some:
                self._notify(model, notification, one.key, one, one.finding.audience)

    def _notify(
        self,
        model: Model,
        notification: Notification,
        key: bytes,
        member: object,
        vrfs: tuple[str, ...] | None,
    ) -> None:
        """`vrfs` are those whose confined targets may have it; None means all."""
        settings = model.settings.snmp
        targets = [target for target in settings.targets if _may_have(settings, target, vrfs)]
        if not targets:
            return
        audiences = [views.names for views in model.audiences.of(vrfs or ())]
        count_drop = partial(model.vitals.notifications_dropped.update, audiences)
        varbinds = b""
        for target in targets:
            if self._allowed((notification.name, target), settings.notifications_per_second):
                varbinds = varbinds or b"".join(_varbinds(model, notification, key, member))
                self._send(target, varbinds, count_drop)
            else:
                count_drop()

    def _allowed(self, kind: tuple[str, Target], rate: float) -> bool:
        now, burst = time.monotonic(), max(rate * BURST_SECONDS, 1.0)
        left, then = self._allowances.get(kind, (burst, now))
        left = min(left + (now - then) * rate, burst)
        allowed = left >= 1
        self._allowances[kind] = left - 1 if allowed else left, now
        return allowed


def _may_have(settings: Snmp, target: Target, vrfs: tuple[str, ...] | None) -> bool:
    confinements = [user.vrfs for user in settings.users if user.name == target.user]
    confinements += [
        community.vrfs for community in settings.communities if community.name == target.community
    ]
    return vrfs is None or all(names is None or not names.isdisjoint(vrfs) for names in confinements)


def _varbinds(model: Model, notification: Notification, key: bytes, member: object) -> Iterable[bytes]:
    root = model.settings.snmp.root_oid
    yield ber.varbind(ber.oid_ber(snmp.UP_TIME_INSTANCE), TIME_TICKS.encode(int(model.clock.uptime() * 100)))
    name = ber.tlv(ber.OBJECT_IDENTIFIER, ber.oid_ber(resolve(notification.oid, root)))
    yield ber.varbind(ber.oid_ber(snmp.TRAP_OID_INSTANCE), name)
    if table := notification.table:
        row = Row(model.everyone, table.rows(model.everyone), key, (member,))  # the real row may be gone
        for column in map(table.column, (*notification.objects, *notification.extras)):
            value = column.fact.read(row) if column.fact.read else None
            if value is not None:
                start, _ = column_start(table, column.number, root)
                yield ber.varbind(start + ber.key_to_ber(key), column.fact.syntax.encode(value))
