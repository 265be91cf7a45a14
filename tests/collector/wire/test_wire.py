import ipaddress
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from collector.lab import encode as e
from collector.wire import explain as explaining
from collector.wire.messages import frame, split_messages
from collector.wire.update import decode_update
from schema.answers import json_text
from schema.bgp.protocol import MCAST_FAMILIES, Family
from tests.support import PE1, RD1, public_messages

RD, V4, V6 = "0000fde800000001", "c0000201", "20010db8000000000000000000000001"
FLOW = "20c633640120e8010101"
GOOD = e.ipmsi(RD1, PE1)


def explain(data):
    """Whole messages, or the body of an UPDATE."""
    messages = list(split_messages(data)) or [frame(2, data)]
    return json.loads(json_text(explaining.explain((message, True) for message in messages)))


def announced(nlri, **options):
    return explain(e.announce(bytes.fromhex(nlri), PE1, **options))


def test_all_public_messages_decode_to_their_listed_routes():
    messages = public_messages()
    assert len(messages) == 103
    for message in messages:
        found = explain(bytes.fromhex(message["hex"]))
        routes = [
            {"action": action, "afi": route["afi"], "type": route["type"], "nlri": route["nlri"]}
            for action, key in (("announce", "announced"), ("withdraw", "withdrawn"))
            for route in found[key]
        ]
        assert sorted(routes, key=str) == sorted(message["routes"], key=str)
        assert all(route["rd"] for route in found["announced"])
        assert {error["kind"] for error in found["errors"]} <= {"tunnel-id"}


@pytest.mark.parametrize(
    ("nlri", "prefix"),
    [
        (f"010c{RD}{V4}", "1:65000:1:192.0.2.1"),
        (f"0118{RD}{V6}", "1:65000:1:2001:db8::1"),
        (f"020c{RD}ffffffff", "2:65000:1:4294967295"),
        (f"0316{RD}{FLOW}{V4}", "3:65000:1:32:198.51.100.1:32:232.1.1.1:192.0.2.1"),
        (f"030e{RD}0000{V4}", "3:65000:1:0:*:0:*:192.0.2.1"),
        (f"030f{RD}000800{V4}", "3:65000:1:0:*:8:*:192.0.2.1"),
        (f"0420030e{RD}0000{V4}{V6}", "4:3:65000:1:0:*:0:*:192.0.2.1:2001:db8::1"),
        (f"041a{'00' * 8}{FLOW}{V4}c0000202", "4:0:0:32:198.51.100.1:32:232.1.1.1:192.0.2.2"),
        ("0403090909", "4:0x090909"),
        (f"0512{RD}{FLOW}", "5:65000:1:32:198.51.100.1:32:232.1.1.1"),
        (f"0612{RD}0000fde80020e8010101", "6:65000:1:65000:0:*:32:232.1.1.1"),
        (f"0716{RD}0000fde8{FLOW}", "7:65000:1:65000:32:198.51.100.1:32:232.1.1.1"),
        ("4302abcd", "67:0xabcd"),
    ],
)
def test_each_route_prints_as_junos_does(nlri, prefix):
    found = announced(nlri + GOOD.hex())
    assert [route["prefix"] for route in found["announced"]] == [prefix, f"1:{RD1}:{PE1}"]
    assert found["errors"] == []


def test_the_mvpn_communities_and_pe_labels_are_decoded():
    communities = "0002fde800000001 0202fa56ea000002 0102c00002010003 0009fde800000000 0209fa56ea000000"
    communities += " 010bc00002010007 0112c00002090000 0307000000000001 0600010203040506"
    more = e.attribute(16, bytes.fromhex(communities)) + e.attribute(
        25, bytes.fromhex(f"0002{V6}0004000b{V6}0005")
    )
    more += e.attribute(27, bytes.fromhex("0a0a0a0104e3800a0a140204e3c0")) + e.attribute(200, b"\7")
    (route,) = announced(GOOD.hex(), more=more)["announced"]
    assert route["route_targets"] == ["65000:1", "4200000000L:2", "192.0.2.1:3", "[2001:db8::1]:4"]
    assert route["attributes"]["extended_communities"][3:] == [
        "source-as:65000",
        "source-as:4200000000",
        "route-import:192.0.2.1:7",
        "inter-area-next-hop:192.0.2.9:0",
        "pmsi-flags:0x000000000001",
        "0x0600010203040506",
        "target:[2001:db8::1]:4",
        "route-import:[2001:db8::1]:5",
    ]
    labels = [{"pe": "10.10.10.1", "label": 20024}, {"pe": "10.10.20.2", "label": 20028}]
    assert route["attributes"]["pe_distinguisher_labels"] == labels
    assert route["attributes"]["attribute_200"] == "07"


def test_a_next_hop_may_have_a_link_local_half():
    next_hop = bytes.fromhex(V6 + "fe80" + "0" * 27 + "1")
    (route,) = explain(e.update(e.reach(Family.IPV4_MCAST_VPN, next_hop, GOOD)))["announced"]
    assert (route["next_hop"], route["attributes"]["link_local_next_hop"]) == ("2001:db8::1", "fe80::1")


@pytest.mark.parametrize("attribute", ["800f03000205", "900f0003000205"])
def test_end_of_rib_comes_in_two_sizes(attribute):
    assert decode_update(e.update(bytes.fromhex(attribute))[19:]).end_of_rib == Family.IPV6_MCAST_VPN


REACH = e.reach(Family.IPV4_MCAST_VPN, bytes(4), GOOD)


