"""`init` and `config check`."""

import re
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import (
    BARE_NEIGHBOR,
    REPOSITORY,
    cli,
)
from tests.web_client import web_user


@pytest.mark.process
@pytest.mark.parametrize("directory", ["a dir", "semi;colon {x} #\\n", 'it\'s "quoted"', "é"])
def test_init_writes_files_that_pass_the_check_and_never_overwrites(directory):
    assert cli("init", directory).exit_code == 0
    result = cli("config", "check", "--config", f"{directory}/mvpn-collector.toml")
    assert (result.exit_code, result.stdout.count(": ok")) == (0, 2), result.output
    assert sorted(path.name for path in Path(directory).iterdir()) == ["exabgp.conf", "mvpn-collector.toml"]
    assert "exists" in cli("init", directory).stderr


@pytest.mark.process
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("passive true;", "pasive true;", "pasive"),
        ("passive true;", "md5-pasword hunter2;", "md5-pasword"),
        ("passive true;", "passive true; md5-password hunter2", "ExaBGP cannot use"),
        ("local-address 127.0.0.1;", "local-address auto;", "without a local-address"),
        ("add-path receive;", "add-path send/receive;", "add-path"),
        ("ipv6 mcast-vpn;\n", "ipv6 banana;\n", "banana"),
    ],
)
def test_config_check_names_an_exabgp_error_but_no_password(old, new, words):
    Path("bad.conf").write_text((REPOSITORY / "exabgp.conf").read_text().replace(old, new))
    result = cli("config", "check", "--exabgp-conf", "bad.conf")
    assert result.exit_code == 1
    assert "bad.conf" in result.stderr and words in result.stderr and "hunter2" not in result.stderr


@pytest.mark.process
def test_exabgp_conf_may_be_utf_16_with_its_examples_switched_on():
    text = re.sub(
        r"(?m)^( *)# (?=ipv\d mpls|neighbor|    |\})", r"\1", (REPOSITORY / "exabgp.conf").read_text()
    )
    Path("e.conf").write_text(text, encoding="utf-16", newline="\r\n")
    assert cli("config", "check", "--exabgp-conf", "e.conf").exit_code == 0


@pytest.mark.process
def test_one_address_twice_is_refused_and_an_unreachable_neighbour_is_warned_of():
    one = BARE_NEIGHBOR.format(address="127.0.0.5")
    other = one.replace("local-address 127.0.0.1", "local-address 127.0.0.9")
    Path("twice.conf").write_text(one + other)
    Path("deaf.conf").write_text(other)
    assert "127.0.0.5 appears twice" in cli("config", "check", "--exabgp-conf", "twice.conf").stderr
    assert "can never connect" in cli("config", "check", "--exabgp-conf", "deaf.conf").stderr
    assert cli("config", "check", "--exabgp-conf", "deaf.conf", "--bgp-listen", "127.0.0.9:1790").stderr == ""


@pytest.mark.process
@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("bgp.listen", "[bgp]\nlisten = '{}:179'"),
        ("bmp.listen", "[bmp]\nlisten = '{}:11019'\nallow = '192.0.2.1'"),
        ("snmp.listen", "[snmp]\nlisten = ['127.0.0.1:161', '{}:161']\n[[snmp.community]]\nname = 'c'"),
        ("metrics.listen", "[metrics]\nlisten = '{}:9651'"),
        ("web.listen", "[web]\nlisten = '{}:8651'\n" + web_user("noc")),
        ("snmp.target.source", "[[snmp.target]]\naddress = '127.0.0.1:162'\ncommunity = 'c'\nsource = '{}'"),
    ],
)
def test_an_address_that_the_host_lacks_is_warned_of(key, text):
    for host, is_warned in (("192.0.2.77", True), ("127.0.0.77", False)):
        Path("a.toml").write_text(text.format(host))
        result = cli("config", "check", "--config", "a.toml")
        assert result.exit_code == 0, result.output
        assert (f"{key}: {host} is not an address of this host" in result.stderr) == is_warned


@pytest.mark.process
def test_init_leaves_no_part_of_a_file_behind(tmp_path):
    def limit_the_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    command = [sys.executable, "-B", "-m", "collector.cli", "init", tmp_path / "new"]
    result = subprocess.run(command, preexec_fn=limit_the_size, capture_output=True, text=True)
    assert (result.returncode, "cannot write in" in result.stderr) == (1, True)
    assert cli("init", tmp_path / "new").exit_code == 0
