"""What the manual says of plain ExaBGP, started by the very command that `init` prints."""

import json
import os
import pwd
import shlex
import signal
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest

from bench.rig import children_of, wait_for
from collector.lab import encode as e
from collector.wire.messages import frame
from tests.e2e.reflector import Reflector
from tests.e2e.router import neighbor, peer_json
from tests.e2e.test_main_job import POISON
from tests.e2e.test_processes import alive
from tests.e2e.test_session_survival import call, capability, router
from tests.e2e.test_unread_log import FullLog
from tests.support import BLUE, PE1, RD1, RR, S, ipmsi, many, stored, until_equal

FROM_THE_RANGE = "127.1.0.1"


def entry(address, *statements):
    return neighbor(address, "inherit collector;", "# its family block is the template's", *statements)


@pytest.fixture
def start(make_rig):
    """RR is a neighbour of its own, beside a range."""

    def start(settings="", without=None, ready=True, output=None):
        rig = make_rig()
        rig.config.unlink()
        command = shlex.split(rig.cli("init").stdout.splitlines()[-1].replace("=1790", f"={rig.bgp.port}"))
        (rig.directory / "data").mkdir()
        rig.database = rig.environment["MVPN_DB"] = str(rig.directory / "data/mvpn.db")
        rig.config.write_text(f"database = 'data/mvpn.db'\n{settings}")
        rig.conf = rig.directory / "exabgp.conf"
        rig.conf.write_text(rig.conf.read_text().replace("127.0.0.0/8", "127.1.0.0/16") + entry(RR))
        command = ["env", *(word for word in command if word != without)]
        with rig.log_file.open("w") as log:
            output = output or log
            rig.process = subprocess.Popen(command, cwd=rig.directory, env={}, stdout=output, stderr=output)
        if ready:
            wait_for(lambda: rig.cli("status").returncode == 0)
        return rig

    return start


def ingest(rig):
    return wait_for(lambda: next((p for p, line in children_of(rig.pid).items() if "ingest" in line), None))


def is_blocked_on_a_pipe(rig):
    return "pipe_write" in Path(f"/proc/{rig.pid}/wchan").read_text()


def test_each_update_that_resets_a_session_is_shown_and_the_peer_can_return(start):
    rig, too_short = start(), frame(2, b"\0")
    for update in (*POISON.values(), frame(2, b"\0\0\0\x50\x40"), too_short):
        peer = rig.peer()
        peer.send(update)
        wait_for(lambda: not peer.up)  # noqa: B023
        shown = update[:19] if update == too_short else update
        until_equal(lambda: resets(rig)[-1], shown.hex())
    assert len(resets(rig)) == len(POISON) + 2


def resets(rig):
    return [one["message"] for one in rig.json("malformed") if "reset the session" in one["reason"]]


def test_it_refuses_a_capability_that_it_cannot_read(start):
    with pytest.raises(ConnectionRefusedError, match=r"\(2/0\)"):
        call(start(), router(RR, capability(73, b"\6z\xfcrich\0")))


def test_as_it_stops_it_sends_no_cease_and_kills_an_ingest_that_does_not_end(start):
    rig = start()
    peer = Reflector(rig, many(1))
    until_equal(lambda: stored(rig), 1)  # ExaBGP loses a signal that comes while it logs
    os.kill(frozen := ingest(rig), signal.SIGSTOP)
    assert rig.stop() == 0
    wait_for(lambda: not peer.up)
    assert peer.notification is None and not alive(frozen)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can change its user")
def test_started_as_root_it_turns_into_nobody(start):
    rig = start(without="exabgp_daemon_user=root", ready=False)
    nobody = f"Uid:\t{pwd.getpwnam('nobody').pw_uid}\t"
    wait_for(lambda: nobody in Path(f"/proc/{rig.pid}/status").read_text(), pause=0.005)
    rig.stop()
    rig.log_file.unlink()  # ExaBGP may have ended with a traceback of its own
    assert not Path(rig.database).exists()


def test_a_respawned_ingest_refreshes_a_neighbour_and_resets_a_peer_from_a_range(start):
    rig = start()
    named, ranged = Reflector(rig, many(3)), rig.peer(FROM_THE_RANGE)
    until_equal(lambda: stored(rig), 3)
    del named.table[0]
    os.kill(ingest(rig), signal.SIGKILL)
    until_equal(lambda: (stored(rig), named.up, ranged.up), (2, True, False))
    ranged.connect(rig.bgp).send_table(ipmsi())
    until_equal(lambda: stored(rig), 3)
    assert named.up and "ignoring a line" not in rig.log


