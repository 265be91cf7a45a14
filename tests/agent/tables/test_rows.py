"""The rules by which routes become rows, read through `table`."""

import pytest

from agent.mibs import draft_mvpn, l3vpn, listing
from agent.tables import index
from agent.tables.vrf_rows import Action
from collector.lab import encode as e
from schema.bgp.protocol import Family, Subtype
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, ROOT, RR2, VRFS, G, S, ipmsi, join, mldp_index, spmsi

RFC = "BGP-MPLS-LAYER3-VPN-MULTICAST-MIB::"


def columns(lab, table, *endings):
    def pick(row, ending):
        return next(value for name, value in row.items() if name.endswith(ending))

    return [tuple(pick(row, ending) for ending in endings) for row in lab.json("table", table)]


def test_a_join_counts_toward_the_most_specific_spmsi_of_its_upstream_pe(lab):
    lab.table(
        *(
            spmsi(source=source, group=group)
            for source, group in ((S, G), (S, "*"), ("*", "233.252.0.1"), ("*", "*"))
        ),
        spmsi(PE2, RD1),
        spmsi(group="232.2.2.2", tunnel=e.pmsi(0, flags=1)),
        *(join(group=group) for group in (G, "232.2.2.2", "232.3.3.3", "233.252.0.1", "233.252.0.2")),
        e.announce(e.shared_join(RD1, "198.51.100.9", "233.252.0.1"), PE3, [f"{PE1}:7"]),
    )
    assert columns(lab, "mvpnSpmsiAdvtTable", "SourceAddr", "GroupAddr", "OrigAddr", "RefCnt") == [
        ("0.0.0.0", "0.0.0.0", PE1, 1),
        (S, "0.0.0.0", PE1, 2),
        (S, G, PE1, 1),
        (S, G, PE2, 0),
        (S, "232.2.2.2", PE1, 0),
        ("0.0.0.0", "233.252.0.1", PE1, 2),
    ]


def test_wildcards_take_each_tables_own_form(lab):
    v6 = Family.IPV6_MCAST_VPN
    lab.table(
        spmsi(source="*", group="*", family=v6), e.announce(e.shared_join(RD1, S, G), PE3, [f"{PE1}:7"])
    )
    assert columns(lab, "mvpnSpmsiTable", "AddrType", "GroupAddr", "GroupPrefixLen", "SourceAddr") == [
        ("ipv6", "::", 128, "::")
    ]
    assert columns(lab, f"{RFC}mvpnSpmsiTable", "GroupAddr", "GroupPrefixLen", "SourceAddrType") == [
        ("ff00::", 8, "unknown")
    ]
    assert columns(
        lab, "mvpnMrouteTable", "SourceAddrType", "SourceAddr", "SourcePrefixLength", "NeighborAddr"
    ) == [("unknown", "", 0, PE1)]


def test_routes_that_collide_share_a_row_and_losing_one_is_a_discontinuity(lab):
    model = lab.model()
    lab.table(spmsi(rd=RD2, tunnel=e.mldp(PE1, 9)), spmsi(), spmsi())
    lab.follow(model)
    (before,) = listing.records(model.everyone, draft_mvpn.SPMSI_ADVERTS)
    assert before["mvpnSpmsiAdvtReceived"] == 3
    assert before["mvpnSpmsiAdvtTunnelAttribute"] == f"{ROOT[1:]}.2.1.1.1.3.{mldp_index(PE1, 2)}"
    lab.clock.advance(0.02)  # a TimeStamp counts hundredths
    lab.send(e.withdraw(e.spmsi(RD1, S, G, PE1)))
    lab.follow(model)
    (after,) = listing.records(model.everyone, draft_mvpn.SPMSI_ADVERTS)
    assert after["mvpnSpmsiAdvtReceived"] == 1
    assert after["mvpnSpmsiAdvtCounterDiscontinuityTime"] > before["mvpnSpmsiAdvtCounterDiscontinuityTime"]


