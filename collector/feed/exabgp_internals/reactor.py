"""ExaBGP's main loop, joined to `run`'s pipes."""

import io
import select
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from exabgp import version
from exabgp.bgp import timer
from exabgp.reactor import delay, loop, peer
from exabgp.reactor.api import processes
from exabgp.reactor.api.response import Response

from collector.feed.conf import ExabgpConf
from collector.feed.exabgp_internals.configuration import OURS, Configuration, parse_conf, subnet_of
from collector.feed.exabgp_internals.listener import BgpListener
from collector.feed.exabgp_internals.parsing import override_parsers
from collector.feed.exabgp_internals.sessions import ExabgpPeer, ExabgpProtocol
from collector.feed.line_writer import LineWriter
from collector.feed.tcp import owner
from schema.settings.typed import Endpoint

_DRAIN_SECONDS = 1.5


class _Processes(processes.Processes):
    """Stands our pipes in for an API process, so that `run` can restart the writer while sessions stay up."""

    line_writer: LineWriter
    commands: int

    def _start(self, process: str) -> None:
        if process != OURS:
            super()._start(process)
            return
        self._process[process] = SimpleNamespace(
            stdout=io.FileIO(self.commands, closefd=False),
            poll=lambda: None,
            terminate=lambda: None,
            wait=lambda timeout: None,
        )
        self._encoder[process] = Response.JSON(version.json)
        self._ack[process] = self._ackjson[process] = self._restart[process] = False
        self._update_fds()

    def write(self, process: str, string: str | None, neighbor: Any = None) -> Any:
        if process != OURS or string is None:
            return super().write(process, string, neighbor)
        self.line_writer.write(f"{string}\n".encode())
        return True


class _Reactor(loop.Reactor):
    """ExaBGP's reactor, which keeps sessions from a range through a reload."""

    line_writer: LineWriter
    on_ready: Callable[[], None] | None

    def reload(self) -> Any:
        """ExaBGP drops every peer from a range when it reloads. Keep those whose range has not changed."""
        before = self.configuration.neighbors
        ranged = {
            name: self._peers.pop(name) for name, p in list(self._peers.items()) if p.neighbor.generated
        }
        loaded = super().reload()
        after = self.configuration.neighbors
        for idle in self._peers.values():
            # A changed neighbour takes effect when its session is torn down, which may be never.
            if idle._neighbor and not idle.proto:
                idle.neighbor, idle._neighbor, idle._teardown = idle._neighbor, None, None
                idle.generator = None
        for name, one in ranged.items():
            if _entry_for(one, before) != _entry_for(one, after):
                one.remove()
            self._peers.setdefault(name, one)
        self.listener.configure(after)
        self.line_writer.neighbors(
            {str(subnet_of(neighbor)): _ends_of(neighbor) for neighbor in after.values()}
        )
        return loaded

    def shutdown(self) -> None:
        """First read what the peers have already sent."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        while time.monotonic() < deadline:
            peers = {p.socket(): p for p in self._peers.values() if p.established() and p.socket() >= 0}
            poller = select.poll()
            for descriptor in peers:
                poller.register(descriptor, select.POLLIN)
            ready = poller.poll(50)
            if not ready:
                break
            for descriptor, _ in ready:
                peers[descriptor].run()
        super().shutdown()

    def _wait_for_io(self, sleeptime: int) -> Any:
        if self.on_ready:
            self.on_ready()
            self.on_ready = None
        self.line_writer.flush()
        return super()._wait_for_io(sleeptime)


def _ends_of(neighbor: Any) -> tuple[object, ...]:
    address = None if neighbor.auto_discovery else str(neighbor["local-address"])
    return address, int(neighbor["local-as"] or 0), int(neighbor["peer-as"] or 0), str(neighbor["router-id"])


def _entry_for(one: Any, neighbors: dict[str, Any]) -> list[Any]:
    """The configured neighbour that has this peer's address, in a list that is empty if none has."""
    most_specific = owner(one.neighbor["peer-address"].top(), map(subnet_of, neighbors.values()))
    return [neighbor for neighbor in neighbors.values() if subnet_of(neighbor) == most_specific]


def serve(
    conf: ExabgpConf, listen: Endpoint, line_writer: LineWriter, commands: int, on_ready: Callable[[], None]
) -> int:
    """Run ExaBGP until it is told to stop, and return its exit code."""
    parse_conf(conf)
    override_parsers()
    # All that `check_ka` adds is to end a session of hold time 0 at its second KEEPALIVE.
    timer.ReceiveTimer.check_ka = timer.ReceiveTimer.check_ka_timer
    # Hold timers run on the wall clock, so a step forward would expire them all.
    timer.time = delay.time = SimpleNamespace(time=time.monotonic)
    peer.Protocol, loop.Peer, loop.Processes = ExabgpProtocol, ExabgpPeer, _Processes
    _Processes.line_writer, _Processes.commands = line_writer, commands

    settings = Configuration()
    reactor = settings.reactor = _Reactor(settings)
    reactor.line_writer, reactor.on_ready, reactor.listener = (
        line_writer,
        on_ready,
        BgpListener(reactor, listen),
    )
    return int(reactor.run())
