"""`make bench`: runs the product and its baselines side by side, and prints medians and ratios."""

import itertools
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median

import click

from bench import baselines, networks, postgres, product
from bench.networks import Table
from bench.rig import Rig, free_endpoint
from collector.lab import bmp
from collector.lab.speaker import Speaker

_BASELINE_VARBINDS = 20_000  # snmpd's loading time grows with the square of this


class Bench:
    def __init__(self, directory: Path, routes: int, small: bool) -> None:
        self.samples: dict[str, list[float]] = defaultdict(list)
        self._directories = (directory / str(number) for number in itertools.count())
        self._small = small
        self._tables = {shape: networks.table(shape, routes) for shape in networks.SHAPES}
        self._monitored = networks.by_bmp(routes)

    def _record(self, name: str, value: float) -> None:
        self.samples[name].append(value)
        print(f"{name}: {value:,.3f}", file=sys.stderr)

    def _load(self, name: str, rig: Rig, send: Callable[[bytes], None], table: Table) -> None:
        for what, value in zip(("committed", "visible", "get"), product.load(rig, send, table), strict=True):
            self._record(f"{name} {what}", value)

    def _by_bmp(self) -> None:
        station = free_endpoint()
        settings = f"{product.SETTINGS}[bmp]\nlisten = '{station}'\nallow = '127.0.0.2'"
        rig = Rig(next(self._directories), settings).start()
        try:
            with bmp.connect(station, "127.0.0.2") as connection:
                connection.settimeout(None)
                self._load("bmp", rig, connection.sendall, self._monitored)
        finally:
            rig.stop()

    @contextmanager
    def _loaded(self, name: str, table: Table, database: str | None = None) -> Iterator[tuple[Rig, Speaker]]:
        rig = Rig(next(self._directories), product.SETTINGS, database).start()
        try:
            speaker = rig.peer()
            self._load(name, rig, speaker.send, table)
            time.sleep(1 if self._small else 2 + table.routes / 50_000)  # for the first round of checks
            yield rig, speaker
        finally:
            rig.stop()

    def round(self, cluster: postgres.Cluster | None) -> None:
        for shape, table in self._tables.items():
            self._record(f"{shape} stock", baselines.stock_exabgp_rate(next(self._directories), table))
            with self._loaded(shape, table) as (rig, speaker):
                if shape == "usual":
                    self._walks(rig)
                    self._in_service("usual", rig, speaker, table)
                else:
                    self._record(f"{shape} memory", product.megabytes(rig))
        self._by_bmp()
        if cluster:
            with self._loaded("postgres", self._tables["usual"], cluster.new_database()) as (rig, speaker):
                self._in_service("postgres", rig, speaker, self._tables["usual"])

    def _walks(self, rig: Rig) -> None:
        rate, oids = baselines.walk(rig.snmp)
        self._record("usual walk", rate)
        self._record("v3 walk", baselines.walk(rig.snmp, product.V3)[0])
        some = oids[:: len(oids) // _BASELINE_VARBINDS + 1]
        for name, agent in (("pysnmp walk", baselines.stock_pysnmp), ("snmpd walk", baselines.snmpd)):
            with agent(rig.directory, some) as endpoint:
                self._record(name, baselines.walk(endpoint)[0])

    def _in_service(self, name: str, rig: Rig, speaker: Speaker, table: Table) -> None:
        self._record(f"{name} idle", product.idle_percent(rig, 1 if self._small else 20))
        self._record(f"{name} routes", product.command_seconds(rig, "routes", "--vrf", "65000:1"))
        self._record(f"{name} status", product.command_seconds(rig, "status"))
        self._record(f"{name} check", product.command_seconds(rig, "check"))
        self._record(f"{name} change", product.change_latency(rig, speaker, 5 if self._small else 200))
        self._record(f"{name} memory", product.megabytes(rig))
        self._record(f"{name} restart", product.restart_seconds(rig, table))

    def large(self, table: Table) -> None:
        with self._loaded("large", table) as (rig, _):
            self._record("large walk", baselines.walk(rig.snmp)[0])
            self._record("large memory", product.megabytes(rig))
            self._record("large disk", sum(f.stat().st_size for f in rig.directory.glob("mvpn.db*")) / 1e6)
            self._record("large restart", product.restart_seconds(rig, table))


# Each line of the report: its words, its sample, its unit, and the sample that it is divided by.
_LOAD = (("committed", "committed"), ("visible", "visible over SNMP"))
_IN_SERVICE = (
    ("get", "a GET during the load, p99", "s"),
    ("change", "one change, wire to SNMP, p99", "s"),
    ("restart", "agent restart", "s"),
    ("routes", "`routes --vrf`", "s"),
    ("status", "`status`", "s"),
    ("check", "`check`", "s"),
    ("memory", "memory", "MB"),
    ("idle", "idle CPU", "%"),
)
_REPORT: list[tuple[str, str, str, str | None]] = [
    *((f"{s}: {words}", f"{s} {k}", "routes/s", f"{s} stock") for s in networks.SHAPES for k, words in _LOAD),
    *((f"BMP: {words}, against BGP", f"bmp {key}", "routes/s", f"usual {key}") for key, words in _LOAD),
    ("walk, v2c, against stock pysnmp", "usual walk", "varbinds/s", "pysnmp walk"),
    ("walk, v3, against stock pysnmp on v2c", "v3 walk", "varbinds/s", "pysnmp walk"),
    ("walk, v2c, against snmpd", "usual walk", "varbinds/s", "snmpd walk"),
    *((f"usual: {words}", f"usual {key}", unit, None) for key, words, unit in _IN_SERVICE),
    ("hard: a GET during the load, p99", "hard get", "s", None),
    ("hard: memory", "hard memory", "MB", None),
    *((f"PostgreSQL: {w}, against SQLite", f"postgres {k}", "routes/s", f"usual {k}") for k, w in _LOAD),
    *((f"PostgreSQL: {words}", f"postgres {key}", unit, None) for key, words, unit in _IN_SERVICE),
    *(
        (f"ten times the routes: {w}, against usual", f"large {k}", "routes/s", f"usual {k}")
        for k, w in _LOAD
    ),
    ("ten times the routes: walk, against usual", "large walk", "varbinds/s", "usual walk"),
    *((f"ten times the routes: {w}", f"large {k}", unit, None) for k, w, unit in _IN_SERVICE),
    ("ten times the routes: store on disk", "large disk", "MB", None),
]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"


def _report(samples: dict[str, list[float]]) -> Iterator[str]:
    yield "| Measure | Median | Range | Baseline | Ratio |\n|---|---|---|---|---|"
    for words, key, unit, against in _REPORT:
        if values := samples.get(key):
            middle, spread = median(values), f"{_figure(min(values))} to {_figure(max(values))}"
            base = median(samples[against]) if against else None
            compared = f"{_figure(base)} | {middle / base:.2f}" if base else " | "
            yield f"| {words} | {_figure(middle)} {unit} | {spread} | {compared} |"


@click.command()
@click.option("--routes", type=click.IntRange(100), default=100_000, show_default=True)
@click.option("--rounds", type=click.IntRange(1), default=3, show_default=True)
@click.option("--large/--no-large", default=True, help="Also run with ten times the routes.")
def main(routes: int, rounds: int, large: bool) -> None:
    """Needs Debian's snmp and snmpd. It measures PostgreSQL too, if that is installed."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mvpn-bench-")))
        cluster = stack.enter_context(closing(postgres.Cluster())) if postgres.BIN.exists() else None
        bench = Bench(directory, routes, small=routes < 10_000)
        table = networks.table("usual", routes * 10) if large else None
        for _ in range(rounds):
            bench.round(cluster)
            if table:
                bench.large(table)
    print("\n".join(_report(bench.samples)))


if __name__ == "__main__":
    main()
