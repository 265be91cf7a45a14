"""The settings, each with its default and its converter. `file` reads them; docs/configuration.md
explains them."""

from __future__ import annotations

import ipaddress
import os
import socket
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from schema.bgp.notation import address_text, parse_address, parse_target
from schema.errors import OperatorError
from schema.settings import typed
from schema.settings.checks import CHECKS
from schema.settings.keys import DISPLAY_TEXT, path, refuse_repeats, section, sections, setting, vrf_name
from schema.settings.names import Host, PeNames, pe_name
from schema.settings.serving import Snmp, Web
from schema.settings.typed import Endpoint, Subnet

UNASSIGNED = "_unassigned"
_ENGINE_FILE = "mvpn-collector.engine"

# Keywords in the order of their MIB enumerations, which count from 1.
UMH_SELECTIONS = ("highest-pe-address", "c-root-group-hashing", "ucast-umh-route")
SITE_TYPES = ("sender-receiver", "receiver-only", "sender-only")
MODES = ("rpt-spt", "spt-only")
PIM_ENCAPSULATIONS = ("gre", "ip-in-ip")


def _target(value: object) -> str:
    return parse_target(typed.text(value))


def database(value: object) -> Path | str:
    """A URL stays text. Anything else is the path of an SQLite file."""
    location = typed.text(value).strip()
    if location.lower().startswith("sqlite:///"):
        return path(location[len("sqlite:///") :])
    return location if "://" in location else path(location)


_count = typed.integer(0)


@dataclass(frozen=True)
class ConfiguredVrf:
    """A [[vrf]] entry: a name for some route targets, and what BGP does not show of that VPN."""

    name: str = setting(vrf_name)
    route_targets: tuple[str, ...] = setting(typed.several(_target), ())
    silence: tuple[str, ...] = setting(typed.several(typed.keyword(CHECKS)), ())
    signalling: str | None = setting(typed.keyword(("bgp", "pim")), None)
    # What a PE knows and BGP does not show.
    description: str | None = setting(DISPLAY_TEXT, None)
    umh_selection: str | None = setting(typed.keyword(UMH_SELECTIONS), None)
    site_type: str | None = setting(typed.keyword(SITE_TYPES), None)
    mode: str | None = setting(typed.keyword(MODES), None)
    pim_encapsulation: str | None = setting(typed.keyword(PIM_ENCAPSULATIONS), None)
    spmsi_threshold_kbps: int | None = setting(_count, None)
    selective_tunnel_limit: int | None = setting(_count, None)
    withdrawal_delay_ms: int | None = setting(_count, None)
    join_delay_ms: int | None = setting(_count, None)
    message_rate_limit: int | None = setting(_count, None)
    max_spmsi_routes: int | None = setting(_count, None)
    max_spmsi_route_rate: int | None = setting(_count, None)
    max_source_active_routes: int | None = setting(_count, None)
    max_source_active_route_rate: int | None = setting(_count, None)

    @property
    def targets(self) -> tuple[str, ...]:
        """An entry that is named after a target only adds settings to that target's automatic VRF."""
        if not self.route_targets:
            with suppress(ValueError):
                return (parse_target(self.name),)
        return self.route_targets

    def __post_init__(self) -> None:
        if not self.targets and self.name != UNASSIGNED:
            raise ValueError(f'route_targets: {self.name!r} has none; add route_targets = ["65000:1"]')


def _address(value: object) -> bytes:
    return parse_address(typed.text(value))


@dataclass(frozen=True)
class ConfiguredPe:
    """A [[pe]] entry: the operator's name for a PE's addresses."""

    name: str = setting(pe_name)
    addresses: tuple[bytes, ...] = setting(typed.several(_address))

    def __post_init__(self) -> None:
        if not self.addresses:
            raise ValueError(f'addresses: {self.name!r} has none; add addresses = ["192.0.2.1"]')


@dataclass(frozen=True)
class Bgp:
    """The [bgp] section: how reflectors reach ExaBGP."""

    listen: Endpoint = setting(typed.endpoint, Endpoint("127.0.0.1", 1790))
    exabgp_conf: Path | None = setting(path, None)
    path_limit: int | None = setting(typed.integer(1), None)


@dataclass(frozen=True)
class Bmp:
    """The [bmp] section: where the BMP station listens, and which routers may connect."""

    listen: Endpoint | None = setting(typed.endpoint, None)
    allow: tuple[Subnet, ...] = setting(typed.several(typed.subnet), ())

    def __post_init__(self) -> None:
        if self.listen and not self.allow:
            raise ValueError('allow: it lists no router, so none could connect; add allow = ["192.0.2.1"]')
        if self.listen and all((":" in self.listen.host) != (one.version == 6) for one in self.allow):
            raise ValueError(
                f"allow: none of it is in the address family of {self.listen}; change one of them"
            )


