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
    def __init__(self) -> None:
        self._directory = Path(tempfile.mkdtemp(prefix="mvpn-postgres-"))
        self._user = "postgres" if os.getuid() == 0 else None  # the server refuses to run as root
        self._endpoint = free_endpoint()
        self._names = itertools.count()
        (self._directory / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(self._directory, self._user)
        self._run(
            "initdb",
            "-D",
            "data",
            "-U",
            "mvpn",
            "-A",
            "scram-sha-256",
            "--pwfile=password",
            "-E",
            "UTF8",
            "-N",
        )
        self.start()

    def _run(self, program: str, *arguments: str) -> None:
        environment = {**os.environ, "PGPASSWORD": PASSWORD}
        command = [str(BIN / program), *arguments]
        subprocess.run(
            command, cwd=self._directory, env=environment, user=self._user, check=True, capture_output=True
        )

    def start(self) -> None:
        options = f"-h {self._endpoint.host} -p {self._endpoint.port} -k ''"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", options, "-w", "start")

    def stop(self) -> None:
        self._run("pg_ctl", "-D", "data", "-m", "fast", "-w", "stop")

    def new_database(self) -> str:
        name = f"mvpn{next(self._names)}"
        self._run("createdb", "-h", self._endpoint.host, "-p", str(self._endpoint.port), "-U", "mvpn", name)
        return f"postgresql://mvpn:{PASSWORD}@{self._endpoint}/{name}"

    def close(self) -> None:
        self.stop()
        shutil.rmtree(self._directory)
