from pathlib import Path

import pytest

from schema.bgp.notation import parse_address
from schema.errors import OperatorError
from schema.settings.file import load_settings

PE1 = "[[pe]]\nname = 'pe1'\naddresses = ['192.0.2.1', '2001:db8::1']\n"


def names(text, hosts=""):
    Path("hosts").write_text(hosts)
    Path("s.toml").write_text(f"hosts_file = 'hosts'\n{text}")
    return load_settings(Path("s.toml")).pe_names


def test_an_entry_beats_the_hosts_file_and_any_of_a_hosts_names_may_be_typed():
    known = names(PE1, "192.0.2.1 old # a comment\r\n\n192.0.2.2\tpe2.example.net pe2\nfe80::1%lo0 localhost")
    assert [known.of[parse_address(f"192.0.2.{n}")] for n in (1, 2)] == ["pe1", "pe2.example.net"]
    assert (
        known.resolve("PE1")
        == known.resolve("192.0.2.1")
        == set(map(parse_address, ("192.0.2.1", "2001:db8::1")))
    )
    assert known.resolve("pe2") == {parse_address("192.0.2.2")}


@pytest.mark.parametrize(
    ("text", "hosts", "words"),
    [
        (PE1 * 2, "", "pe1"),
        (PE1 + PE1.replace("pe1", "pe2"), "", "is in two entries"),
        (PE1.replace("pe1", "192.0.2.9"), "", "is an address"),
        (PE1.replace("pe1", "pe 1"), "", "holds a space"),
        ("[[pe]]\nname = 'pe1'\naddresses = []", "", "has none"),
        ("", "192.0.2.1 pe1\npe2 192.0.2.2", "line 2"),
    ],
)
def test_a_bad_name_is_refused(text, hosts, words):
    with pytest.raises(OperatorError, match=words):
        names(text, hosts)
