"""OPEN and NOTIFICATION, from octets that are laid out as their RFCs say."""

import pytest

from collector.wire.messages import decode_open, notification_text
from schema.bgp.protocol import Family

FIXED = bytes.fromhex("04 5ba0 005a c0000201")  # version 4, AS_TRANS, 90 s, 192.0.2.1
MCAST_VPN, FOUR_OCTET_AS = bytes.fromhex("0104 00010005"), bytes.fromhex("4104 00010000")
EXPECTED = 65536, 90, "192.0.2.1", Family.IPV4_MCAST_VPN.bit


def plain(capabilities):
    return FIXED + bytes([len(capabilities) + 2, 2, len(capabilities)]) + capabilities


def extended(capabilities, first_length):
    parameter = b"\2" + len(capabilities).to_bytes(2) + capabilities
    return FIXED + bytes([first_length, 255]) + len(parameter).to_bytes(2) + parameter


@pytest.mark.parametrize("first_length", [1, 18, 254, 255])
def test_extended_parameters_are_known_by_their_type_whatever_the_first_length(first_length):
    assert decode_open(extended(MCAST_VPN + FOUR_OCTET_AS, first_length))[:4] == EXPECTED


def test_plain_parameters_of_255_octets_are_not_taken_for_extended_ones():
    body = plain(bytes([200, 239]) + bytes(239) + MCAST_VPN + FOUR_OCTET_AS)
    assert body[9] == 255 and decode_open(body)[:4] == EXPECTED


@pytest.mark.parametrize("code", [73, 75, 200])
@pytest.mark.parametrize("value", [b"", b"FRRouting/8.4", b"\6z\xfcrich\0", b"\xff" * 40])
def test_an_informational_capability_may_hold_any_octets(code, value):
    capabilities = bytes([code, len(value)]) + value + MCAST_VPN + FOUR_OCTET_AS
    assert decode_open(plain(capabilities))[:4] == decode_open(extended(capabilities, 1))[:4] == EXPECTED


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (b"\1\2", "message header error, bad message length (1/2)"),
        (b"\2\x0b", "OPEN message error, role mismatch (2/11)"),
        (b"\3\x09", "UPDATE message error, optional attribute error (3/9)"),
        (b"\5\3", "finite state machine error, unexpected message in Established (5/3)"),
        (b"\6\x0a", "cease, BFD down (6/10)"),
        (b"\7\1", "ROUTE-REFRESH message error, invalid message length (7/1)"),
        (b"\x08\0", "send hold timer expired (8/0)"),
        (b"\x63\1", "unknown error (99/1)"),
        (b"\6\x09", "cease, hard reset (6/9)"),
        (b"\6\x09\4", "cease, hard reset (6/9)"),
        (b"\6\x09\4\0", "cease, hard reset (6/9): hold timer expired (4/0)"),
        (b"\6\x09\6\2\4work", 'cease, hard reset (6/9): cease, administrative shutdown (6/2): "work"'),
        pytest.param(b"\6\x09" * 2000, "cease, hard reset (6/9): cease, hard reset (6/9)", id="nested"),
    ],
)
def test_a_notification_is_told_in_words_with_the_reason_inside_a_hard_reset(body, text):
    assert notification_text(body) == text
