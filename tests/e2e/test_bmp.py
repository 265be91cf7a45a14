"""The BMP station under `run`."""

import os
import signal
import socket
import sqlite3
import threading
from contextlib import closing

import pytest

from bench import bmp
from bench.rig import free_endpoint, wait_for
from tests.collector.bmp.test_station import is_closed
from tests.support import PE1, PE2, RD2, ROOT, RR, RR2, cli, ipmsi, many, stored, until_equal, walk

ONE, TWO = bmp.Monitored(PE1), bmp.Monitored(PE2)
TABLE = bmp.initiation("rr"), ONE.up(), ONE.table(ipmsi())


def station(make_rig, more="", allow=(RR, RR2), conf=None):
    endpoint = free_endpoint()
    bgp = "[bgp]\nexabgp_conf = 'e.conf'\n" if conf is not None else ""
    rig = make_rig(f"{more}\n{bgp}[bmp]\nlisten = '{endpoint}'\nallow = {list(allow)}\n")
    (rig.directory / "e.conf").write_text(conf or "")
    rig.bmp = endpoint
    return rig


def routers(rig):
    return {one["address"]: (one["state"], one["last_error"]) for one in rig.json("status")["routers"]}


PROCESS_ONLY = "process mvpn-collector {\n run mvpn-collector ingest;\n encoder json;\n}\n"


@pytest.mark.parametrize("conf", ["", "# none", PROCESS_ONLY], ids=["empty", "comments", "no neighbor"])
def test_it_may_be_the_only_source(make_rig, conf):
    rig = station(make_rig, conf=conf).start()
    with bmp.connect(rig.bmp, RR, TABLE), bmp.connect(rig.bmp, RR2, TABLE):
        until_equal(
            lambda: sorted(walk(rig, f"{ROOT}.3.1.2.1.19").values()), [f'STRING: "{RR}"', f'STRING: "{RR2}"']
        )
        until_equal(lambda: list(walk(rig, f"{ROOT}.3.1.2.1.12").values()), ["Gauge32: 1"] * 2)
        assert walk(rig, ".1.3.6.1.2.1.15.3") == {}  # they are not the collector's own BGP sessions
        assert rig.json("status")["state"] == "ok"
        assert rig.stop() == 0 and " error " not in rig.log
    assert routers(rig)[RR] == ("down", "the collector stopped")
    rig.config.write_text("[bgp]\nexabgp_conf = 'e.conf'")
    assert "or set bmp.listen" in rig.cli("config", "check").stderr


def test_bad_routers_are_closed_alone_and_named(make_rig):
    rig = station(make_rig).start()
    with bmp.connect(rig.bmp, RR, TABLE) as good:
        assert is_closed(bmp.connect(rig.bmp, "127.0.0.9"))
        assert is_closed(
            bmp.connect(rig.bmp, RR2, [TWO.up(), TWO.table(ipmsi(PE2, RD2)), bmp.message(0, version=4)])
        )
        good.sendall(ONE.routes(*many(3)))
        until_equal(lambda: stored(rig), 5)
        version = "it speaks BMP version 4, and only version 3 is read"
        expected = {
            RR: ("up", None),
            RR2: ("down", version),
            "127.0.0.9": ("down", "bmp.allow does not list it"),
        }
        until_equal(lambda: routers(rig), expected)
    assert (
        "closed a BMP connection from 127.0.0.9: bmp.allow does not list it" in rig.log and version in rig.log
    )


def test_a_reload_applies_allow(make_rig):
    rig = station(make_rig, "settle_seconds = 0", allow=[RR]).start()
    with bmp.connect(rig.bmp, RR, TABLE) as first:
        until_equal(lambda: stored(rig), 1)
        rig.config.write_text(rig.config.read_text().replace(RR, RR2))
        os.kill(rig.pid, signal.SIGHUP)
        assert is_closed(first)
    with bmp.connect(rig.bmp, RR2, TABLE):
        until_equal(lambda: routers(rig), {RR2: ("up", None)})
        assert "peer-down" not in rig.cli("check").stdout


def test_when_the_writer_is_killed_the_router_sends_its_table_again(make_rig):
    rig = station(make_rig).start()
    with bmp.connect(rig.bmp, RR, [*TABLE, ONE.routes(*many(3))]) as first:
        until_equal(lambda: stored(rig), 4)
        rig.kill("ingest")
        assert is_closed(first)
    until_equal(lambda: routers(rig), {RR: ("down", "it ended while the collector was not listening")})
    with bmp.connect(rig.bmp, RR, TABLE):
        until_equal(lambda: stored(rig), 1)


def test_a_locked_store_pushes_back_and_loses_nothing(make_rig):
    rig = station(make_rig, "queue_megabytes = 0.25").start()
    padding = bmp.message(6, bytes(100_000))
    data = b"".join(ONE.routes(update) + padding for update in many(400))
    with bmp.connect(rig.bmp, RR, TABLE) as connection, closing(sqlite3.connect(rig.database)) as locker:
        until_equal(lambda: stored(rig), 1)
        locker.execute("BEGIN IMMEDIATE")
        connection.settimeout(None)
        sender = threading.Thread(target=connection.sendall, args=(data,))
        sender.start()
        wait_for(lambda: "updates wait in the queue" in rig.log)
        assert sender.is_alive()
        locker.rollback()
        sender.join()
        assert rig.stop() == 0  # at once, so some of it is still on its way
    assert stored(rig) == 401 and "dropping" not in rig.log


def test_raising_max_routes_has_the_router_start_again(make_rig):
    rig = station(make_rig, "max_routes = 2").start()
    with bmp.connect(rig.bmp, RR, [*TABLE, ONE.routes(*many(3))]) as connection:
        until_equal(lambda: [peer["missing"] for peer in rig.json("peers")], [2])
        rig.config.write_text(rig.config.read_text().replace("max_routes = 2", ""))
        os.kill(rig.pid, signal.SIGHUP)
        assert is_closed(connection)


def test_a_port_in_use_is_named(make_rig):
    rig = station(make_rig)
    with socket.create_server(rig.bmp):
        result = rig.cli("run")
    assert result.returncode == 1 and f"cannot listen for BMP on {rig.bmp}" in result.stderr


@pytest.mark.parametrize("plain", ["with bmp"], indirect=True)
def test_plain_exabgps_ingest_is_a_station_too(plain):
    with bmp.connect(plain.bmp, RR, TABLE):
        until_equal(lambda: stored(plain), 1)


@pytest.mark.parametrize(("allow", "words"), [("[]", "it lists no router"), ("'::1'", "address family")])
def test_a_station_that_nobody_could_reach_is_refused(tmp_path, allow, words):
    (tmp_path / "mvpn-collector.toml").write_text(f"[bmp]\nlisten = '127.0.0.1:11019'\nallow = {allow}")
    result = cli("config", "check")
    assert result.exit_code == 1 and "bmp.allow: " in result.stderr and words in result.stderr
