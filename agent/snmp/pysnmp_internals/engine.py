"""Joins pysnmp's engine to our sockets and our responder."""

import functools
import logging
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

from pyasn1.codec.ber import encoder
from pyasn1.type import univ
from pysnmp.carrier.base import AbstractTransportDispatcher
from pysnmp.entity import engine
from pysnmp.proto import errind, error, rfc1905
from pysnmp.proto.secmod import cache

from agent import ber
from agent.identity import Identity
from agent.snmp.access import Grant, SnmpAccess
from agent.snmp.pysnmp_internals.messages import MESSAGES, V1, V2C, V3, ResponsePdu, Trap, filled, inform
from agent.snmp.pysnmp_internals.security import NOTIFICATIONS, REQUESTS, USM, Communities, Users, add_user
from agent.snmp.responder import ErrorStatus, PduType, Request, Response
from agent.snmp.tree import NotReadyError
from schema.settings.serving import Snmp, Target

log = logging.getLogger(__name__)

TICK_SECONDS = 0.5
_INFORM_TICKS, _INFORM_TRIES = 4, 6
_REPORTS_TAKEN = 4  # discovery and time synchronisation are each answered with a report
_WRAPPING = 40  # the octets of a message around its varbinds, less its names and security parameters

_OPERATIONS = {
    rfc1905.GetRequestPDU.tagSet: PduType.GET,
    rfc1905.GetNextRequestPDU.tagSet: PduType.GET_NEXT,
    rfc1905.GetBulkRequestPDU.tagSet: PduType.GET_BULK,
    rfc1905.SetRequestPDU.tagSet: PduType.SET,
}
_SYMBOL_MODULES = {
    "snmpEngine": "__SNMP-FRAMEWORK-MIB",
    "usm": "__SNMP-USER-BASED-SM-MIB",
    "": "__SNMPv2-MIB",
}

Send = Callable[[bytes], None]
Answer = Callable[[Grant, Request], Response | None]


class Notice(NamedTuple):
    """A notification on its way to one target."""

    target: Target
    varbinds: bytes
    send: Send
    on_lost: Callable[[], None]


class _Origin(tuple[Any, ...]):
    """A transport address that also knows how to send to itself."""

    send: Send

    @classmethod
    def of(cls, address: tuple[Any, ...], send: Send) -> "_Origin":
        origin = cls(address[:2])
        origin.send = send
        return origin


class _Dispatcher(AbstractTransportDispatcher):
    """Sends pysnmp's messages through our own sockets."""

    def send_message(self, message: bytes, _domain: object, address: _Origin) -> None:
        address.send(message)


