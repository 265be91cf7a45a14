"""Builds BMP messages, and sends them as a monitored router would."""

import socket
import struct
from collections.abc import Iterable, Sequence

from collector.bmp.messages import COMMON_HEADER, IPV6, SYS_DESCR, SYS_NAME, VERSION, BmpType, DownReason
from collector.lab.encode import end_of_rib
from collector.lab.intent import ASN
from collector.lab.speaker import open_message
from collector.wire.messages import RECEIVE, split_messages
from schema.bgp.notation import parse_address
from schema.bgp.protocol import MCAST_FAMILIES, Family
from schema.settings.typed import Endpoint


def message(kind: int, body: bytes = b"", version: int = VERSION) -> bytes:
    return COMMON_HEADER.pack(version, COMMON_HEADER.size + len(body), kind) + body


def initiation(name: str, description: str = "simulated") -> bytes:
    fields = (SYS_DESCR, description.encode()), (SYS_NAME, name.encode())
    return message(BmpType.INITIATION, b"".join(struct.pack("!HH", k, len(v)) + v for k, v in fields))


class Monitored:
    """The messages about one of a router's peers. Their timestamps are zero, as some real routers' are."""

    def __init__(
        self,
        address: str,
        router_id: str | None = None,
        families: Sequence[Family] = MCAST_FAMILIES,
        add_path: Sequence[Family] = (),
        peer_type: int = 0,
    ) -> None:
        self.families = families
        self._address, self._router_id = parse_address(address), router_id or address
        self._add_path, self._type = add_path, peer_type

    def header(self, flags: int = 0) -> bytes:
        flags |= IPV6 if len(self._address) == 16 else 0
        address, router_id = self._address.rjust(16, b"\0"), parse_address(self._router_id)
        return struct.pack("!BB8x16sI4s8x", self._type, flags, address, ASN, router_id)

    def up(self, router_id: str = "192.0.2.250", port: int = 50000) -> bytes:
        local = parse_address(router_id).rjust(16, b"\0") + struct.pack("!HH", 179, port)
        sent = open_message(ASN, router_id, 90, self.families, add_path=self._add_path, add_path_mode=RECEIVE)
        received = open_message(ASN, self._router_id, 90, self.families, add_path=self._add_path)
        return message(BmpType.PEER_UP, self.header() + local + sent + received)

    def down(self, reason: int = DownReason.REMOTE_CLOSE, data: bytes = b"") -> bytes:
        return message(BmpType.PEER_DOWN, self.header() + bytes([reason]) + data)

    def routes(self, *sent: bytes, flags: int = 0) -> bytes:
        header = self.header(flags)
        each = (update for some in sent for update in split_messages(some))
        return b"".join(message(BmpType.ROUTE_MONITORING, header + update) for update in each)

    def table(self, *sent: bytes, flags: int = 0) -> bytes:
        return self.routes(*sent, end_of_rib(*self.families), flags=flags)


def connect(station: Endpoint, router: str, messages: Iterable[bytes] = ()) -> socket.socket:
    connection = socket.create_connection(station, 30, (router, 0))
    connection.sendall(b"".join(messages))
    return connection
