"""One search over all that an engineer may have in hand: a name, an address, an RD, a target or a number."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from msgspec.structs import asdict

from agent.diagnosis.filter import GroupRange
from agent.diagnosis.streams.finder import flow_order, shows_a_stream
from agent.diagnosis.streams.state import StreamKey
from agent.query.asking import parse_groups
from agent.query.describe import traffic_text
from agent.query.flow import NamedPe, StreamSummary, named_pe, stream_summary
from agent.query.reading import Reading
from agent.query.routes import UsedTunnel, describe_used_tunnel
from agent.query.streams import streams_at
from schema.answers import Answer
from schema.bgp.nlri import ALL_BIDIR
from schema.bgp.notation import address_text, parse_address, parse_rd, parse_target, rd_text
from schema.bgp.protocol import TunnelType
from schema.bgp.tunnel import Tunnel
from schema.network.network import Network
from schema.rib.route import Route, precedence
from schema.rib.topic import RouteTopic

T = TypeVar("T")
Found = TypeVar("Found")

SHOWN = 30  # of each kind
# What routers, and we, print around the values that matter.
_NOISE = frozenset(
    {"label", "root", "sender", "source", "group", "endpoint", "opaque", "tunnel", "lsp", "id", "rd", "rt"}
    | {"p2mp", "p2mp-id", "tunnel-id", "extended-tunnel-id", "lsp-id", "tree-id", "source-pe", "local-number"}
    | {"sub-domain", "bfr-id", "bfr-prefix", "target", "in", "vrf", "pe", *(kind.text for kind in TunnelType)}
)


class VpnHit(Answer):
    """A VPN, and what of it matches."""

    name: str
    why: str


class TunnelHit(UsedTunnel):
    """A tunnel, and the traffic that it is advertised for."""

    carries: list[str | None]


class Hits(NamedTuple, Generic[T]):
    """The first few matches of one kind, and how many there are."""

    shown: list[T]
    total: int


class Results(NamedTuple):
    """What a search finds, by kind."""

    streams: Hits[StreamSummary]
    vpns: Hits[VpnHit]
    pes: Hits[NamedPe]
    tunnels: Hits[TunnelHit]


def _parsed(parse: Callable[[str], T], text: str) -> T | None:
    with suppress(ValueError):
        return parse(text)
    return None


def _hits(found: list[Found], describe: Callable[[Found], T]) -> Hits[T]:
    return Hits(list(map(describe, found[:SHOWN])), len(found))


def search(reading: Reading, text: str) -> Results:
    """For a whole network. Each word must match, and a VRF's name among them narrows it to that VRF."""
    network = reading.network()
    names = list(network.vrfs)
    words = [word for word in re.split(r"[\s,()]+", text) if word]
    by_fold = {name.casefold(): name for name in names}
    within = [by_fold[word.casefold()] for word in words if word.casefold() in by_fold and words[1:]]
    values = [word for word in words if word.casefold() not in _NOISE]
    values = [word for word in values if by_fold.get(word.casefold()) not in within]
    routes = list(network.about(RouteTopic()))
    if within:
        routes = list({route: None for name in within for route in network.routes_of_vpn(name)})
    shown_vrfs = set(within or names)
    word = values[0] if len(values) == 1 else text.strip()
    why = dict(_vrfs(network, routes, text.strip(), word, shown_vrfs))
    return Results(
        _streams(reading, network, routes, values, shown_vrfs),
        _hits(sorted(why), lambda name: VpnHit(name, why[name])),
        _hits(_pes(network, word), partial(named_pe, network)),
        _hits(_tunnels(routes, values), partial(_tunnel_hit, network)),
    )


def _vrfs(
    network: Network, routes: list[Route], text: str, word: str, names: set[str]
) -> Iterator[tuple[str, str]]:
    """Each with why it matches, the best reason last."""
    for name in names:
        if text.casefold() in name.casefold():
            yield name, "its name"
    if target := _parsed(parse_target, word):
        found = {name for route in routes if target in route.best.attributes.targets for name in route.vrfs}
        yield from (
            (name, f"target {target}") for name in found.union(network.vrf_map.names((target,))) & names
        )
    if (rd := _parsed(parse_rd, word)) and (site := network.sites.get(rd)):
        joins = (join for flow in site.joins.by_key for join in site.joins[flow])
        found = {name for join in joins for name in join.vrfs}.union(*(p.all_vrfs for p in site.pes.values()))
        yield from ((name, f"RD {rd_text(rd)}") for name in found & names)


