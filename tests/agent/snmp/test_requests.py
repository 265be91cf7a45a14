import time
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyasn1.codec.ber import decoder
from pysnmp.proto import rfc1905

from agent import ber
from agent.snmp.access import Grant
from agent.snmp.responder import ErrorStatus, PduType, Request, Responder
from agent.tables.clock import Clock
from collector.lab import encode as e
from tests import five_vpns
from tests.support import Lab, many

EVERYONE = Grant(None, b"")
CONFINED = "[snmp]\njunos_compat = true\n[[snmp.community]]\nname = 'c'\nvrfs = ['65000:200']\n"
GRANTS = EVERYONE, Grant(None, b"65000:100"), Grant(frozenset({"65000:200"}), b"")


def ask(responder, grant, operation, oids, **more):
    response = responder.answer(grant, Request(operation, oids, more.pop("room", 10**7), **more))
    responder.read_ahead()
    varbinds = ber.tlv(ber.SEQUENCE, response.varbinds)
    found, at = [], ber._contents(varbinds, 0, None)[0]
    for oid in ber.requested_oids(varbinds):
        start, at = ber._contents(varbinds, at, None)
        found.append((oid, varbinds[ber._contents(varbinds, start, None)[1] : at]))
    return found


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with closing(Lab(tmp_path_factory.mktemp("world") / "lab", CONFINED)) as lab:
        for pe, table in five_vpns.tables().items():
            lab.table(*table, peer=pe)
        model = lab.model()
    model.clock.uptime = lambda: 0.0  # so that up-times agree from one request to the next
    responder = Responder(model)
    walks = {g: ask(responder, g, PduType.GET_BULK, [(0, 0)], repetitions=10**6)[:-1] for g in GRANTS}
    return responder, walks


@settings(max_examples=400)
@given(st.data(), st.sampled_from(GRANTS))
def test_get_getnext_and_getbulk_agree_from_any_oid(world, data, grant):
    responder, whole = world[0], world[1][grant]
    near = data.draw(st.sampled_from(whole))[0]
    tail = data.draw(st.lists(st.sampled_from([0, 1, 4, 127, 128, 255, 2**14, 2**32 - 1, 2**40]), max_size=3))
    start = (*near[: data.draw(st.integers(2, len(near)))], *tail)
    later = [instance for instance in whole if instance[0] > start][:7]
    end = [(later[-1][0] if later else start, ber.END_OF_MIB_VIEW)]
    assert ask(responder, grant, PduType.GET_NEXT, [start]) == (later or end)[:1]
    assert ask(responder, grant, PduType.GET_BULK, [start], repetitions=7) == (later + end)[:7]
    first = ask(responder, grant, PduType.GET_BULK, [start], repetitions=3)
    assert (first + ask(responder, grant, PduType.GET_BULK, [first[-1][0]], repetitions=3))[
        : len(later)
    ] == later[:6]
    assert ask(responder, grant, PduType.GET, [oid for oid, _ in later]) == later
    ((_, value),) = ask(responder, grant, PduType.GET, [start])
    assert value == dict(whole).get(start) or (start not in dict(whole) and value[0] in (0x80, 0x81))


def test_a_whole_walk_increases_and_pyasn1_reads_all_of_it(world):
    for whole in world[1].values():
        assert [oid for oid, _ in whole] == sorted({oid for oid, _ in whole})
        encoded = ber.tlv(
            ber.SEQUENCE, b"".join(ber.varbind(ber.oid_ber(oid), value) for oid, value in whole)
        )
        assert len(decoder.decode(encoded, rfc1905.VarBindList())[0]) == len(whole) > 50


def test_getbulk_interleaves_repeaters_after_non_repeaters(world):
    responder, whole = world[0], world[1][EVERYONE]
    oids = [whole[n][0] for n in (0, 10, 20)]
    found = ask(responder, EVERYONE, PduType.GET_BULK, oids, non_repeaters=1, repetitions=2)
    assert found == [whole[n] for n in (1, 11, 21, 12, 22)]
    assert ask(responder, EVERYONE, PduType.GET_BULK, oids, non_repeaters=9, repetitions=-1) == found[:3]


def test_a_get_that_does_not_fit_is_too_big(world):
    request = Request(PduType.GET, [(1, 3, 6, 1, 2, 1, 1, 1, 0)] * 9, 400)
    assert world[0].answer(EVERYONE, request) == (b"", ErrorStatus.TOO_BIG, 0)


def test_an_answer_that_was_read_ahead_is_dropped_when_the_store_changes(lab, monkeypatch):
    monkeypatch.setattr("agent.snmp.responder._PREPARED_SECONDS", 1000)
    model = lab.table(*many(4)).model()
    responder = Responder(model)
    column = (*model.settings.snmp.root_oid, 1, 1, 4, 3, 1, 11)
    first = ask(responder, EVERYONE, PduType.GET_BULK, [column], repetitions=2)
    lab.send(*many(1, 2), e.withdraw(b""))
    lab.follow(model)
    second = ask(responder, EVERYONE, PduType.GET_BULK, [first[-1][0]], repetitions=2)
    assert [value[-1] for _, value in second] == [2, 1]


@pytest.mark.parametrize("step", [86400, -86400])
def test_timestamps_survive_a_step_of_the_wall_clock(monkeypatch, step):
    clocks = {"time": 1e9, "monotonic": 0.0}
    for name in clocks:
        monkeypatch.setattr(time, name, lambda name=name: clocks[name])
    clock = Clock()
    clocks.update(time=1e9 + 60 + step, monotonic=60.0)
    clock.watch()
    assert [clock.timestamp(wall) for wall in (1e9 - 5, 1e9 + 10, clocks["time"])] == [0, 1000, 6000]
    assert clock.age(1e9 + 10) == 50
