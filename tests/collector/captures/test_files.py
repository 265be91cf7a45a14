"""How captures are packed, split and handed over."""

import bz2
import gzip
import json
import lzma
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench import bmp
from bench.rig import COMMAND
from collector.lab import encode as e
from schema.bgp.protocol import MCAST_FAMILIES
from tests import capture_files as files
from tests.collector.captures.importing import NLRIS, UPDATES, ask, imported, nlris, stored, tool
from tests.support import PE1, RD1, cli, ipmsi, shared
from tests.wrappings import LINKS, TUNNELS, fragments

END = e.end_of_rib(*MCAST_FAMILIES)
PACKETS = files.session([*UPDATES, END], size=300)
PACKINGS = {"plain": bytes, "gzip": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


def history():
    return [entry["event"] for entry in ask("history", "--limit", "0")]


def test_every_shared_file_gives_its_expected_routes():
    directory = shared("captures")
    expected = json.loads((directory / "expected.json").read_text())
    assert {path.name for path in directory.iterdir()} >= expected.keys()
    for name in sorted({path.name for path in directory.iterdir()} - {"expected.json"}):
        if name.endswith(".txt"):
            found = json.loads(cli("decode", "--json", input=(directory / name).read_bytes()).stdout)
            routes, trouble = found["announced"], found["errors"] + found["unsure"]
        else:
            store = "--db", f"{name}.db"
            summary = ask("import", directory / name, *store)
            routes = ask("routes", *store) + ask("routes", "--type", "unicast", *store)
            trouble = summary["malformed"] or summary["skipped"]
        # The one file that is not listed is a dump of the same UPDATE as the other texts.
        assert [route["prefix"] for route in routes] == expected.get(name, expected["escaped.txt"]), name
        assert not trouble, name


@settings(max_examples=60, deadline=None)
@given(st.data())
def test_one_table_gives_the_same_routes_through_any_wrapping(data):
    ends = data.draw(st.sampled_from([{}, {"source": "2001:db8::1", "destination": "2001:db8::2"}]))
    size, seq = data.draw(st.integers(40, 1400)), data.draw(st.integers(0, 2**32 - 1))
    packets = files.session(UPDATES[:12], size, seq, **ends)
    for name in data.draw(st.lists(st.sampled_from(list(TUNNELS)), max_size=4)):
        packets = list(map(TUNNELS[name], packets))
    if packets[0][6] != 43 and data.draw(st.booleans()):  # a routing header would not be fragmented
        packets = [part for number, one in enumerate(packets) for part in fragments(one, 256, number)]
    packets = [one for one in packets for _ in range(data.draw(st.sampled_from([1, 1, 2])))]  # as mirrors do
    link, cut = data.draw(st.sampled_from(list(LINKS))), data.draw(st.integers(1, len(packets)))
    with tempfile.TemporaryDirectory() as directory:
        names, store = [Path(directory, name) for name in "ba"], ("--db", f"{directory}/store")
        for at, (name, part) in enumerate(zip(names, (packets[:cut], packets[cut:]), strict=True)):
            pack = PACKINGS[data.draw(st.sampled_from(list(PACKINGS)))]
            name.write_bytes(pack(files.pcap(part, link, data.draw(st.sampled_from("<>")), at)))
        assert ask("import", *sorted(names), *store)["malformed"] == 0
        assert sorted(route["nlri"] for route in ask("routes", *store)) == NLRIS[:12]


@pytest.mark.process
@pytest.mark.parametrize("packing", PACKINGS)
def test_a_pipe_is_read_however_it_is_packed_and_is_known_again(packing):
    def pipe(data):
        return subprocess.run([COMMAND, "import", "-"], input=data, capture_output=True, check=True).stderr

    assert (pipe(PACKINGS[packing](files.pcap(PACKETS))), stored()) == (b"", NLRIS)
    assert b"already holds standard input" in pipe(gzip.compress(files.pcap(PACKETS)))


@pytest.mark.parametrize("packing", ["bz2", "xz"])
def test_a_packed_file_that_is_cut_off_keeps_its_whole_streams(packing):
    first, second = (PACKINGS[packing](files.bgp4mp(0, update)) for update in UPDATES[:2])
    routes, summary = imported(first + second[:60])
    assert (routes, summary["cut_off"]) == (NLRIS[:1], True)


@pytest.mark.slow
@pytest.mark.parametrize("packing", ["bz2", "xz"])
def test_a_file_that_unpacks_without_reason_is_refused(packing):
    header = files.pcap([])
    record = files.pcap([bytes(60_000)], "raw")[len(header) :]
    Path("bomb").write_bytes(PACKINGS[packing](header + record * 1500))
    assert "more than the limit of 1,000 times its size" in cli("import", "bomb").stderr


@pytest.mark.process
@pytest.mark.parametrize("kind", ["pcap", "nsecpcap", "modpcap", "pcapng"])
def test_what_editcap_writes_is_read(kind):
    assert imported(tool("editcap", "-F", kind, "-", "-", given=files.pcap(PACKETS)))[0] == NLRIS


@pytest.mark.process
def test_comments_need_not_be_utf_8():
    comments = "--capture-comment", "Zurich", "-a", "2:Zurich"
    data = tool("editcap", "-F", "pcapng", *comments, "-", "-", given=files.pcap(PACKETS))
    assert data.count(b"Zurich") == 2 and imported(data.replace(b"Zurich", b"Z\xfcrich"))[0] == NLRIS


@pytest.mark.process
def test_what_mergecap_makes_of_two_link_types_is_read():
    Path("a").write_bytes(files.pcap(files.session(UPDATES[:30]), "juniper, received"))
    Path("b").write_bytes(files.pcap(files.session(UPDATES[30:], source="192.0.2.2"), "ppp"))
    assert imported(tool("mergecap", "-w", "-", "a", "b"))[0] == NLRIS


def rotated():
    """In the shell's order, which is not theirs."""
    Path("whole").write_bytes(files.pcap(PACKETS))
    tool("editcap", "-c", "2", "whole", "part.pcapng")
    for number, part in enumerate(sorted(Path().glob("part_*"))):
        part.rename(f"ring{number}")
    names = sorted(path.name for path in Path().glob("ring*"))
    assert names.index("ring10") < names.index("ring2")
    return names


@pytest.mark.process
def test_rotated_files_are_one_capture_in_the_order_of_their_times():
    summary = ask("import", *rotated())
    assert (stored(), summary["skipped"], history().count("session-up")) == (NLRIS, {}, 1)
    assert "the capture" not in cli("check").stderr


@pytest.mark.process
def test_files_that_the_store_holds_are_skipped_and_the_next_go_on_from_them():
    names = rotated()
    cli("import", "ring0", "ring1", "ring2", "ring2")
    summary = ask("import", *names)
    assert (stored(), summary["already_held"]) == (NLRIS, ["ring0", "ring1", "ring2"])
    assert (history().count("announced"), history().count("session-up")) == (60, 1)


def test_a_file_that_the_store_holds_changes_nothing_until_it_is_forgotten():
    imported(files.pcap(PACKETS))
    before = ask("history", "--limit", "0"), ask("peers")
    Path("renamed.xz").write_bytes(lzma.compress(files.pcap(PACKETS)))
    result = cli("import", "renamed.xz")
    assert (result.exit_code, result.output) == (
        0,
        "The store already holds renamed.xz, so it was skipped.\n",
    )
    assert (ask("history", "--limit", "0"), ask("peers")) == before
    cli("forget", "import")
    assert (stored(), ask("import", "renamed.xz")["announced"], stored()) == ([], 60, NLRIS)


MONITORED = bmp.Monitored(PE1)


@pytest.mark.parametrize(
    "data",
    [
        files.pcap(PACKETS),
        b"".join(files.bgp4mp(0, update) for update in UPDATES),
        bmp.initiation("rr") + MONITORED.up() + MONITORED.table(*UPDATES),
    ],
    ids=["pcap", "MRT", "BMP"],
)
def test_of_a_file_that_has_grown_only_the_rest_is_added(data):
    assert 0 < len(imported(data[:5000])[0]) < 60
    assert imported(data)[0] == NLRIS
    assert (ask("peers")[0]["received"], history().count("session-up")) == (60, 1)


@pytest.mark.parametrize("protocol", ["BGP", "BMP"])
def test_a_later_capture_of_a_session_keeps_its_routes_and_says_that_some_may_be_missed(protocol):
    wire, is_bmp = files.Wire(), protocol == "BMP"
    start = wire.send(bmp.initiation("rr"), MONITORED.up()) if is_bmp else wire.open()
    wrap = MONITORED.routes if is_bmp else bytes
    imported(files.pcap(start + wire.send(wrap(UPDATES[0]), wrap(END))))
    later = files.timed((100, wire.send(wrap(UPDATES[1]))), (1000, wire.send(wrap(UPDATES[2]))))
    assert (imported(later)[0], history().count("session-up")) == (nlris(UPDATES[:3]), 1)
    assert "the capture lacks part of" in cli("check").stderr


def test_a_capture_older_than_the_store_is_warned_of():
    imported(files.bgp4mp(1000, UPDATES[0]))
    for name, time in (("newer", 1100), ("older", 0)):
        Path(name).write_bytes(files.bgp4mp(time, UPDATES[1]))
        assert ("begins before the end of" in cli("import", name).stderr) == (name == "older")


def test_one_bad_name_among_several_imports_nothing():
    Path("good").write_bytes(files.pcap(PACKETS))
    assert "cannot read absent" in cli("import", "good", "absent").stderr
    assert not Path("mvpn.db").exists()


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        (b"\x28\xb5\x2f\xfd" + bytes(40), "zstdcat"),
        (b"PK\3\4", "archive"),
        (END.hex(" ").encode(), "`decode`"),
    ],
)
def test_a_file_that_needs_another_tool_says_which(data, advice):
    Path("file").write_bytes(data)
    assert advice in cli("import", "file").stderr


def test_an_earlier_file_that_comes_late_does_not_bring_withdrawn_routes_back():
    wire = files.Wire()
    Path("1").write_bytes(files.pcap(wire.open() + wire.send(ipmsi(), UPDATES[0], END)))
    Path("2").write_bytes(files.pcap(wire.send(e.withdraw(e.ipmsi(RD1, PE1))), at=5))
    cli("import", "2")
    assert "so it was imported again" in cli("import", "1", "2").stderr
    assert stored() == NLRIS[:1]


def test_a_packed_file_of_which_nothing_unpacks_is_called_cut_off():
    Path("file").write_bytes(bz2.compress(files.pcap(PACKETS))[:200])
    assert "is cut off or damaged" in cli("import", "file").stderr
