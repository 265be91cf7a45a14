"""The `mvpn-collector` command. Each subcommand's module is imported only when it is wanted."""

import sys
from importlib import import_module
from typing import Any

import click

from schema.bgp.notation import printable
from schema.errors import OperatorError

# By section of the help page: each command, as MODULE.FUNCTION.
_SECTIONS = {
    "Run": "serve.run serve.demo serve.ingest serve.agent",
    "Look": "status.status status.peers vrfs.vrfs routes.routes routes.tunnels "
    "history.malformed tables.table",
    "Diagnose": "check.check flow.flow history.history decode.decode store.import_",
    "Set up": "setup.init setup.config tables.mibs store.backup store.forget",
}


def _name(place: str) -> str:
    return place.partition(".")[2].rstrip("_")


_PLACES = {_name(place): place for places in _SECTIONS.values() for place in places.split()}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_PLACES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _PLACES:
            return None
        module, function = _PLACES[cmd_name].split(".")
        command: click.Command = getattr(import_module(f"collector.cli.{module}"), function)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, places in _SECTIONS.items():
            commands = {name: self.get_command(ctx, name) for name in map(_name, places.split())}
            with formatter.section(title):
                formatter.write_dl([(f"{n:<9}", c.get_short_help_str(68)) for n, c in commands.items() if c])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except OperatorError as error:
            raise click.ClickException(printable(str(error))) from None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="mvpn-collector", prog_name="mvpn-collector")
def main() -> None:
    """Collects BGP-MVPN routes, serves them over SNMP, and says why a stream is not arriving."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to fail
