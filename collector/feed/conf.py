"""Finds, checks and generates exabgp.conf."""

import os
import pwd
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from collector.feed.conf_review import read_neighbors, refuse_bad_keys, review
from collector.feed.conf_syntax import ConfError, parse_statements
from schema.errors import OperatorError
from schema.settings.model import Settings
from schema.settings.typed import Endpoint, read_text

PACKAGED = Path(__file__).with_name("exabgp.conf")
RUNS_UNCHANGED = "unchanged"  # what the checking process says first, if ExaBGP cannot have our overrides
_RUN_LINE = "run mvpn-collector ingest;"


class ExabgpConf(NamedTuple):
    """The file as it was when it was read. ExaBGP is given this text, never the file."""

    path: Path
    text: str

    def unusable(self, reason: object) -> OperatorError:
        return OperatorError(f"{self.path}: ExaBGP cannot use this configuration: {reason}")


def read_conf(settings: Settings) -> ExabgpConf:
    if path := settings.bgp.exabgp_conf:
        return ExabgpConf(path.absolute(), read_text(path))
    # ExaBGP accepts a connection only to a neighbour's local-address, so that follows --bgp-listen.
    host = settings.bgp.listen.host
    local = host if host.startswith("127.") else "127.0.0.1"
    return ExabgpConf(
        PACKAGED, read_text(PACKAGED).replace("local-address 127.0.0.1", f"local-address {local}")
    )


def check_conf(conf: ExabgpConf, settings: Settings) -> list[str]:
    """Returns warnings. ExaBGP parses the file in a process of its own, as its parser keeps global state."""
    try:
        statements = parse_statements(conf.text)
        refuse_bad_keys(conf.text)
    except ConfError as error:
        raise conf.unusable(error) from None
    advice = "add a neighbor for each reflector, or set bmp.listen"
    if not statements and not settings.bmp.listen:
        raise OperatorError(f"{conf.path}: it is empty, or all comments; {advice}")
    command = [sys.executable, "-P", "-m", "collector.feed.launcher", str(conf.path)]
    result = subprocess.run(command, input=conf.text, capture_output=True, encoding="utf-8", check=False)
    unchanged = result.stdout.startswith(RUNS_UNCHANGED)
    if result.returncode and unchanged:
        raise conf.unusable("`exabgp validate` says why, in words that may quote a key")
    if result.returncode:
        raise OperatorError(result.stderr.strip())
    if not read_neighbors(conf.text) and not settings.bmp.listen:
        raise OperatorError(f"{conf.path}: there is no neighbor; {advice}")
    return review_conf(conf, settings.bgp.listen, unchanged)


def review_conf(conf: ExabgpConf, listen: Endpoint | None, unchanged: bool) -> list[str]:
    try:
        return [f"{conf.path}: {warning}" for warning in review(conf.text, listen, unchanged)]
    except ConfError as error:
        raise OperatorError(f"{conf.path}: {error}") from None


def review_plain_conf(settings: Settings) -> list[str]:
    """For `ingest`: review the file of the ExaBGP that started it, or else the one in the settings."""
    named: list[Path] = []
    with suppress(OSError):
        words = os.fsdecode(Path(f"/proc/{os.getppid()}/cmdline").read_bytes()).split("\0")
        starts = [at for at, word in enumerate(words) if Path(word).name == "exabgp"]
        named = [Path(word) for word in words[starts[0] + 1 :] if Path(word).is_file()] if starts else []
    warnings = []
    for path in named or filter(None, [settings.bgp.exabgp_conf]):
        try:
            conf = ExabgpConf(path.absolute(), read_text(path))
        except OperatorError as error:
            warnings.append(f"{error}; so nothing has checked that plain ExaBGP can enforce it")
        else:
            warnings += review_conf(conf, None, unchanged=True)
    return warnings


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
        "exabgp_log_statistics": "false",  # a line for each message, when it runs unchanged
        "exabgp_reactor_speed": "20",  # wake every 200 ms when idle, not every 10; traffic still wakes it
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
