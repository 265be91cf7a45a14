"""The protocol octet for octet: each case of RFC 3414 section 3.2 against snmpd, engine IDs and sizes."""

import hashlib
import hmac
import os
import socket
from functools import cache
from pathlib import Path

from cryptography.hazmat.decrepit.ciphers.modes import CFB
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from agent.ber import integer, oid_ber, parse_oid, tlv, varbind
from bench.rig import free_endpoint, running, wait_for
from schema.bgp.protocol import Family
from tests.e2e.test_snmp import v3
from tests.support import SPMSI, V2C, get, need, net_snmp, spmsi, until_equal, user, values, walk

ENGINE, OLD_ENGINE = bytes.fromhex("80001f88050102030405060708"), bytes.fromhex("80001f88050807060504030201")
AUTH, PRIV, REPORTABLE = 1, 2, 4
GET, RESPONSE, TRAP, REPORT = 0xA0, 0xA2, 0xA7, 0xA8
USM_STATS = ".1.3.6.1.6.3.15.1.1"
LEVEL, WINDOW, USER_NAME, ENGINE_ID, DIGEST, DECRYPTION = (f"{USM_STATS}.{n}.0" for n in range(1, 7))
PE = "2001:db8::a"
SYS_NAME = ".1.3.6.1.2.1.1.5.0"
DIGEST_SIZE, SALT = 24, b"saltsalt"


@cache
def localised(password, engine):
    """RFC 3414 section A.2, with SHA-256 (RFC 7860)."""
    key = hashlib.sha256((password.encode() * 2**20)[: 2**20]).digest()
    return hashlib.sha256(key + engine + key).digest()


def aes(password, engine, boots, time, salt):
    vector = boots.to_bytes(4) + time.to_bytes(4) + salt
    return Cipher(algorithms.AES(localised(password, engine)[:16]), CFB(vector))


def signature(password, engine, message):
    return hmac.digest(localised(password, engine), message, "sha256")[:DIGEST_SIZE]


def request(
    name="nms", flags=AUTH | PRIV | REPORTABLE, engine=ENGINE, boots=1, time=1, kind=GET, salt=SALT, **wrong
):
    names = tlv(0x30, varbind(oid_ber(tuple(map(int, SYS_NAME[1:].split(".")))), b"\5\0"))
    data = tlv(0x30, tlv(4, engine) + tlv(4, b"") + tlv(kind, integer(2, 4242) + 2 * integer(2, 0) + names))
    if flags & PRIV:
        data = tlv(
            4, aes(wrong.get("priv_key", "priv-s3cret"), engine, boots, time, SALT).encryptor().update(data)
        )
    blank = bytes(wrong.get("digest_size", DIGEST_SIZE) * (flags & AUTH))
    fields = tlv(4, engine) + integer(2, boots) + integer(2, time) + tlv(4, name.encode()) + tlv(4, blank)
    parameters = wrong.get("parameters") or tlv(0x30, fields + tlv(4, salt if flags & PRIV else b""))
    header = tlv(0x30, integer(2, 77) + integer(2, 65507) + tlv(4, bytes([flags])) + integer(2, 3))
    message = tlv(0x30, integer(2, 3) + header + tlv(4, parameters) + data)
    digest = signature(wrong.get("auth_key", "auth-s3cret"), engine, message)[: len(blank)]
    return message.replace(tlv(4, blank), tlv(4, digest), 1) if blank else message


def parts(data):
    """The tag and contents of each encoding in a row."""
    while data:
        extra = data[1] - 0x80 if data[1] > 0x80 else 0
        end = 2 + extra + (int.from_bytes(data[2 : 2 + extra]) if extra else data[1])
        yield data[0], data[2 + extra : end]
        data = data[end:]


def contents(data):
    return [content for _, content in parts(data)]


