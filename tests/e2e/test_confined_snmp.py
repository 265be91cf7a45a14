"""One customer's join reaches no other customer's walk or traps, as Net-SNMP's tools show them."""

import signal

import pytest

from bench.rig import free_endpoint, wait_for
from collector.lab import encode as e
from schema.bgp.protocol import Family
from tests.agent.diagnosis.routes import UNICAST, unicast
from tests.e2e.test_notifications import count, snmptrapd, target
from tests.support import (
    BARE_NEIGHBOR,
    BLUE,
    HEALTH,
    PE2,
    PE3,
    RD1,
    RD2,
    RD3,
    RED,
    VRFS,
    ipmsi,
    join,
    net_snmp,
    number,
    until_equal,
    walk,
)

SENDER, PREFIX, SOURCE, GROUP = "192.0.2.77", "203.0.113.0/24", "203.0.113.77", "232.77.7.7"
COMMUNITIES = "[[snmp.community]]\nname = 'public'\n" + "".join(
    f"[[snmp.community]]\nname = '{name}'\nvrfs = '{vrf}'\n"
    for name, vrf in (("blue", "blue"), ("red", "red"), ("mistyped", "Blue"))
)
FAMILIES = Family.IPV4_MCAST_VPN, UNICAST


def walked(rig, community):
    return str(walk(rig, ".1.3", credentials=("-v2c", "-c", community)))


@pytest.mark.parametrize(
    ("pe", "rd", "targets"),
    [(SENDER, RD1, [RED]), (PE2, RD2, [BLUE, RED])],
    ids=["a shared RD", "an extranet"],
)
def test_a_join_stays_its_customers_when_its_senders_routes_go(make_rig, pe, rd, targets):
    endpoint = free_endpoint()
    text = f"settle_seconds = 0\n{VRFS}{COMMUNITIES}" + target(endpoint, "community = 'blue'")
    rig = make_rig(f"{text}[bgp]\nexabgp_conf = 'e.conf'\n")
    (rig.directory / "e.conf").write_text(BARE_NEIGHBOR.format(address="127.0.0.0/24"))
    with snmptrapd(rig.directory, endpoint) as received:
        peer = rig.start().peer(families=FAMILIES)
        members = ipmsi(), ipmsi(PE3, RD3), ipmsi(PE3, "65077:3", [RED]), ipmsi(pe, rd, targets)
        peer.send_table(*members, unicast(), unicast(PREFIX, targets=[RED], pe=pe, rd=rd))
        peer.send(join(pe, rd, SOURCE, GROUP))
        wait_for(lambda: GROUP in walked(rig, "red"))
        peer.send(e.withdraw(e.unicast(rd, PREFIX), UNICAST))
        if targets == [RED]:
            peer.send(e.withdraw(e.ipmsi(rd, pe)))
        peer.send(join())
        until_equal(lambda: count(received, "mvpnMvrfGroupJoined") > 0, True)
        wait_for(lambda: any(GROUP in finding["subject"] for finding in rig.json("check")))
        wait_for(lambda: number(rig, f"{HEALTH}.6.0"))
        for _ in ("as it followed", "after a restart"):
            assert GROUP in walked(rig, "red")
            seen = walked(rig, "blue") + str(received())
            assert [word for word in (GROUP, SOURCE, SENDER) if word in seen] == []
            assert rig.stop() == 0
            rig.start("agent")


def test_a_community_whose_vrfs_match_nothing_cannot_tell(make_rig):
    rig = make_rig(f"settle_seconds = 0\n{VRFS}{COMMUNITIES}")
    rig.start().peer().send_table(ipmsi())
    until_equal(lambda: can_tell(rig, "blue"), ["INTEGER: 1"])
    assert can_tell(rig, "mistyped") == ["INTEGER: 2"]
    assert "snmp.community 4: vrfs: no VRF is named 'Blue'" in rig.log


def can_tell(rig, community):
    return list(walk(rig, f"{HEALTH}.9", credentials=("-v2c", "-c", community)).values())


def test_a_reload_that_removes_the_communities_opens_nothing(make_rig):
    endpoint = free_endpoint()
    rest = VRFS + target(endpoint, "community = 'blue'")
    rig = make_rig(rest + COMMUNITIES)
    with snmptrapd(rig.directory, endpoint) as received:
        peer = rig.start().peer()
        peer.send_table(ipmsi(), ipmsi(SENDER, RD2, [RED]))
        rig.config.write_text(rest)
        rig.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "Timeout" in net_snmp("snmpget", rig, "-t0.3", "-r0", f"{HEALTH}.9.0").stderr)
        peer.send(join(SENDER, RD2, SOURCE, GROUP), join())
        wait_for(lambda: count(received, "mvpnMvrfGroupJoined"))
        assert GROUP not in str(received())
    assert "nobody is answered" in rig.log and "stays confined only until a restart" in rig.log
