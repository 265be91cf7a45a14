"""SIGHUP, on the real processes."""

import signal
import socket

import pytest

from bench.rig import children_of, wait_for
from tests.e2e.reflector import UP_TIME, Reflector
from tests.support import (
    BARE_NEIGHBOR,
    RR,
    RR2,
    SPMSI,
    VRFS,
    get,
    many,
    number,
    served,
    spmsi,
    spmsi_index,
    until_equal,
)


def test_sighup_reloads_and_leaves_untouched_sessions_up(make_rig):
    rig, traps = make_rig("[bgp]\nexabgp_conf = 'e.conf'\n"), socket.socket(type=socket.SOCK_DGRAM)
    conf, start = rig.directory / "e.conf", rig.config.read_text()
    neighbors = [BARE_NEIGHBOR.format(address=address) for address in ("127.0.1.0/24", RR, RR2, "127.0.0.4")]
    conf.write_text("".join(neighbors[:3]))
    rig.start()
    ranged, kept, dropped = rig.peer("127.0.1.1"), rig.peer(RR), rig.peer(RR2)
    kept.send_table(spmsi())
    until_equal(lambda: served(rig), 1)
    up_time, children = number(rig, UP_TIME), children_of(rig.pid)

    with traps:
        traps.bind(("127.0.0.1", 0))
        traps.settimeout(30)
        text = f"{start}{VRFS}[[snmp.community]]\nname = 'new'\n"
        rig.config.write_text(
            text + f"[[snmp.target]]\naddress = '127.0.0.1:{traps.getsockname()[1]}'\ncommunity = 'trap'"
        )
        conf.write_text("".join(neighbors[:2] + neighbors[3:]))
        rig.process.send_signal(signal.SIGHUP)
        new = {"credentials": ("-v2c", "-c", "new"), "options": ("-On", "-m", "", "-t", "1", "-r", "0")}
        until_equal(lambda: get(rig, f"{SPMSI}.11.{spmsi_index('blue')}", **new), "Counter32: 1")
        assert get(rig, UP_TIME, options=new["options"]) is None
        added = rig.peer("127.0.0.4")
        assert b"\4\4trap" in traps.recv(9999)
    wait_for(lambda: dropped.notification == (6, 3))
    until_equal(lambda: [peer["address"] for peer in rig.json("peers")], [RR, "127.0.0.4", "127.0.1.1"])

    for path, bad in ((conf, "neighbor {"), (rig.config, "stale_secnds = 1")):
        refusals = rig.log.count("reload refused")
        path.write_text(bad)
        rig.process.send_signal(signal.SIGHUP)
        wait_for(lambda: rig.log.count("reload refused") > refusals)  # noqa: B023
    assert int(get(rig, UP_TIME, **new).split("(")[1].split(")")[0]) > up_time
    assert children_of(rig.pid) == children
    rig.kill("agent")  # its successor gets the settings in force, not the bad file
    until_equal(lambda: get(rig, f"{SPMSI}.11.{spmsi_index('blue')}", **new), "Counter32: 1")
    assert ranged.up and kept.up and added.up


def test_sighup_applies_a_change_to_a_range_and_to_a_neighbour_that_is_down(make_rig):
    rig = make_rig("[bgp]\nexabgp_conf = 'e.conf'\n")
    conf = rig.directory / "e.conf"
    conf.write_text("".join(BARE_NEIGHBOR.format(address=address) for address in ("127.0.1.0/24", RR)))
    ranged = rig.start().peer("127.0.1.1")
    conf.write_text(conf.read_text().replace("ipv6 mcast-vpn;", ""))
    rig.process.send_signal(signal.SIGHUP)
    wait_for(lambda: not ranged.up)
    for peer in (ranged.connect(rig.bgp), rig.peer(RR)):
        peer.send_table(spmsi())
    until_equal(
        lambda: [(p["families"], p["stored"]) for p in rig.json("peers")], [(["ipv4-mcast-vpn"], 1)] * 2
    )


@pytest.mark.parametrize("route_refresh", [True, False])
def test_raising_max_routes_fetches_the_routes_that_were_refused(make_rig, route_refresh):
    rig = make_rig("max_routes = 100").start()
    peer = Reflector(rig, many(300), route_refresh=route_refresh)
    until_equal(lambda: [(p["stored"], p["missing"]) for p in rig.json("peers")], [(100, 200)])
    assert "had 200 routes refused; raise max_routes" in rig.cli("status").stdout
    rig.config.write_text("max_routes = 1000")
    rig.process.send_signal(signal.SIGHUP)
    peer.converges()
    assert [(p["refused"], p["missing"]) for p in rig.json("peers")] == [(200, 0)]
    assert "max_routes" not in rig.cli("status").stdout.partition("PEER")[2]
