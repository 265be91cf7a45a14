"""A graceful restart, an enhanced refresh and a shared BMP address, through the real processes."""

import urllib.request

from bench import bmp
from bench.rig import free_endpoint, wait_for
from collector.lab.speaker import Speaker
from tests.collector.bmp.feeds import ROUTES, THREE, TWO
from tests.collector.bmp.test_identities import EAST, FAR, NEAR, ON_TWO_LINKS, reflector
from tests.collector.bmp.test_station import is_closed
from tests.collector.writer.test_graceful_restart import RESTARTED, open_with
from tests.collector.writer.test_refresh import BEGIN, END
from tests.e2e.test_bmp import station
from tests.support import RR, RR2, ipmsi, spmsi, stored, until_equal


def test_a_restarted_reflector_is_waited_for_and_its_own_refresh_removes_a_route(make_rig):
    rig = make_rig("settle_seconds = 0").start()
    peer = Speaker(RR)
    peer.open = open_with(RESTARTED, hold_time=90)
    peer.connect(rig.bgp)
    rig.peer(RR2)  # it came later and is as silent, so its table is taken for whole no sooner
    until_equal(
        lambda: [(one["loading"], one["restarting"]) for one in rig.json("peers")],
        [(True, True), (False, False)],
    )
    peer.send_table(ipmsi(), spmsi())
    until_equal(lambda: (stored(rig), rig.json("peers")[0]["loading"]), (2, False))
    peer.send(BEGIN, ipmsi(), END)
    until_equal(lambda: stored(rig), 1)
    assert peer.up
    peer.close()


def test_routers_and_peers_that_share_an_address_are_told_apart(make_rig):
    metrics = free_endpoint()
    rig = station(make_rig, f"[metrics]\nlisten = '{metrics}'").start()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def series():
        with opener.open(f"http://{metrics}/metrics") as page:
            lines = page.read().decode().splitlines()
        return {line for line in lines if line.startswith("mvpn_peer_up{") and "fe80" in line and RR2 in line}

    on_links = ON_TWO_LINKS, NEAR.table(*ROUTES[TWO]), FAR.table(*ROUTES[THREE])
    with bmp.connect(rig.bmp, RR, [EAST]) as east, bmp.connect(rig.bmp, RR2, on_links):
        until_equal(lambda: len(series()), 2)
        with bmp.connect(rig.bmp, RR, [reflector("west", "192.0.2.251", TWO)]):
            assert is_closed(east)
            wait_for(lambda: "west displaced east" in rig.cli("status").stdout)
    assert "west displaced east" in rig.log
