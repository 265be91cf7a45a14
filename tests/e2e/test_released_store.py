"""The two promises, held against each release: it is installed from git, and fills each kind of store.

Today's code must print all that the release prints of that store. It may add to it.
"""

import json
import re
import subprocess
import sys
import urllib.request
from typing import NamedTuple

import pytest

from bench.baselines import RELEASES, install_release
from bench.rig import free_endpoint, wait_for
from collector.lab import encode as e
from schema.bgp.protocol import Family, Subtype
from tests import capture_files
from tests.support import (
    BARE_NEIGHBOR,
    BLUE,
    HEALTH,
    PE1,
    PE2,
    PE3,
    RD1,
    RD2,
    RD3,
    RED,
    ROOT,
    RR,
    RR2,
    VRFS,
    G,
    S,
    assert_holds,
    corrected,
    ipmsi,
    join,
    need,
    number,
    spmsi,
    text_index,
    until_equal,
    walk,
)

V6 = {"source": "2001:db8::1", "group": "ff3e::8000:1", "family": Family.IPV6_MCAST_VPN}
ROUTE_IMPORT = [e.community(Subtype.VRF_ROUTE_IMPORT, f"{PE1}:7")]
UPDATES = [
    *(ipmsi(), ipmsi(PE3, RD3, tunnel=None), ipmsi(family=V6["family"])),
    *(ipmsi(PE3, RD3, tunnel=None, family=V6["family"]), spmsi(**V6), join(**V6)),
    *(spmsi(), spmsi(tunnel=e.mldp(PE1, 3, flags=1)), join()),
    e.announce(e.leaf(e.spmsi(RD1, S, G, PE1), PE3), PE3, [f"{PE1}:0"]),
    e.announce(e.inter_as_ipmsi(RD2, 64500), PE2, [BLUE], e.rsvp(PE2, 7)),
    e.announce(e.source_active(RD1, S, "233.252.0.1"), PE1, [BLUE]),
    e.announce(e.shared_join(RD1, S, "233.252.0.1"), PE3, [f"{PE1}:7"]),
    e.announce(e.unicast(RD1, "198.51.100.0/24"), PE1, [BLUE], None, Family.IPV4_MPLS_VPN, ROUTE_IMPORT),
    e.announce(e.unicast(RD1, "2001:db8::/48"), PE1, [BLUE], None, Family.IPV6_MPLS_VPN, ROUTE_IMPORT),
    *(ipmsi(PE1, "65000:21", [RED], e.pim(PE1, "232.9.9.9")), ipmsi(PE2, "65000:22", [RED], e.pmsi(99))),
    *(spmsi(group="232.1.1.9"), e.withdraw(e.spmsi(RD1, S, "232.1.1.9", PE1))),
]
COMMANDS = [
    *("status", "peers", "vrfs", "vrfs blue", "routes", "routes --type unicast", "tunnels", "malformed"),
    *("history --limit 0", "table mvpnSpmsiAdvtTable", "table mvpnAdvtStatsTable", f"flow blue {S} {G}"),
]
# Columns that move with the clock, with each request or with each start.
UNSTABLE_OIDS = (
    *(".1.3.6.1.2.1.1.", ".1.3.6.1.2.1.11.", ".1.3.6.1.6.3.", ".1.3.6.1.2.1.15.3.1.16."),
    *(".1.3.6.1.2.1.15.3.1.24.", f"{HEALTH}.2.", f"{HEALTH[:-2]}.2.1.10.", f"{HEALTH[:-2]}.8."),
    *(f"{HEALTH[:-2]}.{table}.1.2." for table in (4, 5, 6)),
    ".1.3.6.1.2.1.10.166.11.1.4.1.1.10.",
    *(".1.3.6.1.4.1.2636.5.12.1.1.4.1.1.5.", ".1.3.6.1.4.1.2636.5.12.1.1.4.3.1.9."),
)
# Where the first release was wrong. test_columns.py has the right values.
CORRECTED = (
    *(".1.3.6.1.2.1.243.1.2.1.2.", ".1.3.6.1.2.1.243.1.2.1.3.", f"{ROOT}.1.1.2.1.1.2."),  # the last action
    *(".1.3.6.1.4.1.2636.5.12.1.1.2.1.1.1.", ".1.3.6.1.2.1.243.1.7.1.23."),  # Junos's; and an mroute's PMSI
    f".1.3.6.1.2.1.243.1.6.1.10.{text_index('red')}.0.1.4.{PE2}",  # the time of a rejected advertisement
    *(f".1.3.6.1.4.1.2636.5.12.1.1.4.1.1.{n}.{text_index('red')}.1.8.0.0.253.232.0.0.0.22." for n in (5, 6)),
)
_PRINTER = """
import json, sys
from importlib.metadata import distribution
from click.testing import CliRunner
main = distribution("mvpn-collector").entry_points["mvpn-collector"].load()
run = lambda command: CliRunner().invoke(main, [*command.split(), "--json"], catch_exceptions=False)
json.dump({command: json.loads(run(command).stdout) for command in sys.argv[1:]}, sys.stdout)
"""


