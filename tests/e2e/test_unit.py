"""The shipped unit on PostgreSQL, under as many of its restrictions as need no running systemd.

A mount namespace stands in for ProtectSystem, ProtectHome, PrivateTmp and StateDirectory, and setpriv for the
user, the capabilities and NoNewPrivileges. The filters on system calls and address families are not applied.
"""

import json
import os
import shutil
import subprocess
from contextlib import closing, contextmanager

import psycopg
import pytest

from bench.postgres import Cluster
from bench.rig import wait_for
from tests.e2e.test_installed import install, place, started, wheel  # noqa: F401
from tests.support import REPOSITORY, get, need, served, spmsi, until_equal

UNIT = dict(
    line.split("=", 1)
    for line in (REPOSITORY / "contrib/mvpn-collector.service").read_text().splitlines()
    if "=" in line and not line.startswith("#")
)
ENGINE_ID, ENGINE_BOOTS = ".1.3.6.1.6.3.10.2.1.1.0", ".1.3.6.1.6.3.10.2.1.2.0"
RELEASED_ID = "80001f88050102030405060708"
# $1 holds the installation, $2 is what /var/lib/mvpn-collector is, and the rest is the command.
SANDBOX = """
    mount -t tmpfs tmpfs /opt && mkdir /opt/place && mount --bind "$1" /opt/place
    mount -t tmpfs tmpfs /var/lib && mkdir "$STATE_DIRECTORY" && mount --bind "$2" "$STATE_DIRECTORY"
    for home in /home /root; do mount -t tmpfs -o ro,mode=000 tmpfs $home; done
    mount -t tmpfs tmpfs /tmp
    for tree in / /opt /opt/place /var/lib; do mount -o remount,bind,ro $tree; done
    shift 2 && cd / && umask 0027
    exec setpriv --reuid=daemon --regid=daemon --clear-groups --no-new-privs \
        --bounding-set=-all,+net_bind_service \
        --inh-caps=+net_bind_service --ambient-caps=+net_bind_service "$@"
"""


@pytest.fixture(scope="module")
def tls_cluster():
    need("openssl", "setpriv", "unshare")
    probe = "unshare", "--mount", "mount", "-o", "remount,bind,ro", "/"
    if os.getuid() or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this user may not make a mount namespace")
    with closing(Cluster()) as cluster:
        request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=db -keyout server.key -out server.crt"
        subprocess.run(
            request.split(),
            cwd=cluster.directory / "data",
            user=cluster.user,
            check=True,
            capture_output=True,
        )
        cluster.stop()
        cluster.start("-c ssl=on")
        yield cluster


@contextmanager
def under_the_unit(place, etc, state):  # noqa: F811
    assert (UNIT["ProtectSystem"], UNIT["ProtectHome"], UNIT["PrivateTmp"]) == ("strict", "yes", "yes")
    sandbox = shutil.which("unshare"), "--mount", "sh", "-ec", SANDBOX, "sh", place, state
    command = "/opt/place/venv/bin/python", "-m", "collector.cli", "run"
    config = "--config", f"/opt/place/{etc.name}/mvpn-collector.toml"
    variables = {"HOME": "/home/mvpn", "STATE_DIRECTORY": f"/var/lib/{UNIT['StateDirectory']}"}
    with started(place, *sandbox, *command, *config, account=("root", "root"), **variables) as rig:
        wait_for(lambda: "ready: " in rig.log or "Error" in rig.log)
        assert "ready: " in rig.log
        yield rig


@pytest.mark.parametrize(("sslmode", "has_released_file"), [("require", False), ("prefer", True)])
def test_the_unit_runs_on_postgresql_with_tls(tls_cluster, place, wheel, sslmode, has_released_file):  # noqa: F811
    install(place, wheel)
    url, etc, state = tls_cluster.new_database(), place / f"etc-{sslmode}", place / f"state-{sslmode}"
    for folder in (etc, state):
        folder.mkdir(0o755)
    shutil.chown(state, "daemon", "daemon")
    (etc / "mvpn-collector.toml").write_text(f"database = '{url}?sslmode={sslmode}'\n")
    if has_released_file:
        (etc / "mvpn-collector.engine").write_text(json.dumps({"engine_id": RELEASED_ID, "boots": 4}))
    seen = []
    for _ in range(2):
        with under_the_unit(place, etc, state) as rig, psycopg.connect(url) as connection:
            rig.peer().send_table(spmsi())
            until_equal(lambda rig=rig: served(rig), 1)
            seen.append((get(rig, ENGINE_ID), int(get(rig, ENGINE_BOOTS).split()[1])))
            sessions = "pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE datname = current_database()"
            clients = f"SELECT DISTINCT ssl FROM {sessions} AND backend_type = 'client backend'"
            assert connection.execute(clients).fetchall() == [(True,)]
    (first_id, first_boots), second = seen
    assert (first_boots, second) == (5 if has_released_file else 1, (first_id, first_boots + 1))
    assert (RELEASED_ID in first_id.replace(" ", "").lower()) == has_released_file
