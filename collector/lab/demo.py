"""The demo: five VPNs on four PEs behind a reflector, with one malformed attribute and one broken stream."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

from collector.lab.intent import (
    ANY,
    EVERY_FLOW,
    UNDEFINED_TUNNEL_TYPE,
    CustomerFlow,
    NetworkIntent,
    Partner,
    PeIntent,
    Selective,
    TunnelIntent,
    VrfIntent,
)
from schema.bgp.protocol import TunnelType

VPNS = {
    "video": "65000:100",
    "trading": "65000:200",
    "campus": "65000:300",
    "radio": "65000:400",
    "cctv": "65000:500",
}
PES = LONDON, PARIS, MADRID, OSLO = (
    PeIntent("london", "192.0.2.1", router_id="192.0.2.101"),
    PeIntent("paris", "192.0.2.2", router_id="192.0.2.102"),
    PeIntent("madrid", "192.0.2.3", router_id="192.0.2.103"),
    PeIntent("oslo", "192.0.2.4", router_id="192.0.2.104"),
)
BROKEN_FLOW = "trading", "203.0.113.20", "232.2.2.2"
BROKEN_PE = PARIS
REFLECTOR_ADDRESS = "127.0.0.11"
CHANNEL_SECONDS = 3.0
REFLECTOR_SETTINGS = "\n[bgp]\npath_limit = 64\n"  # the simulated one sends every path

_STUDIO = "198.51.100.10"
# Too many for one to flap.
_CHANNELS = [CustomerFlow(_STUDIO, f"232.1.1.{number}") for number in range(10, 60)]


def settings_text() -> str:
    vrfs = (f'[[vrf]]\nname = "{name}"\nroute_targets = ["{target}"]\n' for name, target in VPNS.items())
    pes = (f'[[pe]]\nname = "{pe.name}"\naddresses = ["{pe.address}", "{pe.router_id}"]\n' for pe in PES)
    return "\n".join(["settle_seconds = 2\n", *vrfs, *pes])


def networks() -> Iterator[NetworkIntent]:
    """The network at each turn, for ever: all that changes is the channel that a viewer in Oslo watches."""
    for channel in cycle(_CHANNELS):
        yield NetworkIntent((*_video(channel), *_trading(), *_campus(), *_radio(), *_cctv()))


def _vrf(vpn: str, pe: PeIntent, prefix: str, inclusive: TunnelIntent | None = None) -> VrfIntent:
    target = VPNS[vpn]
    number = int(target.partition(":")[2])
    rd = f"{pe.address}:{number}"
    return VrfIntent(vpn, pe, rd, number // 100, (target,), (target,), (prefix,), inclusive=inclusive)


def _mldp(lsp_id: int) -> TunnelIntent:
    return TunnelIntent(TunnelType.MLDP_P2MP, lsp_id)


def _video(channel: CustomerFlow) -> Iterator[VrfIntent]:
    """mLDP everywhere, in both families, with the busiest channels on S-PMSIs, and a partner AS."""
    london, paris, madrid, oslo = (
        replace(_vrf("video", pe, f"198.51.100.{16 * place}/28", _mldp(101 + place)), families=(4, 6))
        for place, pe in enumerate(PES)
    )
    news, sport = CustomerFlow(_STUDIO, "232.1.1.1"), CustomerFlow(_STUDIO, "232.1.1.2")
    films = CustomerFlow("2001:db8:100::10", "ff3e::8000:1")
    yield replace(
        london,
        prefixes=(*london.prefixes, "2001:db8:100::/48"),
        sources=(news, sport, films, *_CHANNELS),
        selective=(Selective(news, _mldp(1001)), Selective(films, _mldp(1002), family=6)),
    )
    yield replace(paris, receivers=(news,))
    yield replace(madrid, receivers=(sport,))
    yield replace(oslo, receivers=(films, channel), partners=(Partner("64500:100", 64500, _mldp(1003)),))


def _trading() -> Iterator[VrfIntent]:
    """RSVP-TE. The mistake: Paris has a source, but was set up as a receiver, with no tunnel."""
    prices, orders = CustomerFlow("203.0.113.10", "232.2.2.1"), CustomerFlow(*BROKEN_FLOW[1:])
    yield replace(
        _vrf("trading", LONDON, "203.0.113.0/28", TunnelIntent(TunnelType.RSVP_TE_P2MP, 200)),
        sources=(prices,),
        selective=(Selective(prices, TunnelIntent(TunnelType.RSVP_TE_P2MP, 201)),),
    )
    yield replace(_vrf("trading", PARIS, "203.0.113.16/28"), sources=(orders,), receivers=(prices,))
    yield replace(_vrf("trading", MADRID, "203.0.113.32/28"), receivers=(prices, orders))


def _campus() -> Iterator[VrfIntent]:
    """PIM in the core and sparse mode at the customer. Oslo's tunnel type is undefined."""
    lecture, rp = CustomerFlow("198.51.100.70", "233.252.0.1"), "198.51.100.65"
    paris = _vrf("campus", PARIS, "198.51.100.64/28", TunnelIntent(TunnelType.PIM_SSM, group="232.30.0.2"))
    madrid = _vrf("campus", MADRID, "198.51.100.80/28", TunnelIntent(TunnelType.PIM_SSM, group="232.30.0.3"))
    yield replace(paris, rp=rp, holds_rp=True, sources=(lecture,))
    yield replace(madrid, rp=rp, receivers=(CustomerFlow(ANY, lecture.group),))
    yield _vrf("campus", OSLO, "198.51.100.96/28", TunnelIntent(UNDEFINED_TUNNEL_TYPE))


def _radio() -> Iterator[VrfIntent]:
    """Profile 14: no I-PMSI tunnels, and a (*,*) S-PMSI from the sender."""
    music = CustomerFlow("198.51.100.140", "232.4.4.4")
    madrid = _vrf("radio", MADRID, "198.51.100.128/28")
    yield replace(madrid, sources=(music,), selective=(Selective(EVERY_FLOW, _mldp(400)),))
    yield replace(_vrf("radio", OSLO, "198.51.100.144/28"), receivers=(music,))


def _cctv() -> Iterator[VrfIntent]:
    """Ingress replication, and one flow on BIER."""
    camera = CustomerFlow("203.0.113.50", "232.5.5.5")
    london = _vrf("cctv", LONDON, "203.0.113.64/28", TunnelIntent(TunnelType.INGRESS_REPLICATION, 24500))
    oslo = _vrf("cctv", OSLO, "203.0.113.48/28", TunnelIntent(TunnelType.INGRESS_REPLICATION, 24501))
    yield replace(london, receivers=(camera,))
    yield replace(
        oslo, sources=(camera,), selective=(Selective(camera, TunnelIntent(TunnelType.BIER, 24510)),)
    )
