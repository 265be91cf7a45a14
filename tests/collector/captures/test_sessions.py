"""A session is a connection and a direction, and the final table is what the last ones hold."""

import pytest

from agent.web.metrics import measure
from collector.lab import encode as e
from collector.wire.messages import frame
from schema.bgp.protocol import MCAST_FAMILIES, Family
from tests.agent.diagnosis.routes import path, through
from tests.capture_files import COLLECTOR, FIN, KEEPALIVE, PEER, RST, SYN, Wire, pcap, timed
from tests.collector.captures.importing import UPDATES, ask, imported, nlris, tool
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, G, S, cli, ipmsi

A, B, C = UPDATES[:3]
END = e.end_of_rib(*MCAST_FAMILIES)
OTHER = "192.0.2.253"
COLLISION = frame(3, b"\6\7")


def sessions():
    return [(peer["address"], peer["to"], peer["state"], peer["transitions"]) for peer in ask("peers")]


def doubt():
    return cli("check").stderr


@pytest.mark.parametrize("port", [40000, 40001], ids=["same port", "new port"])
@pytest.mark.parametrize("table", [[B, C], []], ids=["other routes", "no routes"])
@pytest.mark.parametrize("skip", [0, 2], ids=["with the SYNs", "filtered to BGP"])
def test_a_peer_that_reconnects_with_no_fin_has_only_its_new_table(port, table, skip):
    old, new = Wire(), Wire(port, seq=2**28)
    packets = old.open()[skip:] + old.send(A, B, END) + new.open()[skip:] + new.send(*table, END)
    assert imported(pcap(packets))[0] == nlris([END, *table])
    assert sessions() == [(PEER, None, "up", 2)]


def test_the_old_connections_last_words_do_not_touch_the_new_one():
    old, new = Wire(), Wire(40001)
    packets = old.open() + old.send(A, END) + new.open() + new.send(B, END)
    routes, summary = imported(pcap(packets + old.send(C, frame(3, b"\4\0")) + old.send(flags=RST)))
    assert (routes, sessions()) == (nlris([B]), [(PEER, None, "up", 2)])
    assert summary["skipped"] == {"UPDATEs on a connection that had ended or been replaced": 1}


def test_a_peer_that_comes_back_with_another_router_id_after_its_hold_time_replaces_itself():
    old, new = Wire(), Wire(40001)
    again = new.open(router_id="192.0.2.77") + new.send(B, END)
    assert imported(timed((0, old.open() + old.send(A, END)), (300, again)))[0] == nlris([B])


@pytest.mark.parametrize(
    "attempt",
    [
        lambda wire: wire.send(back=True, flags=SYN) + wire.send(flags=RST),
        lambda wire: wire.open()[:4],
        lambda wire: wire.open() + wire.send(COLLISION) + wire.send(flags=FIN),
        lambda wire: wire.open() + wire.send(COLLISION, back=True),
        lambda wire: wire.open() + wire.send(flags=RST),
    ],
)
def test_a_second_connection_that_fails_leaves_the_session_alone(attempt):
    wire = Wire()
    parts = (0, wire.open() + wire.send(A, END)), (10, attempt(Wire(40001))), (1000, wire.send(B))
    assert imported(timed(*parts))[0] == nlris([A, B])
    assert sessions() == [(PEER, None, "up", 1)]


def test_a_notification_from_either_end_closes_the_session_with_its_reason():
    wire = Wire()
    imported(pcap(wire.open() + wire.send(A) + wire.send(frame(3, b"\4\0"), back=True)))
    assert ask("peers")[0]["last_error"] == "sent NOTIFICATION: hold timer expired (4/0)"


def test_a_reflectors_sessions_to_two_clients_each_keep_their_own_table(lab):
    one, two = Wire(), Wire(client=OTHER)
    own = [
        e.announce(e.ipmsi(f"{pe}:1", pe), pe, [BLUE], e.mldp(pe, 1), more=through(pe)) for pe in (PE2, PE3)
    ]
    packets = one.open() + two.open() + one.send(*own, END) + two.send(*own, END)
    routes, _ = imported(pcap(packets + two.send(e.withdraw(e.ipmsi(f"{PE3}:1", PE3)))))
    assert (routes, ask("check")) == (nlris(own), [])
    assert sessions() == [(PEER, COLLECTOR, "up", 1), (PEER, OTHER, "up", 1)]
    assert f"{PEER} to {OTHER}" in cli("history").stdout

    lab.writer.close()
    lab.cli("import", "a capture", "--db", lab.settings.database)
    (up,) = (metric for metric in measure(lab.model()) if metric.name == "mvpn_peer_up")
    assert sorted(sample.labels["to"] for sample in up.samples) == [OTHER, COLLECTOR]


def test_one_clients_session_ends_alone():
    one, two = Wire(), Wire(client=OTHER)
    start = one.open() + two.open() + one.send(A, END) + two.send(A, B, END) + two.send(flags=RST)
    assert imported(timed((0, start), (1000, one.send(KEEPALIVE))))[0] == nlris([A])
    assert f"the session with {PEER} to {OTHER} is down" in cli("check").stdout


@pytest.mark.parametrize(
    "difference", [{"families": [Family.IPV6_MCAST_VPN]}, {"router_id": "192.0.2.77"}], ids=str
)
def test_two_sessions_between_the_same_addresses_stand_side_by_side(difference):
    one, two = Wire(), Wire(40001)
    packets = one.open([Family.IPV4_MCAST_VPN]) + one.send(A, END) + two.open(**difference) + two.send(B, END)
    assert imported(pcap(packets + one.send(C)))[0] == nlris([A, B, C])
    assert [to for _, to, *_ in sessions()] == [COLLECTOR, f"{COLLECTOR} #2"]