def _pes(network: Network, word: str) -> list[bytes]:
    identities = network.identities
    meant = _parsed(network.settings.pe_names.resolve, word) or frozenset()
    meant = meant.union(*map(identities.aliases, meant))
    return sorted(
        address
        for address in network.pes
        if address in meant or word.casefold() in (identities.name(address) or "").casefold()
    )


def _streams(
    reading: Reading, network: Network, routes: list[Route], words: list[str], names: set[str]
) -> Hits[StreamSummary]:
    ranges = [_parsed(parse_groups, word) for word in words]
    if not ranges or None in ranges:
        return Hits([], 0)
    for one in filter(None, ranges):
        routes = [route for route in routes if _has_address(route, one)]
    flows = (route for route in routes if shows_a_stream(route) and len(route.flow.group) > len(ALL_BIDIR))
    troubled = {finding.vrf for finding in reading.observed.findings} if reading.observed else set()
    places = sorted(
        {StreamKey(name, route.flow) for route in flows for name in network.vpns_of(route) if name in names},
        key=lambda place: (place[0] not in troubled, place[0], flow_order(place[1])),
    )
    streams = streams_at(reading, network, places[:SHOWN])
    return Hits(list(map(stream_summary, streams)), len(places))


def _has_address(route: Route, wanted: GroupRange) -> bool:
    """As its group, its source or its RP."""
    nlri = route.nlri
    if wanted.length is None and wanted.first:
        return wanted.first in (nlri.group, nlri.source)
    return nlri.group is not None and any(map(wanted.covers, (nlri.group, nlri.source, route.flow.source)))


def _tunnels(routes: list[Route], words: list[str]) -> list[list[Route]]:
    routes = [route for route in routes if route.best.pmsi and route.has_tunnel] if words else []
    if len(words) > 3 and {len(word) for word in words} in ({2}, {8}):
        words = ["".join(words)]  # routers print a long identifier as octets with spaces between
    for word in words:
        routes = list(filter(_tunnel_test(word), routes))
    users: dict[tuple[int, bytes], list[Route]] = {}
    for route in routes:
        if tunnel := route.tunnel:
            users.setdefault((tunnel.type, tunnel.id), []).append(route)
    return [users[key] for key in sorted(users)]


def _tunnel_test(word: str) -> Callable[[Route], bool]:
    """Whether a tunnel has it as its label, as a field of its identifier, or among that one's octets."""
    address, number = _parsed(parse_address, word), None
    if re.fullmatch(r"[0-9]{1,10}|0x[0-9a-f]{1,8}", word, re.IGNORECASE):
        number = int(word, 16 if word[1:2] in ("x", "X") else 10)
    is_hex = re.fullmatch(r"(?:0x)?(?:[0-9a-f]{2}:?){4,}", word, re.IGNORECASE) and not address
    octets = bytes.fromhex(word.lower().removeprefix("0x").replace(":", "")) if is_hex else None
    values: set[object] = {address_text(address)} if address else {number}
    if number is not None and number < 2**32:
        values.add(address_text(number.to_bytes(4)))  # some routers print a P2MP ID as a number
    # It is far cheaper to look for these in the attribute than to parse it.
    clues = [address, octets]
    if number is not None:
        end_of_field, start_of_label = number % 2**16, number % 2**20 >> 4
        clues += end_of_field.to_bytes(2), start_of_label.to_bytes(2)
        if number < 2**8:
            clues.append(number.to_bytes())
    needles = list(filter(None, clues))

    def test(route: Route) -> bool:
        pmsi = route.best.pmsi or b""
        if not any(needle in pmsi for needle in needles):
            return False
        tunnel = Tunnel.parse(pmsi)
        is_label = bool(number) and tunnel.label == number
        return (
            is_label
            or bool(octets and octets in tunnel.id)
            or not values.isdisjoint(tunnel.fields().values())
        )

    return test


def _tunnel_hit(network: Network, users: list[Route]) -> TunnelHit:
    carried = (
        traffic_text(route.nlri) if route.nlri.group is not None else "the whole VPN"
        for route in sorted(users, key=precedence)
    )
    return TunnelHit(**asdict(describe_used_tunnel(network, users)), carries=list(dict.fromkeys(carried)))
