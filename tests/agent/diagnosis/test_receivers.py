"""Every PE that has joined, by ADD-PATH or BMP, and whether that is all of them."""

import pytest

from agent.mibs import collector, listing, rfc8503
from bench import bmp
from collector.lab import encode as e
from schema.bgp.protocol import MCAST_FAMILIES
from tests.agent.diagnosis.routes import KEY, STANDBY, found, join_path, leave_path, path, through
from tests.support import BLUE, PE1, PE2, PE3, RD1, RR, RR2, G, S, ipmsi

PE4, PE5 = "192.0.2.4", "192.0.2.5"
JOIN = e.source_join(RD1, S, G)


def rd(pe):
    return RD1 if pe == PE1 else f"{pe}:1"


def member(pe, *clusters, tunnel=None):
    tunnel = tunnel or (e.mldp(pe, 1) if pe == PE1 else None)
    return e.announce(path(e.ipmsi(rd(pe), pe), 1), pe, [BLUE], tunnel, more=through(pe, *clusters))


MEMBERS = [member(pe) for pe in (PE1, PE2, PE3, PE4)]


def own_join(pe):
    return e.announce(JOIN, pe, [f"{PE1}:7"])


def monitored(*joiners, pes=(PE1, PE2, PE3, PE4)):
    for peer, pe in zip(map(bmp.Monitored, pes), pes, strict=True):
        yield peer.up() + peer.table(ipmsi(pe, rd(pe)), *([own_join(pe)] if pe in joiners else []))


@pytest.fixture
def lab(make_lab):
    return make_lab("settle_seconds = 0")


def receivers(lab):
    flow = lab.json("flow", BLUE, S, G)
    row = next(listing.records(lab.model().everyone, collector.FLOWS))
    assert row["mvpnColFlowReceivers"] == len(flow["receivers"])
    assert row["mvpnColFlowReceiversComplete"] == str(flow["receivers_complete"]).lower()
    return {one["pe"]: one["state"] for one in flow["receivers"]}, flow["receivers_complete"]


def ok(*pes):
    return dict.fromkeys(pes, "ok")


def why(lab):
    return lab.cli("flow", BLUE, S, G).stdout.partition("other receivers may be hidden: ")[2].split("\n")[0]


def test_add_path_is_complete_once_every_pe_has_joined_or_more_paths_have_been_seen(lab):
    lab.lag = 5
    lab.table(*MEMBERS, add_path=True).send(join_path(PE2, 1), join_path(PE3, 2))
    assert receivers(lab) == (ok(PE2, PE3), False)
    assert (
        why(lab)
        == f"the reflector {RR} sends 2 paths, which is perhaps its limit; bgp.path_limit settles that"
    )
    lab.send(join_path(PE4, 3))
    assert receivers(lab) == (ok(PE2, PE3, PE4), True)
    lab.lag = 0
    lab.send(leave_path(2))
    assert receivers(lab) == (ok(PE2, PE4), True)


def test_a_path_that_only_overlaps_the_one_it_replaces_proves_no_higher_limit(lab):
    lab.lag = 5
    lab.table(*MEMBERS, add_path=True).send(join_path(PE2, 1), join_path(PE3, 2))
    lab.lag = 0
    lab.send(join_path(PE4, 3), leave_path(2))
    assert receivers(lab) == (ok(PE2, PE4), False)


def test_a_first_table_shows_how_many_paths_can_come(lab):
    others = (join_path(pe, number, group="232.9.9.9") for number, pe in enumerate((PE2, PE3)))
    assert receivers(lab.table(*MEMBERS, *others, join_path(PE2, 1), add_path=True)) == (ok(PE2), True)


@pytest.mark.parametrize(("limit", "complete"), [(2, False), (3, True)])
def test_path_limit_settles_it(make_lab, limit, complete):
    lab = make_lab(f"[bgp]\npath_limit = {limit}")
    lab.table(*MEMBERS, join_path(PE2, 1), join_path(PE3, 2), add_path=True)
    assert receivers(lab) == (ok(PE2, PE3), complete)


def test_a_pe_behind_a_further_reflector_may_be_hidden_unless_that_one_is_heard_too(make_lab):
    lab = make_lab("[bgp]\npath_limit = 64").table(
        *MEMBERS, member(PE5, RR, RR2), join_path(PE2, 1), add_path=True
    )
    assert receivers(lab) == (ok(PE2), False) and why(lab).startswith(f"{PE5} is behind a further reflector")
    assert receivers(lab.table(member(PE5, RR2), peer=RR2, add_path=True)) == (ok(PE2), True)


