"""Each check on routes, both ways: a fault is named, and a healthy design is not."""

import pytest

from bench import networks
from collector.lab import encode as e
from schema.bgp.protocol import Attribute, Family, Subtype, TunnelType
from schema.settings.checks import CHECKS
from tests.agent.diagnosis.routes import (
    ASM,
    RECEIVER,
    SENDER,
    STANDBY,
    TRACKED,
    WITH_UNICAST,
    found,
    leaf,
    monitored,
    reflected,
    unicast,
)
from tests.support import (
    BLUE,
    PE1,
    PE2,
    PE3,
    RD1,
    RD2,
    RD3,
    RED,
    REPOSITORY,
    RR,
    VRFS,
    G,
    S,
    ipmsi,
    join,
    spmsi,
)

ASBR = "192.0.2.9"


@pytest.fixture
def lab(make_lab):
    return make_lab(f"settle_seconds = 0\n{VRFS}")


RED_PAIR = [ipmsi(PE2, "65000:22", [RED], None)]
OTHERS = [ipmsi(PE2, RD2), ipmsi("192.0.2.4", "65000:14")]


def on_pim(pe, rd, number=1, targets=(BLUE,)):
    return ipmsi(pe, rd, targets, e.pim(pe, f"239.0.0.{number}", TunnelType.PIM_SM))


def shared_join(rp, toward=PE1, rd=RD1):
    return e.announce(e.shared_join(rd, rp, ASM), PE3, [f"{toward}:7"])


FAULTS = {
    "malformed-tunnel": ([join(), ipmsi(tunnel=e.pmsi(99))], [SENDER]),
    "join-without-upstream": ([join(toward=PE2)], [join()]),
    "sender-without-tunnel": ([join(PE3, RD3)], [spmsi(PE3, RD3, "*", "*")]),
    "spmsi-without-leaves": ([TRACKED, join()], [leaf()]),
    "orphan-leaf": ([TRACKED, leaf(toward=PE2)], [leaf()]),
    "duplicate-upstream": ([ipmsi(PE2, RD2), join(), join(PE2, RD2)], [e.withdraw(e.source_join(RD2, S, G))]),
    "source-active-in-ssm": (
        [e.announce(e.source_active(RD1, S, G), PE1, [BLUE])],
        [e.withdraw(e.source_active(RD1, S, G))],
    ),
    "lonely-pe": ([ipmsi(PE2, RD2, ["65000:10"])], [ipmsi(PE2, RD2)]),
    "shared-tunnel": (
        [*RED_PAIR, ipmsi(PE1, "65000:21", [RED])],
        [ipmsi(PE1, "65000:21", [RED], e.mldp(PE1, 1, 17))],
    ),
    "missing-route-import": (
        [join(), unicast(), unicast("198.51.100.0/28", False)],
        [unicast("198.51.100.0/28")],
    ),
    "no-route-to-source": ([join(), unicast("198.51.100.128/25")], [unicast("0.0.0.0/0")]),
    "malformed-route": ([ipmsi(more=e.attribute(Attribute.MED, b"\0"))], [SENDER]),
    "join-discarded": ([unicast(), e.announce(e.source_join(RD1, S, G), PE3, [f"{PE1}:8"])], [join()]),
    "receiver-without-leaf": ([TRACKED, join(), leaf(pe=PE2)], [leaf()]),
    "receiver-not-member": (
        [ipmsi(tunnel=e.rsvp(PE1, 1)), join(), *OTHERS, e.withdraw(e.ipmsi(RD3, PE3))],
        [RECEIVER],
    ),
    "receiver-without-label": (
        [ipmsi(tunnel=e.ingress_replication(PE1, 16)), join()],
        [ipmsi(PE3, RD3, tunnel=e.ingress_replication(PE3, 17))],
    ),
    "default-tree-differs": ([on_pim(PE1, RD1), on_pim(PE2, RD2), on_pim(PE3, RD3, 2)], [on_pim(PE3, RD3)]),
    "route-import-mixed": (
        [unicast(route_import=Subtype.EARLY_ROUTE_IMPORT), unicast("203.0.113.0/24", pe=PE3, rd=RD3)],
        [unicast()],
    ),
    "two-rps": ([shared_join(S), shared_join("198.51.100.2")], [e.withdraw(e.shared_join(RD1, S, ASM))]),
    "standby-unusable": ([*OTHERS, join(), join(PE3, RD2, more=STANDBY)], [join(PE2, RD2, more=STANDBY)]),
    "target-mismatch": ([*OTHERS, unicast(), ipmsi(targets=[RED])], [SENDER]),
}


