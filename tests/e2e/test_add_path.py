"""ADD-PATH over real ExaBGP: what is negotiated, and that the routes are read to match."""

import pytest

from collector.lab import encode as e
from collector.wire.messages import decode_open
from schema.bgp.protocol import MCAST_FAMILIES, Family
from tests.agent.diagnosis.routes import join_path, leave_path, path
from tests.support import BARE_NEIGHBOR, BLUE, PE1, PE2, PE3, RD1, RR, ipmsi, until_equal

V4, V6 = MCAST_FAMILIES


def held(rig, *flags):
    return [[one["path_id"] for one in route["paths"]] for route in rig.json("routes", *flags)]


def test_it_is_negotiated_for_each_family_and_never_to_send(make_rig):
    rig = make_rig().start()
    peer = rig.peer(add_path=[V4])
    offer = decode_open(peer.their_open)
    assert (offer.receives_paths, offer.sends_paths) == (V4.bit | V6.bit, 0)
    peer.send_table(join_path(PE2, 1), join_path(PE3, 2), ipmsi(family=V6))
    until_equal(lambda: held(rig), [[None], [1, 2]])
    assert rig.json("status")["peers"][0]["add_path"] == ["ipv4-mcast-vpn"]
    assert "; ADD-PATH ipv4 " in rig.cli("status").stdout


@pytest.mark.parametrize(
    ("statements", "expected"),
    [("", 0), ("capability { add-path receive; } add-path { ipv6 mcast-vpn; }", V6.bit)],
)
def test_it_is_offered_only_where_the_file_says(make_rig, statements, expected):
    rig = make_rig("[bgp]\nexabgp_conf = 'e.conf'")
    (rig.directory / "e.conf").write_text(
        BARE_NEIGHBOR.format(address=RR).replace("family {", f"{statements} family {{")
    )
    assert rig.start().peer(families=[*Family], add_path=[*Family]).add_path == expected


def test_a_restarted_writer_learns_what_was_negotiated(make_rig):
    rig = make_rig().start()
    peer = rig.peer(add_path=MCAST_FAMILIES)
    peer.send_table(join_path(PE2, 1), join_path(PE3, 2))
    until_equal(lambda: held(rig), [[1, 2]])
    peer.on_refresh = lambda family: peer.send(join_path(PE3, 2), join_path(PE1, 3), e.end_of_rib(family))
    rig.kill("ingest")
    peer.send(leave_path(1), join_path(PE1, 3))
    until_equal(lambda: (peer.refreshes, held(rig)), (2, [[3, 2]]))
    assert rig.json("peers")[0]["add_path"] == ["ipv4-mcast-vpn", "ipv6-mcast-vpn"]
    assert rig.json("malformed") == [] and "22:0x" not in rig.cli("history").stdout


@pytest.mark.parametrize("plain", ["with unicast"], indirect=True)
def test_plain_exabgp_has_it_for_unicast_alone(plain):
    unicast = Family.IPV4_MPLS_VPN
    peer = plain.peer(families=[V4, unicast], add_path=[V4, unicast])
    assert peer.add_path == unicast.bit
    route = e.unicast(RD1, "198.51.100.0/24")
    peer.send_table(ipmsi(), *(e.announce(path(route, n), PE1, [BLUE], family=unicast) for n in (1, 2)))
    until_equal(lambda: held(plain, "--type", "ipmsi,unicast"), [[None], [1, 2]])
    assert plain.json("peers")[0]["add_path"] == ["ipv4-mpls-vpn"]
