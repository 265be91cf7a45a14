"""Columns against the sentences of their DESCRIPTIONs, through Net-SNMP."""

import os
import signal
import time

import pytest

from bench.rig import free_endpoint, wait_for
from collector.lab import encode as e
from schema.bgp.protocol import Attribute, Family
from tests.agent.diagnosis.routes import STANDBY, join_path, leaf, through, unicast
from tests.support import (
    BAD_COMMUNITIES,
    BLUE,
    HEALTH,
    IPMSI,
    NEVER_UP,
    PE1,
    PE2,
    PE3,
    RD1,
    RD2,
    RD3,
    RED,
    ROOT,
    VRFS,
    G,
    S,
    address_index,
    get,
    ipmsi,
    join,
    number,
    spmsi,
    text_index,
    until_equal,
    walk,
)
from tests.web_client import Client

RFC, L3VPN, BGP4, JUNOS = (
    ".1.3.6.1.2.1.243.1",
    ".1.3.6.1.2.1.10.166.11.1",
    ".1.3.6.1.2.1.15",
    ".1.3.6.1.4.1.2636.5.12.1.1",
)
OURS, IN_BLUE = f"{ROOT}.3.1", text_index("blue")


def column(rig, oid):
    return [value.partition(": ")[2].strip('"') for value in walk(rig, oid).values()]


@pytest.fixture
def agent(make_lab, make_rig):
    """Gives a store with these routes, and the agent that serves it."""

    def start(*updates, text=""):
        lab = make_lab(f"settle_seconds = 0\n{VRFS}{text}").table(*updates, families=tuple(Family))
        return lab, make_rig(lab.config.read_text(), str(lab.settings.database)).start("agent")

    return start


def test_an_mroute_points_into_the_spmsi_table_for_an_spmsi(agent):
    bare = (
        spmsi(PE2, "65000:1", group="232.1.1.3", tunnel=None),
        spmsi(PE2, "65000:1", tunnel=e.pmsi(0, flags=1)),
    )
    two_families = join(source="2001:db8::1")
    _, rig = agent(ipmsi(), spmsi(), *bare, join(), join(group="232.1.1.2"), two_families)
    selective, inclusive = column(rig, f"{RFC}.7.1.23")
    assert selective == f"{RFC}.5.1.7.{IN_BLUE}.1.{address_index(G)}.32.1.{address_index(S)}.32"
    assert inclusive.startswith(f"{RFC}.4.1.3.") and get(rig, inclusive)
    (pmsi,) = column(rig, f"{RFC}.5.1.7")
    assert get(rig, pmsi.replace(".4.1.3.", ".4.1.4.", 1)) == "INTEGER: 2"  # the one with the mLDP tunnel
    assert column(rig, f"{RFC}.8.1.12") == column(rig, f"{ROOT}.1.1.4.5.1.13") == ["0", "0"]
    assert number(rig, f"{HEALTH}.4.0") == 1


def test_an_mroute_is_that_of_the_primary_join_and_leads_to_its_own_pes_tunnel(agent):
    wildcards = (spmsi(pe, rd, "*", "*") for pe, rd in ((PE1, RD1), (PE2, RD2)))
    lab, rig = agent(ipmsi(), ipmsi(PE2, RD2), *wildcards, join(PE2, RD2), join(more=STANDBY))

    def tunnels_of_mroutes():
        pointers = column(rig, f"{RFC}.7.1.23")
        in_spmsi_table = [one.startswith(f"{RFC}.5.") for one in pointers]
        pmsis = [get(rig, one).split()[1] if one.startswith(f"{RFC}.5.") else one for one in pointers]
        return in_spmsi_table, [int(get(rig, pmsi).split()[-1], 16) for pmsi in pmsis]  # each RD's number

    assert column(rig, f"{OURS}.9.1.6") == [PE2]
    assert tunnels_of_mroutes() == ([True], [12])
    lab.send(join(group="232.1.1.2"))  # the one row for (*, *) can stand for only one of the two
    until_equal(tunnels_of_mroutes, ([False, True], [12, 11]))


