"""Our parsers as functions of raw bytes, for atheris and Hypothesis. Each raises only on a bug of ours."""

import bz2
import functools
import json
import lzma
import tempfile
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

from agent import ber
from agent.diagnosis.survey import Survey
from agent.identity import Identity
from agent.mibs.catalogue import served
from agent.snmp.pysnmp_internals.engine import Engine
from agent.snmp.responder import Responder
from agent.snmp.tree import Tree
from agent.tables.collector_rows import AgentStatus
from agent.tables.model import Model
from bench import bmp as lab_bmp
from collector.bmp.reader import BmpReader
from collector.captures.formats import Readers, identify
from collector.captures.layers import PacketDecoder
from collector.captures.links import LINK_TYPES
from collector.captures.notes import ImportNotes
from collector.captures.peers import CapturedPeers
from collector.captures.source import CaptureFile, CutOffError
from collector.events import Messages
from collector.feed.lines import Translator
from collector.lab import encode as e
from collector.lab.speaker import open_message
from collector.pasted import messages as pasted_messages
from collector.wire.explain import explain
from collector.wire.messages import frame, split_messages
from collector.wire.update import decode_either_way
from collector.writer.views import choose_view
from schema import times
from schema.answers import json_text
from schema.bgp import notation
from schema.bgp.protocol import MCAST_FAMILIES, Family
from schema.errors import OperatorError
from schema.records import Change, Collector, Kind, Peer, SessionRows, StoredRoute
from schema.settings import typed
from schema.settings.file import SAMPLE, parse_settings
from schema.settings.model import Settings
from schema.settings.serving import DEFAULT_ROOT, Snmp
from tests import capture_files, five_vpns, wrappings

_LINK_TYPES = list(LINK_TYPES)
_JUNOS = Settings(snmp=Snmp(junos_compat=True))
_TREE = Tree(served(True), DEFAULT_ROOT, confined=False, in_vrf=False)
_UPDATES = [update for table in five_vpns.tables().values() for update in table]


def _model(bodies):
    model = Model(_JUNOS, AgentStatus())
    peer = Peer(1, 1, "192.0.2.1", 1.0, up=True, families=30)
    model.set_sessions(SessionRows({1: Collector(1, "a", False)}, {1: peer}, {}))
    for body in bodies:
        update = decode_either_way(body, 0)
        for nlri, path_id, attributes in update.announced:
            seq = model.seq + 1
            row = StoredRoute(
                *(seq, 1, seq, 0, nlri.family, nlri.type, nlri.raw, nlri.rd, "", attributes, update.pmsi),
                *(update.fault, 1, 0, 0, 1.0, 1.0, 1.0, path_id),
            )
            model.apply(Change(seq, 1, 1.0, Kind.ANNOUNCED, False, None, None, None, row))
    model.finish()
    return model


def update(data):
    """An UPDATE, all the way to JSON, findings and a walk of the agent."""
    json_text(explain([(frame(2, data[:65000]), True)]))
    model = _model(data.split(b"\xff" * 16) if b"\xff" * 16 in data else [data])
    if model.seq:
        survey = Survey(model.tables.whole)
        list(survey.update(model.network.vrfs))
        survey.conditions()
        last = ()
        for name, value in _TREE.after(model.everyone, b"", (1, 3)):
            if value is ber.END_OF_MIB_VIEW:
                break
            oid = ber.parse_oid(name)
            assert last < oid and len(oid) <= 128
            last = oid


def settings(data):
    with suppress(ValueError):
        parse_settings(typed.decode_text(data), Path("/nonexistent"), secrets=False)


def words(data):
    """What people type in a flag."""
    text = data.decode(errors="surrogateescape")
    with suppress(ValueError):
        target = notation.parse_target(text)
        assert notation.parse_target(target) == target
    with suppress(ValueError):
        rd = notation.parse_rd(text)
        assert notation.parse_rd(notation.rd_text(rd)) == rd
    for parse in (typed.endpoint, typed.subnet, typed.oid, typed.group_ranges):
        with suppress(ValueError, OperatorError):
            parse(text)
    with suppress(ValueError):
        times.time_text(times.parse_time(text, 1.7e9))
    assert notation.printable(text).isprintable()