def test_bmp_is_complete_while_it_shows_every_pe_of_the_vpn(lab):
    assert receivers(lab.bmp(*monitored(PE2, PE3))) == (ok(PE2, PE3), True)
    other = bmp.Monitored("192.0.2.251")  # a reflector, as the monitored one hears it
    lab.bmp(other.up(), other.table(ipmsi(PE5, rd(PE5), more=through(PE5, "192.0.2.251"))))
    assert receivers(lab) == (ok(PE2, PE3), False) and "passes on only its best join" in why(lab)
    assert receivers(lab.bmp(*monitored(PE5, pes=[PE5]), router=RR2)) == (ok(PE2, PE3, PE5), True)
    assert found(lab) == []


def test_bmp_of_some_pes_leaves_the_rest_hidden(lab):
    reflected = (ipmsi(pe, rd(pe), more=through(pe)) for pe in (PE1, PE2, PE3, PE4))
    lab.table(*reflected, e.announce(JOIN, PE2, [f"{PE1}:7"], more=through(PE2)))
    assert receivers(lab.bmp(*monitored(PE2, PE3, pes=(PE1, PE2, PE3)))) == (ok(PE2, PE3), False)
    assert receivers(lab.bmp(*monitored(pes=[PE4]))) == (ok(PE2, PE3), True)


def test_a_receiver_whose_session_has_gone_is_not_called_ok(lab):
    lab.bmp(*monitored(PE2, PE3), bmp.Monitored(PE3).down())
    assert receivers(lab) == ({PE2: "ok", PE3: "unknown"}, False)
    lab.wait(121)
    assert receivers(lab) == (ok(PE2), True)


def test_one_pe_is_one_receiver_whatever_its_router_id_and_next_hop(make_lab):
    lab, peer = (
        make_lab("[[pe]]\nname = 'two'\naddresses = '192.0.2.102'"),
        bmp.Monitored("192.0.2.22", "192.0.2.102"),
    )
    lab.bmp(*monitored(pes=[PE1]), peer.up(), peer.table(own_join("192.0.2.22")))
    lab.table(e.announce(JOIN, RR, [f"{PE1}:7"], more=through("192.0.2.102")))
    assert [(one["pe"], one["name"]) for one in lab.json("flow", BLUE, S, G)["receivers"]] == [
        ("192.0.2.22", "two")
    ]
    lab.bmp(peer.routes(e.announce(e.ipmsi(rd(PE2), PE2), "192.0.2.22", [BLUE])))
    assert list(receivers(lab)[0]) == [PE2]


def hops(lab):
    rows = listing.records(lab.model().everyone, rfc8503.NEXT_HOPS)
    return {row["mvpnMrouteNextHopAddr"]: row["mvpnMrouteNextHopState"] for row in rows}


def test_the_checks_find_the_one_receiver_that_the_best_join_would_hide(lab):
    tracked = e.announce(path(KEY, 1), PE1, [BLUE], e.mldp(PE1, 2, flags=1))
    leaf = e.announce(path(e.leaf(KEY, PE2), 1), PE2, [f"{PE1}:0"])
    lab.table(*MEMBERS, tracked, leaf, join_path(PE2, 1), join_path(PE3, 2), add_path=True)
    assert receivers(lab)[0] == {PE2: "ok", PE3: "broken"}
    assert [(one["check"], one["pes"]) for one in lab.json("check")] == [("receiver-without-leaf", [PE3])]
    assert hops(lab) == {PE2: "forwarding", PE3: "pruned"}
    assert [one["state"] for one in lab.json("pe", PE3)["receives"]] == ["broken"]
    assert f"to {PE2}, {PE3}, and perhaps others" in lab.cli("pe", PE1).stdout


def test_a_receiver_has_a_row_even_with_no_tunnel_to_get_on(lab):
    lab.table(e.announce(path(e.ipmsi(RD1, PE1), 1), PE1, [BLUE]), join_path(PE2, 1), add_path=True)
    assert hops(lab) == {PE2: "pruned"}


@pytest.mark.parametrize("astray", [PE2, PE3])
def test_paths_with_different_targets_leave_the_verdict_open(lab, astray):
    joins = (join_path(pe, n, toward=PE5 if pe == astray else PE1) for n, pe in enumerate((PE2, PE3)))
    lab.table(*MEMBERS, *joins, add_path=True)
    assert receivers(lab) == ({PE2: "unknown", PE3: "unknown"}, False) and hops(lab) == {PE2: None, PE3: None}
    (finding,) = [one for one in lab.json("check") if one["check"] == "join-targets-differ"]
    assert f"{PE5}:7 at {astray}" in finding["message"]


