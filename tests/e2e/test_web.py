"""The web view of real processes: TLS, reloads, captures, and what is refused at the start."""

import re
import signal
import socket
import ssl
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from bench.rig import wait_for
from collector.lab.encode import end_of_rib
from schema.bgp.protocol import MCAST_FAMILIES
from schema.settings.typed import Endpoint
from tests import capture_files, five_vpns
from tests.support import BLUE, RED, VRFS, cli, ipmsi, need, spmsi, until_equal
from tests.web_client import PASSWORD, Client, web_user

TLS = "[web]\ncertificate = 'web.crt'\nkey = 'web.key'\n"


def certify(directory, *more):
    """Writes a certificate and its key, and returns what a client needs to trust it."""
    need("openssl")
    words = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=mvpn -keyout web.key -out web.crt"
    )
    command = ["openssl", *words.split(), "-addext", "subjectAltName=IP:127.0.0.1", *(more or ["-nodes"])]
    subprocess.run(command, cwd=directory, check=True, capture_output=True)
    return ssl.create_default_context(cafile=Path(directory, "web.crt"))


def reload(rig):
    before = rig.log.count("reload")
    rig.process.send_signal(signal.SIGHUP)
    wait_for(lambda: rig.log.count("reload") > before)


def test_tls_and_users_follow_a_reload(make_rig):
    rig = make_rig(TLS + web_user("noc") + web_user("leaver")).serve_web()
    trust = certify(rig.directory)
    rig.start().peer().send_table(ipmsi(), spmsi(targets=[RED]))
    noc, leaver = (Client(rig.web, name, tls=trust) for name in ("noc", "leaver"))
    until_equal(lambda: len(noc.api("routes").json), 2)
    with pytest.raises(ConnectionError):
        Client(rig.web, "noc").get("/")
    assert f"the web view on https://{rig.web}/" in rig.log and "unencrypted" not in rig.log

    with leaver.events() as events:
        rig.config.write_text(TLS + web_user("noc", [BLUE]))
        reload(rig)
        assert len(list(events)) == 3  # and then it ends
    assert leaver.get("/").status == 401 and len(noc.api("routes").json) == 1

    (rig.directory / "web.key").write_text("half written")
    reload(rig)
    assert "reload refused" in rig.log and noc.get("/").status == 200
    renewed = Client(rig.web, "noc", tls=certify(rig.directory))
    reload(rig)

    def is_renewed():
        with suppress(ssl.SSLCertVerificationError):
            return renewed.get("/").status == 200

    wait_for(is_renewed)
    assert PASSWORD not in rig.log


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("[web]\nlisten = '192.0.2.254:8651'", 1, "for loopback only; add a [[web.user]]"),
        ("[web]\nlisten = '[::]:8651'", 1, "for loopback only"),
        ("[web]\nlisten = '[::1]:8651'", 0, "the web view on http://[::1]:8651/"),
        (f"[web]\nlisten = '192.0.2.254:8651'\n{web_user('noc')}", 0, "passwords will cross the network"),
        (f"{TLS}listen = '192.0.2.254:8651'\n{web_user('noc')}", 0, "https://192.0.2.254:8651/"),
        ("[web]\ncertificate = 'web.crt'", 1, "give both or neither"),
        (TLS.replace("web.key", "gone.key"), 1, "gone.key is not a file"),
        (TLS.replace("web.key", "other/web.key"), 1, "is not the key of"),
        (TLS.replace("web.", "locked/web."), 1, "no passphrase"),
        (web_user("a:b"), 1, "holds a colon"),
        (web_user("noc") + web_user("noc"), 1, "duplicate"),
        (web_user("noc").replace(PASSWORD, "hunter2"), 1, "too short"),
    ],
)
def test_config_check_on_the_web_settings(text, code, words):
    for directory, more in ((".", ()), ("other", ()), ("locked", ("-passout", "pass:hunter2"))):
        Path(directory).mkdir(exist_ok=True)
        certify(directory, *more)
    Path("mvpn-collector.toml").write_text(text)
    result = cli("config", "check")
    assert (result.exit_code, words in result.output) == (code, True), result.output
    assert ("unencrypted" in result.output) == ("cross" in words) and "hunter2" not in result.output


