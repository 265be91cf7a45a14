from datetime import UTC, datetime

import pytest

from schema.bgp.notation import parse_rd, parse_target, printable, rd_text
from schema.times import parse_time, span_text


@pytest.mark.parametrize(
    ("typed", "target"),
    [
        ("65000:1", "65000:1"),
        ("target:65000:1", "65000:1"),
        (" RT : 65000 : 1 ", "65000:1"),
        ("65000:4294967295", "65000:4294967295"),
        ("65000L:1", "65000L:1"),
        ("target:65000l:1", "65000L:1"),
        ("1.10:1", "65546L:1"),
        ("4200000000:1", "4200000000L:1"),
        ("192.0.2.1:7", "192.0.2.1:7"),
        ("[2001:DB8:0:0::0001]:7", "[2001:db8::1]:7"),
        ("2001:db8::1:7", "[2001:db8::1]:7"),
    ],
)
def test_a_target_has_one_spelling(typed, target):
    assert parse_target(typed) == target


@pytest.mark.parametrize(
    "typed", ["", "65000", "a:1", "65000:-1", "70000:70000", "1.2.3:4", "1:4294967296", "1:²"]
)
def test_a_bad_target_is_told_the_right_forms(typed):
    with pytest.raises(ValueError, match="65000:1"):
        parse_target(typed)


@pytest.mark.parametrize(
    ("wire", "text"),
    [
        ("0000006400000001", "100:1"),
        ("0002000000640001", "100L:1"),
        ("0001c0000201ffff", "192.0.2.1:65535"),
        ("0000ffffffffffff", "65535:4294967295"),
        ("0009010203040506", "0x0009010203040506"),
    ],
)
def test_each_rd_type_reads_back(wire, text):
    assert rd_text(bytes.fromhex(wire)) == text
    assert parse_rd(text).hex() == wire


def test_control_characters_cannot_reach_a_terminal():
    assert printable("é\x1b[2J\n\u202e") == "é\\x1b[2J\\n\\u202e"


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("2h", 100_000 - 7200),
        (" 1H30m ago", 100_000 - 5400),
        ("now", 100_000),
        ("2026-03-01T14:30Z", datetime(2026, 3, 1, 14, 30, tzinfo=UTC).timestamp()),
        ("2026-03-01 15:30:00+01:00", datetime(2026, 3, 1, 14, 30, tzinfo=UTC).timestamp()),
    ],
)
def test_times_are_iso_or_spans(typed, expected):
    assert parse_time(typed, 100_000) == expected


def test_a_span_shows_its_two_largest_units():
    assert [span_text(s) for s in (5, 200, 3660, 180000)] == ["5s", "3m20s", "1h1m", "2d2h"]


def test_a_time_of_day_is_when_the_clock_last_showed_it():
    noon = 10 * 86400 + 12 * 3600
    hours_ago = [
        (noon - parse_time(text, noon)) / 3600 for text in ("03:00Z", "3:30z", "13:00Z", "03:00+02:00")
    ]
    assert hours_ago == [9, 8.5, 23, 11]
    assert datetime.fromtimestamp(parse_time("03:00", noon)).hour == 3
    with pytest.raises(ValueError, match="is not a time"):
        parse_time("25:00", noon)
