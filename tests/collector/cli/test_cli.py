import json
import os
import pty
import re
import subprocess
import time

import pytest

from bench.rig import COMMAND
from collector.cli.main import main
from collector.events import Failed, Neighbors
from collector.lab import encode as e
from collector.wire.messages import frame
from schema.bgp.protocol import Family
from schema.settings.typed import subnet
from tests import five_vpns
from tests.support import (
    BLUE,
    PE1,
    PE3,
    REPOSITORY,
    RR,
    VRFS,
    G,
    S,
    cli,
    ipmsi,
    join,
    need,
    spmsi,
)

DEMO_VRFS = "settle_seconds = 0\n" + "".join(
    f"[[vrf]]\nname='{n}'\nroute_targets='{t}'\n" for n, t in five_vpns.VPNS.items()
)


@pytest.fixture
def network(make_lab):
    lab = make_lab(DEMO_VRFS)
    for pe, table in five_vpns.tables().items():
        lab.table(*table, peer=pe)
    return lab


def test_version():
    assert re.fullmatch(r"mvpn-collector, version \d+\.\d+\.\d+\n", cli("--version").stdout)


def test_every_command_is_in_the_help_and_the_manual():
    manual, listed = (REPOSITORY / "docs/cli.md").read_text(), cli("--help").stdout
    for name in main.list_commands(None):
        assert f"  {name} " in listed and f"`{name}" in manual


def test_a_route_has_the_promised_keys(make_lab):
    (route,) = make_lab(VRFS).table(spmsi(rd="65000:1")).json("routes")
    assert route.items() >= {
        "type": 3,
        "afi": "ipv4",
        "nlri": "03160000fde80000000120c633640120e8010101c0000201",
        "prefix": f"3:65000:1:32:{S}:32:{G}:{PE1}",
        "rd": "65000:1",
        "originator": PE1,
        "source_as": None,
        "source": S,
        "group": G,
        "next_hop": PE1,
        "route_targets": [BLUE],
        "vrfs": ["blue"],
        "peers": [RR],
    }.items()  # fmt: skip
    tunnel = {"type": 2, "name": "mldp-p2mp", "label": 0, "leaf_info_required": False}
    assert route["tunnel"].items() >= {**tunnel, "id": "06000104c0000201000701000400000002"}.items()


@pytest.mark.parametrize(
    ("flags", "types"),
    [
        ("--vrf radio", [1, 1, 3, 7]),
        ("--vrf campus --type join", [6, 7]),
        ("--type 2,Source_Active", [5, 2]),
        ("--afi IPv6 --type 3,7", [3, 7]),
        ("--rd 64500:100", [2]),
        ("--vrf radio --pe 192.0.2.3", [1, 3, 7]),
        ("--vrf cctv --peer 192.0.2.1", [1, 4, 7]),
        ("--source 2001:0DB8:100:0::0010", [3, 7]),
        ("--source *", [6, 3]),
        ("--group 232.5.5.5", [3, 4, 7]),
        ("--group 232.5.0.0/16", [3, 4, 7]),
        ("--group ff00::/8", [3, 7]),
        ("--group 239.0.0.0/8", []),
    ],
)
def test_routes_filters(network, flags, types):
    assert [route["type"] for route in network.json("routes", *flags.split())] == types


@pytest.mark.parametrize(
    "flag", ["--type=banana", "--afi=3", "--rd=1", "--pe=pe1", "--at=soon", "--nonsense"]
)
def test_a_bad_flag_is_named(lab, flag):
    result = lab.cli("routes", flag)
    assert result.exit_code == 2
    assert flag.split("=")[0] in result.stderr


def test_the_detail_view_has_every_attribute_and_the_raw_identifier(lab):
    lab.table(
        ipmsi(tunnel=e.rsvp(PE1, 7, flags=1), more=e.attribute(4, (9).to_bytes(4)) + e.attribute(200, b"\7"))
    )
    lines = {" ".join(line.split()) for line in lab.cli("routes", "--detail").stdout.splitlines()}
    assert lines >= {
        "med 9",
        "local pref 100",
        "origin igp",
        "attribute 200 07",
        "tunnel id c000020100000007c0000201",
    }


def test_an_empty_listing_says_what_to_do_next_on_stderr(lab):
    for command in ("routes", "tunnels", "vrfs", "malformed", "peers", "history"):
        result = lab.cli(command)
        assert (result.stdout, result.exit_code, lab.json(command)) == ("", 0, [])
        assert result.stderr.strip()


