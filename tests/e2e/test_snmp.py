"""The whole agent and its security, through Net-SNMP's tools."""

import random
import re
import socket
import threading

import pytest

from agent import ber
from bench.rig import wait_for
from collector.lab import encode as e
from schema.bgp.protocol import Family, Subtype
from tests import five_vpns
from tests.support import (
    BLUE,
    HEALTH,
    IPMSI,
    PE1,
    PE2,
    PE3,
    RD1,
    RD2,
    RED,
    ROOT,
    RR,
    SPMSI,
    TUNNEL,
    V2C,
    VRFS,
    Rig,
    S,
    get,
    ipmsi,
    join,
    many,
    mib_path,
    mldp_index,
    net_snmp,
    number,
    served,
    spmsi,
    spmsi_index,
    text_index,
    until_equal,
    user,
    values,
    walk,
)

LONG_NAME = "n" * 31
SYS_NAME = ".1.3.6.1.2.1.1.5.0"
AUTH = {"sha1": "SHA", "sha224": "SHA-224", "sha256": "SHA-256", "sha384": "SHA-384", "sha512": "SHA-512"}
PRIV = {
    "aes128": "AES",
    "aes192": "AES-192",
    "aes256": "AES-256",
    "aes192c": "AES-192-C",
    "aes256c": "AES-256-C",
}


def v3(name, auth="sha256", priv="aes128", auth_key="auth-s3cret", priv_key="priv-s3cret"):
    level = ("-l", "authPriv", "-x", PRIV[priv], "-X", priv_key) if priv else ("-l", "authNoPriv")
    return ("-v3", "-u", name, "-a", AUTH[auth], "-A", auth_key, *level)


def long_mldp(size):
    return e.pmsi(2, bytes.fromhex("06000104c0000201") + (size - 10).to_bytes(2) + b"\xfe" * (size - 10))


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """One collector for the tests that only read."""
    text = f"settle_seconds = 0\n{VRFS}[[vrf]]\nname = '{LONG_NAME}'\nroute_targets = '1:31'\n"
    text += "description = 'é'\n"
    text += "mode = 'spt-only'\numh_selection = 'highest-pe-address'\nspmsi_threshold_kbps = 5\n"
    text += "[snmp]\njunos_compat = true\nsys_name = 'rig'\nmax_response_size = 4000\n"
    text += "[[snmp.community]]\nname = 'public'\n[[snmp.community]]\nname = 'blue-s3cret'\nvrfs = 'blue'\n"
    text += "[[snmp.community]]\nname = 'near'\nallow = ['127.0.0.9/32', '::1']\n"
    text += "".join(user(f"{auth}-{priv}", auth, priv) for auth in AUTH for priv in PRIV)
    text += user("nms") + user("plain", priv=None) + user("tenant", more="vrfs = ['red']")
    rig = Rig(tmp_path_factory.mktemp("snmp"), text)
    rig.environment["MVPN_SNMP_LISTEN"] += f" [::1]:{rig.snmp.port}"
    six, v6_pe = (
        {"source": "2001:db8::1", "group": "ff3e::8000:1", "family": Family.IPV6_MCAST_VPN},
        "2001:db8::a",
    )
    key = e.spmsi("1:31", six["source"], six["group"], v6_pe)
    imports = [e.community(Subtype.VRF_ROUTE_IMPORT, f"{PE1}:7"), e.community(Subtype.SOURCE_AS, "65000:0")]
    try:
        rig.start().peer().send_table(
            *(update for table in five_vpns.tables().values() for update in table),
            *(ipmsi(tunnel=e.mldp(PE1, 77, 16)), spmsi(tunnel=e.mldp(PE1, 78)), join()),
            *(
                ipmsi(rd="65000:21", targets=[RED], tunnel=e.mldp(PE1, 77, 17)),
                ipmsi(PE2, RD2, [RED], e.mldp(PE2, 79)),
            ),
            spmsi(v6_pe, "1:31", targets=["1:31"], tunnel=long_mldp(53), **six),
            join(f"[{v6_pe}]", "1:31", **six),
            e.announce(e.leaf(key, "2001:db8::b"), PE3, [f"[{v6_pe}]:0"], None, six["family"]),
            *(ipmsi(PE2, f"1:{size}", ["1:31"], long_mldp(size)) for size in (105, 113, 200)),
            e.announce(e.unicast(RD1, "198.51.100.0/24"), PE1, [BLUE], None, Family.IPV4_MPLS_VPN, imports),
        )
        until_equal(lambda: served(rig, "blue"), 4)
        wait_for(lambda: number(rig, f"{HEALTH}.6.0"))
        yield rig
    finally:
        rig.stop()
    assert "s3cret" not in rig.log and "Traceback" not in rig.log


