"""Finds, checks and generates exabgp.conf."""

import os
import pwd
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from schema.errors import OperatorError
from schema.settings import Settings
from schema.typed import Endpoint, read_text

PACKAGED = Path(__file__).with_name("exabgp.conf")
_RUN_LINE = "run mvpn-collector ingest;"


class ExabgpConf(NamedTuple):
    """The file as it was when it was read. ExaBGP is given this text, never the file."""

    path: Path
    text: str


def read_conf(settings: Settings) -> ExabgpConf:
    if path := settings.bgp.exabgp_conf:
        return ExabgpConf(path.absolute(), read_text(path))
    # ExaBGP accepts a connection only to a neighbour's local-address, so that follows --bgp-listen.
    host = settings.bgp.listen.host
    local = host if host.startswith("127.") else "127.0.0.1"
    return ExabgpConf(
        PACKAGED, read_text(PACKAGED).replace("local-address 127.0.0.1", f"local-address {local}")
    )


def check_conf(conf: ExabgpConf, listen: Endpoint) -> list[str]:
    """Returns warnings. ExaBGP parses the file in a process of its own, as its parser keeps global state."""
    command = [sys.executable, "-P", "-m", "collector.feed.launcher", str(conf.path), listen.host]
    result = subprocess.run(command, input=conf.text, capture_output=True, encoding="utf-8", check=False)
    if result.returncode:
        raise OperatorError(result.stderr.strip())
    return list(filter(None, result.stdout.splitlines()))


def exabgp_environment() -> dict[str, str]:
    """What ExaBGP needs beside the file. The operator's own `exabgp_*` variables win."""
    try:
        user = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        user = "nobody"
    defaults = {
        "exabgp_daemon_user": user,  # else root becomes nobody, who may not be able to read the installation
        "exabgp_api_cli": "false",
        "exabgp_log_destination": "stderr",
        "exabgp_reactor_speed": "10",  # wake every 100 ms when idle, not every 10; traffic still wakes it
    }
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    return {**defaults, **os.environ, "PATH": path}


def generate_conf(settings_file: Path) -> str:
    """The packaged file, naming this installation and its settings so that plain ExaBGP needs no PATH."""
    words = [sys.executable, "-P", "-m", "collector.cli", "ingest", "--config", str(settings_file)]
    text = PACKAGED.read_text()
    if any(char in "\"'" or not char.isprintable() for word in words for char in word):
        return text  # ExaBGP's syntax has no way to quote these
    quoted = ('"{}"'.format(word.replace("\\", "\\\\")) if "/" in word else word for word in words)
    return text.replace(_RUN_LINE, f"run {' '.join(quoted)};")
