"""What the product is measured against: its release, stock ExaBGP, a stock pysnmp agent, and snmpd."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bench.networks import SPMSI_TABLE, RouteLoad
from bench.rig import Poller, free_endpoint, running, wait_for
from collector.feed.conf import exabgp_environment
from collector.lab.speaker import Speaker
from schema.settings.typed import Endpoint

RELEASES = ("7edc0a5", "300c733")  # oldest first: store formats 0001 and 0006
V2C = ("-v2c", "-c", "public")
_STOCK_CONF = """
process reader {{
    run "{python}" "{directory}/reader.py" "{directory}/done" {lines};
    encoder json;
}}
neighbor 127.0.0.2 {{
    router-id 192.0.2.254; local-address 127.0.0.1; local-as 65000; peer-as 65000;
    passive true; adj-rib-in false;
    family {{ ipv4 mcast-vpn; ipv6 mcast-vpn; }}
    api {{ processes [ reader ]; receive {{ parsed; update; }} }}
}}
"""
_READER = """
import os, sys, time
left = int(sys.argv[2])
while left > 0 and (data := os.read(0, 2**20)):
    left -= data.count(b"\\n")
if left <= 0:
    with open(sys.argv[1], "w") as done:
        done.write(str(time.monotonic()))
sys.stdin.buffer.read()
"""


def install_release(place: Path, commit: str) -> dict[str, str]:
    """Returns the variables under which `mvpn-collector` is the release of that commit."""
    source, repository = place / "source", Path(__file__).parent.parent
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", repository, source], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=source, check=True)
    install = "install --quiet --no-index --no-deps --no-build-isolation --target"
    subprocess.run([sys.executable, "-m", "pip", *install.split(), place / "lib", source], check=True)
    variables = {"PYTHONPATH": str(place / "lib")}
    which = [sys.executable, "-P", "-c", "import collector; print(collector.__file__)"]
    if str(place) not in subprocess.run(which, env=variables, capture_output=True, text=True).stdout:
        raise RuntimeError("the release is installed, but today's code is what runs")
    return variables


def stock_exabgp_rate(directory: Path, table: RouteLoad) -> float:
    """Routes a second, as parsed JSON, into a process that only reads."""
    directory.mkdir()
    endpoint, conf, done = free_endpoint(), directory / "exabgp.conf", directory / "done"
    conf.write_text(_STOCK_CONF.format(python=sys.executable, directory=directory, lines=table.updates))
    (directory / "reader.py").write_text(_READER)
    environment = exabgp_environment() | {
        "exabgp_tcp_bind": endpoint.host,
        "exabgp_tcp_port": str(endpoint.port),
    }
    with running([str(Path(sys.executable).with_name("exabgp")), "server", str(conf)], env=environment):
        speaker = Speaker("127.0.0.2").connect(endpoint)
        time.sleep(0.5)
        began = time.monotonic()
        speaker.send(table.data)
        ended = wait_for(lambda: done.exists() and done.read_text(), 1200, pause=0.2)
    return table.routes / (float(ended) - began)


def walk(endpoint: Endpoint, credentials: Sequence[str] = V2C) -> tuple[float, list[str]]:
    """Varbinds a second for the S-PMSI advertisement table, and their OIDs."""
    command = ["snmpbulkwalk", "-Cr50", "-On", "-t10", "-m", "", *credentials, str(endpoint)]
    began = time.monotonic()
    output = subprocess.run(
        [*command, ".".join(map(str, SPMSI_TABLE))], capture_output=True, check=True
    ).stdout
    seconds = time.monotonic() - began
    oids = [
        line.partition(" ")[0] for line in output.decode().splitlines() if "No more variables" not in line
    ]
    return len(oids) / seconds, oids


@contextmanager
def _agent(command: Sequence[str], endpoint: Endpoint, oids: list[str], **options: Any) -> Iterator[Endpoint]:
    with running(command, **options):
        last = tuple(map(int, oids[-1].strip(".").split(".")))
        wait_for(lambda: Poller(endpoint).exists(last, timeout=1), 600)
        yield endpoint


@contextmanager
def stock_pysnmp(directory: Path, oids: list[str]) -> Iterator[Endpoint]:
    endpoint, listing = free_endpoint(), directory / "oids"
    listing.write_text("\n".join(oids))
    with _agent(
        [sys.executable, "-m", "bench.stock_agent", str(listing), str(endpoint.port)], endpoint, oids
    ):
        yield endpoint


@contextmanager
def snmpd(directory: Path, oids: list[str]) -> Iterator[Endpoint]:
    endpoint, conf = free_endpoint(), directory / "snmpd.conf"
    conf.write_text("rocommunity public 127.0.0.1\n" + "".join(f"override {oid} counter 1\n" for oid in oids))
    command = ["/usr/sbin/snmpd", "-f", "-C", "-c", str(conf), "-I", "-smux", "-Ln", f"udp:{endpoint}"]
    with _agent(
        command, endpoint, oids, env={**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": str(directory)}
    ):
        yield endpoint
