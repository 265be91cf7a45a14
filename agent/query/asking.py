"""The words of a question as people type them, in a flag or in a URL. A ValueError says how to write one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from agent.diagnosis.filter import GroupRange, Question
from schema import clock
from schema.bgp.nlri import WILDCARD
from schema.bgp.notation import parse_address, parse_rd
from schema.bgp.protocol import ADVERTS, JOINS, Afi, RouteType
from schema.settings import typed
from schema.settings.keys import vrf_name
from schema.times import parse_time, time_text

_CLOCK_SLACK_SECONDS = 60
_TYPES: dict[str, frozenset[int]] = {kind.text: frozenset({kind}) for kind in RouteType} | {
    "ipmsi": ADVERTS - {RouteType.SPMSI},
    "join": JOINS,
}


class Parameter(NamedTuple):
    """A flag or a query parameter: how its value is written, how it is parsed, and its help."""

    form: str
    parse: Callable[[str], Any]
    meaning: str


def parse_flow_address(text: str) -> bytes:
    return WILDCARD if text.strip() == "*" else parse_address(text)


def parse_groups(text: str) -> GroupRange:
    if "/" not in text:
        return GroupRange(parse_flow_address(text))
    prefix = typed.subnet(text)
    return GroupRange(prefix.network_address.packed, prefix.prefixlen if prefix.num_addresses > 1 else None)


def parse_past(text: str) -> float:
    now = clock.now()
    if (then := parse_time(text, now)) > now + _CLOCK_SLACK_SECONDS:
        raise ValueError(f"{time_text(then)} is in the future")
    if then < 0:
        raise ValueError(f"{text!r} is before 1970")
    return then


def _parse_types(text: str) -> frozenset[int]:
    kinds: set[int] = set()
    for word in text.split(","):
        is_number = word.strip().isdigit()
        kinds |= {typed.integer(1, 255)(word)} if is_number else _TYPES[typed.keyword(_TYPES)(word)]
    return frozenset(kinds)


def _parse_afi(text: str) -> int:
    by_name = {afi.text: afi for afi in (Afi.IPV4, Afi.IPV6)}
    by_number = {str(afi.value): afi for afi in by_name.values()}
    return by_number.get(text.strip()) or by_name[typed.keyword(by_name)(text)]


PE_WORDS = "pe", "receiver", "peer"  # they stay text until the settings say what a name means
FILTERS = {
    "vrf": Parameter("name", vrf_name, "Only routes in this VRF."),
    "type": Parameter("type", _parse_types, f"Only these types, by number or as: {', '.join(_TYPES)}."),
    "afi": Parameter("ipv4|ipv6", _parse_afi, "Only this address family of customer traffic."),
    "rd": Parameter("rd", parse_rd, "Only this route distinguisher."),
    "pe": Parameter(
        "name|address", str, "Only this PE: the originator, a join's upstream PE, or else the next hop."
    ),
    "receiver": Parameter("name|address", str, "Only this PE's joins and leaves."),
    "peer": Parameter("name|address", str, "Only from this BGP peer."),
    "source": Parameter("address|*", parse_flow_address, "Only this customer source, or RP."),
    "group": Parameter("address|prefix|*", parse_groups, "Only this customer group, or these."),
}


def question_of(vrf: str | None, source: bytes | None, groups: GroupRange) -> Question:
    if source and groups.first and len(source) != len(groups.first):
        raise ValueError("SOURCE and GROUP are of different address families")
    if groups.first and groups.length is None and not groups.is_multicast:
        is_swapped = source and GroupRange(source).is_multicast
        raise ValueError("SOURCE comes before GROUP" if is_swapped else f"{groups.text} is not a group")
    return Question(vrf, source, groups)
