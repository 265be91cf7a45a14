"""What a router may send, or do, without losing its session; and what must still end one."""

import random
import socket
import struct
from contextlib import closing

import pytest

from bench.rig import free_endpoint, wait_for
from collector.lab import encode as e
from collector.lab.speaker import Speaker
from collector.wire.messages import frame
from tests.e2e.router import assert_is_heard, configured, listening, neighbor, peer_json
from tests.support import RR, Rig, ipmsi, many, spmsi, until_equal

OPEN, KEEPALIVE, ROUTE_REFRESH = 1, 4, 5
WIDE_AS = 4_200_000_000
ADDRESSES = (f"127.1.0.{n}" for n in range(1, 255))
OFFERS = "capability { route-refresh enable; add-path receive; nexthop enable; operational enable; }"
OFFERS += " nexthop { ipv4 mpls-vpn ipv6; } family { ipv4 mcast-vpn; ipv6 mcast-vpn; ipv4 mpls-vpn; }"


def capability(code, value=b""):
    return bytes([code, len(value)]) + value


MCAST_VPN = capability(1, b"\0\1\0\5") + capability(1, b"\0\2\0\5")
ENHANCED_REFRESH = capability(2) + capability(70)
RESTARTS = capability(64, b"\0\x78" + b"\0\1\5\x80")  # RFC 4724 section 3


def router(address, capabilities=b"", asn=65000, hold_time=90, first_length=None):
    """A speaker whose OPEN has these too. With `first_length`, it is in the form of RFC 9072."""
    offers = MCAST_VPN + capability(65, asn.to_bytes(4)) + capabilities
    if first_length:
        options = struct.pack("!BBHBH", first_length, 255, len(offers) + 3, 2, len(offers)) + offers
    else:
        options = bytes([len(offers) + 2, 2, len(offers)]) + offers
    fixed = struct.pack("!BHH", 4, asn if asn < 2**16 else 23456, hold_time) + socket.inet_aton("192.0.2.1")
    speaker = Speaker(address, hold_time=hold_time)
    speaker.open = frame(OPEN, fixed + options)
    return speaker


def call(rig, speaker):
    """One attempt, where `connect` would try again."""
    return speaker.take(socket.create_connection(rig.bgp, 20, (speaker.address, 0)))


def refresh(subtype, more=b"", family=(1, 5)):
    return frame(ROUTE_REFRESH, struct.pack("!HBB", family[0], subtype, family[1]) + more)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """One collector for all the tests here. Each calls from an address of its own."""
    rig = configured(
        lambda text, _: Rig(tmp_path_factory.mktemp("survival"), text),
        neighbor("127.1.0.0/16", OFFERS, peer_as="auto"),
        neighbor("127.2.0.0/16", local_as="auto", peer_as="auto"),
        neighbor("127.3.0.1", "capability { graceful-restart 120; }"),
    ).start()
    yield rig
    rig.stop()
    assert "Traceback" not in rig.log


@pytest.fixture
def address():
    return next(ADDRESSES)


@pytest.mark.parametrize(
    "offer",
    [
        pytest.param(capability(75, b"FRRouting/8.5"), id="a software version with no length octet"),
        pytest.param(capability(73, b"\6z\xfcrich\0"), id="a host name in Latin-1"),
        pytest.param(capability(64), id="an empty Graceful Restart"),
        pytest.param(capability(5, b"\0\1\0\x80\0\2\0"), id="an extended next hop with an octet to spare"),
    ],
)
def test_an_unreadable_capability_that_the_collector_does_not_need_is_ignored(rig, address, offer):
    with closing(call(rig, router(address, offer))) as speaker:
        assert_is_heard(rig, speaker)


@pytest.mark.parametrize("size", [0, 1, 3, 7, 255])
def test_no_bytes_in_any_such_capability_cost_the_session(rig, address, size):
    chance = random.Random(size)
    codes = [code for code in range(256) if code not in (1, 65, 69)]
    for at in range(0, len(codes), 14 if size == 255 else 128):  # as many as fit in one OPEN, each twice
        some = codes[at : at + 14] if size == 255 else codes[at : at + 128] * 2
        offers = b"".join(capability(code, chance.randbytes(size)) for code in some)
        call(rig, router(address, offers, first_length=255)).close()
    with closing(call(rig, router(address, offers, first_length=255))) as speaker:
        assert_is_heard(rig, speaker)


def test_an_unreadable_add_path_is_ignored_where_the_collector_does_not_offer_it(rig):
    with closing(call(rig, router("127.2.0.1", capability(69, b"\0\1\5")))) as speaker:
        assert_is_heard(rig, speaker)


@pytest.mark.parametrize("code", [1, 65, 69])
def test_an_unreadable_capability_that_decides_how_routes_are_read_is_refused(rig, address, code):
    with pytest.raises(ConnectionRefusedError, match=r"\(2/0\)"):
        call(rig, router(address, capability(code, b"\0\1\5")))


@pytest.mark.parametrize("first_length", [1, 254, 255])
def test_extended_parameters_are_known_by_their_type_whatever_the_first_length(rig, address, first_length):
    with closing(call(rig, router(address, asn=WIDE_AS, first_length=first_length))) as speaker:
        assert_is_heard(rig, speaker)
        assert peer_json(rig, address)["as"] == WIDE_AS


def test_keepalives_are_harmless_when_the_hold_time_is_zero(rig, address):
    with closing(call(rig, router(address, hold_time=0))) as speaker:
        speaker.send(*[frame(KEEPALIVE)] * 5)
        assert_is_heard(rig, speaker)
        assert speaker.up