@pytest.mark.parametrize("community", ["public", f"public@{LONG_NAME}", "blue-s3cret"])
def test_the_whole_agent_walks_by_name(rig, community):
    credentials = ("-v2c", "-c", community)
    result = net_snmp(
        "snmpbulkwalk", rig, ".1", credentials=credentials, options=("-M", mib_path(), "-m", "ALL", "-OX")
    )
    assert result.returncode == 0 and "not increasing" not in result.stderr
    assert "Wrong Type" not in result.stdout
    named, numeric = values(result.stdout), walk(rig, ".1", credentials=credentials)
    assert len(numeric) >= len(named) > 40  # by name, tunnels whose octets do not print look alike
    # With -OX, each part of an index that decodes is in brackets, and what is left over is not.
    assert [name for name in named if not re.fullmatch(r"[\w-]+::\w+(\.0|(\[.*\])+|)", name, re.DOTALL)] == []
    pointers = {value[5:] for oid, value in numeric.items() if value.startswith("OID: ")} - {
        ".0.0",
        f"{ROOT}.3",
    }
    assert pointers <= numeric.keys()
    if community == "public":
        modules = {name.partition("::")[0] for name in named}
        assert len(modules) >= 13 and len(pointers) > 80


def test_rows_that_no_oid_can_hold_are_left_out_and_counted(rig):
    # 105 octets fit all three tunnel tables, 113 only RFC 8502's, and 200 none.
    assert number(rig, f"{HEALTH}.4.0") == 5
    row = f"{text_index(LONG_NAME)}.1.8.0.0.0.1.0.0.0.113.1.4.{PE2}"
    assert get(rig, f"{IPMSI}.5.{row}") == "OID: .0.0"


def test_v1_and_getnext_see_what_getbulk_sees(rig):
    expected = walk(rig, f"{ROOT}.1")
    for version in ("-v1", "-v2c"):
        assert (
            values(net_snmp("snmpwalk", rig, f"{ROOT}.1", credentials=(version, "-c", "public")).stdout)
            == expected
        )
    assert (
        "noSuchName" in net_snmp("snmpget", rig, f"{SPMSI}.8.1", credentials=("-v1", "-c", "public")).stderr
    )


def test_what_bgp_does_not_show_is_no_such_instance(rig):
    assert (
        "No Such Instance"
        in net_snmp("snmpget", rig, f".1.3.6.1.2.1.243.1.2.1.8.{text_index('blue')}").stdout
    )
    assert get(rig, f".1.3.6.1.2.1.243.1.2.1.8.{text_index(LONG_NAME)}") == "INTEGER: 1"
    assert "No Such Object" in net_snmp("snmpget", rig, f"{ROOT}.9.0").stdout


def test_set_is_not_writable(rig):
    for credentials, error in (
        (V2C, "notWritable"),
        (v3("nms"), "notWritable"),
        (("-v1", "-c", "public"), "noSuchName"),
    ):
        assert error in net_snmp("snmpset", rig, SYS_NAME, "s", "x", credentials=credentials).stderr


def test_each_vrf_has_a_context(rig):
    expected = {".1.3.6.1.2.1.168.1.5.1.8.1.4.232.1.1.1.32.1.4.198.51.100.1.32": "Hex-STRING: C0 00 02 01"}
    for credentials in (("-v2c", "-c", "public@blue"), (*v3("nms"), "-n", "blue")):
        assert walk(rig, ".1.3.6.1.2.1.168.1.5.1.8", credentials=credentials) == expected
        assert get(rig, ".1.3.6.1.2.1.168.1.2.0", credentials=credentials) == "Gauge32: 1"
        assert len(walk(rig, ".1.3.6.1.2.1.168.1.4.1.4", credentials=credentials)) == 17
    assert walk(rig, ".1.3.6.1.2.1.168.1.5") == {}
    assert "Bad context" in net_snmp("snmpget", rig, SYS_NAME, credentials=(*v3("nms"), "-n", "none")).stderr


