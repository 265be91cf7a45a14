"""What `config check` says of each kind of mistake in exabgp.conf."""

import re
import sys
from base64 import b64encode
from pathlib import Path

import pytest

from collector.feed.conf import PACKAGED
from collector.feed.conf_review import review
from collector.feed.conf_syntax import ConfError
from collector.feed.tcp import Guard, keys_by_prefix
from schema.settings.typed import Endpoint, subnet
from tests.e2e.router import neighbor
from tests.support import RR, cli


def checked(text):
    Path("e.conf").write_text(text)
    return cli("config", "check", "--exabgp-conf", "e.conf")


@pytest.mark.process
@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ('md5-password "it\'sSecret";', "a quote is unpaired, or inside other quotes"),
        ('md5-password "it\'sSe"cret";', "a quote is unpaired"),
        ('md5-password "itsSecret;', "a quote is unpaired"),
        ("md5-password its Secret;", "md5-password that is not one word"),
        ("md5-password its,Secret;", "md5-password that is not one word"),
        ("md5-password its;Secret;", "the line may hold a key"),
        ("md5-password its#Secret;", "must end with ;"),
        ("md5-password its}Secret;", "has no ;"),
        ("md5-password\nitsSecret;", "must end with ;"),
        ("md5-password=itsSecret;", "the line may hold a key"),
        ("md5-passwordSecret;", "the line may hold a key"),
        ("password itsSecret;", "the line may hold a key"),
        ("auth itsSec;", 'invalid keyword "auth"'),
        ("hold-time 1; md5-password itsSecret;", "the line may hold a key"),
        ('md5-password "its\\Secret";', "a backslash in its md5-password"),
        ('md5-password "its\\uSecret";', "a backslash before a u"),
        ("md5-base64 true; md5-password its-Secret;", "not valid base64"),
        (f"md5-password {'Secreté' * 11};", "over 80 octets"),
    ],
)
def test_a_key_that_cannot_be_carried_is_refused_and_never_shown(statement, words):
    result = checked(neighbor(RR, statement))
    assert result.exit_code == 1 and words in result.stderr
    assert not re.search("Sec|cret|its[^ ]", result.output)


@pytest.mark.process
@pytest.mark.parametrize(
    ("key", "in_base64", "fault"),
    [
        ("k" * 80, False, None),
        ("k" * 79 + "\\\\", False, None),
        (b64encode(b"k" * 80).decode(), True, None),
        ("k" * 81, False, "over 80 octets"),
        (b64encode(b"k" * 81).decode(), True, "over 80 octets"),
        ("k-k", True, "not valid base64"),
        ("kéké", True, "not valid base64"),
    ],
    ids=range(7),
)
def test_a_bad_key_is_blamed_on_its_own_line(key, in_base64, fault):
    result = checked(neighbor(RR, f'md5-password "{key}";', f"md5-base64 {in_base64};"))
    if fault:
        assert result.exit_code == 1
        assert f"line 7: neighbor {RR} has an md5-password that is {fault}" in result.stderr
    else:
        assert (result.exit_code, result.stderr) == (0, "")


TEMPLATE = "template {{\nneighbor t {{\n{}\n}}\n}}\n"


@pytest.mark.process
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (neighbor(RR, "hold-time 1;"), "line 7: holdtime must be zero or at least 3"),
        (neighbor(RR, "capability { multi-session enable; }"), "line 7: neighbor 127.0.0.2 enables multi-"),
        (neighbor(RR, "capability { add-path send; }"), "line 7: neighbor 127.0.0.2 offers to send paths"),
        (neighbor(RR, "connect 70000;"), "has a connect that is no port number"),
        (neighbor(RR, "static { route 192.0.2.0/24 next-hop 192.0.2.1; }"), "has routes to announce"),
        (TEMPLATE.format("incoming-ttl 1;") + neighbor(RR, "inherit t; incoming-ttl 255;"), "by line 3"),
        (TEMPLATE.format("md5-password a;") + neighbor(RR, "inherit t; md5-password b;"), "overridden"),
        (neighbor(RR) + "}\n" + neighbor("127.0.0.3"), "line 9: this } closes nothing"),
        (neighbor(RR, "# C:\\", "md5-password a;"), "its comment ends in a backslash"),
        (neighbor("127.0.1.0/24") + neighbor("127.0.1.5/24"), "appears twice"),
        ("a {\n" * 100_000, "more than 16 deep"),
        (neighbor(RR, local_as="9" * 100_000), "line 4: a number has over 200 digits"),
    ],
    ids=range(12),
)
def test_what_would_not_do_what_it_says_is_refused_with_its_line(text, words):
    result = checked(text)
    assert result.exit_code == 1 and words in result.stderr


@pytest.mark.process
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (neighbor(RR, "inherit colector;"), "inherits colector, but no template above it has that name"),
        (neighbor(RR, "inherit t;") + TEMPLATE.format(""), "no template above it"),
        (TEMPLATE.format("inherit u;") + neighbor(RR, "inherit [ t ];"), "an inherit inside a template"),
        (TEMPLATE.format("hold-time 9;") + neighbor(RR, "inherit t; hold-time 6;"), "overridden by line 3"),
        (neighbor(RR, "family { ipv4 mpls-vpn; }"), "no neighbor has MCAST-VPN"),
        (neighbor(RR, "rate-limit 5;"), "only slows"),
        (neighbor(RR, "add-path { ipv4 mcast-vpn; }"), "does nothing without `capability"),
        (neighbor(RR, "md5-base64; md5-password YQ==;"), "md5-base64 with neither true nor false"),
    ],
    ids=range(8),
)
def test_what_is_probably_a_mistake_is_warned_of(text, words):
    result = checked(text)
    assert result.exit_code == 0 and words in result.stderr