def test_an_ingest_that_is_killed_in_a_table_load_leaves_exabgp_working(start):
    """ExaBGP serves no peer ever again once a long line has met a closed pipe."""
    rig = start()
    routes = b"".join(e.spmsi(RD1, S, f"232.0.0.{n}", PE1) for n in range(160))
    peer = Reflector(rig, [e.announce(routes, PE1, [BLUE], e.mldp(PE1, 1))])
    until_equal(lambda: stored(rig), 160)
    os.kill(victim := ingest(rig), signal.SIGSTOP)
    helpers = children_of(victim)
    peer.send(*peer.table * 30)
    wait_for(lambda: is_blocked_on_a_pipe(rig))
    peer.table.append(ipmsi())
    os.kill(victim, signal.SIGKILL)
    until_equal(lambda: (stored(rig), peer.up), (161, True), 20)
    wait_for(lambda: not any(map(alive, helpers)))


def test_a_neighbour_without_route_refresh_is_reset_and_no_other_peer_is(start):
    rig = start("max_routes = 2\n")
    named, ranged = rig.peer(route_refresh=False), rig.peer(FROM_THE_RANGE)
    named.send_table(*many(3))
    until_equal(lambda: peer_json(rig, RR)["stored"], 2)
    rig.config.write_text(rig.config.read_text().replace("max_routes = 2\n", ""))
    os.kill(ingest(rig), signal.SIGHUP)
    until_equal(lambda: named.notification, (6, 4))
    named.connect(rig.bgp).send_table(*many(3))
    until_equal(lambda: stored(rig), 3)
    assert ranged.up


def test_ingest_never_has_exabgp_load_a_file_that_it_would_refuse(start):
    rig = start("max_routes = 2\n")
    peer = rig.peer(FROM_THE_RANGE)
    peer.send_table(*many(3))
    until_equal(lambda: stored(rig), 2)
    rig.conf.write_text(rig.conf.read_text() + entry("127.2.0.0/16", "md5-password s3cret;"))
    rig.config.write_text(rig.config.read_text().replace("max_routes = 2\n", ""))
    os.kill(ingest(rig), signal.SIGHUP)
    wait_for(lambda: f"{FROM_THE_RANGE} cannot return until" in rig.log, 20)
    until_equal(lambda: peer_json(rig, FROM_THE_RANGE)["state"], "down")
    assert rig.log.count("performing reload") == 1  # as it started


def test_a_respawned_ingest_that_refuses_the_settings_stops_exabgp(start):
    rig = start()
    rig.config.write_text("stale_second = 1")
    os.kill(ingest(rig), signal.SIGKILL)
    assert rig.process.wait(60) == 0 and "unknown key" in rig.log


def test_ingest_waits_for_a_store_that_it_cannot_open_and_then_resynchronises(start):
    rig = start()
    peer = Reflector(rig, many(3))
    until_equal(lambda: stored(rig), 3)
    os.kill(victim := ingest(rig), signal.SIGSTOP)
    moved = (rig.directory / "data").rename(rig.directory / "moved")
    (rig.directory / "data").touch()
    os.kill(victim, signal.SIGKILL)
    wait_for(lambda: "nothing is stored until this is mended" in rig.log, 20)
    peer.add(many(3, 3))
    (rig.directory / "data").unlink()
    moved.rename(rig.directory / "data")
    until_equal(lambda: stored(rig), 6)
    assert peer.up and peer.refreshes


def test_exabgp_gives_up_on_an_ingest_that_keeps_dying(start):
    rig = start()

    def has_exited():
        for child in children_of(rig.pid):
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
        return rig.process.poll() is not None

    wait_for(has_exited)
    assert "Too many death" in rig.log
    rig.log_file.unlink()  # ExaBGP may have ended with a traceback of its own


def test_its_log_has_ingests_lines_and_none_for_each_update(start):
    rig = start("[log]\nformat = 'json'")
    rig.peer().send_table(*many(300))
    until_equal(lambda: stored(rig), 300)
    lines = rig.log.splitlines()
    ours = [json.loads(line)["message"] for line in lines if line.startswith("{")]
    assert any(RR in message for message in ours) and len(ours) < len(lines) < 100


def test_without_the_variable_it_logs_each_update(start):
    rig = start(without="exabgp_log_statistics=false")
    rig.peer().send_table(*many(300))
    # Wait for the last End-of-RIB: plain ExaBGP prints a traceback if it is stopped while it logs.
    wait_for(lambda: "receive-update counter 302" in rig.log)
    assert len(rig.log.splitlines()) > 300


def test_it_stalls_while_nobody_reads_its_log(start):
    with closing(FullLog("pipe")) as log:
        rig = start(ready=False, output=log.descriptor)
        wait_for(lambda: is_blocked_on_a_pipe(rig))
        wait_for(lambda: log.read() and rig.cli("status").returncode == 0)


def test_its_log_quotes_a_line_that_it_cannot_parse_even_with_a_key(start):
    rig = start()
    rig.conf.write_text(rig.conf.read_text() + entry("127.0.0.3", "md5-pasword s3cret;"))
    rig.process.send_signal(signal.SIGUSR1)
    wait_for(lambda: "s3cret" in rig.log)
