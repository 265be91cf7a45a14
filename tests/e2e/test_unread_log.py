"""A log that nobody reads: a full pipe, or a full socket such as the journal's."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from bench.rig import COMMAND, end, wait_for
from tests.e2e.reflector import Reflector
from tests.support import RR, many, spmsi, stored, until_equal


class FullLog:
    """Its `descriptor` has no room for another octet until `read` is called."""

    def __init__(self, kind):
        ends = os.pipe() if kind == "pipe" else [one.detach() for one in socket.socketpair()]
        self._reading, self.descriptor = ends
        self._text = ""
        os.set_blocking(self._reading, False)
        os.set_blocking(self.descriptor, False)
        with suppress(BlockingIOError):
            while True:
                os.write(self.descriptor, b"\n" * 4096)
        os.set_blocking(self.descriptor, True)

    def read(self):
        """All the lines so far."""
        with suppress(BlockingIOError):
            while True:
                self._text += os.read(self._reading, 2**16).decode()
        return self._text.lstrip("\n")

    def close(self):
        os.close(self._reading)
        os.close(self.descriptor)


@pytest.fixture
def full_log(request):
    log = FullLog(getattr(request, "param", "pipe"))
    yield log
    log.close()


def start(rig, log, *arguments, **environment):
    rig.process = subprocess.Popen(
        [COMMAND, *arguments],
        env=rig.environment | environment,
        cwd=rig.directory,
        stdout=log.descriptor,
        stderr=log.descriptor,
    )
    return rig


def test_run_stores_serves_restarts_and_stops(make_rig, full_log):
    rig = start(make_rig(), full_log, "run")
    peer = Reflector(rig, many(3))
    peer.converges()
    rig.kill("ingest")
    peer.add(many(3, 3))
    peer.converges()
    rig.process.terminate()
    assert (rig.process.wait(45), peer.notification) == (0, (6, 2))


def test_the_lines_that_waited_come_once_it_is_read(make_rig, full_log):
    rig = start(make_rig(), full_log, "run")
    rig.peer().send_table(spmsi())
    until_equal(lambda: stored(rig), 1)
    wait_for(lambda: all(words in full_log.read() for words in ("ready: ", f"session with {RR} is up")))


def test_run_can_fail(make_rig, full_log):
    rig = make_rig()
    with socket.create_server(rig.bgp):
        assert start(rig, full_log, "run").process.wait(45) == 1


def test_exabgps_own_log_holds_up_nothing_when_it_runs_unchanged(make_rig, full_log, tmp_path):
    patch = "import sys\nif 'exabgp' in sys.orig_argv:\n import exabgp.version as v; v.version = '5.9.0'\n"
    (tmp_path / "sitecustomize.py").write_text(patch)
    rig = start(make_rig(), full_log, "run", PYTHONPATH=str(tmp_path), exabgp_log_level="DEBUG")
    rig.peer().send_table(spmsi())
    until_equal(lambda: stored(rig), 1)
    wait_for(lambda: "runs unchanged" in full_log.read())


NOISY = """
import logging, signal
from schema.logs import about_peer, configure_logging
from schema.settings.model import Log
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
configure_logging("test", Log(format="json"))
for number in range(5000):
    logging.getLogger("collector").warning("line %d", number, extra=about_peer(str(number), named=True))
print("logged", flush=True)
signal.sigwait([signal.SIGUSR1])
logging.getLogger("collector").warning("the last")
"""


def noisy(stack, stderr):
    process = subprocess.Popen([sys.executable, "-c", NOISY], stdout=subprocess.PIPE, stderr=stderr)
    stack.enter_context(process)
    stack.callback(end, process)
    return process


def messages(text):
    return [json.loads(line)["message"] for line in text.splitlines()]


@pytest.mark.parametrize("full_log", ["pipe", "socket"], indirect=True)
def test_every_line_is_written_whole_or_counted(full_log):
    with ExitStack() as stack:
        process = noisy(stack, full_log.descriptor)
        assert process.stdout.readline() == b"logged\n"
        wait_for(lambda: "dropped" in full_log.read())
        process.send_signal(signal.SIGUSR1)
        assert process.wait(45) == 0
    *kept, loss, last = messages(full_log.read())
    dropped = int(
        re.fullmatch(r"(\d+) log lines were dropped, because the log could not be written", loss)[1]
    )
    assert dropped > 0 and kept == [f"line {number}" for number in range(5000 - dropped)]
    assert last == "the last"


def test_a_log_that_is_read_loses_nothing():
    with ExitStack() as stack:
        process = noisy(stack, subprocess.PIPE)
        lines = b"".join(process.stderr.readline() for _ in range(5000))
        process.send_signal(signal.SIGUSR1)
        lines += process.stderr.read()
    assert messages(lines.decode()) == [*(f"line {number}" for number in range(5000)), "the last"]


def test_lines_that_met_a_named_pipe_with_no_reader_are_counted(tmp_path):
    os.mkfifo(fifo := tmp_path / "log")
    reader = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    with ExitStack() as stack, fifo.open("wb") as log:
        os.close(reader)
        process = noisy(stack, log)
        assert process.stdout.readline() == b"logged\n"
        with fifo.open() as reopened:
            log.close()
            process.send_signal(signal.SIGUSR1)
            found = messages(reopened.read())
    (loss,) = (message for message in found if "dropped" in message)
    assert int(loss.split()[0]) + len(found) - 1 == 5001 and "the last" in found
