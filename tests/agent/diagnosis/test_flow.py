"""`flow` and `pe`, names, and what every command says of data that is not whole."""

import time

import pytest

from collector.lab import encode as e
from schema.times import time_text
from tests.agent.diagnosis.routes import (
    ASM,
    RECEIVER,
    SENDER,
    UNICAST,
    WITH_UNICAST,
    found,
    reflected,
    unicast,
)
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, RD3, RED, RR, RR2, VRFS, G, S, ipmsi, join, spmsi

NAMES = "".join(
    f"[[pe]]\nname = '{n}'\naddresses = '{a}'\n" for n, a in {"pe1": PE1, "pe3": PE3, "rr": RR}.items()
)
STREAM = "flow", "blue", S, G
READERS = [("routes",), ("tunnels",), ("vrfs",), ("peers",), ("history",), ("malformed",), ("check",)]
READERS += [("table", "mvpnIpmsiAdvtTable"), STREAM, ("flow", G), ("pe", "pe1")]


@pytest.fixture
def lab(make_lab):
    return make_lab(f"settle_seconds = 0\n{VRFS}{NAMES}")


def states(flow):
    return {step["step"]: step["state"] for step in flow["steps"]}


def test_a_sound_stream_has_six_steps_and_its_receiver_by_name(lab):
    flow = lab.table(SENDER, RECEIVER, unicast(), join(more=reflected(PE3)), families=WITH_UNICAST).json(
        *STREAM
    )
    assert states(flow) == dict.fromkeys(("view", "source", "join", "upstream", "pmsi", "receiver"), "ok")
    assert (flow["verdict"], flow["receivers_complete"]) == ("ok", False)
    assert flow["receivers"] == [{"pe": PE3, "name": "pe3", "state": "ok"}]


def test_receivers_are_complete_when_their_pes_peer_directly(lab):
    assert lab.table(SENDER, peer=PE1).table(RECEIVER, join(), peer=PE3).json(*STREAM)["receivers_complete"]


def test_a_group_alone_traces_each_of_its_flows(lab):
    red = [ipmsi(PE2, RD2, [RED]), join(PE2, RD2, "203.0.113.1")]
    lab.table(SENDER, RECEIVER, join(), join(group="232.1.1.2"), *red)

    def traced(*words):
        return [(flow["vrf"], flow["source"], flow["group"]) for flow in lab.json("flow", *words)]

    assert traced(G) == [("blue", S, G), ("red", "203.0.113.1", G)]
    assert traced("red", G) == [("red", "203.0.113.1", G)]
    assert (
        traced("blue", "232.1.1.0/24")
        == traced("blue", S, "232.0.0.0/8")
        == [("blue", S, G), ("blue", S, "232.1.1.2")]
    )
    assert traced(ASM) == [] and "BGP shows no stream" in lab.cli("flow", ASM).stderr
    assert [lab.cli("flow", *words).exit_code for words in ((), (S,), ("blue",), (1, 2, 3, 4))] == [2] * 4


def test_any_source_of_a_group_that_is_joined_by_source_is_not_idle(lab):
    flow = lab.table(SENDER, RECEIVER, join()).json("flow", "blue", "*", G)
    assert (flow["verdict"], flow["related"]) == ("unknown", [{"vrf": "blue", "source": S, "group": G}])


@pytest.mark.parametrize(
    ("setting", "verdict"), [("", "unknown"), ("signalling='pim'", "unknown"), ("signalling='bgp'", "idle")]
)
def test_no_join_is_idle_only_where_joins_travel_in_bgp(make_lab, setting, verdict):
    lab = make_lab(f"[[vrf]]\nname = 'blue'\nroute_targets = '{BLUE}'\n{setting}").table(SENDER, RECEIVER)
    assert lab.json(*STREAM)["verdict"] == verdict
    assert ("IGMP" in lab.cli(*STREAM).stdout) == (verdict == "idle")


def test_a_fault_is_trusted_when_check_trusts_it(make_lab):
    lab = make_lab(f"settle_seconds = 100\n{VRFS}")
    lab.lag = 200
    lab.table(SENDER, RECEIVER, join())
    lab.lag = 50
    lab.send(ipmsi(tunnel=None))
    assert (found(lab), lab.json(*STREAM)["verdict"]) == ([], "unknown")
    lab.config.write_text(lab.config.read_text().replace("100", "40", 1))
    flow = lab.json(*STREAM)
    assert (flow["verdict"], flow["findings"]) == ("broken", lab.json("check"))


