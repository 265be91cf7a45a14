"""Runs the product and its baselines in turn, and keeps the samples."""

import itertools
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bench import baselines, networks, postgres, product, web
from bench.networks import Table
from bench.rig import Rig, free_endpoint, wait_for
from collector.lab import bmp
from collector.lab.speaker import Speaker
from schema.bgp.protocol import MCAST_FAMILIES, Family

_BASELINE_VARBINDS = 20_000  # snmpd's loading time grows with the square of this
NARROW_COMMANDS = (
    *(
        "flow 65000:1 198.51.100.1 232.1.1.0",
        "check --vrf 65000:1",
        "vrfs 65000:1",
        "routes --rd 192.0.2.1:1",
    ),
    *("history --group 232.1.1.0", "status"),
)
PE_COMMANDS = "pe 192.0.2.1", "routes --pe 192.0.2.1", "check --pe 192.0.2.1"
_WITH_UNICAST = """
neighbor 127.0.0.2 {{
    router-id 192.0.2.254; local-address 127.0.0.1; local-as 65000; peer-as 65000; passive true;
    family {{ ipv4 mcast-vpn; ipv6 mcast-vpn; ipv4 mpls-vpn; ipv6 mpls-vpn; }}
    {more}
}}
"""


class Bench:
    def __init__(self, directory: Path, routes: int, small: bool) -> None:
        self.samples: dict[str, list[float]] = defaultdict(list)
        self._directories = (directory / str(number) for number in itertools.count())
        self._small, self._routes = small, routes
        self._release = baselines.install_release(directory / "release", baselines.RELEASES[0])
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
    def _loaded(
        self, name: str, table: Table, database: str | None = None, is_provider: bool = False
    ) -> Iterator[tuple[Rig, Speaker]]:
        """A name that begins with "release" runs that. It has neither ADD-PATH nor `unicast_routes`."""
        is_release = name.startswith("release")
        is_new_provider = is_provider and not is_release
        settings = 'unicast_routes = "mvpn"' * is_new_provider + product.SETTINGS
        rig = Rig(next(self._directories), settings + "[bgp]\nexabgp_conf = 'e.conf'" * is_provider, database)
        more = "capability { add-path receive; }" * is_new_provider
        (rig.directory / "e.conf").write_text(_WITH_UNICAST.format(more=more))
        rig.environment |= self._release if is_release else {}
        (rig.serve_web() if is_new_provider else rig).start()
        try:
            families = list(Family) if is_provider else MCAST_FAMILIES
            speaker = rig.peer(families=families, add_path=MCAST_FAMILIES if is_new_provider else ())
            self._load(name, rig, speaker.send, table)
            time.sleep(1.5 if self._small else 3 + table.routes / 50_000)  # for the first round of checks
            yield rig, speaker
        finally:
            rig.stop()
            for file in rig.directory.glob("mvpn.db*"):
                file.unlink()

    def _memory_and_restart(self, name: str, rig: Rig, table: Table) -> None:
        self._record(f"{name} memory", product.megabytes(rig))
        self._record(f"{name} agent", product.megabytes(rig, "agent"))
        for what, seconds in zip(("health", "restart"), product.restart_seconds(rig, table), strict=True):
            self._record(f"{name} {what}", seconds)

    def round(self, cluster: postgres.Cluster | None) -> None:
        for shape, table in self._tables.items():
            self._record(f"{shape} stock", baselines.stock_exabgp_rate(next(self._directories), table))
            with self._loaded(shape, table) as (rig, speaker):
                if shape == "usual":
                    self._walks(rig)
                    self._in_service("usual", rig, speaker, table)
                else:
                    self._record(f"{shape} memory", product.megabytes(rig))
        with self._loaded("release usual", self._tables["usual"]) as (rig, _):
            self._memory_and_restart("release usual", rig, self._tables["usual"])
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
        self._record(f"{name} routes", product.command(rig, "routes", "--vrf", "65000:1")[0])
        self._record(f"{name} status", product.command(rig, "status")[0])
        self._record(f"{name} check", product.command(rig, "check")[0])
        self._record(f"{name} change", product.change_latency(rig, speaker, 5 if self._small else 200))
        self._memory_and_restart(name, rig, table)

    def large(self) -> None:
        table = networks.table("usual", self._routes * 10)
        with self._loaded("large", table) as (rig, _):
            self._record("large walk", baselines.walk(rig.snmp)[0])
            self._record("large disk", sum(f.stat().st_size for f in rig.directory.glob("mvpn.db*")) / 1e6)
            self._memory_and_restart("large", rig, table)
        with self._loaded("release large", table) as (rig, _):
            self._memory_and_restart("release large", rig, table)

    def provider(self) -> None:
        table = networks.provider(self._routes, has_paths=False)
        with self._loaded("release provider", table, is_provider=True) as (rig, _):
            self._memory_and_restart("release provider", rig, table)
        table = networks.provider(self._routes)
        with self._loaded("provider", table, is_provider=True) as (rig, _):
            self._record("provider peak", self._commands("provider", rig, (*NARROW_COMMANDS, *PE_COMMANDS)))
            self._memory_and_restart("provider", rig, table)
            self._web(rig, table)
            self._record("provider start", product.start_seconds(rig))
        of_the_pe = [
            vpn for vpn in range(1, self._routes // 100 + 1) if networks.PES[0] in networks.pes_of(vpn)
        ]
        for vpns, commands in (([1], NARROW_COMMANDS), (of_the_pe, PE_COMMANDS)):
            with self._loaded("own", networks.provider(self._routes, only=vpns), is_provider=True) as (
                rig,
                _,
            ):
                self._commands("own", rig, commands)

    def _web(self, rig: Rig, table: Table) -> None:
        wait_for(lambda: web.is_healthy(rig), 300, pause=0.5)
        for name, path_of in web.PAGES.items():
            for seconds in web.page_seconds(rig, path_of, 3 if self._small else 9):
                self._record(f"web {name}", seconds)
        get, page = web.paging(rig, table.last, 1 if self._small else 30)
        self._record("web get", get)
        self._record("web paging", page)

    def _commands(self, name: str, rig: Rig, commands: Sequence[str]) -> float:
        """Returns the most memory that any took."""
        peak = 0.0
        for words in [*commands] * (1 if self._small else 3):
            seconds, megabytes = product.command(rig, *words.split())
            self._record(f"{name} {words}", seconds)
            peak = max(peak, megabytes)
        return peak
