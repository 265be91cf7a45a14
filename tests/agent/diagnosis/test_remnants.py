"""What a lost session leaves behind may be part of a table, and then no PE is to blame for what it lacks."""

import time

import pytest

from collector.lab import encode as e
from schema.bgp.protocol import MCAST_FAMILIES, Family
from tests.agent.diagnosis.routes import RECEIVER, SENDER, found, monitored
from tests.support import PE3, RD3, RR, RR2, VRFS, ipmsi, join

DOWN, FAULT = ("peer-down", None), ("sender-without-tunnel", "blue")
# Its IPv6 route expires last, and alone it looks like a PE with the wrong target.
TABLE = SENDER, RECEIVER, join(PE3, RD3), ipmsi(family=Family.IPV6_MCAST_VPN)


@pytest.fixture
def lab(make_lab):
    return make_lab(f"settle_seconds = 0\n{VRFS}")


def expire_some(lab):
    lab.now += 200
    assert lab.writer.write([], lab.now, time.time()).busy
    assert lab.count("routes") == 1


def test_a_table_that_was_cut_off_blames_no_pe(lab):
    lab.up()
    lab.send(RECEIVER, join())
    lab.down()
    assert found(lab) == monitored(lab.model()) == [DOWN]
    assert f"the lost session with {RR} has left only part" in " ".join(lab.cli("check").stdout.split())


def test_a_whole_stale_table_is_still_checked(lab):
    lab.table(*TABLE).down()
    assert sorted(found(lab)) == monitored(lab.model()) == [DOWN, FAULT]


def test_another_whole_table_is_still_checked(lab):
    lab.table(*TABLE, peer=RR2).up()
    lab.send(SENDER)
    lab.down()
    assert sorted(found(lab)) == monitored(lab.model()) == [DOWN, FAULT]


def test_a_table_that_is_expiring_blames_no_pe_and_clears_no_alarm(lab):
    model = lab.table(*TABLE).model()
    assert monitored(model) == [FAULT]
    lab.down()
    expire_some(lab)
    lab.follow(model)
    assert found(lab) == [DOWN]
    assert monitored(model) == [DOWN, FAULT]
    lab.table(SENDER, RECEIVER).follow(model)
    assert found(lab) == monitored(model) == []


def test_a_round_that_the_expiry_overtakes_raises_nothing(lab):
    many = (join(group=f"232.9.9.{n}") for n in range(150))  # enough that the round pauses
    model = lab.table(*TABLE, *many).model()
    assert monitored(model) == [FAULT]
    lab.down()
    lab.follow(model)
    round_ = model.checker.sweep()
    next(round_)
    expire_some(lab)
    lab.follow(model)
    list(round_)
    assert monitored(model) == [DOWN, FAULT]


def test_the_table_counts_again_once_it_has_come_whole(lab):
    lab.up()
    lab.send(SENDER)
    lab.down()
    lab.up()
    lab.send(*TABLE, e.end_of_rib(*MCAST_FAMILIES))
    assert found(lab) == monitored(lab.model()) == [FAULT]


def test_a_table_that_was_cut_off_does_not_stand_in_for_the_next(lab):
    lab.up()
    lab.send(RECEIVER, join())
    for _ in range(2):
        lab.down()
        assert found(lab) == monitored(lab.model()) == [DOWN]
        lab.up()
        assert found(lab) == monitored(model := lab.model()) == []
        assert lab.cli("check").exit_code == 3 and not model.checker.surveyed


def test_a_whole_stale_table_stands_in_until_it_expires_though_the_next_was_cut_off(lab):
    lab.table(*TABLE).down()
    lab.wait(100)
    lab.up()
    lab.send(join(PE3, RD3))
    lab.down()
    assert sorted(found(lab)) == monitored(lab.model()) == [DOWN, FAULT]
    lab.wait(50)
    assert lab.count("routes") == 1
    assert found(lab) == monitored(lab.model()) == [DOWN]
