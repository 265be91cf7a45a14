"""Facts about MVRFs: the VRFs that have MCAST-VPN routes."""

from collections.abc import Callable, Iterator
from operator import attrgetter, not_, truth
from typing import Any

from agent.mibs.facts.kinds import configured, from_unicast
from agent.mibs.facts.tunnels import PointTo
from agent.smi import syntax
from agent.smi.declare import Fact
from agent.tables import index
from agent.tables.by_vrf import ByVrf
from agent.tables.row import Row
from agent.tables.views import Views
from schema.bgp.protocol import MCAST_FAMILIES, Family
from schema.rib.route import Route, precedence
from schema.rib.topic import RouteTopic
from schema.settings.model import MODES, SITE_TYPES, UMH_SELECTIONS, UNASSIGNED

_FOR_MLDP = 0x43, 0x47  # S-PMSIs and joins


def routes_under(rows: ByVrf, prefix: bytes) -> Iterator[Route]:
    """In the order of their rows."""
    for key in rows.under(prefix):
        yield from sorted(rows[key], key=precedence)


def _count_in(
    family: Family, which: str = "", is_counted: Callable[[bool], bool] = lambda _by_pim: True
) -> Fact:
    def read(row: Row) -> int:
        mvrfs, is_by_pim = row.views.mvrf_families.by_key.values(), row.views.network.vrf_map.is_by_pim
        return sum(mvrf.family is family and is_counted(is_by_pim(mvrf.name)) for mvrf in mvrfs)

    return Fact(syntax.GAUGE32, f"The VRFs that have {family.afi_text} MCAST-VPN routes{which}.", read)


def _count_mldp(row: Row) -> int:
    """Such routes are not placed, but like the others they begin with the RD of a PE's VRF."""
    network = row.views.collector.network
    routes = (
        route
        for route in network.about(RouteTopic(vrf=UNASSIGNED))
        if route.nlri.type in _FOR_MLDP and route.valid
    )
    sites = filter(None, map(network.sites.get, {route.nlri.raw[2:10] for route in routes}))
    return sum(index.vrf(name) in row.views.mvrfs for name in {name for site in sites for name in site.vrfs})


_BY_PIM, _BY_BGP = (
    ", and have the setting signalling = pim",
    ", but for those with the setting signalling = pim",
)
COUNT = Fact(syntax.GAUGE32, "The VRFs that have MCAST-VPN routes.", lambda row: len(row.views.mvrfs))
COUNT_V4, COUNT_V6 = map(_count_in, MCAST_FAMILIES)
COUNT_PIM_V4, COUNT_PIM_V6 = (_count_in(family, _BY_PIM, truth) for family in MCAST_FAMILIES)
COUNT_BGP_V4, COUNT_BGP_V6 = (_count_in(family, _BY_BGP, not_) for family in MCAST_FAMILIES)
COUNT_MLDP = Fact(syntax.GAUGE32, "The VRFs whose RDs have routes for customer mLDP (RFC 7441).", _count_mldp)

LAST_ACTION = Fact(
    syntax.enumeration("createdMvrf deletedMvrf modifiedMvrfIpmsiConfig modifiedMvrfSpmsiConfig"),
    "Whether the MVRF's first route came, or an I-PMSI or S-PMSI route last changed.",
    lambda row: row.item.action,
)
LAST_ACTION_TIME = Fact(
    syntax.TIME_STAMP, "When that happened.", lambda row: row.views.clock.timestamp(row.item.action_at)
)
LAST_ACTION_DATE = Fact(syntax.DATE_AND_TIME, "When that happened.", lambda row: row.item.action_at)
CREATION_DATE = Fact(syntax.DATE_AND_TIME, "When the MVRF's first route came.", lambda r: r.item.created_at)
PROTOCOL = Fact(
    syntax.enumeration("pim bgp"),
    "pim if the VRF has the setting signalling = pim; else bgp, the only protocol that a collector hears.",
    lambda row: 1 if row.views.network.vrf_map.is_by_pim(row.item.name) else 2,
)


def _first_pmsi(kind: str, rows_of: Callable[[Views], ByVrf]) -> Callable[[PointTo], Fact]:
    def first(row: Row) -> Route | None:
        return next((r for r in routes_under(rows_of(row.views), row.key) if r.has_tunnel), None)

    meaning = f"The PMSI of the VRF's first {kind} advertisement that has a tunnel; else zeroDotZero."
    return lambda point_to: Fact(syntax.ROW_POINTER, meaning, lambda row: point_to(row.views, first(row)))


ipmsi_pointer = _first_pmsi("intra-AS I-PMSI", attrgetter("ipmsi_adverts"))
inter_as_pointer = _first_pmsi("inter-AS I-PMSI", attrgetter("inter_as_adverts"))


def _first_unicast(name: str) -> Callable[[Row], Any]:
    def read(row: Row) -> Any:
        # An MVRF's key is a prefix of its unicast rows' keys, as an AFI and an address type have one number.
        routes = routes_under(row.views.unicast, row.key)
        return next((v for r in routes if (v := getattr(r.best.attributes, name)) is not None), None)

    return read


ROUTE_IMPORT = from_unicast(
    syntax.OCTETS.called(syntax.RD.name),
    "The whole VRF Route Import community of the VRF's first unicast route that has one.",
    _first_unicast("route_import"),
)
SOURCE_AS = from_unicast(
    syntax.AS_NUMBER,
    "The Source AS of the VRF's first unicast route that has one.",
    _first_unicast("source_as"),
)

UMH_SELECTION = configured(
    "umh_selection",
    "How the PEs choose an upstream PE",
    syntax.enumeration("highestPeAddress cRootGroupHashing ucastUmhRoute"),
    UMH_SELECTIONS,
)
SITE_TYPE = configured(
    "site_type",
    "Whether the sites send, receive or both",
    syntax.enumeration("senderReceiver receiverOnly senderOnly"),
    SITE_TYPES,
)
MODE = configured("mode", "Whether shared trees cross the core", syntax.enumeration("rptSpt sptOnly"), MODES)
TUNNEL_LIMIT = configured("selective_tunnel_limit", "The most selective tunnels on a PE")
MESSAGE_RATE_LIMIT = configured("message_rate_limit", "The most customer multicast messages a second")
MAX_SPMSIS = configured("max_spmsi_routes", "The most S-PMSI routes")
MAX_SPMSI_RATE = configured("max_spmsi_route_rate", "The most S-PMSI routes a second")
MAX_SOURCE_ACTIVES = configured("max_source_active_routes", "The most Source Active routes")
MAX_SOURCE_ACTIVE_RATE = configured("max_source_active_route_rate", "The most Source Active routes a second")


def has_family(row: Row, family: Family) -> bool:
    return index.vrf(row.item.name) + bytes([family.afi]) in row.views.mvrf_families
