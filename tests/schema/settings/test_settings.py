import re
from dataclasses import fields
from pathlib import Path

import pytest

from collector.cli.options import Sources
from schema.errors import OperatorError
from schema.settings import model, serving
from schema.settings.file import SAMPLE, load_settings
from schema.settings.typed import Endpoint
from tests.support import REPOSITORY, cli

CLEAN = """stale_seconds = 5
[[vrf]]
name = "blé"
route_targets = ["65000:1", "65546L:1"]
[snmp]
listen = ["[2001:db8::1]:161"]
junos_compat = true
[[snmp.user]]
name = "nms"
auth = "sha256"
auth_key = "12345678"
"""


def load(text, encoding="utf-8"):
    path = Path("a dir/s.toml")
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return load_settings(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_unicode_encoding_and_line_ending_gives_the_same_settings(encoding, ending):
    assert load(CLEAN.replace("\n", ending), encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("stale_seconds = 5", 'Stale-Seconds = " 5 "'),
        ("[snmp]", "[ SNMP ]"),
        ('"sha256"', '" SHA-256 "'),
        ("true", "True"),
        ("stale_seconds = 5", "stale_seconds\u00a0=\u00a05"),
        ("true", '"YES"'),
        ('"65000:1"', '"target:65000:1", "RT:65000:1"'),
        ('"65546L:1"', '"1.10:1"'),
        ('["[2001:db8::1]:161"]', '"[2001:0DB8:0:0::0001]:161"'),
    ],
)
def test_a_spelling_gives_the_same_settings(clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[snmp]\nengine_id = 0x80001f8805", "snmp.engine_id: it must be 5 to 32 octets in hex, in quotes"),
        ("[snmp]\nengine_id = '0x80001f88'", "snmp.engine_id: it must be 5 to 32 octets"),
        ("[snmp]\nengine_id = '0000000000'", "snmp.engine_id: it may not be all zeros"),
        (
            "[[snmp.target]]\naddress = '[::1]:162'\ncommunity = 'c'\nsource = '127.0.0.1'",
            "not in the address family",
        ),
        ("stale_second = 1", "stale_second: unknown key; did you mean 'stale_seconds'?"),
        ("[snmp]\nstale_seconds = 1", "snmp.stale_seconds: unknown key; it belongs at the top"),
        ("[[vrf]]\nname = 'a'\nroute_target = '1:1'", "vrf[1].route_target: unknown key; did you mean"),
        ("[[vrf]]\nname = 'a'\nroute_targets = '1:1'\n" * 2, "vrf: the name 'a' is a duplicate; merge"),
        (f"[[vrf]]\nname = '{'é' * 16}'\nroute_targets = '1:1'", "vrf[1].name: it is too long, at 32 octets"),
        ("[[vrf]]\nname = 'a'", "vrf[1].route_targets: 'a' has none; add"),
        (
            "[[vrf]]\nname = 'a'\nroute_targets = ['x']",
            "vrf[1].route_targets: 'x' is not of the form 65000:1",
        ),
        ('[[vrf]]\nname = "a\\u001b"\nroute_targets = "1:1"', "control character"),
        (
            CLEAN.replace("12345678", "hunter2"),
            "snmp.user[1].auth_key: it is too short, at 7 octets; use at least 8",
        ),
        (CLEAN.replace("12345678", "1234\u00a05678"), "auth_key: it holds an invisible character"),
        (CLEAN + "priv = 'aes128'", "priv and priv_key go together"),
        (CLEAN.replace("sha256", "md5"), "snmp.user[1].auth: 'md5' is unknown"),
        (
            "[[snmp.target]]\naddress = '127.0.0.1:162'\nuser = 'x'",
            "user 'x' is unknown; add a [[snmp.user]]",
        ),
        ("[[snmp.community]]\nname_env = 'MVPN_UNSET'", "MVPN_UNSET is not set"),
        ("[snmp]\nlisten = '2001:db8::1:161'", "snmp.listen: '2001:db8::1:161' is not an address and port"),
        ("stale_seconds = -1", "stale_seconds: -1 must be a number from 0"),
        ("stale_seconds = nan", "must be a number"),
        ("ssm_ranges = ['192.0.2.0/24']", "is not a multicast range"),
        ("a = ", "not valid TOML"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_fix(text, message):
    with pytest.raises(OperatorError) as caught:
        load(text)
    assert str(caught.value).startswith("a dir/s.toml: ")
    assert message in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("{}", "line 2: a number has over 200 digits"),
        ("-{}", "line 2: a number has over 200 digits"),
        ("0x{}", "line 2: a number has over 200 digits"),
        ("[1, {}]", "line 2: a number has over 200 digits"),
        ("'{}'", "max_routes: '999"),
    ],
)
def test_a_huge_number_is_refused_briefly_with_its_line_or_key(spelling, message):
    with pytest.raises(OperatorError) as caught:
        load(f"# a comment\nmax_routes = {spelling.format('9' * 100_000)}")
    assert message in str(caught.value) and len(str(caught.value)) < 120


