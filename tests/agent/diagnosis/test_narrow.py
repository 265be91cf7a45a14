"""A command that reads only part of the store must say exactly what it would with all of it.

NARROW_EXAMPLES=1000 tries more networks.
"""

import os
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from agent.mibs import listing
from agent.query import reading
from collector.lab import encode as e
from collector.lab.reflector import offered, updates
from collector.lab.simulation import simulate
from schema.bgp.protocol import ALL_FAMILIES, Family, Subtype
from schema.network.loading import load_network, open_network, stepped_back
from schema.rib.merger import RouteMerger
from tests.agent.diagnosis.routes import through
from tests.simulator.healthy import healthy_network
from tests.simulator.mistakes import MISTAKES, plant
from tests.support import BLUE, PE1, PE2, PE3, RD1, RED, RR, RR2, G, Lab, S, ipmsi, join, spmsi

EXAMPLES = int(os.environ.get("NARROW_EXAMPLES", 8))
TABLES = (
    "mvpnMrouteTable",
    "mvpnMrouteNextHopTable",
    "mvpnAdvtStatsTable",
    "mplsL3VpnVrfTable",
    "mvpnColFlowTable",
)


def answer(lab, *words):
    result = lab.cli(*words, "--json")
    return result.exit_code, result.stdout, result.stderr


def assert_alike(lab, questions):
    frozen = time.time()
    with patch("time.time", lambda: frozen), patch("time.monotonic", lambda: 0.0):
        narrow = [answer(lab, *words) for words in questions]
        with (
            patch.object(reading, "open_network", load_network),
            patch.object(listing, "open_network", load_network),
            patch("agent.query.entries.rds_about", lambda *_: None),
        ):
            for words, found in zip(questions, narrow, strict=True):
                assert "\n".join(map(str, found)) == "\n".join(map(str, answer(lab, *words))), words


def questions(data, vrfs, pes, rds, flows, past, count):
    vrf, pe, rd, flow = map(st.sampled_from, (vrfs, pes, rds, flows))
    group, at = flow.map(lambda one: one[1]), st.sampled_from([(), (), ("--at", past)])
    selector = st.one_of(
        *(
            st.tuples(st.just(flag), value)
            for flag, value in (("--vrf", vrf), ("--pe", pe), ("--group", group))
        )
    )
    wider = st.one_of(selector, st.tuples(st.just("--rd"), rd), st.tuples(st.just("--receiver"), pe))
    kinds = st.sampled_from([(), (), ("--type", "unicast")])
    each = st.one_of(
        st.builds(lambda one: ("check", *one), selector),
        st.builds(lambda one: ("check", "--vrf", one), vrf),
        st.builds(lambda name, one, when: ("flow", name, *one, *when), vrf, flow, at),
        st.builds(
            lambda name, one, when: ("flow", *name, one, *when), st.tuples(vrf) | st.just(()), group, at
        ),
        st.builds(lambda one, kind, when: ("routes", *one, *kind, *when), wider, kinds, at),
        st.builds(lambda one, kind: ("history", "--limit", "0", *one, *kind), wider, kinds),
        st.tuples(st.just("pe"), pe),
        st.tuples(st.just("vrfs"), vrf) | st.just(("vrfs",)),
        st.tuples(st.just("table"), st.sampled_from(TABLES), st.just("--vrf"), vrf),
    )
    return data.draw(st.lists(each, min_size=count, max_size=count))


def a_moment_ago(lab):
    """What was sent so far is a minute old, and has settled."""
    lab.lag = 0
    return datetime.fromtimestamp(time.time() - 30, UTC).isoformat()


def new_lab(data, directory, vrfs=""):
    names = data.draw(st.sampled_from(["", f"[[pe]]\nname = 'one'\naddresses = ['{ROUTER_IDS[PE1]}']\n"]))
    text = f"unicast_routes = {data.draw(st.sampled_from(['all', 'mvpn']))!r}\n"
    text += f"settle_seconds = {data.draw(st.sampled_from([0, 0, 15]))}\n{vrfs}{names}"
    lab = Lab(Path(directory, "lab"), text)
    lab.lag = 60
    return lab


