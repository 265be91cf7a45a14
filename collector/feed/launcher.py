"""Starts ExaBGP with our overrides, or unchanged if its internals are not as we expect.

As a program, it checks the configuration text on standard input: see `conf.check_conf`.
"""

import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from collector.feed.conf import RUNS_UNCHANGED, ExabgpConf, exabgp_environment
from collector.feed.line_writer import LineWriter
from schema.errors import OperatorError
from schema.settings.typed import Endpoint


def obstacle() -> str | None:
    """Why our overrides cannot be used, if they cannot."""
    os.environ.update(exabgp_environment())  # ExaBGP reads its environment once, as it is imported
    try:
        import collector.feed.exabgp_internals.reactor  # noqa: F401
    except (ImportError, AttributeError, TypeError) as error:
        return str(error)
    return None


def listen_on(endpoint: Endpoint) -> None:
    """Call this before anything imports ExaBGP."""
    os.environ.update(exabgp_tcp_bind=endpoint.host, exabgp_tcp_port=str(endpoint.port))


def serve(
    conf: ExabgpConf, listen: Endpoint, line_writer: LineWriter, commands: int, on_ready: Callable[[], None]
) -> int:
    from collector.feed.exabgp_internals import reactor

    return reactor.serve(conf, listen, line_writer, commands, on_ready)


def reload(conf: ExabgpConf) -> None:
    if not obstacle():
        from collector.feed.exabgp_internals.configuration import use_conf

        use_conf(conf)
    os.kill(os.getpid(), signal.SIGUSR1)


def run_unchanged(*arguments: str) -> int:
    """Run ExaBGP's own command in this process."""
    from exabgp.application.main import main

    sys.argv = ["exabgp", *arguments]
    return int(main() or 0)


def _check(conf: ExabgpConf) -> int:
    if obstacle():
        print(RUNS_UNCHANGED, flush=True)
        return run_unchanged("validate", str(conf.path))
    from collector.feed.exabgp_internals.configuration import parse_conf

    try:
        parse_conf(conf)
    except OperatorError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_check(ExabgpConf(Path(sys.argv[1]), sys.stdin.buffer.read().decode())))