def pasted(data):
    with suppress(OperatorError):
        json_text(pasted_messages.decode(data.decode(errors="replace")))


def packet(data):
    """A frame, of the link type that its first octet picks."""
    peeler = PacketDecoder(Counter())
    for _ in range(2) if data else ():  # a fragment needs a second
        peeler.segment(0.0, _LINK_TYPES[data[0] % len(_LINK_TYPES)], data[1:])
    peeler.finish()


def lines(data):
    translator = Translator()
    for line in data.split(b"\n"):
        translator.events(line)


@functools.cache
def _engine():
    responder = Responder(_model(update[19:] for update in _UPDATES))

    def answer(grant, request):
        try:
            response = responder.answer(grant, request)
            responder.read_ahead()
        except Exception as error:
            raise SystemExit("the responder raised") from error  # the engine would catch anything less
        return response

    return Engine(Snmp(), Identity(b"fuzzing", 1), lambda: 1.0, answer)


def snmp(data):
    with suppress(ValueError):
        ber.requested_oids(data)
    replies = []
    _engine().receive(data, ("127.0.0.1", 9), replies.append)
    assert all(len(reply) <= Snmp().max_response_size for reply in replies)


def capture(data):
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        with closing(CaptureFile(Path(file.name))) as source, suppress(OperatorError):
            readers = Readers(CapturedPeers(SessionRows({}, {}, {})), ImportNotes(), None)
            with suppress(CutOffError):
                list(readers.events(identify(source)))
            list(readers.finish())


