"""`decode`, on what the real tools print."""

import base64
import json
from pathlib import Path

import pytest

from bench import bmp
from collector.lab import encode as e
from tests import capture_files as files
from tests.collector.captures.importing import tool
from tests.support import BLUE, PE1, RD1, cli, ipmsi, many, spmsi
from tests.wrappings import LINKS, TUNNELS

# Its end reads as hex in a dump's column of text, and it has a run of zeros that a dump folds.
TRICKY = e.announce(e.ipmsi(RD1, PE1), PE1, [BLUE], more=e.attribute(99, bytes(70) + b"ab cd 12" * 3 + b"ef"))
BROKEN = ipmsi(tunnel=e.pmsi(99))
MESSAGES = [spmsi(), TRICKY, files.KEEPALIVE, BROKEN]


def decoded(text):
    return json.loads(cli("decode", "--json", input=text).stdout)


def as_hex(*messages):
    found = decoded(b"".join(messages).hex())
    assert not found["unsure"]
    return found


def lines(data, width):
    return [data[at : at + width] for at in range(0, len(data), width)]


@pytest.mark.process
@pytest.mark.parametrize(
    "command",
    [
        *(
            "xxd",
            "xxd -g1",
            "xxd -u -c 32 -g4",
            "xxd -a",
            "xxd -p",
            "xxd -i",
            "xxd -d",
            "xxd -c 8",
            "xxd -o 4660",
        ),
        *("od", "od -x", "od -b", "od -tx1", "od -Ax -tx1z", "od -Ad -tu1", "od -tx4", "od -An -tx1 -v"),
        *(
            "hexdump",
            "hexdump -C",
            "hexdump -x",
            "hexdump -b",
            "hexdump -o",
            "hexdump -d",
            "od -d",
            "od -td1",
            "xxd -b",
            "base64",
        ),
    ],
)
def test_each_dump_of_messages_says_what_their_hex_does(command):
    for messages in ([spmsi()], [TRICKY], [BROKEN], MESSAGES):
        assert decoded(tool(*command.split(), given=b"".join(messages))) == as_hex(*messages)


@pytest.mark.process
@pytest.mark.parametrize(
    "command",
    [
        *(f"tcpdump -nr capture {option}" for option in ("-x", "-X", "-xx", "-XX", "-eXX")),
        *(
            f"tshark -r capture {option}"
            for option in ("-x", "-Px", "--hexdump noascii", "--hexdump delimit")
        ),
        *(f"tshark -r capture -qz follow,tcp,{mode},0" for mode in ("hex", "raw", "yaml")),
        "tshark -r capture -T json -x",
        "tshark -r capture -T fields -e tcp.payload",
    ],
)
@pytest.mark.parametrize("size", [1400, 70])
def test_what_tcpdump_and_wireshark_print_of_a_stream(command, size):
    Path("capture").write_bytes(files.pcap(files.stream(b"".join(MESSAGES), size)))
    assert decoded(tool(*command.split())) == as_hex(*MESSAGES)


@pytest.mark.process
def test_both_directions_of_a_followed_stream():
    wire = files.Wire()
    Path("capture").write_bytes(files.pcap(wire.open() + wire.send(spmsi())))
    found = decoded(tool("tshark", "-r", "capture", "-qz", "follow,tcp,hex,0"))
    assert (len(found["announced"]), len(found["notes"]), found["unsure"]) == (1, 4, [])


@pytest.mark.parametrize("name", [*LINKS, *TUNNELS])
def test_a_whole_frame(name):
    packet = files.segment(1, BROKEN)
    frame = LINKS[name][1](packet) if name in LINKS else TUNNELS[name](packet)
    assert decoded(frame.hex()) == as_hex(BROKEN)


