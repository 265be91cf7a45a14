import gc
import itertools
import logging
import os
from contextlib import ExitStack, closing
from functools import cache, partial

import pytest
from hypothesis import HealthCheck, settings
from sqlalchemy import event

from bench import postgres
from schema.store import database as store
from tests.clock import MovableClock
from tests.support import Lab, Rig, need

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(20_000, 20, 20)  # a worker's heap is large, and commands that run in it would scan it often


@pytest.fixture(autouse=True)
def _nothing_of_the_developers(monkeypatch, tmp_path):
    for name in os.environ:
        if name.startswith("MVPN_") or name == "STATE_DIRECTORY":
            monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _stores_in_this_process_are_quick(monkeypatch):
    """A test may run hundreds of commands. They share compiled statements, and wait for no disk."""
    for name in ("sqlite_engine", "postgres_engine"):
        make = getattr(store, name)
        monkeypatch.setattr(store, name, partial(_engine, make, cache(make)))


def _engine(make, remembered, location, writable):
    engine = (make if writable else remembered)(location, writable)
    if engine.dialect.name == "sqlite":
        engine.update_execution_options(compiled_cache=_SQLITE_STATEMENTS)
        if writable:
            event.listen(engine, "connect", lambda opened, _: opened.execute("PRAGMA synchronous = OFF"))
    return engine


class _CompiledStatements(dict):
    """SQLAlchemy's key begins with the dialect, of which each engine has its own copy."""

    def get(self, key):
        return super().get(key[1:])

    def __setitem__(self, key, compiled):
        super().__setitem__(key[1:], compiled)


_SQLITE_STATEMENTS = _CompiledStatements()


@pytest.fixture(autouse=True)
def _logging_is_put_back():
    """A command that runs in this process sets levels, which would hide a later test's warnings."""
    yield
    logging.disable(logging.NOTSET)
    for package in ("agent", "collector", "schema"):
        logging.getLogger(package).setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def cluster():
    need(str(postgres.BIN / "initdb"))
    with closing(postgres.Cluster()) as started:
        yield started


@pytest.fixture
def clock(monkeypatch):
    """The product's clock in this process, which the test can move."""
    movable = MovableClock()
    monkeypatch.setattr("schema.clock.now", movable.now)
    monkeypatch.setattr("schema.clock.steady", movable.steady)
    return movable


@pytest.fixture
def make_lab(tmp_path, clock):
    """Makes stores that are written by the real writer, with no BGP in between."""
    numbers = itertools.count()
    with ExitStack() as stack:

        def make(text="", database=None):
            directory = tmp_path / f"lab{next(numbers)}"
            return stack.enter_context(closing(Lab(directory, text, database, clock)))

        yield make


@pytest.fixture
def lab(make_lab):
    return make_lab()


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.process)])
def database(request):
    """None for SQLite, which then takes the default file."""
    return request.getfixturevalue("cluster").new_database() if request.param == "postgresql" else None


@pytest.fixture
def make_rig(tmp_path):
    """Makes collectors that are stopped when the test ends. None may have logged a traceback."""
    rigs = []

    def make(text="", database=None, directory=None):
        rigs.append(Rig(directory or tmp_path / f"rig {len(rigs)}", text, database))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.stop()
    for rig in rigs:
        if rig.log_file.exists():
            print(rig.log)
            assert "Traceback" not in rig.log
