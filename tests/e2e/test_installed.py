"""The product installed outside the checkout, as an ordinary user, with no virtual environment on PATH."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from bench.rig import end, wait_for
from schema.settings.typed import Endpoint
from tests.screenshot import PAGES
from tests.support import IPMSI, REPOSITORY, Rig, need, spmsi, stored, until_equal, walk
from tests.web_client import Client

AS_ROOT = os.getuid() == 0
PIP = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
OFFLINE = "--no-index", "--no-deps", "--no-build-isolation"


def run(*command, **options):
    subprocess.run(command, check=True, **options)


@pytest.fixture(scope="module")
def place():
    """A git repository of the sources, and an environment with our dependencies but not with us."""
    python = "/usr/bin/python3.11" if AS_ROOT and sys.version_info[:2] == (3, 11) else sys.executable
    need("git", python)  # root's own Python may be where nobody else can read it
    with tempfile.TemporaryDirectory(prefix="mvpn installed ") as name:
        root, source = Path(name), Path(name, "source")
        root.chmod(0o755)
        shutil.copytree(
            REPOSITORY, source, symlinks=True, ignore=shutil.ignore_patterns(".*", "__pycache__", "mvpn.db*")
        )
        for words in (
            "init -q",
            "add .",
            "-c user.name=test -c user.email=test@example.org commit -qm sources",
        ):
            run("git", *words.split(), cwd=source)
        run(python, "-m", "venv", "--without-pip", root / "venv")
        (packages,) = root.glob("venv/lib/*/site-packages")
        ours = shutil.ignore_patterns("*mvpn_collector*", "mypy*", "atheris*", "hypothesis*")
        shutil.copytree(sysconfig.get_path("purelib"), packages, ignore=ours, dirs_exist_ok=True)
        yield root


def install(place, what):
    run(place / "venv/bin/python", *PIP[1:], "install", "--force-reinstall", *OFFLINE, what)


@pytest.fixture(scope="module")
def wheel(place):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", place, place / "source")
    return next(place.glob("*.whl"))


@contextmanager
def started(place, *command, more=(), account=("nobody", "nogroup"), **variables):
    rig = Rig(Path(tempfile.mkdtemp(dir=place)))
    rig.config.unlink()
    rig.directory.chmod(0o777)
    user, group = account
    demote = [
        shutil.which("setpriv"),
        f"--reuid={user}",
        f"--regid={group}",
        "--clear-groups",
        *more,
    ] * AS_ROOT
    environment = {
        "PATH": "/usr/bin:/bin",
        "MVPN_BGP_LISTEN": str(rig.bgp),
        "MVPN_SNMP_LISTEN": str(rig.snmp),
        "MVPN_WEB_LISTEN": str(rig.web),
    }
    environment |= {"exabgp_tcp_bind": rig.bgp.host, "exabgp_tcp_port": str(rig.bgp.port), **variables}
    with rig.log_file.open("w") as log:
        options = {"cwd": rig.directory, "env": environment, "stdout": log, "stderr": log}
        process = subprocess.Popen([*demote, *command], **options)
    try:
        yield rig
    finally:
        end(process)
        print(rig.log)


def test_the_wheel_holds_the_files_that_are_not_python(wheel):
    with zipfile.ZipFile(wheel) as archive:
        assert archive.read("collector/feed/exabgp.conf") == (REPOSITORY / "exabgp.conf").read_bytes()
        wanted = (
            "schema/store/migrations/versions/0001",
            "agent/smi/MCAST-VPN-DRAFT-MIB",
            "schema/settings/mvpn-collector.toml",
        )
        assert all(any(name.startswith(start) for name in archive.namelist()) for start in wanted)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_demo_can_be_polled_and_browsed(place, wheel, source):
    install(place, wheel if source == "wheel" else f"git+{(place / 'source').as_uri()}")
    with started(place, place / "venv/bin/mvpn-collector", "demo") as rig:
        wait_for(lambda: "Ctrl-C" in rig.log)
        until_equal(lambda: len(walk(rig, f"{IPMSI}.6")), 18)
        client = Client(rig.web)
        assert 'class="diagram wide"' in client.get("/vpn", vrf="video").text
        for path in (
            *PAGES.values(),
            "static/style.css",
            "static/live.js",
            "static/icon.svg",
            "api/v1/openapi.json",
        ):
            assert client.get(f"/{path}").status == 200
    assert "Traceback" not in rig.log


def test_plain_exabgp_works_for_an_ordinary_user(place, wheel):
    install(place, wheel)
    script = '"$0"/mvpn-collector init && exec "$0"/python -m exabgp server exabgp.conf'
    with started(place, "/bin/sh", "-c", script, place / "venv/bin") as rig:
        rig.peer().send_table(spmsi())
        wait_for(lambda: "is up" in rig.log)
        until_equal(lambda: stored(rig), 1)


@pytest.mark.skipif(not AS_ROOT, reason="only root can grant the capability")
def test_the_units_one_capability_is_enough_for_ports_179_and_161(place, wheel):
    install(place, wheel)
    capability = ["--inh-caps=+net_bind_service", "--ambient-caps=+net_bind_service", "--no-new-privs"]
    listen = {"MVPN_BGP_LISTEN": "127.65.14.1:179", "MVPN_SNMP_LISTEN": "127.65.14.1:161"}
    with started(place, place / "venv/bin/mvpn-collector", "run", more=capability, **listen) as rig:
        wait_for(lambda: "ready: " in rig.log)
        rig.bgp, rig.snmp = Endpoint("127.65.14.1", 179), Endpoint("127.65.14.1", 161)
        rig.peer().send_table(spmsi())
        until_equal(lambda: list(walk(rig, ".1.3.6.1.2.1.15.3.1.2").values()), ["INTEGER: 6"])


@pytest.mark.skipif(not AS_ROOT, reason="it takes three users")
def test_as_deployed_by_the_manual_an_engineer_reads_routes_and_no_key(place, wheel):
    """The account `daemon` stands for `mvpn`, and `nobody` for an engineer in its group."""
    install(place, wheel)
    home, path = Path(tempfile.mkdtemp()), f"{place / 'venv/bin'}:/usr/bin:/bin"
    etc, state, key = home / "etc", home / "state", "kept from engineers"
    blocks = re.findall(r"(?s)```\w+\n(.*?)```", (REPOSITORY / "docs/deployment.md").read_text())
    steps, user = (next(block for block in blocks if word in block) for word in (" init ", "[[snmp.user]]"))
    steps = steps.replace("/etc/mvpn-collector", str(etc))
    variables = {"PATH": path, "MVPN_CONFIG": str(etc / "mvpn-collector.toml")}

    def engineer(*command):
        words = shutil.which("setpriv"), "--reuid=nobody", "--regid=nogroup", "--groups=daemon", *command
        return subprocess.run(words, env=variables, cwd="/", text=True, capture_output=True, check=False)

    home.chmod(0o755)
    run("sh", "-ec", steps.replace(" mvpn ", " daemon "), env=variables, umask=0o022)
    run("install", "-d", "-o", "daemon", "-g", "daemon", state)  # the unit's StateDirectory
    settings, conf = etc / "mvpn-collector.toml", etc / "exabgp.conf"
    settings.write_text(settings.read_text().replace('"mvpn.db"', f'"{state}/mvpn.db"') + user)
    keyed = (
        "inherit collector; router-id 192.0.2.254; local-address 127.0.0.1; local-as 65000; peer-as 65000;"
    )
    conf.write_text(
        f'{conf.read_text()}neighbor 127.0.0.9 {{ {keyed} passive true; md5-password "{key}"; }}\n'
    )
    for name in ("nms-auth", "nms-priv"):
        (etc / "keys" / name).write_text(key)
    unit = "sh", "-c", "umask 027 && exec mvpn-collector run"
    with started(place, *unit, account=("daemon", "daemon"), **variables, TMPDIR=str(state)) as rig:
        wait_for(lambda: "ready: " in rig.log)
        rig.peer().send_table(spmsi())
        until_equal(lambda: engineer("mvpn-collector", "routes", "--json").stdout.count('"nlri"'), 1)
        assert "engine ID" in engineer("mvpn-collector", "status").stdout
        assert engineer("grep", "-rlas", "keys/nms-auth", home).stdout.split() == [str(settings)]
        assert engineer("grep", "-rlas", key, home).stdout == ""
        refused = engineer("mvpn-collector", "config", "check")
        assert refused.returncode == 1 and "keys/nms-auth: Permission denied" in refused.stderr
    shutil.rmtree(home)
