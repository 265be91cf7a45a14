"""Everything that depends on ExaBGP's internals. Importing it fails if they are not as expected.

ExaBGP still holds the sessions. Each override below says which of its habits it changes, and why.
"""

import copy
import inspect
import io
import ipaddress
import logging
import re
import select
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from exabgp import version
from exabgp.bgp import timer
from exabgp.bgp.fsm import FSM
from exabgp.bgp.message import Message, Update
from exabgp.configuration import configuration
from exabgp.configuration.core import tokeniser
from exabgp.environment import getenv
from exabgp.logger import log as exabgp_log
from exabgp.reactor import delay, listener, loop, peer, protocol
from exabgp.reactor.api import processes
from exabgp.reactor.api.response import Response

from collector.feed.conf import ExabgpConf
from collector.feed.outlet import Outlet
from collector.wire.messages import HEADER_SIZE, frame, leading_updates
from schema.errors import OperatorError
from schema.protocol import MessageType
from schema.typed import Subnet

log = logging.getLogger(__name__)

_OURS = "mvpn-collector-run"  # the API process that stands for our pipes
_READ_SIZE = 2**17
_DRAIN_SECONDS = 1.5
_SHUTDOWN, _DECONFIGURED = 2, 3  # Cease subcodes, RFC 4486
_INERT = Update([], {})

_EXPECTED = {
    (Message, "unpack"): "message data direction negotiated",
    (protocol.Protocol, "read_message"): "self",
    (protocol.Protocol, "close"): "self reason",
    (peer.Peer, "_stop"): "self message",
    (peer.Peer, "_reset"): "self message error",
    (processes.Processes, "_start"): "self process",
    (processes.Processes, "_update_fds"): "self",
    (processes.Processes, "write"): "self process string neighbor",
    (loop.Reactor, "_wait_for_io"): "self sleeptime",
    (loop.Reactor, "register_peer"): "self name peer",
    (loop.Reactor, "reload"): "self",
    (loop.Reactor, "shutdown"): "self",
    (configuration.Configuration, "_link"): "self",
    (configuration.Configuration, "inject_refresh"): "self peers refreshes",
}

if not version.version.startswith("5.0."):
    raise ImportError(f"ExaBGP is version {version.version}, not 5.0")
for (_owner, _name), _parameters in _EXPECTED.items():
    _function = getattr(_owner, _name, None)
    if _function is None or list(inspect.signature(_function).parameters) != _parameters.split():
        raise ImportError(f"ExaBGP's {_owner.__name__}.{_name} has changed")


class _Protocol(protocol.Protocol):
    def read_message(self) -> Iterator[Any]:
        """Hand over all the UPDATEs that are waiting as one line, instead of one reactor turn for each."""
        size = 0
        if self.peer.fsm == FSM.ESTABLISHED and self.connection.io:
            with suppress(OSError):  # ExaBGP's own read will meet the same error, and deal with it
                waiting = self.connection.io.recv(_READ_SIZE, socket.MSG_PEEK)
                size = leading_updates(waiting, self.connection.msg_size)
        if size:
            self.peer.reactor.outlet.updates(
                str(self.neighbor["peer-address"]), self.connection.io.recv(size)
            )
            yield _INERT
        else:
            yield from super().read_message()

    def close(self, reason: str = "closed") -> None:
        """ExaBGP goes on polling a closed socket, takes that for a busy loop, and sleeps on every turn."""
        with suppress(KeyError, ValueError):
            self.peer.reactor._poller.unregister(self.fd())
        super().close(reason)


class _Peer(peer.Peer):
    def _stop(self, message: str) -> None:
        """ExaBGP closes the connection without a NOTIFICATION when it stops or drops a neighbour."""
        if self.established() and self.proto.connection.io:
            body = bytes([6, _DECONFIGURED if message == "removed" else _SHUTDOWN])
            cease = frame(MessageType.NOTIFICATION, body)
            with suppress(OSError):
                self.proto.connection.io.send(cease)
                header = cease[:HEADER_SIZE]
                self.reactor.processes.packets(self.neighbor, "send", cease[18], None, header, body)
        super()._stop(message)

    def _reset(self, message: str = "", error: Any = "") -> None:
        """After one teardown, ExaBGP would tear down every later session of a peer from a range."""
        super()._reset(message, error)
        if self.neighbor.generated and self._restart:
            self._teardown = None


class _Processes(processes.Processes):
    """Stands our pipes in for an API process, so that `run` can restart the writer while sessions stay up."""

    outlet: Outlet
    commands: int

    def _start(self, process: str) -> None:
        if process != _OURS:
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
        if process != _OURS or string is None:
            return super().write(process, string, neighbor)
        self.outlet.write(f"{string}\n".encode())
        return True


class _Configuration(configuration.Configuration):
    reactor: Any

    def _link(self) -> None:
        """Connect every neighbour to our pipes, whatever its api block says, and start no other `ingest`."""
        replaced = [name for name, process in self.processes.items() if "ingest" in process.get("run", ())]
        for name in replaced:
            del self.processes[name]
        self.processes[_OURS] = {"run": [_OURS]}
        messages = ("packets", "open", "update", "notification", "keepalive", "refresh")
        wanted = ["neighbor-changes", "negotiated"] + [
            f"{w}-{m}" for w in ("send", "receive") for m in messages
        ]
        for neighbor in self.neighbors.values():
            api = neighbor.api = copy.deepcopy(neighbor.api)
            for event, names in api.items():
                names[:] = [name for name in names if name not in replaced] + [_OURS] * (event in wanted)
            api["send-consolidate"], api["receive-consolidate"] = [], []  # they suppress raw packets
        super()._link()

    def inject_refresh(self, peers: list[str], refreshes: list[Any]) -> bool:
        """ExaBGP sends no ROUTE-REFRESH to a peer from a range."""
        for name in peers:
            self.reactor._peers[name].neighbor.refresh.extend(refreshes)
        return True


