"""BMP that does not show a whole table is never judged as one, and BMP that does stays OK."""

import pytest

from bench import bmp
from collector.bmp.messages import ADJ_RIB_OUT, POST_POLICY
from collector.lab import encode as e
from collector.wire.messages import frame
from schema.bgp.protocol import Family
from tests.agent.diagnosis.routes import found, monitored, through, unicast
from tests.collector.bmp.feeds import (
    LEAVE,
    ONE,
    PEERS,
    ROUTES,
    THREE,
    TWO,
    UPS,
    Imported,
    Live,
    mirrored,
    own_join,
    tables,
)
from tests.support import BAD_COMMUNITIES, PE1, PE2, PE3, RD1, RD2, RR, RR2, G, S, cli, ipmsi, shared, spmsi

HEALTHY, KEEPALIVE = UPS + tables(), frame(4)
FOURTH = bmp.Monitored("192.0.2.4")
IPV4_END_OF_RIB = frame(2, bytes(4))


def assert_ok(feed, receivers=(PE2, PE3)):
    assert (feed.check()[0], feed.stream()) == (0, ("ok", list(receivers), True))
    assert [peer["partial"] for peer in feed.json("peers") if peer["partial"]] == []


def assert_cannot_tell(feed, words):
    assert feed.check()[0] == 3 and feed.json("check") == []
    flow = feed.json("flow", "65000:1", S, G)
    assert (flow["verdict"], flow["receivers_complete"]) == ("unknown", False)
    assert words in flow["cannot_tell"] and words in feed.cli("status").stdout


CHANGES = TWO.routes(*ROUTES[TWO])


@pytest.mark.parametrize(
    "sent",
    [
        CHANGES,
        TWO.up() + tables(peers=[TWO]) + ONE.routes(KEEPALIVE),
        TWO.up() + tables(peers=[TWO]) + ONE.routes(spmsi(group="232.9.9.9")),
    ],
    ids=["alone", "beside a silent sender", "beside a sender's change"],
)
def test_changes_with_no_peer_up_and_no_first_table_are_no_table(feed, sent):
    assert_cannot_tell(feed.take(sent), "no first table")


@pytest.mark.parametrize(
    "parts",
    [
        [tables()],
        [UPS + b"".join(peer.routes(*ROUTES[peer]) for peer in PEERS)],
        [CHANGES, HEALTHY],
        [HEALTHY + FOURTH.routes(IPV4_END_OF_RIB)],
        [HEALTHY + FOURTH.routes(KEEPALIVE), FOURTH.down()],
    ],
    ids=["End-of-RIB", "Peer Up", "both, late", "another family's End-of-RIB", "it has gone"],
)
def test_a_peer_up_or_an_end_of_rib_vouches_for_the_table(feed, parts):
    assert_ok(feed.take(*parts))


def test_a_late_peer_up_starts_the_wait_for_its_table(lab):
    lab.bmp(CHANGES).wait(6)
    assert lab.bmp(TWO.up()).peer(PE2).loading


def test_a_real_routers_changes_alone_blame_nobody():
    assert cli("import", shared("routers/bmp-no-initial-dump.pcap")).exit_code == 0
    result = cli("check")
    assert result.exit_code == 3 and "no first table" in result.stdout
    assert (
        Imported().json("malformed") == []
        and Imported().json("flow", "65000:100", S, G)["verdict"] == "unknown"
    )


def test_a_reflectors_whole_table_by_bgp_makes_up_for_it(make_lab):
    lab = make_lab("settle_seconds = 0")
    lab.table(ipmsi(PE2, RD2, tunnel=None, more=through(PE2)), peer=RR2).bmp(CHANGES).wait(6)
    assert [check for check, _ in found(lab)].count("join-without-upstream") == 1


@pytest.mark.parametrize("first", [tables(), tables() + tables(POST_POLICY)], ids=["one view", "both"])
@pytest.mark.parametrize(
    "change",
    [
        THREE.routes(LEAVE, flags=POST_POLICY),
        ONE.routes(spmsi(), flags=POST_POLICY),
        ONE.routes(ipmsi(tunnel=e.mldp(PE1, 9)), flags=POST_POLICY),
    ],
    ids=["a leave", "a new route", "a new tunnel"],
)
def test_a_pre_policy_table_with_changes_only_post_policy_is_not_current(feed, first, change):
    assert_cannot_tell(feed.take(UPS + first, change), "changes only post-policy")


