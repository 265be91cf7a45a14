"""The rest of a neighbour's grammar over real sessions, and the words for a session that is not up."""

import os
import re
import sys

import pytest

from bench.rig import free_endpoint, wait_for
from collector.lab.speaker import open_message
from collector.wire.messages import frame
from tests.e2e.router import (
    answer,
    assert_gets_in,
    assert_is_heard,
    call,
    configured,
    listening,
    neighbor,
    peer_json,
    reload,
    router_socket,
)
from tests.support import RR, RR2, until_equal


def offered(speaker):
    """The AFI and SAFI of each multiprotocol capability in the collector's OPEN (RFC 4760 section 8)."""
    return {(afi[0], safi[0]) for afi, safi in re.findall(b"(?s)\2\6\1\4\0(.)\0(.)", speaker.their_open)}


def says(rig, address, words, seconds=45):
    until_equal(lambda: words in str(peer_json(rig, address).get("last_error")), True, seconds)
    assert words in rig.cli("status").stdout and words in rig.log


@pytest.mark.skipif(os.getuid() != 0, reason="only root can listen on port 179")
def test_a_neighbour_with_no_connect_is_called_on_port_179(make_rig):
    with listening("127.65.14.2", 179) as listener:
        rig = configured(make_rig, neighbor("127.65.14.2", passive=None)).start()
        assert_is_heard(rig, answer(listener))


@pytest.mark.parametrize(
    ("automatic", "asn"),
    [(["peer_as"], 64500), (["local_as"], 65000), (["peer_as", "local_as"], 4_200_000_000)],
)
def test_an_automatic_as_stores_routes_and_resynchronises(make_rig, automatic, asn):
    entry = neighbor(RR, "capability { route-refresh enable; }", **dict.fromkeys(automatic, "auto"))
    rig = configured(make_rig, entry, neighbor(RR2, peer_as="auto")).start()
    speaker, _ = call(rig.bgp, RR, asn=asn)
    assert_is_heard(rig, speaker)
    rig.kill("ingest")
    wait_for(lambda: speaker.refreshes)
    assert (peer_json(rig, RR)["as"], speaker.up) == (asn, True)
    assert "ignoring a line" not in rig.log


def test_only_the_families_that_are_stored_are_offered(make_rig):
    everything = {(1, 5), (2, 5), (1, 128), (2, 128)}
    cases = [
        ("# no family", everything),
        ("family { all; }", everything),
        ("family { ipv4 unicast; l2vpn evpn; ipv4 mcast-vpn; }", {(1, 5)}),
        ("family { ipv4 unicast; }", set()),
    ]
    rig = configured(
        make_rig, *(neighbor(f"127.0.3.{n}", case[0]) for n, case in enumerate(cases, 1))
    ).start()
    assert [offered(rig.peer(f"127.0.3.{n}")) for n in range(1, 5)] == [case[1] for case in cases]
    assert "is not offered ipv4 unicast, l2vpn evpn" in rig.log


HARMLESS = [
    'description "a reflector"; host-name collector; domain-name example.net; hold-time 0;',
    "group-updates false; auto-flush false; adj-rib-in true; adj-rib-out false; manual-eor true;",
    "rate-limit 20; source-interface lo; md5-ip 127.0.0.1; connect 1; incoming-ttl disable;",
    "capability { asn4 disable; aigp enable; extended-message disable; software-version enable; }",
    "capability { graceful-restart 120; operational enable; add-path disable; multi-session disable; }",
    "capability { nexthop enable; } nexthop { ipv4 mpls-vpn ipv6; } add-path { ipv4 mpls-vpn; }",
    'capability { operational enable; } operational { asm afi ipv4 safi mcast-vpn advisory "hello"; }',
    "static { } announce { ipv4 { } } api { neighbor-changes; fsm; receive { parsed; consolidate; } }",
]


def test_a_session_works_under_each_keyword_that_is_not_refused(make_rig):
    entries = [neighbor(f"127.0.3.{number}", line) for number, line in enumerate(HARMLESS, 1)]
    rig = configured(make_rig, *entries, neighbor("127.0.9.9", "peer-address 127.0.4.1;")).start()
    for address in [*(f"127.0.3.{number}" for number in range(1, len(HARMLESS) + 1)), "127.0.4.1"]:
        assert_gets_in(rig, address)
    assert " error " not in rig.log


def test_a_neighbour_with_no_local_address_may_call_or_be_called(make_rig):
    port = free_endpoint().port
    entries = [neighbor(one, passive=None, connect=port, local_address="auto") for one in (RR, RR2)]
    with listening(RR, port) as listener:
        rig = configured(make_rig, *entries).start()
        assert_is_heard(rig, answer(listener))
    assert_gets_in(rig, RR2)


