import time

import pytest

from bench import networks
from collector.lab import encode as e
from schema.bgp.protocol import MCAST_FAMILIES, Family, Subtype
from schema.settings.checks import CHECKS
from tests.support import (
    BLUE,
    PE1,
    PE2,
    PE3,
    RD1,
    RD2,
    RD3,
    RED,
    RR,
    RR2,
    VRFS,
    G,
    S,
    cli,
    ipmsi,
    join,
    spmsi,
)

UNICAST = Family.IPV4_MPLS_VPN
SENDER, RECEIVER = ipmsi(), ipmsi(PE3, RD3, tunnel=None)
KEY, TRACKED = e.spmsi(RD1, S, G, PE1), spmsi(tunnel=e.mldp(PE1, 2, flags=1))
ASBR = "192.0.2.9"


def leaf(toward=PE1, key=KEY, **more):
    return e.announce(e.leaf(key, PE3), PE3, [f"{toward}:0"], **more)


def unicast(prefix="198.51.100.0/24", route_import=True, targets=(BLUE,)):
    communities = [e.community(Subtype.VRF_ROUTE_IMPORT, f"{PE1}:7")] * route_import
    return e.announce(e.unicast(RD1, prefix), PE1, targets, None, UNICAST, communities)


def found(lab):
    return [(finding["check"], finding["vrf"]) for finding in lab.json("check")]


def monitored(model):
    touched, model.unchecked = model.unchecked, set()
    list(model.checker.sweep(touched))
    return sorted((finding.check, finding.vrf) for finding in model.checker.findings.values())


@pytest.fixture
def lab(make_lab):
    return make_lab(f"settle_seconds = 0\n{VRFS}")


RED_PAIR = [ipmsi(PE2, "65000:22", [RED], None)]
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
    "no-route-to-source": ([join(), unicast("198.51.100.128/25")], [unicast("0.0.0.0/0", targets=["1:1"])]),
}


def test_every_check_has_a_test():
    assert {*FAULTS, "peer-down", "flapping"} == set(CHECKS)


@pytest.mark.parametrize("check", FAULTS)
def test_a_planted_fault_is_found_and_cleared(lab, check):
    plant, mend = FAULTS[check]
    families = [Family.IPV4_MCAST_VPN, *[UNICAST] * ("route" in check)]
    model = lab.table(SENDER, RECEIVER, families=families).model()
    assert found(lab) == monitored(model) == []
    lab.send(*plant)
    lab.follow(model)
    vrfs = {"lonely-pe": ["65000:10"], "shared-tunnel": ["blue", "red"]}.get(check, ["blue"])
    assert found(lab) == monitored(model) == [(check, vrf) for vrf in vrfs]
    finding = lab.json("check")[0]
    assert finding["routes"] and finding["subject"] and finding["message"]
    critical = (
        check in ("malformed-tunnel", "join-without-upstream", "sender-without-tunnel") or "route" in check
    )
    assert (finding["severity"], lab.cli("check").exit_code) == (
        ("critical", 2) if critical else ("warning", 1)
    )
    lab.send(*mend)
    lab.follow(model)
    assert found(lab) == monitored(model) == []
    assert lab.cli("check").exit_code == 0


@pytest.mark.parametrize(
    ("route", "check"), [(join(rd=RD2), "join-without-upstream"), (leaf(), "orphan-leaf")]
)
def test_a_route_that_nothing_places_is_found_in_unassigned(lab, route, check):
    assert found(lab.table(SENDER, RECEIVER, route)) == [(check, "_unassigned")]


def test_a_session_that_is_down_is_found_and_cleared(lab):
    lab.table().table(peer=RR2).down(RR2)
    assert [(f["check"], f["severity"], f["subject"]) for f in lab.json("check")] == [
        ("peer-down", "critical", RR2)
    ]
    lab.table(peer=RR2)
    assert found(lab) == []


def test_flapping_is_found_and_clears_with_time(make_lab, monkeypatch):
    lab = make_lab(f"settle_seconds = 0\nflap_changes = 4\nflap_seconds = 60\n{VRFS}").table(SENDER, RECEIVER)
    model = lab.model()
    lab.send(*[join(), e.withdraw(e.source_join(RD1, S, G))] * 2, *[SENDER] * 9)
    assert found(lab) == []
    lab.send(join(), e.withdraw(e.source_join(RD1, S, G)))
    lab.follow(model)
    assert found(lab) == monitored(model) == monitored(lab.model()) == [("flapping", "blue")]
    for clock in ("time", "monotonic"):
        monkeypatch.setattr(time, clock, lambda now=getattr(time, clock)(): now + 61)  # noqa: B008
    lab.write()
    assert found(lab) == monitored(model) == []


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


