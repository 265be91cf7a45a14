import gzip
import random
from pathlib import Path

import pytest

from collector.lab import encode as e
from collector.wire.messages import frame
from collector.writer.writer import Writer
from schema.settings.model import Settings
from tests import capture_files as files
from tests.collector.captures.importing import NLRIS, UPDATES, ask, imported
from tests.support import BLUE, PE1, RD1, cli, ipmsi, join, public_messages, shared, spmsi


@pytest.mark.parametrize(
    "ends", [{}, {"source": "2001:db8::1", "destination": "2001:db8::2", "ports": (1790, 7)}]
)
def test_each_ip_version_imports_on_any_port(ends):
    assert imported(files.pcap(files.session(UPDATES, **ends)))[0] == NLRIS
    (peer,) = ask("peers")
    assert (peer["address"], peer["as"]) == (ends.get("source", files.PEER), 65000)


@pytest.mark.parametrize(
    "pack", [files.pcapng, lambda d: files.pcap(d, order=">"), lambda d: gzip.compress(files.pcapng(d))]
)
def test_each_container_imports_with_its_own_timestamps(pack):
    routes, summary = imported(pack(files.session(UPDATES)))
    assert routes == NLRIS
    assert (
        summary["from"][:19] == summary["to"][:19] == ask("history")[-1]["time"][:19] == "2020-09-13T12:26:40"
    )


def test_reordering_retransmission_and_sequence_wrap_change_nothing():
    syn, *data = files.session(UPDATES, size=50, seq=2**32 - 900)
    overlapping = files.session(UPDATES, size=170, seq=2**32 - 900)[3:9]
    shuffled = random.Random(1).sample(data + data[5:40] + overlapping, len(data) + 41)
    routes, summary = imported(files.pcap([syn, *shuffled, syn]))
    assert (routes, summary["announced"], summary["skipped"]) == (NLRIS, 60, {})


def test_a_start_in_mid_stream_loses_only_the_message_that_it_cuts():
    assert imported(files.pcap(files.session(UPDATES, size=100)[2:]))[0] == NLRIS[1:]


def test_a_segment_that_the_capture_missed_is_reported():
    datagrams = files.session(UPDATES, size=40)
    del datagrams[50]
    routes, summary = imported(files.pcap(datagrams))
    assert 58 <= len(routes) <= 59 and routes[-1] == NLRIS[-1]
    assert summary["skipped"] == {"gaps where the capture missed part of a session": 1}


@pytest.mark.parametrize("pack", [files.pcap, files.pcapng, lambda d: gzip.compress(files.pcap(d), 0)])
@pytest.mark.parametrize("cut", [9, 700])
def test_a_cut_off_file_imports_what_is_whole_and_says_so(pack, cut):
    routes, summary = imported(pack(files.session(UPDATES, size=300))[:-cut])
    assert summary["cut_off"] and 45 < len(routes) < 60 and routes == NLRIS[: len(routes)]
    assert "is cut off" in cli("import", "a capture", "--db", "other.db").stderr


def test_a_second_session_replaces_the_first_at_its_end_of_rib():
    first = files.session([ipmsi(), spmsi(), frame(3, b"\6\4")])
    second = files.session([ipmsi(), e.withdraw(b"")], seq=99_000, ports=(40001, 179))
    assert imported(files.pcap(first + second))[0] == [e.ipmsi(RD1, PE1).hex()]
    assert "administrative reset" in cli("history").stdout


@pytest.mark.parametrize("name", ["a10", "a12", "a13", "a14"])
def test_the_public_update_dumps_import(name):
    sent = [route for m in public_messages() if m["source"].endswith(f"{name}.mrt") for route in m["routes"]]
    routes, summary = imported(shared(f"wire/{name}.mrt").read_bytes())
    heard = {entry["route"]["nlri"] for entry in ask("history", "--limit", "0") if entry["route"]}
    assert heard == {route["nlri"] for route in sent if route["action"] == "announce"} >= set(routes)
    assert not summary["cut_off"]
    assert summary["announced"] + summary["withdrawn"] >= len(sent) > 0  # the rest are VPN unicast
    assert "did not negotiate" not in cli("status").stdout


def test_the_public_table_dump_imports_though_its_routes_start_with_a_length_in_bits():
    _, summary = imported(shared("wire/a11.mrt").read_bytes())
    assert not summary["skipped"]
    assert [route["type"] for route in ask("routes")] == [7]
    assert (
        "Left out: 10 routes that PEs treat as withdrawn" in cli("routes").stderr
    )  # its endpoints have 8 octets


def test_stale_routes_age_by_the_captures_clock_and_never_by_todays():
    records = [files.bgp4mp(0, spmsi()), files.state_change(10, 6, 1), files.bgp4mp(200, ipmsi(), 250_000)]
    assert imported(b"".join([*records, files.state_change(300, 6, 1)]))[0] == [e.ipmsi(RD1, PE1).hex()]
    history = ask("history")
    assert [entry["event"] for entry in history][2:5] == ["session-down", "withdrawn", "session-up"]
    assert history[5]["time"] == "2020-09-13T12:30:00.250Z"
    assert [route["type"] for route in ask("routes", "--at", "2020-09-13T12:27Z")] == [3]
    live = Writer(Settings(stale_seconds=0, history_days=0))
    for now in (0, 1000, 2000):
        live.write([], now, 2e9 + now)
    live.close()
    assert (len(ask("routes")), ask("history")) == (1, history)


def test_a_table_entry_that_does_not_fill_its_record_is_counted_as_damaged():
    _, summary = imported(files.table_dump(0, e.ipmsi(RD1, PE1) + bytes(2), b""))
    assert summary["skipped"] == {"damaged MRT records": 1}


def test_a_table_dump_imports():
    imported(files.table_dump(0, e.ipmsi(RD1, PE1), e.attribute(16, e.community(2, BLUE))))
    (route,) = ask("routes")
    assert (route["next_hop"], route["vrfs"], route["peers"]) == ("192.0.2.9", [BLUE], [files.PEER])


def test_check_works_offline():
    imported(files.bgp4mp(0, join()))
    result = cli("check")
    assert (result.exit_code, "the capture begins in the middle" in result.stderr) == (2, True)
    assert ask("status")["state"] == "imported"


@pytest.mark.parametrize("data", [b"", b"hello, this is some text", gzip.compress(b"text" * 9, mtime=0)])
def test_a_file_of_another_kind_is_refused_and_no_store_is_made(data):
    Path("file").write_bytes(data)
    assert "is not a pcap, pcapng, MRT or BMP file" in cli("import", "file").stderr
    assert not Path("mvpn.db").exists()


@pytest.mark.slow
def test_a_store_that_a_collector_holds_is_refused(make_lab, database):
    Path("file").write_bytes(files.bgp4mp(0, ipmsi()))
    lab = make_lab(database=database)
    result = lab.cli("import", "file")
    assert result.exit_code == 1 and "running" in result.stderr
    assert lab.json("routes") == []


def test_a_long_import_shows_its_progress(monkeypatch):
    monkeypatch.setattr("collector.cli.captures._PROGRESS_SECONDS", 0)
    Path("file").write_bytes(files.pcap(files.session(UPDATES)))
    assert "100% of 0.0 MB" in cli("import", "file").stderr


def test_a_stopped_collectors_store_takes_a_capture_only_when_it_is_named(lab):
    Path("file").write_bytes(files.bgp4mp(0, ipmsi()))
    lab.writer.close()
    assert "name a store for the capture with --db" in lab.cli("import", "file").stderr
    assert lab.cli("import", "file", "--db", lab.settings.database).exit_code == 0
