"""`check` and `flow` against networks whose routes and deliveries the simulator derives from the RFCs.

SIMULATED_SEEDS=500 tries that many networks, with every mistake in each.
"""

import os
from collections import Counter
from itertools import islice

import pytest

from collector.lab.reflector import offered, updates
from schema.bgp.protocol import ALL_FAMILIES, Family, RouteType
from tests.simulator.delivery import Loss, leaks, simulate_traffic
from tests.simulator.evidence import weigh
from tests.simulator.healthy import MANAGEMENT_TARGET, healthy_network
from tests.simulator.mistakes import MISTAKES, culprits, plant
from tests.simulator.monitoring import BmpReflector

WIDE = int(os.environ.get("SIMULATED_SEEDS", 0))
HEALTHY_SEEDS = range(WIDE or 18)
# Otherwise each mistake is planted a few times, and the product is asked about the first of each outcome.
PLANTINGS = 16
WAYS = "best", "add-path", "best", "bmp", "best"  # by which the collector hears the network
QUOTA = {"shows": 4, "on asking": 1, "hidden": 1, "harmless": 1}


class Collector:
    """The real writer and commands, on what the reflector sent."""

    def __init__(self, make_lab, healthy, simulation, configured, way):
        self.targets = {vpn: own_targets(healthy, vpn) for vpn in healthy.vpns}
        self.configured, self.way = configured, way
        self.pe_at = {address: pe.name for pe in healthy.pes for address in (pe.address, pe.router_id)}
        entries = [
            f"[[vrf]]\nname = {vpn!r}\nroute_targets = {targets}\nsignalling = 'bgp'\n"
            for vpn, targets in self.targets.items()
        ]
        self.lab = make_lab("settle_seconds = 0\n" + "".join(entries if configured else ()))
        if way == "bmp":
            self.lab.bmp(BmpReflector().changes(simulation))
        else:
            paths = offered(simulation.routes, ALL_FAMILIES if way == "add-path" else 0)
            sent = updates(simulation.network.reflector, paths)
            self.lab.table(*sent, families=tuple(Family), add_path=way == "add-path")
        self.findings = self.lab.json("check")

    def flow(self, vpn, flow):
        return self.lab.json("flow", vpn if self.configured else self.targets[vpn][0], *flow)

    def blamed(self, finding):
        return {self.pe_at.get(address, address) for address in finding["pes"]}

    def served(self, trace):
        return {self.pe_at.get(one["pe"], one["pe"]) for one in trace["receivers"] if one["state"] == "ok"}


def own_targets(network, vpn):
    """The senders' comes first."""
    return sorted({target for vrf in network.members(vpn) for target in vrf.exports} - {MANAGEMENT_TARGET})


def brief(finding):
    return f"{finding['check']} in {finding['vrf']} at {finding['pes']}: {finding['message']}"


def false_alarms(collector, simulation):
    yield from (f"a finding: {brief(finding)}" for finding in collector.findings)
    for vpn, tree in sorted({(one.receiver.vpn, one.tree) for one in simulation.deliveries}):
        trace = collector.flow(vpn, tree)
        # A receiver at the RP's own site needs no join.
        is_joined = any(
            route.is_join and route.origin.vpn == vpn and route.flow.group == tree.group
            for route in simulation.table.values()
        )
        if trace["verdict"] == "broken" or (is_joined and trace["verdict"] != "ok"):
            yield f"{tree} in {vpn} is {trace['verdict']}: {trace['steps']}"
        asking = {vrf.pe.name for vrf in simulation.network.members(vpn) if vrf.receivers or vrf.holds_rp}
        if strangers := collector.served(trace) - asking:
            yield f"{tree} in {vpn} lists {strangers}, with no receivers"
        listed = {collector.pe_at.get(one["pe"]) for one in trace["receivers"]}
        joining = {
            route.origin.pe
            for route in simulation.routes
            if route.is_join and route.origin.vpn == vpn and route.flow == tree
        }
        if (trace["receivers_complete"] or collector.way != "best") and joining - listed:
            yield f"{tree} in {vpn} lacks {joining - listed}"


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("configured", "way"), [(False, "best"), (True, "best"), (False, "add-path"), (True, "bmp")]
)
@pytest.mark.parametrize("seed", HEALTHY_SEEDS)
def test_a_healthy_network_gives_no_finding(make_lab, seed, configured, way):
    network = healthy_network(seed)
    simulation = simulate_traffic(network)
    assert simulation.deliveries and not simulation.cut_off
    wrong = list(false_alarms(Collector(make_lab, network, simulation, configured, way), simulation))
    assert not wrong, "\n".join(wrong)


