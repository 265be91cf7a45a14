import json
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from bench.rig import wait_for
from collector.writer.writer import Writer
from schema import records
from schema.errors import OperatorError
from schema.settings.model import Settings
from schema.store import migrations, queries, tables
from schema.store.database import Database
from schema.store.engines import sqlite_engine
from tests.support import REPOSITORY, assert_holds, cli, corrected, ipmsi, many


def contents(connection):
    """Each table's columns in their order, its keys, indexes and options, and its rows."""
    found = inspect(connection)
    parts = found.get_columns, found.get_pk_constraint, found.get_indexes
    parts += (found.get_table_options,) * (connection.dialect.name == "sqlite")
    return {
        name: (
            repr([part(name) for part in parts]),
            connection.exec_driver_sql(f"SELECT * FROM {name}").all(),
        )
        for name in found.get_table_names()
    }


def test_the_migrations_build_exactly_what_a_new_store_has(database):
    engine, built = Database(database or Path("new.db").absolute(), writable=True).engine, []
    for build in (migrations.migrate, migrations.upgrade):
        with engine.connect() as connection:  # which rolls back
            build(connection)
            assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
            built.append(contents(connection))
    engine.dispose()
    assert built[0] == built[1]
    scripts = ScriptDirectory(str(Path(migrations.__file__).parent)).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == migrations.REVISIONS


def test_records_have_their_tables_columns_in_order():
    assert list(records.StoredRoute._fields) == tables.routes.c.keys()
    assert list(records.Malformed._fields) == tables.malformed.c.keys()
    assert list(records.Peer.__slots__) == tables.peers.c.keys()
    assert list(records.Collector.__slots__) == tables.collectors.c.keys()
    assert [*records.StoredRoute._fields, *records.Change._fields[2:-1]] == tables.journal.c.keys()


def test_an_sqlite_store_is_in_wal_mode_and_syncs_each_commit(tmp_path):
    engine = sqlite_engine(tmp_path / "new.db", writable=True)
    with engine.connect() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2
    engine.dispose()


@pytest.mark.parametrize("command", ["status", "peers", "vrfs", "routes", "tunnels", "malformed", "history"])
def test_inspecting_a_missing_store_is_an_error_and_creates_nothing(command, tmp_path):
    result = cli(command)
    assert result.exit_code == 1
    assert "there is no store at" in result.stderr
    assert list(tmp_path.iterdir()) == []


def sql(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def scribble(path):
    data = bytearray(path.read_bytes())
    data[-40960:] = b"\xa5" * 40960
    path.write_bytes(data)


@pytest.mark.process
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("not a database " * 99), "is corrupt or is not a store"),
        (scribble, "is corrupt or is not a store"),
        (lambda path: path.write_bytes(path.read_bytes()[:20000]), "is corrupt or is not a store"),
        (lambda path: (path.unlink(), sql(path, "CREATE TABLE theirs (a)")), "another program's tables"),
        (
            lambda path: sql(path, "UPDATE alembic_version SET version_num = 'ab12'"),
            "another program's tables",
        ),
        (lambda path: sql(path, "UPDATE alembic_version SET version_num = 'mvpn_9999'"), "a newer release"),
    ],
)
def test_a_corrupt_foreign_or_newer_store_is_refused_untouched(lab, make_rig, spoil, cause):
    lab.table(*many(2000))
    path = Path("copy.db").absolute()
    lab.cli("backup", path)
    spoil(path)
    before = path.read_bytes()
    result = make_rig(database=str(path)).cli("run")
    assert result.returncode == 1
    assert cause in result.stderr and str(path) in result.stderr
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_backup_is_consistent_while_the_writer_runs(lab):
    lab.table(ipmsi())
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(lambda: [lab.send(*many(200, first)) for first in range(0, 8000, 200)])
        copies = 0
        while not (copies and writing.done()):
            copies += 1
            assert lab.cli("backup", f"copy {copies}.db").exit_code == 0
            with closing(sqlite3.connect(f"copy {copies}.db")) as copy:
                assert copy.execute("PRAGMA integrity_check").fetchone() == ("ok",)
                counts = copy.execute(
                    "SELECT (SELECT count(*) FROM routes), (SELECT routes FROM peers)"
                ).fetchone()
            assert counts[0] == counts[1] and counts[0] % 200 == 1
    assert "exists; name a new file" in lab.cli("backup", "copy 1.db").stderr


@pytest.mark.parametrize(
    "dump", sorted((REPOSITORY / "tests/fixtures").glob("store-*.sql")), ids=lambda p: p.stem
)
def test_the_store_of_each_release_opens_whole(dump):
    """The JSON beside each dump is what that release printed. Later releases may add keys."""
    sql("old.db", dump.read_text())
    Writer(Settings(database=Path("old.db"))).close()
    for command, expected in corrected(json.loads(dump.with_suffix(".json").read_text())).items():
        found = json.loads(cli(*command.split(), "--db", "old.db", "--json").stdout)
        assert expected
        assert_holds(found, expected, command)


def test_two_collectors_that_start_together_migrate_once(cluster):
    url = cluster.new_database()
    with ThreadPoolExecutor(4) as pool:
        code = "import sys; from schema.settings.model import *; from collector.writer.writer import *\n"
        code += "Writer(Settings(database=sys.argv[1], name=sys.argv[2])).write([], 0, 0)"
        results = pool.map(lambda name: subprocess.run([sys.executable, "-c", code, url, name]), "abcd")
        assert [result.returncode for result in results] == [0] * 4
    with closing(Writer(Settings(database=url))) as writer, writer.claim.transaction() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM journal_position").scalar() == 1
        assert connection.exec_driver_sql("SELECT count(*) FROM collectors").scalar() == 4


def test_an_upgrade_does_not_deadlock_with_a_reader(cluster, monkeypatch):
    url = cluster.new_database()
    writer, reader = Database(url, writable=True), Database(url)
    with writer.engine.begin() as connection:
        migrations.upgrade(connection)

    def alter(connection):
        for table in ("peers", "collectors"):
            connection.exec_driver_sql(f"ALTER TABLE {table} ADD COLUMN newer integer")

    def upgrade():
        with writer.engine.begin() as connection:
            migrations.upgrade(connection)

    monkeypatch.setattr(migrations, "migrate", alter)
    with ThreadPoolExecutor() as pool:
        with reader.snapshot() as connection:
            queries.collectors(connection)
            upgrading = pool.submit(upgrade)
            waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
            wait_for(lambda: connection.exec_driver_sql(waiting).scalar())
            assert queries.peers(connection) == {}
        upgrading.result()
    for database in (writer, reader):
        database.engine.dispose()


def test_two_collectors_cannot_share_a_name(make_lab, cluster):
    lab = make_lab("name = 'a'", cluster.new_database())
    with pytest.raises(OperatorError, match="another collector named 'a' is already running"):
        Writer(lab.settings).write([], 0, 0)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://u:hunter2@127.0.0.1:1/d",
        "postgresql://u@127.0.0.1:1/d?password=hunter2",
        "postgresql://u:x@hunter2@127.0.0.1:1/d",
        "postgresql://u:hunter2@127.0.0.1:port/d",
        "mysql://u:hunter2@127.0.0.1/d",
    ],
)
def test_a_password_in_the_url_is_never_shown(url):
    result = cli("status", "--db", url)
    assert result.exit_code == 1
    assert "hunter2" not in result.output
