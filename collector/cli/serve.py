"""`run`, `ingest` and `agent`: the commands that stay in the foreground."""

import logging
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

import click

from collector.cli.options import Sources, with_sources
from schema.errors import OperatorError
from schema.logs import configure_logging
from schema.memory import made_to_last
from schema.settings.model import Settings
from schema.settings.reload import reloaded

log = logging.getLogger(__name__)


@click.command()
@with_sources("name", "exabgp_conf", "bgp_listen", "snmp_listen", "web_listen")
def run(sources: Sources) -> None:
    """Run ExaBGP, the writer and the agent, supervised.

    SIGHUP reloads both files. SIGTERM or Ctrl-C commits what has been received, and stops.
    """
    from collector.supervisor import Supervisor

    Supervisor(lambda: sources.load(secrets=True), sources.file).run()


def _reload_on_hangup(
    load: Callable[[], Settings], running: Settings, reload: Callable[[Settings], None]
) -> None:
    def on_hangup(*_: object) -> None:
        nonlocal running
        try:
            running = reloaded(load(), running)
            reload(running)
            log.info("settings reloaded")
        except OperatorError as error:
            log.error("reload refused, and the old settings stay: %s", error)

    signal.signal(signal.SIGHUP, on_hangup)


@click.command()
@with_sources("name")
def ingest(sources: Sources) -> None:
    """Store what plain ExaBGP hears: the process in exabgp.conf."""
    from collector.feed.conf import review_plain_conf
    from collector.feed.ingest import Ingest
    from collector.feed.plain import discard_lines_after_exit, keep_trying, stop_exabgp
    from schema.bgp.notation import printable

    if sys.stdin.isatty():
        raise click.UsageError(
            "`ingest` reads from ExaBGP, which starts it; you may want `mvpn-collector run`"
        )
    lines, commands = sys.stdin.fileno(), sys.stdout.fileno()
    discard_lines_after_exit(lines)
    # ExaBGP moves to / before it starts us. Relative paths mean the directory that it was started in.
    if Path.cwd() == Path("/") and os.access(started_in := os.environ.get("PWD", "/"), os.X_OK):
        os.chdir(started_in)
        sources = sources.or_default_file()
    try:
        settings = sources.load()
        warnings = review_plain_conf(settings)
    except OperatorError as error:
        # Say why first, as ExaBGP ends this process when it stops.
        click.echo(f"Error: {printable(str(error))}\nStopping ExaBGP.", err=True)
        stop_exabgp(lines, commands)
        sys.exit(1)
    configure_logging("ingest", settings.log)
    for warning in warnings:
        log.warning("%s", warning)
    writer = keep_trying(lambda: Ingest(settings, lines, commands), lines)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: writer.stop())
    _reload_on_hangup(sources.load, settings, writer.reload)
    writer.run()


@click.command()
@with_sources("snmp_listen", "web_listen")
def agent(sources: Sources) -> None:
    """Serve a store over SNMP, on the web, and to Prometheus."""
    with made_to_last():
        from agent.service import Agent

    settings = sources.load(secrets=True)
    configure_logging("agent", settings.log)
    service = Agent(settings)
    _reload_on_hangup(lambda: sources.load(secrets=True), settings, service.reload)
    service.run(lambda: log.info("ready: %s", settings.serving))
