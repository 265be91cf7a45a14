"""The simulator's own procedures, on networks small enough to work out from the RFCs."""

import subprocess
import sys
from dataclasses import replace

import pytest

from collector.lab.intent import (
    ANY,
    EVERY_FLOW,
    CustomerFlow,
    NetworkIntent,
    PeIntent,
    Reflector,
    Selective,
    TunnelIntent,
    VrfIntent,
)
from schema.bgp.protocol import RouteType, TunnelType
from tests.simulator.delivery import Loss, leaks, simulate_traffic
from tests.simulator.evidence import weigh
from tests.simulator.healthy import TUNNEL_TYPES, healthy_network
from tests.simulator.mistakes import culprits, plant
from tests.support import REPOSITORY

SSM, ASM = CustomerFlow("198.51.100.9", "232.1.1.1"), CustomerFlow("198.51.100.9", "233.252.0.1")
RP = "198.51.100.33"  # at site 4
MLDP, RSVP = TunnelIntent(TunnelType.MLDP_P2MP, 1), TunnelIntent(TunnelType.RSVP_TE_P2MP, 1)
REPLICATED, BIER = TunnelIntent(TunnelType.INGRESS_REPLICATION, 16), TunnelIntent(TunnelType.BIER, 16)
WRONG = ("65000:2",)


def site(n, **intent):
    pe = PeIntent(f"pe{n}", f"192.0.2.{n}", f"192.0.2.{100 + n}")
    vrf = VrfIntent("blue", pe, f"65000:{n}", 7, ("65000:1",), ("65000:1",), (f"198.51.100.{8 * n}/29",))
    return replace(vrf, **intent)


def network(tunnel=MLDP, **changes):
    """pe1 sends to pe2, whose join the reflector prefers, and to pe3."""
    intents = {"pe1": {"sources": (SSM,)}, "pe2": {"receivers": (SSM,)}, "pe3": {"receivers": (SSM,)}}
    return NetworkIntent(
        tuple(
            site(n, **{"inclusive": tunnel, **intent, **changes.get(name, {})})
            for n, (name, intent) in enumerate(intents.items(), 1)
        )
    )


def losses(simulation):
    return {lost.receiver.pe: lost.loss for lost in simulation.cut_off}


def senders_of(simulation, kind):
    return sorted(route.origin.pe for route in simulation.table.values() if route.kind == kind)


def selective(tunnel, flow=SSM):
    return {"selective": (Selective(flow, tunnel),)}


def both(loss):
    return {"pe2": loss, "pe3": loss}


