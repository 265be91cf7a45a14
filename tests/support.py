"""What many tests share: a store without BGP, Net-SNMP's tools, and indexes spelled out from the MIBs."""

import ipaddress
import json
import os
import shutil
import subprocess
import time
from contextlib import chdir, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from click.testing import CliRunner

from agent.tables.collector_rows import AgentStatus
from agent.tables.model import Model
from bench import rig as bench_rig
from bench.rig import wait_for
from collector.bmp.reader import BmpReader
from collector.cli.main import main
from collector.cli.options import Sources
from collector.events import Closed, Established, Messages, SessionDetails
from collector.lab import encode as e
from collector.writer.writer import Writer
from schema import clock
from schema.bgp.protocol import MCAST_FAMILIES, Attribute
from schema.settings.model import Settings
from schema.store import queries
from schema.store.database import Database

REPOSITORY = Path(__file__).parent.parent
SHARED = REPOSITORY.parent / "shared"
PE1, PE2, PE3 = "192.0.2.1", "192.0.2.2", "192.0.2.3"
S, G = "198.51.100.1", "232.1.1.1"
RR, RR2 = "127.0.0.2", "127.0.0.3"
RD1, RD2, RD3 = "65000:11", "65000:12", "65000:13"
BLUE, RED = "65000:1", "65000:2"
VRFS = (
    f'[[vrf]]\nname = "blue"\nroute_targets = ["{BLUE}"]\n[[vrf]]\nname = "red"\nroute_targets = ["{RED}"]\n'
)

BAD_COMMUNITIES = e.attribute(Attribute.COMMUNITIES, b"\1\2\3")  # RFC 7606 has the route withdrawn

ROOT = ".1.3.6.1.4.1.8072.9999.9999.6514"
IPMSI, INTER_AS, SPMSI = (f"{ROOT}.1.1.4.{number}.1" for number in (1, 2, 3))
TUNNEL = f"{ROOT}.2.1.1.1"
HEALTH = f"{ROOT}.3.1.1"
V2C = ("-v2c", "-c", "public")


def need(*tools):
    missing = [tool for tool in tools if not (shutil.which(tool) or Path(tool).exists())]
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"not installed: {', '.join(missing)}")


def shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"the reference material ../shared/{path} is absent")
    return SHARED / path


def public_messages():
    return [json.loads(line) for line in shared("wire/updates.jsonl").read_text().splitlines()]


def mib_path():
    return f"{shared('mibs')}:{shared('mibs/junos')}:{REPOSITORY / 'agent/smi'}"


def ipmsi(pe=PE1, rd=RD1, targets=(BLUE,), tunnel="mldp", **more):
    return e.announce(e.ipmsi(rd, pe), pe, targets, e.mldp(pe, 1) if tunnel == "mldp" else tunnel, **more)


def spmsi(pe=PE1, rd=RD1, source=S, group=G, targets=(BLUE,), tunnel="mldp", **more):
    tunnel = e.mldp(pe, 2) if tunnel == "mldp" else tunnel
    return e.announce(e.spmsi(rd, source, group, pe), pe, targets, tunnel, **more)


def join(toward=PE1, rd=RD1, source=S, group=G, **more):
    return e.announce(e.source_join(rd, source, group), PE3, [f"{toward}:7"], **more)


def many(count, first=0):
    return [spmsi(group=f"232.{'.'.join(map(str, n.to_bytes(3)))}") for n in range(first, first + count)]


