"""Where BGP does not settle a question, the answer says so: no wrong OK, and no wrong culprit."""

import time

import pytest

from collector.lab import encode as e
from collector.wire.build import update
from schema.bgp.protocol import Attribute
from schema.times import time_text
from tests.agent.diagnosis.routes import RECEIVER, SENDER, STANDBY, WITH_UNICAST, found, unicast
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, RD3, RED, VRFS, G, S, ipmsi, join, spmsi

STREAM = "flow", "blue", S, G
OTHER_STREAM = join(group="232.9.9.9")  # which shows that joins travel in BGP
ASBR = "192.0.2.9"


@pytest.fixture
def lab(make_lab):
    return make_lab(f"settle_seconds = 0\n{VRFS}")


def test_check_for_a_receiver_has_the_faults_that_cut_it_off(lab):
    lab.table(ipmsi(tunnel=None), ipmsi(PE2, RD2), RECEIVER, join())
    assert found(lab, "--pe", PE3) == [("sender-without-tunnel", "blue")]
    bystander, stranger = lab.cli("check", "--pe", PE2), lab.cli("check", "--pe", "192.0.2.77")
    assert (bystander.exit_code, "findings on other PEs in blue" in bystander.stderr) == (0, True)
    assert (stranger.exit_code, "no route shows a PE" in stranger.stdout) == (3, True)


def test_a_pe_with_no_tunnel_is_not_promised_as_another_upstream(lab):
    routes = unicast(), unicast(pe=PE2, rd=RD2), ipmsi(PE2, RD2, tunnel=None)
    lab.table(SENDER, RECEIVER, join(), *routes, families=WITH_UNICAST)
    assert lab.json("pe", PE1)["sends"][0]["only_upstream"] is None
    lab.send(ipmsi(PE2, RD2))
    assert lab.json("pe", PE1)["sends"][0]["only_upstream"] is False


@pytest.mark.parametrize("knows_the_route", [True, False])
def test_idle_blames_only_the_receiver_if_the_route_to_the_source_is_known(lab, knows_the_route):
    lab.table(
        SENDER,
        RECEIVER,
        OTHER_STREAM,
        *[unicast()] * knows_the_route,
        families=WITH_UNICAST[: 1 + knows_the_route],
    )
    assert ("as when its PE is down" in lab.cli(*STREAM).stdout) != knows_the_route


def test_a_source_route_under_a_stray_target_is_not_idle(lab):
    others = (
        ipmsi(PE2, RD2),
        unicast("203.0.113.0/24", pe=PE2, rd=RD2),
        join(PE2, RD2, "203.0.113.1", "232.9.9.9"),
    )
    assert (
        lab.table(SENDER, RECEIVER, unicast(), *others, families=WITH_UNICAST).json(*STREAM)["verdict"]
        == "idle"
    )
    lab.send(unicast(targets=["65000:11"]))
    assert lab.json(*STREAM)["cannot_tell"].startswith("only 65000:11 has a route")


def test_a_pe_that_does_not_peer_is_not_blamed_where_no_reflector_does(lab):
    lab.table(RECEIVER, join(), peer=PE3)
    assert "join-without-upstream" not in dict(found(lab))
    assert "no reflector peers" in lab.json(*STREAM)["cannot_tell"]
    assert "join-without-upstream" in dict(found(lab.table(ipmsi(PE1, "1:1", [RED]), peer=PE1)))


def test_a_pe_that_sends_no_unicast_routes_is_not_blamed_for_lacking_one(lab):
    lab.table(RECEIVER, join(), unicast("203.0.113.0/24", pe=PE3, rd=RD3), peer=PE3, families=WITH_UNICAST)
    assert found(lab.table(SENDER, peer=PE1)) == []
    assert found(lab.table(SENDER, peer=PE1, families=WITH_UNICAST)) == [("no-route-to-source", "blue")]