NEED_UNICAST = [
    "missing-route-import",
    "no-route-to-source",
    "join-discarded",
    "route-import-mixed",
    "target-mismatch",
]
OF_SESSIONS = [
    "peer-down",
    "session-flapping",
    "family-not-negotiated",
    "routes-refused",
    "reflectors-disagree",
    "flapping",
]
AT_THE_RECEIVER = "spmsi-without-leaves", "orphan-leaf", "default-tree-differs"


def test_every_check_has_a_test_and_a_row_in_the_manual():
    assert {*FAULTS, *OF_SESSIONS, "join-targets-differ"} == set(CHECKS)
    manual = (REPOSITORY / "docs/troubleshooting.md").read_text()
    assert [check for check in CHECKS if f"\n| `{check}` |" not in manual] == []


@pytest.mark.parametrize("check", FAULTS)
def test_a_planted_fault_is_found_and_cleared(lab, check):
    plant, mend = FAULTS[check]
    model = lab.table(SENDER, RECEIVER, families=WITH_UNICAST[: 1 + (check in NEED_UNICAST)]).model()
    assert found(lab) == monitored(model) == []
    lab.send(*plant)
    lab.follow(model)
    vrfs = {"lonely-pe": ["65000:10"], "shared-tunnel": ["blue", "red"]}.get(check, ["blue"])
    assert found(lab) == monitored(model) == [(check, vrf) for vrf in vrfs]
    finding = lab.json("check")[0]
    assert finding["routes"] and finding["subject"] and finding["pes"]
    if check.startswith("receiver-") or check in AT_THE_RECEIVER:
        assert finding["pes"][0] == PE3
    assert (finding["severity"], lab.cli("check").exit_code) == (CHECKS[check].text, CHECKS[check])
    lab.send(*mend)
    lab.follow(model)
    assert found(lab) == monitored(model) == []
    assert lab.cli("check").exit_code == 0


def test_one_tree_in_two_vpns_is_found_though_they_share_a_management_target(lab):
    lab.table(
        *(
            on_pim(pe, f"{pe}:{n}", 1, [f"1:{n}", "1:9"])
            for n in (1, 2)
            for pe in (f"192.0.2.{n}", f"192.0.2.1{n}")
        )
    )
    assert found(lab) == [("shared-tunnel", "1:1"), ("shared-tunnel", "1:2")]


def test_a_bier_sender_that_tracks_nobody_is_found_unless_the_receiver_advertises_its_bfr_id(lab):
    lab.table(ipmsi(tunnel=e.bier(PE1, 1, 16, flags=0)), RECEIVER, join())
    assert found(lab) == [("sender-without-tunnel", "blue")]
    lab.send(ipmsi(PE3, RD3, tunnel=e.bier(PE3, 3, 16, flags=0)))
    assert (found(lab), lab.json("flow", "blue", S, G)["receivers"][0]["state"]) == ([], "unknown")


def test_a_malformed_join_is_blamed_on_its_receiver_and_is_not_idle(lab):
    lab.table(SENDER, RECEIVER, join(more=e.attribute(Attribute.MED, b"\0")))
    assert [(f["check"], f["pes"]) for f in lab.json("check")] == [("malformed-route", [PE3])]
    assert lab.json("flow", "blue", S, G)["verdict"] == "broken"


