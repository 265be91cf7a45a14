"""A writer that is killed during a migration, a full disk, and an SQLite that is too old."""

import json
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psycopg
import pytest
from alembic.command import upgrade
from alembic.config import Config
from sqlalchemy import MetaData, select

from bench.rig import COMMAND, wait_for
from collector.writer.writer import Writer
from schema.errors import OperatorError
from schema.settings.model import Settings
from schema.store import migrations
from schema.store.database import Database
from tests.support import REPOSITORY, assert_holds, cli, corrected, many

FIRST_FORMAT = REPOSITORY / "tests/fixtures/store-0001.sql"
# A writer that runs one statement of the test's own as it reaches another, or else is killed there.
INTERRUPTED = """
import os, sys
from sqlalchemy import Engine, event
from collector.writer.writer import Writer
from schema.settings import model
@event.listens_for(Engine, "before_cursor_execute")
def interrupt(_connection, cursor, statement, *_):
    if sys.argv[2] in statement:
        cursor.execute(sys.argv[3]) if sys.argv[3:] else os.kill(os.getpid(), 9)
Writer(model.Settings(database=model.database(sys.argv[1])))
"""


def first_format(url):
    """The first release's store, on either database."""
    path = Path("old.db").absolute()
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(FIRST_FORMAT.read_text())
    if url is None:
        return path
    source, target, tables = Database(path), Database(url, writable=True), MetaData()
    with source.snapshot() as old, target.engine.begin() as new:
        config = Config(attributes={"connection": new})
        config.set_main_option("script_location", str(Path(migrations.__file__).parent))
        upgrade(config, migrations.REVISIONS[0])
        tables.reflect(old)
        for table in tables.sorted_tables:
            new.execute(table.delete())
            new.execute(table.insert(), [row._asdict() for row in old.execute(select(table))])
    target.engine.dispose()
    return url


def assert_next_start_finishes(store):
    Writer(Settings(database=store)).close()
    assert Database(store).revision() == migrations.REVISIONS[-1]
    for command, expected in corrected(json.loads(FIRST_FORMAT.with_suffix(".json").read_text())).items():
        assert_holds(json.loads(cli(*command.split(), "--db", store, "--json").stdout), expected, command)


@pytest.mark.process
def test_a_writer_that_is_killed_during_a_migration_leaves_it_to_the_next(database):
    store = first_format(database)
    for statement in ("ALTER TABLE", "CREATE INDEX journal_by_rd", f"'{migrations.REVISIONS[-1]}'"):
        killed = subprocess.run([sys.executable, "-c", INTERRUPTED, store, statement])
        assert killed.returncode == -signal.SIGKILL
        assert Database(store).revision() == migrations.REVISIONS[0]
    assert_next_start_finishes(store)


@pytest.mark.process
def test_a_writer_that_is_killed_as_it_makes_a_store_leaves_it_to_the_next(make_lab, database):
    store = database or Path("new.db").absolute()
    killed = subprocess.run([sys.executable, "-c", INTERRUPTED, store, "INSERT INTO alembic_version"])
    assert killed.returncode == -signal.SIGKILL
    assert len(make_lab(database=store).table(*many(2)).prefixes()) == 2


def test_the_next_start_waits_for_the_statement_that_a_killed_writer_left_running(cluster, caplog):
    url = first_format(cluster.new_database())
    slow = "SELECT pg_advisory_xact_lock(1)"  # the server does not see a client go until the statement ends
    with ThreadPoolExecutor() as pool, psycopg.connect(url, autocommit=True) as holder:
        holder.execute("SELECT pg_advisory_lock(1)")
        with subprocess.Popen([sys.executable, "-c", INTERRUPTED, url, "CREATE INDEX", slow]) as writer:
            wait_for(lambda: holder.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchall())
            writer.kill()
        starting = pool.submit(assert_next_start_finishes, url)
        wait_for(lambda: "waiting" in caplog.text or starting.done())
        holder.execute("SELECT pg_advisory_unlock(1)")
        starting.result()