def cli(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


class Rig(bench_rig.Rig):
    def json(self, *arguments):
        """Tests poll with this, so it spares them a process each time, unless other code is to be run."""
        if "PYTHONPATH" in self.environment:
            return json.loads(self.cli(*arguments, "--json").stdout)
        time.sleep(0.25)  # a loop of these must leave the processor to the collector
        with chdir(self.directory):
            return json.loads(cli(*arguments, "--json", env=self.environment).stdout)


@cache
def _empty_store():
    """A copy is several times quicker to make than a new one."""
    with TemporaryDirectory() as directory:
        path = Path(directory) / "empty.db"
        Writer(Settings(database=path)).close()
        return path.read_bytes()


class Lab:
    """The real writer on a real database, with clocks that the test moves."""

    def __init__(self, directory, text="", database=None, movable_clock=None):
        directory.mkdir()
        self.clock = movable_clock
        self.config = directory / "mvpn-collector.toml"
        self.config.write_text(f"database = '{database or 'mvpn.db'}'\n{text}")
        self.settings = Sources(self.config).load(secrets=True)
        if not database:
            self.settings.database.write_bytes(_empty_store())
        self.writer = Writer(self.settings)
        self.now = 0.0
        self.add_path, self.readers = {}, {}
        self.lag = 0.0  # events are dated this long ago
        self.write()
        self.reader = Database.existing(self.settings.database)

    def close(self):
        self.writer.close()
        self.reader.engine.dispose()

    @property
    def time(self):
        return clock.now() - self.lag

    def write(self, *events):
        while self.writer.write(events, self.now, clock.now()).busy:
            events = ()

    def wait(self, seconds):
        """Runs the writer's timers that far, while for readers no time passes."""
        self.now += seconds
        self.write()

    def pass_time(self, seconds):
        """For everything in this process. The writer commits at either end of it, as a running one would."""
        edge = min(5, seconds / 3)
        for part in (edge, seconds - 2 * edge, edge):
            self.clock.advance(part)
            self.wait(part)

    def up(self, peer=RR, families=MCAST_FAMILIES, add_path=False):
        bits = sum(family.bit for family in families)
        self.add_path[peer] = bits * add_path
        session = SessionDetails(
            "127.0.0.1", 65000, 65000, "192.0.2.254", peer, 90, bits, self.add_path[peer]
        )
        self.write(Established(self.time, peer, session))

    def down(self, peer=RR):
        self.write(Closed(self.time, peer, "the TCP connection closed"))

    def send(self, *updates, peer=RR):
        self.write(Messages(self.time, peer, b"".join(updates), add_path=self.add_path.get(peer, 0)))

    def table(self, *updates, peer=RR, families=MCAST_FAMILIES, add_path=False):
        self.up(peer, families, add_path)
        self.send(*updates, e.end_of_rib(*families), peer=peer)
        return self

    def bmp(self, *messages, router=RR):
        """As if from a BMP router, on a new connection if it has none."""
        if router not in self.readers or self.readers[router].ended:
            self.readers[router] = BmpReader(router)
        self.write(*self.readers[router].feed(self.time, b"".join(messages)))
        return self

    def hang_up(self, router=RR):
        self.write(*self.readers[router].close(self.time, "it closed the connection"))

    def query(self, function, *arguments):
        with self.reader.snapshot() as connection:
            return function(connection, *arguments)

    def count(self, table):
        return self.query(
            lambda connection: connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()
        )

    def peer(self, address=RR):
        return next(peer for peer in self.query(queries.peers).values() if peer.address == address)

    def model(self):
        return self.query(Model(self.settings, AgentStatus()).load)

    def follow(self, model):
        model.set_sessions(self.query(queries.sessions))
        changes = self.query(queries.changes_after, model.seq, 10**9)
        rows = self.query(model.unicast_scope.follow, changes) if model.unicast_scope else []
        for change in changes:
            model.apply(change)
        model.reconsider(rows)
        if model.unicast_scope:
            model.unicast_scope.settle()
        model.finish()

    def cli(self, *arguments):
        return cli(*arguments, "--config", self.config)

    def json(self, *arguments):
        return json.loads(self.cli(*arguments, "--json").stdout)

    def prefixes(self, *arguments):
        return [route["prefix"] for route in self.json("routes", *arguments)]


def net_snmp(tool, rig, *oids, credentials=V2C, options=("-On", "-m", ""), address=None):
    need(tool)
    command = [tool, "-t", "10", "-r", "1", *credentials, *options, address or str(rig.snmp), *oids]
    environment = {**os.environ, "SNMP_PERSISTENT_DIR": str(rig.directory / "net-snmp")}
    (rig.directory / "net-snmp/cert_indexes").mkdir(parents=True, exist_ok=True)
    return subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment)


