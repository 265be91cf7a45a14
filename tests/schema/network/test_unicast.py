"""`unicast_routes = "mvpn"`: only the unicast routes of VPNs that have multicast are shown and held."""

import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from collector.lab import encode as e
from schema.bgp.protocol import UNICAST, Family
from tests.support import BLUE, PE1, PE2, RD1, RD2, RD3, RED, Lab, ipmsi

VPN = Family.IPV4_MPLS_VPN
MVPN_ONLY = 'unicast_routes = "mvpn"'


def unicast(rd, *targets):
    return e.announce(e.unicast(rd, "198.51.100.0/24"), PE2, targets, None, VPN)


def held(model):
    return sorted((route.nlri.text, route.vrfs) for route in model.network if route.nlri.type == UNICAST)


@pytest.mark.parametrize(("text", "rds"), [(MVPN_ONLY, [RD1, RD2]), ("", [RD1, RD2, RD3])])
def test_a_vpn_counts_by_its_rds_and_by_their_targets(make_lab, database, text, rds):
    lab = make_lab(text, database)
    lab.table(ipmsi(targets=["65000:900"]), unicast(RD1, BLUE), unicast(RD2, BLUE), unicast(RD3, RED))
    assert [route["rd"] for route in lab.json("routes", "--type", "unicast")] == rds
    assert len(held(lab.model())) == len(rds)
    assert (RED in [vrf["name"] for vrf in lab.json("vrfs")]) == (RD3 in rds)
    assert bool(lab.json("routes", "--type", "unicast", "--rd", RD3)) == (RD3 in rds)
    assert lab.json("status")["routes_by_type"]["unicast"] == 3


rds, targets = st.sampled_from([RD1, RD2, RD3]), st.lists(st.sampled_from([BLUE, RED]), unique=True)
updates = st.one_of(
    st.builds(lambda rd, some: unicast(rd, *some), rds, targets),
    st.builds(lambda rd, some: ipmsi(PE1, rd, some), rds, targets),
    st.builds(lambda rd: e.withdraw(e.unicast(rd, "198.51.100.0/24"), VPN), rds),
    st.builds(lambda rd: e.withdraw(e.ipmsi(rd, PE1)), rds),
)


@settings(max_examples=40)
@given(st.lists(st.lists(updates, min_size=1, max_size=4), min_size=1, max_size=6))
def test_a_following_agent_holds_what_a_fresh_one_would(batches):
    with tempfile.TemporaryDirectory() as directory, closing(Lab(Path(directory, "lab"), MVPN_ONLY)) as lab:
        model = lab.table().model()
        for batch in batches:
            lab.send(*batch)
            lab.follow(model)
            assert held(model) == held(lab.model())


def test_an_empty_answer_says_that_the_setting_hides_routes(make_lab):
    lab = make_lab(MVPN_ONLY).table(ipmsi(), unicast(RD3, RED))
    for words in (("vrfs", RED), ("routes", "--type", "unicast")):
        assert 'unicast_routes = "mvpn" hides' in lab.cli(*words).stderr
