import socket
import subprocess
import sys

import pytest


@pytest.mark.process
@pytest.mark.parametrize("unread", [b"", b"a beat"])
def test_a_child_ends_quietly_when_run_hangs_up_before_any_orders(unread):
    of_run, of_child = socket.socketpair()
    with of_child:
        of_child.sendall(unread)
        of_run.close()
        command = [sys.executable, "-m", "collector.cli.child", "agent", str(of_child.fileno())]
        result = subprocess.run(command, pass_fds=[of_child.fileno()], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
