"""Routes over TCP to real ExaBGP, and values out through Net-SNMP's tools."""

import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from bench.rig import children_of, end, wait_for
from collector.lab import demo
from collector.lab import encode as e
from collector.wire.messages import frame
from schema.bgp.protocol import Family
from tests.support import (
    BARE_NEIGHBOR,
    BLUE,
    HEALTH,
    INTER_AS,
    IPMSI,
    PE1,
    PE2,
    PE3,
    RD1,
    RD2,
    RD3,
    REPOSITORY,
    ROOT,
    RR,
    RR2,
    SPMSI,
    TUNNEL,
    VRFS,
    G,
    S,
    get,
    ipmsi,
    join,
    mib_path,
    mldp_index,
    need,
    net_snmp,
    number,
    public_messages,
    served,
    spmsi,
    spmsi_index,
    stored,
    text_index,
    until_equal,
    walk,
)

IPMSI_ROW = f"{text_index('blue')}.1.8.0.0.253.232.0.0.0.11.1.4.{PE1}"
# The four that FACTS.md lists as resetting stock ExaBGP.
POISON = {
    "a PMSI attribute under 5 octets": ipmsi(tunnel=b"\0\6"),
    "an IPv6 next hop": e.announce(e.ipmsi(RD2, PE2), "2001:db8::2", [BLUE]),
    "a zero-length address": e.announce(
        e.source_active(RD1, "*", "233.252.0.1") + e.shared_join(RD1, "*", G), PE1, [BLUE]
    ),
    "an NLRI that overruns": e.announce(e.ipmsi(RD3, PE3) + b"\3\x63\0", PE3, [BLUE]),
}


def snmptable(rig, name):
    options = ("-M", mib_path(), "-m", "MCAST-VPN-DRAFT-MIB", "-Cf", "|", "-CH", "-Obt")
    return [line.split("|") for line in net_snmp("snmptable", rig, name, options=options).stdout.splitlines()]


def test_announce_change_withdraw_two_peers_an_early_join_and_a_lost_session(make_rig):
    rig = make_rig(f"stale_seconds = 3\n{VRFS}").start()
    one, two = rig.peer(RR), rig.peer(RR2)
    one.send_table(join())
    until_equal(lambda: served(rig, "_unassigned"), 1)

    one.send(ipmsi(tunnel=e.mldp(PE1, 1, 20024, flags=1)), spmsi())
    until_equal(lambda: served(rig, "blue"), 3)
    assert served(rig, "_unassigned") == 0
    rows = walk(rig, IPMSI)
    assert {oid: value for oid, value in rows.items() if "Timeticks" not in value} == {
        f"{IPMSI}.5.{IPMSI_ROW}": f"OID: {TUNNEL}.3.{mldp_index(PE1, 1)}",
        f"{IPMSI}.6.{IPMSI_ROW}": "Counter32: 1",
        **{f"{IPMSI}.{column}.{IPMSI_ROW}": "Counter32: 0" for column in (7, 8, 9)},
    }
    assert 0 < number(rig, f"{IPMSI}.10.{IPMSI_ROW}") <= number(rig, ".1.3.6.1.2.1.1.3.0")
    tunnel = {
        oid.split(".")[15]: v for oid, v in walk(rig, TUNNEL).items() if oid.endswith(mldp_index(PE1, 1))
    }
    zeros = "Hex-STRING: 00 00 00 00 00 00"
    assert tunnel == {
        "3": "Hex-STRING: 01",
        "4": "Gauge32: 20024",
        "5": "OID: .0.0",
        "6": "OID: .0.0",
        "7": zeros,
    }
    assert get(rig, f"{SPMSI}.10.{spmsi_index()}") == "Gauge32: 1"

    two.send_table(
        ipmsi(tunnel=e.mldp(PE1, 1, 20024, flags=1)),
        e.announce(e.inter_as_ipmsi(RD1, 2**32 - 1), PE2, [BLUE]),
    )
    until_equal(lambda: number(rig, f"{INTER_AS}.5.{IPMSI_ROW.removesuffix(f'1.4.{PE1}')}4294967295"), 1)
    assert number(rig, f"{IPMSI}.6.{IPMSI_ROW}") == 2

    one.send(spmsi(tunnel=e.pim(PE1, G)))
    until_equal(lambda: get(rig, f"{SPMSI}.8.{spmsi_index()}"), f"OID: {TUNNEL}.3.3.8.{PE1}.{G}")
    assert get(rig, f"{TUNNEL}.3.{mldp_index(PE1, 2)}") is None

    one.send(e.withdraw(e.source_join(RD1, S, G) + e.ipmsi(RD1, PE1)))
    until_equal(lambda: get(rig, f"{SPMSI}.10.{spmsi_index()}"), "Gauge32: 0")
    assert number(rig, f"{IPMSI}.6.{IPMSI_ROW}") == 2

    one.close()
    until_equal(lambda: walk(rig, SPMSI), {})
    assert number(rig, f"{IPMSI}.6.{IPMSI_ROW}") == 2
    two.close()
    until_equal(lambda: walk(rig, f"{ROOT}.1.1.4") | walk(rig, TUNNEL), {})
    assert [entry["event"] for entry in rig.json("history", "--peer", RR2)][-3:] == [
        "session-down",
        "withdrawn",
        "withdrawn",
    ]


