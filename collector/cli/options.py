"""Flags that many commands share. A flag beats its MVPN_* variable, which beats the settings file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from schema import clock
from schema.bgp.notation import printable
from schema.settings import model, typed
from schema.settings.file import DEFAULT_FILE, load_settings
from schema.settings.keys import vrf_name
from schema.settings.model import Settings
from schema.settings.typed import Endpoint
from schema.times import parse_time

if TYPE_CHECKING:
    from agent.query.reading import Reading

Command = Callable[..., Any]


class Parsed(click.ParamType):  # type: ignore[type-arg]
    """A flag's value through one of our converters, whose ValueError says how to write it."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(printable(str(error)), param, ctx)


FILE = click.Path(dir_okay=False, path_type=Path)
DIRECTORY = click.Path(file_okay=False, path_type=Path)
ENDPOINT = Parsed("address:port", typed.endpoint)
TIME = Parsed("time", lambda text: parse_time(text, clock.now()))
VRF = Parsed("name", vrf_name)
AT_HELP = "As it was then: ISO 8601, 03:00, or a span such as 2h."


@dataclass(frozen=True)
class Sources:
    """Where a command's settings come from. `load` reads them afresh each time."""

    file: Path | None
    database: Path | str | None = None
    name: str | None = None
    exabgp_conf: Path | None = None
    bgp_listen: Endpoint | None = None
    snmp_listen: tuple[Endpoint, ...] = ()
    web_listen: Endpoint | None = None

    def load(self, secrets: bool = False) -> Settings:
        settings = load_settings(self.file, secrets, not self.database) if self.file else Settings()
        database = self.database or settings.database
        bgp, snmp = settings.bgp, settings.snmp
        return replace(
            settings,
            database=database.absolute() if isinstance(database, Path) else database,
            name=self.name or settings.name,
            bgp=replace(
                bgp, listen=self.bgp_listen or bgp.listen, exabgp_conf=self.exabgp_conf or bgp.exabgp_conf
            ),
            snmp=replace(snmp, listen=self.snmp_listen or snmp.listen),
            web=replace(settings.web, listen=self.web_listen or settings.web.listen),
        )

    def or_default_file(self) -> Sources:
        is_there = os.access(DEFAULT_FILE, os.F_OK)  # Path.exists raises in a directory that is closed to us
        return replace(self, file=Path(DEFAULT_FILE)) if is_there and not self.file else self

    @contextmanager
    def reading(self) -> Iterator[Reading]:
        """It warns on stderr if the data is old, partial or stale."""
        from agent.query.reading import read_store

        with read_store(self.load()) as reading:
            for caveat in reading.caveats():
                click.echo(printable(caveat), err=True)
            yield reading


_FLAGS = {
    "file": ("--config", FILE, f"The settings file.  [default: ./{DEFAULT_FILE}, if there is one]"),
    "database": ("--db", Parsed("path|url", model.database), "The store: a file or a postgresql:// URL."),
    "name": (
        "--name",
        Parsed("name", typed.octets(1, 64)),
        "This collector's name, where several share a store.",
    ),
    "exabgp_conf": ("--exabgp-conf", FILE, "ExaBGP's configuration.  [default: the packaged one]"),
    "bgp_listen": ("--bgp-listen", ENDPOINT, "Where peers may connect.  [default: 127.0.0.1:1790]"),
    "snmp_listen": (
        "--snmp-listen",
        ENDPOINT,
        "Where to answer SNMP; repeatable.  [default: 127.0.0.1:1161]",
    ),
    "web_listen": ("--web-listen", ENDPOINT, "Where to serve the web view, such as 127.0.0.1:8651."),
}


def with_sources(*more: str, database: bool = True) -> Callable[[Command], Command]:
    """Gives a command --config, --db and the named flags, and passes them to it as one `Sources`."""
    names = ("file", "database", *more) if database else ("file", *more)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_them(**values: Any) -> Any:
            sources = Sources(**{name: values.pop(name) for name in names})
            return command(sources.or_default_file(), **values)

        for name in reversed(names):
            flag, kind, text = _FLAGS[name]
            variable = f"MVPN_{flag[2:].upper().replace('-', '_')}"
            click.option(flag, name, type=kind, envvar=variable, help=text, multiple=name == "snmp_listen")(
                with_them
            )
        return with_them

    return decorate


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
dot_option = click.option("--dot", is_flag=True, help="Print Graphviz DOT.")