class Release(NamedTuple):
    variables: dict  # under which `mvpn-collector` is the release
    wrong_oids: tuple
    corrected: object  # puts right what it printed wrongly


@pytest.fixture(scope="module", params=RELEASES)
def released(request, tmp_path_factory):
    need("git")
    variables = install_release(tmp_path_factory.mktemp("release"), request.param)
    if request.param == RELEASES[0]:
        return Release(variables, CORRECTED, corrected)
    return Release(variables, (), lambda printed: printed)


def printed(rig, commands=COMMANDS):
    """One process runs them all."""
    options = {"env": rig.environment, "cwd": rig.directory, "capture_output": True, "check": True}
    text = subprocess.run([sys.executable, "-P", "-c", _PRINTER, *commands], **options).stdout.decode()
    return json.loads(re.sub('the data is [^":]* old: ', "", text))  # which is said only after a while


def polled(rig, metrics):
    """What an agent of its own serves of the store: each OID's value, and each metric's name and labels."""
    rig.start("agent")
    wait_for(lambda: number(rig, f"{HEALTH}.6.0"))  # the findings come a moment after the routes
    instances = {
        oid: value.partition(":")[0] if oid.startswith(UNSTABLE_OIDS) or "Timeticks" in value else value
        for oid, value in walk(rig, ".1.3").items()
    }
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://{metrics}/metrics"
    ) as page:
        lines = page.read().decode().splitlines()
    assert rig.stop() == 0
    return instances, {
        line if "# TYPE" in line else line.rpartition(" ")[0] for line in lines if "HELP" not in line
    }


def test_a_store_that_the_release_filled_opens_whole_before_and_after_its_upgrade(
    make_rig, released, database
):
    metrics = free_endpoint()
    settings = f"settle_seconds = 0\nstale_seconds = 9999\n{VRFS}[metrics]\nlisten = '{metrics}'\n"
    old = make_rig(f"{settings}[snmp]\njunos_compat = true\n[bgp]\nexabgp_conf = 'e.conf'\n", database)
    (old.directory / "e.conf").write_text(BARE_NEIGHBOR.format(address="127.0.0.0/24"))
    new = make_rig(old.config.read_text(), database, old.directory)
    old.environment |= released.variables

    old.start()
    for address, updates in ((RR, UPDATES), (RR2, UPDATES[:2])):
        old.peer(address, families=list(Family)).send_table(*updates)
    until_equal(lambda: [len(peer["end_of_rib"]) for peer in old.json("peers")], [4, 4])
    assert old.stop() == 0
    expected, (instances, names) = released.corrected(printed(old)), polled(old, metrics)
    assert all(expected.values()) and len(instances) > 500 and len(names) > 40

    def assert_the_same():
        assert_holds(printed(new), expected, "JSON")
        served, scraped = polled(new, metrics)
        changed = [oid for oid in instances if served.get(oid) != instances[oid]]
        assert [oid for oid in changed if not oid.startswith(released.wrong_oids)] == []
        assert scraped >= names

    assert_the_same()
    assert new.start().stop() == 0  # a writer upgrades the format
    assert_the_same()

    new.start().peer(RR, families=list(Family)).send_table(*UPDATES)
    until_equal(lambda: new.json("peers")[0]["received"], 2 * expected["peers"][0]["received"])
    until_equal(lambda: {route["stale"] for route in new.json("routes")}, {False})
    assert [route["nlri"] for route in new.json("routes")] == [route["nlri"] for route in expected["routes"]]


def test_a_capture_that_the_release_imported_gives_the_same_answers(make_rig, released, database):
    old = make_rig(VRFS, database)
    new = make_rig(VRFS, database, old.directory)
    old.environment |= released.variables
    (old.directory / "case.mrt").write_bytes(b"".join(capture_files.bgp4mp(0, one) for one in UPDATES))
    assert old.cli("import", "case.mrt").returncode == 0
    commands = [*COMMANDS, "check"]
    assert_holds(printed(new, commands), released.corrected(printed(old, commands)), "JSON")
    assert new.cli("check").returncode == old.cli("check").returncode == 2
