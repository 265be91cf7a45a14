"""Notifications, as Net-SNMP's snmptrapd receives them."""

import os
import re
import shutil
import signal
import time
from contextlib import contextmanager

import pytest

from agent.snmp.transport import source_for
from bench.rig import free_endpoint, running, wait_for
from collector.lab import encode as e
from schema.settings import typed
from schema.settings.serving import Target
from tests.support import (
    HEALTH,
    PE1,
    PE2,
    RD1,
    RD2,
    RED,
    REPOSITORY,
    ROOT,
    RR,
    VRFS,
    G,
    S,
    get,
    ipmsi,
    join,
    mib_path,
    need,
    number,
    served,
    spmsi,
    until_equal,
    user,
    walk,
)


@contextmanager
def snmptrapd(directory, endpoint, users=""):
    """Yields a function that gives each notification so far as its name and its objects."""
    need("/usr/sbin/snmptrapd")
    conf, log = directory / "trapd.conf", directory / "traps"
    conf.write_text(f"disableAuthorization yes\n{users}")
    log.write_text("")
    command = ["/usr/sbin/snmptrapd", "-f", "-C", "-c", conf, "-n", "-X", "-Lf", log, "-F", r"@%P %b|%V|%v\n"]
    command += ["-M", mib_path(), "-m", "ALL", f"udp:{endpoint}"]
    environment = {**os.environ, "SNMP_PERSISTENT_DIR": str(directory / "trapd")}

    def received():
        lines = [line[1:].split("|") for line in log.read_text().splitlines() if line.startswith("@")]
        return [(parts[0], parts[2].split("::")[-1], parts[3:]) for parts in lines]

    with running(command, env=environment):
        wait_for(lambda: "NET-SNMP version" in log.read_text())
        yield received


def count(received, name):
    return sum(one == name for _, one, _ in received())


def target(endpoint, who, inform=False):
    return f"[[snmp.target]]\naddress = '{endpoint}'\n{who}\ninform = {inform}\n"


def test_snmptrapd_decodes_each_notification_as_traps_and_informs_in_v2c_and_v3(make_rig):
    endpoint, engine = free_endpoint(), "80001f88050102030405060708"
    text = f"settle_seconds = 0\n{VRFS}[[snmp.community]]\nname = 'public'\n{user('trap')}{user('inform')}"
    text += "[[snmp.community]]\nname = 'red'\nvrfs = 'red'\n" + target(endpoint, "community = 'red'")
    text += "".join(
        target(endpoint, f"{key} = '{how}'", how == "inform")
        for key in ("community", "user")
        for how in ("trap", "inform")
    )
    rig = make_rig(text)
    (rig.directory / "mvpn.db.engine").write_text(f'{{"engine_id": "{engine}", "boots": 4}}')
    keys = "SHA-256 auth-s3cret AES priv-s3cret"
    with snmptrapd(
        rig.directory, endpoint, f"createUser -e 0x{engine} trap {keys}\ncreateUser inform {keys}\n"
    ) as received:
        expected = {"coldStart"}

        def cause(act, *names):
            act()
            expected.update(names)
            until_equal(
                lambda: {
                    name: len({who for who, n, _ in received() if n == name and "red" not in who})
                    for name in expected
                },
                dict.fromkeys(expected, 4),
            )

        peer = rig.start().peer()
        cause(peer.send_table, "bgpEstablishedNotification")
        cause(lambda: peer.send(ipmsi(), ipmsi(PE2, RD2)), "mvpnMvrfOperationChange", "mvpnMvrfActionTaken")
        cause(lambda: peer.send(join()), "mvpnMvrfGroupJoined")
        cause(lambda: peer.send(e.withdraw(e.source_join(RD1, S, G))), "mvpnMvrfGroupLeft")
        cause(lambda: peer.send(spmsi(tunnel=e.pmsi(99))), "mvpnColMalformedReceived", "mvpnColFindingRaised")
        assert list(walk(rig, f"{ROOT}.3.1.8.1.2").values()) == ['STRING: "malformed-tunnel"']
        (key,) = (value.split('"')[1] for value in walk(rig, f"{ROOT}.3.1.8.1.9").values())
        cause(lambda: peer.send(spmsi()), "mvpnColFindingCleared")
        assert walk(rig, f"{ROOT}.3.1.8") == {}
        cause(peer.close, "bgpBackwardTransNotification")
        first = {name: " ".join(objects) for _, name, objects in reversed(received())}
        assert {who.split(", ")[0] for who, _, _ in received()} == {"TRAP2", "INFORM"}
        assert [name for who, name, _ in received() if "community red" in who] == ["coldStart"]
    assert "Wrong Type" not in str(first)
    assert (
        'mvpnGenMvrfLastOperation."blue".ipv4 = INTEGER: createdMvrf(1)' in first["mvpnMvrfOperationChange"]
    )
    assert f'mvpnMrouteTimeStamp."blue".ipv4."{G}".32.ipv4."{S}".32' in first["mvpnMvrfGroupLeft"]
    assert f"bgpPeerState.{RR} = INTEGER: idle(1)" in first["bgpBackwardTransNotification"]
    assert "tunnel type 99 is undefined" in first["mvpnColMalformedReceived"]
    for name in ("mvpnColFindingRaised", "mvpnColFindingCleared"):
        columns = re.findall(r"::mvpnColFinding(\w+)\.", first[name])
        assert columns == ["Check", "Severity", "Vrf", "Subject", "Message", "Pes", "Key"]
        assert first[name].endswith(key) and re.search(rf"Pes\.1 = STRING: {PE1}", first[name])
    assert number(rig, f"{HEALTH}.5.0") == 0