def test_a_join_from_another_as_for_a_pe_that_has_gone_is_found(lab):
    local_path, foreign_path = (
        e.attribute(Attribute.AS_PATH, path) for path in (b"", b"\2\1" + (64500).to_bytes(4))
    )
    attributes = e.announce(e.source_join(RD2, S, G), ASBR, [f"{PE1}:7"])[23:]
    arrived = update(attributes.replace(local_path, foreign_path))
    own_as = e.announce(e.inter_as_ipmsi(RD2, 65000), ASBR, [BLUE], e.mldp(ASBR, 1))
    assert found(lab.table(SENDER, RECEIVER, ipmsi(PE2, "1:2"), own_as, arrived)) == []
    lab.send(e.withdraw(e.ipmsi(RD1, PE1)))
    assert [(f["check"], f["pes"]) for f in lab.json("check")] == [("join-without-upstream", [PE1])]


@pytest.mark.parametrize(
    ("tunnel", "state"),
    [(e.ingress_replication(PE1), "unknown"), (e.rsvp(PE1, 2), "unknown"), (e.mldp(PE1, 2), "ok")],
)
def test_a_tunnel_that_the_sender_builds_without_leaves_is_not_known_to_reach_anyone(lab, tunnel, state):
    lab.table(SENDER, RECEIVER, spmsi(tunnel=tunnel), join())
    assert lab.json(*STREAM)["receivers"][0]["state"] == state
    assert ("but unknown at receiver" in lab.cli(*STREAM).stdout) == (state == "unknown")


def test_a_silenced_fault_raises_nothing_and_is_not_called_ok(make_lab):
    vrf = f"[[vrf]]\nname = 'blue'\nroute_targets = '{BLUE}'\nsilence = 'sender-without-tunnel'"
    lab = make_lab(f"settle_seconds = 0\n{vrf}").table(ipmsi(tunnel=None), RECEIVER, join())
    assert (found(lab), "is silenced" in lab.json(*STREAM)["cannot_tell"]) == ([], True)


def test_a_join_toward_a_wider_prefix_is_not_called_ok(lab):
    routes = unicast("0.0.0.0/0"), unicast(pe=PE2, rd=RD2), ipmsi(PE2, RD2)
    lab.table(SENDER, RECEIVER, join(), *routes, families=WITH_UNICAST)
    assert (found(lab), "only a wider prefix" in lab.json(*STREAM)["cannot_tell"]) == ([], True)


def test_a_standby_with_no_tunnel_is_told(lab):
    lab.table(SENDER, RECEIVER, ipmsi(PE2, RD2, tunnel=None), join(), join(PE2, RD2, more=STANDBY))
    assert (lab.json(*STREAM)["verdict"], "no tunnel for it so far" in lab.cli(*STREAM).stdout) == (
        "ok",
        True,
    )


def test_the_past_is_not_called_idle_once_routes_have_been_refused(make_lab):
    lab = make_lab(f"settle_seconds = 0\nmax_routes = 3\n{VRFS}")
    lab.lag = 100
    lab.table(SENDER, RECEIVER, OTHER_STREAM, join())
    lab.lag = 10
    lab.table(SENDER, RECEIVER, OTHER_STREAM)
    assert lab.json(*STREAM)["verdict"] == "idle"
    assert "max_routes" in lab.json(*STREAM, "--at", "50s")["cannot_tell"]
    assert lab.cli(*STREAM, "--at", time_text(time.time() + 3600)).exit_code == 2


def test_an_outage_is_not_an_unknown_vrf_and_its_expiries_are_no_changes(make_lab):
    lab = make_lab("settle_seconds = 0\nstale_seconds = 0").table(SENDER, RECEIVER, join())
    lab.down()
    lab.wait(1)
    assert lab.json("flow", BLUE, S, G)["verdict"] == "unknown"
    (flow,) = lab.table(SENDER, RECEIVER, join()).json("flow", S, G)
    assert (flow["verdict"], flow["changes"]) == ("ok", [])
