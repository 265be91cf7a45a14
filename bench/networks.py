"""Large, healthy networks: 200 PEs, and a VPN for every hundred routes. Routes come in a shuffled order."""

import random
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from agent.ber import Oid
from bench import bmp
from collector.lab import encode as e
from collector.wire.messages import HEADER_SIZE
from collector.wire.update import decode_update
from schema.bgp.attributes import parse_attributes
from schema.bgp.notation import parse_address
from schema.bgp.protocol import MCAST_FAMILIES, Afi, Family, Subtype
from schema.settings.serving import DEFAULT_ROOT

PES = [f"192.0.2.{number}" for number in range(1, 201)]
SPMSI_TABLE = (*DEFAULT_ROOT, 1, 1, 4, 3)


class RouteLoad(NamedTuple):
    """A reflector's whole table as octets to send, and how to tell that it has arrived."""

    data: bytes  # what the reflector sends, End-of-RIB included
    routes: int
    updates: int
    last: Oid  # an instance that appears with the last route


def marker(number: int, has_path: bool = False) -> tuple[bytes, Oid]:
    """An S-PMSI in the first VPN, and its instance of mvpnSpmsiAdvtReceived."""
    group = 232, 255, *divmod(number, 256)
    route = e.spmsi(f"{PES[0]}:1", "203.0.113.1", ".".join(map(str, group)), PES[0])
    index = 7, *b"65000:1", 1, 4, *group, 32, 4, 203, 0, 113, 1, 32, 1, 4, 192, 0, 2, 1
    if has_path:
        route = with_path(1, route)
    return e.announce(route, PES[0], ["65000:1"], e.mldp(PES[0], 2**31 + number)), (
        *SPMSI_TABLE,
        1,
        11,
        *index,
    )


def with_path(identifier: int, route: bytes) -> bytes:
    return identifier.to_bytes(4) + route


def _family_of(vpn: int) -> Family:
    return Family.IPV6_MCAST_VPN if vpn % 10 == 0 else Family.IPV4_MCAST_VPN


def _flow(family: Family, number: int, ssm: bool = True) -> tuple[str, str]:
    if family.afi == Afi.IPV6:
        return f"2001:db8::{number + 1:x}", f"{'ff3e' if ssm else 'ff0e'}::db8:{number:x}"
    return f"198.51.100.{number + 1}", f"232.1.1.{number}" if ssm else f"233.252.0.{number}"


def pes_of(vpn: int) -> list[str]:
    return [PES[(vpn - 1 + 10 * step) % 200] for step in range(20)]


def _usual(vpn: int, has_paths: bool = False) -> Iterator[bytes]:
    """Types 1 to 7 in the proportions 20, 1, 25, 15, 5, 4 and 30. A tenth of the VPNs are IPv6."""
    pes, family, target = pes_of(vpn), _family_of(vpn), [f"65000:{vpn}"]

    def announce(
        route: bytes, pe: str, targets: list[str], pmsi: bytes | None = None, path: int = 1
    ) -> bytes:
        return e.announce(with_path(path, route) if has_paths else route, pe, targets, pmsi, family)

    def tunnel(pe: str, number: int, flags: int = 0) -> bytes:
        serial = vpn * 64 + number
        if vpn % 4 == 2 and not flags:
            return e.pim(pe, "232.{}.{}.{}".format(*serial.to_bytes(3)))
        return e.bier(pe, PES.index(pe) + 1, serial) if vpn % 4 == 3 else e.mldp(pe, serial, flags=flags)

    for pe in pes:
        own = e.ingress_replication(pe, 16 + vpn) if vpn % 4 == 3 else tunnel(pe, 0)
        yield announce(e.ipmsi(f"{pe}:{vpn}", pe), pe, target, own)
    yield announce(e.inter_as_ipmsi(f"64500:{vpn}", 64500), pes[0], target, tunnel(pes[0], 63))
    for number in range(30):
        sender, receiver = pes[number % 5], pes[5 + number % 15]
        rd, tracked = f"{sender}:{vpn}", number < 15
        for path in range(3 if has_paths and not tracked else 1):
            join = e.source_join(rd, *_flow(family, number))
            yield announce(join, pes[5 + (number + path) % 15], [rd], path=1 + path)
        if number < 25:
            route = e.spmsi(rd, *_flow(family, number), sender)
            own = tunnel(sender, 1 + number, flags=1) if tracked else e.mldp(sender, vpn * 64 + 1 + number)
            yield announce(route, sender, target, own)
            if tracked:
                yield announce(e.leaf(route, receiver), receiver, [f"{sender}:0"])
        if number < 5:
            yield announce(e.source_active(rd, *_flow(family, number, False)), sender, target)
        if number < 4:
            yield announce(e.shared_join(rd, *_flow(family, number, False)), receiver, [rd])