@pytest.mark.process
@pytest.mark.parametrize(
    ("text", "line", "hidden"),
    [
        (neighbor(RR, 'hold-time 30 md5-password "Secret";'), 7, "md5-password"),
        (neighbor(RR, "hold-time 30 \\", "  md5-password Secret;"), 7, "md5-password"),
        (neighbor(RR, "hold-time 30 incoming-ttl 255;"), 7, "incoming-ttl"),
        (neighbor(RR, "md5-password Secret outgoing-ttl 255;"), 7, "outgoing-ttl"),
        (neighbor(RR, "md5-password Secret==; hold-time 30 md5-base64 true;"), 7, "md5-base64"),
        (neighbor(RR, "family { ipv4 mcast-vpn md5-password Secret; }"), 7, "md5-password"),
        (neighbor(f"{RR} md5-password Secret"), 1, "md5-password"),
        (TEMPLATE.format("hold-time 30 incoming-ttl 255;") + neighbor(RR, "inherit t;"), 3, "incoming-ttl"),
        (TEMPLATE.format("md5-password Secret;") + neighbor(RR, "hold-time 30 inherit t;"), 12, "inherit"),
    ],
    ids=range(9),
)
def test_a_security_statement_that_a_missing_semicolon_hides_is_refused(text, line, hidden):
    result = checked(text)
    assert result.exit_code == 1 and "Secret" not in result.output
    assert f"line {line}: " in result.stderr and f"before {hidden}, so ExaBGP would not" in result.stderr
    with pytest.raises(ConfError, match=f"before {hidden}"):
        review(text, None, unchanged=True)


@pytest.mark.process
def test_a_security_keyword_may_be_quoted_a_comment_a_key_or_a_programs_argument():
    process = f"process p {{\nrun {sys.executable} incoming-ttl;\nencoder json;\n}}\n"
    statements = 'description "md5-password"; # incoming-ttl', "hold-time 30; md5-password outgoing-ttl;"
    result = checked(process + neighbor(RR, *statements))
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.process
@pytest.mark.parametrize(
    ("statement", "keyword"),
    [
        ("hold-time 30 md5-pasword Secret;", "hold-time"),
        ("description a reflector;", "description"),
        ("capability { asn4 enable route-refresh enable; }", "asn4"),
        ("family { ipv4 mcast-vpn ipv6 mcast-vpn; }", "ipv4"),
    ],
)
def test_words_that_exabgp_drops_are_warned_of_and_not_shown(statement, keyword):
    result = checked(neighbor(RR, statement))
    assert result.exit_code == 0 and "Secret" not in result.output
    assert f"line 7: neighbor {RR} has more than one word after {keyword}," in result.stderr


@pytest.mark.process
def test_statements_that_take_several_words_have_no_warning():
    several = "inherit [ t ]; capability { nexthop enable; } nexthop { ipv4 mpls-vpn ipv6; }"
    result = checked(TEMPLATE.format('description "a reflector";') + neighbor(RR, several))
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.parametrize("text", ["", " \n\n", "# nothing\n"])
def test_an_empty_file_is_called_empty(text):
    result = checked(text)
    assert result.exit_code == 1 and "e.conf: it is empty, or all comments; add a neighbor" in result.stderr


@pytest.mark.process
def test_a_sound_file_has_no_warning():
    template = TEMPLATE.format("family { ipv6 mcast-vpn; } hold-time 9;")
    result = checked(template + neighbor(RR, "inherit t; hold-time \\", "  9; # family from the template"))
    assert (result.exit_code, result.stderr) == (0, "")


def test_each_of_exabgps_own_examples_is_accepted_or_refused_for_a_stated_reason():
    examples = sorted(Path(sys.prefix, "etc/exabgp/examples").glob("*.conf"))
    reasons = (
        "routes to announce|offers to send paths|enables multi-session|appears twice|without a local-address"
    )
    accepted = 0
    for example in examples:
        try:
            review(example.read_text(), Endpoint("127.0.0.1", 179))
            accepted += 1
        except ConfError as error:
            assert re.search(reasons, str(error)), example
    assert 20 < accepted < len(examples)


def test_a_range_is_keyed_around_the_neighbours_in_it_that_have_no_key():
    guards = [
        Guard(subnet("192.0.2.0/29"), b"a"),
        Guard(subnet("192.0.2.0/31"), b"b"),
        Guard(subnet("192.0.2.1")),
    ]
    assert {str(prefix): key for prefix, key in keys_by_prefix(guards).items()} == {
        "192.0.2.0/32": b"b",
        "192.0.2.2/31": b"a",
        "192.0.2.4/30": b"a",
    }


def test_the_packaged_file_says_each_thing_once():
    statements = [line.strip() for line in PACKAGED.read_text().splitlines() if line.endswith(";")]
    assert len(statements) == len(set(statements)) > 10
