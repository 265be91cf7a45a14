from pathlib import Path

import pytest

from collector.lab import encode as e
from collector.lab.speaker import open_message
from collector.wire.messages import frame
from schema.bgp.notation import parse_address
from schema.bgp.protocol import MCAST_FAMILIES
from tests.agent.diagnosis.routes import path
from tests.capture_files import KEEPALIVE, PEER, bgp4mp, peer_index, state_change, table_entry
from tests.collector.captures.importing import UPDATES, ask, imported, nlris, stored
from tests.support import BLUE, PE1, PE2, RD1, RD2, cli

A, B = UPDATES[:2]
ONE, TWO = e.ipmsi(RD1, PE1), e.ipmsi(RD2, PE2)
OPEN = open_message(65000, PEER, 90, MCAST_FAMILIES)
SECOND_PEER = "192.0.2.200"


def dump(time, *routes, view=b""):
    return peer_index(time, view=view) + b"".join(table_entry(time, route) for route in routes)


def hexes(*routes):
    return sorted(route.hex() for route in routes)


@pytest.mark.parametrize(
    "data",
    [
        bgp4mp(0, e.announce(path(ONE, 7), PE1, [BLUE]), subtype=9),
        bgp4mp(0, e.announce(path(ONE, 7), PE1, [BLUE]), subtype=4),
        peer_index(0) + table_entry(0, path(ONE, 7), subtype=12),
        peer_index(0) + table_entry(0, ONE, subtype=12, path_id=(7).to_bytes(4)),
    ],
    ids=[
        "message",
        "message under the plain subtype",
        "entry as RFC 8050 has it",
        "entry as GoBGP writes it",
    ],
)
def test_path_identifiers_are_read(data):
    assert imported(data)[0] == hexes(ONE)
    assert [one["path_id"] for one in ask("routes")[0]["paths"]] == [7]


@pytest.mark.parametrize(
    "attempt",
    [
        [state_change(5, 1, 2), state_change(5, 2, 4), state_change(5, 4, 1)],
        [state_change(5, 2, 4), bgp4mp(5, OPEN), state_change(5, 4, 5), state_change(5, 5, 1)],
        [bgp4mp(5, OPEN), bgp4mp(5, KEEPALIVE), bgp4mp(5, frame(3, b"\6\7"))],
        [bgp4mp(5, OPEN), bgp4mp(5, frame(3, b"\6\0"), subtype=7)],
        [bgp4mp(5, frame(3, b"\6\5"))],
    ],
)
def test_a_second_connection_that_fails_leaves_the_session_alone(attempt):
    assert imported(b"".join([bgp4mp(0, A), *attempt, bgp4mp(900, B)]))[0] == nlris([A, B])
    assert ask("peers")[0]["transitions"] == 1


@pytest.mark.parametrize(
    "restart",
    [
        [state_change(5, 5, 6)],
        [bgp4mp(5, OPEN)],
        [bgp4mp(5, frame(3, b"\4\0"), subtype=7)],
        [state_change(5, 6, 7)],
    ],
)
def test_a_session_that_starts_again_loses_its_old_routes(restart):
    assert imported(
        b"".join([state_change(0, 5, 6), bgp4mp(0, A), *restart, bgp4mp(6, B), bgp4mp(900, KEEPALIVE)])
    )[0] == nlris([B])


@pytest.mark.parametrize("second", [[TWO], []])
@pytest.mark.parametrize("later", [0, 7200])
def test_a_second_table_dump_replaces_the_first(second, later):
    assert imported(dump(0, ONE, TWO) + dump(later, *second))[0] == hexes(*second)
    assert [(peer["state"], peer["transitions"]) for peer in ask("peers")] == [("up", 1)]


@pytest.mark.parametrize("second", [[TWO], []])
def test_it_does_so_in_a_later_import_too(second):
    imported(dump(0, ONE, TWO))
    assert imported(dump(7200, *second))[0] == hexes(*second)


def test_a_peer_that_the_second_dump_does_not_list_loses_its_routes():
    first = peer_index(0, (SECOND_PEER, PEER)) + table_entry(0, ONE) + table_entry(0, TWO, peer=1)
    assert imported(first + dump(10, TWO))[0] == hexes(TWO)


def test_views_that_are_dumped_together_add_up():
    assert imported(dump(0, ONE, view=b"red") + dump(1, TWO, view=b"blue"))[0] == hexes(ONE, TWO)


def test_a_dump_without_the_family_says_nothing_of_it():
    assert imported(bgp4mp(0, A) + dump(10))[0] == nlris([A])


def test_a_dump_that_is_cut_off_removes_nothing_and_is_not_trusted():
    assert imported(dump(0, ONE, TWO) + dump(10, TWO, ONE)[:-5])[0] == hexes(ONE, TWO)
    assert "the capture lacks part of" in cli("check").stderr


@pytest.mark.parametrize("together", [True, False])
def test_updates_go_on_from_the_dump_before_them(together):
    Path("rib").write_bytes(dump(0, ONE, TWO))
    Path("updates").write_bytes(bgp4mp(0, e.withdraw(ONE)) + bgp4mp(800, A))
    for files in [["updates", "rib"]] if together else [["rib"], ["updates"]]:
        cli("import", *files)
    assert (stored(), len(ask("peers"))) == (sorted([TWO.hex(), *nlris([A])]), 1)
    assert "the capture" not in cli("check").stderr


def test_updates_from_long_after_the_last_import_are_not_trusted():
    imported(dump(0, ONE))
    assert len(imported(bgp4mp(5000, A))[0]) == 2
    assert "the capture lacks part of" in cli("check").stderr


def test_an_entry_without_mp_reach_has_its_next_hop_in_next_hop():
    summary = imported(peer_index(0) + table_entry(0, ONE, b"\x40\3\4" + parse_address(PE2)))[1]
    assert (summary["malformed"], ask("routes")[0]["next_hop"]) == (0, PE2)


def test_entries_before_any_index_of_peers_are_counted_as_damaged():
    for_nobody = table_entry(0, ONE, b"")[:-10] + bytes(2)
    for_nobody = for_nobody[:8] + (len(for_nobody) - 12).to_bytes(4) + for_nobody[12:]
    assert imported(for_nobody + table_entry(0, ONE))[1]["skipped"] == {"damaged MRT records": 1}
