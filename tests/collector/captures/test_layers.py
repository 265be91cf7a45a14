"""Captures made on routers, or through a mirror."""

import pytest

from collector.captures.layers import DEEPEST
from tests import capture_files as files
from tests.collector.captures.importing import NLRIS, UPDATES, imported, tool
from tests.support import cli
from tests.wrappings import LINKS, TUNNELS, UNKNOWN_TO_WIRESHARK, fragments, ip, ip6

V6 = {"source": "2001:db8::1", "destination": "2001:db8::2", "ports": (40001, 179)}
BOTH_VERSIONS = files.session(UPDATES[:30]) + files.session(UPDATES[30:], **V6)


@pytest.mark.process
@pytest.mark.parametrize("name", [*LINKS, *TUNNELS])
def test_each_wrapping_gives_the_routes_that_wireshark_sees(name):
    data = files.pcap(BOTH_VERSIONS, name) if name in LINKS else files.pcap(map(TUNNELS[name], BOTH_VERSIONS))
    routes, summary = imported(data)
    assert (routes, summary["skipped"]) == (NLRIS, {})
    if name not in UNKNOWN_TO_WIRESHARK:
        seen = tool("tshark", "-r", "a capture", "-T", "fields", "-e", "bgp.mcast_vpn_nlri_route_type")
        assert seen.count(b"3") == len(NLRIS)


@pytest.mark.parametrize("depth", [DEEPEST, DEEPEST + 1])
def test_tunnels_are_entered_to_the_stated_depth(depth):
    packets = files.session(UPDATES)
    for _ in range(depth):
        packets = [TUNNELS["vxlan"](packet) for packet in packets]
    routes, summary = imported(files.pcap(packets))
    too_deep = {"packets inside more than 8 tunnels": len(packets)}
    assert (routes, summary["skipped"]) == ((NLRIS, {}) if depth == DEEPEST else ([], too_deep))


@pytest.mark.parametrize("tunnel", ["erspan II", "ip in ipv6"])
def test_fragments_of_a_mirrors_tunnel_are_put_together_in_any_order(tunnel):
    packets = enumerate(map(TUNNELS[tunnel], files.session(UPDATES)))
    parts = [part for number, packet in packets for part in [*fragments(packet, 512, number)][::-1]]
    assert imported(files.pcap(parts))[0] == NLRIS
    assert imported(files.pcap(parts[2:4]))[1]["skipped"] == {
        "IP fragments of packets that are not all there": 2
    }


def test_what_was_skipped_is_named_and_the_file_is_not_called_empty():
    packets = [
        ip(50, bytes(40)),
        ip6(50, bytes(40)),
        ip(17, bytes(20)),
        ip(253, b""),
        ip(47, b"\0\0\x12\x34"),
    ]
    assert imported(files.pcap([*packets, ip(6, b"short")]))[1]["skipped"] == {
        "encrypted (ESP) packets": 2,
        "UDP packets": 1,
        "packets of IP protocol 253": 1,
        "frames of EtherType 0x1234": 1,
        "damaged packets": 1,
    }
    result = cli("import", "a capture", "--db", "other.db")
    assert "encrypted (ESP) packets: 2" in result.stdout
    assert "holds no" not in result.stderr and "in what was skipped" in result.stderr


def test_a_file_with_nothing_skipped_may_be_called_empty():
    imported(files.pcap(files.session([])))
    assert "It holds no MCAST-VPN routes" in cli("import", "a capture", "--db", "other.db").stderr