def values(output):
    """By OID or name, with the lines of a long hex string joined."""
    found = {}
    for line in output.splitlines():
        name, equals, value = line.partition(" = ")
        if equals and not value.startswith(("No more variables", "No Such")):
            found[last := name] = value.strip()
        elif found and not equals:
            found[last] += f" {line.strip()}"
    return found


def walk(rig, oid, **options):
    result = net_snmp("snmpbulkwalk", rig, oid, **options)
    assert result.returncode == 0, result.stderr
    return values(result.stdout)


def get(rig, oid, **options):
    return values(net_snmp("snmpget", rig, oid, **options).stdout).get(oid)


def number(rig, oid):
    value = get(rig, oid)
    return value and int(value.split(": ")[1].removeprefix("(").split(")")[0])


# Ages, and sentences for people. Their keys must stay; their values need not.
UNSTABLE_KEYS = {"data_age_seconds", "seconds_in_state", "advice", "message"}


def assert_holds(new, old, where):
    """What a release printed is all still there. Keys may have been added."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key in old.keys() - UNSTABLE_KEYS:
            assert_holds(new[key], old[key], f"{where}: {key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for one_new, one_old in zip(new, old, strict=True):
            assert_holds(one_new, one_old, where)
    else:
        assert new == old, where


def corrected(printed):
    """What a release printed, by command, less its wrong results. docs/deployment.md lists them."""
    for row in printed.get("table mvpnAdvtStatsTable", ()):
        if row["mvpnAdvtReceived"] == row["mvpnAdvtReceivedError"]:
            row["mvpnAdvtLastReceivedTime"] = ""
    return printed


def until_equal(read, expected, seconds=45):
    def is_equal():
        with suppress(LookupError):  # what it looks at has yet to come
            return read() == expected

    try:
        wait_for(is_equal, seconds, pause=0.2)
    except TimeoutError:
        found = read()
        assert found == expected, f"{found} is not {expected}"


def stored(rig):
    """Valid routes in a rig's store."""
    database = Database.existing(rig.database if "://" in rig.database else Path(rig.database))
    with database.snapshot() as connection:
        count = sum(queries.route_counts(connection).values())
    database.engine.dispose()
    return count


def served(rig, vrf=BLUE):
    """Valid routes in a VRF, by mplsL3VpnVrfPerfCurrNumRoutes."""
    return number(rig, f".1.3.6.1.2.1.10.166.11.1.3.1.1.3.{text_index(vrf)}") or 0


def octets_index(octets):
    return ".".join(map(str, (len(octets), *octets)))


def text_index(text):
    return octets_index(text.encode())


def address_index(address):
    return octets_index(ipaddress.ip_address(address).packed)


def spmsi_index(vrf="blue", source=S, group=G, pe=PE1):
    return f"{text_index(vrf)}.1.{address_index(group)}.32.{address_index(source)}.32.1.{address_index(pe)}"


def mldp_index(pe, lsp_id):
    return f"2.17.6.0.1.4.{pe}.0.7.1.0.4.0.0.0.{lsp_id}"


BARE_NEIGHBOR = """
neighbor {address} {{
    router-id 192.0.2.254; local-address 127.0.0.1; local-as 65000; peer-as 65000; passive true;
    family {{ ipv4 mcast-vpn; ipv6 mcast-vpn; ipv4 mpls-vpn; ipv6 mpls-vpn; }}
}}
"""


NEVER_UP = """neighbor 127.0.0.5 {{
    {more} router-id 192.0.2.254; local-address 127.0.0.1; local-as 65000; peer-as 64500; connect {port};
}}
"""


def user(name, auth="sha256", priv="aes128", more=""):
    privacy = f"priv = '{priv}'\npriv_key = 'priv-s3cret'\n" if priv else ""
    return f"[[snmp.user]]\nname = '{name}'\nauth = '{auth}'\nauth_key = 'auth-s3cret'\n{privacy}{more}\n"
