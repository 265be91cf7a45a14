"""Commands that are given huge numbers, or a server that is down."""

import json

import click
import pytest

from bench.rig import free_endpoint
from collector.cli.main import main
from tests.support import PE1, G, cli, many

HUGE = ["9" * 30, "9" * 5000, "-" + "9" * 30, "1e999", "nan", "999999999w" * 400, "65000:" + "9" * 5000]
ARGUMENTS = {"flow": [G], "pe": [PE1]}


@pytest.mark.parametrize(
    "name", ["vrfs", "routes", "tunnels", "malformed", "table", "check", "flow", "pe", "history"]
)
def test_no_huge_number_in_a_flag_gives_a_traceback(lab, name):
    lab.table(*many(2))
    for flag in main.get_command(None, name).params:
        if isinstance(flag, click.Option) and not flag.is_flag and flag.name not in ("file", "database"):
            for value in HUGE:
                result = lab.cli(name, *ARGUMENTS.get(name, []), f"{flag.opts[0]}={value}")
                assert result.exit_code in (0, 1, 2, 3), (flag.name, value[:40])


def test_a_huge_limit_means_all(lab):
    assert len(lab.table(*many(120)).json("history", "--limit", "9" * 30)) == 121


@pytest.mark.parametrize("seconds", ["nan", "9" * 30])
def test_the_demo_refuses_a_time_that_it_cannot_wait(seconds):
    result = cli("demo", "--seconds", seconds)
    assert result.exit_code == 2 and "must be a number from 0 to" in result.stderr


def test_status_gives_json_when_postgresql_is_down(lab):
    result = cli("status", "--json", "--db", f"postgresql://u:hunter2@{free_endpoint()}/d")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["state"], found["routes"]) == (1, "stalled", None)
    assert found.keys() == lab.json("status").keys()
    assert "Connection refused" in found["advice"][0] and "hunter2" not in result.output
