"""Informs to Net-SNMP's snmptrapd, set up as the manual says."""

import re
import shutil
import socket

import pytest

from bench.rig import free_endpoint
from tests.e2e.test_notifications import count, snmptrapd, target
from tests.support import HEALTH, REPOSITORY, ipmsi, join, number, until_equal, user

PUBLIC = "settle_seconds = 600\n[[snmp.community]]\nname = 'public'\n"
JOINED, ESTABLISHED = "mvpnMvrfGroupJoined", "bgpEstablishedNotification"


def manual(first_words):
    """The manual's block for snmptrapd.conf that starts so, with the tests' secrets."""
    block = re.search(f"```\n({first_words}[^`]*)```", (REPOSITORY / "docs/mibs.md").read_text())[1]
    block = block.replace("AUTH_KEY", "auth-s3cret").replace("PRIV_KEY", "priv-s3cret")
    return f"disableAuthorization no\n{block.replace('COMMUNITY', 'c0mmunity')}"


def dropped(rig):
    return number(rig, f"{HEALTH}.5.0")


def joins(groups):
    return [join(group=f"232.0.0.{n}") for n in range(groups)]


def informing(make_rig, endpoint, who="user = 'nms'"):
    return make_rig(PUBLIC + user("nms") + target(endpoint, who, inform=True))


@pytest.mark.parametrize(
    ("who", "block"), [("user = 'nms'", "createUser nms"), ("community = 'c0mmunity'", "authCommunity")]
)
def test_the_manuals_lines_let_snmptrapd_take_informs(make_rig, who, block):
    rig = informing(make_rig, endpoint := free_endpoint(), who)
    with snmptrapd(rig.directory, endpoint, manual(block)) as received:
        peer = rig.start().peer()
        peer.send_table(ipmsi())
        peer.send(*joins(15))
        until_equal(lambda: count(received, JOINED), 15)
        assert all(how.startswith("INFORM") for how, _, _ in received())
    assert dropped(rig) == 0


def test_the_lines_for_traps_take_no_inform(make_rig):
    rig = informing(make_rig, endpoint := free_endpoint())
    rig.config.write_text(f"{rig.config.read_text()}[snmp]\nengine_id = '80001f88050102030405060708'\n")
    lines = manual("createUser -e").replace("ENGINE_ID", "80001f88050102030405060708")
    with snmptrapd(rig.directory, endpoint, lines) as received:
        rig.start()
        until_equal(lambda: dropped(rig), 1)
        assert received() == []


@pytest.mark.parametrize("keeps_state", [True, False], ids=["with its boot count", "without it"])
def test_informs_go_on_when_snmptrapd_restarts_with_the_same_engine_id(make_rig, keeps_state):
    rig = informing(make_rig, endpoint := free_endpoint())
    lines = f"engineID noc\n{manual('createUser nms')}"
    for _ in range(2):  # so that its boot count can go down
        with snmptrapd(rig.directory, endpoint, lines):
            pass
    with snmptrapd(rig.directory, endpoint, lines) as received:
        peer = rig.start().peer()
        peer.send_table(ipmsi())
        until_equal(lambda: count(received, ESTABLISHED), 1)
    if not keeps_state:
        shutil.rmtree(rig.directory / "trapd")
    with snmptrapd(rig.directory, endpoint, lines) as received:
        peer.send(*joins(5))
        until_equal(lambda: (count(received, JOINED), dropped(rig)), (5, 0), 25)


def test_an_inform_that_nobody_answers_is_sent_six_times_and_then_counted(make_rig):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(endpoint := free_endpoint())
        rig = informing(make_rig, endpoint, "community = 'c0mmunity'").start()
        until_equal(lambda: dropped(rig), 1)
        silent.setblocking(False)
        assert all(silent.recv(2000) for _ in range(6))
        with pytest.raises(BlockingIOError):
            silent.recv(2000)
