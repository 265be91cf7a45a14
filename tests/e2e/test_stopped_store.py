"""After a clean stop, an SQLite store is one whole file that anyone who may read it can inspect."""

import os
import shutil
import sqlite3
import tempfile
import threading
import traceback
from contextlib import closing
from pathlib import Path

import pytest

from bench.rig import wait_for
from tests.e2e.reflector import Reflector
from tests.support import cli, many

NOBODY = 65534


@pytest.fixture
def public():
    with tempfile.TemporaryDirectory(prefix="mvpn-stopped-") as name:
        yield Path(name)
        Path(name).chmod(0o700)


def as_a_reader(store, read):
    """Run it in a process that may read the store, and may write nothing."""
    assert read()  # loads the modules, which that process may be unable to read
    for companion in ("wal", "shm"):
        Path(f"{store}-{companion}").unlink(missing_ok=True)
    store.chmod(0o444)
    store.parent.chmod(0o555)
    if (child := os.fork()) == 0:
        try:
            if os.getuid() == 0:
                os.setuid(NOBODY)
            os._exit(0 if read() else 1)
        except BaseException:
            traceback.print_exc()
            os._exit(2)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 0


def count_routes(store):
    with closing(sqlite3.connect(store)) as connection:
        return connection.execute("SELECT count(*) FROM routes").fetchone()[0]


def test_a_stopped_store_is_one_file_though_an_agent_was_reading_it(make_rig, public):
    rig = make_rig().start()
    Reflector(rig, many(50)).converges()
    make_rig(database=rig.database).start("agent")
    assert rig.stop() == 0
    assert not list(rig.directory.glob("mvpn.db-*"))
    copy = Path(shutil.copy(rig.database, public))
    assert as_a_reader(copy, lambda: count_routes(copy) == 50 and "50" in cli("status", "--db", copy).stdout)


def test_a_store_that_another_program_holds_open_is_whole_and_can_be_read_all_the_same(make_rig, public):
    rig = make_rig().start()
    Reflector(rig, many(50)).converges()
    with closing(sqlite3.connect(rig.database)) as holder:
        holder.execute("SELECT count(*) FROM peers").fetchall()
        assert rig.stop() == 0
        copy = Path(shutil.copy(rig.database, public))
    assert "another program has" in rig.log
    assert as_a_reader(copy, lambda: len(cli("routes", "--db", copy).stdout.splitlines()) == 51)


def test_a_collector_waits_for_a_reader_of_its_stopped_store(make_rig):
    rig = make_rig()
    rig.start().stop()
    with closing(sqlite3.connect(rig.database, isolation_level=None, check_same_thread=False)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM peers").fetchall()
        finisher = threading.Thread(
            target=lambda: wait_for(lambda: "waiting for" in rig.log) and reader.close()
        )
        finisher.start()
        Reflector(rig.start(), many(5)).converges()
        finisher.join()
