"""The filters that `routes` and `history` share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from difflib import get_close_matches
from functools import wraps
from typing import Any

import click

from collector.cli.options import VRF, Command, Parsed
from schema.bgp.attributes import Attributes
from schema.bgp.nlri import ALL_BIDIR, WILDCARD, Nlri
from schema.bgp.notation import address_text, parse_address, parse_rd
from schema.bgp.protocol import ADVERTS, JOINS, SHARED_JOIN, UNICAST, RouteType
from schema.errors import OperatorError
from schema.network.network import Network
from schema.network.route import pe_of
from schema.settings import typed

_TYPES: dict[str, frozenset[int]] = {kind.text: frozenset({kind}) for kind in RouteType} | {
    "ipmsi": ADVERTS - {RouteType.SPMSI},
    "join": JOINS,
}


def parse_flow_address(text: str) -> bytes:
    return WILDCARD if text.strip() == "*" else parse_address(text)


def _parse_types(text: str) -> frozenset[int]:
    kinds: set[int] = set()
    for word in text.split(","):
        is_number = word.strip().isdigit()
        kinds |= {typed.integer(1, 255)(word)} if is_number else _TYPES[typed.keyword(_TYPES)(word)]
    return frozenset(kinds)


def _parse_afi(text: str) -> int:
    return {"1": 1, "2": 2}.get(text.strip()) or 1 + (typed.keyword(("ipv4", "ipv6"))(text) == "ipv6")


_ADDRESS = Parsed("address", parse_address)
FLOW_ADDRESS = Parsed("address|*", parse_flow_address)
_OPTIONS = {
    "vrf": (VRF, "Only routes in this VRF."),
    "type": (Parsed("type", _parse_types), f"Only these types, by number or as: {', '.join(_TYPES)}."),
    "afi": (Parsed("ipv4|ipv6", _parse_afi), "Only this address family of customer traffic."),
    "rd": (Parsed("rd", parse_rd), "Only this route distinguisher."),
    "pe": (_ADDRESS, "Only this PE: the originator, a join's upstream PE, or else the next hop."),
    "peer": (Parsed("address", lambda text: address_text(parse_address(text))), "Only from this BGP peer."),
    "source": (FLOW_ADDRESS, "Only this customer source, or RP."),
    "group": (FLOW_ADDRESS, "Only this customer group."),
}


@dataclass(frozen=True)
class Filter:
    vrf: str | None = None
    type: frozenset[int] | None = None
    afi: int | None = None
    rd: bytes | None = None
    pe: bytes | None = None
    peer: str | None = None
    source: bytes | None = None
    group: bytes | None = None

    @property
    def about_routes(self) -> bool:
        """Whether it asks for something that only a route has."""
        return any(getattr(self, one.name) is not None for one in fields(self) if one.name != "peer")

    def accepts(
        self, nlri: Nlri, attributes: Attributes, vrfs: Collection[str], peers: Collection[str]
    ) -> bool:
        sources = (nlri.source, WILDCARD) if nlri.type == SHARED_JOIN else (nlri.source,)
        return (
            (nlri.type in self.type if self.type else nlri.type != UNICAST)
            and (self.vrf is None or self.vrf in vrfs)
            and (self.afi is None or self.afi == nlri.family.afi)
            and (self.rd is None or self.rd == nlri.rd)
            and (self.pe is None or self.pe == pe_of(nlri, attributes))
            and (self.peer is None or self.peer in peers)
            and (self.source is None or self.source in sources)
            and (self.group is None or self.group == (WILDCARD if nlri.group == ALL_BIDIR else nlri.group))
        )


def no_such_vrf(network: Network, name: str) -> str:
    nearest = get_close_matches(name, network.vrfs, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else "`mvpn-collector vrfs` lists them"
    return f"there is no VRF named {name!r}; {hint}"


def known_vrf(network: Network, name: str) -> None:
    if name not in network.vrfs:
        raise OperatorError(no_such_vrf(network, name))


def with_filter(*names: str) -> Callable[[Command], Command]:
    """Gives a command these filters, or all of them, and passes them to it as `wanted`."""
    names = names or tuple(_OPTIONS)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_it(*arguments: Any, **values: Any) -> Any:
            wanted = Filter(**{name: values.pop(name) for name in names})
            return command(*arguments, wanted=wanted, **values)

        for name in reversed(names):
            click.option(f"--{name}", type=_OPTIONS[name][0], help=_OPTIONS[name][1])(with_it)
        return with_it

    return decorate