def test_the_tunnel_pointer_is_zero_unless_some_peer_has_a_valid_tunnel(lab):
    lab.table(ipmsi(tunnel=e.pmsi(99)), ipmsi(PE2, RD2, tunnel=None))
    assert columns(lab, "mvpnIpmsiAdvtTable", "TunnelAttribute") == [("0.0",), ("0.0",)]
    assert lab.json("table", "l2L3VpnMcastPmsiTunnelAttributeTable") == []
    lab.table(ipmsi(), peer=RR2)
    assert columns(lab, "mvpnIpmsiAdvtTable", "TunnelAttribute")[0][0].endswith(mldp_index(PE1, 1))


@pytest.mark.parametrize(("flags", "additional"), [(0x41, "000000000005"), (0x01, "000000000000")])
def test_additional_flags_count_only_with_the_extension_flag(lab, flags, additional):
    lab.table(ipmsi(tunnel=e.mldp(PE1, 1, 20024, flags), communities=[bytes.fromhex("0307000000000005")]))
    found = columns(lab, "l2L3VpnMcastPmsiTunnelAttributeTable", "AttributeFlags", "Label", "AddlFlags")
    assert found == [(f"{flags:02x}", 20024, additional)]


def test_pe_settings_are_absent_unless_configured(make_lab):
    text = VRFS.replace(
        '"blue"', '"blue"\nsite_type = "Receiver Only"\nmode = "spt-only"\npim_encapsulation = "gre"'
    )
    lab = make_lab(text).table(ipmsi(tunnel=e.pim(PE1, G)), ipmsi(PE2, RD2, ["65000:2"], e.pim(PE2, G)))
    assert columns(lab, "mvpnGenericTable", "Name", "SiteType", "UmhSelection") == [
        ("red", None, None),
        ("blue", "receiverOnly", None),
    ]
    assert columns(lab, f"{RFC}mvpnBgpTable", "Name", "Mode") == [("blue", "sptOnly")]
    assert columns(lab, "mvpnPmsiTable", "EncapsulationType") == [("greIp",)]
    (red,), (blue,) = columns(lab, "mvpnGenericTable", "IpmsiInfo")
    assert red.startswith("1.3.6.1.2.1.243.1.4.1.3.") and blue.startswith(f"{ROOT[1:]}.1.1.3.1.1.5.")


def test_leaves_become_next_hops_of_the_pmsi_that_they_answer(lab):
    key = e.spmsi(RD1, S, G, PE1)
    leaves = [
        e.announce(e.leaf(key, pe), pe, [f"{PE1}:0"], e.ingress_replication(pe, 16)) for pe in (PE2, PE3)
    ]
    lab.table(*leaves, join(), spmsi(tunnel=e.ingress_replication(PE1, flags=1)))
    ((number,),) = columns(lab, f"{RFC}mvpnPmsiTable", "IfIndex")
    assert columns(lab, "ipMcastRouteNextHopTable", "Group", "IfIndex", "HopAddress") == [
        (G, number, PE2),
        (G, number, PE3),
    ]
    assert columns(lab, f"{RFC}mvpnMrouteTable", "RemoteReplication") == [(2,)]
    assert columns(lab, f"{RFC}mvpnSpmsiTable", "PmsiPointer") == [(f"1.3.6.1.2.1.243.1.4.1.3.{number}",)]


def test_unicast_routes_fill_their_table_and_the_route_columns(lab):
    communities = [
        e.community(Subtype.VRF_ROUTE_IMPORT, f"{PE1}:7"),
        e.community(Subtype.SOURCE_AS, "64500:0"),
    ]
    routes = e.unicast(RD1, "198.51.0.0/16") + e.unicast(RD1, "198.51.100.0/24")
    lab.table(ipmsi(), join(), e.announce(routes, PE1, [BLUE], None, Family.IPV4_MPLS_VPN, communities))
    assert columns(lab, "mplsL3VpnVrfRteTable", "Dest", "PfxLen", "Policy", "CidrNextHop") == [
        ("198.51.0.0", 16, "0.0", PE1),
        ("198.51.100.0", 24, "0.0", PE1),
    ]
    assert columns(lab, "mvpnBgpGenericTable", "RouteImport", "SrcAs") == [("010bc00002010007", 64500)]
    assert columns(lab, "mvpnMrouteTable", "RtProtocol", "RtAddr", "RtPrefixLength") == [
        ("bgp", "198.51.100.0", 24)
    ]
    assert [route["type"] for route in lab.json("routes")] == [1, 7]
    assert len(lab.json("routes", "--type", "unicast")) == 2


