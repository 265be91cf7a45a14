"""What the agent serves before its tables are whole, and how it hears of a change."""

import queue
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from bench.rig import end, wait_for
from collector.lab import encode as e
from schema.bgp.protocol import Family
from schema.store import commit_notices
from tests.support import (
    BARE_NEIGHBOR,
    BLUE,
    HEALTH,
    IPMSI,
    PE1,
    RD1,
    RR,
    get,
    ipmsi,
    net_snmp,
    served,
    until_equal,
    walk,
)

# The real agent, which loads its tables only when it is given a line.
HELD_BACK = """
import sys, threading
from agent.service import Agent
from collector.cli.options import Sources
from dataclasses import replace
from pathlib import Path
from schema.settings.typed import endpoint
settings = Sources(Path(sys.argv[1])).load(secrets=True)
settings = replace(settings, snmp=replace(settings.snmp, listen=(endpoint(sys.argv[2]),)))
agent = Agent(settings, may_load=False)
threading.Thread(target=lambda: (input(), agent.reload(settings)), daemon=True).start()
agent.run()
"""


def test_health_and_peers_answer_at_once_and_a_table_only_when_it_is_whole(lab, make_rig):
    rig = make_rig()
    lab.table(ipmsi())
    agent = subprocess.Popen(
        [sys.executable, "-c", HELD_BACK, lab.config, str(rig.snmp)], stdin=subprocess.PIPE
    )
    try:
        assert wait_for(lambda: get(rig, ".1.3.6.1.2.1.1.3.0")).startswith("Timeticks")
        assert walk(rig, ".1.3.6.1.2.1.15.3.1.2") == {f".1.3.6.1.2.1.15.3.1.2.{RR}": "INTEGER: 6"}
        assert list(walk(rig, HEALTH)) == [f"{HEALTH}.{number}.0" for number in (1, 2, 3, 5, 8, 9)]
        unanswered = net_snmp("snmpgetnext", rig, IPMSI, options=("-t", "1", "-r", "0"))
        assert "Timeout" in unanswered.stderr
        with ThreadPoolExecutor() as pool:
            waiting = pool.submit(walk, rig, IPMSI)
            get(rig, f"{HEALTH}.1.0")
            agent.stdin.write(b"\n")
            agent.stdin.flush()
            assert waiting.result().keys() == walk(rig, IPMSI).keys() != set()
        until_equal(lambda: len(walk(rig, HEALTH)), 9)  # the counts of findings come last
    finally:
        end(agent)


def test_a_commit_rings_the_bell_of_each_reader(make_lab, database):
    lab, rings = make_lab(database=database), [queue.SimpleQueue(), queue.SimpleQueue()]
    for one in rings:
        commit_notices.listen(lab.reader, lambda one=one: one.put(True))
    wait_for(lambda: lab.write() or not any(one.empty() for one in rings))
    assert [one.get() for one in rings] == [True, True]


def test_a_vpns_unicast_routes_come_with_its_first_multicast_route_and_go_with_its_last(make_rig):
    rig = make_rig("unicast_routes = 'mvpn'\n[bgp]\nexabgp_conf = 'e.conf'")
    (rig.directory / "e.conf").write_text(BARE_NEIGHBOR.format(address=RR))
    peer = rig.start().peer(families=list(Family))
    prefixes = (e.unicast(rd, "198.51.100.0/24") for rd in (RD1, "65000:99"))
    peer.send_table(*(e.announce(one, PE1, [BLUE], None, Family.IPV4_MPLS_VPN) for one in prefixes))
    until_equal(lambda: rig.json("status")["routes"], 2)
    assert served(rig) == 0
    peer.send(ipmsi())
    until_equal(lambda: served(rig), 3)
    peer.send(e.withdraw(e.ipmsi(RD1, PE1)))
    until_equal(lambda: served(rig), 0)


def test_run_says_so_when_it_cannot_start_a_child(make_rig):
    rig = make_rig()
    program = "import sys; from collector.cli.main import main; sys.executable = '/nowhere'; main(['run'])"
    result = subprocess.run(
        [sys.executable, "-c", program], env=rig.environment, capture_output=True, text=True
    )
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert "cannot start the exabgp process" in result.stderr and "/nowhere" in result.stderr