def read(message):
    _, header, parameters, data = contents(*contents(message))
    message_id, _, (flags,), _ = contents(header)
    engine, boots, time, name, digest, salt = contents(*contents(parameters))
    if flags & AUTH:
        assert digest == signature("auth-s3cret", engine, message.replace(digest, bytes(DIGEST_SIZE)))
    if flags & PRIV:
        cipher = aes("priv-s3cret", engine, int.from_bytes(boots), int.from_bytes(time), salt)
        (data,) = contents(cipher.decryptor().update(data))
    kind, pdu = list(parts(data))[-1]
    request_id, (status,), _, varbinds = contents(pdu)
    oid = "." + ".".join(map(str, parse_oid(contents(contents(varbinds)[0])[0])))
    said = {
        "id": int.from_bytes(message_id),
        "engine": engine,
        "boots": boots,
        "name": name,
        "status": status,
    }
    # A report on a request that was not decrypted cannot have its ID, and the RFCs fix no other.
    return (kind, flags, oid), said | {"has its request's ID": int.from_bytes(request_id) == 4242}


def ask(endpoint, message):
    """A discovery follows it, so that silence needs no waiting."""
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(20)
        client.sendto(message, endpoint)
        client.sendto(request("", REPORTABLE, b"").replace(integer(2, 77), integer(2, 78), 1), endpoint)
        answer = read(client.recv(65535))
    return answer if answer[1]["id"] == 77 else (None, None)


CASES = {
    "1: security parameters that do not parse": (request(parameters=b"\x30\3\2\1\1"), None),
    "3: discovery": (request("", REPORTABLE, b"", 0, 0), (REPORT, 0, ENGINE_ID)),
    "3: an old engine ID": (request(engine=OLD_ENGINE), (REPORT, 0, ENGINE_ID)),
    "3: an old engine ID, in the clear": (
        request("plain", AUTH | REPORTABLE, OLD_ENGINE),
        (REPORT, 0, ENGINE_ID),
    ),
    "3: no engine ID, encrypted": (request(engine=b""), (REPORT, 0, ENGINE_ID)),
    "3: a trap is never reported on": (request("plain", AUTH, OLD_ENGINE, kind=TRAP), None),
    "3: nor what is not reportable": (request(flags=AUTH | PRIV, engine=OLD_ENGINE), None),
    "4: an unknown user": (request("nobody"), (REPORT, 0, USER_NAME)),
    "4: an unknown user, in the clear": (request("nobody", REPORTABLE), (REPORT, 0, USER_NAME)),
    "4: no user": (request("", REPORTABLE), (REPORT, 0, USER_NAME)),
    "5: privacy from a user without it": (request("plain"), (REPORT, 0, LEVEL)),
    "5: no privacy from a user with it": (request(flags=AUTH | REPORTABLE), (RESPONSE, AUTH, SYS_NAME)),
    "5: no authentication": (request(flags=REPORTABLE), (RESPONSE, 0, SYS_NAME)),
    "6: a wrong key": (request(auth_key="wrong-key"), (REPORT, 0, DIGEST)),
    "6: a wrong key, in the clear": (
        request("plain", AUTH | REPORTABLE, auth_key="wrong-key"),
        (REPORT, 0, DIGEST),
    ),
    "6: a digest that is cut short": (request(digest_size=12), (REPORT, 0, DIGEST)),
    "7: time synchronisation": (request("plain", AUTH | REPORTABLE, boots=0, time=0), (REPORT, AUTH, WINDOW)),
    "7: another boot count": (request(boots=2), (REPORT, AUTH, WINDOW)),
    "7: a time far ahead": (request(time=1000), (REPORT, AUTH, WINDOW)),
    "7: a time within the window": (request(time=140), (RESPONSE, AUTH | PRIV, SYS_NAME)),
    "8: a salt that is cut short": (request(salt=b"salt"), (REPORT, 0, DECRYPTION)),
    "8: a wrong privacy key": (request(priv_key="wrong-key"), None),
    "12: sound": (request(), (RESPONSE, AUTH | PRIV, SYS_NAME)),
    "12: sound, in the clear": (request("plain", AUTH | REPORTABLE), (RESPONSE, AUTH, SYS_NAME)),
}
_SNMPD = f"""exactEngineID 0x{ENGINE.hex()}
createUser nms SHA-256 auth-s3cret AES priv-s3cret
createUser plain SHA-256 auth-s3cret
rouser nms priv
rouser plain auth
rocommunity public 127.0.0.1
"""