def test_it_is_off_unless_configured_and_init_turns_it_on():
    assert "web view" not in cli("config", "check").stdout
    cli("init")
    assert "the web view on http://127.0.0.1:8651/" in cli("config", "check").stdout


def test_the_agent_refuses_to_start_exposed_or_on_a_port_that_is_taken(lab, make_rig):
    rig = make_rig(database=str(lab.settings.database))
    assert "for loopback only" in rig.cli("agent", "--web-listen", "192.0.2.254:8651").stderr
    with socket.create_server(rig.web):
        assert "cannot listen for the web view" in rig.cli("agent", "--web-listen", str(rig.web)).stderr


def test_the_agent_serves_an_imported_capture(make_rig):
    rig = make_rig()
    sent = [update for table in five_vpns.tables().values() for update in table]
    capture = capture_files.pcap(capture_files.session([*sent, end_of_rib(*MCAST_FAMILIES)]))
    (rig.directory / "a.pcap").write_bytes(capture)
    assert rig.cli("import", "a.pcap").returncode == 0
    rig.start("agent", "--web-listen", str(rig.web))
    client = Client(rig.web)
    assert client.api("findings").json == rig.json("check") != []
    overview = client.get("/")
    assert "An imported capture" in overview.words and "1 change" in overview.part("changes")
    assert "2 critical" in overview.words and 'id="caveats"' not in overview.text
    stream = client.get("/stream", vrf="65000:200", source="203.0.113.20", group="232.2.2.2")
    assert "It breaks at the pmsi step" in stream.words


def test_the_demo_takes_a_free_port_if_the_usual_one_is_taken(make_rig):
    rig = make_rig()
    with socket.socket() as usual:
        with suppress(OSError):  # then something else has it
            usual.bind(("127.0.0.1", 8651))
            usual.listen()
        rig.start("demo", environment={"MVPN_WEB_LISTEN": ""})
        port = int(wait_for(lambda: re.search(r"Open http://127.0.0.1:(\d+)/", rig.log))[1])
    assert port != 8651 and Client(Endpoint("127.0.0.1", port)).get("/").status == 200


@pytest.mark.parametrize("command", ["run", "agent"])
def test_a_reload_never_opens_the_view_or_turns_off_tls(make_rig, lab, command):
    rig = make_rig(TLS, str(lab.settings.database) if command == "agent" else None).serve_web()
    trust = certify(rig.directory)
    rig.start(command)
    anyone, customer = Client(rig.web, tls=trust), Client(rig.web, "customer", tls=trust)
    assert anyone.get("/").status == 200
    rig.config.write_text(TLS + web_user("customer", [BLUE]))
    reload(rig)
    until_equal(lambda: (anyone.get("/").status, customer.get("/").status), (401, 200))
    for _ in range(2):
        rig.config.write_text("")
        reload(rig)
        until_equal(lambda: (anyone.get("/").status, customer.get("/").status), (401, 401))
        with pytest.raises(ConnectionError):
            Client(rig.web, "customer").get("/")
    assert "keeps to TLS until a restart" in rig.log and "nobody is let in" in rig.log
    assert rig.stop() == 0
    rig.start(command)
    assert Client(rig.web).get("/").status == 200


def test_config_check_lists_who_sees_what_and_warns_of_a_vrf_that_cannot_be():
    users = web_user("noc") + web_user("acme", ["Blue", RED, "65000:9"])
    Path("mvpn-collector.toml").write_text(f"{VRFS}{users}[[snmp.community]]\nname = 's3cret'\nvrfs = 'blue'")
    result = cli("config", "check")
    assert "web users 2" in result.stdout and "s3cret" not in result.output
    for line in (
        "web.user 'noc': every VRF",
        "web.user 'acme': 65000:2, 65000:9, Blue",
        "snmp.community 1: blue",
    ):
        assert f"    {line}\n" in result.stdout
    assert re.findall(r"no VRF is named '(.*?)'.*did you mean '(.*)'", result.stderr) == [
        (RED, "red"),
        ("Blue", "blue"),
    ]
