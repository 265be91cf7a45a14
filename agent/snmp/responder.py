"""Answers GET, GETNEXT, GETBULK and SET (RFC 3416), with varbinds that are already encoded."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum, IntEnum
from itertools import chain, islice
from time import monotonic
from typing import NamedTuple, TypeVar

from agent import ber
from agent.ber import Oid
from agent.diagnosis.scope.vrfs import VrfScope
from agent.mibs.catalogue import served
from agent.snmp.access import Grant
from agent.snmp.tree import NotReadyError, Tree
from agent.tables import index
from agent.tables.model import Model

T = TypeVar("T")

_PREPARED_SECONDS = 0.05  # the most by which an up-time in a prepared answer can lag
_EXCEPTIONS = (ber.NO_SUCH_OBJECT, ber.NO_SUCH_INSTANCE, ber.END_OF_MIB_VIEW)


class PduType(Enum):
    """The requests that the agent answers, by their tags (RFC 3416 section 3)."""

    GET = 0
    GET_NEXT = 1
    SET = 3
    GET_BULK = 5


class ErrorStatus(IntEnum):
    """A response's error-status (RFC 3416 section 3)."""

    OK = 0
    TOO_BIG = 1
    NO_SUCH_NAME = 2
    GENERAL_ERROR = 5
    AUTHORIZATION_ERROR = 16
    NOT_WRITABLE = 17


class Request(NamedTuple):
    """A request's PDU, without its security or encoding."""

    operation: PduType
    oids: Sequence[Oid]
    room: int  # for the varbinds, in octets
    version_1: bool = False
    non_repeaters: int = 0
    repetitions: int = 0


class Response(NamedTuple):
    """A response's PDU, with its varbinds encoded."""

    varbinds: bytes | None  # None echoes the request's
    status: ErrorStatus = ErrorStatus.OK
    position: int = 0  # of the varbind at fault, from 1


class _Prepared(NamedTuple):
    """The answer to a walker's next GETBULK, made before it is asked."""

    question: tuple[Grant, Request, int]  # with the store's sequence number
    until: float
    response: Response | None
    expected: tuple[Grant, Request, list[bytes]] | None


class Responder:
    """Answers requests from the model's rows, as far as each one's grant allows."""

    def __init__(self, model: Model) -> None:
        self.model = model
        snmp = model.settings.snmp
        self._trees = {
            (confined, in_vrf): Tree(served(snmp.junos_compat), snmp.root_oid, confined, in_vrf)
            for confined in (False, True)
            for in_vrf in (False, True)
        }

        self._expected: tuple[Grant, Request, list[bytes]] | None = None
        self._prepared: _Prepared | None = None

    def answer(self, grant: Grant, request: Request) -> Response | None:
        """None if there is no such context; to a confined poller, another customer's VRF does not exist."""
        prepared, self._prepared, self._expected = self._prepared, None, None
        if (
            prepared
            and prepared.question == (grant, request, self.model.seq)
            and monotonic() < prepared.until
        ):
            self._expected = prepared.expected
            return prepared.response
        return self._answer(grant, request)

    def read_ahead(self) -> None:
        """While a walker reads our last answer, prepare the next, unless the store changes first."""
        if self._expected:
            (grant, request, names), self._expected = self._expected, None
            request = request._replace(oids=[ber.parse_oid(name) for name in names])
            response = self._answer(grant, request)
            question = grant, request, self.model.seq
            self._prepared = _Prepared(question, monotonic() + _PREPARED_SECONDS, response, self._expected)
            self._expected = None

    def _answer(self, grant: Grant, request: Request) -> Response | None:
        views = self.model.audiences[VrfScope(grant.vrfs)].views
        context = index.context(grant.context)
        if context and views.collector.is_loading:
            raise NotReadyError
        if context and context not in views.vrfs:
            return None
        tree = self._trees[grant.vrfs is not None, bool(context)]

        if request.operation is PduType.GET_BULK:
            encoded, names = _bulk([tree.after(views, context, oid) for oid in request.oids], request)
            self._expected = (grant, request, names) if names and not views.collector.is_loading else None
            return Response(encoded)
        if request.operation is PduType.SET:
            status = ErrorStatus.NO_SUCH_NAME if request.version_1 else ErrorStatus.NOT_WRITABLE
            return Response(None, status, 1) if request.oids else Response(b"")
        varbinds = []
        for position, oid in enumerate(request.oids, 1):
            if request.operation is PduType.GET:
                name, value = ber.oid_ber(oid), tree.get(views, context, oid)
            else:
                name, value = next(tree.after(views, context, oid))
            if request.version_1 and value in _EXCEPTIONS:
                return Response(None, ErrorStatus.NO_SUCH_NAME, position)
            varbinds.append(ber.varbind(name, value))
        encoded = b"".join(varbinds)
        if len(encoded) > request.room:
            return Response(None if request.version_1 else b"", ErrorStatus.TOO_BIG)
        return Response(encoded)


def _while_ready(rounds: Iterator[T]) -> Iterator[T]:
    """An answer may have fewer repetitions than were asked for, but it needs one."""
    yield from islice(rounds, 1)
    with suppress(NotReadyError):
        yield from rounds


def _bulk(walks: list[Iterator[tuple[bytes, bytes]]], request: Request) -> tuple[bytes, list[bytes]]:
    """As many varbinds as fit, and the names at which a walk would go on from them."""
    once = max(request.non_repeaters, 0)
    rounds = _while_ready(islice(zip(*walks[once:], strict=True), max(request.repetitions, 0)))
    varbinds: list[bytes] = []
    room = request.room
    for number, found in enumerate(chain([[next(walk) for walk in walks[:once]]], rounds)):
        more = number == 0
        for name, value in found:
            varbind = ber.varbind(name, value)
            room -= len(varbind)
            if room < 0:
                return b"".join(varbinds), []
            varbinds.append(varbind)
            more = more or value is not ber.END_OF_MIB_VIEW
        if not more:  # every repeater has reached the end
            return b"".join(varbinds), []
    return b"".join(varbinds), [] if once else [name for name, _ in found]
