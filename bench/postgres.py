"""A PostgreSQL cluster of our own on loopback, from Debian's packages."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from bench.rig import free_endpoint

BIN = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=Path("/missing/initdb")).parent
PASSWORD = "db-s3cret"


class Cluster:
    """A new server; or a standby that begins as a copy of `primary`, and is sent nothing more."""

    def __init__(self, primary: "Cluster | None" = None) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="mvpn-postgres-"))
        self.user = "postgres" if os.getuid() == 0 else None  # the server refuses to run as root
        self.endpoint = free_endpoint()
        self._names = itertools.count()
        (self.directory / "password").write_text(PASSWORD)
        if self.user:
            shutil.chown(self.directory, self.user)
        if primary:
            self._run("pg_basebackup", *primary._login, "-D", "data", "-c", "fast", "-N")
            (self.directory / "data/standby.signal").touch()
        else:
            login = "-U", "mvpn", "-A", "scram-sha-256", "--pwfile=password"
            self._run("initdb", "-D", "data", *login, "-E", "UTF8", "-N")
        self.start()

    @property
    def _login(self) -> tuple[str, ...]:
        return "-h", self.endpoint.host, "-p", str(self.endpoint.port), "-U", "mvpn"

    def _run(self, program: str, *arguments: str) -> None:
        environment = {**os.environ, "PGPASSWORD": PASSWORD}
        command = [str(BIN / program), *arguments]
        subprocess.run(
            command, cwd=self.directory, env=environment, user=self.user, check=True, capture_output=True
        )

    def start(self, more: str = "") -> None:
        options = f"-h {self.endpoint.host} -p {self.endpoint.port} -k '' {more}"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", options, "-w", "start")

    def stop(self) -> None:
        self._run("pg_ctl", "-D", "data", "-m", "fast", "-w", "stop")

    def promote(self) -> None:
        self._run("pg_ctl", "-D", "data", "-w", "promote")

    def new_database(self, *options: str) -> str:
        """`options` are those of createdb."""
        name = f"mvpn{next(self._names)}"
        self._run("createdb", *self._login, *options, name)
        return f"postgresql://mvpn:{PASSWORD}@{self.endpoint}/{name}"

    def close(self) -> None:
        if (self.directory / "data/postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self.directory)
