"""What RFC 7606 and RFC 7902 have PEs treat as withdrawn is treated so, and blamed on its sender."""

import pytest

from collector.lab import encode as e
from collector.wire.build import reach, update
from collector.wire.messages import HEADER_SIZE
from collector.wire.update import decode_update
from schema.bgp.attributes import parse_attributes
from schema.bgp.notation import parse_address
from schema.bgp.protocol import Attribute, Family, Subtype
from tests.agent.diagnosis.routes import RECEIVER, SENDER, found, monitored, reflected
from tests.support import BLUE, PE1, PE3, RD1, RD3, RR, RR2, VRFS, G, S, ipmsi, join

ORIGIN, AS_PATH = e.attribute(Attribute.ORIGIN, b"\0"), e.attribute(Attribute.AS_PATH, b"")
TARGET = e.attribute(Attribute.EXTENDED_COMMUNITIES, e.community(Subtype.ROUTE_TARGET, BLUE))
TUNNEL = e.attribute(Attribute.PMSI_TUNNEL, e.mldp(PE1, 1))
EXTENDED = e.mldp(PE1, 1, flags=0x40)


def sender(*attributes, next_hop=None, tunnel=TUNNEL):
    route = reach(Family.IPV4_MCAST_VPN, next_hop or parse_address(PE1), e.ipmsi(RD1, PE1))
    return update(route, TARGET, tunnel, *attributes)


def with_tunnel_flags(flags):
    return sender(ORIGIN, AS_PATH, tunnel=e.attribute(Attribute.PMSI_TUNNEL, e.mldp(PE1, 1), flags))


WITHDRAWN = {
    "origin attribute has the undefined value 3": sender(e.attribute(Attribute.ORIGIN, b"\3"), AS_PATH),
    "origin attribute is missing": sender(AS_PATH),
    "as-path attribute is missing": sender(ORIGIN),
    "as-path attribute has a malformed segment": sender(ORIGIN, e.attribute(Attribute.AS_PATH, b"\2\3\0\1")),
    "med attribute has the wrong optional": ipmsi(more=e.attribute(Attribute.MED, bytes(4), 0x40)),
    "pmsi-tunnel attribute has the wrong optional": with_tunnel_flags(0x80),
    "pmsi-tunnel attribute has the wrong": with_tunnel_flags(0x40),
    "communities attribute cannot have 0 octets": ipmsi(more=e.attribute(Attribute.COMMUNITIES, b"")),
    "cluster-list attribute cannot have 5": ipmsi(more=e.attribute(Attribute.CLUSTER_LIST, bytes(5))),
    "runs past the end": sender(ORIGIN, AS_PATH, b"\xc0\x63\x09\0"),
    "next hop is neither": sender(ORIGIN, AS_PATH, next_hop=bytes(5)),
    "Extension flag is set": ipmsi(tunnel=EXTENDED),
}
KEPT = {
    "a tunnel with the Partial flag": with_tunnel_flags(0xE0),
    "an unknown attribute": ipmsi(more=e.attribute(200, b"\7")),
    "a bad aggregator, which is only discarded": ipmsi(more=e.attribute(7, bytes(3), 0xC0)),
    "a second origin, which is only discarded": ipmsi(more=e.attribute(Attribute.ORIGIN, b"\3")),
    "the Extension flag with its community": ipmsi(tunnel=EXTENDED, communities=[b"\3\7" + bytes(6)]),
}


@pytest.fixture
def lab(make_lab):
    return make_lab(f"settle_seconds = 0\n{VRFS}").table(SENDER, RECEIVER, join())


@pytest.mark.parametrize("reason", WITHDRAWN)
def test_a_route_that_pes_drop_is_dropped_until_it_is_sent_whole(lab, reason):
    lab.send(WITHDRAWN[reason])
    (finding,) = lab.json("check")
    assert (finding["check"], finding["pes"]) == ("malformed-route", [PE1])
    assert reason in finding["message"]
    assert [route["originator"] for route in lab.json("routes", "--type", "1")] == [PE3]
    assert lab.json("flow", "blue", S, G)["verdict"] == "broken"
    lab.send(SENDER)
    assert found(lab) == []


@pytest.mark.parametrize("case", KEPT)
def test_a_route_that_pes_keep_is_kept(lab, case):
    lab.send(KEPT[case])
    assert (found(lab), lab.json("flow", "blue", S, G)["verdict"]) == ([], "ok")


def test_a_route_that_does_not_parse_is_a_finding_until_it_is_withdrawn(lab):
    model, nlri = lab.model(), b"\3\5hello"
    lab.send(e.announce(nlri, PE1, [BLUE]))
    lab.follow(model)
    assert found(lab) == monitored(model) == [("malformed-route", "blue")]
    assert len(lab.json("routes")) == 3
    lab.send(e.withdraw(nlri))
    lab.follow(model)
    assert found(lab) == monitored(model) == []


def test_a_reflector_is_blamed_when_another_has_the_route_whole(lab):
    spoilt = ipmsi(PE3, RD3, more=reflected(PE3) + e.attribute(Attribute.MED, b"\0"))
    (finding,) = lab.table(SENDER, spoilt, peer=RR2).json("check")
    assert (finding["pes"], f"look at {RR2}" in finding["message"], RR in finding["message"]) == (
        [],
        True,
        False,
    )


@pytest.mark.parametrize(("flags", "neighbor_as"), [(0xC0, 65547), (0x80, 23456)])
def test_an_as4_path_with_the_wrong_flags_is_only_discarded(flags, neighbor_as):
    narrow = e.attribute(Attribute.AS_PATH, b"\2\1" + (23456).to_bytes(2))
    wide = e.attribute(Attribute.AS4_PATH, b"\2\1" + (65547).to_bytes(4), flags)
    decoded = decode_update(sender(ORIGIN, narrow, wide)[HEADER_SIZE:])
    assert (decoded.fault, parse_attributes(decoded.announced[0][2]).neighbor_as) == (0, neighbor_as)
