"""MD5 keys and TTL security, against the real kernel: who gets in, and who does not."""

import base64
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from bench.rig import COMMAND, end, free_endpoint, wait_for
from schema.settings.typed import Endpoint
from tests.e2e.router import (
    answer,
    assert_gets_in,
    assert_is_heard,
    assert_is_kept_out,
    call,
    configured,
    listening,
    neighbor,
    peer_json,
    reload,
    set_ttl,
)
from tests.support import REPOSITORY, RR, RR2, cli, ipmsi, until_equal

RANGES = [("127.0.1.0/24", "127.0.1.77", "127.0.0.1"), ("::/120", "::1", "::1")]


@pytest.mark.parametrize(("subnet", "address", "host"), RANGES)
def test_a_key_covers_a_whole_range_across_reloads(make_rig, subnet, address, host):
    rig = configured(make_rig, neighbor(subnet, md5_password="first"), host=host).start()
    assert_is_kept_out(rig, address)
    assert_is_kept_out(rig, address, key=b"wrong")
    speaker, _ = call(rig.bgp, address, key=b"first")
    reload(rig, neighbor(subnet, md5_password="first"))
    assert_is_heard(rig, speaker)

    reload(rig, neighbor(subnet, md5_password="second"))
    wait_for(lambda: not speaker.up)
    assert_is_kept_out(rig, address, key=b"first")
    assert_is_kept_out(rig, address)
    assert_gets_in(rig, address, key=b"second")

    reload(rig, neighbor(subnet))
    assert_is_kept_out(rig, address, key=b"second")
    speaker, _ = call(rig.bgp, address)
    reload(rig, neighbor(subnet, md5_password="third"))
    wait_for(lambda: not speaker.up)
    assert_is_kept_out(rig, address)
    assert_gets_in(rig, address, key=b"third")


def test_the_most_specific_neighbour_decides_the_key(make_rig):
    wide, narrow = (
        neighbor("127.0.0.0/16", md5_password="wide"),
        neighbor("127.0.1.0/24", md5_password="narrow"),
    )
    rig = configured(make_rig, wide, narrow, neighbor("127.0.1.9")).start()
    for address, key, other in (
        ("127.0.2.1", b"wide", b"narrow"),
        ("127.0.1.8", b"narrow", b"wide"),
        ("127.0.1.9", None, b"narrow"),
    ):
        assert_is_kept_out(rig, address, key=other)
        assert_gets_in(rig, address, key=key)
    assert_is_kept_out(rig, "127.0.1.8")


def test_another_neighbours_port_is_no_way_round_a_key(make_rig):
    side_door = free_endpoint()
    rig = configured(make_rig, neighbor(RR, md5_password="k"), neighbor(RR2, listen=side_door.port)).start()
    assert_is_kept_out(rig, RR, side_door)
    assert_gets_in(rig, RR2, side_door)
    assert_gets_in(rig, RR, key=b"k")


def test_each_way_of_writing_a_key_reaches_the_wire_as_meant(make_rig):
    awkward = b'it\'s a \\ "key"'
    cases = [
        ({"md5_password": '"a; b#{c}"'}, b"a; b#{c}"),
        ({"md5_password": '"back\\\\slash"'}, b"back\\slash"),
        ({"md5_password": "clé"}, "clé".encode()),
        ({"md5_password": base64.b64encode(awkward).decode(), "md5_base64": "true"}, awkward),
        ({"md5_password": "abc123", "md5_base64": "auto"}, b"abc123"),
    ]
    rig = configured(make_rig, *(neighbor(f"127.0.3.{n}", **case[0]) for n, case in enumerate(cases, 1)))
    rig.start()
    for number, (_, key) in enumerate(cases, 1):
        assert_gets_in(rig, f"127.0.3.{number}", key=key)


@pytest.mark.parametrize(("subnet", "address", "host"), [*RANGES, (RR, RR, "127.0.0.1")])
def test_ttl_security_holds_for_a_passive_neighbour(make_rig, subnet, address, host):
    rig = configured(make_rig, neighbor(subnet, incoming_ttl=254), host=host).start()
    assert_is_kept_out(rig, address, ttl=253)
    until_equal(lambda: "it called with TTL 253, and incoming-ttl is 254" in rig.cli("status").stdout, True)
    speaker, tcp = call(rig.bgp, address, ttl=254, least_ttl=255)
    assert_is_heard(rig, speaker)
    set_ttl(tcp, 64)
    speaker.send(ipmsi())
    for _ in range(3):
        assert peer_json(rig, address)["received"] == 1
    set_ttl(tcp, 255)  # TCP sends it again
    until_equal(lambda: peer_json(rig, address)["received"], 2)


def test_each_neighbour_has_its_own_ttls_across_reloads(make_rig):
    rig = configured(make_rig, neighbor(RR, incoming_ttl=255), neighbor(RR2, outgoing_ttl=100)).start()
    assert_is_kept_out(rig, RR, ttl=64)
    assert_gets_in(rig, RR2, ttl=64, least_ttl=100)
    reload(rig, neighbor(RR, outgoing_ttl=100), neighbor(RR2, incoming_ttl=255))
    assert_is_kept_out(rig, RR2, ttl=64)
    assert_gets_in(rig, RR2, ttl=255, least_ttl=255)
    assert_gets_in(rig, RR, ttl=64, least_ttl=100)
    with pytest.raises(TimeoutError):
        call(rig.bgp, RR, patience=1.5, least_ttl=101)


