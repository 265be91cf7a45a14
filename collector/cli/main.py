"""The `mvpn-collector` command. Each subcommand's module is imported only when it is wanted."""

import sys
from importlib import import_module
from itertools import groupby
from typing import Any, NamedTuple

import click

from collector.cli.failures import as_click_errors
from schema.memory import made_to_last


class _Subcommand(NamedTuple):
    """Where a subcommand is listed, and where its code is."""

    section: str  # of the help page
    module: str
    function: str


_SUBCOMMANDS = {
    "run": _Subcommand("Run", "collector.cli.serve", "run"),
    "demo": _Subcommand("Run", "collector.cli.demo", "demo"),
    "ingest": _Subcommand("Run", "collector.cli.serve", "ingest"),
    "agent": _Subcommand("Run", "collector.cli.serve", "agent"),
    "status": _Subcommand("Look", "collector.cli.status", "status"),
    "peers": _Subcommand("Look", "collector.cli.status", "peers"),
    "vrfs": _Subcommand("Look", "collector.cli.vrfs", "vrfs"),
    "routes": _Subcommand("Look", "collector.cli.routes", "routes"),
    "tunnels": _Subcommand("Look", "collector.cli.routes", "tunnels"),
    "malformed": _Subcommand("Look", "collector.cli.history", "malformed"),
    "table": _Subcommand("Look", "collector.cli.tables", "table"),
    "check": _Subcommand("Diagnose", "collector.cli.check", "check"),
    "flow": _Subcommand("Diagnose", "collector.cli.flow", "flow"),
    "pe": _Subcommand("Diagnose", "collector.cli.flow", "pe"),
    "history": _Subcommand("Diagnose", "collector.cli.history", "history"),
    "decode": _Subcommand("Diagnose", "collector.cli.decode", "decode"),
    "import": _Subcommand("Diagnose", "collector.cli.captures", "import_"),
    "init": _Subcommand("Set up", "collector.cli.setup", "init"),
    "config": _Subcommand("Set up", "collector.cli.setup", "config"),
    "mibs": _Subcommand("Set up", "collector.cli.tables", "mibs"),
    "backup": _Subcommand("Set up", "collector.cli.store", "backup"),
    "forget": _Subcommand("Set up", "collector.cli.store", "forget"),
}


class _Commands(click.Group):
    """The subcommands, each imported when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUBCOMMANDS:
            return None
        subcommand = _SUBCOMMANDS[cmd_name]
        if subcommand.module not in sys.modules:
            with made_to_last():
                import_module(subcommand.module)
        command: click.Command = getattr(sys.modules[subcommand.module], subcommand.function)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in groupby(_SUBCOMMANDS, lambda name: _SUBCOMMANDS[name].section):
            commands = {name: self.get_command(ctx, name) for name in names}
            with formatter.section(title):
                formatter.write_dl([(f"{n:<9}", c.get_short_help_str(68)) for n, c in commands.items() if c])

    def invoke(self, ctx: click.Context) -> Any:
        with as_click_errors():
            return super().invoke(ctx)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="mvpn-collector", prog_name="mvpn-collector")
def main() -> None:
    """Collects BGP-MVPN routes, serves them over SNMP, and says why a stream is not arriving."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to fail