def test_a_trace_at_an_earlier_time_and_its_last_changes(lab):
    now, lab.lag = time.time(), 4000
    lab.table(SENDER, RECEIVER, unicast(), join(), families=WITH_UNICAST)
    lab.lag = 3000
    lab.send(ipmsi(tunnel=None), join(group="232.9.9.9"), ipmsi(PE2, RD2), unicast("203.0.113.0/24"))
    lab.lag = 2000
    lab.down()
    lab.lag = 1000
    lab.table(SENDER, RECEIVER, unicast(), join(), families=WITH_UNICAST)
    clock = [time_text(now - ago)[11:] for ago in (5000, 3500, 2500, 1500, 500)]
    flows = [lab.json(*STREAM, "--at", moment) for moment in clock]
    assert [flow["verdict"] for flow in flows] == ["unknown", "ok", "broken", "unknown", "ok"]
    assert flows[1]["changes"] == []
    assert [(c["event"], c["route"]["originator_name"]) for c in flows[2]["changes"]] == [("changed", "pe1")]


def test_the_last_changes_show_the_withdrawals_that_ended_a_stream(lab):
    lab.table(SENDER, RECEIVER, unicast(), unicast("203.0.113.0/24"), join(), families=WITH_UNICAST)
    lab.send(e.withdraw(e.unicast(RD1, "198.51.100.0/24"), UNICAST), e.withdraw(e.source_join(RD1, S, G)))
    flow = lab.json(*STREAM)
    assert (flow["verdict"], states(flow)["source"]) == ("broken", "broken")
    assert [(c["event"], c["route"]["type"]) for c in flow["changes"]] == [
        ("withdrawn", None),
        ("withdrawn", 7),
    ]


SPOILERS = {
    "is down, and the store has 3 stale routes": lambda lab: lab.down(),
    "is still arriving": lambda lab: (lab.down(), lab.up()),
    "the data is 2h0m old": lambda lab: lab.writer.write([], 0, time.time() - 7200),
}


@pytest.mark.parametrize("words", SPOILERS)
def test_no_command_answers_blind(lab, words):
    lab.table(SENDER, RECEIVER, join())
    assert [command for command in READERS if "Warning" in lab.cli(*command).stderr] == []
    SPOILERS[words](lab)
    assert [command for command in READERS if words not in lab.cli(*command, "--json").stderr] == []
    for group in (G, "232.9.9.9"):
        flow = lab.json("flow", "blue", S, group)
        assert (flow["verdict"], set(states(flow).values())) == ("unknown", {"unknown"})
        assert "cannot tell" in lab.cli("flow", "blue", S, group).stdout
    assert "Cannot tell" in lab.cli("flow", ASM).stderr
    assert lab.cli("check").exit_code != 0


def test_a_family_that_no_session_has_cannot_be_told(lab):
    lab.table(SENDER, RECEIVER, join(), families=WITH_UNICAST)
    assert (
        lab.json("flow", "blue", "2001:db8::1", "ff3e::1")["cannot_tell"] == "no session has ipv6-mcast-vpn"
    )


def test_a_second_reflector_keeps_the_view_whole_only_for_what_it_carries(lab):
    table = ipmsi(more=reflected(PE1)), RECEIVER, join()
    lab.table(*table).table(*table, ipmsi(PE2, RD2, [RED]), join(PE2, RD2), peer=RR2).down(RR2)
    assert [flow["verdict"] for flow in lab.json("flow", G)] == ["ok", "unknown"]


@pytest.mark.parametrize(
    "command",
    [
        ("routes", "--vrf"),
        ("tunnels", "--vrf"),
        ("history", "--vrf"),
        ("check", "--vrf"),
        ("vrfs",),
        ("flow",),
        ("table", "mvpnIpmsiAdvtTable", "--vrf"),
    ],
)
def test_an_unknown_vrf_is_an_error_that_suggests_a_name(lab, command):
    lab.table(SENDER, RECEIVER)
    for name, hint in (
        ("bleu", "did you mean 'blue'?"),
        (BLUE, "did you mean 'blue'?"),
        ("x';--", "lists them"),
    ):
        result = lab.cli(*command, name, *[G] * (command == ("flow",)))
        assert (result.exit_code, hint in result.output) == (3 if "check" in command else 1, True)
    assert lab.cli(*command, "red", *[G] * (command == ("flow",))).exit_code == 0


