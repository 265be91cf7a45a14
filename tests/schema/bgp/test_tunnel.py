import pytest

from schema.bgp.protocol import Malformation
from schema.bgp.tunnel import Tunnel, tunnel_fault

V6 = "20010db8000000000000000000000001"
FF = "ff3e0000000000000000000080000001"


@pytest.mark.parametrize(
    ("kind", "identifier", "text"),
    [
        (0, "", "none"),
        (
            1,
            "c000020100000007c0000202",
            "rsvp-te-p2mp p2mp-id 192.0.2.1 tunnel-id 7 extended-tunnel-id 192.0.2.2",
        ),
        (
            1,
            f"c000020100000007{V6}",
            "rsvp-te-p2mp p2mp-id 192.0.2.1 tunnel-id 7 extended-tunnel-id 2001:db8::1",
        ),
        (2, "0600010402020202000701000400000001", "mldp-p2mp root 2.2.2.2 lsp-id 1"),
        (2, f"06000210{V6}000701000400000009", "mldp-p2mp root 2001:db8::1 lsp-id 9"),
        (
            2,
            "06000104c0000201000b030008c6336401e8010101",
            "mldp-p2mp root 192.0.2.1 source 198.51.100.1 group 232.1.1.1",
        ),
        (
            2,
            "06000104c00002010013fa0010c6336401e80101010000fde800000001",
            "mldp-p2mp root 192.0.2.1 source 198.51.100.1 group 232.1.1.1 rd 65000:1",
        ),
        (7, "08000104c00002010004020001ff", "mldp-mp2mp root 192.0.2.1 opaque 0x020001ff"),
        (3, "02006501efe80001", "pim-ssm sender 2.0.101.1 group 239.232.0.1"),
        (4, V6 + FF, "pim-sm sender 2001:db8::1 group ff3e::8000:1"),
        (5, "c0000201e9fc0001", "pim-bidir sender 192.0.2.1 group 233.252.0.1"),
        (6, "c0000201", "ingress-replication endpoint 192.0.2.1"),
        (8, "c000020100000005", "transport source-pe 192.0.2.1 local-number 5"),
        (10, V6, "assisted-replication endpoint 2001:db8::1"),
        (11, "030102c0000201", "bier sub-domain 3 bfr-id 258 bfr-prefix 192.0.2.1"),
        (12, "00000009c0000201", "sr-mpls-p2mp tree-id 9 root 192.0.2.1"),
        (13, f"ffffffff{V6}", "srv6-p2mp tree-id 4294967295 root 2001:db8::1"),
    ],
)
def test_each_tunnel_type_decodes_to_its_fields(kind, identifier, text):
    pmsi = bytes([0, kind, 0, 0, 0]) + bytes.fromhex(identifier)
    assert tunnel_fault(pmsi) == (Malformation.NONE, "")
    assert Tunnel.parse(pmsi).text == text


@pytest.mark.parametrize(("field", "label"), [("04e380", 20024), ("002711", 625), ("ffffff", 2**20 - 1)])
def test_the_label_is_the_high_twenty_bits(field, label):
    assert Tunnel.parse(bytes.fromhex(f"0106{field}c0000201")).label == label


@pytest.mark.parametrize(
    ("pmsi", "fault", "words"),
    [
        ("", Malformation.TUNNEL_ID, "empty or cut short"),
        ("00630000", Malformation.TUNNEL_ID, "needs at least 5"),
        ("0009000000", Malformation.TUNNEL_TYPE, "type 9 is undefined"),
        ("00ff000000c0000201", Malformation.TUNNEL_TYPE, "type 255 is undefined"),
        ("000000000001", Malformation.TUNNEL_ID, "1 octets, not 0"),
        ("0006000000c0000201c0000201", Malformation.TUNNEL_ID, "8 octets, not 4 or 16"),
        ("00020000000600", Malformation.TUNNEL_ID, "before its opaque value"),
        ("000200000007000104c00002010000", Malformation.TUNNEL_ID, "FEC type 7, not 6"),
        ("000200000006000204c00002010000", Malformation.TUNNEL_ID, "root of 4 octets in address family 2"),
        ("000200000006000104c0000201000701", Malformation.TUNNEL_ID, "opaque value of 7 octets, but holds 1"),
    ],
)
def test_a_malformed_attribute_is_named_in_words(pmsi, fault, words):
    found, reason = tunnel_fault(bytes.fromhex(pmsi))
    assert found == fault
    assert words in reason