def test_replication_counts_the_pes_that_ask_for_the_flow_and_give_a_label(agent):
    wildcard, per_flow = e.spmsi(RD1, "*", "*", PE1), 0x21
    groups = {G: PE2, "232.1.1.2": PE3}

    def answer(key, pe, flags=0x20):
        return leaf(key=key, pe=pe, tunnel=e.ingress_replication(pe, 300, flags))

    lab, rig = agent(
        spmsi(source="*", group="*", tunnel=e.ingress_replication(PE1, flags=per_flow)),
        *(join(group=group) for group in groups),
        *(answer(e.spmsi(RD1, S, group, PE1), pe) for group, pe in groups.items()),
        *(answer(wildcard, pe) for pe in groups.values()),
        leaf(key=wildcard, pe="192.0.2.4"),
    )
    assert column(rig, f"{RFC}.7.1.25") == ["1", "1"]
    lab.send(answer(wildcard, "192.0.2.5", flags=0))  # it does not answer for each flow, so it gets both
    until_equal(lambda: column(rig, f"{RFC}.7.1.25"), ["2", "2"])


def ticks(rig, oid):
    return [int(value[1:].partition(")")[0]) for value in column(rig, oid)]


def test_each_receiver_has_the_time_of_its_own_join(agent):
    lab, rig = agent(ipmsi(), ipmsi(PE2, RD2), ipmsi(PE3, RD3))
    lab.table(peer="127.0.0.3", add_path=True).send(join_path(PE2, 1), peer="127.0.0.3")
    (first,) = wait_for(lambda: ticks(rig, f"{ROOT}.1.1.4.5.1.11"))
    lab.send(join_path(PE3, 2), peer="127.0.0.3")
    until_equal(lambda: len(ticks(rig, f"{ROOT}.1.1.4.5.1.11")), 2)
    earlier, later = ticks(rig, f"{ROOT}.1.1.4.5.1.11")
    assert 0 < first == earlier < later


def test_a_vrfs_times_move_only_with_its_own_row(agent):
    lab, rig = agent(ipmsi())
    lab.send(unicast(targets=["1:1"]))

    def times():
        return [ticks(rig, f"{L3VPN}.2.2.1.{number}") for number in (5, 12)]

    until_equal(lambda: len(times()[0]), 3)
    came = times()[0][0]
    assert came and times() == [[came, 0, 0], [came, 0, 0]]  # 1:1, red and blue
    lab.send(ipmsi(PE2, RD2, ["1:1"]), e.withdraw(e.unicast(RD1, "198.51.100.0/24"), Family.IPV4_MPLS_VPN))
    until_equal(lambda: column(rig, f"{L3VPN}.4.1.1.7"), [])
    text = rig.config.read_text().replace('"red"', '"red"\ndescription = "new"')
    rig.config.write_text(f"{text}[[vrf]]\nname = 'green'\nroute_targets = '1:2'\n")
    os.kill(rig.pid, signal.SIGHUP)
    until_equal(lambda: len(times()[0]), 4)
    reloaded = times()[0][3]
    assert reloaded > came and times() == [[came, 0, 0, reloaded], [came, reloaded, 0, reloaded]]


def test_a_rejected_advertisement_is_counted_and_moves_no_time(agent):
    lab, rig = agent(ipmsi(), ipmsi(PE2, RD2, tunnel=e.pmsi(99)), text="[snmp]\njunos_compat = true")
    accepted, never = column(rig, f"{RFC}.6.1.10")
    assert accepted and not never
    lab.lag = -5
    lab.send(ipmsi(tunnel=e.pmsi(99)), ipmsi(more=BAD_COMMUNITIES))
    for _ in ("as it follows", "and after a restart"):
        until_equal(lambda: column(rig, f"{RFC}.6.1.6"), ["2", "1"])
        assert column(rig, f"{RFC}.6.1.10") == [accepted, ""]
        assert column(rig, f"{IPMSI}.7") == ["1", "1"]  # the draft's is the sum of its two counters
        assert column(rig, f"{JUNOS}.4.1.1.6") == []  # Junos's tables have no way to show a rejection
        rig.stop()
        rig.start("agent")
    lab.send(ipmsi())
    wait_for(lambda: column(rig, f"{RFC}.6.1.10")[0] != accepted)
    assert len(column(rig, f"{JUNOS}.4.1.1.6")) == 1


