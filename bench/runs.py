"""Runs the product and its baselines in turn, and keeps the samples."""

import itertools
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from bench import baselines, bmp, large_vpn, networks, postgres, product, web
from bench.networks import RouteLoad
from bench.rig import Rig, free_endpoint, wait_for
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
_NEIGHBOR = """
neighbor 127.0.0.2 {{
    router-id 192.0.2.254; local-address 127.0.0.1; local-as 65000; peer-as 65000; passive true;
    family {{ {families} }}
    {more}
}}
"""
_MCAST = "ipv4 mcast-vpn; ipv6 mcast-vpn;"
_UNICAST = "ipv4 mpls-vpn; ipv6 mpls-vpn;"


class Version(NamedTuple):
    """The code that is measured: today's, or a release."""

    prefix: str  # of its samples' names
    environment: dict[str, str]
    is_first_release: bool = False  # which has no ADD-PATH, BMP, web view or `unicast_routes`


_TODAY = Version("", {})


class Bench:
    """The parts of the benchmark. Each one adds to `samples`, and prints them as they come."""

    def __init__(self, directory: Path, routes: int, release: str | None) -> None:
        self.samples: dict[str, list[float]] = defaultdict(list)
        self._directories = (directory / str(number) for number in itertools.count())
        self._small, self._routes = routes < 10_000, routes
        self._release = release

    def _install(self, commit: str) -> Version:
        environment = baselines.install_release(next(self._directories), commit)
        return Version("release ", environment, is_first_release=commit == baselines.RELEASES[0])

    @cached_property
    def _versions(self) -> list[Version]:
        return [_TODAY, self._install(self._release)] if self._release else [_TODAY]

    @property
    def _full_versions(self) -> list[Version]:
        """Those that can take every measure."""
        return [version for version in self._versions if not version.is_first_release]

    @cached_property
    def _tables(self) -> dict[str, RouteLoad]:
        return {shape: networks.table(shape, self._routes) for shape in networks.SHAPES}

    def _record(self, name: str, value: float) -> None:
        self.samples[name].append(value)
        print(f"{name}: {value:,.3f}", file=sys.stderr)

    def _load(self, name: str, rig: Rig, send: Callable[[bytes], None], table: RouteLoad) -> None:
        for what, value in zip(("committed", "visible", "get"), product.load(rig, send, table), strict=True):
            self._record(f"{name} {what}", value)

    def _by_bmp(self, version: Version) -> None:
        station, table = free_endpoint(), networks.by_bmp(self._routes)
        settings = f"{product.SETTINGS}[bmp]\nlisten = '{station}'\nallow = '127.0.0.2'"
        rig = Rig(next(self._directories), settings)
        rig.environment |= version.environment
        rig.start()
        try:
            with bmp.connect(station, "127.0.0.2") as connection:
                connection.settimeout(None)
                self._load(f"{version.prefix}bmp", rig, connection.sendall, table)
        finally:
            rig.stop()

    @contextmanager
    def _loaded(
        self,
        version: Version,
        network: str,
        table: RouteLoad,
        database: str | None = None,
        has_unicast: bool = False,
        has_paths: bool = False,
    ) -> Iterator[tuple[str, Rig, Speaker]]:
        """Also gives the start of its samples' names. With ADD-PATH, it runs as `init` has it."""
        name, settings = version.prefix + network, product.SETTINGS
        if has_paths:
            settings = f'unicast_routes = "mvpn"{settings}'
        if has_paths or has_unicast:
            settings += "[bgp]\nexabgp_conf = 'e.conf'"
        rig = Rig(next(self._directories), settings, database)
        neighbor = _NEIGHBOR.format(
            families=f"{_MCAST} {_UNICAST}" if has_unicast else _MCAST,
            more="capability { add-path receive; }" if has_paths else "",
        )
        (rig.directory / "e.conf").write_text(neighbor)
        rig.environment |= version.environment
        (rig.serve_web() if has_paths else rig).start()
        try:
            families = list(Family) if has_unicast else MCAST_FAMILIES
            speaker = rig.peer(families=families, add_path=MCAST_FAMILIES if has_paths else ())
            self._load(name, rig, speaker.send, table)
            time.sleep(1.5 if self._small else 3 + table.routes / 50_000)  # for the first round of checks
            yield name, rig, speaker
        finally:
            rig.stop()
            for file in rig.directory.glob("mvpn.db*"):
                file.unlink()

    def _memory_and_restart(self, name: str, rig: Rig, table: RouteLoad) -> None:
        self._record(f"{name} memory", product.megabytes(rig))
        self._record(f"{name} agent", product.megabytes(rig, "agent"))
        for what, seconds in zip(("health", "restart"), product.restart_seconds(rig, table), strict=True):
            self._record(f"{name} {what}", seconds)

    def round(self, cluster: postgres.Cluster | None) -> None:
        usual = self._tables["usual"]
        for shape, table in self._tables.items():
            self._record(f"{shape} stock", baselines.stock_exabgp_rate(next(self._directories), table))
            versions = self._versions if table is usual else self._full_versions
            for version in versions:
                with self._loaded(version, shape, table) as (name, rig, speaker):
                    if version.is_first_release:
                        self._memory_and_restart(name, rig, table)
                    elif table is usual:
                        self._walks(version, rig)
                        self._in_service(name, rig, speaker, table)
                    else:
                        self._record(f"{name} memory", product.megabytes(rig))
        for version in self._full_versions:
            self._by_bmp(version)
            if cluster:
                with self._loaded(version, "postgres", usual, cluster.new_database()) as (name, rig, speaker):
                    self._in_service(name, rig, speaker, usual)

    def _walks(self, version: Version, rig: Rig) -> None:
        rate, oids = baselines.walk(rig.snmp)
        self._record(f"{version.prefix}usual walk", rate)
        self._record(f"{version.prefix}v3 walk", baselines.walk(rig.snmp, product.V3)[0])
        if version is not _TODAY:
            return
        some = oids[:: len(oids) // _BASELINE_VARBINDS + 1]
        for name, agent in (("pysnmp walk", baselines.stock_pysnmp), ("snmpd walk", baselines.snmpd)):
            with agent(rig.directory, some) as endpoint:
                self._record(name, baselines.walk(endpoint)[0])

    def _in_service(self, name: str, rig: Rig, speaker: Speaker, table: RouteLoad) -> None:
        self._record(f"{name} idle", product.idle_percent(rig, 1 if self._small else 20))
        self._record(f"{name} routes", product.command(rig, "routes", "--vrf", "65000:1")[0])
        self._record(f"{name} status", product.command(rig, "status")[0])
        self._record(f"{name} check", product.command(rig, "check")[0])
        self._record(f"{name} change", product.change_latency(rig, speaker, 5 if self._small else 200))
        self._memory_and_restart(name, rig, table)

    def large(self) -> None:
        table = networks.table("usual", self._routes * 10)
        for version in self._versions:
            with self._loaded(version, "large", table) as (name, rig, _):
                if not version.is_first_release:
                    self._record(f"{name} walk", baselines.walk(rig.snmp)[0])
                    on_disk = sum(file.stat().st_size for file in rig.directory.glob("mvpn.db*"))
                    self._record(f"{name} disk", on_disk / 1e6)
                self._memory_and_restart(name, rig, table)

    def provider(self) -> None:
        for version in self._versions:
            has_paths = not version.is_first_release
            table = networks.provider(self._routes, has_paths)
            with self._loaded(version, "provider", table, None, True, has_paths) as (name, rig, _):
                if version.is_first_release:
                    self._memory_and_restart(name, rig, table)
                    continue
                self._record(f"{name} peak", self._commands(name, rig, (*NARROW_COMMANDS, *PE_COMMANDS)))
                self._memory_and_restart(name, rig, table)
                self._web(f"{version.prefix}web", rig, table)
                self._record(f"{name} start", product.start_seconds(rig))
        of_the_pe = [
            vpn for vpn in range(1, self._routes // 100 + 1) if networks.PES[0] in networks.pes_of(vpn)
        ]
        for vpns, commands in (([1], NARROW_COMMANDS), (of_the_pe, PE_COMMANDS)):
            table = networks.provider(self._routes, only=vpns)
            with self._loaded(_TODAY, "own", table, has_unicast=True, has_paths=True) as (name, rig, _):
                self._commands(name, rig, commands)

    def vpn(self) -> None:
        """Its release is always the latest, since it needs ADD-PATH."""
        streams = 40 if self._small else large_vpn.STREAMS
        table, markers = large_vpn.table(streams), itertools.count(1)
        versions = [_TODAY, self._install(baselines.RELEASES[-1])] if self._release else [_TODAY]
        for version in versions:
            with self._loaded(version, "vpn", table, has_paths=True) as (name, rig, speaker):
                wait_for(lambda: web.is_healthy(rig), 300, pause=0.5)
                self._record(f"{name} first walk", large_vpn.walk(rig, table, streams)[0])
                self._record(f"{name} quiet walk", large_vpn.walk(rig, table, streams)[0])
                with large_vpn.changing(speaker, streams):
                    for _ in range(1 if self._small else 3):
                        walk, get = large_vpn.walk(rig, table, streams)
                        self._record(f"{name} walk", walk)
                        self._record(f"{name} other get", get)
                        page, change = large_vpn.page(rig, speaker, markers)
                        self._record(f"{name} page", page)
                        self._record(f"{name} change", change)
                self._record(f"{name} agent", product.megabytes(rig, "agent"))

    def _web(self, name: str, rig: Rig, table: RouteLoad) -> None:
        wait_for(lambda: web.is_healthy(rig), 300, pause=0.5)
        for page, path_of in web.PAGES.items():
            for seconds in web.page_seconds(rig, path_of, 3 if self._small else 9):
                self._record(f"{name} {page}", seconds)
        get, seconds = web.paging(rig, table.last, 1 if self._small else 30)
        self._record(f"{name} get", get)
        self._record(f"{name} paging", seconds)

    def _commands(self, name: str, rig: Rig, commands: Sequence[str]) -> float:
        """Returns the most memory that any took."""
        peak = 0.0
        for words in [*commands] * (1 if self._small else 3):
            seconds, megabytes = product.command(rig, *words.split())
            self._record(f"{name} {words}", seconds)
            peak = max(peak, megabytes)
        return peak
