"""Starts ExaBGP, the writer and the agent, restarts any that dies or freezes, and reloads or stops them.

The pipes between ExaBGP and the writer belong to this process, so either can restart without the other.
Settings reach the children over their connections, so no secret is on a command line, and a child that
restarts gets the settings in force, not whatever is in the file by then.
"""

import fcntl
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import NamedTuple

from collector.feed.conf import ExabgpConf, check_conf, read_conf, review_conf
from collector.feed.line_writer import SHUTDOWN_LINE
from schema.errors import OperatorError
from schema.logs import configure_logging
from schema.settings.model import Settings
from schema.settings.reload import reloaded
from schema.sockets import bound_socket, tls_context

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0
_HEALTHY_SECONDS = 60.0  # a child that lived this long restarts after the first pause again
_STOP_SECONDS = 10.0
_TURN_SECONDS = 0.2
HEARTBEAT_SECONDS = 2.0
_FROZEN_SECONDS = 30.0  # a child that sends no heartbeat for this long is killed
# Has glibc give a drained queue's memory back, and keep one heap for all threads.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": "65536", "MALLOC_TRIM_THRESHOLD_": "4194304", "MALLOC_ARENA_MAX": "1"}


class ChildConfig(NamedTuple):
    """What a child is sent when it starts, and again at each reload."""

    settings: Settings
    conf: ExabgpConf
    settings_file: Path | None
    is_store_ready: bool = True  # until it is, a long read would keep the writer from opening it


class Ready(NamedTuple):
    """A child's answer to its first `ChildConfig`. If it cannot start, it sends the reason as text."""

    unchanged: str | None = None  # why ExaBGP runs without our overrides


class Heartbeat(NamedTuple):
    """A child's sign of life."""


class _Child:
    """One of the three processes, with the connection to it and the time of its next restart."""

    def __init__(self, role: str, descriptors: tuple[int, ...] = ()) -> None:
        self.role = role
        self.connection: Connection | None = None
        self.restart_at = 0.0
        self.silent_seconds = 0.0
        self._descriptors = descriptors
        self._pause = _FIRST_PAUSE

    def spawn(self) -> None:
        ours, theirs = Pipe()
        descriptors = (theirs.fileno(), *self._descriptors)
        command = [sys.executable, "-P", "-m", "collector.cli.child", self.role, *map(str, descriptors)]
        # A session of its own keeps Ctrl-C from reaching it, so that we can stop the three in order.
        try:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=sys.stderr,
                pass_fds=descriptors,
                start_new_session=True,
                env=_ALLOCATOR | dict(os.environ),
            )
        except OSError as error:
            raise OperatorError(f"cannot start the {self.role} process: {error}") from None
        finally:
            theirs.close()
        self.connection, self._started_at, self.silent_seconds = ours, time.monotonic(), 0.0

    def send(self, config: ChildConfig) -> None:
        if self.connection:
            with suppress(OSError):  # it has just died, which the main loop will see
                self.connection.send(config)

    def receive(self) -> Ready | Heartbeat | str | None:
        """None means that it has gone."""
        self.silent_seconds = 0.0
        try:
            return self.connection.recv() if self.connection else None
        except (EOFError, OSError):
            return None

    def note_silence(self, seconds: float) -> None:
        self.silent_seconds += seconds
        if self.silent_seconds >= _FROZEN_SECONDS:
            log.error("the %s process has been frozen for %.0f s; killing it", self.role, _FROZEN_SECONDS)
            self.silent_seconds = 0.0
            self.process.kill()

    def reap(self) -> None:
        self.stop()
        if time.monotonic() - self._started_at >= _HEALTHY_SECONDS:
            self._pause = _FIRST_PAUSE
        code = self.process.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        log.error("the %s process %s; restarting it in %.2g s", self.role, how, self._pause)
        self.restart_at = time.monotonic() + self._pause
        self._pause = min(self._pause * 2, _LONGEST_PAUSE)

    def stop(self, patience: float | None = _STOP_SECONDS) -> None:
        """A child stops itself when its connection closes, which also covers our being killed."""
        if self.connection:
            self.connection.close()
            self.connection = None
            self.process.send_signal(signal.SIGCONT)
            try:
                self.process.wait(patience)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()


def _check(settings: Settings, conf: ExabgpConf) -> None:
    tls_context(settings.web)
    if settings.bgp.exabgp_conf is None:  # the packaged one needs no trial by ExaBGP
        warnings = review_conf(conf, settings.bgp.listen, False)
    else:
        warnings = check_conf(conf, settings)
    for warning in warnings:
        log.warning("%s", warning)