@dataclass(frozen=True)
class Metrics:
    """The [metrics] section: where Prometheus scrapes."""

    listen: Endpoint | None = setting(typed.endpoint, None)


@dataclass(frozen=True)
class Log:
    """The [log] section."""

    format: str = setting(typed.keyword(("text", "json")), "text")
    level: str = setting(typed.keyword(("debug", "info", "warning", "error")), "info")


@dataclass(frozen=True)
class Settings:
    """Everything that the operator can set. A reload makes a new one."""

    database: Path | str = setting(database, Path("mvpn.db"), secret=True)
    name: str = setting(typed.octets(1, 64), socket.gethostname()[:64])
    stale_seconds: float = setting(typed.number(0, 10**7), 120.0)
    settle_seconds: float = setting(typed.number(0, 86400), 15.0)
    history_days: float = setting(typed.number(0, 36500), 30.0)
    history_rows: int = setting(typed.integer(1000), 2_000_000)
    max_routes: int = setting(typed.integer(1), 2_000_000)
    unicast_routes: str = setting(typed.keyword(("all", "mvpn")), "all")
    queue_megabytes: float = setting(typed.number(0.25, 10**6), 512.0)
    flap_changes: int = setting(typed.integer(1, 10000), 10)
    flap_seconds: float = setting(typed.number(1, 86400), 300.0)
    ssm_ranges: tuple[Subnet, ...] = setting(
        typed.group_ranges, typed.group_ranges(["232.0.0.0/8", "ff3x::/32"])
    )
    hosts_file: Path | None = setting(path, None)
    vrfs: tuple[ConfiguredVrf, ...] = sections("vrf", ConfiguredVrf)
    pes: tuple[ConfiguredPe, ...] = sections("pe", ConfiguredPe)
    bgp: Bgp = section(Bgp)
    bmp: Bmp = section(Bmp)
    snmp: Snmp = section(Snmp)
    metrics: Metrics = section(Metrics)
    web: Web = section(Web)
    log: Log = section(Log)
    directory: Path = Path()  # of the settings file; not a key
    hosts: tuple[Host, ...] = ()  # what `hosts_file` held; not a key

    def __post_init__(self) -> None:
        refuse_repeats("vrf", [vrf.name for vrf in self.vrfs])
        refuse_repeats("pe", [pe.name.casefold() for pe in self.pes])
        for address, count in Counter(address for pe in self.pes for address in pe.addresses).items():
            if count > 1:
                raise ValueError(f"pe: {address_text(address)} is in two entries; keep it in one")

    @cached_property
    def pe_names(self) -> PeNames:
        return PeNames(
            [*(Host(address, (pe.name,)) for pe in self.pes for address in pe.addresses), *self.hosts]
        )

    @cached_property
    def _ssm_spans(self) -> list[tuple[bytes, bytes]]:
        return [(ssm.network_address.packed, ssm.broadcast_address.packed) for ssm in self.ssm_ranges]

    def is_ssm(self, group: bytes) -> bool:
        for first, last in self._ssm_spans:  # noqa: SIM110 (each trace asks, and `any` is slower)
            if first <= group <= last and len(group) == len(first):
                return True
        return False

    @property
    def listening(self) -> str:
        bmp = f"BMP on {self.bmp.listen}, " if self.bmp.listen else ""
        return f"BGP on {self.bgp.listen}, {bmp}{self.serving}"

    @property
    def serving(self) -> str:
        pages = f", the web view on {self.web.url}" if self.web.url else ""
        return f"SNMP on {', '.join(map(str, self.snmp.listen))}{pages}"

    def refuse_exposure(self) -> None:
        """Raise if anyone but this host would be answered without a secret."""
        for endpoint in self.snmp.listen:
            if self.snmp.is_open and not ipaddress.ip_address(endpoint.host).is_loopback:
                raise OperatorError(
                    f"snmp.listen: refusing {endpoint}, because the default community is for loopback only; "
                    "add a [[snmp.community]] or a [[snmp.user]]"
                )
        if self.web.is_exposed and self.web.is_open:
            raise OperatorError(
                f"web.listen: refusing {self.web.listen}, because with no user the web view is for loopback "
                "only; add a [[web.user]]"
            )

    @property
    def history_seconds(self) -> float:
        return self.history_days * 86400

    @property
    def engine_file(self) -> Path:
        """Where the SNMP engine keeps its ID and boot count."""
        if self.snmp.state_file:
            return self.snmp.state_file
        if isinstance(self.database, Path):
            return self.database.with_name(f"{self.database.name}.engine")
        state_directory = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]  # systemd may list several
        return Path(state_directory or self.directory, _ENGINE_FILE)

    @property
    def earlier_engine_file(self) -> Path | None:
        """Where an agent on PostgreSQL kept them without $STATE_DIRECTORY. A new file goes on from it."""
        if self.snmp.state_file or isinstance(self.database, Path):
            return None
        return self.directory / _ENGINE_FILE
