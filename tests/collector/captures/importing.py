"""What the tests of `import` share."""

import json
import subprocess
from pathlib import Path

from tests.support import cli, many, need

UPDATES = many(60)


def ask(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


def nlris(updates):
    return sorted(route["nlri"] for route in ask("decode", b"".join(updates).hex())["announced"])


NLRIS = nlris(UPDATES)


def stored():
    return sorted(route["nlri"] for route in ask("routes"))


def imported(data, *options):
    Path("a capture").write_bytes(data)
    summary = ask("import", "a capture", *options)
    return stored(), summary


def tool(*command, given=None):
    need(command[0])
    return subprocess.run(command, input=given, capture_output=True, check=True).stdout