def test_an_mvrfs_last_action_outlasts_a_restart(agent):
    vpns = {name: {"rd": f"1:{name}", "targets": [f"1:{name}"]} for name in range(1, 7)}
    lab, rig = agent(*(make(**vpn) for vpn in vpns.values() for make in (ipmsi, spmsi)))
    lab.lag = -2
    lab.send(
        ipmsi(tunnel=e.mldp(PE1, 9), **vpns[2]),
        e.withdraw(e.spmsi("1:3", S, G, PE1)),
        spmsi(group="232.1.1.2", **vpns[4]),
        *(ipmsi(more=through(PE1), **vpns[5]), ipmsi(PE2, tunnel=e.pmsi(99), **vpns[5])),  # no PMSI changes
        spmsi(rd="1:6", targets=["1:4"]),
    )
    until_equal(lambda: column(rig, f"{RFC}.2.1.2"), ["1", "3", "4", "4", "1", "4"])
    columns = f"{RFC}.2.1.2", f"{RFC}.2.1.3", f"{RFC}.2.1.4", f"{ROOT}.1.1.2.1.1.2"
    before = [walk(rig, oid) for oid in columns]
    rig.stop()
    rig.start("agent")
    assert [walk(rig, oid) for oid in columns] == before
    (row,) = lab.json("table", "mvpnGenericTable", "--vrf", "1:3")
    assert row["mvpnGenMvrfLastOperation"] == "modifiedMvrfSpmsiConfig"


def test_the_counts_of_mvrfs_leave_out_unassigned_and_follow_signalling(agent):
    pim = "[[vrf]]\nname = 'old'\nroute_targets = '1:1'\nsignalling = 'pim'\n[snmp]\njunos_compat = true"
    for_mldp = e.announce(b"\x43" + e.spmsi(RD1, S, G, PE1)[1:], PE1, [BLUE])
    _, rig = agent(
        ipmsi(),
        ipmsi(PE2, RD2, ["1:1"]),
        join(rd="9:9"),
        for_mldp,
        text=pim.replace("[snmp]", "mode = 'spt-only'\n[snmp]"),
    )
    assert column(rig, f"{RFC}.3") == column(rig, f"{JUNOS}.2.2") == []  # they are for BGP's MVRFs
    assert column(rig, f"{RFC}.1") == ["2", "2", "0", "1", "1", "0", "1", "0"]
    assert column(rig, f"{RFC}.2.1.5") == column(rig, f"{JUNOS}.2.1.1.3") == ["1", "2"]
    assert column(rig, f"{L3VPN}.1")[:2] == ["3", "2"]
    assert column(rig, f"{L3VPN}.2.2.1.3") == [""] * 4  # descriptions


def as_path(*segments, width=4, code=Attribute.AS_PATH):
    parts = (
        bytes([kind, len(numbers)]) + b"".join(n.to_bytes(width) for n in numbers)
        for kind, *numbers in segments
    )
    return e.attribute(code, b"".join(parts))


def with_path(update, attributes):
    """In place of the empty AS_PATH."""
    update = update.replace(b"\x40\2\0", attributes, 1)
    return (
        update[:16] + len(update).to_bytes(2) + update[18:21] + (len(update) - 23).to_bytes(2) + update[23:]
    )


def test_a_routes_next_hop_as_is_the_first_of_its_path(agent):
    paths = [
        as_path(),
        as_path((2, 64500, 64501)),
        as_path((3, 65010), (2, 65546)),
        as_path((1, 64500, 64501)),
        as_path((2, 23456, 64501, 64502), width=2)
        + as_path((2, 65547, 64501, 64502), code=Attribute.AS4_PATH),
    ]
    _, rig = agent(*(with_path(unicast(f"198.51.100.{n}/32"), path) for n, path in enumerate(paths)))
    assert column(rig, f"{L3VPN}.4.1.1.11") == ["0", "64500", "65546", "0", "65547"]


def test_a_leaf_on_no_tunnel_is_not_said_to_be_forwarding(agent):
    _, rig = agent(ipmsi(), spmsi(tunnel=e.pmsi(0, flags=1)), leaf())
    assert (column(rig, f"{RFC}.8.1.12"), column(rig, f"{RFC}.8.1.10")) == (["0"], [])


