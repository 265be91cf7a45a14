"""`run`, `demo`, `ingest` and `agent`: the commands that stay in the foreground."""

import logging
import os
import re
import shlex
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click

from collector.cli.options import Sources, with_sources
from schema.errors import OperatorError
from schema.logs import configure_logging
from schema.settings.file import DEFAULT_FILE
from schema.settings.model import Bmp, Settings

log = logging.getLogger(__name__)


@click.command()
@with_sources("name", "exabgp_conf", "bgp_listen", "snmp_listen")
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
        try:
            reload(load().keeping_fixed(running))
            log.info("settings reloaded")
        except OperatorError as error:
            log.error("reload refused, and the old settings stay: %s", error)

    signal.signal(signal.SIGHUP, on_hangup)


@click.command()
@with_sources("name")
def ingest(sources: Sources) -> None:
    """Store what plain ExaBGP hears: the process in exabgp.conf."""
    from collector.feed.conf import review_plain_conf
    from collector.feed.ingest import Ingest, stop_exabgp
    from schema.bgp.notation import printable

    if sys.stdin.isatty():
        raise click.UsageError(
            "`ingest` reads from ExaBGP, which starts it; you may want `mvpn-collector run`"
        )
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
        stop_exabgp(sys.stdin.fileno(), sys.stdout.fileno())
        sys.exit(1)
    configure_logging("ingest", settings.log)
    for warning in warnings:
        log.warning("%s", warning)
    writer = Ingest(settings, sys.stdin.fileno(), sys.stdout.fileno())
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: writer.stop())
    _reload_on_hangup(sources.load, settings, writer.reload)
    writer.run()


@click.command()
@with_sources("snmp_listen")
def agent(sources: Sources) -> None:
    """Serve a store over SNMP, and to Prometheus."""
    from agent.service import Agent

    settings = sources.load(secrets=True)
    configure_logging("agent", settings.log)
    service = Agent(settings)
    _reload_on_hangup(lambda: sources.load(secrets=True), settings, service.reload)
    service.run(lambda: log.info("ready: SNMP on %s", ", ".join(map(str, settings.snmp.listen))))


@click.command()
@with_sources("bgp_listen", "snmp_listen")
@click.option(
    "--seconds", type=click.FloatRange(0, 10**8), help="Stop after this long, instead of at Ctrl-C."
)
def demo(sources: Sources, seconds: float | None) -> None:
    """Run on a temporary store, with a simulated network that speaks real BGP."""
    from collector.lab.demo import (
        CHANNEL_SECONDS,
        REFLECTOR_ADDRESS,
        REFLECTOR_SETTINGS,
        networks,
        settings_text,
    )
    from collector.lab.live import LiveReflector
    from collector.supervisor import Supervisor

    with tempfile.TemporaryDirectory(prefix="mvpn-demo-") as directory:
        own_file = Path(directory, DEFAULT_FILE)
        own_file.write_text(settings_text() + REFLECTOR_SETTINGS)
        # A settings file that merely lies in this directory is for the real network, not for the demo.
        named = click.get_current_context().get_parameter_source("file") != click.core.ParameterSource.DEFAULT
        sources = replace(sources, file=sources.file if named else own_file)
        flags = ["--config", str(sources.file)]
        if named or sources.database:
            sources = replace(sources, database=sources.database or Path(directory, "mvpn.db"))
            flags += ["--db", str(sources.database) if isinstance(sources.database, Path) else "URL"]
        supervisor = Supervisor(lambda: _demo_settings(sources, Path(directory)), sources.file)
        settings = supervisor.orders.settings
        reflector = LiveReflector(REFLECTOR_ADDRESS, settings.bgp.listen, networks(), CHANNEL_SECONDS)

        def on_ready() -> None:
            try:
                reflector.start()
            except OSError as error:
                raise OperatorError(
                    f"the demo's reflector cannot reach {settings.bgp.listen}: {error}"
                ) from None
            _print_suggestions(settings, shlex.join(flags))
            if seconds is not None:
                timer = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGTERM))
                timer.daemon = True
                timer.start()

        try:
            supervisor.run(on_ready)
        finally:
            reflector.stop()


def _demo_settings(sources: Sources, directory: Path) -> Settings:
    """Never the operator's own exabgp.conf or BMP station, which would talk to the real reflectors."""
    from collector.feed.conf import read_conf

    settings = sources.load(secrets=True)
    if not settings.bgp.listen.host.startswith("127."):
        raise OperatorError(
            "the demo's reflector is on loopback; give --bgp-listen an address in 127.0.0.0/8"
        )
    packaged = read_conf(replace(settings, bgp=replace(settings.bgp, exabgp_conf=None)))
    with_unicast = directory / "demo-exabgp.conf"
    with_unicast.write_text(re.sub(r"# (ipv[46] mpls-vpn;)", r"\1", packaged.text))
    bgp, snmp = replace(settings.bgp, exabgp_conf=with_unicast), replace(settings.snmp, targets=())
    return replace(settings, bgp=bgp, bmp=Bmp(), snmp=snmp)


def _print_suggestions(settings: Settings, flags: str) -> None:
    from collector.lab.demo import BROKEN_FLOW, BROKEN_PE
    from schema.bgp.notation import parse_address

    _, _, group = BROKEN_FLOW
    pe = shlex.quote(settings.pe_names.of.get(parse_address(BROKEN_PE.address), BROKEN_PE.address))
    installed = Path(sys.executable).with_name("mvpn-collector")
    command = "mvpn-collector" if shutil.which("mvpn-collector") else shlex.quote(str(installed))
    table = ".".join(map(str, (*settings.snmp.root_oid, 1, 1, 4, 1)))
    click.echo(
        "\nA reflector is sending five VPNs on four PEs. One stream is broken. In another terminal, try:\n"
    )
    for words in ("status", "routes", "malformed", "check", f"flow {group}", f"pe {pe}", "history"):
        click.echo(f"  {command} {words} {flags}")
    click.echo(f"  {command} table mvpnSpmsiAdvtTable {flags}")
    community = "COMMUNITY" if settings.snmp.communities or settings.snmp.users else "public"
    click.echo(
        f"  snmpbulkwalk -v2c -c {community} {settings.snmp.listen[0]} {table}\n\nCtrl-C stops the demo.\n"
    )