def test_the_two_directions_of_a_session_on_one_address_are_two_peers():
    wire = Wire(client=PEER)
    packets = wire.open() + wire.send(A, END) + wire.send(A, END, back=True)
    assert imported(pcap(packets + wire.send(e.withdraw(e.spmsi(RD1, S, "232.0.0.0", PE1)))))[0] == nlris([A])


@pytest.mark.parametrize(("lost", "is_whole"), [(KEEPALIVE, True), (A, False)], ids=["KEEPALIVE", "UPDATE"])
def test_check_never_says_ok_of_a_session_with_an_update_missing(lost, is_whole):
    wire = Wire()
    start, _, rest = (
        wire.open() + wire.send(ipmsi(), ipmsi(PE2, RD2), END),
        wire.send(lost),
        wire.send(KEEPALIVE),
    )
    imported(pcap(start + rest))
    assert (cli("check").exit_code == 0, "the capture lacks part of" in doubt()) == (is_whole, not is_whole)


@pytest.mark.process
def test_packets_cut_by_the_snap_length_are_named():
    wire = Wire()
    whole = pcap(wire.open() + wire.send(ipmsi(), END, A + B))
    routes, summary = imported(tool("editcap", "-s", "200", "-", "-", given=whole))
    assert routes == nlris([ipmsi(), A])
    assert summary["skipped"]["packets cut short by the capture's snap length"] == 1
    assert "the capture lacks part of" in doubt()


def test_other_tcp_is_counted():
    wire = Wire()
    summary = imported(pcap(wire.send(b"SSH-2.0", b"x" * 1400)))[1]
    assert summary["skipped"] == {"TCP packets in which no BGP or BMP was found": 2}


ROUTE, PREFIX = e.spmsi(RD1, S, G, PE1), e.unicast(RD1, "198.51.100.0/24")
UNICAST = Family.IPV4_MPLS_VPN
# Its RD's AS number is also a route's type and length, and the rest then parses as a wildcard.
TWO_WAYS = e.announce(e.spmsi("786:1", "198.51.100.0", G, PE1), PE1, [BLUE])


def paths():
    routes = ask("routes") + ask("routes", "--type", "unicast")
    return [(route["type"], [one["path_id"] for one in route["paths"]]) for route in routes]


def mixed_table():
    """Identifiers in one family, and none in the other."""
    with_ids = [e.announce(path(ROUTE, number), PE1, [BLUE]) for number in (1, 22)]
    return [*with_ids, e.announce(PREFIX, PE1, [BLUE], family=UNICAST)]


@pytest.mark.parametrize(
    "kept", [range(6), [2, 4], [3, 5], []], ids=["both OPENs", "one", "the other", "none"]
)
def test_path_identifiers_are_read_for_each_family(kept):
    wire, families = Wire(), [Family.IPV4_MCAST_VPN, UNICAST]
    start = wire.open(families, sends=families, receives=families[:1])
    summary = imported(pcap([start[at] for at in kept] + wire.send(*mixed_table())))[1]
    assert (paths(), summary["malformed"], summary["skipped"]) == ([(3, [1, 22]), (None, [None])], 0, {})


def test_an_offer_to_send_paths_that_is_not_taken_up_means_none():
    wire = Wire()
    imported(pcap(wire.open(sends=MCAST_FAMILIES) + wire.send(TWO_WAYS)))
    assert paths() == [(3, [None])]


def groups_and_sources():
    return [(route["source"], route["group"]) for route in ask("routes")]


def test_an_update_that_parses_both_ways_is_left_out_until_a_flag_says_how():
    routes, summary = imported(pcap(Wire().send(TWO_WAYS)))
    assert (routes, summary["skipped"]) == ([], {"UPDATEs that parse both with ADD-PATH and without": 1})
    assert "again with --add-path or --no-add-path" in cli("import", "a capture").stderr
    cli("import", "a capture", "--add-path")
    assert groups_and_sources() == [("*", G)]
    cli("import", "a capture", "--no-add-path", "--db", "other.db")
    assert ask("routes", "--db", "other.db")[0]["source"] == "198.51.100.0"


@pytest.mark.parametrize(("route", "source"), [(ROUTE, "198.51.100.0"), (path(ROUTE, 1), "*")])
def test_a_later_update_settles_how_an_earlier_one_is_read(route, source):
    imported(pcap(Wire().send(TWO_WAYS, e.withdraw(route))), "--add-path")
    assert groups_and_sources() == [(source, G)]


@pytest.mark.parametrize("ending", ["acknowledged", "half there"])
def test_a_last_update_that_the_capture_lacks_is_noticed(ending):
    wire = Wire()
    start = wire.open() + wire.send(ipmsi(), ipmsi(PE2, RD2), END)
    half, _ = wire.send(A[:40], A[40:])
    imported(pcap(start + (wire.send(back=True) if ending == "acknowledged" else [half])))
    assert "the capture lacks part of" in doubt()


def test_a_replayed_connection_with_the_same_numbers_is_a_new_one():
    old, new = Wire(), Wire()
    assert imported(timed((0, old.open() + old.send(A, END)), (300, new.open() + new.send(B, END))))[
        0
    ] == nlris([B])


def test_a_reset_far_outside_the_window_ends_nothing():
    wire = Wire()
    packets = wire.open() + wire.send(A, END) + Wire(seq=2**20).send(flags=RST) + wire.send(B)
    assert (imported(pcap(packets))[0], sessions()) == (nlris([A, B]), [(PEER, None, "up", 1)])
