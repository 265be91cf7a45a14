"""Input without end or without reason is refused, under a cap on memory and on processor time."""

import gzip
import resource
import subprocess
from pathlib import Path

import pytest

from bench.rig import COMMAND
from tests import capture_files as files
from tests.support import cli, many

MEGABYTE = 2**20


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (512 * MEGABYTE,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))  # ends a run that would go on for minutes


def capped(*arguments, **options):
    result = subprocess.run([COMMAND, *arguments], preexec_fn=cap, capture_output=True, text=True, **options)
    assert "Traceback" not in result.stderr
    return result


def refusal(*arguments, **options):
    result = capped(*arguments, **options)
    assert result.returncode == 1
    return result.stderr


@pytest.mark.parametrize("flag", ["--config", "--exabgp-conf"])
def test_an_endless_file_is_refused(flag):
    assert "/dev/zero: it is larger than the limit of 4 MB" in refusal("config", "check", flag, "/dev/zero")


def test_an_endless_secret_is_refused():
    Path("s.toml").write_text("database_file = '/dev/zero'")
    assert "larger than the limit of 4 MB" in refusal("status", "--config", "s.toml")


@pytest.mark.parametrize(
    "text",
    [
        "a." * 500_000 + "a = 1",
        "[" + '"a" . ' * 500_000 + "a]",
        "a = " + "[" * 3 * MEGABYTE,
        "a = " + "{a = " * 500_000,
    ],
    ids=["key", "heading", "array", "table"],
)
def test_deeply_nested_settings_are_refused(text):
    Path("s.toml").write_text(text)
    assert "more than 16 deep" in refusal("config", "check", "--config", "s.toml")


@pytest.mark.parametrize("unit", ['"\\', "'''a\"", '"""\\', ". "])
def test_settings_that_never_close_a_string_are_refused(unit):
    Path("s.toml").write_text("a = " + unit * (3 * MEGABYTE // len(unit)))
    assert "s.toml: " in refusal("config", "check", "--config", "s.toml")


def test_settings_with_10_000_vrfs_are_well_within_the_limits():
    entry = (
        '[[vrf]]  # a.b.c.d.e.f.g.h.i.j.k.l.m.n.o.p.q [[[\nname = "v{0}"\nroute_targets = ["192.0.2.1:{0}"]\n'
    )
    Path("s.toml").write_text("".join(map(entry.format, range(10_000))))
    assert "10,000 VRFs" in capped("config", "check", "--config", "s.toml").stdout


def test_endless_input_to_decode_is_refused():
    with subprocess.Popen(["yes", "ff"], stdout=subprocess.PIPE) as endless:
        assert "the limit of 4 MB" in refusal("decode", stdin=endless.stdout)
        endless.kill()


@pytest.mark.parametrize("level", [1, 9])
@pytest.mark.parametrize(
    "start",
    [b"", files.pcap([]), files.pcapng([]), files.bgp4mp(0, many(1)[0])],
    ids=["none", "pcap", "ng", "mrt"],
)
def test_a_small_gzip_file_of_gigabytes_of_zeros_is_refused_and_makes_no_store(start, level):
    Path("bomb.gz").write_bytes(gzip.compress(start) + gzip.compress(bytes(16 * MEGABYTE), level) * 256)
    assert "more than the limit of 100 times its size" in refusal("import", "bomb.gz")
    assert not Path("mvpn.db").exists()


def test_a_large_gzipped_capture_imports_and_what_comes_before_a_run_of_zeros_is_kept():
    packed = gzip.compress(b"".join(files.bgp4mp(0, update) for update in many(26_000)))
    Path("real.gz").write_bytes(packed)
    assert "announced  26000" in capped("import", "real.gz", "--db", "real.db").stdout
    endless = gzip.compress(files.bgp4mp(0, b"\xff" * 16 + b"\0\x13\4") * 400_000)
    Path("bomb.gz").write_bytes(packed + endless * 200)
    assert "this one has only its start" in refusal("import", "bomb.gz")
    assert "232.0.100.0" in cli("routes", "--group", "232.0.100.0").stdout


@pytest.mark.parametrize(
    "start", [files.pcap(files.session(many(3))), files.bgp4mp(0, many(1)[0])], ids=["pcap", "mrt"]
)
def test_a_capture_that_goes_on_in_zeros_is_taken_for_cut_off(start):
    with Path("crashed").open("wb") as file:
        file.write(start)
        file.truncate(4096 * MEGABYTE)
    assert "is cut off or damaged" in capped("import", "crashed").stderr
    assert "spmsi" in cli("routes").stdout
