"""The entry point of `run`'s three children: `python -m collector.cli.child ROLE SOCKET [PIPE PIPE]`."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

from collector.supervisor import HEARTBEAT_SECONDS, ChildConfig, Heartbeat, Ready
from schema.errors import OperatorError
from schema.logs import configure_logging
from schema.memory import made_to_last


class SupervisorConnection:
    """A child's connection to `run`: settings come down it, and heartbeats go up."""

    def __init__(self, role: str, descriptor: int) -> None:
        os.set_inheritable(descriptor, False)
        self._role = role
        self._connection = Connection(descriptor)
        self._saying = threading.Lock()
        self.is_alive: Callable[[], bool] = lambda: True  # a child may know better than that its threads run
        threading.Thread(target=self._send_heartbeats, name="heartbeat", daemon=True).start()

    def _send_heartbeats(self) -> None:
        while True:
            time.sleep(HEARTBEAT_SECONDS)
            if self.is_alive():
                self.say(Heartbeat())

    def config(self) -> ChildConfig:
        """Raises EOFError when `run` has hung up."""
        try:
            config: ChildConfig = self._connection.recv()
        except ConnectionResetError:  # which is how it ends if `run` left a heartbeat unread
            raise EOFError from None
        configure_logging(self._role, config.settings.log)
        return config

    def say(self, answer: Ready | Heartbeat | str) -> None:
        with self._saying, suppress(OSError):
            self._connection.send(answer)

    def follow(self, reload: Callable[[ChildConfig], None]) -> None:
        """Pass on later settings. When `run` hangs up or dies, stop as if by SIGTERM."""

        def listen() -> None:
            with suppress(EOFError, OSError):
                while True:
                    reload(self.config())
            while True:  # ExaBGP ignores a signal that comes while it handles another
                os.kill(os.getpid(), signal.SIGTERM)
                time.sleep(0.5)

        threading.Thread(target=listen, name="orders", daemon=True).start()


def _exabgp(supervisor: SupervisorConnection, lines: int, commands: int) -> int:
    from collector.feed import launcher
    from collector.feed.line_writer import LineWriter

    config = supervisor.config()
    launcher.listen_on(config.settings.bgp.listen)
    if obstacle := launcher.obstacle():
        os.close(lines)
        supervisor.say(Ready(unchanged=obstacle))
        config = supervisor.config()  # sent again once the store is free
        os.environ["MVPN_DB"] = str(config.settings.database)
        if config.settings_file:
            os.environ["MVPN_CONFIG"] = str(config.settings_file)
    supervisor.follow(lambda new: launcher.reload(new.conf))
    if obstacle:
        return launcher.run_unchanged("server", str(config.conf.path))
    output = LineWriter(lines)
    # ExaBGP flushes on each turn of its loop.
    supervisor.is_alive = lambda: time.monotonic() - output.flushed_at < 2 * HEARTBEAT_SECONDS
    return launcher.serve(
        config.conf, config.settings.bgp.listen, output, commands, lambda: supervisor.say(Ready())
    )


def _ingest(supervisor: SupervisorConnection, lines: int, commands: int) -> int:
    with made_to_last():
        from collector.feed.ingest import Ingest

    ingest = Ingest(supervisor.config().settings, lines, commands, launched=True)
    signal.signal(signal.SIGTERM, lambda *_: ingest.stop())
    supervisor.follow(lambda new: ingest.reload(new.settings))
    supervisor.say(Ready())
    ingest.run()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return 0


def _agent(supervisor: SupervisorConnection) -> int:
    with made_to_last():
        from agent.service import Agent

    config = supervisor.config()
    agent = Agent(config.settings, may_load=config.is_store_ready)
    supervisor.follow(lambda new: agent.reload(new.settings))
    agent.run(on_ready=lambda: supervisor.say(Ready()))
    return 0


def main(role: str, socket_descriptor: str, *pipes: str) -> int:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # reloads come from `run`, once it has checked the files
    supervisor = SupervisorConnection(role, int(socket_descriptor))
    roles: dict[str, Callable[..., int]] = {"exabgp": _exabgp, "ingest": _ingest, "agent": _agent}
    try:
        return roles[role](supervisor, *map(int, pipes))
    except EOFError:  # `run` gave up before it sent any orders
        return 0
    except OperatorError as error:
        supervisor.say(str(error))
        return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