def test_a_standby_path_does_not_put_its_pe_on_anothers_primary_tunnel(lab):
    other = e.announce(path(e.source_join(rd(PE4), S, G), 1), PE3, [f"{PE4}:7"], more=through(PE3))
    spare = join_path(PE3, 2, more=STANDBY, local_preference=0)
    lab.table(
        *MEMBERS[:3], member(PE4, tunnel=e.mldp(PE4, 1)), join_path(PE2, 1), spare, other, add_path=True
    )
    assert [one["upstream_pe"] for one in lab.json("pe", PE3)["receives"]] == [PE4]


def test_ingress_replication_on_an_ipmsi_copies_to_every_pe_that_gives_a_label(lab):
    with_label = (member(pe, tunnel=e.ingress_replication(pe, 16)) for pe in (PE1, PE2, PE3))
    lab.table(*with_label, member(PE4), join_path(PE2, 1), add_path=True)
    (row,) = listing.records(lab.model().everyone, rfc8503.MROUTES)
    assert row["mvpnMrouteNumberOfRemoteReplication"] == 2


def test_history_names_each_receiver_by_its_originator_address(make_lab):
    lab = make_lab(f"[[pe]]\nname = 'two'\naddresses = '{PE2}'")
    its_own = e.announce(path(e.ipmsi(rd(PE2), PE2), 1), PE2, [BLUE], more=through("192.0.2.102"))
    through_rr = e.announce(path(JOIN, 1), RR, [f"{PE1}:7"], more=through("192.0.2.102"))
    lab.table(MEMBERS[0], its_own, families=MCAST_FAMILIES, add_path=True)
    lab.send(through_rr, join_path(PE3, 2), leave_path(1))
    entries = lab.json("history", "--type", "join")
    assert [(one["event"], one["receiver"], one["path_id"]) for one in entries] == [
        ("announced", PE2, 1),
        ("announced", PE3, 2),
        ("withdrawn", PE2, 1),
    ]
    lines = lab.cli("history", "--receiver", "two").stdout.splitlines()[1:]
    assert [line.split()[-2:] for line in lines] == [["two", "joins"], ["two", "leaves"]]
    assert (len(lab.prefixes("--receiver", PE3)), lab.prefixes("--receiver", "two")) == (1, [])


def test_a_leaf_that_only_a_lost_router_has_is_no_proof(lab):
    sender, receiver = bmp.Monitored(PE1), bmp.Monitored(PE2)
    tracked = sender.routes(e.announce(KEY, PE1, [BLUE], e.mldp(PE1, 2, flags=1)))
    leaf = receiver.routes(e.announce(e.leaf(KEY, PE2), PE2, [f"{PE1}:0"]))
    lab.bmp(*monitored(PE2), tracked, leaf).bmp(*monitored(PE2), tracked, leaf, router=RR2).hang_up(RR2)
    assert (receivers(lab)[0], hops(lab)) == (ok(PE2), {PE2: "forwarding"})
    lab.bmp(receiver.routes(e.withdraw(e.leaf(KEY, PE2))))
    assert (receivers(lab)[0], hops(lab)) == ({PE2: "unknown"}, {PE2: None})


def test_snmp_cannot_tell_either_while_the_senders_routes_are_stale(lab):
    lab.bmp(*monitored(PE2), bmp.Monitored(PE1).down())
    assert (receivers(lab), hops(lab)) == (({PE2: "unknown"}, False), {PE2: None})


def test_an_update_that_cannot_be_read_may_have_been_a_join(lab):
    lab.bmp(*monitored(PE2), bmp.message(0, bmp.Monitored(PE3).header() + own_join(PE3)[:-2]))
    assert receivers(lab) == (ok(PE2), False) and "could not be read" in why(lab)


def test_a_configured_limit_holds_even_when_every_known_pe_has_joined(make_lab):
    lab = make_lab("[bgp]\npath_limit = 2").table(
        *MEMBERS[:3], join_path(PE2, 1), join_path(PE3, 2), add_path=True
    )
    assert receivers(lab) == (ok(PE2, PE3), False)


def test_history_does_not_take_a_renumbered_path_for_a_pe_that_leaves(lab):
    lab.table(*MEMBERS, add_path=True).send(
        join_path(PE2, 1), join_path(PE2, 2), leave_path(1), join_path(PE3, 2)
    )
    lines = lab.cli("history", "--receiver", PE2).stdout.splitlines()[1:]
    assert [line.partition(f"{G} ")[2].split(":")[0] for line in lines] == [
        f"{PE2} joins",
        f"from {PE2}",
        f"from {PE2}",
        f"{PE3} in place of {PE2}",
    ]