class Supervisor:
    """The `run` process, which keeps its three children running with the settings in force."""

    def __init__(self, load: Callable[[], Settings], settings_file: Path | None = None) -> None:
        self._load = load
        settings = load()
        settings.refuse_exposure()
        self.config = ChildConfig(settings, read_conf(settings), settings_file and settings_file.absolute())
        self.stopping = False
        self._turned_at = time.monotonic()
        self._reload_wanted = self._unchanged = False
        lines_out, self._lines_in = os.pipe()
        commands_out, commands_in = os.pipe()
        with suppress(OSError, AttributeError):  # a larger pipe only makes it faster
            fcntl.fcntl(self._lines_in, fcntl.F_SETPIPE_SZ, 2**20)
        os.set_blocking(commands_in, False)
        self._exabgp = _Child("exabgp", (self._lines_in, commands_out))
        self._writer = _Child("ingest", (lines_out, commands_in))
        self._agent = _Child("agent")
        self._children = [self._exabgp, self._writer, self._agent]

    def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        configure_logging("run", self.config.settings.log)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(self, "stopping", True))
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "_reload_wanted", True))
        try:
            self._start()
            if not self.stopping:
                on_ready()
            while not self.stopping:
                self._watch()
        finally:
            self._exabgp.stop()
            self._agent.stop()
            os.close(self._lines_in)
            self._writer.stop(patience=None)  # it has a queue to commit, and gives up by itself if it cannot
        if self._writer in self._children and self._writer.process.returncode > 0:
            raise OperatorError("the writer could not commit its last updates")

    def _start(self) -> None:
        settings = self.config.settings
        for child in self._children:
            child.spawn()
        _check(settings, self.config.conf)
        self._agent.send(self.config._replace(is_store_ready=False))  # so that it can tell of its health
        self._configure(self._writer)
        bound_socket(settings.bgp.listen, socket.SOCK_STREAM, "BGP").close()
        self._agent.send(self.config)
        if unchanged := self._configure(self._exabgp).unchanged:
            log.warning(
                "%s, so it runs unchanged: it is slower, and a malformed UPDATE can reset a session",
                unchanged,
            )
            self._unchanged = True
            review_conf(self.config.conf, settings.bgp.listen, unchanged=True)
            # ExaBGP will start `ingest` itself, which needs the store to be free.
            self._children.remove(self._writer)
            self._writer.stop()
            self._exabgp.send(self.config)
        self._await(self._agent)
        if not self.stopping:
            log.info("ready: %s", settings.listening)

    def _configure(self, child: _Child) -> Ready:
        if not self.stopping:
            child.send(self.config)
        return self._await(child)

    def _await(self, child: _Child) -> Ready:
        answer: Ready | Heartbeat | str | None = Heartbeat()
        while isinstance(answer, Heartbeat):
            if child.connection is None or child.connection.poll(0.1):
                answer = child.receive()
            elif self.stopping:
                return Ready()
        if not isinstance(answer, Ready):
            raise OperatorError(answer or f"the {child.role} process ended as it was starting")
        return answer

    def _watch(self) -> None:
        if self._reload_wanted:
            self._reload_wanted = False
            self._reload()
        spoke = wait([child.connection for child in self._children if child.connection], _TURN_SECONDS)
        # Only the time in which we were listening counts, or a paused machine would have every child killed.
        waited, self._turned_at = min(time.monotonic() - self._turned_at, 1.0), time.monotonic()
        for child in self._children:
            if self.stopping:
                return
            if child.connection in spoke:
                self._hear(child, child.receive())
            elif child.connection:
                child.note_silence(waited)
            elif time.monotonic() >= child.restart_at:
                child.spawn()
                child.send(self.config)

    def _hear(self, child: _Child, answer: Ready | Heartbeat | str | None) -> None:
        if isinstance(answer, Heartbeat):
            return
        if isinstance(answer, Ready):
            if answer.unchanged:  # ExaBGP may have been upgraded since we started
                review_conf(self.config.conf, self.config.settings.bgp.listen, unchanged=True)
                child.send(self.config)
        elif answer:
            log.error("%s", answer)
        else:
            child.reap()
            if child is self._exabgp and self._writer in self._children:
                with suppress(BlockingIOError):  # then the next ExaBGP's sessions replace the old ones
                    os.write(self._lines_in, b"\n" + SHUTDOWN_LINE)  # it may have died in mid-line

    def _reload(self) -> None:
        try:
            settings = reloaded(self._load(), self.config.settings)
            conf = read_conf(settings)
            _check(settings, conf)
            if self._unchanged:
                review_conf(conf, settings.bgp.listen, unchanged=True)
        except OperatorError as error:
            log.error("reload refused, and the old settings stay: %s", error)
            return
        self.config = self.config._replace(settings=settings, conf=conf)
        configure_logging("run", settings.log)
        for child in self._children:
            child.send(self.config)
        log.info("settings reloaded")
