"""The checks on sessions, and when a condition becomes a finding."""

import time

import pytest

from collector.events import Closed, Messages
from collector.lab import encode as e
from collector.lab.speaker import open_message
from collector.wire.messages import frame
from schema.bgp.protocol import MCAST_FAMILIES
from tests.agent.diagnosis.routes import RECEIVER, SENDER, UNICAST, WITH_UNICAST, found, monitored, reflected
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, RD3, RED, RR, RR2, VRFS, G, S, cli, ipmsi, join


@pytest.fixture
def lab(make_lab):
    return make_lab(f"settle_seconds = 0\n{VRFS}")


def test_a_session_that_is_down_is_found_and_cleared(lab):
    lab.table().table(peer=RR2).down(RR2)
    assert [(f["check"], f["severity"], f["subject"]) for f in lab.json("check")] == [
        ("peer-down", "critical", RR2)
    ]
    lab.table(peer=RR2)
    assert found(lab) == []


def test_flapping_is_found_and_clears_with_time(make_lab):
    lab = make_lab(f"settle_seconds = 0\nflap_changes = 4\nflap_seconds = 60\n{VRFS}").table(SENDER, RECEIVER)
    model = lab.model()
    lab.send(*[join(), e.withdraw(e.source_join(RD1, S, G))] * 2, *[SENDER] * 9)
    assert found(lab) == []
    lab.send(join(), e.withdraw(e.source_join(RD1, S, G)))
    lab.follow(model)
    assert found(lab) == monitored(model) == monitored(lab.model()) == [("flapping", "blue")]
    lab.pass_time(61)
    assert found(lab) == monitored(model) == []


def test_a_session_that_keeps_dropping_is_found_while_it_is_up_and_clears_with_time(make_lab):
    lab = make_lab(f"flap_seconds = 90\n{VRFS}")
    model = lab.table(SENDER, RECEIVER).model()
    for drops in range(1, 6):
        lab.down()
        lab.table(SENDER, RECEIVER).follow(model)
        assert found(lab) == monitored(model) == [("session-flapping", None)] * (drops >= 4)
        assert lab.cli("check").exit_code == (2 if drops >= 4 else 3)
    lab.pass_time(91)
    assert found(lab) == monitored(model) == []


@pytest.mark.parametrize(("sent", "expected"), [(True, []), (False, [("session-flapping", None)])])
def test_only_the_collectors_own_shutdowns_are_no_flaps(lab, sent, expected):
    for _ in range(5):
        lab.table(SENDER, RECEIVER).write(Messages(lab.time, RR, frame(3, b"\6\2"), sent))
    assert found(lab.table(SENDER, RECEIVER)) == expected


def test_a_fault_that_has_yet_to_settle_is_mentioned(make_lab):
    lab = make_lab(VRFS)
    lab.lag = 100
    lab.table(SENDER, RECEIVER, join())
    assert lab.cli("check").stderr == ""
    lab.lag = 0
    lab.send(ipmsi(tunnel=None))
    assert (lab.cli("check").exit_code, "Not yet a finding" in lab.cli("check").stderr) == (0, True)


def test_the_collectors_own_restarts_are_no_flaps(lab):
    for _ in range(5):
        lab.table(SENDER, RECEIVER).write(Closed(lab.time, RR, "the collector stopped"))
    assert found(lab.table(SENDER, RECEIVER)) == []


def test_a_best_join_that_moves_between_receivers_is_no_flap(lab):
    lab.table(SENDER, RECEIVER, ipmsi(PE2, RD2)).send(*[join(more=reflected(pe)) for pe in (PE2, PE3)] * 20)
    assert found(lab) == []


@pytest.mark.parametrize(
    ("offered", "expected"), [(WITH_UNICAST, [("family-not-negotiated", None)]), ([UNICAST], [])]
)
def test_a_session_that_was_offered_mcast_vpn_must_take_it(lab, offered, expected):
    lab.table(SENDER, RECEIVER).write(
        Messages(lab.time, RR2, open_message(65000, "192.0.2.254", 90, offered), True)
    )
    lab.table(peer=RR2, families=[UNICAST])
    assert found(lab) == monitored(lab.model()) == expected


