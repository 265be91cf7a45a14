"""One small network by BMP, live or from a capture. PE1 has the source, and the two others have joined."""

import json
import struct
from pathlib import Path

from bench import bmp
from collector.bmp.messages import BmpType
from collector.lab import encode as e
from tests import capture_files as files
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, RD3, RR, G, S, cli, ipmsi

ONE, TWO, THREE = PEERS = [bmp.Monitored(pe) for pe in (PE1, PE2, PE3)]
JOIN = e.source_join(RD1, S, G)
LEAVE = e.withdraw(JOIN)
UPS = b"".join(peer.up() for peer in PEERS)
TO_STATION = {"source": RR, "ports": (40000, 11019)}


def own_join(pe, toward=PE1):
    return e.announce(JOIN, pe, [f"{toward}:7"])


ROUTES = {
    ONE: [ipmsi()],
    TWO: [ipmsi(PE2, RD2, tunnel=None), own_join(PE2)],
    THREE: [ipmsi(PE3, RD3, tunnel=None), own_join(PE3)],
}


def tables(flags=0, peers=PEERS):
    return b"".join(peer.table(*ROUTES[peer], flags=flags) for peer in peers)


def mirrored(peer, *codes, pdu=None, flags=0):
    """RFC 7854 section 4.7. Code 0 is an errored PDU, and 1 is lost messages."""
    fields = [struct.pack("!HHH", 1, 2, code) for code in codes]
    if pdu is not None:
        fields.append(struct.pack("!HH", 0, len(pdu)) + pdu)
    return bmp.message(BmpType.ROUTE_MIRRORING, peer.header(flags) + b"".join(fields))


class Feed:
    """What the commands say after some BMP, with a pause of two minutes after each part."""

    def check(self):
        result = self.cli("check")
        return result.exit_code, result.stdout

    def json(self, *arguments):
        return json.loads(self.cli(*arguments, "--json").stdout)

    def stream(self):
        flow = self.json("flow", BLUE, S, G)
        return flow["verdict"], [one["pe"] for one in flow["receivers"]], flow["receivers_complete"]


class Live(Feed):
    def __init__(self, lab):
        self.lab, self.cli = lab, lab.cli

    def take(self, *parts):
        for part in parts:
            self.lab.bmp(part).wait(121)
        return self


class Imported(Feed):
    cli = staticmethod(cli)

    def take(self, *parts):
        first, *later = bmp.initiation("rr") + parts[0], *parts[1:], bmp.message(1, ONE.header())
        timed, seq = [(0, files.stream(first, **TO_STATION))], 1000 + len(first)
        for number, part in enumerate(later, 1):
            timed.append((121 * number, files.stream(part, seq=seq, **TO_STATION)[1:]))
            seq += len(part)
        Path("bmp.pcap").write_bytes(files.timed(*timed))
        assert cli("import", "bmp.pcap").exit_code == 0
        return self