def test_a_silent_peer_still_meets_its_hold_time(rig, address):
    speaker = Speaker(address, hold_time=0)  # so it sends no KEEPALIVE
    speaker.open = router(address, hold_time=3).open
    call(rig, speaker)
    until_equal(lambda: speaker.notification, (4, 0))


@pytest.mark.parametrize(
    "message",
    [
        pytest.param(refresh(3), id="subtype 3"),
        pytest.param(refresh(255, b"more"), id="subtype 255, and longer"),
        pytest.param(refresh(0), id="a request"),
        pytest.param(refresh(0, b"\1\x40\0\1\x80"), id="a request with an outbound route filter"),
        pytest.param(refresh(0, family=(25, 70)), id="a request for a family that was not agreed"),
        pytest.param(refresh(1, family=(9, 9)) + refresh(2, family=(9, 9)), id="markers for such a family"),
        pytest.param(frame(ROUTE_REFRESH, b"\0\1"), id="too short to have a subtype"),
    ],
)
def test_a_route_refresh_leaves_the_session_and_its_routes(rig, address, message):
    with closing(call(rig, router(address, ENHANCED_REFRESH))) as speaker:
        speaker.send_table(ipmsi())
        speaker.send(message)
        for count, update in enumerate(many(2), 2):
            speaker.send(update)
            until_equal(lambda: peer_json(rig, address)["stored"], count, 20)
        assert (speaker.up, peer_json(rig, address)["transitions"]) == (True, 1)


def test_a_route_that_the_peers_own_refresh_leaves_out_goes_at_its_end(rig, address):
    with closing(call(rig, router(address, ENHANCED_REFRESH))) as speaker:
        speaker.send_table(ipmsi(), spmsi())
        until_equal(lambda: peer_json(rig, address)["stored"], 2)
        speaker.send(refresh(1), spmsi(), refresh(2))
        until_equal(lambda: peer_json(rig, address)["stored"], 1, 20)


def test_a_route_refresh_of_an_unknown_subtype_is_logged(rig):
    with closing(call(rig, router("127.3.0.1"))) as speaker:
        speaker.send(refresh(77))
        wait_for(lambda: "ignoring a ROUTE-REFRESH of unknown subtype 77 from 127.3.0.1" in rig.log, 20)


@pytest.mark.parametrize("subtype", [1, 2])
def test_a_refresh_marker_of_the_wrong_length_ends_the_session_as_rfc_7313_says(rig, address, subtype):
    speaker = call(rig, router(address, ENHANCED_REFRESH))
    speaker.send(refresh(subtype, b"\0"))
    until_equal(lambda: speaker.notification, (7, 1), 20)


def long_update():
    routes = b"".join(e.spmsi("65000:11", "198.51.100.1", f"232.0.0.{n}", "192.0.2.1") for n in range(250))
    update = e.announce(routes, "192.0.2.1", ["65000:1"], e.mldp("192.0.2.1", 1))
    assert len(update) > 4096
    return update


@pytest.mark.parametrize("caller", ["127.1.1.1", "127.2.1.1"], ids=["local-as 65000", "local-as auto"])
def test_an_extended_message_is_taken_only_if_it_was_agreed(rig, caller):
    with closing(call(rig, router(caller, capability(6)))) as speaker:
        speaker.send(long_update())
        until_equal(lambda: peer_json(rig, caller)["stored"], 250, 20)
    speaker = call(rig, router(caller))
    speaker.send(long_update())
    until_equal(lambda: speaker.notification, (1, 2), 20)


def assert_replaces(rig, old):
    old.send_table(ipmsi(), spmsi())
    until_equal(lambda: peer_json(rig, old.address)["stored"], 2)
    sessions = peer_json(rig, old.address)["transitions"]
    with closing(call(rig, router(old.address, RESTARTS))) as new:
        wait_for(lambda: not old.up)
        until_equal(lambda: peer_json(rig, old.address)["transitions"], sessions + 1)
        assert old.notification is None and peer_json(rig, old.address)["stored"] == 2
        assert "it called again" in peer_json(rig, old.address)["last_error"]
        new.send_table(spmsi())
        until_equal(lambda: peer_json(rig, old.address)["stored"], 1)
        assert new.up


@pytest.mark.parametrize("caller", ["127.3.0.1", "127.2.2.1"], ids=["both offer it", "only the router does"])
def test_with_graceful_restart_a_new_connection_replaces_the_old(rig, caller):
    assert_replaces(rig, call(rig, router(caller, RESTARTS)))


def test_it_also_replaces_a_connection_that_the_collector_made(make_rig):
    port = free_endpoint().port
    with listening(RR, port) as listener:
        rig = configured(make_rig, neighbor(RR, passive=None, connect=port)).start()
        old = router(RR, RESTARTS).take(listener.accept()[0])
    assert_replaces(rig, old)


@pytest.mark.parametrize(
    "offer",
    [b"", capability(64, b"\0\x78"), capability(64, b"\0\x78\0\1\5\x80\0")],
    ids=["not offered", "for no family", "unreadable"],
)
def test_without_graceful_restart_the_old_connection_stays(rig, address, offer):
    with closing(call(rig, router(address, offer))) as old:
        until_equal(lambda: peer_json(rig, address)["state"], "up")
        with pytest.raises(ConnectionError):
            call(rig, router(address, RESTARTS))
        assert_is_heard(rig, old)
        assert (old.up, peer_json(rig, address)["transitions"]) == (True, 1)