def test_a_table_load_or_a_restart_makes_no_storm_and_a_burst_is_limited_and_counted(make_rig):
    endpoint = free_endpoint()
    rig = make_rig(
        "stale_seconds = 0\nsettle_seconds = 600\n[snmp]\nnotifications_per_second = 1\n"
        + target(endpoint, "community = 'c'")
    )
    table = [ipmsi(), *(join(group=f"232.0.0.{n}") for n in range(200))]
    with snmptrapd(rig.directory, endpoint) as received:
        for _ in range(2):
            rig.stop()
            peer = rig.start().peer()
            peer.send_table(*table)
            until_equal(lambda: served(rig), 201)
        assert {name for _, name, _ in received()} <= {
            "coldStart",
            "bgpEstablishedNotification",
            "bgpBackwardTransNotification",
        }
        assert number(rig, f"{HEALTH}.5.0") == 0
        peer.send(*(join(group=f"232.0.1.{n}") for n in range(100)))
        until_equal(lambda: count(received, "mvpnMvrfGroupJoined") + number(rig, f"{HEALTH}.5.0"), 100)
        assert 1 <= count(received, "mvpnMvrfGroupJoined") <= 5


def test_reloads_lose_no_notification_and_malformed_ones_past_the_table_are_counted(make_rig):
    endpoint = free_endpoint()
    text = "[snmp]\nnotifications_per_second = 1000\n" + target(endpoint, "community = 'c'") + VRFS
    rig = make_rig(text + "description = 'version 0'")
    with snmptrapd(rig.directory, endpoint) as received:
        peer = rig.start().peer()
        peer.send_table(ipmsi())
        for n in range(60):
            peer.send(join(group=f"232.0.0.{n}"))
            time.sleep(0.05)
            if n % 12 == 6:
                rig.config.write_text(rig.config.read_text().replace("version ", "version 1"))
                rig.process.send_signal(signal.SIGHUP)
        until_equal(lambda: count(received, "mvpnMvrfGroupJoined"), 60)
        peer.send(*[spmsi(tunnel=e.pmsi(99))] * 150)
        until_equal(lambda: count(received, "mvpnColMalformedReceived") + number(rig, f"{HEALTH}.5.0"), 150)
        assert count(received, "mvpnMvrfGroupJoined") == 60


def test_one_customers_burst_neither_hides_anothers_trap_nor_shows_in_its_counter(make_rig):
    endpoint = free_endpoint()
    text = f"[snmp]\nnotifications_per_second = 1\n{VRFS}[[snmp.community]]\nname = 'public'\n"
    for name in ("blue", "red"):
        text += f"[[snmp.community]]\nname = '{name}'\nvrfs = '{name}'\n"
        text += target(endpoint, f"community = '{name}'")
    rig = make_rig("settle_seconds = 600\n" + text)
    with snmptrapd(rig.directory, endpoint) as received:
        peer = rig.start().peer()
        peer.send_table(ipmsi(), ipmsi(PE2, RD2, [RED]))
        peer.send(*(join(PE2, RD2, group=f"232.0.0.{n}") for n in range(50)), join())
        wait_for(lambda: any("blue" in who and name == "mvpnMvrfGroupJoined" for who, name, _ in received()))
    dropped = {
        name: get(rig, f"{HEALTH}.5.0", credentials=("-v2c", "-c", name))
        for name in ("public", "red", "blue")
    }
    assert dropped["public"] == dropped["red"] != dropped["blue"] == "Counter32: 0"