class Engine:
    """The SNMP engine: it authenticates requests, sends their answers, and delivers notifications."""

    def __init__(self, snmp: Snmp, identity: Identity, uptime: Callable[[], float], answer: Answer) -> None:
        self._snmp, self._answer = snmp, answer
        self._access = SnmpAccess(snmp)
        self._request_ids = count(1)
        self.unacknowledged: dict[int, Notice] = {}
        # Given an engine ID, pysnmp would keep its boot count in the temporary folder. So set both after.
        self._engine = engine.SnmpEngine()
        self._symbol = functools.cache(self._find_symbol)
        for name, value in (("snmpEngineID", identity.engine_id), ("snmpEngineBoots", identity.boots)):
            self._symbol(name).syntax = self._symbol(name).syntax.clone(value)
        self._engine.snmpEngineID = self._symbol("snmpEngineID").syntax
        # Its engine time follows the wall clock, and a step would put every poller outside the time window.
        steady = type("Steady", (univ.Integer,), {"clone": lambda *_: univ.Integer(int(uptime()))})
        self._symbol("snmpEngineTime").syntax = steady(0)

        for version, message in MESSAGES.items():
            self._engine.message_processing_subsystems[version]._snmpMsgSpec = message()
        self._v3 = self._engine.message_processing_subsystems[V3]
        self._engine_ids = self._v3._SnmpV3MessageProcessingModel__engineIdCache
        self._response = ResponsePdu()
        self._dispatcher = _Dispatcher()
        self._dispatcher.set_timer_resolution(TICK_SECONDS)
        self._engine.register_transport_dispatcher(self._dispatcher)
        self._engine.security_models[1] = self._engine.security_models[2] = Communities(self._access)
        self._users = self._engine.security_models[USM] = Users()
        for user in snmp.users:
            add_user(self._engine, user)
        self._messages = self._engine.message_dispatcher
        self._messages.register_context_engine_id(self._engine.snmpEngineID, _OPERATIONS, self._process)

    def _find_symbol(self, name: str) -> Any:
        module = next(module for start, module in _SYMBOL_MODULES.items() if name.startswith(start))
        return self._engine.get_mib_builder().import_symbols(module, name)[0]

    def value(self, name: str) -> int | bytes:
        """An object of the snmp, snmpEngine or usmStats groups."""
        syntax = self._symbol(name).syntax
        if name == "snmpEngineTime":
            syntax = syntax.clone()
        return bytes(syntax) if name == "snmpEngineID" else int(syntax)

    def count(self, name: str, step: int = 1) -> None:
        symbol = self._symbol(name)
        symbol.syntax = symbol.syntax.clone((int(symbol.syntax) + step) % 2**32)

    def tick(self, now: float) -> None:
        self._dispatcher.handle_timer_tick(now)

    def receive(self, datagram: bytes, source: tuple[Any, ...], reply: Send, is_request: bool = True) -> None:
        """`is_request` is false on the socket that notifications go out from.

        NotReadyError means that it is to be given again later.
        """
        try:
            if is_request and self._answer_bulk(datagram, source, reply):
                return
            domain, self._users.is_request = REQUESTS if is_request else NOTIFICATIONS, is_request
            self._messages.receive_message(self._engine, domain, _Origin.of(source, reply), datagram)
        except NotReadyError:
            self.count("snmpInPkts", -1)
            raise
        except Exception as problem:  # on garbage, pysnmp and pyasn1 raise nearly anything
            log.debug("dropped a datagram from %s: %s", source[0], type(problem).__name__)
            self.count("snmpInASNParseErrs")
        finally:
            # Each message is done with by now, but pysnmp keeps the state of those that it rejected.
            for model in self._engine.security_models.values():
                if not model._cache.is_empty():
                    model._cache = cache.Cache()

    def _answer_bulk(self, datagram: bytes, source: tuple[Any, ...], reply: Send) -> bool:
        """A walk by v2c needs nothing of pysnmp, which takes half of its time. Refusals are left to it."""
        bulk = ber.parse_bulk(datagram)
        if bulk is None or (grant := self._access.for_community(bulk.community, source[0])) is None:
            return False
        self.count("snmpInPkts")
        room = self._snmp.max_response_size - _WRAPPING - len(bulk.community)
        request = Request(PduType.GET_BULK, bulk.oids, room, False, bulk.non_repeaters, bulk.repetitions)
        response = self._respond(grant, request)
        if response is None or response.varbinds is None:
            self.count("snmpInPkts", -1)
            return False
        reply(bulk.response(response.varbinds, response.status, response.position))
        return True

    def _process(self, _engine: Any, version: Any, model: Any, name: Any, level: Any, *rest: Any) -> None:
        context_engine, context, pdu_version, pdu, most, reference = rest
        domain, source = self._messages.get_transport_info(reference)
        if domain != REQUESTS:
            return
        operation = _OPERATIONS[pdu.tagSet]
        room = min(int(most), self._snmp.max_response_size) - _WRAPPING - len(name)
        if model == USM:
            grant = self._access.for_user(bytes(name), int(level), bytes(context))
            room -= 2 * len(context_engine) + len(context) + 110
        else:
            grant = self._access.for_community(name, source[0])
            if operation is PduType.SET:
                self.count("snmpInBadCommunityUses")
        limits = (int(pdu[1]), int(pdu[2])) if operation is PduType.GET_BULK else (0, 0)
        asked = pdu[3].asOctets() if isinstance(pdu[3], univ.Any) else encoder.encode(pdu[3])
        oids = ber.requested_oids(asked)
        response = self._respond(grant, Request(operation, oids, room, version == V1, *limits))
        report = {}
        if response is None:
            if model != USM:
                self.count("snmpInBadCommunityNames")
                return
            (unknown,) = self._engine.get_mib_builder().import_symbols(
                "__SNMP-TARGET-MIB", "snmpUnknownContexts"
            )
            unknown.syntax += 1
            report = {"oid": unknown.name, "val": unknown.syntax, "securityLevel": level}
        else:
            varbinds = asked if response.varbinds is None else ber.tlv(ber.SEQUENCE, response.varbinds)
            pdu = filled(self._response, pdu[0], int(response.status), response.position, varbinds)
        try:
            self._messages.return_response_pdu(
                self._engine, version, model, name, level, context_engine, context, pdu_version, pdu, most,
                reference, report,
            )  # fmt: skip
        except error.StatusInformation:
            self.count("snmpSilentDrops")

    def _respond(self, grant: Grant | None, request: Request) -> Response | None:
        if grant is None:
            return Response(None, ErrorStatus.AUTHORIZATION_ERROR)
        try:
            return self._answer(grant, request)
        except NotReadyError:
            raise
        except Exception:
            log.exception("a request failed")
            return Response(None, ErrorStatus.GENERAL_ERROR, min(len(request.oids), 1))

    def notify(self, notice: Notice) -> None:
        """Send a trap, or an inform that is repeated until it is acknowledged or `on_lost` is called."""
        target, varbinds, send, on_lost = notice
        if target.user:
            user = next(user for user in self._snmp.users if user.name == target.user)
            security = V3, USM, univ.OctetString(user.name.encode()), 3 if user.priv else 2
        else:
            security = V2C, 2, (target.community or "").encode(), 1
        request_id, encoded = next(self._request_ids) % 2**31, ber.tlv(ber.SEQUENCE, varbinds)
        origin = _Origin.of(target.address, send)

        def attempt(tries: int, reports: int) -> None:
            def answered(*result: Any) -> None:
                del self.unacknowledged[request_id]
                if not (status := result[9]):
                    return
                cause = status.get("errorIndication")
                timed_out = cause == errind.requestTimedOut
                if timed_out or cause == errind.unknownEngineID:
                    self._forget_engine_id(origin, known)
                if timed_out and tries > 1:
                    attempt(tries - 1, reports)
                elif not timed_out and reports:
                    attempt(tries, reports - 1)
                else:
                    on_lost()

            known = self._engine_ids.get((NOTIFICATIONS, origin))
            pdu = inform(request_id, encoded) if target.inform else filled(Trap(), request_id, 0, 0, encoded)
            try:
                self._messages.send_pdu(
                    self._engine, NOTIFICATIONS, origin, *security, self._engine.snmpEngineID, b"", 1, pdu,
                    target.inform, _INFORM_TICKS, answered,
                )  # fmt: skip
            except error.PySnmpError:
                on_lost()
            else:
                if target.inform:
                    self.unacknowledged[request_id] = notice

        attempt(_INFORM_TRIES, _REPORTS_TAKEN)

    def _forget_engine_id(self, origin: _Origin, failed: object) -> None:
        """pysnmp would keep a receiver's engine ID for five minutes, though a restart may have changed it."""
        key = NOTIFICATIONS, origin
        if failed is not None and self._engine_ids.get(key) is failed:
            del self._engine_ids[key]
            for keys in self._v3._SnmpV3MessageProcessingModel__engineIdCacheExpQueue.values():
                if key in keys:
                    keys.remove(key)
