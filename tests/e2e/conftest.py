import subprocess
from pathlib import Path

import pytest

from bench.rig import COMMAND, free_endpoint, wait_for
from tests.support import NEVER_UP


@pytest.fixture
def plain(make_rig, request):
    """Stock `exabgp server` on the files that `init` writes, with no virtual environment on PATH."""
    rig = make_rig()
    rig.config.unlink()
    del rig.environment["MVPN_CONFIG"]
    rig.cli("init")
    if getattr(request, "param", None) == "with unicast":
        conf = rig.directory / "exabgp.conf"
        conf.write_text(conf.read_text().replace("# ipv4 mpls-vpn;", "ipv4 mpls-vpn;"))
    if getattr(request, "param", None) == "with bmp":
        rig.bmp = free_endpoint()
        rig.config.write_text(f"{rig.config.read_text()}[bmp]\nlisten = '{rig.bmp}'\nallow = '127.0.0.0/8'\n")
    if getattr(request, "param", None) == "with a closed port":
        with (rig.directory / "exabgp.conf").open("a") as conf:
            conf.write(NEVER_UP.format(more="inherit collector;", port=free_endpoint().port))
    environment = {"PATH": "/usr/bin:/bin", "exabgp_daemon_user": "root", "exabgp_api_cli": "false"}
    environment |= {"exabgp_tcp_bind": rig.bgp.host, "exabgp_tcp_port": str(rig.bgp.port)}
    with rig.log_file.open("w") as log:
        command = [Path(COMMAND).with_name("exabgp"), "server", "exabgp.conf"]
        rig.process = subprocess.Popen(command, cwd=rig.directory, env=environment, stdout=log, stderr=log)
    wait_for(lambda: rig.cli("status").returncode == 0)
    return rig
