import subprocess
import sys

import pytest

from bench import postgres
from tests.support import REPOSITORY, need


@pytest.mark.timeout(600)
def test_a_small_benchmark_reports_the_published_measures():
    need("snmpbulkwalk", str(postgres.BIN / "initdb"))
    command = [sys.executable, "-m", "bench", "--routes", "300", "--rounds", "0", "--no-large"]
    result = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

    def measures(table):
        return [line.split("|")[1] for line in table.splitlines() if line.startswith("| ") and " to " in line]

    published = (REPOSITORY / "docs/performance.md").read_text()
    assert len(measures(result.stdout)) > 20
    assert [measure for measure in measures(result.stdout) if f"|{measure}|" not in published] == []
