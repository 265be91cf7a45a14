"""MVPN-COLLECTOR-MIB's tables of routes: what the standard ones lack, and their indexes in words."""

from agent.mibs import draft_mvpn
from agent.mibs.collector_peers import OBJECTS
from agent.mibs.facts import adverts, labels, mroutes, tunnels
from agent.mibs.facts.kinds import VRF
from agent.smi import syntax
from agent.smi.declare import Fact, Object, Table, borrowed
from agent.smi.syntax import GAUGE32, TEXT, UNSIGNED32
from schema.bgp.protocol import route_type_text

ROUTE_COUNTS = Table(
    "mvpnColRouteCountTable",
    (*OBJECTS, 3),
    meaning="Each type of route that a VRF has.",
    rows=lambda views: views.route_counts,
    index=[
        VRF,
        Object(
            1,
            "mvpnColRouteType",
            Fact(
                UNSIGNED32.called("Unsigned32", "(0..256)"), "The MCAST-VPN route type; 256 for VPN unicast."
            ),
        ),
    ],
    columns=[
        Object(
            2, "mvpnColRouteCount", Fact(GAUGE32, "Valid routes.", lambda r: r.item.vrf.counts[r.item.type])
        ),
        Object(3, "mvpnColRouteVrf", labels.VRF),
        Object(
            4,
            "mvpnColRouteTypeName",
            Fact(TEXT, "The type as the CLI names it.", lambda row: route_type_text(row.item.type)),
        ),
    ],
)


def _advert_details(name: str, number: int, adverts_table: Table, columns: list[Object]) -> Table:
    return Table(
        name,
        (*OBJECTS, number),
        meaning=f"More about each row of {adverts_table.name}, under the same index.",
        rows=adverts_table.rows,
        index=borrowed(adverts_table.index),
        columns=columns,
    )


_ROUTE = Fact(TEXT, "The route as Junos prints it.", lambda row: row.route.nlri.text)
_LABEL = tunnels.of_tunnel(
    syntax.LABEL, "This route's own label; absent without a valid tunnel.", lambda t: t.label
)
_TUNNEL = Fact(TEXT, "The tunnel in words, or why there is none.", lambda row: row.route.tunnel_text)

IPMSIS = _advert_details(
    "mvpnColIpmsiTable",
    4,
    draft_mvpn.IPMSI_ADVERTS,
    [
        Object(1, "mvpnColIpmsiRoute", _ROUTE),
        Object(2, "mvpnColIpmsiUpTime", adverts.UP_TIME),
        Object(3, "mvpnColIpmsiLabel", _LABEL),
        Object(4, "mvpnColIpmsiTunnel", _TUNNEL),
        Object(5, "mvpnColIpmsiVrf", labels.VRF),
        Object(6, "mvpnColIpmsiFamily", labels.FAMILY),
        Object(7, "mvpnColIpmsiRd", labels.RD),
        Object(8, "mvpnColIpmsiPe", labels.PE),
        Object(9, "mvpnColIpmsiPeName", labels.PE_NAME),
    ],
)
INTER_AS = _advert_details(
    "mvpnColInterAsTable",
    5,
    draft_mvpn.INTER_AS_ADVERTS,
    [
        Object(1, "mvpnColInterAsRoute", _ROUTE),
        Object(2, "mvpnColInterAsUpTime", adverts.UP_TIME),
        Object(3, "mvpnColInterAsLabel", _LABEL),
        Object(4, "mvpnColInterAsTunnel", _TUNNEL),
        Object(5, "mvpnColInterAsVrf", labels.VRF),
        Object(6, "mvpnColInterAsFamily", labels.FAMILY),
        Object(7, "mvpnColInterAsRd", labels.RD),
        Object(8, "mvpnColInterAsPe", labels.PE),
        Object(9, "mvpnColInterAsPeName", labels.PE_NAME),
    ],
)
SPMSIS = _advert_details(
    "mvpnColSpmsiTable",
    6,
    draft_mvpn.SPMSI_ADVERTS,
    [
        Object(1, "mvpnColSpmsiRoute", _ROUTE),
        Object(2, "mvpnColSpmsiUpTime", adverts.UP_TIME),
        Object(3, "mvpnColSpmsiLabel", _LABEL),
        Object(4, "mvpnColSpmsiTunnel", _TUNNEL),
        Object(5, "mvpnColSpmsiVrf", labels.VRF),
        Object(6, "mvpnColSpmsiFamily", labels.FAMILY),
        Object(7, "mvpnColSpmsiRd", labels.RD),
        Object(8, "mvpnColSpmsiPe", labels.PE),
        Object(9, "mvpnColSpmsiPeName", labels.PE_NAME),
        Object(10, "mvpnColSpmsiFlow", labels.FLOW),
        Object(11, "mvpnColSpmsiSource", labels.SOURCE),
        Object(12, "mvpnColSpmsiGroup", labels.GROUP),
    ],
)

FLOWS = Table(
    "mvpnColFlowTable",
    (*OBJECTS, 9),
    meaning="More about each row of mvpnMrouteTable, under the same index.",
    rows=lambda views: views.mroutes,
    index=borrowed(draft_mvpn.MROUTES.index),
    columns=[
        Object(1, "mvpnColFlowReceivers", mroutes.RECEIVERS),
        Object(2, "mvpnColFlowReceiversComplete", mroutes.RECEIVERS_COMPLETE),
        Object(3, "mvpnColFlowVrf", labels.VRF),
        Object(4, "mvpnColFlowFamily", labels.FAMILY),
        Object(5, "mvpnColFlowRd", labels.RD),
        Object(6, "mvpnColFlowPe", labels.UPSTREAM),
        Object(7, "mvpnColFlowPeName", labels.UPSTREAM_NAME),
        Object(8, "mvpnColFlowText", labels.FLOW),
        Object(9, "mvpnColFlowSource", labels.SOURCE),
        Object(10, "mvpnColFlowGroup", labels.GROUP),
    ],
)