@pytest.mark.parametrize("order", [1, -1])
def test_changes_in_both_views_are_followed_whichever_comes_first(feed, order):
    changes = [THREE.routes(LEAVE, flags=flags) for flags in (0, POST_POLICY)]
    assert_ok(feed.take(HEALTHY, tables(POST_POLICY), *changes[::order]), [PE2])


def test_another_routers_whole_table_does_not_vouch_for_a_join_that_it_lacks(lab):
    lab.bmp(HEALTHY).bmp(HEALTHY, router=RR2)
    lab.bmp(THREE.routes(LEAVE), router=RR2).bmp(THREE.routes(LEAVE, flags=POST_POLICY))
    assert Live(lab).stream() == ("ok", [PE2, PE3], False)
    lab.bmp(TWO.routes(LEAVE), router=RR2)
    lab.bmp(TWO.routes(LEAVE, flags=POST_POLICY))
    assert Live(lab).stream()[0] == "unknown"


def test_a_route_that_policy_drops_is_no_doubt_once_a_change_has_come_pre_policy(feed):
    assert_ok(
        feed.take(HEALTHY, ONE.routes(spmsi(group="232.9.9.9")), THREE.routes(LEAVE, flags=POST_POLICY))
    )


@pytest.mark.parametrize("flags", [0, POST_POLICY])
def test_end_of_rib_and_then_only_withdrawals_is_no_empty_table(feed, flags):
    empty = b"".join(peer.table(flags=flags) for peer in PEERS)
    feed.take(UPS + empty, THREE.routes(LEAVE, flags=flags))
    assert feed.check()[0] == 3 and "none of the routes that they withdraw" in feed.check()[1]
    assert "none of the routes that they withdraw" in feed.cli("flow", G).output


def test_one_peer_of_which_only_withdrawals_come_is_not_blamed(feed):
    feed.take(UPS + ONE.table() + tables(peers=[TWO, THREE]), ONE.routes(e.withdraw(e.spmsi(RD1, S, G, PE1))))
    assert_cannot_tell(feed, "none of the routes that they withdraw")


def test_a_withdrawal_of_an_unknown_route_beside_real_ones_is_no_doubt(feed):
    of_ipv6 = e.withdraw(e.ipmsi(RD2, PE2), Family.IPV6_MCAST_VPN)
    sent = ONE.routes(LEAVE, ipmsi(family=Family.IPV6_MCAST_VPN)) + TWO.routes(of_ipv6)
    assert_ok(feed.take(UPS + THREE.routes(LEAVE) + tables(), sent))


def test_withdrawals_pre_policy_are_no_doubt_beside_a_post_policy_table(feed):
    assert_ok(feed.take(UPS + THREE.table(LEAVE) + tables(POST_POLICY)))


@pytest.mark.parametrize(("is_lost", "checks"), [(True, []), (False, ["no-route-to-source"])])
def test_a_partial_table_of_unicast_alone_lacks_no_source(make_lab, is_lost, checks):
    lab = make_lab("settle_seconds = 0")
    lab.table(ipmsi(more=through(PE1)), *ROUTES[TWO], peer=RR2)
    one = bmp.Monitored(PE1, families=[Family.IPV4_MPLS_VPN])
    two = bmp.Monitored(PE2, families=[Family.IPV4_MPLS_VPN])
    lab.bmp(
        one.up(),
        two.up(),
        one.table(unicast("203.0.113.0/25")),
        two.table(),
    )
    if is_lost:
        lab.bmp(mirrored(one, 1))
    assert [check for check, _ in found(lab)] == checks


@pytest.mark.parametrize("about", [THREE, FOURTH], ids=["one peer", "no known peer"])
def test_lost_messages_are_told_and_leave_the_table_in_doubt(feed, about):
    assert_cannot_tell(feed.take(HEALTHY, mirrored(about, 1)), "were lost")


