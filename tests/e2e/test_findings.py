"""The findings of a trace and of a session, from real BGP to SNMP, traps and metrics."""

from urllib.request import urlopen

from bench.rig import free_endpoint, wait_for
from collector.lab import encode as e
from schema.bgp.protocol import Family
from tests.e2e.test_notifications import snmptrapd, target
from tests.support import (
    BARE_NEIGHBOR,
    PE1,
    PE2,
    PE3,
    RD1,
    RD3,
    RED,
    ROOT,
    RR,
    RR2,
    VRFS,
    ipmsi,
    join,
    served,
    until_equal,
    walk,
)

CHECK, MESSAGE = f"{ROOT}.3.1.8.1.2", f"{ROOT}.3.1.8.1.6"


def test_findings_reach_snmp_traps_and_metrics_and_only_their_own_customer(make_rig):
    traps, metrics = free_endpoint(), free_endpoint()
    rig = make_rig(
        f"settle_seconds = 0\n[bgp]\nexabgp_conf = 'e.conf'\n[metrics]\nlisten = '{metrics}'\n{VRFS}"
        f"[[pe]]\nname = 'pe3'\naddresses = '{PE3}'\n"
        "[[snmp.community]]\nname = 'public'\n[[snmp.community]]\nname = 'red'\nvrfs = 'red'\n"
        + target(traps, "community = 'public'")
    )
    (rig.directory / "e.conf").write_text(BARE_NEIGHBOR.format(address="127.0.0.0/24"))
    # The red customer's PE has the blue one's RD.
    table = [
        ipmsi(),
        ipmsi(PE3, RD3, tunnel=None),
        ipmsi(PE2, RD1, [RED]),
        ipmsi(PE3, "1:3", [RED], None),
        join(),
    ]
    expected = ["family-not-negotiated", "receiver-without-label", "session-flapping"]
    with snmptrapd(rig.directory, traps) as received:
        reflector = rig.start().peer(RR)
        reflector.send_table(*table)
        until_equal(lambda: (served(rig, "blue"), served(rig, "red")), (3, 2))
        wait_for(lambda: rig.cli("check").returncode == 0)
        reflector.send(ipmsi(tunnel=e.ingress_replication(PE1, 16)))
        for _ in range(4):
            rig.peer(RR2).close()
        rig.peer(RR2, families=[Family.IPV4_MPLS_VPN]).send_table()
        until_equal(lambda: sorted(value.split('"')[1] for value in walk(rig, CHECK).values()), expected)

        def raised():
            return " ".join(str(objects) for _, name, objects in received() if name == "mvpnColFindingRaised")

        until_equal(lambda: [check for check in expected if check in raised()], expected)
    assert sorted(finding["check"] for finding in rig.json("check")) == expected
    assert f"pe3 ({PE3}) gives it no label" in " ".join(walk(rig, MESSAGE).values())
    with urlopen(f"http://{metrics}/metrics") as response:
        lines = response.read().decode().splitlines()
    assert (
        sorted(
            line.split('"')[1] for line in lines if line.startswith("mvpn_findings") and line.endswith(" 1.0")
        )
        == expected
    )
    red = walk(rig, ".1", credentials=("-v2c", "-c", "red"))
    assert [oid for oid in red if oid.startswith(CHECK) or ".232.1.1.1." in oid] == []
    assert any(".232.1.1.1." in oid for oid in walk(rig, ".1.3.6.1.2.1.243"))
