"""pysnmp's messages, with varbind lists that stay bytes."""

from types import SimpleNamespace
from typing import Any

from pyasn1.codec.ber import decoder
from pyasn1.type import namedtype, univ
from pysnmp.proto import rfc1905, rfc3412
from pysnmp.proto.api import v2c, verdec
from pysnmp.proto.mpmod import rfc3412 as mpmod3

V1, V2C, V3 = 0, 1, 3  # message processing models


def _with(stock: Any, replacements: dict[str, Any]) -> Any:
    """A pyasn1 class like `stock`, with other types for some of its components."""
    named = stock.componentType.namedTypes
    components = [namedtype.NamedType(one.name, replacements.get(one.name, one.asn1Object)) for one in named]
    return type(stock.__name__, (stock,), {"componentType": namedtype.NamedTypes(*components)})


def _ready_encoded(stock: Any) -> Any:
    """A PDU class whose varbind list stays bytes."""
    return _with(stock, {"variable-bindings": univ.Any()})


Trap = _ready_encoded(rfc1905.SNMPv2TrapPDU)
# SNMPv1 sets no bounds on a request's ID.
ResponsePdu = _with(_ready_encoded(rfc1905.ResponsePDU), {"request-id": univ.Integer()})
_PDUS = _with(
    rfc1905.PDUs,
    {
        "get-request": _ready_encoded(rfc1905.GetRequestPDU)(),
        "get-next-request": _ready_encoded(rfc1905.GetNextRequestPDU)(),
        "get-bulk-request": _ready_encoded(rfc1905.GetBulkRequestPDU)(),
        "set-request": _ready_encoded(rfc1905.SetRequestPDU)(),
    },
)()
_SCOPED = _with(mpmod3.ScopedPduData, {"plaintext": _with(mpmod3.ScopedPDU, {"data": _PDUS})()})()
MESSAGES = {
    V2C: _with(v2c.Message, {"data": _PDUS}),
    V3: _with(mpmod3.SNMPv3Message, {"msgData": _SCOPED}),
}


def _message_version(message: bytes) -> Any:
    """pysnmp decodes a message twice more to learn its version. Nearly always, it is at a fixed place."""
    at = 2 + (message[1] & 0x7F if message[1:2] > b"\x80" else 0)
    if message[:1] == b"0" and message[at : at + 3] in (b"\2\1\0", b"\2\1\1", b"\2\1\3"):
        return message[at + 2]
    return verdec.decode_message_version(message)


rfc3412.verdec = SimpleNamespace(decode_message_version=_message_version)


def filled(pdu: Any, *values: object) -> Any:
    for position, value in enumerate(values):
        pdu.setComponentByPosition(position, value, verifyConstraints=False, matchTags=False)
    return pdu


def inform(request_id: int, varbinds: bytes) -> Any:
    """A stock PDU, because engine discovery empties a copy of it."""
    return filled(
        rfc1905.InformRequestPDU(), request_id, 0, 0, decoder.decode(varbinds, rfc1905.VarBindList())[0]
    )
