"""A wall clock that is stepped: health, history and retention."""

import time

import pytest

from collector.lab import encode as e
from schema.store import queries
from tests.support import PE1, PE2, RD1, RD2, RED, RR2, S, ipmsi, many

HOUR, DAY = 3600, 86400


def at(moment):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment))


def groups(entries):
    return [int(route["group"].rpartition(".")[2]) for one in entries if (route := one.get("route", one))]


@pytest.mark.parametrize(("step", "state", "code"), [(-HOUR, "clock-skew", 1), (-3, "ok", 0)])
def test_a_last_commit_in_the_future_is_not_healthy(make_lab, database, clock, step, state, code):
    lab = make_lab("settle_seconds = 0", database).table(ipmsi(), ipmsi(PE2, RD2))
    lab.pass_time(60)
    clock.step(step)
    status, check = lab.cli("status"), lab.cli("check")
    assert (lab.json("status")["state"], status.exit_code, check.exit_code) == (state, code, 3 * code)
    assert [("this host's clock" in one.output) for one in (status, check)] == [bool(code)] * 2
    assert lab.json("peers")[0]["state"] == ("unknown" if code else "up")
    lab.write()  # as a collector that is alive does within two seconds
    assert (lab.json("status")["state"], lab.cli("check").exit_code) == ("ok", 0)


def test_one_collectors_wrong_clock_does_not_date_the_others_data(make_lab, cluster, clock):
    url = cluster.new_database()
    clock.step(HOUR)
    make_lab("name = 'ahead'", url)
    clock.step(-HOUR)
    lab = make_lab("name = 'right'", url)
    clock.step(5)
    status = lab.json("status")
    assert status["state"] == "ok" and status["data_age_seconds"] >= 5


@pytest.fixture
def stepped(make_lab, database, clock):
    """Routes 0 and 1 come at `start` and 40 minutes later. Then the clock goes back to `start` + 10 minutes,
    and at + 12 minutes route 1 goes and route 2 comes. It is now + 20 minutes."""
    lab = make_lab("history_days = 1", database)
    lab.start = clock.now()
    lab.table(*many(1))
    lab.pass_time(2400)
    lab.send(*many(1, 1))
    lab.pass_time(600)
    clock.step(-2400)
    lab.write()
    lab.pass_time(120)
    lab.send(e.withdraw(e.spmsi(RD1, S, "232.0.0.1", PE1)), *many(1, 2))
    lab.pass_time(480)
    return lab


@pytest.mark.parametrize("narrow", [(), ("--vrf", "65000:1")])
def test_a_time_divides_history_at_one_place_in_its_sequence(stepped, narrow):
    # By minutes after the start: the routes then, and how many of the four changes had come.
    for minute, routes, count in (
        (5, [0], 1),
        (11, [0, 1], 2),
        (15, [0, 2], 4),
        (30, [0], 1),
        (45, [0, 1], 2),
    ):
        moment, changes = at(stepped.start + 60 * minute), [0, 1, 1, 2]
        assert groups(stepped.json("history", "--until", moment, *narrow)) == changes[:count]
        assert groups(stepped.json("history", "--since", moment, *narrow)) == changes[count:]
        assert groups(stepped.json("routes", "--at", moment, *narrow)) == routes
    assert groups(stepped.json("routes", "--at", "now", *narrow)) == [0, 2]


def test_history_ages_in_the_order_of_its_sequence(stepped):
    stepped.pass_time(DAY - 540)  # a day before now is then + 11 minutes
    stepped.wait(700)
    assert [(one["event"], *groups([one])) for one in stepped.json("history")] == [
        ("withdrawn", 1),
        ("announced", 2),
    ]
    assert groups(stepped.json("routes", "--at", "1439m")) == [0, 2]


def test_a_clock_that_was_wrong_for_a_while_loses_no_history(lab, clock):
    lab.table(*many(1))
    lab.pass_time(600)
    for number, step in enumerate((-3650 * DAY, 3650 * DAY), 1):
        clock.step(step)
        lab.write()
        lab.pass_time(60)
        lab.send(*many(1, number))
    lab.wait(700)
    lab.wait(700)
    assert groups(lab.json("history", "--since", "1h")) == [0, 1, 2]
    assert groups(lab.json("routes", "--at", "5m")) == [0]


def test_faults_from_before_a_step_are_still_found_and_no_flaps_are_invented(make_lab, clock):
    lab = make_lab("flap_changes = 3").table(ipmsi(), ipmsi(PE2, RD2))
    lab.table(ipmsi(), ipmsi(PE2, RD2), peer=RR2)
    for _ in range(3):
        lab.pass_time(400)
        lab.send(*many(1), e.withdraw(e.spmsi(RD1, S, "232.0.0.0", PE1)))
    lab.down(RR2)
    lab.send(ipmsi("192.0.2.9", "65000:99", [RED]))
    lab.pass_time(30)
    before = [one["check"] for one in lab.json("check")]
    clock.step(-HOUR)
    lab.write()
    lab.pass_time(30)
    assert [one["check"] for one in lab.json("check")] == before and {"peer-down", "lonely-pe"} <= {*before}


def test_an_agent_is_not_told_of_the_step(lab, clock):
    lab.table(*many(1))
    seq = lab.query(queries.position).seq
    clock.step(-HOUR)
    lab.send(*many(1, 1))
    assert [change.route is not None for change in lab.query(queries.changes_after, seq, 10)] == [True]
    assert len(lab.prefixes()) == 2


def test_a_dead_collector_is_not_ok_while_the_agents_clock_passes_its_last_commit(lab, clock):
    clock.step(-HOUR)
    model = lab.model()
    assert model.collector.health.state.text == "clock-skew"
    clock.advance(HOUR)
    assert model.collector.health.state.text == "stopped"


def test_a_dead_collector_whose_last_commit_is_in_the_future_can_be_forgotten(make_lab, clock):
    lab = make_lab("name = 'old'").table(*many(1))
    lab.writer.close()
    clock.step(-HOUR)
    assert lab.cli("forget", "old").exit_code == 0
