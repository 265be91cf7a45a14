"""All that waits for time to pass reads the one clock, so a test can move it."""

from tests.agent.diagnosis.routes import RECEIVER, SENDER, found, monitored
from tests.support import VRFS, ipmsi, join


def test_a_fault_settles_for_the_command_and_the_agent_when_the_clock_has_moved(make_lab):
    lab = make_lab(f"settle_seconds = 100\n{VRFS}").table(SENDER, RECEIVER, join())
    lab.pass_time(200)
    model = lab.model()
    assert found(lab) == monitored(model) == []
    lab.send(ipmsi(tunnel=None))
    lab.follow(model)
    assert found(lab) == monitored(model) == []
    lab.pass_time(90)
    assert found(lab) == monitored(model) == []
    lab.pass_time(11)
    assert found(lab) == monitored(model) != []


def test_the_store_goes_stale_when_time_passes_and_nothing_is_written(lab, clock):
    model = lab.table(SENDER).model()
    assert lab.json("status")["state"] == model.collector.health.state.text == "ok"
    clock.advance(3600)
    assert lab.json("status")["state"] == model.collector.health.state.text == "stopped"
