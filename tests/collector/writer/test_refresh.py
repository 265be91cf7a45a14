"""An enhanced route refresh that the peer starts (RFC 7313 section 4)."""

import struct

import pytest

from collector.events import Messages
from collector.lab import encode as e
from collector.wire.messages import frame
from schema.bgp.protocol import MCAST_FAMILIES, Family
from tests import capture_files as files
from tests.collector.captures.importing import ask, imported
from tests.support import PE1, RD1, RR, ipmsi, spmsi

V4, V6 = MCAST_FAMILIES
TYPE_1 = f"1:{RD1}:{PE1}"


def marker(subtype, family=V4):
    return frame(5, struct.pack("!HBB", family.afi, subtype, family.safi))


BEGIN, END = marker(1), marker(2)


def held(lab):
    return sorted((route["afi"], route["type"]) for route in lab.json("routes"))


@pytest.mark.parametrize("at_once", [True, False])
def test_what_it_leaves_out_of_that_family_goes_at_its_end(make_lab, database, at_once):
    lab = make_lab(database=database).table(ipmsi(), spmsi(), ipmsi(family=V6))
    if at_once:
        lab.send(BEGIN, ipmsi(), END)
    else:
        lab.send(BEGIN, ipmsi(), e.end_of_rib(V4))
        lab.wait(1000)
        assert [route["stale"] for route in lab.json("routes")] == [False] * 3
        lab.send(END)
    assert held(lab) == [("ipv4", 1), ("ipv6", 1)]
    assert not lab.peer().loading


@pytest.mark.parametrize(
    "messages",
    [[END], [BEGIN, marker(2, V6)], [marker(0), END], [marker(3), END], [BEGIN, spmsi(), ipmsi(), END, END]],
    ids=["no beginning", "another family", "a request", "an unknown subtype", "a second end"],
)
def test_anything_else_removes_nothing(lab, messages):
    lab.table(ipmsi(), spmsi()).send(*messages)
    assert len(held(lab)) == 2


def test_the_collectors_own_markers_say_nothing_of_the_peers_table(lab):
    lab.up(families=[V4])
    lab.send(ipmsi())
    lab.write(Messages(lab.time, RR, BEGIN + END, sent=True))
    assert lab.prefixes() == [TYPE_1] and lab.peer().loading


def test_a_refresh_that_a_new_session_cuts_short_leaves_its_routes_alone(lab):
    lab.table(ipmsi(), spmsi()).send(BEGIN)
    lab.table(ipmsi(), spmsi()).send(END)
    assert len(held(lab)) == 2


def test_in_a_capture_the_route_goes_at_the_time_of_the_refresh():
    sent = [(0, ipmsi()), (0, spmsi()), (0, e.end_of_rib(Family.IPV4_MCAST_VPN)), (10, frame(4))]
    sent += [(60, BEGIN), (60, ipmsi()), (61, END), (600, frame(4))]
    routes, _ = imported(b"".join(files.bgp4mp(at, one) for at, one in sent))
    first, *_, last = ask("history", "--type", "3")
    assert (len(routes), first["time"][11:19], last["time"][11:19]) == (1, "12:26:40", "12:27:41")