def test_snmptable_reads_the_advertisement_tables(make_rig):
    mib_path()
    rig = make_rig(VRFS).start()
    peer = rig.peer()
    peer.send_table(spmsi(), join(), spmsi(), ipmsi(tunnel=e.pmsi(99)))
    until_equal(
        lambda: [row[:5] for row in snmptable(rig, "mvpnIpmsiAdvtTable")],
        [["SNMPv2-SMI::zeroDotZero", "1", "1", "1", "0"]],
    )
    (row,) = snmptable(rig, "mvpnSpmsiAdvtTable")
    pointer = f"L2L3-VPN-MCAST-DRAFT-MIB::l2L3VpnMcastPmsiTunnelAttributeFlags.{mldp_index(PE1, 2)}"
    assert row[:7] == [pointer, "0", "1", "2", "0", "0", "0"]
    peer.send(e.withdraw(e.source_join(RD1, S, G)))
    until_equal(lambda: snmptable(rig, "mvpnSpmsiAdvtTable")[0][2], "0")


def test_nothing_in_an_update_ends_the_session_and_each_fault_moves_its_counter(make_rig):
    rig = make_rig(VRFS).start()
    peer = rig.peer()
    for count, update in enumerate([*POISON.values(), frame(2), frame(2, b"\xff" * 9)], 1):
        peer.send(update)  # one at a time, so that each goes through ExaBGP's own reader
        until_equal(lambda: rig.json("peers")[0]["updates"], count)
    peer.send(*POISON.values(), spmsi(tunnel=e.pmsi(99)), *[spmsi(tunnel=e.pmsi(2, b"bad"))] * 2)
    until_equal(
        lambda: [number(rig, f"{SPMSI}.{column}.{spmsi_index()}") for column in (11, 12, 13, 14)],
        [3, 3, 1, 2],
    )
    assert [number(rig, f"{IPMSI}.{column}.{IPMSI_ROW}") for column in (6, 7, 8, 9)] == [2, 2, 0, 2]
    assert [route["type"] for route in rig.json("routes")] == [1, 1, 5, 6]
    assert peer.up and rig.json("peers")[0]["transitions"] == 1
    assert "tunnel type 99 is undefined" in rig.log


