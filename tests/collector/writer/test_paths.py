"""ADD-PATH: a copy of a route is keyed by its peer and its path identifier (RFC 7911)."""

import json

import pytest

from collector.events import Messages
from collector.lab import encode as e
from collector.lab.speaker import open_message
from collector.wire.messages import decode_open
from schema.bgp.protocol import Family
from tests.agent.diagnosis.routes import join_path, leave_path, path, through
from tests.support import BLUE, PE1, PE2, PE3, RD1, RR, RR2, G, S, cli, join, spmsi


def paths(lab, *flags):
    (route,) = lab.json("routes", *flags)
    return [(one["peer"], one["path_id"], one["receiver"]) for one in route["paths"]]


def test_each_path_comes_changes_and_goes_alone(make_lab, database):
    lab = make_lab(database=database).table(join_path(PE2, 0), join_path(PE3, 2**32 - 1), add_path=True)
    assert paths(lab) == [(RR, 0, PE2), (RR, 2**32 - 1, PE3)]
    lab.send(join_path("192.0.2.4", 0), leave_path(7))  # an identifier never seen is ignored (section 5)
    assert paths(lab) == [(RR, 2**32 - 1, PE3), (RR, 0, "192.0.2.4")]
    lab.send(leave_path(2**32 - 1))
    assert paths(lab) == [(RR, 0, "192.0.2.4")]
    lab.send(leave_path(0))
    assert lab.json("routes") == [] and lab.count("routes") == lab.peer().routes == 0


def test_two_peers_may_use_one_identifier(lab):
    lab.table(join_path(PE2, 1), add_path=True).table(join_path(PE3, 1), peer=RR2, add_path=True)
    lab.send(leave_path(1))
    assert paths(lab) == [(RR2, 1, PE3)]


def test_a_new_sessions_identifiers_replace_the_old_ones_at_end_of_rib(lab):
    lab.table(join_path(PE2, 1), join_path(PE3, 2), add_path=True)
    lab.down()
    lab.table(join_path(PE3, 9), add_path=True)
    assert paths(lab) == [(RR, 9, PE3)]
    lab.down()
    lab.table(join())
    assert paths(lab) == [(RR, None, PE3)]


def test_the_past_has_the_paths_that_it_had(lab):
    lab.lag = 600
    lab.table(join_path(PE2, 1), join_path(PE3, 2), add_path=True)
    lab.lag = 0
    lab.send(leave_path(1), join_path("192.0.2.4", 3))
    assert paths(lab, "--at", "5m") == [(RR, 1, PE2), (RR, 2, PE3)]


def test_the_reflectors_own_choice_speaks_for_the_route(lab):
    lab.table(join_path(PE2, 1, local_preference=0), join_path(PE3, 2), add_path=True)
    assert lab.json("routes")[0]["next_hop"] == PE3
    assert f"    from {RR}, path 1, receiver {PE2}, next hop {PE2}\n" in lab.cli("routes", "--detail").stdout


def test_a_malformed_path_is_blamed_on_its_own_pe(make_lab):
    bad = join_path(PE3, 2, more=e.attribute(4, b"\0"))
    lab = make_lab("settle_seconds = 0").table(join_path(PE2, 1), bad, add_path=True)
    (finding,) = [one for one in lab.json("check") if one["check"] == "malformed-route"]
    assert finding["pes"] == [PE3]


def test_many_viewers_of_one_stream_are_not_a_flapping_route(make_lab):
    lab = make_lab("settle_seconds = 0").table(add_path=True)
    lab.send(*(join_path(f"192.0.2.{n}", n) for n in range(2, 40)))
    assert "flapping" not in lab.cli("check").stdout
    lab.send(*(update for n in range(50, 56) for update in (join_path(PE1, n), leave_path(n))))
    assert "flapping" in lab.cli("check").stdout


def test_an_identifier_with_no_route_is_malformed_and_invents_none(lab):
    lab.table(e.announce(path(e.ipmsi(RD1, PE1), 1) + b"\0\0\0\2", PE1, [BLUE]), add_path=True)
    assert lab.prefixes() == [f"1:{RD1}:{PE1}"]
    assert lab.json("malformed")[0]["reason"] == "a path identifier has no route after it"


@pytest.mark.parametrize("likely", [0, Family.IPV4_MCAST_VPN.bit])
def test_where_the_negotiation_was_missed_the_reading_that_parses_is_taken(lab, likely):
    lab.up()
    lab.write(Messages(lab.time, RR, join_path(PE2, 1) + spmsi(), add_path=likely, unsure=True))
    assert [(r["type"], r["paths"][0]["path_id"]) for r in lab.json("routes")] == [(3, None), (7, 1)]


def test_decode_shows_the_identifier():
    route = path(e.unicast(RD1, "198.51.100.0/24"), 5)
    update = e.announce(route, PE1, [BLUE], family=Family.IPV4_MPLS_VPN, more=through(PE1))
    found = json.loads(cli("decode", "--json", (update + leave_path(6)).hex()).stdout)
    assert [(one["prefix"], one["path_id"]) for one in found["announced"] + found["withdrawn"]] == [
        (f"{RD1}:198.51.100.0/24", 5),
        (f"7:{RD1}:65000:32:{S}:32:{G}", 6),
    ]
    assert found["errors"] == []


@pytest.mark.parametrize(
    ("sender", "receiver", "agreed"),
    [(2, 1, True), (3, 3, True), (1, 1, False), (2, 2, False), (6, 1, False)],
)
def test_it_holds_for_one_direction(sender, receiver, agreed):
    family = Family.IPV6_MCAST_VPN
    one, other = (
        decode_open(open_message(65000, PE1, 90, [*Family], add_path=[family], add_path_mode=mode)[19:])
        for mode in (sender, receiver)
    )
    assert one.add_path_toward(other) == family.bit * agreed