class _Reactor(loop.Reactor):
    outlet: Outlet
    on_ready: Callable[[], None] | None

    def register_peer(self, name: str, peer: Any) -> None:
        peer.neighbor.refresh = deque()  # peers from one range would share it
        super().register_peer(name, peer)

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
        for name, one in ranged.items():
            if _covering(before, one) != _covering(after, one):
                one.remove()
            self._peers.setdefault(name, one)
        self.outlet.neighbors(str(_subnet(neighbor)) for neighbor in after.values())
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
        self.outlet.flush()
        return super()._wait_for_io(sleeptime)


def _subnet(neighbor: Any) -> Subnet:
    first = ipaddress.ip_address(neighbor["peer-address"].top())
    length = first.max_prefixlen - int(neighbor.range_size).bit_length() + 1
    return ipaddress.ip_network((first, length), strict=False)


def _covering(neighbors: dict[str, Any], one: Any) -> list[Any]:
    return [n for n in neighbors.values() if _subnet(one.neighbor).network_address in _subnet(n)]


def _relay_log(_function: Any, message: Callable[[], str], source: str, level: str) -> None:
    """ExaBGP calls a signal critical, and logs its errors by halves; we report those that matter."""
    if level in ("ERROR", "CRITICAL") and not re.search("SIG[A-Z]|scheduling|performing", text := message()):
        log.error("%s", " ".join(re.sub(r"(?s)^.*(?=Traceback)|\*{80}.*", "", text).split()))


def _without_secrets(error: str, conf: ExabgpConf) -> str:
    """ExaBGP quotes the statement that it cannot parse. Go by the file, as the keyword may be misspelt."""
    for password in re.findall(r"(?im)^[^#\n]*?\bmd5.?pa\w*([^\n]*)", conf.text):
        for word in sorted(re.findall(r"[^\s;\"'{}]+", password), key=len, reverse=True):
            error = re.sub(rf"(?<![\w-]){re.escape(word)}(?![\w-])", "...", error)
    return " ".join(error.split())


def use_conf(conf: ExabgpConf) -> None:
    """Have ExaBGP read this text when it next opens the file."""
    tokeniser.open = lambda *_: io.StringIO(conf.text)


def parse_conf(conf: ExabgpConf) -> list[str]:
    """Returns warnings. It raises if ExaBGP refuses the file, or the file asks for what we must not do."""
    exabgp_log.init(getenv())
    exabgp_log.logger = staticmethod(_relay_log)
    use_conf(conf)
    parsed = _Configuration([str(conf.path)])
    if parsed.reload() is not True:
        # ExaBGP's own "line" counts statements, so leave it out and keep the statement.
        reason = _without_secrets(re.sub(r"\nline \d+:", ", at:", str(parsed.error)), conf)
        raise OperatorError(f"{conf.path}: ExaBGP cannot use this configuration: {reason}")
    if not parsed.neighbors:
        raise OperatorError(f"{conf.path}: there is no neighbor; add one for each reflector")
    subnets = [_subnet(neighbor) for neighbor in parsed.neighbors.values()]
    listening = [address.top() for address in getenv().tcp.bind]
    warnings = []
    for neighbor in parsed.neighbors.values():
        where = f"{conf.path}: neighbor {neighbor['peer-address']}"
        if subnets.count(_subnet(neighbor)) > 1:
            raise OperatorError(f"{where} appears twice, and a peer is known by its address; keep one")
        if neighbor.changes:
            raise OperatorError(f"{where} has routes to announce, and a collector sends none; remove them")
        if neighbor["passive"] and neighbor["local-address"] is None:
            raise OperatorError(
                f"{where} is passive, which ExaBGP cannot do without a local-address; add one"
            )
        if neighbor["capability"]["add-path"]:
            raise OperatorError(f"{where} enables add-path, which the collector cannot read; remove it")
        if neighbor["passive"] and not neighbor["listen"]:
            local = neighbor["local-address"].top()
            if {local, "::" if ":" in local else "0.0.0.0"}.isdisjoint(listening):
                warnings.append(f"{where} can never connect: it is passive, and bgp.listen is not {local}")
    return warnings


def serve(conf: ExabgpConf, outlet: Outlet, commands: int, on_ready: Callable[[], None]) -> int:
    """Run ExaBGP until it is told to stop, and return its exit code."""
    parse_conf(conf)  # `run` has logged the warnings
    unpack = Message.unpack
    # Parsing an UPDATE is what resets a session on a malformed one, and it is most of ExaBGP's time.
    Message.unpack = staticmethod(lambda kind, *rest: _INERT if kind == Update.ID else unpack(kind, *rest))
    Message.Length[Update.ID] = lambda size: size >= HEADER_SIZE
    # Hold timers run on the wall clock, so a step forward would expire them all.
    timer.time = delay.time = SimpleNamespace(time=time.monotonic)
    peer.Protocol, loop.Peer, listener.Peer, loop.Processes = _Protocol, _Peer, _Peer, _Processes
    _Processes.outlet, _Processes.commands = outlet, commands

    settings = _Configuration([str(conf.path)])
    reactor = settings.reactor = _Reactor(settings)
    reactor.outlet, reactor.on_ready = outlet, on_ready
    return int(reactor.run())