def _unicast(vpn: int, has_multicast: bool) -> Iterator[bytes]:
    """An UPDATE from each of 20 PEs: with multicast, 100 routes that cover its sources; or else 200."""
    is_ipv6 = _family_of(vpn) == Family.IPV6_MCAST_VPN
    family = Family.IPV6_MPLS_VPN if is_ipv6 else Family.IPV4_MPLS_VPN
    for place, pe in enumerate(pes_of(vpn)):
        if not has_multicast:
            numbers = range(10 * place, 10 * place + 10)
        else:
            numbers = range(place, 55, 5) if place < 5 else range(50 + 3 * place, 53 + 3 * place)
        addresses = (_flow(_family_of(vpn), number)[0] for number in numbers)
        routes = b"".join(e.unicast(f"{pe}:{vpn}", f"{one}/{128 if is_ipv6 else 32}") for one in addresses)
        communities = [e.community(Subtype.VRF_ROUTE_IMPORT, f"{pe}:{vpn}")] if has_multicast else []
        yield e.announce(
            routes, f"::ffff:{pe}" if is_ipv6 else pe, [f"65000:{vpn}"], None, family, communities
        )


def _selective(vpn: int, per_update: int) -> Iterator[bytes]:
    for first in range(0, 100, per_update):
        pe = PES[(vpn - 1 + first) % 200]
        flows = (_flow(Family.IPV4_MCAST_VPN, number) for number in range(first, first + per_update))
        routes = b"".join(e.spmsi(f"{pe}:{vpn}", *flow, pe) for flow in flows)
        yield e.announce(routes, pe, [f"65000:{vpn}"], e.mldp(pe, vpn * 128 + first))


SHAPES: dict[str, Callable[[int], Iterator[bytes]]] = {
    "usual": _usual,
    "hard": lambda vpn: _selective(vpn, 1),  # every route an S-PMSI with a tunnel of its own
    "packed": lambda vpn: _selective(vpn, 25),  # 25 S-PMSIs, with one tunnel, to an UPDATE
}


def updates(shape: str, routes: int) -> list[bytes]:
    found = [update for vpn in range(1, routes // 100 + 1) for update in SHAPES[shape](vpn)]
    random.Random(6514).shuffle(found)
    return found


def by_bmp(routes: int) -> RouteLoad:
    """The usual network as its reflector would report it: each PE is a peer, and their tables in turn."""
    by_pe: dict[bytes, list[bytes]] = {parse_address(pe): [] for pe in PES}
    for update in updates("usual", routes):
        _, _, attributes = decode_update(update[HEADER_SIZE:]).announced[0]
        by_pe[parse_attributes(attributes).next_hop].append(update)
    peers, (last, oid) = [bmp.Monitored(pe) for pe in PES], marker(0)
    tables = (peer.table(*sent) for peer, sent in zip(peers, by_pe.values(), strict=True))
    data = b"".join([bmp.initiation("bench"), *(peer.up() for peer in peers), *tables, peers[0].routes(last)])
    count = routes // 100 * 100 + 1
    return RouteLoad(data, count, count, oid)


def table(shape: str, routes: int) -> RouteLoad:
    last, oid = marker(0)
    sent = [*updates(shape, routes), last]
    return RouteLoad(b"".join(sent) + e.end_of_rib(*MCAST_FAMILIES), routes // 100 * 100 + 1, len(sent), oid)


def provider(routes: int, has_paths: bool = True, only: Collection[int] | None = None) -> RouteLoad:
    """The usual network, and nine VPN unicast routes for each of its own. `only` picks some of the VPNs."""
    count = routes // 100
    vpns = [vpn for vpn in range(1, 5 * count + 1) if only is None or vpn in only]
    multicast = [update for vpn in vpns if vpn <= count for update in _usual(vpn, has_paths)]
    sent = [*multicast, *(update for vpn in vpns for update in _unicast(vpn, vpn <= count))]
    random.Random(6514).shuffle(sent)
    last, oid = marker(0, has_paths)
    stored = len(multicast) + sum(100 if vpn <= count else 200 for vpn in vpns) + 1
    return RouteLoad(b"".join(sent) + last + e.end_of_rib(*Family), stored, len(sent) + 1, oid)