def test_the_l3vpn_tables_have_rds_and_targets_as_text(make_lab):
    lab = make_lab(VRFS).table(ipmsi(), spmsi(), e.withdraw(e.spmsi(RD1, S, G, PE1)))
    assert columns(lab, "mplsL3VpnVrfTable", "Name", "RD", "OperStatus") == [
        ("red", "", "down"),
        ("blue", RD1, "up"),
    ]
    assert columns(lab, "mplsL3VpnVrfRTTable", "Name", "VrfRT") == [("red", "65000:2"), ("blue", BLUE)]


@pytest.mark.parametrize("order", ["good cut", "cut good", "cut good cut"])
def test_a_tunnel_cut_short_is_malformed_everywhere_though_what_came_of_it_would_parse(lab, order):
    cut = bytearray(spmsi())
    cut[-len(e.mldp(PE1, 2)) - 1] += 1
    model = lab.table().model()
    for name in order.split():
        lab.send(bytes(cut) if name == "cut" else spmsi())
        lab.follow(model)
        assert len(model.everyone.tunnels) == len(model.everyone.pmsis) == (name == "good")
    reasons = {entry["detail"] for entry in lab.json("history") if entry["event"] == "malformed"}
    assert "the PMSI Tunnel attribute is empty or cut short" in reasons and None not in reasons
    assert e.mldp(PE1, 2).hex() in [record["data"] for record in lab.json("malformed")]
    lab.send(e.withdraw(e.spmsi(RD1, S, G, PE1)))
    lab.follow(model)
    assert (len(model.everyone.pmsis), model.network.vrfs) == (0, {})


@pytest.mark.parametrize(
    ("table", "counter", "first", "then"),
    [
        (
            draft_mvpn.SPMSI_ADVERTS,
            "Received",
            [*[spmsi()] * 3, spmsi(rd=RD2, targets=["9:9"])],
            [e.withdraw(e.spmsi(RD1, S, G, PE1)), spmsi(rd=RD2)],
        ),
        (
            l3vpn.PERFORMANCE,
            "Added",
            [join(), join(group="232.2.2.2")],
            [ipmsi(), e.withdraw(e.source_join(RD1, S, G)), e.withdraw(e.ipmsi(RD1, PE1))],
        ),
    ],
)
def test_a_row_made_anew_from_older_routes_has_a_new_discontinuity_time(lab, table, counter, first, then):
    model, seen = lab.table().model(), []
    for updates in (first, then):
        lab.clock.advance(0.02)
        lab.send(*updates)
        lab.follow(model)
        rows = listing.records(model.everyone, table)
        row = (one for one in rows if one.get("mplsL3VpnVrfPerfCurrNumRoutes") != 0)
        row = max(row, key=lambda one: next(value for name, value in one.items() if name.endswith(counter)))
        seen.append([value for name, value in row.items() if name.endswith(counter) or "Disc" in name])
    (count, since), (later_count, later_since) = seen
    assert later_count == count - 1 and later_since > since


def test_a_running_agent_forgets_the_totals_of_a_vpn_that_has_left(make_lab):
    lab = make_lab("history_days = 0").table(ipmsi(), ipmsi(PE2, RD2, ["9:9"]))
    model = lab.model()
    lab.send(e.withdraw(e.ipmsi(RD2, PE2)))
    lab.follow(model)
    assert len(model.everyone.advert_stats) == 2
    model.tidy()
    assert [index.vrf_of(key) for key in model.everyone.advert_stats.order] == [BLUE]


def test_a_reload_keeps_each_mvrfs_last_action(lab):
    old = lab.table(ipmsi()).model()
    lab.send(spmsi())
    lab.follow(old)
    new = lab.model()
    new.inherit(old)
    assert [mvrf.action for mvrf in new.everyone.mvrfs.by_key.values()] == [Action.SPMSI_CHANGED]
