"""`init` and `config check`."""

import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from collector.cli.options import DIRECTORY, Sources, with_sources
from collector.cli.output import note
from collector.feed.conf import check_conf, generate_conf, read_conf
from schema.bgp.notation import counted, printable
from schema.errors import OperatorError
from schema.settings.confinement import readers, unknown_vrfs
from schema.settings.file import DEFAULT_FILE, SAMPLE
from schema.settings.model import Settings
from schema.settings.typed import Endpoint
from schema.sockets import is_foreign, tls_context


@click.command()
@click.argument("directory", type=DIRECTORY, default=".")
def init(directory: Path) -> None:
    """Write a commented settings file and exabgp.conf to edit."""
    settings_file, conf = directory.absolute() / DEFAULT_FILE, directory.absolute() / "exabgp.conf"
    contents = {settings_file: SAMPLE.read_text(), conf: generate_conf(settings_file)}
    written: list[Path] = []
    try:
        for path in contents:
            if path.exists():
                raise OperatorError(f"{path} exists; move it away, or name another directory")
        directory.mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            path.touch(0o640)  # both will hold secrets
            written.append(path)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        for path in written:  # or the next try would be refused
            path.unlink(missing_ok=True)
        raise OperatorError(f"cannot write in {directory}: {error.strerror}") from None
    for path in written:
        click.echo(printable(f"wrote {path}"))
    exabgp = shlex.join([str(Path(sys.executable).with_name("exabgp")), "server", str(conf)])
    as_root = "exabgp_daemon_user=root " if os.getuid() == 0 else ""
    click.echo("\nEdit them, then start everything with:")
    click.echo(printable(f"  mvpn-collector run --config {shlex.quote(str(settings_file))}"))
    click.echo("or, for plain ExaBGP and no SNMP agent:")
    variables = "exabgp_log_statistics=false exabgp_tcp_bind=127.0.0.1 exabgp_tcp_port=1790"
    click.echo(printable(f"  {as_root}{variables} {exabgp}"))


@click.group()
def config() -> None:
    """Check the settings and exabgp.conf: `config check`."""


@config.command("check")
@with_sources("exabgp_conf", "bgp_listen", "snmp_listen", "web_listen")
def check_files(sources: Sources) -> None:
    """Validate both files without starting anything."""
    from schema.store.database import Database

    settings = sources.load(secrets=True)
    try:
        settings.refuse_exposure()
        tls_context(settings.web)
    except OperatorError as error:
        raise OperatorError(f"{sources.file or 'the settings'}: {error}") from None
    store = Database(settings.database).name
    conf = read_conf(settings)
    warnings = [
        *check_conf(conf, settings),
        *_foreign_addresses(settings),
        *filter(None, [settings.web.warning]),
        *unknown_vrfs(settings),
    ]
    snmp = settings.snmp
    click.echo(printable(f"{sources.file or 'the default settings'}: ok"))
    click.echo(printable(f"  store {store}"))
    click.echo(f"  {settings.listening}")
    of_snmp = f"communities {len(snmp.communities)}, users {len(snmp.users)}, targets {len(snmp.targets)}"
    click.echo(f"  SNMP {of_snmp}; web users {len(settings.web.users)}")
    for who, vrfs in readers(settings):
        click.echo(
            printable(f"    {who}: {'every VRF' if vrfs is None else ', '.join(sorted(vrfs)) or 'no VRF'}")
        )
    click.echo(f"  {counted(len(settings.vrfs), 'VRF')}")
    for vrf in settings.vrfs:
        click.echo(f"    {vrf.name}: {', '.join(vrf.targets)}")
    click.echo(printable(f"{conf.path}: ok"))
    for warning in warnings:
        note(f"warning: {warning}")


def _foreign_addresses(settings: Settings) -> Iterator[str]:
    """They are no error, since the files may be meant for another host."""
    listens: dict[str, Sequence[Endpoint | None]] = {
        "bgp": [settings.bgp.listen],
        "bmp": [settings.bmp.listen],
        "snmp": settings.snmp.listen,
        "metrics": [settings.metrics.listen],
        "web": [settings.web.listen],
    }
    own = [(f"{table}.listen", one.host) for table, some in listens.items() for one in some if one]
    own += [("snmp.target.source", one.source) for one in settings.snmp.targets if one.source]
    for key, host in dict.fromkeys(own):
        if is_foreign(host):
            yield f"{key}: {host} is not an address of this host"
