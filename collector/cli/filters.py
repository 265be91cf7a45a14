"""The flags of the filters that `routes` and `history` share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from agent.diagnosis.filter import Filter, GroupRange
from collector.cli.options import VRF, Command, Parsed, Sources
from schema.bgp.nlri import WILDCARD
from schema.bgp.notation import parse_address, parse_rd, printable
from schema.bgp.protocol import ADVERTS, JOINS, RouteType
from schema.settings import typed

_TYPES: dict[str, frozenset[int]] = {kind.text: frozenset({kind}) for kind in RouteType} | {
    "ipmsi": ADVERTS - {RouteType.SPMSI},
    "join": JOINS,
}


def parse_flow_address(text: str) -> bytes:
    return WILDCARD if text.strip() == "*" else parse_address(text)


def parse_groups(text: str) -> GroupRange:
    if "/" not in text:
        return GroupRange(parse_flow_address(text))
    prefix = typed.subnet(text)
    return GroupRange(prefix.network_address.packed, prefix.prefixlen if prefix.num_addresses > 1 else None)


def resolve_pe(sources: Sources, text: str, hint: str) -> frozenset[bytes]:
    """A name is known only once the settings are."""
    try:
        return sources.load().pe_names.resolve(text)
    except ValueError as error:
        raise click.BadParameter(printable(str(error)), param_hint=hint) from None


def _parse_types(text: str) -> frozenset[int]:
    kinds: set[int] = set()
    for word in text.split(","):
        is_number = word.strip().isdigit()
        kinds |= {typed.integer(1, 255)(word)} if is_number else _TYPES[typed.keyword(_TYPES)(word)]
    return frozenset(kinds)


def _parse_afi(text: str) -> int:
    numbers = {"1": 1, "2": 2, "ipv4": 1, "ipv6": 2}
    return numbers.get(text.strip()) or numbers[typed.keyword(("ipv4", "ipv6"))(text)]


_PE = Parsed("name|address", str)
FLOW_ADDRESS = Parsed("address|*", parse_flow_address)
GROUPS = Parsed("address|prefix|*", parse_groups)
_OPTIONS = {
    "vrf": (VRF, "Only routes in this VRF."),
    "type": (Parsed("type", _parse_types), f"Only these types, by number or as: {', '.join(_TYPES)}."),
    "afi": (Parsed("ipv4|ipv6", _parse_afi), "Only this address family of customer traffic."),
    "rd": (Parsed("rd", parse_rd), "Only this route distinguisher."),
    "pe": (_PE, "Only this PE: the originator, a join's upstream PE, or else the next hop."),
    "receiver": (_PE, "Only this PE's joins and leaves."),
    "peer": (_PE, "Only from this BGP peer."),
    "source": (FLOW_ADDRESS, "Only this customer source, or RP."),
    "group": (GROUPS, "Only this customer group, or these."),
}


def with_filter(*names: str) -> Callable[[Command], Command]:
    """Gives a command these filters, or all of them, and passes them to it as `wanted`."""
    names = names or tuple(_OPTIONS)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_it(sources: Sources, **values: Any) -> Any:
            given = {name: values.pop(name) for name in names}
            for name in ("pe", "receiver", "peer"):
                if given.get(name) is not None:
                    given[name] = resolve_pe(sources, given[name], f"'--{name}'")
            return command(sources, wanted=Filter(**given), **values)

        for name in reversed(names):
            click.option(f"--{name}", type=_OPTIONS[name][0], help=_OPTIONS[name][1])(with_it)
        return with_it

    return decorate
