"""The entry point of `run`'s three children: `python -m collector.cli.child ROLE SOCKET [PIPE PIPE]`."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

from collector.supervisor import BEAT_SECONDS, Beat, Orders, Ready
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
        threading.Thread(target=self._beat, name="beat", daemon=True).start()

    def _beat(self) -> None:
        while True:
            time.sleep(BEAT_SECONDS)
            if self.is_alive():
                self.say(Beat())

    def orders(self) -> Orders:
        """Raises EOFError when `run` has hung up."""
        try:
            orders: Orders = self._connection.recv()
        except ConnectionResetError:  # which is how it ends if `run` left a beat unread
            raise EOFError from None
        configure_logging(self._role, orders.settings.log)
        return orders

    def say(self, answer: Ready | Beat | str) -> None:
        with self._saying, suppress(OSError):
            self._connection.send(answer)

    def follow(self, reload: Callable[[Orders], None]) -> None:
        """Pass on later orders. When `run` hangs up or dies, stop as if by SIGTERM."""

        def listen() -> None:
            with suppress(EOFError, OSError):
                while True:
                    reload(self.orders())
            while True:  # ExaBGP ignores a signal that comes while it handles another
                os.kill(os.getpid(), signal.SIGTERM)
                time.sleep(0.5)

        threading.Thread(target=listen, name="orders", daemon=True).start()


def _exabgp(supervisor: SupervisorConnection, lines: int, commands: int) -> int:
    from collector.feed import launcher
    from collector.feed.outlet import Outlet

    orders = supervisor.orders()
    launcher.listen_on(orders.settings.bgp.listen)
    if obstacle := launcher.obstacle():
        os.close(lines)
        supervisor.say(Ready(unchanged=obstacle))
        orders = supervisor.orders()  # sent again once the store is free
        os.environ["MVPN_DB"] = str(orders.settings.database)
        if orders.settings_file:
            os.environ["MVPN_CONFIG"] = str(orders.settings_file)
    supervisor.follow(lambda new: launcher.reload(new.conf))
    if obstacle:
        return launcher.run_unchanged("server", str(orders.conf.path))
    outlet = Outlet(lines)
    supervisor.is_alive = lambda: time.monotonic() - outlet.flushed_at < 2 * BEAT_SECONDS  # as on each turn
    return launcher.serve(
        orders.conf, orders.settings.bgp.listen, outlet, commands, lambda: supervisor.say(Ready())
    )


def _ingest(supervisor: SupervisorConnection, lines: int, commands: int) -> int:
    with made_to_last():
        from collector.feed.ingest import Ingest

    ingest = Ingest(supervisor.orders().settings, lines, commands, launched=True)
    signal.signal(signal.SIGTERM, lambda *_: ingest.stop())
    supervisor.follow(lambda new: ingest.reload(new.settings))
    supervisor.say(Ready())
    ingest.run()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return 0


def _agent(supervisor: SupervisorConnection) -> int:
    with made_to_last():
        from agent.service import Agent

    orders = supervisor.orders()
    agent = Agent(orders.settings, may_load=orders.is_store_ready)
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