@pytest.mark.parametrize(
    ("message", "kind"),
    [
        (e.announce(GOOD + b"\3\x63\0", PE1), "nlri"),
        (e.announce(GOOD + b"\3", PE1), "nlri"),
        (e.announce(b"\1\3abc" + GOOD, PE1), "nlri"),
        (e.announce(bytes.fromhex(f"0511{RD}18c6336420e8010101") + GOOD, PE1), "nlri"),
        (e.update(e.reach(Family.IPV4_MCAST_VPN, b"abc", GOOD)), "attribute"),
        (e.update(e.attribute(16, bytes(9)), REACH), "attribute"),
        (e.update(e.attribute(1, b"\0") * 2, REACH), "attribute"),
        (e.update(REACH, b"\xc0\x10\x08ab"), "attribute"),
        (e.update(REACH, b"\xc0"), "attribute"),
        (e.update(REACH, e.attribute(22, b"\0\6")), "tunnel-id"),
        (e.update(REACH, b"\xc0\x16\x15" + e.ingress_replication(PE1)), "tunnel-id"),
        (e.update(REACH, b"pad")[19:-3], "message"),
    ],
)
def test_what_is_broken_is_reported_and_the_rest_is_still_read(message, kind):
    found = explain(message)
    assert [route["nlri"] for route in found["announced"]] == [GOOD.hex()]
    assert found["errors"][-1]["kind"] == kind


def test_a_unicast_route_is_the_same_whatever_its_label_and_spare_bits():
    one, other = (
        bytes.fromhex(f"6f{label}{RD}c633{last}") for label, last in (("000101", "64"), ("800000", "65"))
    )
    found = explain(
        e.announce(one, PE1, family=Family.IPV4_MPLS_VPN) + e.withdraw(other, Family.IPV4_MPLS_VPN)
    )
    assert found["announced"][0]["prefix"] == found["withdrawn"][0]["prefix"] == "65000:1:198.51.100.0/23"
    assert found["announced"][0]["next_hop"] == PE1


v4 = st.ip_addresses(v=4).map(str)
v6 = st.integers(2**125, 2**126).map(lambda n: ipaddress.IPv6Address(n).compressed)
short, long = st.integers(0, 2**16 - 1), st.integers(0, 2**32 - 1)
rds = (
    st.builds("{}:{}".format, short, long)
    | st.builds("{}L:{}".format, long, short)
    | st.builds("{}:{}".format, v4, short)
)


@st.composite
def routes(draw, family):
    flow = v4 if family.afi == 1 else v6
    rd, pe, asn, source, group = (
        draw(s) for s in (rds, v4 | v6, long, flow | st.just("*"), flow | st.just("*"))
    )
    blank = {"rd": rd, "originator": None, "source_as": None, "source": None, "group": None}
    flows = {"source": source, "group": group}
    selective = e.spmsi(rd, source, group, pe)
    options = [
        (e.ipmsi(rd, pe), {"type": 1, "originator": pe}),
        (e.inter_as_ipmsi(rd, asn), {"type": 2, "source_as": asn}),
        (selective, {"type": 3, "originator": pe, **flows}),
        (e.leaf(selective, PE1), {"type": 4, "originator": PE1, **flows}),
        (e.source_active(rd, source, group), {"type": 5, **flows}),
        (e.shared_join(rd, source, group, asn), {"type": 6, "source_as": asn, **flows}),
        (e.source_join(rd, source, group, asn), {"type": 7, "source_as": asn, **flows}),
    ]
    nlri, fields = draw(st.sampled_from(options))
    return nlri, blank | fields


@st.composite
def tunnels(draw):
    pe, number, label = draw(v4 | v6), draw(short), draw(st.integers(0, 2**20 - 1))
    options = [
        (e.mldp(pe, number, label), label, {"root": pe, "lsp_id": number}),
        (e.pim(pe, pe), 0, {"sender": pe, "group": pe}),
        (e.ingress_replication(pe, label), label, {"endpoint": pe}),
        (e.bier(pe, number, label), label, {"sub_domain": 0, "bfr_id": number, "bfr_prefix": pe}),
    ]
    return draw(st.sampled_from(options))


@settings(max_examples=300)
@given(
    st.data(), st.sampled_from(MCAST_FAMILIES), v4 | v6, st.lists(rds, unique=True, max_size=40), tunnels()
)
def test_the_decoder_inverts_the_speakers_encoder(data, family, next_hop, targets, tunnel):
    sent = data.draw(st.lists(routes(family), min_size=1, max_size=8))
    nlris = b"".join(nlri for nlri, _ in sent)
    found = explain(e.announce(nlris, next_hop, targets, tunnel[0], family) + e.withdraw(nlris, family))
    assert found["errors"] == []
    for (nlri, fields), route, gone in zip(sent, found["announced"], found["withdrawn"], strict=True):
        assert {name: route[name] for name in fields} == fields
        assert (route["nlri"], gone["nlri"], route["afi"]) == (
            nlri.hex(),
            nlri.hex(),
            f"ipv{2 + 2 * family.afi}",
        )
        assert (route["next_hop"], route["route_targets"]) == (next_hop, targets)
        assert (route["tunnel"]["label"], route["tunnel"]["fields"]) == tunnel[1:]


@settings(max_examples=1000)
@given(st.binary(max_size=80), st.sampled_from(list(Family)), st.integers(0, 40))
def test_the_decoder_never_raises_and_keeps_the_bytes_of_what_it_rejects(data, family, code):
    for body in (data, e.update(e.reach(family, bytes(4), data), e.attribute(code, data))[19:]):
        for error in explain(body)["errors"]:
            assert bytes.fromhex(error["data"]) in body
