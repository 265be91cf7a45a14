"""A peer with Graceful Restart's restart bit may be silent for minutes before it sends its table."""

from pathlib import Path

import pytest

from bench import bmp
from collector.bmp.messages import BmpType
from collector.events import Established, SessionDetails
from collector.lab import encode as e
from collector.lab.speaker import open_message
from collector.wire.messages import HEADER_SIZE, frame
from schema.bgp.protocol import MCAST_FAMILIES
from tests import capture_files as files
from tests.agent.diagnosis.routes import RECEIVER, SENDER, found, monitored, through
from tests.support import PE1, PE3, RD3, RR, RR2, cli, ipmsi, join

BITS = sum(family.bit for family in MCAST_FAMILIES)
RESTARTED, ONLY_CAPABLE = 0x80, 0x40
END_OF_RIB, KEEPALIVE = e.end_of_rib(*MCAST_FAMILIES), frame(4)


def open_with(flags, router_id=RR, hold_time=0):
    """With the capability of RFC 4724 section 3: four flags, and a restart time of 120 s."""
    body = open_message(65000, router_id, hold_time, MCAST_FAMILIES)[HEADER_SIZE:] + bytes(
        [2, 4, 64, 2, flags, 120]
    )
    return frame(1, body[:9] + bytes([len(body) - 10]) + body[10:])


@pytest.fixture
def lab(make_lab):
    return make_lab("settle_seconds = 0")


def restart(lab, peer=RR, **more):
    session = SessionDetails("127.0.0.1", 65000, 65000, "192.0.2.254", peer, 90, BITS, restarting=not more)
    lab.write(Established(lab.time, peer, session, **more))


def test_it_is_loading_until_end_of_rib_in_every_family(lab):
    restart(lab)
    lab.wait(200)
    assert lab.cli("check").exit_code == 3 and "graceful restart" in lab.cli("status").stdout
    lab.send(SENDER, RECEIVER, e.end_of_rib(MCAST_FAMILIES[0]))
    lab.wait(150)
    assert lab.peer().loading
    lab.send(END_OF_RIB)
    assert (lab.cli("check").exit_code, lab.peer().restarting) == (0, False)


def test_with_no_end_of_rib_silence_counts_after_six_minutes(lab):
    restart(lab)
    lab.wait(359)
    lab.send(SENDER, RECEIVER)
    lab.wait(2)
    assert lab.peer().loading
    lab.wait(4)
    assert lab.cli("check").exit_code == 0


def test_the_wait_outlasts_a_resynchronisation_and_not_the_session(lab):
    restart(lab)
    restart(lab, resumed=True)
    lab.wait(6)
    assert lab.peer().loading
    lab.up()
    lab.wait(6)
    assert not lab.peer().loading


def test_while_it_is_silent_another_reflectors_table_is_still_checked(lab):
    lab.table(ipmsi(more=through(PE1)), ipmsi(PE3, RD3, tunnel=None, more=through(PE3)), join(), peer=RR2)
    model = lab.model()
    restart(lab)
    lab.send(ipmsi(tunnel=None, more=through(PE1)), peer=RR2)
    lab.follow(model)
    assert found(lab) == monitored(model) == [("sender-without-tunnel", "65000:1")]


def peer_up(sent, received):
    body = bmp.Monitored(PE1).header() + bytes(12) + bytes([192, 0, 2, 250, 0, 179, 200, 0])
    return bmp.message(BmpType.PEER_UP, body + open_with(sent, "192.0.2.250") + open_with(received, PE1))


@pytest.mark.parametrize(
    ("flags", "waits"),
    [((0, RESTARTED), True), ((RESTARTED, 0), True), ((ONLY_CAPABLE, ONLY_CAPABLE), False)],
)
def test_by_bmp_either_open_may_have_the_bit_and_a_repeated_peer_up_does_not_renew_it(lab, flags, waits):
    lab.bmp(peer_up(*flags)).wait(100)
    assert lab.peer(PE1).loading == waits
    lab.bmp(bmp.Monitored(PE1).table(SENDER, RECEIVER), peer_up(*flags)).wait(6)
    assert lab.cli("check").exit_code == 0


def as_pcap(flags, sent):
    first = open_with(flags, files.PEER) + KEEPALIVE
    back = {"source": files.COLLECTOR, "destination": files.PEER, "ports": (179, 40000)}
    timed = [(0, files.stream(first) + files.stream(open_with(0, files.COLLECTOR) + KEEPALIVE, **back))]
    seq = 1000 + len(first)
    for at, message in sent:
        timed.append((at, files.stream(message, seq=seq)[1:]))
        seq += len(message)
    return files.timed(*timed)


def as_mrt(flags, sent):
    return b"".join(files.bgp4mp(at, message) for at, message in [(0, open_with(flags, files.PEER)), *sent])


@pytest.mark.parametrize("form", [as_pcap, as_mrt])
@pytest.mark.parametrize(
    ("flags", "last", "code"),
    [
        (RESTARTED, [(100, KEEPALIVE)], 3),
        (RESTARTED, [(100, e.end_of_rib(family)) for family in MCAST_FAMILIES], 2),
        (RESTARTED, [(400, KEEPALIVE)], 2),
        (ONLY_CAPABLE, [(100, KEEPALIVE)], 2),
    ],
    ids=["it ends too soon", "End-of-RIB", "six minutes", "no restart bit"],
)
def test_a_capture_is_judged_alike(form, flags, last, code):
    Path("restart").write_bytes(form(flags, [(0, RECEIVER), (0, join()), *last]))
    assert cli("import", "restart").exit_code == 0
    assert cli("check").exit_code == code