@pytest.mark.process
def test_a_writer_finishes_the_rollback_that_a_killed_one_left(lab):
    """SQLite uses a rollback journal as a store goes into WAL mode and out of it."""
    lab.table(*many(2000)).close()
    dying = "import os, sqlite3, sys; c = sqlite3.connect(sys.argv[1]); c.execute('PRAGMA cache_size = 1')\n"
    dying += "c.execute('DELETE FROM routes'); os.kill(os.getpid(), 9)"
    subprocess.run([sys.executable, "-c", dying, lab.settings.database])
    assert Path(f"{lab.settings.database}-journal").exists()
    assert "start the collector, which mends that" in lab.cli("routes").stderr
    Writer(lab.settings).close()
    assert len(lab.prefixes()) == 2000


@contextmanager
def small_disk(path, megabytes=4):
    path.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user may not mount a file system")
    try:
        yield path
    finally:
        subprocess.run(["umount", "--lazy", path], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("wb") as file:
        while True:
            file.write(bytes(2**16))


@pytest.mark.process
@pytest.mark.parametrize("store_is", ["new", "stopped", "of the first format", "left in WAL mode"])
def test_a_start_on_a_full_disk_says_so_and_harms_nothing(lab, tmp_path, store_is):
    with small_disk(tmp_path / "disk") as disk:
        store = disk / "mvpn.db"
        if store_is == "of the first format":
            store.write_bytes(first_format(None).read_bytes())
        elif store_is != "new":
            lab.table(*many(2)).cli("backup", store)
        if store_is == "left in WAL mode":
            with closing(sqlite3.connect(store)) as connection:
                connection.execute("PRAGMA journal_mode = WAL")
        fill(disk)
        with pytest.raises(OperatorError, match="disk is full"), closing(Writer(Settings(store))) as writer:
            writer.write([], 0, 0)
        assert "disk is full" in lab.cli("backup", disk / "copy.db").stderr
        (disk / "filler").unlink()
        Writer(Settings(store)).close()
        assert bool(json.loads(cli("routes", "--db", store, "--json").stdout)) == (store_is != "new")


def test_another_failure_to_open_is_not_blamed_on_the_disk(lab):
    assert "unable to open database file" in lab.cli("backup", "absent/copy.db").stderr


def test_a_full_disk_under_postgresql_is_named_and_loses_nothing(make_lab, cluster):
    with small_disk(cluster.directory / "small") as disk:
        subprocess.run(["chown", "--reference", cluster.directory, disk], check=True)
        url = cluster.new_database()
        with psycopg.connect(url, autocommit=True) as admin:
            admin.execute(f"CREATE TABLESPACE small LOCATION '{disk}'")
            lab = make_lab(database=url).table(*many(1))
            admin.execute("ALTER TABLE journal SET TABLESPACE small")
            fill(disk)
            with pytest.raises(OperatorError, match="the server's disk is full"):
                lab.send(*many(500, 1))
            (disk / "filler").unlink()
            lab.send(*many(500, 1))
            admin.execute("ALTER TABLE journal SET TABLESPACE pg_default")
            admin.execute("DROP TABLESPACE small")
        assert len(lab.prefixes()) == 501


@pytest.mark.process
@pytest.mark.parametrize(("command", "code"), [("routes", 1), ("status --json", 1), ("check", 3)])
def test_output_to_a_full_disk_is_an_error_and_no_traceback(lab, command, code):
    lab.table(*many(2))
    with Path("/dev/full").open("w") as full:
        words = [COMMAND, *command.split(), "--config", lab.config]
        result = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == code
    assert result.stderr.endswith("cannot write the output: the disk is full (No space left on device)\n")


@pytest.mark.process
@pytest.mark.parametrize(("version", "is_refused"), [((3, 29, 0), True), ((3, 30, 0), False)])
def test_an_sqlite_before_3_30_is_refused_by_name(monkeypatch, version, is_refused):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    for command in ("status", "config check"):
        said = cli(*command.split()).stderr
        assert ("has SQLite 3.29.0, and the store needs 3.30 or later" in said) == is_refused
