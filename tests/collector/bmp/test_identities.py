"""Who is who by BMP: peers or routers that share an address, and a router that is itself a PE."""

from pathlib import Path

import pytest

from bench import bmp
from collector.events import RouterDown
from tests import capture_files as files
from tests.agent.diagnosis.routes import KEY, found, leaf, through
from tests.collector.bmp.feeds import LEAVE, ONE, ROUTES, THREE, TWO, Imported, own_join, tables
from tests.support import BLUE, PE1, PE2, PE3, RD2, RD3, RR, G, S, cli, ipmsi

LINK_LOCAL = "fe80::1"
NEAR, FAR = (bmp.Monitored(LINK_LOCAL, pe) for pe in (PE2, PE3))
ON_TWO_LINKS = ONE.up() + NEAR.up() + FAR.up(port=50001) + tables(peers=[ONE])


@pytest.mark.parametrize("next_hops", [(PE2, PE3), (LINK_LOCAL, LINK_LOCAL)])
def test_two_peers_at_one_link_local_address_are_two(feed, next_hops):
    pairs = zip((NEAR, FAR), (TWO, THREE), next_hops, strict=True)
    feed.take(ON_TWO_LINKS + b"".join(peer.table(ROUTES[pe][0], own_join(hop)) for peer, pe, hop in pairs))
    assert (feed.check()[0], feed.stream()) == (0, ("ok", [PE2, PE3], True))
    peers = [(one["address"], one["router_id"], one["stored"]) for one in feed.json("peers")[1:]]
    assert peers == [(LINK_LOCAL, PE2, 2), (LINK_LOCAL, PE3, 2)]


def test_each_leaves_and_goes_down_alone_and_is_named_by_its_router_id(make_lab, database):
    lab = make_lab(f"settle_seconds = 0\n[[pe]]\nname = 'two'\naddresses = '{PE2}'", database)
    both = ON_TWO_LINKS, NEAR.table(*ROUTES[TWO]), FAR.table(*ROUTES[THREE])
    lab.bmp(*both).hang_up()
    lab.bmp(FAR.up(port=50001), *both, FAR.routes(LEAVE), FAR.down())
    assert [(one["name"], one["state"], one["stored"]) for one in lab.json("peers")[1:]] == [
        ("two", "up", 2),
        (None, "down", 1),
    ]
    (finding,) = lab.json("check")
    assert f"{LINK_LOCAL} with router ID {PE3} via {RR} is down" in finding["message"]


def test_a_peer_down_with_no_router_id_is_of_the_only_peer_at_that_address(lab):
    lab.bmp(NEAR.up(), NEAR.table(*ROUTES[TWO]), bmp.Monitored(LINK_LOCAL, "0.0.0.0").down())
    assert [peer["state"] for peer in lab.json("peers")] == ["down"]


def reflector(name, router_id, *peers):
    return bmp.initiation(name) + b"".join(one.up(router_id) for one in peers) + tables(peers=peers)


def connect(lab, messages):
    """While the last connection from that address is still open."""
    del lab.readers[RR]
    return lab.bmp(messages)


EAST = reflector("east", "192.0.2.250", ONE)


@pytest.mark.parametrize(
    ("other", "both"),
    [("west", "west displaced east"), ("east", "192.0.2.251 displaced 192.0.2.250")],
    ids=["by name", "by router ID"],
)
def test_two_routers_behind_one_address_are_both_named_and_no_pe_is_blamed(make_lab, other, both):
    lab = make_lab("settle_seconds = 0").bmp(EAST)
    connect(lab, reflector(other, "192.0.2.251", TWO, THREE)).wait(121)
    (finding,) = lab.json("check")
    assert (finding["check"], finding["subject"]) == ("peer-down", f"BMP from {RR}")
    status = lab.cli("status").stdout
    assert both in finding["message"] and both in status and "is down" not in status
    assert both in lab.json("flow", BLUE, S, G)["cannot_tell"]


def test_a_capture_names_both_too():
    west = reflector("west", "192.0.2.251", TWO, THREE)
    parts = (
        (at, files.stream(data, source=RR, ports=(40000 + at, 11019))) for at, data in enumerate((EAST, west))
    )
    Path("both.pcap").write_bytes(files.timed(*parts))
    assert cli("import", "both.pcap").exit_code == 0
    assert ["west displaced east" in one["message"] for one in Imported().json("check")] == [True]


def test_a_router_that_reboots_is_renamed_or_is_swapped_displaces_nobody(make_lab):
    lab, peers = make_lab("settle_seconds = 0"), (ONE, TWO, THREE)
    lab.bmp(reflector("east", "192.0.2.250", *peers))
    connect(lab, reflector("east", "192.0.2.250", *peers)).bmp(bmp.initiation("renamed"))
    assert (found(lab), lab.json("status")["routers"][0]["displaced"]) == ([], None)
    lab.write(RouterDown(lab.time, RR, "it closed the connection"))
    connect(lab, reflector("spare", "192.0.2.251", *peers))
    assert (found(lab), lab.json("status")["routers"][0]["displaced"]) == ([], None)


def receivers_of(router_id, *peers):
    own = bmp.Monitored("0.0.0.0", router_id, peer_type=3).table(ipmsi())
    return (
        b"".join(one.up(router_id) + one.table(*ROUTES[one], leaf(key=KEY, pe=pe)) for one, pe in peers) + own
    )


@pytest.mark.parametrize("peers", [[(TWO, PE2)], [(TWO, PE2), (THREE, PE3)]], ids=["one receiver", "two"])
def test_a_reflector_that_is_the_sender_is_not_blamed_for_routes_that_bmp_does_not_show(feed, peers):
    assert feed.take(receivers_of(PE1, *peers)).json("check") == []
    flow = feed.json("flow", BLUE, S, G)
    assert flow["verdict"] == "unknown" and f"does not show the own routes of {PE1}" in flow["cannot_tell"]


def test_any_other_sender_without_routes_is_blamed(feed):
    findings = feed.take(receivers_of("192.0.2.250", (TWO, PE2), (THREE, PE3))).json("check")
    assert {one["check"] for one in findings} == {"join-without-upstream", "orphan-leaf"}


def test_a_bgp_session_with_that_reflector_settles_it(make_lab):
    lab = make_lab("settle_seconds = 0").bmp(TWO.up(PE1), THREE.up(PE1), tables(peers=[TWO, THREE]))
    lab.table(
        *(ipmsi(pe, rd, tunnel=None, more=through(pe)) for pe, rd in ((PE2, RD2), (PE3, RD3))), peer=PE1
    )
    assert [check for check, _ in found(lab)] == ["join-without-upstream"]
    lab.send(ipmsi(), peer=PE1)
    assert (found(lab), lab.json("flow", BLUE, S, G)["verdict"]) == ([], "ok")
