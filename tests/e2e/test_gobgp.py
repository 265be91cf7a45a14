"""VPN unicast from GoBGP, a peer that shares no code with us."""

import subprocess
from pathlib import Path

from bench.rig import free_endpoint, running, wait_for
from schema.bgp.protocol import MCAST_FAMILIES
from tests.support import (
    BARE_NEIGHBOR,
    BLUE,
    PE1,
    PE2,
    RD1,
    RD2,
    RR,
    VRFS,
    ipmsi,
    join,
    need,
    text_index,
    until_equal,
    walk,
)

CONF = """
[global.config]
as = 65000
router-id = "192.0.2.1"
port = -1
[[neighbors]]
config = {{neighbor-address = "127.0.0.1", peer-as = 65000}}
transport.config = {{remote-port = {port}, local-address = "127.0.0.5"}}
timers.config = {{connect-retry = 1}}
afi-safis = [
    {{config = {{afi-safi-name = "l3vpn-ipv4-unicast"}}}},
    {{config = {{afi-safi-name = "l3vpn-ipv6-unicast"}}}},
]
"""


def test_gobgps_routes_feed_the_route_table_and_the_checks(make_rig):
    need("gobgpd", "gobgp")
    rig, api = make_rig(f"settle_seconds = 0\n[bgp]\nexabgp_conf = 'e.conf'\n{VRFS}"), free_endpoint()
    unicast_only = BARE_NEIGHBOR.format(address="127.0.0.5").replace("ipv4 mcast-vpn; ipv6 mcast-vpn; ", "")
    (rig.directory / "e.conf").write_text(BARE_NEIGHBOR.format(address=RR) + unicast_only)
    Path("gobgpd.toml").write_text(CONF.format(port=rig.bgp.port))
    rig.start().peer(families=MCAST_FAMILIES).send_table(ipmsi(), ipmsi(PE2, RD2), join())

    def gobgp(action, family, prefix, next_hop=PE1):
        words = f"global rib -a {family} {action} {prefix} label 16 rd {RD1} rt {BLUE} nexthop {next_hop}"
        return subprocess.run(["gobgp", "-u", api.host, "-p", str(api.port), *words.split()]).returncode == 0

    def findings():
        return [finding["check"] for finding in rig.json("check")]

    command = ["gobgpd", "-f", "gobgpd.toml", "--api-hosts", str(api), "--pprof-disable"]
    with running(command):
        wait_for(lambda: gobgp("add", "vpnv4", "198.51.100.0/25"))
        assert gobgp("add", "vpnv6", "2001:db8:1::/48", "2001:db8::1")
        until_equal(findings, ["missing-route-import"])  # GoBGP cannot attach that community
        column, blue = ".1.3.6.1.2.1.10.166.11.1.4.1.1.9", text_index("blue")
        v6 = "2.16.32.1.13.184.0.{}" + ".0" * 9 + ".{}"
        assert walk(rig, column) == {
            f"{column}.{blue}.1.4.198.51.100.0.25.2.0.0.1.4.{PE1}": "INTEGER: 14",
            f"{column}.{blue}.{v6.format(1, 0)}.48.2.0.0.{v6.format(0, 1)}": "INTEGER: 14",
        }
        assert list(walk(rig, ".1.3.6.1.2.1.243.1.7.1.15").values()) == ["Gauge32: 25"]
        assert gobgp("del", "vpnv4", "198.51.100.0/25")
        until_equal(findings, ["no-route-to-source"])
        assert [route["prefix"] for route in rig.json("routes", "--type", "unicast")] == [
            f"{RD1}:2001:db8:1::/48"
        ]