def test_bgp4_mib_shows_the_session(rig):
    found = walk(rig, ".1.3.6.1.2.1.15")
    peer = {int(oid.split(".")[10]): value for oid, value in found.items() if oid.endswith(RR)}
    assert (peer[2], peer[7], peer[9], peer[15], peer[18]) == (
        "INTEGER: 6",
        f"IpAddress: {RR}",
        "INTEGER: 65000",
        "Counter32: 1",
        "INTEGER: 90",
    )
    assert (found[".1.3.6.1.2.1.15.2.0"], found[".1.3.6.1.2.1.15.4.0"]) == (
        "INTEGER: 65000",
        "IpAddress: 192.0.2.254",
    )


@pytest.mark.parametrize("auth", AUTH)
@pytest.mark.parametrize("priv", PRIV)
def test_each_v3_algorithm(rig, auth, priv):
    assert get(rig, SYS_NAME, credentials=v3(f"{auth}-{priv}", auth, priv)) == 'STRING: "rig"'


QUICK = ("-On", "-m", "", "-t", "1", "-r", "0")


@pytest.mark.parametrize(
    ("credentials", "counter"),
    [
        (v3("nms", auth_key="wrong-key"), ".1.3.6.1.6.3.15.1.1.5.0"),
        (v3("nms", priv_key="wrong-key"), ".1.3.6.1.6.3.15.1.1.6.0"),
        (v3("plain"), ".1.3.6.1.6.3.15.1.1.1.0"),
        (v3("nobody"), ".1.3.6.1.6.3.15.1.1.3.0"),
        (("-v2c", "-c", "wrong"), ".1.3.6.1.2.1.11.4.0"),
        (("-v2c", "-c", "nms"), ".1.3.6.1.2.1.11.4.0"),
        (("-v2c", "-c", "near"), ".1.3.6.1.2.1.11.4.0"),
        (("-v2c", "-c", "blue-s3cret@red"), ".1.3.6.1.2.1.11.4.0"),
    ],
)
def test_a_wrong_key_or_a_disallowed_source_gets_nothing_and_is_counted(rig, credentials, counter):
    before = number(rig, counter)
    assert get(rig, SYS_NAME, credentials=credentials, options=QUICK) is None
    assert number(rig, counter) > before


def test_a_lower_level_than_the_users_is_refused(rig):
    for credentials in (v3("nms", priv=None), ("-v3", "-u", "plain", "-l", "noAuthNoPriv")):
        result = net_snmp("snmpget", rig, SYS_NAME, credentials=credentials)
        assert "authorizationError" in result.stderr and "rig" not in result.stdout


def test_an_allowed_source_is_answered_over_ipv4_and_ipv6(rig):
    near = ("-v2c", "-c", "near")
    assert get(rig, SYS_NAME, credentials=(*near, "--clientaddr=127.0.0.9")) == 'STRING: "rig"'
    assert get(rig, SYS_NAME, credentials=near, address=f"udp6:[::1]:{rig.snmp.port}") == 'STRING: "rig"'
    assert get(rig, SYS_NAME, credentials=v3("plain", priv=None)) == 'STRING: "rig"'


def test_a_confined_user_sees_no_other_customers_rows_or_tunnels(rig):
    seen = walk(rig, ".1", credentials=v3("tenant"))
    assert not any(
        f".{text_index(name)}" in f"{oid} {value}"
        for oid, value in seen.items()
        for name in ("blue", LONG_NAME)
    )
    labels = {
        oid.removeprefix(f"{TUNNEL}.4."): value
        for oid, value in seen.items()
        if oid.startswith(f"{TUNNEL}.4.")
    }
    assert labels == {mldp_index(PE1, 77): "Gauge32: 17", mldp_index(PE2, 79): "Gauge32: 0"}
    assert len([oid for oid in seen if oid.startswith(".1.3.6.1.2.1.243.1.4.1.3.")]) == 2
    assert seen[f"{ROOT}.1.1.1.1.0"] == "Gauge32: 1"
    assert not any(
        oid.startswith((".1.3.6.1.2.1.15.", f"{ROOT}.3.1.2.", f"{ROOT}.3.1.7.", f"{ROOT}.3.1.8."))
        for oid in seen
    )
    assert get(rig, f"{SPMSI}.11.{spmsi_index()}", credentials=v3("tenant")) is None
    assert get(rig, SYS_NAME, credentials=(*v3("tenant"), "-n", "blue")) is None