def bmp(data):
    """A router's stream, in two pieces, as far as the routes in it."""
    reader, peer = BmpReader("192.0.2.250"), Peer(1, 1, "192.0.2.1", 1.0)
    events = reader.feed(0.0, data[: len(data) // 2]) + reader.feed(0.0, data[len(data) // 2 :])
    for event in events + reader.close(1.0, "closed"):
        if isinstance(event, Messages):
            assert b"".join(split_messages(event.data)) == event.data
            for message in split_messages(event.data):
                choose_view(peer, decode_either_way(message[19:], event.add_path), event.post_policy)
        assert all(field.isprintable() for field in event if isinstance(field, str))


_MONITORED = lab_bmp.Monitored("192.0.2.1", add_path=MCAST_FAMILIES)
_BMP = [
    lab_bmp.message(
        6, _MONITORED.header() + b"\0\1\0\2\0\0\0\0" + len(_UPDATES[0]).to_bytes(2) + _UPDATES[0]
    ),
    lab_bmp.initiation("rr") + _MONITORED.up() + _MONITORED.table(*_UPDATES[:2]),
    _MONITORED.routes(_UPDATES[0], flags=0x40) + _MONITORED.down(3, frame(3, b"\6\2\2hi")),
    lab_bmp.message(1, _MONITORED.header()) + lab_bmp.message(5, b"\0\1\0\2\0\2\0\0\0\4full"),
]


def _request(tag, oid):
    varbinds = ber.tlv(0x30, ber.varbind(ber.oid_ber(oid), b"\5\0"))
    return ber.tlv(0x30, b"\2\1\1\4\6public" + ber.tlv(tag, b"\2\1\7\2\1\0\2\1\5" + varbinds))


_NEIGHBOR = {"address": {"local": "127.0.0.1", "peer": "127.0.0.2"}, "asn": {"local": 1, "peer": 1}}
_SIDE = {
    "address": "127.0.0.2",
    "as": 1,
    "id": "192.0.2.1",
    "hold": 9,
    "capabilities": {"route-refresh": True},
}
_V3_DISCOVERY = (
    "303e020103301102042a2a2a2a020300ffe30401040201030410300e0400020100020100040004000400301404000400"
)
_SEGMENT = capture_files.segment(1, _UPDATES[0])
_LINES = [_SEGMENT[at : at + 16] for at in range(0, len(_SEGMENT), 16)]
_WIRE = capture_files.Wire()
SEEDS = {
    pasted: [
        text.encode()
        for text in (
            "".join(f"0x{16 * n:04x}:  {line.hex(' ', -2)}  ....\n" for n, line in enumerate(_LINES)),
            "0000000 177777 177777\n*\n0000020 011400 000004\n0000023",
            "".join(f"Dec 20 04:00:00.1 {line.hex(' ')}\n" for line in _LINES),
            repr(_UPDATES[0]),
            f"char packet[] = {{ /* 1 */ {', '.join(map(hex, _UPDATES[0]))} }};",
            _UPDATES[0][19:].hex(),
        )
    ],
    packet: [
        *(bytes([_LINK_TYPES.index(link)]) + wrap(_SEGMENT) for link, wrap in wrappings.LINKS.values()),
        *(b"\0" + wrappings.ethernet(wrap(_SEGMENT)) for wrap in wrappings.TUNNELS.values()),
    ],
    update: [
        *(one[19:] for one in _UPDATES),
        b"\xff".join(one[1:16] + one[19:] for one in _UPDATES[:12]),
        e.announce(e.unicast("1:1", "192.0.2.0/24"), "192.0.2.1", ["1:1"], family=Family.IPV4_MPLS_VPN)[19:],
        open_message(65000, "192.0.2.1", 90, MCAST_FAMILIES),
    ],
    settings: [SAMPLE.read_bytes(), SAMPLE.read_bytes().replace(b"\n# [", b"\n[").replace(b"\n# ", b"\n#")],
    words: [b"target:65000:1", b"1.10:1", b"[2001:db8::1]:5", b"2026-03-01T14:30Z", b"1h30m", b"0xff:0a"],
    lines: [
        json.dumps(line).encode()
        for line in (
            {"type": "updates", "time": 1, "peer": "127.0.0.2", "data": "AAAA"},
            {"type": "neighbors", "subnets": ["127.0.0.0/8"]},
            {"type": "state", "neighbor": {**_NEIGHBOR, "state": "up"}},
            {"type": "negotiated", "neighbor": {**_NEIGHBOR, "negotiated": {"hold_time": 9, "families": []}}},
            {"type": "open", "neighbor": {**_NEIGHBOR, "message": {"header": "0x" + "ff" * 16 + "001301"}}},
            [{"fsm": "ESTABLISHED", "local": _SIDE, "peer": _SIDE, "families": ["ipv4 mcast-vpn"]}],
        )
    ],
    snmp: [
        *(_request(tag, (*DEFAULT_ROOT, 1, 1, 4, 3)) for tag in (0xA0, 0xA1, 0xA3, 0xA5)),
        bytes.fromhex(_V3_DISCOVERY + "a00e02042a2a2a2a0201000201003000"),
    ],
    bmp: _BMP,
    capture: [
        _BMP[0],
        capture_files.pcap(capture_files.stream(_BMP[0], 90, ports=(1, 2))),
        capture_files.pcap(capture_files.session(_UPDATES[:2])),
        capture_files.pcapng(capture_files.session(_UPDATES[:2])),
        capture_files.bgp4mp(1, _UPDATES[0]) + capture_files.state_change(2, 6, 1),
        capture_files.table_dump(1, e.ipmsi("1:1", "192.0.2.1"), b""),
        capture_files.peer_index(1)
        + capture_files.table_entry(1, bytes(4) + e.ipmsi("1:1", "192.0.2.1"), subtype=12),
        capture_files.pcap(_WIRE.open() + _WIRE.send(_UPDATES[0]) + capture_files.Wire(1).open()),
        capture_files.pcap(wrappings.fragments(_SEGMENT, 64, 1)),
        *(pack(capture_files.bgp4mp(1, _UPDATES[0], subtype=9)) for pack in (bz2.compress, lzma.compress)),
    ],
}