def test_all_public_messages_replay_over_a_live_session(make_rig):
    messages, expected = public_messages(), {}
    rig = make_rig().start()
    peer = rig.peer()
    for message in messages:
        peer.send(bytes.fromhex(message["hex"]))
        # Every PMSI Tunnel attribute in these messages has a malformed identifier.
        for route in message["routes"]:
            expected[route["afi"], route["nlri"]] = route["action"] == "announce" and not message["pmsi"]
    until_equal(lambda: rig.json("peers")[0]["updates"], 103)
    assert {(r["afi"], r["nlri"]) for r in rig.json("routes")} == {
        key for key, live in expected.items() if live
    }
    (status,) = rig.json("peers")
    assert (status["received"] + status["withdrawn"], status["malformed"], peer.up) == (144, 27, True)


def test_plain_exabgp_stores_routes_and_the_update_that_reset_it(plain):
    peer = plain.peer()
    peer.send_table(spmsi())
    until_equal(lambda: [route["type"] for route in plain.json("routes")], [3])
    peer.send(POISON["a PMSI attribute under 5 octets"])
    wait_for(lambda: not peer.up)
    until_equal(lambda: plain.json("peers")[0]["state"], "down")
    assert plain.json("malformed")[0]["message"] == POISON["a PMSI attribute under 5 octets"].hex()
    peer.connect(plain.bgp).send(POISON["an IPv6 next hop"])
    until_equal(lambda: plain.json("peers")[0]["transitions"] == 2 and not peer.up, True)
    until_equal(lambda: plain.json("malformed")[-1]["message"], POISON["an IPv6 next hop"].hex())


def test_plain_exabgp_resynchronises_when_its_ingest_is_killed(plain):
    peer = plain.peer()
    peer.send_table(spmsi())
    until_equal(lambda: stored(plain), 1)
    os.kill(next(iter(children_of(plain.pid))), signal.SIGKILL)
    wait_for(lambda: not peer.up)
    peer.connect(plain.bgp).send_table(ipmsi())
    until_equal(lambda: [route["type"] for route in plain.json("routes")], [1])


def test_exabgp_runs_unchanged_with_a_warning_if_its_internals_differ(make_rig):
    rig = make_rig()
    patch = "import sys\nif 'exabgp' in sys.orig_argv:\n import exabgp.version as v; v.version = '5.9.0'\n"
    (rig.directory / "sitecustomize.py").write_text(patch)
    rig.start(environment={"PYTHONPATH": str(rig.directory)})
    assert "ExaBGP is version 5.9.0, not 5.0, so it runs unchanged" in rig.log
    rig.peer().send_table(spmsi())
    until_equal(lambda: served(rig), 1)
    assert rig.stop() == 0


def test_the_installed_exabgp_is_as_the_launcher_expects():
    code = "from collector.feed.launcher import obstacle; print(obstacle())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "None\n"


def test_a_neighbour_needs_no_process_or_api_block(make_rig):
    rig = make_rig("[bgp]\nexabgp_conf = 'bare.conf'")
    (rig.directory / "bare.conf").write_text(BARE_NEIGHBOR.format(address=RR))
    rig.start().peer(families=[Family.IPV4_MCAST_VPN]).send_table(spmsi())
    until_equal(lambda: served(rig), 1)


@pytest.mark.parametrize(("kind", "name"), [(socket.SOCK_STREAM, "bgp"), (socket.SOCK_DGRAM, "snmp")])
def test_a_port_in_use_is_named(make_rig, kind, name):
    rig = make_rig()
    with socket.socket(type=kind) as holder:
        holder.bind(getattr(rig, name))
        result = rig.cli("run")
    assert result.returncode == 1
    assert (
        f"cannot listen for {name.upper()} on {getattr(rig, name)}: Address already in use" in result.stderr
    )
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--exabgp-conf bad.conf", "bad.conf: ExaBGP cannot use this configuration"),
        ("--exabgp-conf none.conf", "cannot read none.conf"),
        ("--snmp-listen 0.0.0.0:1", "the default community is for loopback only"),
        ("--bgp-listen 1790", "'1790' is not an address and port"),
        ("--db no/such/dir.db", "cannot create the store"),
    ],
)
def test_run_refuses_bad_input_by_name(make_rig, flags, words):
    rig = make_rig()
    (rig.directory / "bad.conf").write_text("neighbour 127.0.0.2 {\n}\n")
    result = rig.cli("run", *flags.split())
    assert result.returncode != 0 and words in result.stderr and "Traceback" not in result.stderr
    assert not Path(rig.database).exists()


