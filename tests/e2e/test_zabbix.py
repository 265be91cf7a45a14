"""contrib/zabbix-template.yaml in a real Zabbix, polling a real collector."""

import tempfile
import time
from pathlib import Path

import pytest

from bench.rig import wait_for
from collector.lab import encode as e
from schema.bgp.protocol import Family
from tests.e2e.zabbix import zabbix
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, RD3, RED, REPOSITORY, ROOT, RR, ipmsi, join, spmsi

WARNING, HIGH = "2", "4"
SETTINGS = f"""settle_seconds = 0
stale_seconds = 0
[[vrf]]
name = "DC 01"
route_targets = "{BLUE}"
[[vrf]]
name = "télé"
route_targets = "{RED}"
[[pe]]
name = "paris"
addresses = "{PE2}"
[[pe]]
name = "münchen"
addresses = "{RR}"
"""
_CREATED = "groups", "templates", "items", "triggers", "discoveryRules", "valueMaps"


def add_host(api, endpoint):
    source = (REPOSITORY / "contrib/zabbix-template.yaml").read_text()
    rules = {kind: {"createMissing": True} for kind in _CREATED}
    assert api("configuration.import", format="yaml", source=source, rules=rules)
    (template,) = api("template.get", output=["templateid"], selectGroups=["groupid"])
    interface = {"type": 2, "main": 1, "useip": 1, "ip": endpoint.host, "dns": "", "port": str(endpoint.port)}
    quicker = {"INTERVAL": "2s", "DISCOVERY": "5s", "PATIENCE": "30s"}
    return api(
        "host.create",
        host="collector",
        groups=template["groups"],
        templates=[{"templateid": template["templateid"]}],
        interfaces=[interface | {"details": {"version": 2, "community": "public"}}],
        macros=[{"macro": f"{{$MVPN.{name}}}", "value": value} for name, value in quicker.items()],
    )["hostids"]


@pytest.mark.timeout(400)
def test_import_discovery_problems_and_a_dead_collector(make_rig, cluster):
    rig, v6 = make_rig(SETTINGS).start(), Family.IPV6_MCAST_VPN
    peer = rig.peer()
    healthy = ipmsi(), ipmsi(family=v6), ipmsi(PE3, RD3), spmsi(), join()
    inter_as = e.announce(e.inter_as_ipmsi("64500:1", 64500), PE1, [BLUE])
    peer.send_table(*healthy, inter_as, ipmsi(PE2, RD2, tunnel=e.pmsi(99)))
    malformed = {f"malformed-tunnel in DC 01 on paris: 1:{RD2}:{PE2}": HIGH}
    lonely = {f"lonely-pe in télé on paris: {PE2}": WARNING}

    with tempfile.TemporaryDirectory() as short, zabbix(Path(short, "z"), cluster.new_database()) as api:
        hosts = add_host(api, rig.snmp)

        def until_problems_are(expected):
            def problems():
                return {one["name"]: one["severity"] for one in api("problem.get", hostids=hosts)}

            try:
                wait_for(lambda: problems() == expected, 100, pause=0.5)
            except TimeoutError:
                assert problems() == expected, api("item.get", hostids=hosts, output=["name", "error"])

        def items():
            return api("item.get", hostids=hosts, output=["name", "key_", "lastvalue", "lastclock", "error"])

        until_problems_are(malformed)  # though it was so before the first poll
        (trigger,) = api("trigger.get", hostids=hosts, filter={"value": 1})
        assert "tunnel type 99 is undefined" in trigger["comments"]

        wait_for(lambda: sum(item["lastclock"] != "0" for item in items()) == 17, 100, pause=0.5)
        values = {item["name"]: item["lastvalue"] for item in items()}
        assert len(values) == len(items()) and not any(item["error"] for item in items())
        assert values.items() >= {
            ("VRF DC 01: routes", "6"),
            ("VRF télé: routes", "0"),
            ("Peer münchen: state", "3"),
            (f"DC 01: ipv4 1:{RD1}:{PE1}: malformed tunnels", "0"),
            (f"DC 01: ipv6 1:{RD1}:{PE1}: malformed tunnels", "0"),
            (f"DC 01: ipv4 1:{RD2}:{PE2}: malformed tunnels", "1"),
        }

        peer.send(ipmsi(PE2, "65000:22", [RED], tunnel=None))
        until_problems_are(malformed | lonely)
        peer.send(e.withdraw(e.ipmsi(RD2, PE2)))
        until_problems_are(lonely)

        def polled_at():
            return max(int(item["lastclock"]) for item in items() if "lonely-pe" in item["name"])

        old = rig.child("agent")
        rig.kill("agent")  # its findings get other indexes, and must stay the same problems
        wait_for(lambda: rig.child("agent") != old)
        restarted = time.time()
        wait_for(lambda: polled_at() > restarted + 2, 100, pause=0.5)
        peer.close()
        unseen = {f"peer-down: {RR}": HIGH, "The collector cannot tell: it lacks a whole table": WARNING}
        wait_for(lambda: api("problem.get", hostids=hosts, search={"name": "peer-down"}), 100, pause=0.5)
        unreadable = {"The findings cannot be read": HIGH}
        (walked,) = api("item.get", templated=True, filter={"key_": "mvpn.findings"}, output=["itemid"])
        # This makes the walk fail, as a long one may.
        api("item.update", itemid=walked["itemid"], snmp_oid=f"{ROOT}.99")
        until_problems_are(lonely | unseen | unreadable)  # though its routes have expired
        rig.stop()
        until_problems_are(lonely | unseen | {"The collector does not answer": HIGH})
        raised = [event["name"] for event in api("event.get", hostids=hosts, value=1)]
        assert sorted(raised) == sorted(
            {*malformed, *lonely, *unseen, *unreadable, "The collector does not answer"}
        )