def test_the_key_and_ttls_hold_when_the_collector_calls_and_when_that_neighbour_calls_it(make_rig):
    port = free_endpoint().port
    secure = {"passive": None, "connect": port, "md5_password": "k", "incoming_ttl": 255}
    addresses = good, far, keyless = RR, RR2, "127.0.0.4"
    with (
        listening(good, port, key=b"k", ttl=255, least_ttl=255) as listener,
        listening(far, port, key=b"k", ttl=64),
        listening(keyless, port, ttl=255),
    ):
        rig = configured(make_rig, *(neighbor(address, **secure) for address in addresses)).start()
        assert_is_heard(rig, answer(listener))
        for address in (far, keyless):
            until_equal(lambda: "does not answer" in str(peer_json(rig, address)["last_error"]), True)  # noqa: B023
            assert peer_json(rig, address)["transitions"] == 0
    assert_is_kept_out(rig, far, key=b"k", ttl=64)
    assert_is_kept_out(rig, keyless, ttl=255)
    assert_gets_in(rig, far, key=b"k", ttl=255)


UNENFORCEABLE = [
    (neighbor("127.0.1.0/24", md5_password="hunter2"), "is a range with an md5-password"),
    (neighbor(RR, incoming_ttl=255), "has incoming-ttl"),
    (neighbor(RR, outgoing_ttl=255), "has outgoing-ttl"),
]


def as_another_version(rig):
    patch = "import sys\nif 'exabgp' in sys.orig_argv:\n import exabgp.version as v; v.version = '5.9.0'\n"
    (rig.directory / "sitecustomize.py").write_text(patch)
    rig.environment["PYTHONPATH"] = str(rig.directory)
    return rig


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        *UNENFORCEABLE,
        (neighbor(RR, passive=None), "needs `connect 179;`"),
        (neighbor(RR, peer_as="auto"), "has peer-as auto"),
        (neighbor(RR), "has no api block"),
    ],
    ids=range(6),
)
def test_run_does_not_start_with_what_an_unchanged_exabgp_would_ignore(make_rig, entry, words):
    result = as_another_version(configured(make_rig, entry)).cli("run")
    assert result.returncode == 1 and words in result.stderr and "hunter2" not in result.stderr


def test_an_unchanged_exabgp_keys_one_address_and_takes_no_reload_that_it_cannot_enforce(make_rig):
    packaged = (REPOSITORY / "exabgp.conf").read_text().replace("127.0.0.0/8 {", f"{RR} {{ md5-password k;")
    rig = as_another_version(configured(make_rig, packaged)).start()
    wait_for(lambda: rig.cli("status").returncode == 0 and rig.json("status")["state"] == "ok")
    assert_gets_in(rig, RR, key=b"k")
    assert_is_kept_out(rig, RR)
    (rig.directory / "e.conf").write_text(UNENFORCEABLE[1][0])
    rig.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "reload refused" in rig.log)


@contextmanager
def plain_exabgp(entry):
    """It logs to the file `log`."""
    process = f"process p {{\nrun {COMMAND} ingest;\nencoder json;\n}}\n"
    Path("other.conf").write_text(process + entry)
    listen = Endpoint("127.0.0.1", free_endpoint().port)
    environment = {"PWD": str(Path.cwd()), "exabgp_daemon_user": Path.home().owner()}
    environment |= {"exabgp_api_cli": "false"}
    environment |= {"exabgp_tcp_bind": listen.host, "exabgp_tcp_port": str(listen.port)}
    with Path("log").open("w") as log:
        command = [Path(COMMAND).with_name("exabgp"), "server", "other.conf"]
        exabgp = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
    try:
        yield exabgp
    finally:
        end(exabgp)


def assert_stops_cleanly(entry, words):
    with plain_exabgp(entry) as exabgp:
        assert exabgp.wait(90) == 0
    log = Path("log").read_text()
    assert log.count(words) == 1 and "Traceback" not in log and not Path("mvpn.db").exists()


@pytest.mark.parametrize(("entry", "words"), UNENFORCEABLE, ids=range(3))
def test_plain_exabgp_stops_rather_than_ignore_a_security_setting(entry, words):
    assert_stops_cleanly(entry, words)


def test_plain_exabgp_stops_when_the_settings_are_refused():
    Path("mvpn-collector.toml").write_text("stale_second = 1")
    assert_stops_cleanly(neighbor(RR), "unknown key")


def test_plain_exabgp_goes_on_when_there_is_only_a_warning():
    with plain_exabgp(neighbor(RR, "rate-limit 5;")) as exabgp:
        wait_for(lambda: RR in cli("peers").stdout)
        assert exabgp.poll() is None and "only slows" in Path("log").read_text()
