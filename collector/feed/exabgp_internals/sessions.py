"""One peer's session: how its connection is made, read and ended."""

import copy
import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from exabgp.bgp.fsm import FSM
from exabgp.bgp.message.open.capability import Capability
from exabgp.protocol.ip import IP
from exabgp.reactor import peer, protocol
from exabgp.reactor.network.error import NotConnected
from exabgp.reactor.network.incoming import Incoming

from collector.feed.exabgp_internals.configuration import guard_of
from collector.feed.exabgp_internals.parsing import INERT
from collector.feed.tcp import Call, SessionError, dial
from collector.wire.messages import BGP_PORT, HEADER_SIZE, TYPE_AT, frame, leading_updates
from schema.bgp.protocol import MessageType

_READ_SIZE = 2**17
_CEASE, _SHUTDOWN, _DECONFIGURED = 6, 2, 3  # RFC 4486
DECONFIGURED = frame(MessageType.NOTIFICATION, bytes([_CEASE, _DECONFIGURED]))
_SHUTTING_DOWN = frame(MessageType.NOTIFICATION, bytes([_CEASE, _SHUTDOWN]))
_RESTARTED = "it called again, which with Graceful Restart means that it has restarted"


def connection_for(neighbor: Any, call: Call) -> Any:
    """ExaBGP's wrapper for a socket that is connected already, whoever called."""
    if neighbor.auto_discovery:
        neighbor["local-address"] = IP.create(call.called)
    return Incoming(neighbor["peer-address"].afi, call.caller, call.called, call.tcp)


class ExabgpProtocol(protocol.Protocol):
    """ExaBGP's side of one connection, which we make ourselves and whose UPDATEs pass unparsed."""

    def connect(self) -> Iterator[bool]:
        """ExaBGP calls the port that it listens on, and never says why a call failed."""
        neighbor, reactor = self.neighbor, self.peer.reactor
        local = None if neighbor.auto_discovery else neighbor["md5-ip"].top()
        port = neighbor["connect"] or BGP_PORT
        try:
            call = yield from dial(guard_of(neighbor), port, local, neighbor["source-interface"])
        except SessionError as error:
            reactor.line_writer.failure(neighbor["peer-address"].top(), str(error))
            raise NotConnected(str(error)) from None
        self.accept(connection_for(neighbor, call))
        yield True

    def validate_open(self) -> None:
        """With `local-as auto`, ExaBGP settles the size of a message before it has sent its own OPEN."""
        super().validate_open()
        self.connection.msg_size = self.negotiated.msg_size

    def read_message(self) -> Iterator[Any]:
        """Hand over all the UPDATEs that are waiting as one line, instead of one reactor turn for each."""
        size = 0
        if self.peer.fsm == FSM.ESTABLISHED and self.connection.io:
            with suppress(OSError):  # ExaBGP's own read will meet the same error, and deal with it
                waiting = self.connection.io.recv(_READ_SIZE, socket.MSG_PEEK)
                size = leading_updates(waiting, self.connection.msg_size)
        if size:
            self.peer.reactor.line_writer.updates(
                str(self.neighbor["peer-address"]), self.connection.io.recv(size)
            )
            yield INERT
        else:
            yield from super().read_message()

    def close(self, reason: str = "closed") -> None:
        """ExaBGP goes on polling a closed socket, takes that for a busy loop, and sleeps on every turn."""
        with suppress(KeyError, ValueError):
            self.peer.reactor._poller.unregister(self.fd())
        super().close(reason)


class ExabgpPeer(peer.Peer):
    """ExaBGP's state machine for one neighbour, which lets a restarted router back in at once."""

    neighbor: Any

    def handle_connection(self, connection: Any) -> Any:
        """ExaBGP refuses a restarted router until its old session times out, against RFC 4724 section 4.2."""
        if self.established() and self._restarts_gracefully():
            self._close(_RESTARTED)
        return super().handle_connection(connection)

    def _restarts_gracefully(self) -> bool:
        """Whether its OPEN offered Graceful Restart for any family (RFC 4724 section 5)."""
        offer = self.proto.negotiated.received_open.capabilities.get(Capability.CODE.GRACEFUL_RESTART)
        return offer is not None and len(offer.families()) > 0

    def _stop(self, message: str) -> None:
        """ExaBGP closes the connection without a NOTIFICATION when it stops or drops a neighbour."""
        if self.established() and self.proto.connection.io:
            cease = DECONFIGURED if message == "removed" else _SHUTTING_DOWN
            with suppress(OSError):
                self.proto.connection.io.send(cease)
                header, body = cease[:HEADER_SIZE], cease[HEADER_SIZE:]
                self.reactor.processes.packets(self.neighbor, "send", cease[TYPE_AT], None, header, body)
        super()._stop(message)

    def _reset(self, message: str = "", error: Any = "") -> None:
        """After one teardown, ExaBGP would tear down every later session of a peer from a range."""
        super()._reset(message, error)
        if self.neighbor.generated and self._restart:
            self._teardown = None

    def cli_data(self) -> Any:
        """With `peer-as auto` or `local-as auto`, ExaBGP fails to list any of its neighbours."""
        configured, self.neighbor = self.neighbor, copy.copy(self.neighbor)
        agreed = self.proto.negotiated.peer_as if self.proto else 0
        for end in ("local-as", "peer-as"):
            self.neighbor[end] = configured[end] or agreed
        try:
            return super().cli_data()
        finally:
            self.neighbor = configured
