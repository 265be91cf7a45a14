"""Which VRFs a route is in, and which copy speaks for it."""

import time
from itertools import permutations

import pytest

from collector.lab import encode as e
from schema.network.loading import load_network, open_network, stepped_back
from tests.support import BLUE, PE1, PE2, PE3, RD1, RED, RR, RR2, VRFS, G, S, ipmsi, join, spmsi


def placement(lab):
    return {route["type"]: route["vrfs"] for route in lab.json("routes")}


@pytest.mark.parametrize(
    ("targets", "vrfs"),
    [
        ([BLUE], ["blue"]),
        ([BLUE, RED], ["blue", "red"]),
        ([BLUE, "65000:9"], ["blue"]),
        (["65000:9", "65000L:1"], ["65000:9", "65000L:1"]),
        ([], ["_unassigned"]),
    ],
)
def test_targets_place_a_route(make_lab, targets, vrfs):
    assert placement(make_lab(VRFS).table(ipmsi(targets=targets))) == {1: vrfs}


def test_an_automatic_name_never_passes_31_octets(lab):
    long = "[2001:db8:1111:2222:3333:4444:5555:6666]"
    lab.table(ipmsi(targets=[f"{long}:1", f"{long}:2"]))
    names = placement(lab)[1]
    assert len(set(names)) == 2 and {len(name) for name in names} == {31}
    assert len(lab.json("routes", "--vrf", names[0])) == 1


def test_joins_and_leaves_follow_their_routes_in_any_order(make_lab):
    key = e.spmsi(RD1, S, G, PE1)
    for order in permutations([spmsi(), join(), e.announce(e.leaf(key, PE3), PE3, [f"{PE1}:0"])]):
        lab = make_lab(VRFS).table(*order)
        assert placement(lab) == {3: ["blue"], 4: ["blue"], 7: ["blue"]}
        assert len(lab.json("routes", "--vrf", "blue")) == 3
    lab.send(spmsi(targets=[RED]))
    assert placement(lab) == {3: ["red"], 4: ["red"], 7: ["red"]}
    lab.send(e.withdraw(key))
    assert placement(lab) == {4: ["_unassigned"], 7: ["_unassigned"]}
    assert len(lab.json("routes", "--vrf", "_unassigned")) == 2


def test_a_target_is_matched_whole_not_as_a_prefix(lab):
    lab.table(ipmsi(targets=["65000:1"]), ipmsi(PE2, "65000:12", targets=["65000:10", "165000L:1"]))
    assert lab.prefixes("--vrf", "target:65000:1") == [f"1:{RD1}:{PE1}"]


def test_rds_of_type_0_and_2_with_the_same_numbers_differ(make_lab):
    lab = make_lab(VRFS).table(ipmsi(rd="100:1"), join(rd="100L:1"))
    assert placement(lab) == {1: ["blue"], 7: ["_unassigned"]}


def test_a_valid_copy_wins_then_a_current_one_then_the_lowest_peer(lab):
    def lsp():
        return lab.json("routes")[0]["tunnel"]["fields"]["lsp_id"]

    lab.table(ipmsi(tunnel=e.mldp(PE1, 2)), peer=RR2).table(ipmsi(tunnel=e.mldp(PE1, 1)), peer=RR)
    assert lsp() == 1
    lab.down(RR)
    assert lsp() == 2
    lab.send(ipmsi(tunnel=b"\0"), peer=RR2)
    assert lsp() == 1


def test_a_route_that_is_held_is_still_whole_after_a_step_back(make_lab):
    lab = make_lab(VRFS).table(ipmsi(), join())
    then = time.time()
    lab.send(spmsi(), e.withdraw(e.ipmsi(RD1, PE1)), ipmsi(targets=[RED]))
    with lab.reader.snapshot() as connection:
        network = load_network(connection, lab.settings)
        held = {route: (route.vrfs, route.copies) for route in network}
        with stepped_back(connection, network, then) as earlier:
            assert {route.nlri.type: route.vrfs for route in earlier} == {1: ("blue",), 7: ("blue",)}
    assert len(held) == 3 and {route: (route.vrfs, route.copies) for route in network} == held


@pytest.mark.parametrize("read", [load_network, open_network, "follow"])
def test_a_join_whose_upstream_pe_has_gone_is_claimed_by_the_vpn_that_it_was_in(make_lab, read):
    lab = make_lab("")
    model = lab.model()

    def vpns():
        lab.follow(model)
        with lab.reader.snapshot() as connection:
            network = model.network if read == "follow" else read(connection, lab.settings)
            return {
                name: [
                    (one.vrfs, network.vpns_of(one))
                    for one in network.routes_of_vpn(name)
                    if one.nlri.type == 7
                ]
                for name in (BLUE, "_unassigned")
            }

    lab.table(ipmsi(), join(), join(PE2, "65000:99"))
    unknown = [(("_unassigned",), ("_unassigned",))]
    assert vpns() == {BLUE: [((BLUE,), (BLUE,))], "_unassigned": unknown}
    lab.send(e.withdraw(e.ipmsi(RD1, PE1)))
    assert vpns() == {BLUE: [(("_unassigned",), (BLUE,))], "_unassigned": unknown}
    lab.send(e.withdraw(e.source_join(RD1, S, G)))
    assert vpns() == {BLUE: [], "_unassigned": unknown} and BLUE not in model.network.vrfs
