"""Stands in for ExaBGP's listener, which keys one address of a range and holds no caller to its TTL."""

import copy
import logging
import time
from collections import deque
from contextlib import suppress
from typing import Any

from exabgp.protocol.ip import IP
from exabgp.reactor.network.error import NetworkError

from collector.feed.exabgp_internals.configuration import guard_of, subnet_of
from collector.feed.exabgp_internals.sessions import DECONFIGURED, ExabgpPeer, connection_for
from collector.feed.tcp import Call, ListeningSocket, SessionError, owner, silence_advice
from schema.errors import OperatorError
from schema.settings.typed import Endpoint, Subnet

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 30.0  # for a passive neighbour's first call


class BgpListener:
    """Accepts each incoming connection, and hands it to its peer or says why not."""

    def __init__(self, reactor: Any, endpoint: Endpoint) -> None:
        self._reactor = reactor
        self._endpoint = endpoint
        self._listeners: dict[Endpoint, ListeningSocket] = {}
        self._names: dict[Subnet, str] = {}  # of the configured neighbours
        self._awaited: dict[Subnet, float] = {}  # passive ones that have yet to call, and since when

    def configure(self, neighbors: dict[str, Any]) -> None:
        starting, known = not self._names, self._names
        self._names = {subnet_of(neighbor): name for name, neighbor in neighbors.items()}
        self._awaited = {
            subnet: self._awaited.get(subnet, time.monotonic())
            for subnet, name in self._names.items()
            if neighbors[name]["passive"] and subnet.num_addresses == 1
            if subnet in self._awaited or subnet not in known
        }
        guards = [guard_of(neighbor) for neighbor in neighbors.values()]
        wanted = {self._endpoint, *filter(None, map(self._own_endpoint, neighbors.values()))}
        for endpoint in self._listeners.keys() - wanted:
            self._listeners.pop(endpoint).close()
        for endpoint in wanted:
            try:
                if endpoint in self._listeners:
                    self._listeners[endpoint].guard(guards)
                else:
                    self._listeners[endpoint] = ListeningSocket(endpoint, guards)
            except OperatorError as error:
                if starting:
                    raise
                self._listeners.pop(endpoint, None)
                log.error("%s; nobody can call %s until the next reload", error, endpoint)

    def _own_endpoint(self, neighbor: Any) -> Endpoint | None:
        """Where a neighbour's `listen` asks for a socket that bgp.listen does not cover."""
        if not neighbor["listen"]:
            return None
        own = Endpoint(neighbor["md5-ip"].top(), neighbor["listen"])
        anywhere = Endpoint("::" if ":" in own.host else "0.0.0.0", own.port)
        return None if self._endpoint == anywhere else own

    def _answer(self, call: Call) -> None:
        reactor, subnet = self._reactor, owner(call.caller, self._names)
        if subnet is None:
            reactor.line_writer.unconfigured_peer(call.caller)
            with suppress(OSError), call.tcp:
                call.tcp.send(DECONFIGURED)
            return
        self._awaited.pop(subnet, None)
        neighbor = reactor.configuration.neighbors[self._names[subnet]]
        try:
            _require_our_address(neighbor, call)
            call.admit(guard_of(neighbor))
            peer = self._peer(subnet, neighbor, call)
            refusal = peer.handle_connection(connection_for(peer.neighbor, call))
        except (SessionError, NetworkError, OSError) as error:
            call.tcp.close()
            reactor.line_writer.failure(call.caller, str(error))
            return
        if refusal:  # a collision: this is its NOTIFICATION, waiting to be sent
            next(refusal, None)

    def _peer(self, subnet: Subnet, neighbor: Any, call: Call) -> Any:
        peers = self._reactor._peers
        if neighbor.range_size == 1:
            return peers[self._names[subnet]]
        one = copy.copy(neighbor)
        one.range_size, one.generated, one.refresh = 1, True, deque()
        one["peer-address"] = IP.create(call.caller)
        if one.name() not in peers or peers[one.name()].stopping():
            peers[one.name()] = ExabgpPeer(one, self._reactor)
        return peers[one.name()]

    def _report_the_silent(self) -> None:
        for subnet, since in list(self._awaited.items()):
            if time.monotonic() - since >= _PATIENCE_SECONDS:
                del self._awaited[subnet]
                advice = silence_advice(guard_of(self._reactor.configuration.neighbors[self._names[subnet]]))
                reason = f"no call from it has got through; if it is calling, {advice}"
                self._reactor.line_writer.failure(str(subnet.network_address), reason)

    # What ExaBGP's reactor asks of a listener.

    def incoming(self) -> bool:
        """Called on each turn. False says that no call is left for the reactor."""
        for listener in self._listeners.values():
            for call in listener.calls():
                self._answer(call)
        self._report_the_silent()
        return False

    def listen_on(self, *_: Any) -> bool:
        return True  # `configure` does it, for all the neighbours at once

    def close_unwanted(self, _wanted: Any) -> None:
        """`configure` does this too."""

    def stop(self) -> None:
        while self._listeners:
            self._listeners.popitem()[1].close()


def _require_our_address(neighbor: Any, call: Call) -> None:
    if neighbor.auto_discovery:
        return
    if IP.create(call.called).pack() not in (neighbor["local-address"].pack(), neighbor["md5-ip"].pack()):
        raise SessionError(f"it called {call.called}, but its local-address is {neighbor['local-address']}")