def test_another_api_process_cannot_announce_a_route(make_rig, tmp_path):
    (tmp_path / "talker.py").write_text(
        "import sys\nfor line in sys.stdin:\n if '\"up\"' in line:\n"
        "  print('announce route 192.0.2.0/24 next-hop 192.0.2.1 rd 65000:1 label 16', flush=True)\n"
    )
    process = f"process talker {{\nrun {sys.executable} {tmp_path}/talker.py;\nencoder json;\n}}\n"
    entry = neighbor(RR, "family { all; }", "api { processes [ talker ]; neighbor-changes; }")
    rig = configured(make_rig, process, entry).start()
    assert_is_heard(rig, rig.peer(RR))
    wait_for(lambda: "a collector sends none" in rig.log)


def test_each_reason_that_a_session_is_not_up_has_its_own_words(make_rig):
    port = free_endpoint().port
    refusing, silent, rude, quiet, astray, lost = (f"127.0.5.{number}" for number in range(1, 7))
    entries = [neighbor(one, passive=None, connect=port) for one in (refusing, silent, rude)]
    entries += neighbor(quiet, md5_password="k"), neighbor(astray, local_address="127.0.0.9")
    entries += [neighbor(lost, passive=None, connect=port, source_interface="none0")]
    with listening(silent, port, key=b"k"), listening(rude, port) as listener:
        rig = configured(make_rig, *entries).start()
        listener.accept()[0].close()
        says(rig, rude, "it closed the connection before the session was up")
        says(rig, refusing, f"it refused the connection to port {port}")
        says(rig, silent, f"it does not answer on port {port}; it may be that it wants an MD5 key, that TTL")
        says(rig, lost, "the collector cannot use source-interface none0")
        with pytest.raises(OSError):
            call(rig.bgp, astray)
        says(rig, astray, "it called 127.0.0.1, but its local-address is 127.0.0.9")
        says(rig, quiet, "no call from it has got through; if it is calling, it may be that the MD5 key", 90)
    assert rig.log.count(f"session with {refusing} failed") == 1
    with listening(refusing, port) as listener:
        assert_is_heard(rig, answer(listener))


def test_a_peer_that_calls_and_hangs_up_is_not_said_to_have_been_called(make_rig):
    rig = configured(make_rig, neighbor(RR)).start()
    with router_socket(RR, "127.0.0.1") as tcp:
        tcp.settimeout(20)
        tcp.connect(rig.bgp)
        tcp.recv(4096)
    says(rig, RR, "it closed the connection before the session was up")


def test_the_reason_leads_with_what_a_peer_sent_instead_of_an_open(make_rig):
    cases = {
        "127.0.7.1": (b"", "the connection opened, but it sent no OPEN; sent NOTIFICATION: message header"),
        "127.0.7.2": (b"GET / HTTP/1.1\r\nHost: example.net\r\n\r\n", "it sent something that is not BGP; "),
        "127.0.7.3": (frame(4, b""), "its first message was not a valid OPEN; "),
        "127.0.7.4": (frame(99, b""), "its first message was not a valid OPEN; "),
        "127.0.7.5": (frame(1, b"\4"), "its first message was not a valid OPEN; "),
    }
    rig = configured(make_rig, *map(neighbor, [*cases, RR])).start(environment={"exabgp_bgp_openwait": "2"})
    for address, (data, words) in cases.items():
        with router_socket(address, "127.0.0.1") as tcp:
            tcp.connect(rig.bgp)
            tcp.sendall(data)
            says(rig, address, words, 15)
        assert peer_json(rig, address)["last_error"].startswith(words)
    speaker, tcp = call(rig.bgp, RR)
    assert_is_heard(rig, speaker)
    tcp.sendall(frame(99, b""))
    says(rig, RR, "message header error")
    assert "OPEN" not in peer_json(rig, RR)["last_error"]


def test_a_wrong_as_is_told_with_both_numbers_from_either_side(make_rig):
    rig = configured(make_rig, neighbor(RR), neighbor(RR2, peer_as=64500)).start()
    with pytest.raises(OSError):
        call(rig.bgp, RR, asn=4_200_000_000)
    says(rig, RR, "it is in AS 4200000000, but peer-as in exabgp.conf is 65000")
    with router_socket(RR2, "127.0.0.1") as tcp:
        tcp.connect(rig.bgp)
        tcp.sendall(open_message(64500, RR2, 90, []) + frame(3, b"\2\2"))
        says(rig, RR2, "it is in AS 64500, and does not expect the collector in AS 65000")


def test_a_caller_that_is_no_neighbour_is_named_until_it_is_one_and_is_no_peer(make_rig, database):
    rig = configured(make_rig, neighbor(RR), database=database).start()
    for address in [*(f"127.0.6.{number}" for number in range(30)), RR2, RR2]:
        with pytest.raises(OSError):
            call(rig.bgp, address)
    until_equal(lambda: [(c["address"], c["calls"]) for c in rig.json("status")["callers"]][-1:], [(RR2, 2)])
    assert f"{RR2} called 2 times" in rig.cli("status").stdout
    assert "127.0.6.0 called, but it is no neighbour in exabgp.conf" in rig.log
    assert (len(rig.json("status")["callers"]), len(rig.json("peers"))) == (20, 1)
    reload(rig, neighbor(RR), neighbor(RR2))
    assert_gets_in(rig, RR2)
    assert RR2 not in [caller["address"] for caller in rig.json("status")["callers"]]
