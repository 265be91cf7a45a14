"""Three PEs join through the simulated reflector, and one leaves: by ADD-PATH, by BMP, and by both."""

import re
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import repeat
from urllib.request import urlopen

import pytest

from bench import bmp
from bench.rig import free_endpoint
from collector.lab.demo import LONDON, MADRID, OSLO, PARIS, PES, settings_text
from collector.lab.intent import CustomerFlow, NetworkIntent, Reflector, TunnelIntent, VrfIntent
from collector.lab.live import LiveReflector
from collector.lab.simulation import simulate
from collector.writer.rib import _OVERLAP_SECONDS
from schema.bgp.protocol import TunnelType
from tests.e2e.test_bmp import station
from tests.simulator.monitoring import BmpReflector
from tests.support import BARE_NEIGHBOR, ROOT, RR, G, S, until_equal, walk

TARGET = ("65000:100",)
NEXT_HOP_STATE, REPLICATION = ".1.3.6.1.2.1.243.1.8.1.10", ".1.3.6.1.2.1.243.1.7.1.25"
RECEIVERS, COMPLETE = f"{ROOT}.3.1.9.1.1", f"{ROOT}.3.1.9.1.2"


def network(*watching):
    def vrf(place, pe):
        tunnel = TunnelIntent(TunnelType.INGRESS_REPLICATION, 24000 + place)
        prefix = f"198.51.100.{16 * place}/28"
        own = VrfIntent("video", pe, f"{pe.address}:100", 1, TARGET, TARGET, (prefix,), inclusive=tunnel)
        return replace(
            own,
            sources=(CustomerFlow(S, G),) * (pe == LONDON),
            receivers=(CustomerFlow(S, G),) * (pe in watching),
        )

    return NetworkIntent(tuple(map(vrf, range(4), PES)), Reflector(is_next_hop_of_joins=True))


@pytest.mark.parametrize("ways", ["add-path", "bmp", "add-path and bmp"])
def test_three_join_and_one_leaves(make_rig, ways):
    metrics, monitor = free_endpoint(), BmpReflector()
    neighbor = BARE_NEIGHBOR.format(address=RR).replace("family", "capability { add-path receive; } family")
    settled = settings_text().replace("settle_seconds = 2", "settle_seconds = 0")
    text = f"{settled}\n[metrics]\nlisten = '{metrics}'"
    rig = station(make_rig, text, conf=neighbor if "add-path" in ways else "").start()

    def seen():
        flow = rig.json("flow", "video", S, G)
        scraped = urlopen(f"http://{metrics}/metrics").read().decode()
        return {
            "flow": (flow["verdict"], [(one["pe"], one["name"], one["state"]) for one in flow["receivers"]]),
            "complete": (flow["receivers_complete"], list(walk(rig, COMPLETE).values())),
            "hops": {
                ".".join(oid.split(".")[-4:]): state for oid, state in walk(rig, NEXT_HOP_STATE).items()
            },
            "counts": [
                *walk(rig, RECEIVERS).values(),
                *re.findall(r'mvpn_receivers{vrf="video"} (.*)', scraped),
            ],
        }

    def exactly(*pes):
        return {
            "flow": ("ok", [(pe.address, pe.name, "ok") for pe in pes]),
            "complete": (True, ["INTEGER: 1"]),
            "hops": {pe.address: "INTEGER: 2" for pe in pes},
            "counts": [f"Gauge32: {len(pes)}", f"{len(pes)}.0"],
        }

    with ExitStack() as stack:
        reflector = LiveReflector(RR, rig.bgp, repeat(network()), turn_seconds=3600)
        stack.callback(reflector.stop)
        if "add-path" in ways:
            reflector.start()
        if "bmp" in ways:
            connection = stack.enter_context(bmp.connect(rig.bmp, RR, [monitor.changes(simulate(network()))]))

        def change_to(*watching):
            if "add-path" in ways:
                reflector.change_to(network(*watching))
            if "bmp" in ways:
                connection.sendall(monitor.changes(simulate(network(*watching))))

        change_to(PARIS, MADRID, OSLO)
        until_equal(seen, exactly(PARIS, MADRID, OSLO))
        until_equal(lambda: rig.cli("check").stdout, "OK: no findings\n")
        time.sleep(_OVERLAP_SECONDS)  # three paths show that the limit is no lower only if they last so long
        change_to(PARIS, OSLO)
        until_equal(seen, exactly(PARIS, OSLO))
        assert len(rig.json("routes", "--type", "join")) == 1
        assert list(walk(rig, REPLICATION).values()) == ["Gauge32: 3"]  # an I-PMSI still reaches Madrid
        assert [len(rig.json("pe", name)["receives"]) for name in ("paris", "madrid")] == [1, 0]
        moves = sorted((one["event"], one["receiver_name"]) for one in rig.json("history", "--type", "join"))
        once = [
            ("announced", "madrid"),
            ("announced", "oslo"),
            ("announced", "paris"),
            ("withdrawn", "madrid"),
        ]
        assert moves == sorted(once * len(ways.split(" and ")))
