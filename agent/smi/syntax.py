"""SMI syntaxes: how each is written in a MIB file, encoded in a varbind, and shown to a person."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from agent import ber
from schema.bgp.notation import address_text, printable, rd_text
from schema.times import time_text

_MASK = 2**32 - 1


@dataclass(frozen=True, eq=False)
class Syntax:
    """The type of an object's value: its name in SMI, its BER encoding, and its form in `table`."""

    name: str
    tag: int
    encode: Callable[[Any], bytes]
    show: Callable[[Any], str | int] = lambda value: int(value)
    refinement: str = ""
    labels: Mapping[int, str] = field(default_factory=dict)
    fixed_size: int | None = None  # of a string that takes no length in an index

    def called(self, name: str, refinement: str = "") -> Syntax:
        return replace(self, name=name, refinement=refinement)

    @property
    def smi(self) -> str:
        return f"{self.name} {self.refinement}".strip()

    @property
    def enumeration(self) -> str:
        return "{ " + ", ".join(f"{label}({number})" for number, label in self.labels.items()) + " }"


def _wrapping(name: str, tag: int) -> Syntax:
    return Syntax(name, tag, lambda value: ber.integer(tag, value & _MASK), lambda value: value & _MASK)


def _octets(name: str, show: Callable[[bytes], str], tag: int = ber.OCTET_STRING) -> Syntax:
    return Syntax(name, tag, lambda value: ber.tlv(tag, value), show)


def _text(value: str) -> bytes:
    return ber.tlv(ber.OCTET_STRING, value.encode()[:255].decode(errors="ignore").encode())


def _date_and_time(time: float | None) -> bytes:
    at = datetime.fromtimestamp(time or 0, UTC)
    fields = at.year, at.month, at.day, at.hour, at.minute, at.second, at.microsecond // 100_000
    return ber.tlv(ber.OCTET_STRING, struct.pack("!H6B3s", *fields, b"+") if time else b"")


def oid_text(content: bytes) -> str:
    return ".".join(map(str, ber.parse_oid(content)))


def enumeration(labels: str, first: int = 1) -> Syntax:
    """Labels in order; a dash skips a number."""
    named = {number: label for number, label in enumerate(labels.split(), first) if label != "-"}
    syntax = replace(INTEGER32, labels=named, show=lambda value: named.get(value, int(value)))
    return syntax.called("INTEGER", syntax.enumeration)


INTEGER32 = Syntax("Integer32", ber.INTEGER, lambda value: ber.integer(ber.INTEGER, min(value, 2**31 - 1)))
GAUGE32 = Syntax("Gauge32", ber.GAUGE32, lambda value: ber.integer(ber.GAUGE32, min(value, _MASK)))
UNSIGNED32 = GAUGE32.called("Unsigned32")
COUNTER32 = _wrapping("Counter32", ber.COUNTER32)
COUNTER64 = COUNTER32.called("Counter64")  # declared for the SMI files; BGP shows nothing that needs it
GAUGE64 = COUNTER32.called("CounterBasedGauge64")
TIME_TICKS = _wrapping("TimeTicks", ber.TIME_TICKS)
TIME_STAMP = TIME_TICKS.called("TimeStamp")
TIME_INTERVAL = INTEGER32.called("TimeInterval")
DATE_AND_TIME = Syntax("DateAndTime", ber.OCTET_STRING, _date_and_time, lambda t: time_text(t) if t else "")

OCTETS = _octets("OCTET STRING", bytes.hex)
TEXT = Syntax("SnmpAdminString", ber.OCTET_STRING, _text, printable)
OBJECT_IDENTIFIER = _octets("OBJECT IDENTIFIER", oid_text, ber.OBJECT_IDENTIFIER)
ROW_POINTER = OBJECT_IDENTIFIER.called("RowPointer")
IP_ADDRESS = replace(_octets("IpAddress", address_text, ber.IP_ADDRESS), fixed_size=4)
TRUTH_VALUE = enumeration("true false").called("TruthValue")
ROW_STATUS = enumeration("active").called("RowStatus")
STORAGE_TYPE = enumeration("other volatile nonVolatile permanent readOnly").called("StorageType")

VRF_NAME = _octets("MplsL3VpnName", lambda name: printable(name.decode()))
# A size of exactly 8 would drop the length from an index.
RD = replace(_octets("MplsL3VpnRouteDistinguisher", rd_text), refinement="(SIZE (0..8))")
ADDRESS_TYPE = enumeration("unknown ipv4 ipv6", 0).called("InetAddressType")
ADDRESS = replace(
    _octets("InetAddress", lambda a: address_text(a) if a else ""), refinement="(SIZE (0|4|16))"
)
PREFIX_LENGTH = UNSIGNED32.called("InetAddressPrefixLength")
AS_NUMBER = UNSIGNED32.called("InetAutonomousSystemNumber")
IF_INDEX = INTEGER32.called("InterfaceIndex")
IF_INDEX_OR_ZERO = INTEGER32.called("InterfaceIndexOrZero")
AFI = enumeration("ipv4 ipv6")
LABEL = UNSIGNED32.called("MplsLabel")
ROUTE_PROTOCOL = enumeration("bgp", 14).called("IANAipRouteProtocol")
MROUTE_PROTOCOL = enumeration("other").called("IANAipMRouteProtocol")
TUNNEL_TYPE = enumeration(
    "noTunnelInfo rsvpP2mp ldpP2mp pimSsm pimAsm pimBidir ingressReplication ldpMp2mp transportTunnel - "
    "assistedReplication bier srMplsP2mp srv6P2mp",
    0,
).called("L2L3VpnMcastProviderTunnelType")
TUNNEL_ID = OCTETS.called("L2L3VpnMcastProviderTunnelId")
