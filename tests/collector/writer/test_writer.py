"""The writer's rules, on both database engines."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from collector.events import Messages, Neighbors
from collector.lab import encode as e
from collector.writer import retention, rib
from collector.writer.writer import Writer
from schema.bgp.protocol import Family
from schema.settings import typed
from schema.store import queries
from schema.store.database import StoreUnavailableError
from tests.support import PE1, PE2, RD1, RR, RR2, ipmsi, many, spmsi

ROUTE = e.ipmsi(RD1, PE1)
V4, V6 = Family.IPV4_MCAST_VPN, Family.IPV6_MCAST_VPN


@pytest.fixture
def lab(make_lab, database):
    return make_lab(database=database)


def counters(lab):
    (row,) = lab.json("table", "mvpnIpmsiAdvtTable")
    return [row[f"mvpnIpmsiAdvt{name}"] for name in ("Received", "MalformedTunnelType", "MalformedTunnelId")]


def test_a_route_lives_until_its_last_peer_withdraws_it_and_keeps_its_counts(lab):
    lab.table(ipmsi()).table(ipmsi(), ipmsi(), peer=RR2)
    assert lab.json("routes")[0]["peers"] == [RR, RR2]
    lab.send(e.withdraw(ROUTE), peer=RR2)
    assert lab.json("routes")[0]["peers"] == [RR]
    assert counters(lab) == [3, 0, 0]
    lab.send(e.withdraw(ROUTE), e.withdraw(ROUTE))
    assert lab.json("routes") == []


def test_a_malformed_tunnel_withdraws_the_route_but_leaves_its_row(lab):
    lab.table(ipmsi(), ipmsi(tunnel=e.pmsi(99)), ipmsi(tunnel=e.pmsi(6, b"x")), ipmsi(tunnel=b""))
    assert lab.json("routes") == []
    assert counters(lab) == [4, 1, 2]
    assert [(r["kind"], r["data"]) for r in lab.json("malformed")] == [
        ("tunnel-type", "0063000000"),
        ("tunnel-id", "000600000078"),
        ("tunnel-id", ""),
    ]
    lab.send(ipmsi())
    assert len(lab.json("routes")) == 1
    assert counters(lab) == [5, 1, 2]


def test_advertisement_statistics_outlast_their_routes_and_a_restart(lab):
    lab.table(ipmsi(), ipmsi(tunnel=e.pmsi(99)), e.announce(e.inter_as_ipmsi(RD1, 1), PE2, ["65000:1"]))
    lab.send(e.withdraw(ROUTE))
    lab.writer.close()
    lab.writer = Writer(lab.settings)
    lab.send(ipmsi(), e.withdraw(ROUTE))
    rows = lab.json("table", "mvpnAdvtStatsTable")
    names = "Type", "PeerAddr", "Received", "ReceivedError"
    assert [[row[f"mvpnAdvt{name}"] for name in names] for row in rows] == [
        ["intraAsIpmsi", PE1, 3, 1],
        ["interAsIpmsi", PE2, 1, 0],
    ]


def test_stale_routes_go_after_stale_seconds(lab):
    lab.table(*many(4500))
    lab.down()
    lab.wait(119)
    assert lab.count("routes") == 4500
    assert lab.json("routes", "--group", "232.0.0.1")[0]["stale"]
    lab.wait(1)
    assert (lab.count("routes"), lab.peer().routes) == (0, 0)


def test_stale_seconds_of_zero_removes_at_once(make_lab, database):
    lab = make_lab("stale_seconds = 0", database).table(ipmsi())
    lab.down()
    assert lab.json("routes") == []


def test_end_of_rib_removes_what_was_not_sent_again_family_by_family(lab):
    lab.table(ipmsi(), spmsi(), ipmsi(family=V6))
    lab.down()
    lab.up()
    lab.send(ipmsi(), e.end_of_rib(V4))
    assert [(r["type"], r["afi"], r["stale"]) for r in lab.json("routes")] == [
        (1, "ipv4", False),
        (1, "ipv6", True),
    ]
    lab.send(e.end_of_rib(V6))
    lab.wait(1000)
    assert [(route["type"], route["afi"]) for route in lab.json("routes")] == [(1, "ipv4")]


def test_a_family_that_is_no_longer_negotiated_goes_with_the_last_end_of_rib(lab):
    lab.table(ipmsi(family=V6))
    lab.table(families=[V4])
    assert lab.json("routes") == []


def test_a_flapping_session_does_not_keep_old_routes_alive(lab):
    lab.table(spmsi())
    lab.down()
    lab.wait(100)
    lab.up()
    lab.send(ipmsi())
    lab.down()
    lab.wait(30)
    assert [route["type"] for route in lab.json("routes")] == [1]


def test_routes_over_max_routes_are_refused_but_held_ones_still_change(make_lab, database):
    lab = make_lab("max_routes = 3", database).table(ipmsi(), *many(5), ipmsi(tunnel=None))
    assert (lab.peer().routes, lab.peer().refused) == (3, 3)
    assert lab.json("routes", "--type", "1")[0]["tunnel"] is None


def test_routes_that_share_a_hash_keep_distinct_lasting_numbers(lab, monkeypatch):
    monkeypatch.setattr("collector.writer.decoding.bucket_of", lambda _nlri: 5)
    lab.table(*many(18))
    numbers = [route.number for route in sorted(lab.model().network, key=lambda route: route.nlri.raw)]
    assert numbers == [5 + slot * 2**27 for slot in range(16)] + [0, 0]
    assert lab.json("status")["routes"] == 18


def test_a_pmsi_has_the_same_number_when_it_comes_back(lab):
    lab.table(ipmsi())
    (before,) = lab.model().network
    lab.send(e.withdraw(ROUTE), spmsi(), ipmsi())
    assert lab.model().network.find(before.nlri).number == before.number == rib.bucket_of(before.nlri)


@pytest.mark.parametrize("landed", [False, True])
def test_a_batch_is_applied_exactly_once_whatever_became_of_a_failed_commit(lab, monkeypatch, landed):
    real = lab.writer.claim.transaction

    @contextmanager
    def failing():
        with real() as connection:
            yield connection
            if not landed:
                raise StoreUnavailableError("lost")
        raise StoreUnavailableError("lost")

    lab.up()
    with monkeypatch.context() as patch, pytest.raises(StoreUnavailableError):
        patch.setattr(lab.writer.claim, "transaction", failing)
        lab.send(ipmsi())
    lab.send(ipmsi())
    assert counters(lab) == [1, 0, 0]


def test_a_neighbour_is_known_before_it_connects_and_forgotten_when_removed(lab):
    lab.table(peer=RR2)
    lab.down(RR2)
    lab.write(Neighbors(lab.time, (typed.subnet(RR), typed.subnet("192.0.2.0/24"))))
    assert [(peer["address"], peer["transitions"]) for peer in lab.json("peers")] == [(RR, 0)]


@pytest.mark.slow
def test_weeks_of_churn_leave_the_store_bounded(make_lab, database, monkeypatch):
    monkeypatch.setattr(retention, "MALFORMED_KEPT", 50)
    lab = make_lab("history_rows = 1000\nhistory_days = 7", database).table(ipmsi())
    start, sizes = time.time(), []
    for day in range(40):
        routes = [e.spmsi(RD1, "*", f"232.0.{day}.{n}", PE1) for n in range(100)]
        churn = [e.announce(route, PE1, [f"1:{day}"], e.pmsi(99)) + e.withdraw(route) for route in routes]
        when = start + day * 86400
        lab.writer.write([Messages(when, RR, b"".join(churn) + ipmsi())], day * 86400, when)
        while lab.writer.write([], day * 86400 + 700, when).busy:
            pass
        sizes.append([lab.count(table) for table in ("routes", "journal", "malformed", "advert_counts")])
    assert max(sizes) == sizes[-1] == [1, 1000, 50, 9]
    assert "history reaches back only to" in lab.cli("routes", "--at", "1d").stderr


def test_old_history_goes_by_age_and_repeats_go_soon(make_lab, database):
    lab = make_lab("history_days = 1", database)
    lab.lag = 2 * 86400
    lab.table(spmsi())
    lab.lag = 0
    lab.send(ipmsi(), ipmsi(), ipmsi())
    lab.wait(31)
    assert lab.count("journal") == 5
    lab.wait(601)
    assert [entry["route"]["type"] for entry in lab.json("history")] == [1]
    assert lab.count("journal") == 1
    assert len(lab.json("routes")) == 2


def test_a_reader_misses_no_change_while_two_collectors_write(make_lab, cluster):
    url = cluster.new_database()
    labs = [make_lab(f"name = '{name}'", url).table() for name in "ab"]
    model = labs[0].model()
    with ThreadPoolExecutor() as pool:
        writing = [
            pool.submit(lambda lab=lab, at=at: [lab.send(*many(1 + n % 30, at + 30 * n)) for n in range(60)])
            for lab, at in zip(labs, (0, 10_000), strict=True)
        ]
        while not all(job.done() for job in writing):
            labs[0].follow(model)
        assert [len(job.result()) for job in writing] == [60, 60]
    labs[0].follow(model)
    assert len(list(model.network)) == labs[0].count("routes") == 4 * sum(range(1, 31))


def test_a_silent_collector_is_evicted_and_learns_of_it(make_lab, cluster):
    url = cluster.new_database()
    one, other = (make_lab(f"name = '{name}'", url) for name in "ab")
    one.table(ipmsi())
    other.table(spmsi())
    other.wait(11)
    assert {route["type"]: route["stale"] for route in other.json("routes")} == {1: True, 3: False}
    other.wait(120)
    assert [route["type"] for route in other.json("routes")] == [3]
    assert one.writer.write([], 0, time.time()).out_of_step
    assert all(collector.running for collector in one.query(queries.collectors).values())


def test_stale_routes_do_not_use_up_max_routes_nor_pile_up(make_lab, database):
    lab = make_lab("max_routes = 3", database).table(*many(3))
    lab.table(*many(3, 10), *many(1))
    assert [route["group"] for route in lab.json("routes")] == ["232.0.0.10", "232.0.0.11", "232.0.0.12"]
    assert (lab.peer().missing, lab.peer().stale_routes) == (1, 0)
    for first in range(20, 80, 10):
        lab.up()
        lab.send(*many(3, first))
    assert lab.count("routes") == lab.peer().routes == 9


def test_refused_routes_are_asked_for_again_once_they_would_fit(make_lab):
    lab = make_lab("max_routes = 3").table(ipmsi(), *many(3))
    assert lab.writer.write([], 1000, lab.time).to_fetch == []
    lab.send(e.withdraw(ROUTE))
    assert [lab.writer.write([], now, lab.time).to_fetch for now in (299, 300)] == [[], [lab.peer()]]


def test_a_neighbour_that_is_still_named_stays_a_fault_however_long_it_is_down(make_lab, database):
    lab = make_lab("history_days = 1\nsettle_seconds = 0", database)
    lab.lag = 3 * 86400
    lab.write(Neighbors(lab.time, (typed.subnet(RR), typed.subnet("127.0.0.0/24"))))
    for address in (RR, RR2):
        lab.table(peer=address).down(address)
    for _ in range(3):
        lab.wait(86400)
    assert [(finding["check"], finding["subject"]) for finding in lab.json("check")] == [("peer-down", RR)]