def test_each_case_is_answered_and_counted_as_by_snmpd(make_rig, tmp_path):
    need("/usr/sbin/snmpd")
    text = f"[snmp]\nengine_id = '0x{ENGINE.hex()}'\n[[snmp.community]]\nname = 'public'\n"
    rig, theirs = make_rig(text + user("nms") + user("plain", priv=None)).start(), free_endpoint()
    Path("snmpd.conf").write_text(_SNMPD)
    command = "/usr/sbin/snmpd", "-f", "-C", "-c", "snmpd.conf", "-I", "-smux", "-Ln", f"udp:{theirs}"

    def outcome(endpoint, message):
        before = walk(rig, USM_STATS, address=str(endpoint))
        answer = ask(endpoint, message)
        after = walk(rig, USM_STATS, address=str(endpoint))
        return *answer, {oid: int(after[oid].split()[1]) - int(before[oid].split()[1]) for oid in after}

    with running(command, env={**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": str(tmp_path / "snmpd")}):
        wait_for(lambda: get(rig, SYS_NAME, address=str(theirs), options=("-On", "-m", "", "-t", "0.2")))
        for name, (message, expected) in CASES.items():
            ours, net_snmps = outcome(rig.snmp, message), outcome(theirs, message)
            net_snmps[2][DECRYPTION] += (
                "wrong privacy key" in name
            )  # we count it, as nothing else would show it
            assert ours == net_snmps and ours[0] == expected, name


def test_a_poller_that_remembers_another_engine_id_finds_ours(make_rig):
    rig = make_rig(user("nms")).start()
    engine_id = rig.json("status")["engine_id"]
    assert f"engine ID is {engine_id}" in rig.log and engine_id in rig.cli("status").stdout
    (_, _, report), said = ask(rig.snmp, request(engine=OLD_ENGINE))
    assert (report, f"0x{said['engine'].hex()}") == (ENGINE_ID, engine_id)
    assert ask(rig.snmp, request(engine=said["engine"]))[0] == (RESPONSE, AUTH | PRIV, SYS_NAME)

    rig.config.write_text(f"[snmp]\nengine_id = '{ENGINE.hex(':')}'\n{user('nms')}")
    assert rig.json("status")["engine_id"] == engine_id  # until it restarts
    rig.stop()
    assert rig.start().json("status")["engine_id"] == f"0x{ENGINE.hex()}"
    assert ask(rig.snmp, request(boots=2))[0] == (RESPONSE, AUTH | PRIV, SYS_NAME)


def test_a_request_may_be_as_large_as_is_advertised(make_rig):
    rig = make_rig(f"[[snmp.community]]\nname = 'public'\n{user('nms')}").start()
    flows = [{"source": "2001:db8::1", "group": f"ff3e::8000:{number:x}"} for number in range(100)]
    rig.peer().send_table(*(spmsi(PE, family=Family.IPV6_MCAST_VPN, tunnel=None, **one) for one in flows))
    until_equal(lambda: len(walk(rig, f"{SPMSI}.11")), 100)
    instances = walk(rig, f"{SPMSI}.11")
    for credentials in (V2C, ("-v1", "-c", "public"), v3("nms")):
        assert values(net_snmp("snmpget", rig, *instances, credentials=credentials).stdout) == instances
    assert get(rig, ".1.3.6.1.6.3.10.2.1.4.0") == "INTEGER: 65507"

    def padded(size):
        names = tlv(0x30, varbind(oid_ber((1, 3, 6, 1, 2, 1, 1, 7, 0)), tlv(4, bytes(size))))
        return tlv(0x30, b"\2\1\1\4\6public" + tlv(GET, 3 * integer(2, 0) + names))

    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(20)
        assert client.sendto(padded(65507 - (len(padded(60000)) - 60000)), rig.snmp) == 65507
        assert client.recv(65535).endswith(integer(2, 72))