def test_our_tables_have_their_indexes_in_words(agent):
    names = f"[[pe]]\nname = 'paris'\naddresses = ['{PE1}', '127.0.0.2']\n"
    inter_as = e.announce(e.inter_as_ipmsi(RD2, 64500), PE2, [RED])
    _, rig = agent(ipmsi(tunnel=None), ipmsi(PE3, RD3), inter_as, spmsi(source="*"), join(), text=names)
    flow = ["blue", "ipv4", RD1, PE1, "paris"]
    assert [column(rig, f"{OURS}.4.1.{n}")[0] for n in range(5, 10)] == flow
    assert column(rig, f"{OURS}.5.1")[-5:] == ["red", "ipv4", RD2, PE2, PE2]
    assert column(rig, f"{OURS}.6.1")[-8:] == [*flow, f"(*, {G})", "*", G]
    assert column(rig, f"{OURS}.9.1")[2:] == [*flow, f"({S}, {G})", S, G]
    assert column(rig, f"{OURS}.3.1.4") == ["inter-as-ipmsi", "intra-as-ipmsi", "spmsi", "source-join"]
    assert column(rig, f"{OURS}.2.1.21") == ["paris"]
    until_equal(lambda: (get(rig, f"{HEALTH}.8.0"), column(rig, f"{OURS}.8.1.8")), ("INTEGER: 1", ["paris"]))
    keys = column(rig, f"{OURS}.8.1.9")
    rig.stop()
    rig.start("agent")
    until_equal(lambda: column(rig, f"{OURS}.8.1.9"), keys)


def test_there_is_no_count_of_findings_until_the_routes_have_been_checked(make_lab, make_rig):
    lab = make_lab()
    lab.up()
    metrics = free_endpoint()
    rig = make_rig(f"metrics.listen = '{metrics}'", str(lab.settings.database)).start("agent")

    def served():
        has_metric = 'mvpn_findings{check="peer-down"' in Client(metrics).get("/metrics").text
        return get(rig, f"{HEALTH}.8.0"), get(rig, f"{HEALTH}.6.0"), has_metric

    assert served() == ("INTEGER: 2", None, False)
    lab.table()
    until_equal(served, ("INTEGER: 1", "Gauge32: 0", True))


def test_an_nms_is_told_when_faults_may_go_unseen_and_none_clears_meanwhile(make_rig):
    metrics = free_endpoint()
    rig = make_rig(f"settle_seconds = 0\nstale_seconds = 0\nmetrics.listen = '{metrics}'").start()

    def served():
        is_whole = "mvpn_view_whole 1.0" in Client(metrics).get("/metrics").text
        return number(rig, f"{HEALTH}.9.0"), is_whole, column(rig, f"{OURS}.8.1.2")

    until_equal(lambda: (number(rig, f"{HEALTH}.8.0"), served()), (1, (2, False, [])))  # no peer yet
    peer = rig.peer()
    peer.send_table(ipmsi(), ipmsi(PE2, RD2, tunnel=e.pmsi(99)))
    until_equal(served, (1, True, ["malformed-tunnel"]))
    peer.close()
    until_equal(lambda: column(rig, f"{IPMSI}.6"), [])
    time.sleep(1.5)  # for a round of checks on what is left
    assert served() == (2, False, ["malformed-tunnel", "peer-down"])
    rig.peer().send_table(ipmsi(), ipmsi(PE2, RD2))
    until_equal(served, (1, True, []))


def assert_the_peer_is_known_and_was_sent_nothing(rig):
    def peer():
        return [get(rig, f"{BGP4}.3.1.{number}.127.0.0.5") for number in (2, 5, 9, 13)]

    until_equal(peer, ["INTEGER: 1", "IpAddress: 127.0.0.1", "INTEGER: 64500", "Counter32: 0"])
    assert (get(rig, f"{BGP4}.2.0"), get(rig, f"{BGP4}.4.0")) == ("INTEGER: 65000", "IpAddress: 192.0.2.254")


def test_bgp4_mib_has_a_peer_that_has_never_been_up(make_rig):
    rig = make_rig("[bgp]\nexabgp_conf = 'e.conf'")
    (rig.directory / "e.conf").write_text(NEVER_UP.format(more="", port=free_endpoint().port))
    rig.start()
    wait_for(lambda: "refused the connection" in rig.log)
    assert_the_peer_is_known_and_was_sent_nothing(rig)


def test_bgp4_mib_has_our_own_as_with_only_a_range(make_rig):
    rig = make_rig().start()
    until_equal(lambda: column(rig, BGP4)[1:], ["65000", "192.0.2.254"])


@pytest.mark.parametrize("plain", ["with a closed port"], indirect=True)
def test_bgp4_mib_has_such_a_peer_under_plain_exabgp_too(plain, make_rig):
    rig = make_rig(database=plain.database).start("agent")
    wait_for(lambda: "refused the call" in plain.log)
    assert_the_peer_is_known_and_was_sent_nothing(rig)