class Case:
    """One mistake in one network, and the truth about it."""

    def __init__(self, seed, healthy, faulty):
        self.seed, self.healthy = seed, healthy
        self.simulation = simulate_traffic(faulty)
        self.evidence = weigh(healthy, self.simulation)
        self.culprits = {pe.name for pe in culprits(healthy, faulty)}
        if not (self.simulation.cut_off or any(leaks(faulty))):
            self.outcome = "harmless"
        elif self.evidence.shows:
            self.outcome = "shows"
        else:
            self.outcome = "on asking" if self.evidence.on_asking else "hidden"

    def unrouted_sources(self):
        """Announced streams whose source has no route. No route says which PE should have had one."""
        return [
            route
            for route in self.simulation.table.values()
            for lost in self.simulation.cut_off + self.evidence.announced
            if route.kind == RouteType.SOURCE_ACTIVE
            and route.flow == lost.stream
            and lost.loss == Loss.NO_ROUTE
        ]

    def signals_in_bgp(self, vpn):
        """Joins in PIM would need no VRF Route Import (RFC 6513 section 5.1.2)."""
        routes = [route for route in self.simulation.table.values() if route.origin.vpn == vpn]
        return any(route.is_join or route.kind == RouteType.SOURCE_ACTIVE for route in routes)

    def is_named_by(self, finding, collector):
        """By its PE; or, where BGP cannot tell the PE, by its group."""
        words = f"{finding['subject']} {finding['message']}"
        if any(active.flow.group in words for active in self.unrouted_sources()):
            return True
        return bool(collector.blamed(finding) & self.culprits)

    def misjudgements(self, collector):
        for finding in collector.findings:
            if finding["pes"] and not self.is_named_by(finding, collector):
                yield f"only the innocent are blamed: {brief(finding)}"
        if self.outcome == "shows" and not any(self.is_named_by(f, collector) for f in collector.findings):
            yield f"not named: {self.evidence}; found {list(map(brief, collector.findings))}"
        for lost in self.evidence.named:
            trace = collector.flow(lost.receiver.vpn, lost.tree)
            if lost.receiver.pe in collector.served(trace):
                yield f"listed as ok: {lost}"
        for vpn, stream in {(lost.receiver.vpn, lost.stream) for lost in self.evidence.on_asking}:
            may_use_pim = not collector.configured and not self.signals_in_bgp(vpn)
            verdict = collector.flow(vpn, stream)["verdict"]
            if verdict != "broken" and not (may_use_pim and verdict == "unknown"):
                yield f"no PE can join {stream} in {vpn}, but it is {verdict}"


def plantings(mistake, seeds):
    for seed in seeds:
        healthy = healthy_network(seed)
        if faulty := plant(healthy, mistake, seed):
            yield Case(seed, healthy, faulty)


def cases(mistake):
    if WIDE:
        yield from plantings(mistake, range(WIDE))
        return
    tried = Counter()
    for case in islice(plantings(mistake, range(200)), PLANTINGS):
        tried[case.outcome] += 1
        if tried[case.outcome] <= QUOTA[case.outcome]:
            yield case


@pytest.mark.sampled
@pytest.mark.timeout(max(240, WIDE))
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_that_shows_is_named_and_no_innocent_pe_is_blamed(make_lab, mistake):
    wrong, outcomes = [], set()
    for turn, case in enumerate(cases(mistake)):
        configured, way = turn % 2 == 1, WAYS[turn % len(WAYS)]
        collector = Collector(make_lab, case.healthy, case.simulation, configured, way)
        where = f"seed {case.seed}, at {sorted(case.culprits)}, {case.outcome}, {configured=}, {way}"
        wrong += [f"{where}: {text}" for text in case.misjudgements(collector)]
        outcomes.add(case.outcome)
        collector.lab.close()
    assert outcomes - {"harmless"}, "no seed makes this mistake matter"
    assert not wrong, "\n".join(wrong)