CASES = {
    "healthy": (network(), {}),
    "no route": (network(pe1={"prefixes": ()}), both(Loss.NO_ROUTE)),
    "no route import": (network(pe1={"sends_route_import": False}), both(Loss.NO_ROUTE_IMPORT)),
    "no tunnel": (network(pe1={"inclusive": None}), both(Loss.NO_TUNNEL)),
    "only a wildcard": (network(None, pe1=selective(MLDP, EVERY_FLOW)), {}),
    "(*,G) is not for SSM": (
        network(None, pe1=selective(MLDP, CustomerFlow(ANY, SSM.group))),
        both(Loss.NO_TUNNEL),
    ),
    "a bad best join": (network(pe2={"rewrites_join_number": 8}), both(Loss.JOIN_LOST)),
    "a bad hidden join": (network(pe3={"rewrites_join_number": 8}), {}),
    "wrong import": (network(pe3={"mvpn_imports": WRONG}), {"pe3": Loss.TUNNEL_UNKNOWN}),
    "replication needs no import": (network(REPLICATED, pe3={"mvpn_imports": WRONG}), {}),
    "a replicating sender needs no type 1": (network(REPLICATED, pe1={"sends_membership": False}), {}),
    "mLDP needs no type 1": (network(pe3={"sends_membership": False}), {}),
    "RSVP-TE does": (network(RSVP, pe3={"sends_membership": False}), {"pe3": Loss.NOT_MEMBER}),
    "no label": (network(REPLICATED, pe3={"gives_labels": False}), {"pe3": Loss.NO_LABEL}),
    "no leaf": (network(pe1=selective(RSVP), pe3={"sends_leaves": False}), {"pe3": Loss.NO_LEAF}),
    "mLDP needs no leaf": (
        network(pe1=selective(replace(MLDP, tracks_leaves=True)), pe3={"sends_leaves": False}),
        {},
    ),
    "BIER without tracking": (network(BIER), both(Loss.NO_LEAF)),
    "BIER by flow": (network(None, pe1=selective(replace(BIER, tracks_flows=True), EVERY_FLOW)), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_who_gets_the_stream(case):
    intent, expected = CASES[case]
    simulation = simulate_traffic(intent)
    assert len(simulation.deliveries) == 2
    assert losses(simulation) == expected


def test_the_reflector_sends_one_join_with_its_originator():
    simulation = simulate_traffic(
        replace(network(), reflector=Reflector("192.0.2.250", is_next_hop_of_joins=True))
    )
    nlri = bytes.fromhex("0716 0000fde800000001 0000fde8 20c6336409 20e8010101")
    (update,) = [update for update in simulation.updates if nlri in update]
    originator_id, cluster_list, target = "800904c0000266", "800a04c00002fa", "0102c00002010007"
    for part in (originator_id, cluster_list, target, "0001 05 04c00002fa"):
        assert bytes.fromhex(part) in update


def test_the_highest_pe_is_upstream_and_the_other_stands_by():
    first = site(1, sources=(SSM,), inclusive=MLDP)
    second = site(2, sources=(SSM,), inclusive=MLDP, prefixes=first.prefixes)
    simulation = simulate_traffic(
        NetworkIntent((first, second, site(3, receivers=(SSM,), joins_standby=True)))
    )
    joins = {route.targets: route.is_standby for route in simulation.table.values() if route.is_join}
    assert joins == {("192.0.2.2:7",): False, ("192.0.2.1:7",): True}
    assert sum(bytes.fromhex("c00804ffff0009") in update for update in simulation.updates) == 1


@pytest.mark.parametrize(
    ("spt_only", "shared_joins", "announcer"), [(False, ["pe2"], "pe1"), (True, [], "pe4")]
)
def test_who_announces_an_any_source_stream(spt_only, shared_joins, announcer):
    common = {"inclusive": MLDP, "rp": RP, "spt_only": spt_only}
    receiver = site(2, receivers=(CustomerFlow(ANY, ASM.group),), **common)
    simulation = simulate_traffic(
        NetworkIntent((site(1, sources=(ASM,), **common), receiver, site(4, holds_rp=True, **common)))
    )
    assert senders_of(simulation, RouteType.SHARED_JOIN) == shared_joins
    assert senders_of(simulation, RouteType.SOURCE_ACTIVE) == [announcer]
    assert [(one.tree, one.loss) for one in simulation.deliveries] == [(ASM, None)]


def test_one_group_in_two_vpns_leaks():
    tree = TunnelIntent(TunnelType.PIM_SM, group="239.0.0.1")
    sender, stranger = site(1, sources=(SSM,), inclusive=tree), site(2, vpn="red", inclusive=tree)
    assert list(leaks(NetworkIntent((sender, site(3, inclusive=tree), stranger)))) == [
        (sender.site, stranger.site)
    ]


@pytest.mark.parametrize(
    ("tunnel", "change", "shows"),
    [
        (RSVP, {"pe2": {"sends_membership": False}}, True),
        (RSVP, {"pe3": {"sends_membership": False}}, False),  # the reflector hides its join
        (MLDP, {"pe1": {"mvpn_exports": WRONG}}, True),
        (MLDP, {"pe2": {"mvpn_imports": WRONG}}, False),
        (MLDP, {"pe1": {"prefixes": ()}}, False),  # there is no join
    ],
)
def test_what_shows_in_bgp(tunnel, change, shows):
    faulty = simulate_traffic(network(tunnel, **change))
    assert faulty.cut_off
    assert weigh(network(tunnel), faulty).shows == shows


def test_a_seed_gives_one_network_and_one_planting():
    healthy = healthy_network(3)
    faulty = plant(healthy, "sender_has_no_tunnel", 3)
    assert faulty == plant(healthy_network(3), "sender_has_no_tunnel", 3)
    assert len(culprits(healthy, faulty)) == 1


def test_healthy_networks_deliver_everything_and_use_every_tunnel_and_intra_as_route():
    simulations = [simulate_traffic(healthy_network(seed)) for seed in range(24)]
    assert not any(one.cut_off or any(leaks(one.network)) for one in simulations)
    routes = [route for one in simulations for route in one.table.values()]
    assert {route.tunnel.kind for route in routes if route.tunnel} == set(TUNNEL_TYPES)
    assert {route.kind for route in routes} == set(RouteType) - {RouteType.INTER_AS_IPMSI}


@pytest.mark.process
def test_the_simulator_shares_no_code_with_the_diagnosis():
    modules = "collector.lab.demo, collector.lab.live, tests.simulator.evidence, tests.simulator.healthy"
    script = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=REPOSITORY, text=True).split()
    assert "tests.simulator.delivery" in loaded
    assert [name for name in loaded if name.startswith(("agent", "schema.network", "schema.rib"))] == []