def test_a_vrf_that_has_gone_is_still_known_to_history(lab):
    lab.table(ipmsi(targets=["1:1"]), e.withdraw(e.ipmsi(RD1, PE1)))
    assert len(lab.json("history", "--vrf", "1:1")) == 2
    assert "has no routes" in lab.cli("flow", "1:1", G).stderr


def test_a_name_is_taken_and_shown_wherever_an_address_is(lab):
    lab.table(SENDER, RECEIVER, join(PE3, RD3), ipmsi(PE2, RD2, tunnel=e.pmsi(99)), spmsi(PE2, RD2))
    for command in ("routes", "history", "tunnels", "check"):
        assert lab.json(command, "--pe", "PE1") == lab.json(command, "--pe", PE1) != lab.json(command)
    for command in ("routes", "history", "malformed"):
        assert lab.json(command, "--peer", "rr") == lab.json(command, "--peer", RR) != []
        assert lab.json(command, "--peer", "pe1") == []
    for command in (("routes",), ("routes", "--detail"), ("vrfs", "blue"), ("check",), STREAM):
        assert "pe3" in lab.cli(*command).stdout
    for command in ("peers", "status", "history", "malformed"):
        assert "rr" in lab.cli(command).stdout.replace(":", " ").split()
    route = lab.json("routes")[0]
    assert (route["originator"], route["originator_name"], route["peer_names"]) == (PE1, "pe1", ["rr"])
    result = lab.cli("routes", "--pe", "pe11")
    assert (result.exit_code, "did you mean 'pe1'?" in result.stderr) == (2, True)


def test_a_hosts_file_names_a_pe_by_its_router_id(make_lab, tmp_path):
    (tmp_path / "hosts").write_text("# the core\n203.0.113.3 pe3.example.net pe3\n")
    lab = make_lab(f"hosts_file = '../hosts'\n{VRFS}")
    lab.table(SENDER, ipmsi(PE3, RD3, more=reflected("203.0.113.3")), join(more=reflected("203.0.113.3")))
    assert lab.json(*STREAM)["receivers"] == [{"pe": PE3, "name": "pe3.example.net", "state": "ok"}]
    assert [route["originator"] for route in lab.json("routes", "--pe", "pe3")] == [PE3]


def test_pe_shows_what_it_sends_and_receives_and_what_has_no_other_upstream(lab):
    sources = "198.51.100.1", "198.51.100.129", "203.0.113.1"
    own = [unicast(prefix) for prefix in ("198.51.100.0/25", "198.51.100.128/25", "203.0.113.0/25")]
    others = [unicast(prefix, pe=PE2, rd=RD2) for prefix in ("198.51.100.0/25", "203.0.113.0/24")]
    joins = [join(source=source) for source in sources]
    lab.table(SENDER, RECEIVER, ipmsi(PE2, RD2), *own, *others, *joins, families=WITH_UNICAST)
    sender, receiver = lab.json("pe", "pe1"), lab.json("pe", PE3)
    assert (sender["vpns"], sender["receives"], receiver["sends"]) == ([{"vrf": "blue", "rd": RD1}], [], [])
    fallbacks = [(one["only_upstream"], one["other_upstreams"]["pes"]) for one in sender["sends"]]
    assert fallbacks == [(False, [PE2]), (True, []), (None, [])]
    assert [(one["source"], one["upstream_pe_name"]) for one in receiver["receives"]] == [
        (s, "pe1") for s in sources
    ]
    assert lab.cli("pe", "pe1").stdout.count("it has no other upstream PE") == 1
    assert (lab.cli("pe", "192.0.2.77").exit_code, lab.cli("pe", "nobody").exit_code) == (1, 2)


def test_two_customers_with_one_rd_do_not_get_each_others_joins(lab):
    lab.table(SENDER, ipmsi(PE2, RD1, [RED]), join(), join(PE2, group="232.2.2.2"))
    for vrf, group in (("blue", G), ("red", "232.2.2.2")):
        assert [route["group"] for route in lab.json("routes", "--vrf", vrf, "--type", "join")] == [group]
        assert [one["route"]["group"] for one in lab.json("history", "--vrf", vrf, "--type", "join")] == [
            group
        ]