def test_check_takes_a_pe_or_groups(lab):
    lab.table(
        SENDER,
        RECEIVER,
        join(),
        join(PE3, RD3, group="232.3.3.3"),
        *RED_PAIR,
        ipmsi(PE1, "1:1", [RED], e.pmsi(99)),
    )
    blue, red = ("sender-without-tunnel", "blue"), ("malformed-tunnel", "red")
    assert found(lab) == [blue, red]
    assert (found(lab, "--pe", PE3), found(lab, "--pe", PE1), found(lab, "--pe", PE2)) == ([blue], [red], [])
    assert (found(lab, "--group", "232.3.0.0/16"), found(lab, "--group", G)) == ([blue], [])
    assert "nothing of it to check" in lab.cli("check", "--group", ASM).stderr
    lab.send(ipmsi(tunnel=e.pmsi(99)))
    assert found(lab, "--group", G) == [("malformed-tunnel", "blue")]
    assert [lab.cli("check", flag, "nonsense").exit_code for flag in ("--pe", "--group", "--vrf")] == [
        3,
        3,
        3,
    ]


@pytest.mark.parametrize(
    ("route", "check"), [(join(rd=RD2), "join-without-upstream"), (leaf(), "orphan-leaf")]
)
def test_a_route_that_nothing_places_is_found_in_unassigned(lab, route, check):
    assert found(lab.table(SENDER, RECEIVER, route)) == [(check, "_unassigned")]


