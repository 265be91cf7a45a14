"""A released migration does the same for ever, whatever becomes of the product's code."""

import ast
import hashlib
import importlib
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import create_engine

from collector.lab import encode as e
from schema.bgp.protocol import Family, Subtype, TunnelType
from schema.store import migrations
from tests.support import BLUE, PE1, PE2, RD1, REPOSITORY, G, S

SCRIPTS = sorted((Path(migrations.__file__).parent / "versions").glob("*.py"))
INDEXES = importlib.import_module("schema.store.migrations.versions.0005_indexes")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_migration_imports_nothing_of_the_product(script):
    imported = set()
    for node in ast.walk(ast.parse(script.read_text())):
        if isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            imported.add("." * node.level + (node.module or ""))
    packages = {name.partition(".")[0] for name in imported}
    assert "alembic" in packages
    assert packages.isdisjoint({"", "agent", "collector", "schema"})


def index(connection):
    with Operations.context(MigrationContext.configure(connection)):
        INDEXES.upgrade()


def indexed(connection, columns="key, rd"):
    queries = f"SELECT {columns} FROM directory", "SELECT * FROM route_counts WHERE routes > 0"
    return [sorted(map(tuple, connection.exec_driver_sql(query))) for query in queries]


@pytest.fixture
def first_store():
    with closing(sqlite3.connect("old.db")) as connection:
        connection.executescript((REPOSITORY / "tests/fixtures/store-0001.sql").read_text())
    engine = create_engine("sqlite:///old.db")
    with engine.connect() as connection:
        yield connection
    engine.dispose()


def test_0005_gives_the_first_releases_store_the_rows_that_it_gave_when_released(first_store):
    """The digest is of what the migration of commit 300c733 wrote."""
    index(first_store)
    rows = repr(indexed(first_store, "key, rd, seq"))
    assert hashlib.sha256(rows.encode()).hexdigest()[:16] == "a3d5ca26e45e2bfe"


def test_0005_shows_its_progress_when_it_takes_long(first_store, monkeypatch, caplog):
    monkeypatch.setattr(INDEXES, "_INDEXED_AT_ONCE", 10)
    monkeypatch.setattr(INDEXES, "_PROGRESS_SECONDS", 0)
    index(first_store)
    told = [record.args[0] for record in caplog.records if "upgrading the store" in record.msg]
    assert len(told) > 2 and told == sorted(told) and told[-1] == 100


def updates_of_every_form(count):
    """A third of the routes, communities and tunnels have an octet changed."""
    draw = random.Random(5)

    def damaged(octets):
        at = draw.randrange(len(octets) * 3)
        if at >= len(octets):
            return octets
        return octets[:at] + bytes([draw.choice([0, 1, 2, 4, 8, 32, 128, 255])]) + octets[at + 1 :]

    targets = BLUE, "70000L:7", "1:70000", f"{PE1}:7", "[2001:db8::1]:7", f"[::ffff:{PE1}]:8"
    subtypes = (
        Subtype.ROUTE_TARGET,
        Subtype.ROUTE_TARGET,
        Subtype.VRF_ROUTE_IMPORT,
        Subtype.EARLY_ROUTE_IMPORT,
    )
    for number in range(count):
        rd, pe = f"1:{number // 2}", draw.choice([PE1, PE2, "2001:db8::1"])
        flow = draw.choice([(S, G), ("*", G), ("*", "*"), ("2001:db8::5", "ff3e::1")])
        spmsi, own = e.spmsi(rd, *flow, pe), e.ipmsi(rd, pe)
        all_bidir = b"\3\x0f" + own[2:10] + b"\0\x08\0" + bytes(4)
        routes = [own, spmsi, all_bidir, e.inter_as_ipmsi(rd, 1), e.source_active(rd, *flow)]
        routes += [e.shared_join(rd, *flow), e.source_join(rd, *flow), b"\x43\1\0"]
        routes += [e.leaf(key, pe) for key in (*routes, e.leaf(own, pe), e.spmsi("0:0", *flow, pe)[2:])]
        route, family = draw.choice(routes), Family.IPV4_MCAST_VPN
        if number % 5 == 0:
            route, family = e.unicast(draw.choice([rd, RD1]), "198.51.100.0/24"), Family.IPV4_MPLS_VPN
        communities = [e.community(draw.choice(subtypes), one) for one in draw.sample(targets, number % 4)]
        tunnel = damaged(e.pmsi(draw.choice(list(TunnelType)), draw.randbytes(draw.choice([8, 50])), number))
        router_id = e.attribute(9, draw.randbytes(draw.choice([4, 4, 3])))
        more = draw.choice([b"", router_id])
        tunnel = draw.choice([tunnel, tunnel, tunnel[:4], None])
        yield e.announce(damaged(route), pe, (), tunnel, family, list(map(damaged, communities)), more)
        if number % 7 == 0:
            yield e.withdraw(route, family)


def test_0005_indexes_routes_and_history_as_the_writer_does(make_lab, database, monkeypatch):
    """If the writer's keys change, stores need a new migration, and this test should run that too."""
    monkeypatch.setattr(INDEXES, "_INDEXED_AT_ONCE", 500)
    lab = make_lab(database=database).table(*updates_of_every_form(2000), families=tuple(Family))
    with lab.writer.claim.transaction() as connection:
        written = indexed(connection)
        for part in ("TABLE directory", "TABLE route_counts", "INDEX routes_by_rd", "INDEX journal_by_rd"):
            connection.exec_driver_sql(f"DROP {part}")
        index(connection)
        assert indexed(connection) == written
    assert {key[:1].decode() for key, _ in written[0]} == set("taimrgup")
