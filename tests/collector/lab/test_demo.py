"""The demo's network, and its reflector on a real session."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice, repeat

import pytest

from collector.lab import demo
from collector.lab.encode import end_of_rib
from collector.lab.live import LiveReflector
from collector.lab.reflector import offered, updates
from collector.lab.simulation import simulate
from collector.lab.speaker import open_message
from collector.wire.messages import HEADER_SIZE, frame
from schema.bgp.protocol import Family, MessageType
from schema.settings.typed import Endpoint
from tests.simulator.delivery import Loss, simulate_traffic


def test_one_stream_is_broken():
    (lost,) = simulate_traffic(next(demo.networks())).cut_off
    assert ((lost.receiver.vpn, *lost.stream), lost.loss) == (demo.BROKEN_FLOW, Loss.NO_TUNNEL)


@pytest.mark.slow
def test_ten_minutes_of_the_viewer_add_no_finding(make_lab):
    lab, sent = make_lab(demo.settings_text().replace("settle_seconds = 2", "settle_seconds = 0")), {}
    lab.table(families=tuple(Family))
    turns = int(600 / demo.CHANNEL_SECONDS)
    for turn, network in enumerate(islice(demo.networks(), turns)):
        table = offered(simulate(network).routes)
        changes, sent = updates(network.reflector, table, sent), table
        assert turn == 0 or len(changes) == 2
        lab.lag = (turns - turn) * demo.CHANNEL_SECONDS
        lab.send(*changes)
    assert [finding["check"] for finding in lab.json("check")] == [
        "malformed-tunnel",
        "sender-without-tunnel",
    ]


@pytest.fixture
def answer():
    """Starts a reflector whose network never changes. Each call takes its next session."""
    with socket.create_server(("127.0.0.1", 0)) as server, ExitStack() as stack:
        server.settimeout(30)
        unchanging = repeat(next(demo.networks()))
        reflector = LiveReflector(demo.REFLECTOR_ADDRESS, Endpoint(*server.getsockname()), unchanging, 0.05)
        stack.callback(reflector.stop)
        stack.enter_context(ThreadPoolExecutor()).submit(reflector.start)

        def take():
            connection = stack.enter_context(server.accept()[0])
            connection.settimeout(30)
            connection.sendall(open_message(65000, "192.0.2.254", 90, tuple(Family)))
            connection.sendall(frame(MessageType.KEEPALIVE))
            return connection

        yield take


def routes_until(connection, last_family):
    """The announcements up to that family's End-of-RIB."""
    heard = []
    while end_of_rib(last_family) not in heard:
        header = connection.recv(HEADER_SIZE, socket.MSG_WAITALL)
        message = header + connection.recv(int.from_bytes(header[16:18]) - HEADER_SIZE, socket.MSG_WAITALL)
        if header[18] == MessageType.UPDATE:
            heard.append(message)
    return [update for update in heard if update not in map(end_of_rib, Family)]


def test_the_reflector_answers_a_refresh_and_calls_again(answer):
    connection = answer()
    table = routes_until(connection, Family.IPV6_MPLS_VPN)
    assert table == simulate(next(demo.networks())).updates
    connection.sendall(frame(MessageType.ROUTE_REFRESH, struct.pack("!HBB", 2, 0, 128)))
    (again,) = routes_until(connection, Family.IPV6_MPLS_VPN)
    assert again in table and bytes.fromhex("20010db80100") in again
    connection.close()
    assert routes_until(answer(), Family.IPV6_MPLS_VPN) == table