@pytest.mark.parametrize(
    "pdu",
    [own_join(PE3), e.announce(e.source_join(RD1, S, G), PE3, more=BAD_COMMUNITIES)],
    ids=["whole", "bad"],
)
def test_an_errored_update_is_recorded_and_its_routes_go_as_they_did_on_the_router(feed, pdu):
    assert_cannot_tell(feed.take(HEALTHY, mirrored(THREE, 0, pdu=pdu)), "was treated as withdrawn")
    (record,) = feed.json("malformed")
    assert (record["peer"], record["message"], feed.stream()[1]) == (PE3, pdu.hex(), [PE2])
    assert ("communities" in record["reason"]) == (pdu != own_join(PE3))


@pytest.mark.parametrize(
    "pdu", [None, own_join(PE3)[:-2], frame(2, b"\xff\xff")], ids=["absent", "cut short", "garbled"]
)
def test_an_errored_pdu_that_cannot_be_read_may_have_been_any_route(feed, pdu):
    assert_cannot_tell(feed.take(HEALTHY, mirrored(THREE, 0, pdu=pdu)), "were lost")
    assert len(feed.json("malformed")) == 1


def test_mirroring_that_reports_nothing_of_our_routes_is_no_doubt(feed):
    other = bmp.Monitored("192.0.2.4", families=())
    harmless = [
        mirrored(THREE, pdu=LEAVE),
        mirrored(THREE, 9),
        mirrored(THREE, 1, flags=ADJ_RIB_OUT),
        mirrored(THREE, 0, pdu=frame(2, b"\0\2\x08\x0a\0\0")),
        other.up() + mirrored(other, 1),
    ]
    assert_ok(feed.take(HEALTHY, b"".join(harmless)))


def test_a_new_table_ends_the_doubt(feed):
    again = THREE.down() + THREE.up(port=50001) + tables(peers=[THREE])
    assert_ok(feed.take(HEALTHY, mirrored(THREE, 0, 1, pdu=own_join(PE3)), again))


@pytest.mark.parametrize(
    ("sent", "verdict"),
    [
        (mirrored(THREE, 1), "unknown"),
        (THREE.routes(LEAVE, flags=POST_POLICY), "unknown"),
        (ONE.routes(spmsi(group="232.9.9.9")) + THREE.routes(LEAVE, flags=POST_POLICY), "ok"),
    ],
    ids=["lost messages", "changes only post-policy", "a route that policy drops"],
)
def test_the_past_is_still_in_doubt_after_a_new_table(lab, sent, verdict):
    lab.lag = 120
    lab.bmp(HEALTHY, sent)
    for _ in ("in that session", "after the next"):
        assert lab.json("flow", "65000:1", S, G, "--at", "60s")["verdict"] == verdict
        lab.lag = 0
        lab.hang_up()
        lab.bmp(HEALTHY)
    assert lab.json("flow", "65000:1", S, G)["verdict"] == "ok"


def test_the_agent_keeps_its_findings_while_a_table_is_partial(make_lab):
    lab = make_lab("settle_seconds = 0").bmp(UPS, ONE.table(ipmsi(tunnel=None)), tables(peers=[TWO, THREE]))
    model = lab.model()
    before = monitored(model)
    lab.bmp(mirrored(THREE, 1)).follow(model)
    assert monitored(model) == before == [("sender-without-tunnel", "65000:1")]


def test_other_bgp_messages_in_route_monitoring_are_not_malformed(feed):
    others = THREE.routes(KEEPALIVE, frame(3, b"\6\2"), frame(1, bytes(10)))
    assert_ok(feed.take(HEALTHY, others + bmp.Monitored("192.0.2.4", "0.0.0.0").routes(KEEPALIVE)))
    assert feed.json("malformed") == [] and feed.json("status")["routers"][0]["address"] == RR


@pytest.mark.parametrize(("flags", "receivers"), [(0, [PE2]), (POST_POLICY, [PE2, PE3])])
def test_an_enhanced_refresh_counts_in_the_view_that_is_kept(feed, flags, receivers):
    begin, end = (frame(5, bytes([0, 1, subtype, 5])) for subtype in (1, 2))
    assert_ok(feed.take(HEALTHY, THREE.routes(begin, ROUTES[THREE][0], end, flags=flags)), receivers)
