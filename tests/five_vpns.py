"""Four PEs and five VPNs, route by route, with one malformed attribute and one planted fault."""

from collections.abc import Iterator

from collector.lab import encode as e
from schema.bgp.protocol import Family, TunnelType

VPNS = {
    "video": "65000:100",
    "trading": "65000:200",
    "campus": "65000:300",
    "radio": "65000:400",
    "cctv": "65000:500",
}
BROKEN_FLOW = "trading", "203.0.113.20", "232.2.2.2"
PES = PE1, PE2, PE3, PE4 = "192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"

_V6 = Family.IPV6_MCAST_VPN
_Said = Iterator[tuple[str, bytes]]  # each PE and its UPDATE


def _advert(
    pe: str, vpn: str, route: bytes, tunnel: bytes | None, family: Family = Family.IPV4_MCAST_VPN
) -> _Said:
    yield pe, e.announce(route, pe, [VPNS[vpn]], tunnel, family)


def _toward(
    upstream: str, pe: str, route: bytes, tunnel: bytes | None = None, family: Family = Family.IPV4_MCAST_VPN
) -> _Said:
    """A join or a leaf. A leaf's target has the number 0; a join's names a VRF on the upstream PE."""
    yield pe, e.announce(route, pe, [f"{upstream}:{0 if route[0] == 4 else 7}"], tunnel, family)


def _video() -> _Said:
    """mLDP everywhere, in both families, with the busiest channels on S-PMSIs, and a partner AS."""
    for number, pe in enumerate(PES, 1):
        for family in (Family.IPV4_MCAST_VPN, _V6):
            yield from _advert(pe, "video", e.ipmsi(f"{pe}:100", pe), e.mldp(pe, 100 + number), family)
    rd = f"{PE1}:100"
    yield from _advert(PE1, "video", e.spmsi(rd, "198.51.100.10", "232.1.1.1", PE1), e.mldp(PE1, 1001))
    yield from _toward(PE1, PE2, e.source_join(rd, "198.51.100.10", "232.1.1.1"))
    yield from _toward(PE1, PE3, e.source_join(rd, "198.51.100.10", "232.1.1.2"))
    flow = "2001:db8:100::10", "ff3e::8000:1"
    yield from _advert(PE1, "video", e.spmsi(rd, *flow, PE1), e.mldp(PE1, 1002), _V6)
    yield from _toward(PE1, PE4, e.source_join(rd, *flow), family=_V6)
    yield from _advert(PE4, "video", e.inter_as_ipmsi("64500:100", 64500), e.mldp(PE4, 1003))


def _trading() -> _Said:
    """RSVP-TE. The planted fault: PE2 has a source, but was set up as a receiver, with no tunnel."""
    for pe in (PE1, PE2, PE3):
        yield from _advert(pe, "trading", e.ipmsi(f"{pe}:200", pe), e.rsvp(pe, 200) if pe == PE1 else None)
    feed = e.spmsi(f"{PE1}:200", "203.0.113.10", "232.2.2.1", PE1)
    yield from _advert(PE1, "trading", feed, e.rsvp(PE1, 201, flags=1))
    for pe in (PE2, PE3):
        yield from _toward(PE1, pe, e.source_join(f"{PE1}:200", "203.0.113.10", "232.2.2.1"))
        yield from _toward(PE1, pe, e.leaf(feed, pe))
    yield from _toward(PE2, PE3, e.source_join(f"{PE2}:200", *BROKEN_FLOW[1:]))


def _campus() -> _Said:
    """PIM in the core and sparse mode at the customer. PE4's tunnel type is undefined."""
    for number, pe in enumerate(PES[1:], 2):
        tunnel = e.pim(pe, f"232.30.0.{number}", 99 if pe == PE4 else TunnelType.PIM_SSM)
        yield from _advert(pe, "campus", e.ipmsi(f"{pe}:300", pe), tunnel)
    yield from _toward(PE2, PE3, e.shared_join(f"{PE2}:300", "198.51.100.1", "233.252.0.1"))
    yield from _advert(PE2, "campus", e.source_active(f"{PE2}:300", "198.51.100.30", "233.252.0.1"), None)
    yield from _toward(PE2, PE3, e.source_join(f"{PE2}:300", "198.51.100.30", "233.252.0.1"))


def _radio() -> _Said:
    """Profile 14: no I-PMSI tunnels, and a (*,*) S-PMSI from the sender."""
    for pe in (PE3, PE4):
        yield from _advert(pe, "radio", e.ipmsi(f"{pe}:400", pe), None)
    yield from _advert(PE3, "radio", e.spmsi(f"{PE3}:400", "*", "*", PE3), e.mldp(PE3, 400))
    yield from _toward(PE3, PE4, e.source_join(f"{PE3}:400", "198.51.100.40", "232.4.4.4"))


def _cctv() -> _Said:
    """Ingress replication, and one flow on BIER."""
    for number, pe in enumerate((PE1, PE4)):
        yield from _advert(pe, "cctv", e.ipmsi(f"{pe}:500", pe), e.ingress_replication(pe, 24500 + number))
    camera = e.spmsi(f"{PE4}:500", "203.0.113.50", "232.5.5.5", PE4)
    yield from _advert(PE4, "cctv", camera, e.bier(PE4, 4, 24510))
    yield from _toward(PE4, PE1, e.source_join(f"{PE4}:500", "203.0.113.50", "232.5.5.5"))
    yield from _toward(PE4, PE1, e.leaf(camera, PE1), e.bier(PE1, 1, 0, flags=0))


def tables() -> dict[str, list[bytes]]:
    found: dict[str, list[bytes]] = {pe: [] for pe in PES}
    for vpn in (_video, _trading, _campus, _radio, _cctv):
        for pe, update in vpn():
            found[pe].append(update)
    return found
