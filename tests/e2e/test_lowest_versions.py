"""The product on the oldest release of each dependency that pyproject.toml allows."""

import os
import re
import subprocess
import sys
import tomllib
from contextlib import closing

import pytest

from bench import rig as bench_rig
from tests.e2e.reflector import Reflector
from tests.e2e.test_noc import fetch
from tests.postgres_paths import Proxy, through
from tests.schema.store.test_interruptions import first_format
from tests.support import HEALTH, REPOSITORY, get, served, spmsi, until_equal, user
from tests.web_client import Client

IMPATIENT = """
from collector.cli.main import main
from schema.store import postgres
postgres.ANSWER_SECONDS = 0.5
main()
"""


def lowest_versions():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    requirements = [*project["dependencies"], *project["optional-dependencies"]["postgres"]]
    return [re.fullmatch("([^>]+)>=([^,]+).*", one).expand(r"\1==\2") for one in requirements]


def test_the_lowest_versions_migrate_collect_and_serve(cluster, make_rig, tmp_path, monkeypatch):
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    pip = sys.executable, "-m", "pip", "--python", venv / "bin/python", "--disable-pip-version-check"
    install = (
        *pip,
        "install",
        "--quiet",
        "--no-compile",
        "--retries",
        "1",
        "--editable",
        REPOSITORY,
        *lowest_versions(),
    )
    installed = subprocess.run(install, capture_output=True, text=True)
    if "Failed to establish a new connection" in installed.stderr and installed.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pip cannot reach its index")
    assert installed.returncode == 0, installed.stderr
    monkeypatch.setattr(bench_rig, "COMMAND", str(venv / "bin/mvpn-collector"))

    for database in (str(first_format(None)), cluster.new_database()):
        metrics = bench_rig.free_endpoint()
        text = f"[metrics]\nlisten = '{metrics}'\n[[snmp.community]]\nname = 'public'\n{user('nms')}"
        rig = make_rig(text, database).serve_web().start()
        Reflector(rig, [spmsi(rd="65000:77", targets=["65000:77"])])
        until_equal(lambda rig=rig: served(rig, "65000:77"), 1)
        v3 = "-v3", "-unms", "-lauthPriv", "-aSHA-256", "-Aauth-s3cret", "-xAES", "-Xpriv-s3cret"
        assert get(rig, f"{HEALTH}.1.0", credentials=v3) == "INTEGER: 1"
        assert "65000:77" in Client(rig.web).get("/vpns").text
        assert 'mvpn_health{state="ok"} 1' in fetch(f"http://{metrics}/metrics")[1]
        for command in ("status", "routes", "history --since 1h", "table mvpnSpmsiAdvtTable"):
            assert rig.cli(*command.split()).returncode == 0, command
        assert rig.stop() == 0

    with closing(Proxy(cluster.endpoint)) as proxy:
        proxy.stops_after = b"FROM collectors"
        command = venv / "bin/python", "-c", IMPATIENT, "routes", "--db", through(proxy.endpoint, database)
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1 and "the server does not answer" in result.stderr
