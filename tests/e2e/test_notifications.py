"""Notifications, as Net-SNMP's snmptrapd receives them."""

import os
import subprocess
from contextlib import contextmanager

from bench.rig import end, free_endpoint, wait_for
from collector.lab import encode as e
from tests.support import (
    HEALTH,
    PE2,
    RD1,
    RD2,
    ROOT,
    RR,
    VRFS,
    G,
    S,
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
    log.touch()
    command = ["/usr/sbin/snmptrapd", "-f", "-C", "-c", conf, "-n", "-X", "-Lf", log, "-F", r"@%P|%V|%v\n"]
    command += ["-M", mib_path(), "-m", "ALL", f"udp:{endpoint}"]
    environment = {**os.environ, "SNMP_PERSISTENT_DIR": str(directory / "trapd")}

    def received():
        lines = [line[1:].split("|") for line in log.read_text().splitlines() if line.startswith("@")]
        return [(parts[0], parts[2].split("::")[-1], parts[3:]) for parts in lines]

    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            wait_for(lambda: "NET-SNMP version" in log.read_text())
            yield received
        finally:
            end(process)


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

        def joins():
            return sum(name == "mvpnMvrfGroupJoined" for _, name, _ in received())

        until_equal(lambda: joins() + number(rig, f"{HEALTH}.5.0"), 100)
        assert 1 <= joins() <= 5
