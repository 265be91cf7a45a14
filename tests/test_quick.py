"""What `make quick` runs, and the rule that keeps processes out of it."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.support import REPOSITORY

SUITE = """
import subprocess
import pytest
from hypothesis import given, settings, strategies

def ran(name):
    with open("ran", "a") as file:
        print(name, file=file)

@pytest.fixture(scope="session")
def server():
    yield
    subprocess.run(["true"])

def test_plain():
    ran("plain")

@pytest.mark.process
def test_process(server):
    ran("process")

@pytest.mark.slow
def test_slow():
    ran("slow")

@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(30))
def test_sampled(seed):
    ran("sampled")

@settings(max_examples=50, database=None)
@given(strategies.integers())
def test_property(number):
    ran("property")
"""


@pytest.mark.process
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], {"plain": 1, "process": 1, "slow": 1, "sampled": 30, "property": 50}),
        (["--quick"], {"plain": 1, "sampled": 3, "property": 5}),
    ],
)
def test_only_a_quick_run_leaves_anything_out(flags, expected):
    Path("test_suite.py").write_text(SUITE)
    command = [sys.executable, "-m", "pytest", "-p", "tests.quick", *flags, "test_suite.py"]
    subprocess.run(command, env={"PYTHONPATH": REPOSITORY}, check=True, capture_output=True)
    assert Counter(Path("ran").read_text().split()) == expected


@pytest.mark.parametrize("start", [lambda: subprocess.run(["true"]), lambda: os.system("true")])
def test_a_test_without_the_mark_cannot_start_a_process(start):
    with pytest.raises(pytest.fail.Exception, match=r"mark it @pytest\.mark\.process"):
        start()