def test_findings_wait_for_end_of_rib_or_quiet(lab):
    model = lab.model()
    lab.up()
    lab.send(RECEIVER, join())
    lab.follow(model)
    result = lab.cli("check")
    assert (result.exit_code, monitored(model)) == (3, [])
    assert f"the table from {RR} is still arriving" in " ".join(result.stdout.split())
    lab.wait(6)
    lab.follow(model)
    assert (
        ("join-without-upstream", "_unassigned") in found(lab) == sorted(monitored(model), key=lambda f: f[0])
    )


def test_a_condition_must_last_settle_seconds(make_lab):
    lab = make_lab(f"settle_seconds = 100\n{VRFS}")
    lab.lag = 200
    model = lab.table(SENDER, RECEIVER, join(), join(PE3, RD3, group="232.3.3.3")).table(peer=RR2).model()
    assert monitored(model) == [("sender-without-tunnel", "blue")]
    lab.lag = 50
    lab.send(e.withdraw(e.ipmsi(RD1, PE1)))
    lab.down(RR2)
    lab.follow(model)
    assert found(lab) == monitored(model) == [("sender-without-tunnel", "blue")]
    lab.config.write_text(lab.config.read_text().replace("100", "40", 1))
    assert {check for check, _ in found(lab)} == {
        "sender-without-tunnel",
        "join-without-upstream",
        "peer-down",
    }


def test_a_check_can_be_silenced_for_a_vrf(make_lab):
    lab = make_lab("settle_seconds = 0\n[[vrf]]\nname = '1:1'\nsilence = ['Lonely-PE']")
    assert found(lab.table(ipmsi(targets=["1:1"]), ipmsi(PE2, RD2, ["1:2"]))) == [("lonely-pe", "1:2")]


def test_a_check_without_its_data_is_skipped_and_no_finding(lab):
    result = lab.table(SENDER, RECEIVER, join()).cli("check")
    assert result.exit_code == 0
    assert "skipped missing-route-import, no-route-to-source" in result.stdout


def test_no_store_no_fresh_data_or_a_bad_flag_is_unknown(lab):
    assert cli("check").exit_code == cli("check", "--nonsense").exit_code == 3
    assert cli("check", "--json").stdout.strip() == "[]"
    lab.table(SENDER).writer.write([], 0, time.time() - 60)
    result = lab.cli("check")
    assert (result.exit_code, result.stdout[:30]) == (3, "UNKNOWN: the data is 1m0s old:")


def test_an_agent_that_starts_while_a_table_is_sent_again_has_its_findings_at_once(lab):
    lab.table(SENDER, RECEIVER, join(PE3, RD3)).down()
    lab.up()
    assert monitored(lab.model()) == [("sender-without-tunnel", "blue")]


def test_a_standing_fault_is_still_reported_while_another_peers_table_arrives(lab):
    lab.table(SENDER, RECEIVER, join(PE3, RD3)).up(RR2)
    lab.send(join(rd=RD2), peer=RR2)
    assert found(lab) == [("sender-without-tunnel", "blue")]
    assert lab.cli("check").exit_code == 2


def test_a_flow_whose_upstream_pe_has_gone_is_not_blamed_on_the_receiver(lab):
    lab.table(SENDER, RECEIVER, join(), e.withdraw(e.ipmsi(RD1, PE1)))
    output = lab.cli("flow", "blue", S, G).stdout
    assert "it has no A-D route, so the join is in _unassigned" in output
    assert "critical join-without-upstream" in output and "no join" not in output
    assert "findings in _unassigned" in lab.cli("check", "--vrf", "blue").stderr


def test_a_reload_while_a_table_arrives_keeps_the_findings_until_they_can_be_checked(lab):
    old = lab.table(ipmsi(PE2, RD1), join()).model()
    standing = monitored(old)
    assert ("join-without-upstream", "blue") in standing
    lab.up(RR2)
    lab.send(ipmsi(), peer=RR2)
    new = lab.model()
    new.inherit(old)
    assert (monitored(new), new.checker.surveyed) == (standing, False)
    lab.send(e.end_of_rib(*MCAST_FAMILIES), peer=RR2)
    lab.follow(new)
    assert ("join-without-upstream", "blue") not in monitored(new)
    assert new.checker.surveyed