V6 = {"source": "2001:db8::1", "group": "ff3e::8000:1", "family": Family.IPV6_MCAST_VPN}
SEGMENTED = [e.community(Subtype.INTER_AREA_NEXT_HOP, f"{ASBR}:0")]
HEALTHY = {
    "receiver-only PE": [SENDER, RECEIVER, join()],
    "profile 14": [ipmsi(tunnel=None), RECEIVER, spmsi(source="*", group="*"), join()],
    "(S,*) for an SSM group": [ipmsi(tunnel=None), RECEIVER, spmsi(group="*"), join()],
    "(*,G) for a shared tree": [
        *(ipmsi(tunnel=None), RECEIVER, spmsi(source="*", group="233.252.0.1")),
        e.announce(e.shared_join(RD1, S, "233.252.0.1"), PE3, [f"{PE1}:7"]),
        e.announce(e.source_active(RD1, S, "233.252.0.1"), PE1, [BLUE]),
    ],
    "ingress replication in two VPNs": [
        *(
            ipmsi(pe, f"{pe}:{rt[-1]}", [rt], e.ingress_replication(pe))
            for pe in (PE1, PE3)
            for rt in (BLUE, RED)
        ),
        spmsi(rd=f"{PE1}:1", tunnel=e.ingress_replication(PE1, flags=1)),
        join(rd=f"{PE1}:1"),
        leaf(key=e.spmsi(f"{PE1}:1", S, G, PE1), tunnel=e.ingress_replication(PE3, 99)),
    ],
    "aggregate tunnel with a label for each VPN": [
        *(
            RECEIVER,
            *RED_PAIR,
            ipmsi(tunnel=e.mldp(PE1, 1, 16)),
            ipmsi(PE1, "65000:21", [RED], e.mldp(PE1, 1, 17)),
        ),
    ],
    "extranet": [
        ipmsi(targets=[BLUE, RED]),
        RECEIVER,
        *RED_PAIR,
        spmsi(targets=[RED], tunnel=e.mldp(PE1, 1)),
        join(),
    ],
    "extranet by automatic VRFs": [ipmsi(targets=["1:1", "1:2"]), ipmsi(PE3, RD3, ["1:1"]), join()],
    "hub and spoke": [
        ipmsi(targets=["1:1"]),
        ipmsi(PE2, RD2, ["1:2"], None),
        ipmsi(PE3, RD3, ["1:2"], None),
        join(),
    ],
    "one RD on every PE": [SENDER, ipmsi(PE2, RD1), ipmsi(PE3, RD1, tunnel=None), join(PE2)],
    "segmented inter-AS": [
        *(RECEIVER, e.announce(e.inter_as_ipmsi(RD2, 64500), ASBR, [BLUE], e.mldp(ASBR, 1, flags=1))),
        e.announce(e.source_join(RD2, S, G, 64500), PE3, [f"{ASBR}:0"]),
        leaf(ASBR, e.inter_as_ipmsi(RD2, 64500)),
    ],
    "both legs of an inter-AS join": [
        *(SENDER, join(), e.announce(e.inter_as_ipmsi(RD2, 65000), ASBR, [BLUE])),
        join(ASBR, RD2),
    ],
    "unsegmented inter-AS": [
        RECEIVER,
        e.announce(e.ipmsi(RD1, PE1), ASBR, [BLUE], e.mldp(PE1, 1)),
        join(ASBR),
    ],
    "inter-area segments": [
        SENDER,
        RECEIVER,
        spmsi(tunnel=e.mldp(PE1, 2, flags=1), communities=SEGMENTED),
        leaf(ASBR),
    ],
    "a leaf for each flow": [
        *(RECEIVER, spmsi(source="*", group="*", tunnel=e.bier(PE1, 1, 16, flags=0x21)), join(), leaf()),
        leaf(key=e.spmsi(RD1, "*", "*", PE1)),
    ],
    "a standby join": [SENDER, RECEIVER, *OTHERS, join(), join(PE2, RD2, more=STANDBY)],
    "an anycast RP": [SENDER, RECEIVER, *OTHERS, shared_join(S), shared_join(S, PE2, RD2)],
    "one management target on two VPNs": [
        *(on_pim(pe, f"{pe}:1", 1, ["1:1", "1:9"]) for pe in (PE1, PE2)),
        *(on_pim(pe, f"{pe}:2", 2, ["1:2", "1:9"]) for pe in (PE1, PE3)),
    ],
    "a router ID that is not the originator address": [
        ipmsi(tunnel=e.rsvp(PE1, 1)),
        ipmsi(PE3, RD3, tunnel=None, more=reflected("203.0.113.3")),
        e.announce(e.source_join(RD1, S, G), RR, [f"{PE1}:7"], more=reflected("203.0.113.3")),
    ],
    "an S-PMSI that only tracks": [SENDER, RECEIVER, spmsi(tunnel=e.pmsi(0, flags=1)), join(), leaf()],
    "BIER, tracked by an S-PMSI with no tunnel": [
        *(
            ipmsi(tunnel=e.bier(PE1, 1, 16, flags=0)),
            RECEIVER,
            spmsi(tunnel=e.pmsi(0, flags=1)),
            join(),
            leaf(),
        ),
    ],
    "IPv6 customers": [ipmsi(family=V6["family"]), RECEIVER, spmsi(**V6), join(**V6)],
    "IPv6 core": [ipmsi("2001:db8::a"), RECEIVER, join("[2001:db8::a]")],
}


@pytest.mark.parametrize("design", HEALTHY)
def test_a_healthy_design_gives_no_finding(lab, design):
    lab.table(*HEALTHY[design])
    assert found(lab) == []
    assert lab.cli("check").stdout.startswith("OK: no findings")


def test_the_benchmark_network_is_healthy(make_lab):
    assert found(make_lab("settle_seconds = 0").table(*networks.updates("usual", 2000))) == []


@pytest.mark.parametrize(("source", "group"), [("*", G), (S, "232.9.9.9")])
def test_an_spmsi_that_does_not_cover_an_ssm_flow_is_no_tunnel_for_it(lab, source, group):
    lab.table(ipmsi(tunnel=None), RECEIVER, spmsi(source=source, group=group), join())
    assert found(lab) == [("sender-without-tunnel", "blue")]
