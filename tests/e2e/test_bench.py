import subprocess
import sys

import pytest

from bench.baselines import RELEASES
from tests.support import REPOSITORY, need

pytestmark = pytest.mark.timeout(600)


def bench(*arguments):
    need("snmpbulkwalk")
    command = [sys.executable, "-m", "bench", "--routes", "300", *arguments]
    result = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def rows(table):
    return [line.split("|")[1:-1] for line in table.splitlines() if line.startswith("| ") and " to " in line]


def test_a_small_benchmark_reports_the_published_measures():
    measures = [row[0] for row in rows(bench("--rounds", "0", "--no-large"))]
    published = (REPOSITORY / "docs/performance.md").read_text()
    assert len(measures) > 20
    assert [measure for measure in measures if f"|{measure}|" not in published] == []


def test_the_large_vpn_runs_alone_beside_the_latest_release():
    usual, against = map(rows, bench("--only-vpn", "--release", RELEASES[-1]).split("Against"))
    assert len(usual) == 6 and against == usual
    assert all(row[0].startswith(" large VPN: ") for row in usual)
    assert any(row[-1].strip() for row in usual)
