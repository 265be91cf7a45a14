"""The settings of what the agent serves: `[snmp]` and `[web]`, with who may use them."""

import ipaddress
import re
import socket
from dataclasses import dataclass
from pathlib import Path

from schema.bgp.notation import address_text, parse_address
from schema.settings import typed
from schema.settings.keys import DISPLAY_TEXT, path, refuse_repeats, sections, setting, vrf_name
from schema.settings.typed import Endpoint, Subnet

DEFAULT_ROOT = (1, 3, 6, 1, 4, 1, 8072, 9999, 9999, 6514)
AUTH_PROTOCOLS = ("sha", "sha1", "sha224", "sha256", "sha384", "sha512")
PRIV_PROTOCOLS = ("aes", "aes128", "aes192", "aes256", "aes192c", "aes256c")
_MOST_SOURCES = 256  # each takes a socket, and a process may usually have 1,024 open files

_community = typed.octets(1, 200, secret=True)
_passphrase = typed.octets(8, 255, secret=True)


def _confinement(value: object) -> frozenset[str]:
    return frozenset(typed.several(vrf_name)(value))


def _host(value: object) -> str:
    return address_text(parse_address(typed.text(value)))


def _engine_id(value: object) -> bytes:
    """RFC 3411's SnmpEngineID. TOML would read an unquoted 0x… as a number, and lose its leading zeros."""
    digits = re.sub(r"(?i)^0x|[\s:]", "", value.strip()) if isinstance(value, str) else ""
    if not re.fullmatch("(?:[0-9a-fA-F]{2}){5,32}", digits):
        raise ValueError('it must be 5 to 32 octets in hex, in quotes, such as "0x80001f880501020304"')
    if {*digits.lower()} in ({"0"}, {"f"}):
        raise ValueError("it may not be all zeros or all ff (RFC 3411)")
    return bytes.fromhex(digits)


@dataclass(frozen=True)
class Community:
    """An [[snmp.community]] entry: who may poll by SNMPv2c, and which VRFs they see."""

    name: str = setting(_community, secret=True)
    allow: tuple[Subnet, ...] | None = setting(typed.several(typed.subnet), None)
    vrfs: frozenset[str] | None = setting(_confinement, None)


@dataclass(frozen=True)
class User:
    """An [[snmp.user]] entry: an SNMPv3 user, its keys, and which VRFs it sees."""

    name: str = setting(typed.octets(1, 32))
    auth: str = setting(typed.keyword(AUTH_PROTOCOLS))
    auth_key: str = setting(_passphrase, secret=True)
    priv: str | None = setting(typed.keyword(PRIV_PROTOCOLS), None)
    priv_key: str | None = setting(_passphrase, None, secret=True)
    vrfs: frozenset[str] | None = setting(_confinement, None)

    def __post_init__(self) -> None:
        if (self.priv is None) != (self.priv_key is None):
            raise ValueError("priv and priv_key go together; give both or neither")


@dataclass(frozen=True)
class Target:
    """An [[snmp.target]] entry: where notifications go."""

    address: Endpoint = setting(typed.endpoint)
    community: str | None = setting(_community, None, secret=True)
    user: str | None = setting(typed.octets(1, 32), None)
    inform: bool = setting(typed.boolean, False)
    source: str | None = setting(_host, None)
    former_vrfs: frozenset[str] | None = None  # of its community, whose entry a reload removed; not a key

    def __post_init__(self) -> None:
        if (self.community is None) == (self.user is None):
            raise ValueError("give either community, for SNMPv2c, or user, for SNMPv3")
        if self.source and (":" in self.source) != (":" in self.address.host):
            raise ValueError(f"source: it is not in the address family of {self.address}; change one of them")


@dataclass(frozen=True)
class Snmp:
    """The [snmp] section: what the agent serves, where, and to whom."""

    listen: tuple[Endpoint, ...] = setting(typed.several(typed.endpoint), (Endpoint("127.0.0.1", 1161),))
    root_oid: tuple[int, ...] = setting(typed.oid, DEFAULT_ROOT)
    junos_compat: bool = setting(typed.boolean, False)
    sys_name: str = setting(DISPLAY_TEXT, socket.gethostname())
    sys_descr: str | None = setting(DISPLAY_TEXT, None)
    sys_contact: str = setting(DISPLAY_TEXT, "")
    sys_location: str = setting(DISPLAY_TEXT, "")
    state_file: Path | None = setting(path, None)
    engine_id: bytes | None = setting(_engine_id, None)
    max_response_size: int = setting(typed.integer(484, 65507), 16384)
    notifications_per_second: float = setting(typed.number(0.01, 10000), 10.0)
    communities: tuple[Community, ...] = sections("community", Community)
    users: tuple[User, ...] = sections("user", User)
    targets: tuple[Target, ...] = sections("target", Target)
    had_pollers: bool = False  # a reload removed the last community or user; not a key

    def __post_init__(self) -> None:
        if not self.listen:
            raise ValueError('listen: it is empty; give an address, such as "127.0.0.1:1161"')
        users = [user.name for user in self.users]
        refuse_repeats("user", users)
        if (sources := len({target.source for target in self.targets} - {None})) > _MOST_SOURCES:
            raise ValueError(
                f"target: they have {sources} different source addresses, and the limit is {_MOST_SOURCES}; "
                "let targets share one, or leave it out"
            )
        for target in self.targets:
            if target.user is not None and target.user not in users:
                raise ValueError(f"target: user {target.user!r} is unknown; add a [[snmp.user]] of that name")

    @property
    def is_open(self) -> bool:
        """Whether the default community is answered."""
        return not (self.communities or self.users or self.had_pollers)


def _web_user_name(value: object) -> str:
    name = typed.octets(1, 64)(value)
    if ":" in name or not name.isprintable():
        raise ValueError(f"{name!r} holds a colon or a control character, which HTTP cannot carry; remove it")
    return name


@dataclass(frozen=True)
class WebUser:
    """A [[web.user]] entry: who may read the pages and the API, and which VRFs they see."""

    name: str = setting(_web_user_name)
    password: str = setting(_passphrase, secret=True)
    vrfs: frozenset[str] | None = setting(_confinement, None)


@dataclass(frozen=True)
class Web:
    """The [web] section: where the pages and the API are served, and to whom."""

    listen: Endpoint | None = setting(typed.endpoint, None)
    certificate: Path | None = setting(path, None)
    key: Path | None = setting(path, None)
    users: tuple[WebUser, ...] = sections("user", WebUser)
    had_users: bool = False  # a reload removed the last; not a key

    def __post_init__(self) -> None:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("certificate and key go together; give both or neither")
        refuse_repeats("user", [user.name for user in self.users])

    @property
    def is_open(self) -> bool:
        """Whether it asks for no password."""
        return not (self.users or self.had_users)

    @property
    def is_exposed(self) -> bool:
        return self.listen is not None and not ipaddress.ip_address(self.listen.host).is_loopback

    @property
    def url(self) -> str | None:
        return f"http{'s' if self.certificate else ''}://{self.listen}/" if self.listen else None

    @property
    def warning(self) -> str | None:
        if not self.is_exposed or self.certificate:
            return None
        return f"passwords will cross the network to {self.listen} unencrypted; set web.certificate and key"