def test_a_long_run_of_digits_may_be_text_or_a_comment():
    digits = "9" * 250
    assert load(f"[snmp]\nsys_location = '{digits}'  # {digits}").snmp.sys_location == digits


def test_text_in_quotes_is_left_as_it_is():
    assert load("[snmp]\nsys_location = '''a\nb = True\u00a0c'''").snmp.sys_location == "a\nb = True\u00a0c"


def test_a_legacy_code_page_is_refused_rather_than_guessed():
    with pytest.raises(OperatorError, match="line 3 is not UTF-8 text"):
        load(CLEAN, "cp1252")


def test_relative_paths_are_relative_to_the_file(tmp_path):
    settings = load("[bgp]\nexabgp_conf = 'sub/e.conf'")
    assert settings.database == tmp_path / "a dir/mvpn.db"
    assert settings.bgp.exabgp_conf == tmp_path / "a dir/sub/e.conf"


def test_secrets_come_from_files_and_variables_and_stay_out_of_repr(monkeypatch):
    load("")
    Path("a dir/key").write_text("from a file\r\n")
    monkeypatch.setenv("KEY", "from a variable")
    settings = load(
        CLEAN.replace('auth_key = "12345678"', "auth_key_file='key'\npriv='aes'\npriv_key_env='KEY'")
    )
    assert (settings.snmp.users[0].auth_key, settings.snmp.users[0].priv_key) == (
        "from a file",
        "from a variable",
    )
    assert "from a" not in repr(settings)
    Path("a dir/key").unlink()
    assert Sources(Path("a dir/s.toml")).load().snmp.users[0].name == "nms"  # `status` needs no secret


def test_a_flag_beats_a_variable_which_beats_the_file():
    Path("mvpn-collector.toml").write_text("database = 'file.db'")
    assert "file.db" in cli("status").stderr
    assert "variable.db" in cli("status", env={"MVPN_DB": "variable.db"}).stderr
    assert "flag.db" in cli("status", "--db", "flag.db", env={"MVPN_DB": "variable.db"}).stderr


@pytest.mark.parametrize("key", ["database_file", "database_env"])
def test_a_store_that_is_given_by_flag_needs_no_secret_of_the_file(key):
    Path("mvpn-collector.toml").write_text(f"{key} = 'NOT_THERE'")
    assert key in cli("status").stderr
    assert "flag.db" in cli("status", "--db", "flag.db").stderr


def test_the_default_ssm_ranges_cover_every_ipv6_scope():
    is_ssm = model.Settings().is_ssm
    assert is_ssm(bytes([232, 9, 9, 9])) and is_ssm(b"\xff\x35" + bytes(14))
    assert not is_ssm(bytes([233, 0, 0, 0])) and not is_ssm(b"\xff\x3e\0\x40" + bytes(12)) and not is_ssm(b"")


def test_the_sample_is_valid_with_its_examples_switched_on():
    examples = re.sub(r"(?m)^# (?=\[|\w+ = )", "", SAMPLE.read_text())
    assert load(examples).metrics.listen == Endpoint("127.0.0.1", 9651)


def test_every_key_is_in_the_manual():
    manual = (REPOSITORY / "docs/configuration.md").read_text()
    kinds = (
        model.Settings,
        model.ConfiguredVrf,
        serving.Snmp,
        serving.Community,
        serving.User,
        serving.Target,
        model.Bgp,
        model.Log,
        serving.Web,
        serving.WebUser,
    )
    keys = {field.name for kind in kinds for field in fields(kind) if "convert" in field.metadata}
    assert [key for key in sorted(keys) if f"`{key}`" not in manual] == []