@settings(max_examples=EXAMPLES, phases=[Phase.generate])
@given(st.data())
def test_on_simulated_networks_with_mistakes(data):
    seed = data.draw(st.integers(0, 10_000))
    healthy = faulty = healthy_network(seed)
    for name in data.draw(st.lists(st.sampled_from(sorted(MISTAKES)), min_size=1, max_size=3)):
        faulty = plant(faulty, name, seed) or faulty
    add_path = data.draw(st.booleans())
    before, after = (offered(simulate(one).routes, ALL_FAMILIES * add_path) for one in (healthy, faulty))
    with tempfile.TemporaryDirectory() as directory, closing(new_lab(data, directory)) as lab:
        lab.table(*updates(healthy.reflector, before), families=tuple(Family), add_path=add_path)
        past = a_moment_ago(lab)
        lab.send(*updates(faulty.reflector, after, before))
        vrfs = sorted({"_unassigned", *(one["name"] for one in lab.json("vrfs"))})
        pes = [address for pe in healthy.pes for address in (pe.address, pe.router_id)]
        flows = sorted({tuple(flow) for vrf in healthy.vrfs for flow in (*vrf.sources, *vrf.receivers)})
        assert_alike(lab, questions(data, vrfs, pes, [vrf.rd for vrf in healthy.vrfs], flows, past, 12))


PES, RDS = [PE1, PE2, PE3], [f"65000:{number}" for number in range(11, 16)]
ROUTER_IDS = {pe: f"203.0.113.{pe[-1]}" for pe in PES}
TARGETS = [BLUE, RED, "65000:3", "65000:4"]
FLOWS = [(S, G), ("198.51.100.200", G), (S, "233.252.0.1"), ("*", "233.252.0.1")]


@st.composite
def any_route(draw):
    """Few RDs, targets and trees, in any mix: so extranets, shared RDs and shared tunnels abound."""
    pe, other, rd = draw(st.sampled_from(PES)), draw(st.sampled_from(PES)), draw(st.sampled_from(RDS))
    source, group = draw(st.sampled_from(FLOWS[:3]))
    own = TARGETS[RDS.index(rd) % 3 :][:1]
    targets = draw(st.just(own) | st.just(own) | st.lists(st.sampled_from(TARGETS), max_size=2, unique=True))
    trees = [
        e.mldp(pe, 1),
        e.mldp(pe, 2, flags=1),
        e.pim(pe, "233.252.0.9", 4),
        e.ingress_replication(pe, 16),
    ]
    tunnel = draw(st.sampled_from([*trees, None, e.pmsi(99)]))
    number, family, communities = draw(st.sampled_from([0, 7, 7, 8])), Family.IPV4_MCAST_VPN, []
    kind = draw(st.sampled_from([1, 1, 1, 2, 3, 4, 5, 6, 7, 7, 7, 256, 256]))
    if kind in (4, 6, 7):
        targets, tunnel = [f"{other}:{number * (kind != 4)}"], None
    if kind == 256:
        family, tunnel = Family.IPV4_MPLS_VPN, None
        communities = [e.community(Subtype.VRF_ROUTE_IMPORT, f"{pe}:{number}")] * bool(number)
    nlri = {
        1: e.ipmsi(rd, pe),
        2: e.inter_as_ipmsi(rd, 65000),
        3: e.spmsi(rd, source, group, pe),
        4: e.leaf(e.spmsi(rd, source, group, other), pe),
        5: e.source_active(rd, source, group),
        6: e.shared_join(rd, source, group),
        7: e.source_join(rd, source, group),
        256: e.unicast(rd, draw(st.sampled_from(["198.51.100.0/25", "198.51.100.0/24"]))),
    }[kind]
    more = draw(st.sampled_from([b"", through(pe), through(ROUTER_IDS[pe])]))
    return e.announce(nlri, pe, targets, tunnel, family, communities, more), e.withdraw(nlri, family)


@settings(max_examples=2 * EXAMPLES, phases=[Phase.generate])
@given(st.data())
def test_on_any_mix_of_routes(data):
    configured = data.draw(st.sampled_from(["", f"[[vrf]]\nname = 'both'\nroute_targets = {TARGETS[:2]}\n"]))
    routes = data.draw(st.lists(any_route(), min_size=8, max_size=30))
    with tempfile.TemporaryDirectory() as directory, closing(new_lab(data, directory, configured)) as lab:
        lab.table(*(announce for announce, _ in routes[4:]), families=tuple(Family))
        if data.draw(st.booleans()):
            lab.table(
                *(one for one, _ in data.draw(st.lists(any_route(), max_size=8))),
                peer=RR2,
                families=tuple(Family),
            )
        past = a_moment_ago(lab)
        lab.send(*(announce for announce, _ in routes[:4]), *(withdraw for _, withdraw in routes[-2:]))
        vrfs = [*TARGETS, "_unassigned", *["both"] * bool(configured)]
        assert_alike(lab, questions(data, vrfs, [*PES, *ROUTER_IDS.values()], RDS, FLOWS, past, 12))


