"""BMP through the real writer: whose routes are kept, in which view, and for how long."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench import bmp
from collector.bmp import reader
from collector.bmp.messages import ADJ_RIB_OUT, LARGEST, POST_POLICY, BmpType
from collector.bmp.reader import BmpReader
from collector.events import Messages, RouterCounts
from collector.lab import encode as e
from collector.wire.messages import frame, split_messages
from schema.bgp.protocol import MCAST_FAMILIES, Family
from tests.agent.diagnosis.routes import WITH_UNICAST, found, join_path, unicast
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, RR, RR2, G, S, ipmsi, many, spmsi

ONE, TWO = bmp.Monitored(PE1), bmp.Monitored(PE2)
OF_ONE, OF_TWO = f"1:{RD1}:{PE1}", f"1:{RD2}:{PE2}"
BOTH = ONE.up(), TWO.up(), ONE.table(ipmsi()), TWO.table(ipmsi(PE2, RD2))


@pytest.fixture
def lab(make_lab):
    return make_lab("settle_seconds = 0")


def states(lab):
    return [(peer["address"], peer["via"], peer["state"]) for peer in lab.json("peers")]


def router(lab):
    (only,) = lab.json("status")["routers"]
    return only


def test_each_monitored_peer_is_a_peer_of_its_router(make_lab, database):
    lab = make_lab(database=database).bmp(bmp.initiation("rr1", "a\nreflector"), *BOTH)
    assert (router(lab)["sys_name"], router(lab)["sys_descr"], router(lab)["peers"]) == (
        "rr1",
        "a reflector",
        2,
    )
    lab.bmp(ONE.up(), ONE.table(ipmsi()), router=RR2).table(ipmsi(), peer=PE1)
    assert states(lab) == [(PE1, None, "up"), (PE1, RR, "up"), (PE2, RR, "up"), (PE1, RR2, "up")]
    assert [path["via"] for path in lab.json("routes")[0]["paths"]] == [None, RR, RR2]
    assert lab.prefixes("--peer", RR2) == [OF_ONE]


def test_peer_down_ends_one_session_as_bgp_would(lab):
    lab.bmp(*BOTH, TWO.down(3, frame(3, b"\6\2")))
    assert [route["stale"] for route in lab.json("routes")] == [False, True]
    (finding,) = lab.json("check")
    assert finding["message"] == (
        f"the session with {PE2} via {RR} is down: it sent the router a NOTIFICATION: "
        "cease, administrative shutdown (6/2)"
    )
    lab.wait(121)
    assert lab.prefixes() == [OF_ONE]
    assert lab.json("flow", BLUE, S, G)["steps"][0]["state"] == "ok"  # the reflector's view is still whole


def test_a_lost_router_is_one_finding_and_blames_no_pe(lab):
    lab.bmp(*BOTH).hang_up()
    (finding,) = lab.json("check")
    assert finding["message"] == f"the BMP connection from {RR} is down: it closed the connection"
    assert lab.json("flow", BLUE, S, G)["cannot_tell"] == f"the BMP connection from {RR} is down"
    assert lab.cli("routes").stderr.count("Warning") == 1
    lab.bmp(ONE.up(), TWO.up(), ONE.table(), TWO.table(ipmsi(PE2, RD2)))
    assert lab.prefixes() == [OF_TWO] and "peer-down" not in lab.cli("check").stdout


def test_a_router_that_keeps_dropping_flaps_and_its_peers_do_not(lab):
    for _ in range(4):
        lab.bmp(*BOTH).hang_up()
    lab.bmp(*BOTH)
    assert [(one["check"], one["subject"]) for one in lab.json("check")] == [
        ("session-flapping", f"BMP from {RR}")
    ]


@pytest.mark.parametrize("down", [TWO.down(1, frame(3, b"\6\x09\6\2")), TWO.down(3, frame(3, b"\6\x09\6\3"))])
def test_a_hard_reset_for_another_reason_or_from_the_peer_is_a_fault(lab, down):
    (finding,) = lab.bmp(*BOTH, down).json("check")
    assert finding["check"] == "peer-down" and "hard reset (6/9): cease, " in finding["message"]


@pytest.mark.parametrize("reason", [4, 5])
def test_the_o_flag_of_a_peer_down_is_ignored(lab, reason):
    lab.bmp(*BOTH, bmp.message(BmpType.PEER_DOWN, TWO.header(ADJ_RIB_OUT) + bytes([reason]))).wait(121)
    assert lab.prefixes() == [OF_ONE]


@pytest.mark.parametrize(
    "down", [TWO.down(5), TWO.down(1, frame(3, b"\6\3")), TWO.down(1, frame(3, b"\6\x09\6\3"))]
)
def test_a_peer_that_is_taken_out_is_not_expected_back(lab, down):
    assert "peer-down" not in lab.bmp(*BOTH, down).cli("check").stdout


def test_a_peer_that_stays_down_is_forgotten_when_its_router_next_connects(lab):
    lab.bmp(*BOTH, TWO.down()).wait(121)
    assert ("peer-down", None) in found(lab)
    lab.hang_up()
    assert states(lab.bmp(ONE.up(), ONE.table(ipmsi()))) == [(PE1, RR, "up")]


def test_a_peer_with_nothing_for_us_raises_nothing(lab):
    other = bmp.Monitored(PE3, families=())
    lab.bmp(*BOTH, *(other.up(port=n) + other.down() for n in range(5)), other.up())
    assert found(lab) == [] and not lab.json("peers")[2]["loading"]


def test_a_repeated_peer_up_keeps_the_table_and_a_new_connections_does_not(lab):
    lab.bmp(ONE.routes(ipmsi()), ONE.up(), ONE.table(spmsi()), ONE.up())
    assert (len(lab.prefixes()), lab.peer(PE1).transitions, lab.peer(PE1).stale_routes) == (2, 1, 0)
    lab.bmp(ONE.up(port=50001), ONE.table(ipmsi()))
    assert (lab.prefixes(), lab.peer(PE1).transitions) == ([OF_ONE], 2)


def test_withdrawals_after_peer_down_do_not_bring_the_peer_back(lab):
    lab.bmp(TWO.down(), ONE.up(), ONE.table(ipmsi()), ONE.down(), ONE.routes(e.withdraw(e.ipmsi(RD1, PE1))))
    assert (states(lab), lab.prefixes()) == ([(PE1, RR, "down")], [])
    assert states(lab.bmp(ONE.routes(ipmsi()))) == [(PE1, RR, "up")]


def next_hops(lab):
    return [route["next_hop"] for route in lab.json("routes")]


REWRITTEN = e.announce(e.ipmsi(RD1, PE1), PE3, [BLUE], e.mldp(PE1, 1))


@pytest.mark.parametrize("order", [1, -1])
def test_pre_policy_is_kept_whichever_comes_first(lab, order):
    views = [ONE.table(ipmsi()), ONE.table(REWRITTEN, spmsi(), flags=POST_POLICY)]
    lab.bmp(ONE.up(), *views[::order], ONE.routes(e.withdraw(e.ipmsi(RD1, PE1)), flags=POST_POLICY))
    assert (lab.prefixes(), next_hops(lab)) == ([OF_ONE], [PE1])
    assert [lab.json("peers")[0][view] for view in ("pre_policy", "post_policy")] == [["ipv4-mcast-vpn"], []]


def test_post_policy_is_kept_in_a_family_with_no_pre_policy_route(lab):
    peer = bmp.Monitored(PE1, families=WITH_UNICAST)
    empty = peer.table(e.withdraw(e.ipmsi(RD1, PE1)))  # as FRR sends when it keeps no pre-policy table
    lab.bmp(peer.up(), peer.routes(unicast()), peer.table(REWRITTEN, flags=POST_POLICY), empty)
    assert next_hops(lab) == [PE3] and len(lab.prefixes("--type", "unicast")) == 1


def test_other_views_peer_types_and_families_are_counted(lab):
    in_vrf, loc_rib = (bmp.Monitored(PE2, peer_type=kind) for kind in (1, 3))
    ipv4_unicast = frame(2, b"\0\2\x08\x0a\0\0")
    lab.bmp(ONE.up(), ONE.routes(ipmsi(), spmsi(), flags=ADJ_RIB_OUT), loc_rib.routes(ipmsi()))
    lab.bmp(
        in_vrf.up(),
        in_vrf.routes(ipmsi()),
        ONE.routes(ipv4_unicast),
        bmp.message(1, ONE.header()),
        bmp.message(99),
    )
    assert (lab.prefixes(), states(lab)) == ([], [(PE1, RR, "up")])
    assert router(lab)["skipped"] == {"views": 3, "peer_types": 2, "families": 1, "message_types": 2}


def test_a_family_that_the_router_leaves_out_of_bmp_is_not_taken_for_empty(lab):
    peer = bmp.Monitored(PE1, families=[*Family])
    lab.bmp(peer.up(), peer.routes(unicast(), e.end_of_rib(Family.IPV4_MPLS_VPN))).wait(6)
    assert (
        lab.json("flow", BLUE, S, G)["cannot_tell"]
        == f"{RR} has ipv4-mcast-vpn with its peers, but sends none by BMP"
    )
    assert lab.cli("check").exit_code == 3 and "use ADD-PATH" in lab.cli("status").stdout


def test_a_peer_waits_its_turn_while_the_router_sends_anothers_table(lab):
    lab.bmp(ONE.up(), TWO.up())
    for update in many(3):
        lab.now += 4
        lab.bmp(ONE.routes(update))
    assert lab.bmp(ONE.table()).peer(PE2).loading
    assert "is still arriving" in lab.json("flow", BLUE, S, G)["cannot_tell"]
    lab.wait(40)
    assert lab.peer(PE2).loading
    lab.wait(21)
    assert not lab.peer(PE2).loading


def test_the_collectors_own_session_is_not_waited_for(lab):
    lab.table().bmp(*BOTH, bmp.Monitored("192.0.2.254").up()).wait(6)
    assert not lab.peer("192.0.2.254").loading


def test_add_path_follows_the_two_opens_unless_the_router_leaves_the_identifiers_out(lab):
    peer = bmp.Monitored("2001:db8::9", PE1, add_path=MCAST_FAMILIES)
    lab.bmp(peer.up(), peer.table(join_path(PE2, 1), join_path(PE3, 2), ipmsi()))
    assert [[path["path_id"] for path in route["paths"]] for route in lab.json("routes")] == [[None], [1, 2]]
    assert (lab.json("peers")[0]["address"], len(lab.json("peers")[0]["add_path"])) == ("2001:db8::9", 2)


@pytest.mark.parametrize(
    ("pdu", "reason"),
    [
        (ipmsi(tunnel=b"\0\x63\0\0\0"), "tunnel type 99 is undefined"),
        (spmsi()[:-3], "not just a whole UPDATE"),
        (b"", "not just a whole UPDATE"),
        (frame(4) + b"\0", "not just a whole UPDATE"),
        (frame(99), "not just a whole UPDATE"),
    ],
)
def test_a_bad_update_in_a_good_message_is_a_record_and_the_connection_stays(lab, pdu, reason):
    lab.bmp(
        ONE.up(),
        bmp.message(BmpType.ROUTE_MONITORING, ONE.header() + pdu),
        ONE.table(spmsi(group="232.9.9.9")),
    )
    (record,) = lab.json("malformed")
    assert reason in record["reason"] and (record["peer"], record["via"], record["message"]) == (
        PE1,
        RR,
        pdu.hex(),
    )
    assert len(lab.prefixes()) == 1 and states(lab) == [(PE1, RR, "up")]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (bmp.message(0, bytes(60), version=4), "BMP version 4"),
        (frame(4), "it sent BGP where"),
        (b"\3" + (LARGEST + 1).to_bytes(4) + b"\0", "262,145 octets, over the limit of 262,144"),
        (b"\3\0\0\0\5\0", "less than its own header"),
        (bmp.message(0, bytes(41)), "inside its per-peer header"),
        (bmp.message(3, ONE.header()), "Peer Up that ends"),
        (bmp.message(5, b"\0\1\0\2\0\2\0\0\0\4full"), 'Termination: out of resources: "full"'),
    ],
)
def test_what_ends_a_connection_is_named_and_what_came_before_it_is_kept(lab, bad, cause):
    lab.bmp(ONE.up(), ONE.routes(ipmsi()), bad, ONE.routes(spmsi()))
    assert lab.prefixes() == [OF_ONE]
    assert router(lab)["state"] == "down" and cause in router(lab)["last_error"]


def test_a_message_of_the_largest_size_is_read(lab):
    assert lab.bmp(bmp.message(6, bytes(LARGEST - 6)), *BOTH).prefixes() == [OF_ONE, OF_TWO]


def test_a_routers_peers_are_bounded():
    stream = BmpReader(RR)
    stream.feed(0.0, b"".join(bmp.Monitored(f"2001:db8::{n:x}", PE1).up() for n in range(reader.MOST_PEERS)))
    assert not stream.ended
    assert "limit of 4,096 peers" in stream.feed(0.0, ONE.up())[-1].reason


def _essence(events):
    for event in events:
        if isinstance(event, Messages):
            yield from (event._replace(data=update) for update in split_messages(event.data))
        elif not isinstance(event, RouterCounts):
            yield event


_MESSAGES = [
    *BOTH,
    ONE.down(),
    ONE.routes(spmsi(), flags=POST_POLICY),
    ONE.routes(ipmsi()),
    bmp.initiation("a"),
]


@given(st.lists(st.sampled_from(_MESSAGES), min_size=1), st.integers(1, 200))
def test_how_tcp_cuts_a_stream_changes_nothing(messages, size):
    data, stream = b"".join(messages), BmpReader(RR)
    in_pieces = [
        event for at in range(0, len(data), size) for event in stream.feed(0.0, data[at : at + size])
    ]
    assert list(_essence(in_pieces)) == list(_essence(BmpReader(RR).feed(0.0, data)))


def test_after_a_repeated_peer_up_only_a_new_end_of_rib_removes_what_was_not_sent_again(lab):
    lab.bmp(ONE.up(), ONE.table(ipmsi(), spmsi()), ONE.up()).wait(1000)
    assert len(lab.prefixes()) == 2
    assert lab.bmp(ONE.table(ipmsi())).prefixes() == [OF_ONE]


def test_a_peer_that_a_new_connection_leaves_out_is_not_blamed_on_the_connection(lab):
    lab.bmp(*BOTH).hang_up()
    lab.bmp(ONE.up(), ONE.table(ipmsi()))
    assert f"{PE2} via {RR} is down: its router has not reported it" in lab.json("check")[0]["message"]
