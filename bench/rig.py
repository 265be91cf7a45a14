"""The product as real processes on free loopback ports, and ways to watch it from outside."""

from __future__ import annotations

import itertools
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from agent import ber
from collector.lab.speaker import Speaker
from schema.settings.typed import Endpoint

T = TypeVar("T")

COMMAND = str(Path(sys.executable).with_name("mvpn-collector"))
# Below the ephemeral range, in a block for each test worker, so that nothing takes one before it is bound.
_FIRST_PORT = 12000 + 2000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw9")[2:]) % 10)
_ports = itertools.cycle([_FIRST_PORT + (os.getpid() * 97 + n) % 2000 for n in range(2000)])


def free_endpoint() -> Endpoint:
    for port in _ports:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp, suppress(OSError):
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
            break
    return Endpoint("127.0.0.1", port)


def wait_for(condition: Callable[[], T | None], seconds: float = 60, pause: float = 0.05) -> T:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not so after {seconds} s")
        time.sleep(pause)
    return result


def children_of(pid: int) -> dict[int, str]:
    """Each living child's command line."""
    found = {}
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            for child in listing.read_text().split():
                found[int(child)] = Path(f"/proc/{child}/cmdline").read_text().replace("\0", " ")
    return {child: line for child, line in found.items() if line}


def end(process: subprocess.Popen[Any]) -> int:
    """Stop a process that we started, firmly if need be."""
    if process.poll() is None:
        process.terminate()
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            process.kill()
    return process.wait()


@contextmanager
def running(command: Sequence[str | Path], **options: Any) -> Iterator[None]:
    """A tool that runs, silenced, for the length of the block."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    try:
        yield
    finally:
        end(process)


class Rig:
    """`mvpn-collector run`, or another of its foreground commands, in a directory of its own."""

    def __init__(self, directory: Path, settings: str = "", database: str | None = None) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory
        self.bgp, self.snmp, self.web = free_endpoint(), free_endpoint(), free_endpoint()
        self.config, self.log_file = directory / "mvpn-collector.toml", directory / "log"
        self.database = database or str(directory / "mvpn.db")
        self.config.write_text(settings)
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("MVPN_")}
        self.environment |= {"MVPN_CONFIG": str(self.config), "MVPN_DB": self.database}
        self.environment |= {"MVPN_BGP_LISTEN": str(self.bgp), "MVPN_SNMP_LISTEN": str(self.snmp)}
        self.process: subprocess.Popen[bytes] | None = None

    def serve_web(self) -> Rig:
        self.environment["MVPN_WEB_LISTEN"] = str(self.web)
        return self

    def start(self, *arguments: str, environment: Mapping[str, str] | None = None) -> Rig:
        if "demo" in arguments:  # which would race the others for its usual port
            self.serve_web()
        with self.log_file.open("wb") as log:
            self.process = process = subprocess.Popen(
                [COMMAND, *(arguments or ("run",))],
                env={**self.environment, **(environment or {})},
                cwd=self.directory,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        wait_for(lambda: "ready: " in self.log or process.poll() is not None, 300)
        if process.poll() is not None:
            raise RuntimeError(f"it did not start:\n{self.log}")
        return self

    def stop(self) -> int:
        return end(self.process) if self.process else 0

    @property
    def log(self) -> str:
        return self.log_file.read_text()

    @property
    def pid(self) -> int:
        assert self.process
        return self.process.pid

    def child(self, role: str) -> int:
        return wait_for(
            lambda: next((p for p, c in children_of(self.pid).items() if f"child {role} " in c), None)
        )

    def kill(self, role: str) -> None:
        os.kill(self.child(role), signal.SIGKILL)

    def peer(self, address: str = "127.0.0.2", **options: Any) -> Speaker:
        return Speaker(address, **options).connect(self.bgp)

    def cli(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        command = [COMMAND, *arguments]
        return subprocess.run(
            command, env=self.environment, cwd=self.directory, capture_output=True, text=True
        )


class Poller:
    """An SNMPv2c GET with no process to start, so that it can time the agent."""

    def __init__(self, endpoint: Endpoint, community: bytes = b"public") -> None:
        self._endpoint = endpoint
        self._head = ber.integer(ber.INTEGER, 1) + ber.tlv(ber.OCTET_STRING, community)

    def exists(self, oid: ber.Oid, timeout: float = 5.0, or_next: bool = False) -> bool:
        """Whether the instance has a value, or with `or_next` whether a later one has. No answer is no."""
        varbinds = ber.tlv(ber.SEQUENCE, ber.varbind(ber.oid_ber(oid), b"\5\0"))
        pdu = ber.tlv(
            0xA0 + or_next, ber.integer(ber.INTEGER, 1) + 2 * ber.integer(ber.INTEGER, 0) + varbinds
        )
        with socket.socket(type=socket.SOCK_DGRAM) as client, suppress(TimeoutError):
            client.settimeout(timeout)
            client.sendto(ber.tlv(ber.SEQUENCE, self._head + pdu), self._endpoint)
            return not client.recv(65535).endswith((ber.NO_SUCH_INSTANCE, ber.NO_SUCH_OBJECT))
        return False