def test_an_inform_outlives_a_reload_and_a_receiver_that_comes_back_with_another_engine_id(make_rig):
    endpoint, account = free_endpoint(), "createUser noc SHA-256 auth-s3cret AES priv-s3cret\n"
    rig = make_rig(
        "settle_seconds = 600\n[snmp]\nsys_location = 'here'\n[[snmp.community]]\nname = 'public'\n"
        + user("noc")
        + target(endpoint, "user = 'noc'", inform=True)
    )
    with snmptrapd(rig.directory, endpoint, f"engineID first\n{account}") as received:
        peer = rig.start().peer()
        peer.send_table(ipmsi())
        wait_for(lambda: count(received, "bgpEstablishedNotification"))
    for n, reload in enumerate((False, True)):
        shutil.rmtree(rig.directory / "trapd")
        peer.send(join(group=f"232.0.0.{n}"))
        until_equal(lambda: served(rig), n + 2)
        if reload:
            rig.config.write_text(rig.config.read_text().replace("'here'", "'there'"))
            rig.process.send_signal(signal.SIGHUP)
            until_equal(lambda: get(rig, ".1.3.6.1.2.1.1.6.0"), 'STRING: "there"')
        with snmptrapd(rig.directory, endpoint, f"engineID other{n}\n{account}") as received:
            wait_for(lambda: count(received, "mvpnMvrfGroupJoined"), 30)
    assert number(rig, f"{HEALTH}.5.0") == 0


def test_they_come_from_the_address_that_is_polled_or_from_the_targets_source(make_rig):
    endpoint = free_endpoint()
    text = target(endpoint, "community = 'polled'") + target(
        endpoint, "community = 'own'\nsource = '127.0.0.77'", True
    )
    text += (
        target(endpoint, "community = 'lost'\nsource = '192.0.2.77'") + "[[snmp.community]]\nname = 'public'"
    )
    rig = make_rig(text)
    rig.snmp = rig.snmp._replace(host="127.0.0.66")
    rig.environment["MVPN_SNMP_LISTEN"] = f"[::1]:{rig.snmp.port} {rig.snmp}"
    with snmptrapd(rig.directory, endpoint) as received:
        rig.start()
        until_equal(lambda: count(received, "coldStart"), 2)
        senders = {re.search(r"community (\w+) UDP: \[(.*?)\]", who).groups() for who, _, _ in received()}
    assert senders == {("polled", "127.0.0.66"), ("own", "127.0.0.77")}
    assert "choose an address of this host" in rig.log and number(rig, f"{HEALTH}.5.0") == 1


@pytest.mark.parametrize(
    ("listen", "to", "source"),
    [
        (["127.0.0.66:161", "127.0.0.1:161"], "127.0.0.1:162", "0.0.0.0"),  # the kernel's choice is polled
        (["127.0.0.66:161", "0.0.0.0:1161"], "127.0.0.1:162", "0.0.0.0"),
        (["127.0.0.1:161"], "192.0.2.10:162", "0.0.0.0"),
        (["[::1]:161"], "[2001:db8::10]:162", "::"),
        (["192.0.2.254:161", "127.0.0.66:161"], "127.0.0.1:162", "127.0.0.66"),
    ],
)
def test_a_listen_address_that_cannot_reach_the_target_is_passed_over(listen, to, source):
    assert source_for(Target(typed.endpoint(to), "c"), map(typed.endpoint, listen)) == source


def test_the_manuals_lines_let_snmptrapd_take_a_v3_trap(make_rig):
    endpoint = free_endpoint()
    rig = make_rig(user("nms") + target(endpoint, "user = 'nms'")).start()
    lines = re.search(r"createUser -e .*\n.*\n", (REPOSITORY / "docs/mibs.md").read_text())[0]
    lines = lines.replace("ENGINE_ID", rig.json("status")["engine_id"])
    lines = lines.replace("AUTH_KEY", "auth-s3cret").replace("PRIV_KEY", "priv-s3cret")
    with snmptrapd(rig.directory, endpoint, f"disableAuthorization no\n{lines}") as received:
        rig.peer()
        until_equal(lambda: count(received, "bgpEstablishedNotification"), 1)