def in_terminal(columns, *arguments):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "COLUMNS": str(columns), "TERM": "xterm"}
    output = b""
    with (
        subprocess.Popen([COMMAND, *map(str, arguments)], stdout=theirs, env=environment),
        os.fdopen(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        with pytest.raises(OSError):  # which is how a pseudo-terminal ends
            while True:
                output += screen.read(4096)
    return re.sub(r"\x1b\[[0-9;]*m", "", output.decode())


@pytest.mark.process
@pytest.mark.parametrize("columns", [80, 120])
@pytest.mark.parametrize("command", ["routes", "tunnels", "peers", "vrfs", "history"])
def test_tables_fit_a_terminal_without_splitting_an_address(network, command, columns):
    screen = in_terminal(columns, command, "--config", network.config)
    assert max(len(line.rstrip()) for line in screen.splitlines()) <= columns
    on_screen, piped = (
        set(re.sub(r"\b\d+s\b", "-", text).split()) for text in (screen, network.cli(command).stdout)
    )
    assert on_screen | {"-"} == piped | {"-"}  # but for how long a session has been up


@pytest.mark.process
def test_a_tree_fits_a_terminal(network):
    screen = in_terminal(80, "flow", *five_vpns.BROKEN_FLOW, "--config", network.config)
    assert max(len(line.rstrip()) for line in screen.splitlines()) <= 80


def test_tables_are_plain_in_a_pipe_with_one_line_for_each_row(network):
    output = network.cli("routes").stdout
    assert output.isascii() and "\x1b" not in output
    assert len(output.splitlines()) == 1 + len(network.json("routes"))


@pytest.mark.parametrize(
    ("families", "updates", "words"),
    [
        ([], [], "did not negotiate MCAST-VPN"),
        ([Family.IPV4_MCAST_VPN], [], "no routes and no End-of-RIB"),
        ([Family.IPV4_MCAST_VPN], [e.withdraw(b"")], "sent an empty table"),
        ([Family.IPV4_MCAST_VPN], [ipmsi(tunnel=b"")], "sent 1 malformed part"),
    ],
)
def test_status_says_why_an_established_session_is_empty(lab, families, updates, words):
    lab.up(families=families)
    lab.send(*updates)
    assert words in lab.cli("status").stdout


@pytest.mark.parametrize("stopped_cleanly", [False, True])
def test_status_tells_a_collector_that_went_silent_from_one_that_stopped(lab, stopped_cleanly):
    lab.writer.write([], lab.now, time.time() - 7200, last=stopped_cleanly)
    output = lab.cli("status").stdout
    assert ("No collector is running" in output) == stopped_cleanly
    for words in ("has not written for 2h0m", "may have been killed, or be frozen"):
        assert (words in output) != stopped_cleanly


def test_status_says_that_nothing_has_reached_bgp_until_a_reason_is_known(lab):
    lab.write(Neighbors(lab.time, (subnet(RR),)))
    (advice,) = lab.json("status")["advice"]
    assert advice.startswith(f"{RR} has never come up: nothing from it has reached BGP, which is what a")
    assert "wrong MD5 key or TTL, or a firewall" in advice
    lab.write(Failed(lab.time, RR, "it refused the connection"))
    assert lab.json("status")["advice"] == [f"{RR} has never come up: it refused the connection."]


def test_status_counts_received_stored_and_rejected(lab):
    (peer,) = lab.table(ipmsi(), ipmsi(), spmsi(tunnel=b""), e.announce(b"\1\1x", PE1)).json("status")[
        "peers"
    ]
    assert [peer[key] for key in ("received", "stored", "rejected")] == [4, 1, 2]
    assert peer["families"] == peer["end_of_rib"] == ["ipv4-mcast-vpn", "ipv6-mcast-vpn"]


def test_a_peers_words_cannot_steer_the_terminal(lab):
    lab.table().send(frame(3, b"\6\2\7\x1b[2J'\0x"))
    assert 'administrative shutdown (6/2): "\\x1b[2J\'\\x00x"' in lab.cli("status").stdout


def test_malformed_says_what_from_whom_and_with_which_bytes(lab):
    update = ipmsi(tunnel=e.pmsi(99))
    output = lab.table(update).cli("malformed").stdout
    assert re.match(rf"\d{{4}}-\S+Z from {RR}: tunnel type 99 is undefined", output)
    assert update.hex() in "".join(output.split())


@pytest.mark.parametrize(
    "spell",
    [
        lambda data: data.hex().upper(),
        lambda data: data.hex(" "),
        lambda data: data.hex(":"),
        lambda data: "0x" + data.hex(),
        lambda data: ", ".join(map(hex, data)),
        lambda data: data.hex("\n", 16).replace("\n", "\r\n  "),
        lambda data: data[16:].hex(),
        lambda data: data[19:].hex(),
    ],
)
def test_decode_reads_hex_as_it_is_pasted(spell):
    expected = json.loads(cli("decode", "--json", spmsi().hex()).stdout)
    assert expected["announced"][0]["group"] == G and expected["withdrawn"] == expected["errors"] == []
    assert json.loads(cli("decode", "--json", spell(spmsi())).stdout) == expected
    assert json.loads(cli("decode", "--json", input=spell(spmsi()).encode("utf-16")).stdout) == expected


@pytest.mark.parametrize(
    ("text", "words"), [("ffzz", "'z' in 'ffzz' is not a hex digit"), ("fff", "3 hex digits")]
)
def test_decode_says_what_is_wrong_with_the_hex(text, words):
    result = cli("decode", text)
    assert result.exit_code == 1 and words in result.stderr


def test_decode_lists_a_route_whose_attribute_is_malformed_or_whose_message_is_cut():
    assert "tunnel type 99 is undefined" in cli("decode", ipmsi(tunnel=e.pmsi(99)).hex()).stdout
    found = json.loads(cli("decode", "--json", ipmsi()[:-3].hex()).stdout)
    assert len(found["announced"]) == 1 and "the header declares" in found["errors"][0]["reason"]


def test_flow_draws_the_carrier_and_its_leaves(network):
    assert network.cli("flow", "trading", "203.0.113.10", "232.2.2.1").stdout.splitlines() == [
        "(203.0.113.10, 232.2.2.1) in trading: ok, as far as BGP shows",
        "├── view      ok       the tables from 4 peers are whole; no reflector peers, so any other PE is "
        "unseen",
        "├── source    unknown  the route to it is not known: no session has a whole ipv4-mpls-vpn table",
        "├── join      ok       192.0.2.2, 192.0.2.3 join it",
        "├── upstream  ok       192.0.2.1 has the VRF, with RD 192.0.2.1:200",
        "├── pmsi      ok       S-PMSI (203.0.113.10, 232.2.2.1), because it is for exactly this flow: "
        "rsvp-te-p2mp p2mp-id 192.0.2.1 tunnel-id 201 extended-tunnel-id 192.0.2.1",
        "└── receiver  ok       each of 2 known receivers can get on the tunnel",
        "    ├── 192.0.2.2: ok",
        "    └── 192.0.2.3: ok",
    ]
    (path,) = network.json("flow", "radio", "198.51.100.40", "232.4.4.4")["paths"]
    assert (path["pmsi"]["group"], path["joined_by"], path["receivers_hidden"]) == ("*", ["192.0.2.4"], False)


def test_flow_says_when_a_reflector_hides_the_receivers_and_when_nobody_joined(make_lab):
    lab = make_lab(VRFS).table(ipmsi(), join())
    output = lab.cli("flow", "blue", S, G).stdout
    assert "I-PMSI, because no S-PMSI" in output and f"receivers may be hidden: the reflector {RR}" in output
    assert "no join: no PE asks for this flow" in lab.cli("flow", "blue", S, "232.9.9.9").stdout
    assert "SOURCE comes before GROUP" in lab.cli("flow", "blue", G, S).stderr
    assert "did you mean 'blue'?" in lab.cli("routes", "--vrf", "Blue").stderr
    assert "there is no VRF named 'green'" in lab.cli("flow", "green", S, G).stderr


@pytest.mark.process
@pytest.mark.parametrize("command", [("vrfs", 'a"b\\'), ("flow", 'a"b\\', S, G)])
def test_graphviz_reads_the_dot_output(make_lab, command):
    need("dot")
    lab = make_lab(VRFS.replace('"blue"', "'a\"b\\'")).table(ipmsi(), spmsi(), join())
    svg = subprocess.run(
        ["dot", "-Tsvg"], input=lab.cli(*command, "--dot").stdout, capture_output=True, text=True
    )
    assert (svg.returncode, svg.stderr) == (0, "")
    assert "a&quot;b\\" in svg.stdout and f"root {PE1}" in svg.stdout


def test_vrfs_lists_pes_and_counts(network):
    radio = next(vrf for vrf in network.json("vrfs") if vrf["name"] == "radio")
    assert (radio["pes"], radio["routes"], radio["route_targets"]) == ([PE3, "192.0.2.4"], 4, ["65000:400"])
    assert "S-PMSI (*, *), 1 join" in network.cli("vrfs", "radio").stdout


def test_tunnels_lists_each_tunnel_once_with_its_users(lab):
    (tunnel,) = lab.table(ipmsi(), spmsi(targets=["1:1"], tunnel=e.mldp(PE1, 1, 16))).json("tunnels")
    assert (tunnel["labels"], tunnel["vrfs"], tunnel["routes"]) == ([0, 16], ["1:1", BLUE], 2)


@pytest.mark.slow
def test_table_decodes_indexes_and_suggests_a_name(network):
    (row,) = network.json("table", "MVPNinterasipmsiadvttable")
    assert list(row.values())[:4] == ["video", "ipv4", "64500:100", 64500]
    assert "did you mean 'mvpnSpmsiAdvtTable'" in network.cli("table", "mvpnSpmsiAdvt").stderr
    for name in network.json("table"):
        assert network.cli("table", name).exit_code == 0
    assert {row["mvpnColFindingVrf"] for row in network.json("table", "mvpnColFindingTable")} == {
        "campus",
        "trading",
    }
