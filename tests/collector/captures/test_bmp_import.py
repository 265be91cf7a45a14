import gzip
import json
from pathlib import Path

import pytest

from bench import bmp
from tests import capture_files as files
from tests.collector.captures.test_import import NLRIS, UPDATES, ask, imported
from tests.support import PE1, cli, shared

PEER = bmp.Monitored(PE1)
STREAM = bmp.initiation("rr") + PEER.up() + PEER.table(*UPDATES)
TO_STATION = {"source": "192.0.2.250", "ports": (40000, 11019)}
VERSION_3 = [
    "frr-8.0.1-6wind-peer-down",
    "huawei-vrp8.21-locrib",
    "iosxr-24.4.1-locrib-vrf-down",
    "iosxr-7.10.1-peer-down",
    "iosxr-7.10.2-mixed-capabilities",
    "iosxr-7.4.1-rd-instance",
    "midstream-evpn-vpn",
]


def peers():
    return [(peer["address"], peer["via"], peer["state"]) for peer in ask("peers")]


@pytest.mark.parametrize(
    "data",
    [STREAM, gzip.compress(STREAM), *(files.pcap(files.stream(STREAM, n, **TO_STATION)) for n in (7, 1400))],
    ids=["raw", "gzip", "small segments", "pcap"],
)
def test_a_capture_or_a_raw_stream_gives_the_monitored_peers(data):
    assert imported(data)[0] == NLRIS
    assert peers() == [(PE1, "192.0.2.250", "up")]


def test_a_raw_stream_may_hold_several_connections_and_be_cut_off():
    again = bmp.message(5) + bmp.initiation("rr") + PEER.up() + PEER.table(UPDATES[0])
    routes, summary = imported(STREAM + again + PEER.routes(UPDATES[1])[:-1])
    assert (routes, summary["format"], summary["cut_off"]) == (NLRIS[:1], "BMP", True)


@pytest.mark.parametrize("skipped", [1, 30, 48, 49, 100])
def test_a_start_in_mid_stream_never_takes_the_router_for_a_bgp_peer(skipped):
    data = PEER.routes(*UPDATES)
    first = len(PEER.routes(UPDATES[0])) - skipped
    segments = [files.segment(1, data[skipped : skipped + first], **TO_STATION)]
    segments += files.stream(data[skipped + first :], 100, seq=first, **TO_STATION)[1:]
    assert imported(files.pcap(segments))[0] == NLRIS[1:]
    assert peers() == [(PE1, "192.0.2.250", "up")]
    assert "begins in the middle" in cli("check").stderr


def test_it_goes_on_after_a_segment_that_the_capture_missed():
    segments = files.stream(STREAM, 100, **TO_STATION)
    del segments[30]
    routes, summary = imported(files.pcap(segments))
    assert 58 <= len(routes) <= 59 and routes[-1] == NLRIS[-1] and summary["malformed"] == 0
    assert summary["skipped"] == {"gaps where the capture missed part of a session": 1}


def test_another_version_is_refused_by_name_and_spoils_no_other_connection():
    other = bmp.message(4, b"\0\2\0\1a", version=4)
    Path("v4").write_bytes(other)
    result = cli("import", "v4", "--db", "v4.db")
    assert result.exit_code == 1 and "BMP version 4" in result.stderr
    Path("both").write_bytes(
        files.pcap(files.stream(other, ports=(1, 2)) + files.stream(STREAM, **TO_STATION))
    )
    result = cli("import", "both")
    assert result.exit_code == 0 and "BMP version 4" in result.stderr and len(ask("routes")) == 60


def test_the_public_version_4_capture_is_refused_by_name():
    result = cli("import", shared("bmp/bmpv4-vpnv4-stateless.pcap"))
    assert result.exit_code == 1 and "BMP version 4" in result.stderr


def _kept(announced, peer):
    """For each family, what the peer announced pre-policy, or else post-policy."""
    for family in ("1/128", "2/128"):
        views = (announced.get(f"{peer} | {view} | {family}") for view in ("in-pre", "in-post"))
        yield from (text.replace(" ", ":") for text in next(filter(None, views), ()))


@pytest.mark.parametrize("name", VERSION_3)
def test_real_routers_captures_give_their_global_peers_and_routes(name):
    streams = json.loads(shared("bmp/expected.json").read_text())[f"{name}.pcap"]["streams"]
    expected = {
        (peer.split()[-1], facts["asn"], facts["bgp_id"]): set(_kept(stream["vpn_unicast_announced"], peer))
        for stream in streams
        for peer, facts in stream["peers"].items()
        if peer.startswith("type0") and (facts["peer_up"] or facts["route_monitoring"])
    }
    assert ask("import", shared(f"bmp/{name}.pcap"))["malformed"] == 0
    routes = ask("routes", "--type", "unicast")
    found = {
        (peer["address"], peer["as"], peer["router_id"]): {
            route["prefix"].replace("L:", ":") for route in routes if peer["address"] in route["peers"]
        }
        for peer in ask("peers")
    }
    assert found == expected
    status = ask("status")
    assert [one["messages"] for one in status["routers"]] == [
        sum(one["messages"].values()) for one in streams
    ]
    assert [one["sys_name"] for one in status["routers"]] == [one["sysName"] for one in streams]
