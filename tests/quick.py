"""A pytest plugin for `make quick`, which runs the tests that start no process, and fewer random cases.

A test needs a process if it is in tests/e2e, uses PostgreSQL or `make_rig`, or has the mark `process`.
Any other test that starts one fails, in every run.
"""

import os
import subprocess
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

_E2E = Path(__file__).parent / "e2e"
_FIXTURES_WITH_PROCESSES = {"cluster", "make_rig"}
_ONE_IN = 10  # of a property's examples, and of a sampled test's cases
_MARKS = (
    "process: it starts a process, so `make quick` leaves it out",
    "slow: it takes over a second, so `make quick` leaves it out",
    f"sampled: its cases are random networks, and `make quick` runs one in {_ONE_IN}",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only tests that start no process, and fewer cases")


def pytest_configure(config):
    for mark in _MARKS:
        config.addinivalue_line("markers", mark)


def pytest_ignore_collect(collection_path, config):
    if config.option.quick and collection_path == _E2E:
        return True
    return None


def pytest_collection_modifyitems(config, items):
    if not config.option.quick:
        return
    kept, left_out, cases_before = [], [], Counter()
    for item in items:
        is_passed_over = item.get_closest_marker("sampled") and cases_before[item.function] % _ONE_IN
        cases_before[item.function] += 1
        if _needs_process(item) or item.get_closest_marker("slow") or is_passed_over:
            left_out.append(item)
        else:
            kept.append(item)
    items[:] = kept
    config.hook.pytest_deselected(items=left_out)
    for test in {item.function for item in kept}:
        _try_fewer_examples(test)


def _try_fewer_examples(test):
    """Hypothesis has no public way to scale a test's own number. test_quick.py fails if this one goes."""
    if usual := getattr(test, "_hypothesis_internal_use_settings", None):
        fewer = max(usual.max_examples // _ONE_IN, 2)  # the first is always the simplest
        test._hypothesis_internal_use_settings = settings(usual, max_examples=fewer)


def _needs_process(item):
    is_implied = item.path.is_relative_to(_E2E) or not _FIXTURES_WITH_PROCESSES.isdisjoint(item.fixturenames)
    return is_implied or item.get_closest_marker("process") is not None


def _refuse(*_arguments, **_options):
    pytest.fail(
        "this test starts a process: mark it @pytest.mark.process, so that `make quick` leaves it out"
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Not its teardown, in which an earlier test's PostgreSQL may be stopped."""
    with pytest.MonkeyPatch.context() as patch:
        if not _needs_process(item):
            patch.setattr(subprocess.Popen, "_execute_child", _refuse)
            for name in ("fork", "posix_spawn", "system"):
                patch.setattr(os, name, _refuse)
        return (yield)


pytest_runtest_setup = pytest_runtest_call