def test_garbage_is_counted_and_a_huge_getbulk_is_cut(rig):
    varbinds = ber.tlv(0x30, ber.varbind(b"\x2b", b"\5\0") * 20)
    bulk = ber.tlv(0x30, b"\2\1\1\4\6public" + ber.tlv(0xA5, b"\2\1\1\2\1\0\2\4\x7f\xff\xff\xff" + varbinds))
    garbage = [
        b"",
        b"0",
        bulk[:-9],
        bulk[:20],
        b"0\x80" * 4000,
        ber.tlv(
            0x30,
            b"\2\1\1\4\6public"
            + ber.tlv(0xA0, b"\2\1\0" * 3 + ber.tlv(0x30, ber.varbind(b"\xff" * 60000 + b"\1", b"\5\0"))),
        ),
        random.Random(1).randbytes(999),
    ]
    before = number(rig, ".1.3.6.1.2.1.11.6.0")
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(10)
        for datagram in (*garbage, bulk):
            client.sendto(datagram, rig.snmp)
        assert 3800 < len(client.recv(65535)) <= 4000
    assert number(rig, ".1.3.6.1.2.1.11.6.0") == before + len(garbage)
    huge = net_snmp(
        "snmpbulkget",
        rig,
        ".1",
        credentials=v3("sha512-aes256", "sha512", "aes256"),
        options=("-Cr99999", "-m", ""),
    )
    assert 20 < len(values(huge.stdout)) < 200


def test_oids_increase_under_churn(make_rig):
    rig = make_rig().start()
    peer, done = rig.peer(), threading.Event()
    peer.send_table(*many(300))

    def churn():
        while not done.wait(0.01):
            group = f"232.0.{random.randrange(2)}.{random.randrange(256)}"
            changes = (
                spmsi(group=group, tunnel=e.mldp(PE1, random.randrange(999))),
                e.withdraw(e.spmsi(RD1, S, group, PE1)),
            )
            peer.send(random.choice(changes))

    def walk_again():
        walks.append([tuple(map(int, oid[1:].split("."))) for oid in walk(rig, ".1")])
        return len(walks) >= 3 and walks[-1] != walks[0]

    until_equal(lambda: served(rig), 300)
    walks, thread = [], threading.Thread(target=churn)
    thread.start()
    try:
        wait_for(walk_again, pause=0)
    finally:
        done.set()
        thread.join()
    assert all(oids == sorted(oids) for oids in walks)
    assert len({tuple(oids) for oids in walks}) > 1


def test_v3_polling_goes_on_across_a_restart_with_the_same_engine(make_rig):
    rig = make_rig(user("nms")).start()
    rig.peer().send_table(spmsi(), spmsi())
    received = f"{SPMSI}.11.{spmsi_index(BLUE)}"
    until_equal(lambda: get(rig, received, credentials=v3("nms")), "Counter32: 2")
    first = list(walk(rig, ".1.3.6.1.6.3.10.2.1", credentials=v3("nms")).values())
    assert get(rig, SYS_NAME, options=QUICK) is None  # with a user configured, `public` is off
    rig.stop()
    rig.start()
    remembered = (*v3("nms"), "-e", first[0].split(": ")[1].replace(" ", ""), "-Z", "1,500")
    second = list(walk(rig, ".1.3.6.1.6.3.10.2.1", credentials=remembered).values())
    assert (first[1], second[:2]) == ("INTEGER: 1", [first[0], "INTEGER: 2"])
    assert get(rig, received, credentials=remembered) == "Counter32: 2"
