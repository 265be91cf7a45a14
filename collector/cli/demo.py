"""`demo`: `run` beside a simulated network."""

import os
import re
import shlex
import shutil
import signal
import socket
import sys
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

import click

from collector.cli.options import Parsed, Sources, with_sources
from collector.feed.conf import read_conf
from collector.lab import demo as lab
from collector.lab.live import LiveReflector
from collector.supervisor import Supervisor
from schema.bgp.notation import parse_address
from schema.errors import OperatorError
from schema.settings.file import DEFAULT_FILE
from schema.settings.model import Bmp, Settings
from schema.settings.typed import Endpoint, number
from schema.sockets import bound_socket

_USUAL_WEB = Endpoint("127.0.0.1", 8651)


@click.command()
@with_sources("bgp_listen", "snmp_listen", "web_listen")
@click.option(
    "--seconds", type=Parsed("number", number(0, 10**8)), help="Stop after this long, instead of at Ctrl-C."
)
def demo(sources: Sources, seconds: float | None) -> None:
    """Run on a temporary store, with a simulated network that speaks real BGP."""
    with _temporary_directory() as directory:
        own_file = Path(directory, DEFAULT_FILE)
        own_file.write_text(lab.settings_text() + lab.REFLECTOR_SETTINGS)
        # A settings file that merely lies in this directory is for the real network, not for the demo.
        named = click.get_current_context().get_parameter_source("file") != click.core.ParameterSource.DEFAULT
        sources = replace(sources, file=sources.file if named else own_file)
        variables = {"MVPN_CONFIG": str(Path(sources.file or own_file).absolute())}
        if named or sources.database:
            sources = replace(sources, database=sources.database or Path(directory, "mvpn.db"))
            store = sources.database
            variables["MVPN_DB"] = str(store.absolute()) if isinstance(store, Path) else "URL"
        sources = replace(sources, web_listen=sources.load().web.listen or _free_web_endpoint())
        supervisor = Supervisor(lambda: _demo_settings(sources, Path(directory)), sources.file)
        settings = supervisor.config.settings
        reflector = LiveReflector(
            lab.REFLECTOR_ADDRESS, settings.bgp.listen, lab.networks(), lab.CHANNEL_SECONDS
        )

        def on_ready() -> None:
            try:
                reflector.start()
            except OSError as error:
                raise OperatorError(
                    f"the demo's reflector cannot reach {settings.bgp.listen}: {error}"
                ) from None
            _print_suggestions(settings, variables)
            if seconds is not None:
                timer = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGTERM))
                timer.daemon = True
                timer.start()

        try:
            supervisor.run(on_ready)
        finally:
            reflector.stop()


def _temporary_directory() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="mvpn-demo-")
    except FileNotFoundError:  # tempfile's word for having failed to write in each of its places
        raise OperatorError(
            "cannot make a temporary store: the disk is full or read-only; name another in TMPDIR"
        ) from None


def _demo_settings(sources: Sources, directory: Path) -> Settings:
    """Never the operator's own exabgp.conf or BMP station, which would talk to the real reflectors."""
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


def _free_web_endpoint() -> Endpoint:
    try:
        probe = bound_socket(_USUAL_WEB, socket.SOCK_STREAM, "the web view")
    except OperatorError:
        probe = bound_socket(_USUAL_WEB._replace(port=0), socket.SOCK_STREAM, "the web view")
    with probe:
        return Endpoint(*probe.getsockname())


def _print_suggestions(settings: Settings, variables: dict[str, str]) -> None:
    _, _, group = lab.BROKEN_FLOW
    address = lab.BROKEN_PE.address
    pe = shlex.quote(settings.pe_names.of.get(parse_address(address), address))
    exports = [f"{name}={shlex.quote(value)}" for name, value in variables.items()]
    installed = Path(sys.executable).with_name("mvpn-collector")
    if shutil.which("mvpn-collector") != str(installed):
        exports.append(f"PATH={shlex.quote(str(installed.parent))}:$PATH")
    table = ".".join(map(str, (*settings.snmp.root_oid, 1, 1, 4, 1)))
    click.echo(f"\nOpen {settings.web.url} and search for {group}.\n")
    click.echo(
        "A reflector is sending five VPNs on four PEs. One stream is broken. In another terminal, try:\n"
    )
    click.echo(f"  export {' '.join(exports)}")
    for words in ("status", "routes", "malformed", "check", f"flow {group}", f"pe {pe}", "history"):
        click.echo(f"  mvpn-collector {words}")
    click.echo("  mvpn-collector table mvpnSpmsiAdvtTable")
    community = "COMMUNITY" if settings.snmp.communities or settings.snmp.users else "public"
    click.echo(
        f"  snmpbulkwalk -v2c -c {community} {settings.snmp.listen[0]} {table}\n\nCtrl-C stops the demo.\n"
    )