def test_refused_routes_are_found_and_what_they_leave_lacking_is_blamed_on_nobody(make_lab):
    lab = make_lab(f"settle_seconds = 0\nmax_routes = 2\n{VRFS}").table(join(), RECEIVER, SENDER)
    assert found(lab) == monitored(lab.model()) == [("routes-refused", None)]
    assert "max_routes refused 1 route" in lab.json("flow", "blue", S, G)["cannot_tell"]


def test_reflectors_are_compared_only_in_a_vpn_that_both_carry(lab):
    one, three = ipmsi(more=reflected(PE1)), ipmsi(PE3, RD3, more=reflected(PE3))
    red = [ipmsi(pe, f"{pe}:2", [RED], None, more=reflected(pe)) for pe in (PE1, PE2)]
    model = lab.table(one, three, *red).table(one, three, peer=RR2).model()
    assert found(lab) == monitored(model) == []
    for plant in (e.withdraw(e.ipmsi(RD3, PE3)), ipmsi(PE3, RD3, tunnel=None, more=reflected(PE3))):
        lab.send(plant, peer=RR2)
        lab.follow(model)
        assert found(lab) == monitored(model) == [("reflectors-disagree", "blue")]
        assert RR2 in lab.json("check")[0]["message"]
    lab.down(RR2)
    lab.follow(model)
    assert found(lab) == monitored(model) == [("peer-down", None)]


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
    assert "broken (join-without-upstream)" in output and "no join" not in output
    assert found(lab) == found(lab, "--vrf", "blue") == [("join-without-upstream", "blue")]
    assert [one["vrf"] for one in lab.json("flow", G)] == ["blue"]
    assert [row["mplsL3VpnVrfName"] for row in lab.json("table", "mvpnMrouteTable")] == ["blue"]
    assert "joins in _unassigned" not in lab.cli("check", "--vrf", "blue").stderr
    lab.send(join(PE2, RD2, group="232.1.1.2"))  # toward a PE that was never seen
    assert "joins in _unassigned" in lab.cli("check", "--vrf", "blue").stderr


@pytest.mark.parametrize("last_target", ["65000:99", RED])
def test_a_sender_that_had_a_wrong_target_before_it_went_leaves_its_stream_broken(make_lab, last_target):
    lab = make_lab(f"settle_seconds = 0\n{VRFS}")
    lab.table(SENDER, RECEIVER, join(), ipmsi(PE2, RD2, [RED]))
    lab.send(ipmsi(targets=[last_target]), e.withdraw(e.ipmsi(RD1, PE1)))
    assert lab.json("flow", "blue", S, G)["verdict"] == "broken"
    assert ("join-without-upstream", "blue") in found(lab, "--vrf", "blue")


@pytest.mark.parametrize(("more", "is_found"), [((), True), ((ipmsi(PE3, "65000:23", [RED]),), False)])
def test_a_join_toward_an_unknown_pe_is_the_vrfs_if_its_receiver_has_no_other(make_lab, more, is_found):
    lab = make_lab(f"settle_seconds = 0\n{VRFS}").table(ipmsi(PE2, RD2), RECEIVER, *more, join())
    assert (("join-without-upstream", "blue") in found(lab, "--vrf", "blue")) == is_found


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


@pytest.mark.parametrize(
    ("rd", "verdict"),
    [("65000:21", "ok"), ("65000:22", "broken"), ("65000:777", "unknown")],
    ids=["the other's sender has gone", "its own second sender has gone", "nothing tells"],
)
def test_a_stray_join_breaks_only_its_own_customers_stream(make_lab, rd, verdict):
    """Two customers have one flow, and a receiver on one PE."""
    senders = {"65000:21": RED, "65000:22": BLUE}
    lab = make_lab(f"settle_seconds = 0\n{VRFS}").table(
        *(SENDER, RECEIVER, join(), ipmsi(PE3, "65000:23", [RED], tunnel=None)),
        *(ipmsi(PE2, one, [target]) for one, target in senders.items()),
        join(PE2, rd),
    )
    lab.send(*(e.withdraw(e.ipmsi(one, PE2)) for one in senders))
    assert lab.json("flow", "blue", S, G)["verdict"] == verdict
