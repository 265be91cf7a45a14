"""GoBGP as a real reflector of VPN unicast, which tells one collector by ADD-PATH and another by BMP."""

from pathlib import Path

import pytest

from bench.rig import free_endpoint, running
from collector.lab import encode as e
from collector.lab.speaker import Speaker
from schema.bgp.protocol import Family
from tests.e2e.test_bmp import station
from tests.support import BARE_NEIGHBOR, BLUE, PE1, PE2, PE3, RD1, RD2, need, until_equal

V4, V6 = Family.IPV4_MPLS_VPN, Family.IPV6_MPLS_VPN
CONF = """
[global.config]
as = 65000
router-id = "192.0.2.250"
port = {listen.port}
local-address-list = ["127.0.0.1"]
[[bmp-servers]]
config = {{address = "127.0.0.1", port = {bmp.port}, route-monitoring-policy = "{policy}"}}
"""
CLIENT = """
[[neighbors]]
config = {{neighbor-address = "{address}", peer-as = 65000}}
transport.config = {{{transport}}}
timers.config = {{connect-retry = 1}}
route-reflector.config = {{route-reflector-client = true, route-reflector-cluster-id = "192.0.2.250"}}
afi-safis = [
    {{config = {{afi-safi-name = "l3vpn-ipv4-unicast"}}, add-paths.config = {{send-max = {paths}}}}},
    {{config = {{afi-safi-name = "l3vpn-ipv6-unicast"}}, add-paths.config = {{send-max = {paths}}}}},
]
"""
PES = {"127.0.0.21": PE1, "127.0.0.22": PE2, "127.0.0.23": PE3}
SHARED, OWN, SIX = (RD1, "198.51.100.0/24"), (RD2, "203.0.113.0/25"), (RD1, "2001:db8:1::/48")


def announce(route, pe):
    if route == SIX:
        return e.announce(e.unicast(*route), f"2001:db8::{pe[-1]}", [BLUE], family=V6)
    return e.announce(e.unicast(*route), pe, [BLUE], family=V4)


def table(rig):
    return {
        route["prefix"]: sorted((path["next_hop"], *path["route_targets"]) for path in route["paths"])
        for route in rig.json("routes", "--type", "unicast")
    }


def expected(routes):
    return {
        ":".join(route): [(f"2001:db8::{pe[-1]}" if route == SIX else pe, BLUE) for pe in pes]
        for route, pes in routes.items()
    }


@pytest.mark.parametrize("policy", ["pre-policy", "post-policy"])
def test_add_path_and_bmp_give_the_same_table(make_rig, policy):
    need("gobgpd")
    by_bgp = make_rig("[bgp]\nexabgp_conf = 'e.conf'")
    neighbor = BARE_NEIGHBOR.format(address="127.0.0.5")
    (by_bgp.directory / "e.conf").write_text(
        neighbor.replace("family", "capability { add-path receive; } family")
    )
    by_bmp, listen = station(make_rig, "stale_seconds = 0", allow=["127.0.0.1"], conf=""), free_endpoint()
    ours = f'remote-port = {by_bgp.bgp.port}, local-address = "127.0.0.5"'
    Path("gobgpd.toml").write_text(
        CONF.format(listen=listen, bmp=by_bmp.bmp, policy=policy)
        + CLIENT.format(address="127.0.0.1", transport=ours, paths=8)
        + "".join(CLIENT.format(address=one, transport="passive-mode = true", paths=0) for one in PES)
    )
    by_bgp.start()
    by_bmp.start()

    def both_have(routes):
        for rig in (by_bgp, by_bmp):
            until_equal(lambda: table(rig), expected(routes))  # noqa: B023

    with running(["gobgpd", "-f", "gobgpd.toml", "--api-hosts", str(free_endpoint()), "--pprof-disable"]):
        one, two, three = (Speaker(at, pe, families=(V4, V6)).connect(listen) for at, pe in PES.items())
        one.send_table(announce(SHARED, PE1), announce(SIX, PE1))
        two.send_table(announce(SHARED, PE2), announce(OWN, PE2))
        three.send_table(announce(SHARED, PE3), announce(SIX, PE3))
        both_have({SHARED: [PE1, PE2, PE3], OWN: [PE2], SIX: [PE1, PE3]})
        two.send(e.withdraw(e.unicast(*SHARED), V4))
        both_have({SHARED: [PE1, PE3], OWN: [PE2], SIX: [PE1, PE3]})
        three.close()
        both_have({SHARED: [PE1], OWN: [PE2], SIX: [PE1]})
        assert by_bgp.json("peers")[0]["add_path"] == [V4.text, V6.text]
        states = {peer["address"]: peer["state"] for peer in by_bmp.json("peers") if peer["received"]}
        assert states == dict(zip(PES, ("up", "up", "down"), strict=True))
        assert by_bgp.json("malformed") == by_bmp.json("malformed") == []