def bystanders(count):
    for number in range(100, 100 + count):
        rd, target = f"65000:{number}", [f"65001:{number}"]
        yield ipmsi(PE2, rd, target, e.mldp(PE2, number))
        yield e.announce(e.unicast(rd, "198.51.100.0/24"), PE2, target, None, Family.IPV4_MPLS_VPN)


@pytest.mark.parametrize(
    "words",
    [
        *(
            f"flow {BLUE} {S} {G}",
            f"flow {G}",
            f"check --vrf {BLUE}",
            f"check --group {G}",
            f"check --pe {PE1}",
        ),
        *(
            f"routes --rd {RD1}",
            f"routes --pe {PE1}",
            f"history --group {G}",
            f"vrfs {BLUE}",
            f"pe {PE1}",
            "status",
        ),
        *(
            f"tunnels --vrf {BLUE}",
            f"table mvpnMrouteTable --vrf {BLUE}",
            "flow 232.9.9.9",
            "history --limit 3",
        ),
    ],
)
def test_a_narrow_question_reads_no_other_vpns_routes(make_lab, database, words):
    lab = make_lab("settle_seconds = 0", database)
    lab.table(*bystanders(50), ipmsi(), ipmsi(PE3, "65000:13", tunnel=None), spmsi(), join(), peer=RR)
    with patch.object(RouteMerger, "put", autospec=True, side_effect=RouteMerger.put) as put:
        assert lab.cli(*words.split()).exit_code == 0
    assert put.call_count <= 8
    assert_alike(lab, [words.split()])


def test_the_list_of_vrfs_counts_unicast_routes_without_reading_them(make_lab, database):
    lab = make_lab(database=database).table(*bystanders(20))
    with patch.object(RouteMerger, "put", autospec=True, side_effect=RouteMerger.put) as put:
        assert {one["routes_by_type"]["unicast"] for one in lab.json("vrfs")} == {1}
    assert put.call_count == 20


def test_a_vrf_is_not_ok_when_its_sender_has_gone_and_a_neighbour_on_the_same_pe_is(make_lab):
    lab = make_lab("settle_seconds = 0")
    red = [ipmsi(pe, f"{pe}:2", [RED], e.mldp(pe, 9)) for pe in (PE2, PE3)]
    lab.table(ipmsi(), ipmsi(PE2, "65000:12"), ipmsi(PE3, "65000:13"), *red, join())
    lab.send(e.withdraw(e.ipmsi(RD1, PE1)))
    found = [(one["check"], one["vrf"]) for one in lab.json("check", "--vrf", BLUE)]
    assert found == [("join-without-upstream", BLUE)]
    assert lab.json("vrfs", BLUE)["findings"] == lab.json("check", "--vrf", BLUE)
    assert lab.cli("check", "--vrf", RED).exit_code == 0


def contents(rib):
    def members(table):
        return {key: {(pe.rd, pe.address) for pe in table[key]} for key in table}

    return {
        "sites": set(rib.sites),
        "vrfs": {name: {route.nlri for route in vrf.routes} for name, vrf in rib.vrfs.items()},
        "members": members(rib.members),
        "pes": members(rib.pes),
    }


@pytest.mark.parametrize("read", [load_network, open_network])
def test_either_rib_lists_its_tables_and_gives_its_own_past(make_lab, read):
    lab = make_lab().table(*bystanders(2), ipmsi(), spmsi(), join(), families=tuple(Family))
    before, then = contents(lab.query(load_network, lab.settings).rib), time.time()
    lab.send(e.withdraw(e.ipmsi(RD1, PE1)), ipmsi(PE3, "65000:13", [RED]))
    after = contents(lab.query(load_network, lab.settings).rib)
    with lab.reader.snapshot() as connection:
        network = read(connection, lab.settings)
        with stepped_back(connection, network, then) as earlier:
            assert contents(earlier.rib) == before != after
        assert contents(network.rib) == after


@pytest.mark.parametrize("read", [load_network, open_network])
def test_either_rib_knows_a_multicast_vpn_by_the_rds_in_it(make_lab, read):
    unicast = [
        e.announce(e.unicast(rd, "198.51.100.0/24"), PE1, [target], None, Family.IPV4_MPLS_VPN)
        for rd, target in ((RD1, RED), ("65000:99", "65000:3"))
    ]
    lab = make_lab("").table(ipmsi(), *unicast, join(rd="65000:98"), families=tuple(Family))
    with lab.reader.snapshot() as connection:
        network = read(connection, lab.settings)
        assert list(filter(network.is_mvpn, [*TARGETS, "_unassigned"])) == [BLUE, RED]