STAMP = "Dec 20 04:00:00.123456"
LOGS = {
    "a time on each line": lambda m: "".join(f"{STAMP}  {one.hex(' ')}\n" for one in lines(m, 20)),
    "words between dumps": lambda m: (
        f"{STAMP} BGP RECV message type 2 (Update) length 96\n"
        + "".join(f"{STAMP} BGP RECV {one.hex(' ')}\n" for one in lines(m, 16))
        + f"{STAMP} bgp_read_v4_update: done with 192.0.2.1 (Internal AS 65000) received 96\n"
    ),
    "other lines inside a dump": lambda m: f"{STAMP} mib2d: ifIndex 12\n".join(
        f"{one.hex(' ')}\n" for one in lines(m, 16)
    ),
    "a message dump": lambda m: (
        "*Mar  1 00:01:02: %BGP-4-MSGDUMP: unsupported or mal-formatted message "
        + "received from 192.0.2.1:\n"
        + "".join(f"{one.hex(' ', -2).upper()} \n" for one in lines(m, 32))
    ),
    "on the same line": lambda m: f"%BGP-3-NOTIFICATION: 3/1 (update malformed) 0 bytes {m.hex(' ', -2)}\n",
    "long words": lambda m: "".join(
        f"RP/0/0/CPU0:{STAMP} : bgp[1052]: {one.hex(' ', -4)}\n" for one in lines(m, 16)
    ),
    "a time and an offset": lambda m: "".join(
        f"{STAMP} rr1 bgpd[77]: {16 * n:04x}: {one.hex(' ')}\n" for n, one in enumerate(lines(m, 16))
    ),
    "json": lambda m: json.dumps({"time": 17.5, "header": f"0x{m[:19].hex()}", "body": f"0x{m[19:].hex()}"}),
    "quoted in a mail": lambda m: "".join(
        f"> {16 * n:04x}  {one.hex(' ')}\n" for n, one in enumerate(lines(m, 16))
    ),
    "an address and a column of text": lambda m: "".join(
        f"{STAMP} BGP: 0x{0x55D0C0DE0008 + 8 * n:016x}: {one.hex(' '):<24} {'.' * len(one)}\n"
        for n, one in enumerate(lines(m, 8))
    ),
    "python": repr,
    "python in json": lambda m: json.dumps({"raw": repr(m)}),
    "a list": lambda m: str(list(m)),
    "c strings": lambda m: " \\\n".join(
        '"' + "".join(f"\\x{o:02x}" for o in one) + '"' for one in lines(m, 16)
    ),
    "octal escapes": lambda m: "".join(f"\\{octet:03o}" for octet in m),
    "a c array": lambda m: "char peer0_0[96] = { /* Packet 4 */\n" + ", ".join(map(hex, m)) + " };",
    "base64": base64.b64encode,
    "bmp": lambda m: bmp.Monitored(PE1).routes(m).hex(),
}


@pytest.mark.parametrize("name", LOGS)
def test_logs_and_strings(name):
    for message in (spmsi(), TRICKY, BROKEN):
        assert decoded(LOGS[name](message)) == as_hex(message)


def test_a_number_on_the_next_line_of_a_log_does_not_make_up_for_a_lost_octet():
    found = decoded(LOGS["a time on each line"](spmsi()[:-1]) + f"{STAMP} BGP RECV KeepAlive length 19\n")
    assert "only part of the message" in found["unsure"][0] and not found["errors"]


def test_updates_without_their_headers():
    bodies = [one[19:].hex() for one in many(2)]
    assert (
        decoded("\n".join(bodies)) == json.loads(cli("decode", "--json", *bodies).stdout) == as_hex(*many(2))
    )
    logged = (f"{STAMP} | parser | parsing UPDATE (90) {one[19:].hex(' ', -2)}\n" for one in many(2))
    assert decoded("".join(logged)) == as_hex(*many(2))


@pytest.mark.parametrize(
    "text",
    [
        LOGS["a time on each line"](spmsi()[1:] + TRICKY),
        f"{spmsi().hex(' ')}\n{TRICKY!r}",
        (spmsi()[:-19] + files.KEEPALIVE).hex(),
    ],
    ids=["its start lost", "another form", "cut just so"],
)
def test_a_message_that_cannot_be_read_beside_one_that_can_is_not_passed_over_in_silence(text):
    output = cli("decode", input=text).stdout
    assert "unclear: " in output and "malformed" not in output


@pytest.mark.process
def test_several_dumps_in_a_row():
    messages = many(3)
    assert decoded(b"\n".join(tool("xxd", given=one) for one in messages)) == as_hex(*messages)


@pytest.mark.process
@pytest.mark.parametrize("command", ["xxd", "hexdump -C", "od -An -tx1 -v", "xxd -p -c 10"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: rows[:4],
        lambda rows: rows[:3] + rows[4:],
        lambda rows: rows[:4] + rows[3:],
        lambda rows: rows[2:],
    ],
    ids=["cut", "a line lost", "a line twice", "no start"],
)
def test_a_dump_that_was_copied_wrongly_is_never_called_malformed(command, spoil):
    result = cli("decode", input=b"\n".join(spoil(tool(*command.split(), given=spmsi()).splitlines())))
    assert "malformed" not in result.output
    assert "unclear: " in result.stdout or "found no BGP message" in result.stderr