def test_the_demo_shows_its_network_and_leaves_nothing_behind(make_rig):
    rig = make_rig()
    del rig.environment["MVPN_CONFIG"], rig.environment["MVPN_DB"]
    rig.start("demo")
    wait_for(lambda: "Ctrl-C" in rig.log)
    printed = [line for line in rig.log.splitlines() if line and not re.match(r"\d{4}-", line)]
    assert printed[0].startswith(f"Open http://{rig.web}/ ")
    export, *suggested = (line for line in printed if line.startswith(("  export ", "  mvpn-collector ")))
    rig.environment["MVPN_CONFIG"] = config = re.search(r"MVPN_CONFIG=(\S+)", export)[1]
    until_equal(
        lambda: [f["check"] for f in rig.json("check")], ["malformed-tunnel", "sender-without-tunnel"]
    )
    shown = {
        command: rig.cli(*command.split()).stdout for command in ("check", f"flow {demo.BROKEN_FLOW[2]}")
    }
    assert rig.json("peers")[0]["families"] == [family.text for family in Family]
    routes = rig.json("routes")
    assert {route["type"] for route in routes} == set(range(1, 8))
    assert {route["tunnel"]["type"] for route in routes if route["tunnel"]} == {1, 2, 3, 6, 11}
    wait_for(lambda: "withdrawn" in rig.cli("history").stdout)
    for line in suggested:
        assert subprocess.run(f"{export}; {line}", shell=True, capture_output=True).stdout
    assert all(any(words in line for line in suggested) for words in (" flow 232.2.2.2", " pe paris"))
    children = children_of(rig.pid)
    rig.process.send_signal(signal.SIGINT)
    assert end(rig.process) == 0
    assert len(children) == 3 and not any(Path(f"/proc/{pid}").exists() for pid in children)
    assert not Path(config).parent.exists()
    readme = re.sub(r"\n│ +", " ", (REPOSITORY / "README.md").read_text())  # as a pipe gets it, unwrapped
    for command, output in shown.items():
        assert f"$ mvpn-collector {command}\n{output}" in readme


def test_a_tcpdump_of_the_demo_imports_to_the_same_routes(make_rig):
    need("tcpdump")
    if os.getuid():
        pytest.skip("tcpdump needs root")
    rig, capture = make_rig(), Path("demo.pcap").absolute()
    command = [
        "tcpdump",
        "-i",
        "lo",
        "-U",
        "--immediate-mode",
        "-Z",
        "root",
        "-w",
        capture,
        f"tcp port {rig.bgp.port}",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as tcpdump:
        try:
            assert b"listening" in tcpdump.stderr.readline()
            assert rig.cli("demo", "--seconds", "7").returncode == 0
        finally:
            end(tcpdump)
    assert rig.cli("import", str(capture), "--db", "offline.db").returncode == 0

    def routes(*flags):
        timeless = ("first_seen", "last_received", "stale")
        return [{k: v for k, v in route.items() if k not in timeless} for route in rig.json("routes", *flags)]

    assert routes("--db", "offline.db") == routes() and len(routes()) > 30
    offline = make_rig(database=str(rig.directory / "offline.db")).start("agent")
    assert (served(offline, "65000:400"), number(offline, f"{HEALTH}.1.0")) == (6, 5)


def test_plain_exabgp_is_asked_whether_it_is_alive(plain):
    until_equal(lambda: plain.json("status")["state"], "ok")
    os.kill(plain.pid, signal.SIGSTOP)
    try:
        until_equal(lambda: plain.json("status")["state"], "stalled")
    finally:
        os.kill(plain.pid, signal.SIGCONT)
    until_equal(lambda: plain.json("status")["state"], "ok")
    assert "ignoring a line" not in plain.log
