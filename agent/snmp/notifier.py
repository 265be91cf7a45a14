"""Decides which notifications a change causes, who may have them, and how many go out."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from agent import ber
from agent.diagnosis.scope.vrfs import EVERYTHING, VrfScope
from agent.mibs import bgp4, collector, draft_mvpn, rfc8503, snmp
from agent.smi.declare import Notification, column_start, resolve
from agent.smi.syntax import TIME_TICKS
from agent.tables.audience import RowChanges
from agent.tables.collector_rows import malformed_key
from agent.tables.finding_rows import FindingChanges
from agent.tables.model import Model
from agent.tables.row import Row
from agent.tables.views import Views
from schema.bgp.notation import parse_address
from schema.records import Change, Kind, Malformed
from schema.settings.confinement import vrfs_of_target
from schema.settings.serving import Snmp, Target

BURST_SECONDS = 2.0


def is_quiet(change: Change) -> bool:
    """A first table load is not news, nor is the expiry that follows the end of a session."""
    return change.initial or change.kind == Kind.EXPIRED


class Notifier:
    """Makes the notifications for each change, and holds each target to its rate."""

    def __init__(self, send: Callable[[Target, bytes, Callable[[], None]], None]) -> None:
        self._send = send
        # Each kind and target has its own, so a burst of joins hides no lost session and no other customer.
        self._allowances: dict[tuple[str, Target], tuple[float, float]] = {}
        self._settings: Snmp | None = None
        self._by_scope: dict[VrfScope, list[Target]] = {}  # the targets of those settings

    def cold_start(self, model: Model) -> None:
        for audience in model.audiences.values():
            self._notify(model, audience.views, snmp.COLD_START, b"", None)

    def session(self, model: Model, change: Change) -> None:
        peer = model.network.peers.get(change.peer_id)
        if peer and not peer.via and len(address := parse_address(peer.address)) == 4:
            up = change.kind == Kind.UP
            notification = bgp4.ESTABLISHED if up else bgp4.BACKWARD
            self._notify(model, model.everyone, notification, ber.fixed(address), replace(peer, up=up))

    def routes(self, model: Model, news: Iterable[RowChanges]) -> None:
        for views, mvrfs, mroutes in news:
            for mvrf in mvrfs:
                notification = draft_mvpn.OPERATION_CHANGE if mvrf.family else rfc8503.ACTION_TAKEN
                self._notify(model, views, notification, mvrf.key, mvrf)
            for joined, key, route in mroutes:
                notification = draft_mvpn.GROUP_JOINED if joined else draft_mvpn.GROUP_LEFT
                self._notify(model, views, notification, key, route)

    def malformed(self, model: Model, records: Iterable[Malformed], skipped: int) -> None:
        """`skipped` more came than the table holds, so they have no row for a notification to name."""
        model.status.notifications_dropped[EVERYTHING] += skipped * len(self._targets(model, EVERYTHING))
        for record in records:
            self._notify(model, model.everyone, collector.MALFORMED_RECEIVED, malformed_key(record), record)

    def findings(self, model: Model, changes: Iterable[FindingChanges]) -> None:
        for views, raised, cleared in changes:
            for one in cleared:
                self._notify(model, views, collector.FINDING_CLEARED, one.key, one)
            for one in raised:
                self._notify(model, views, collector.FINDING_RAISED, one.key, one)

    def _targets(self, model: Model, scope: VrfScope) -> list[Target]:
        settings = model.settings.snmp
        if settings is not self._settings:
            self._settings, self._by_scope = settings, {}
            for target in settings.targets:
                self._by_scope.setdefault(VrfScope(vrfs_of_target(settings, target)), []).append(target)
        return self._by_scope.get(scope, [])

    def _notify(
        self, model: Model, views: Views, notification: Notification, key: bytes, member: object
    ) -> None:
        """To the targets of one audience, with the values that a poll of theirs would give."""
        count_drop = partial(model.status.notifications_dropped.update, {EVERYTHING, views.scope})
        varbinds = b""
        for target in self._targets(model, views.scope):
            if self._allowed((notification.name, target), model.settings.snmp.notifications_per_second):
                varbinds = varbinds or b"".join(_varbinds(views, notification, key, member))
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


def _varbinds(views: Views, notification: Notification, key: bytes, member: object) -> Iterable[bytes]:
    root = views.network.settings.snmp.root_oid
    yield ber.varbind(ber.oid_ber(snmp.UP_TIME_INSTANCE), TIME_TICKS.encode(int(views.clock.uptime() * 100)))
    name = ber.tlv(ber.OBJECT_IDENTIFIER, ber.oid_ber(resolve(notification.oid, root)))
    yield ber.varbind(ber.oid_ber(snmp.TRAP_OID_INSTANCE), name)
    if table := notification.table:
        row = Row(views, table.rows(views), key, (member,))  # the real row may be gone
        for column in map(table.column, (*notification.objects, *notification.extras)):
            value = column.fact.read(row) if column.fact.read else None
            if value is not None:
                start, _ = column_start(table, column.number, root)
                yield ber.varbind(start + ber.key_to_ber(key), column.fact.syntax.encode(value))
