import logging
import sys
from contextlib import ExitStack

import pytest

from collector.lab import demo
from collector.lab.simulation import simulate
from schema.bgp.protocol import Family
from tests.agent.web.serving import serving


@pytest.fixture(autouse=True)
def _no_request_fails(caplog):
    interval = sys.getswitchinterval()
    yield
    sys.setswitchinterval(interval)
    errors = (one for one in caplog.get_records("call") if one.levelno >= logging.ERROR)
    assert [one.message for one in errors if not one.name.startswith("collector")] == []


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda lab: stack.enter_context(serving(lab))


@pytest.fixture
def demo_lab(make_lab):
    """Makes a store with the demo's network, a minute old."""

    def make(text="", database=None):
        lab = make_lab(demo.settings_text() + text, database)
        lab.lag = 60
        lab.table(*simulate(next(demo.networks())).updates, families=tuple(Family))
        lab.lag = 0
        return lab

    return make
