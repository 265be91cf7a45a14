"""A table that follows changes equals one built afresh, traces only what it must, and serves every view."""

import os
import random

import pytest

from agent.diagnosis import survey
from agent.diagnosis.scope.networks import ScopedNetworks
from agent.diagnosis.scope.tables import StreamTables
from agent.diagnosis.scope.vrfs import VrfScope
from agent.diagnosis.streams import table as table_module
from agent.diagnosis.streams.finder import StreamFinder
from agent.mibs import collector, listing, rfc8503
from agent.tables.receivers import Receivers
from collector.lab import encode as e
from schema.bgp.protocol import Family, Subtype
from tests.agent.diagnosis.routes import (
    ASM,
    STANDBY,
    UNICAST,
    join_path,
    leave_path,
    monitored,
    path,
    through,
)
from tests.agent.web.serving import serving
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD3, RED, RR, RR2, VRFS, G, S

SEEDS = range(int(os.environ.get("STREAM_TABLE_SEEDS", 6)))
PES = PE1, PE2, PE3, "192.0.2.4"
SETTINGS = f"settle_seconds = 0\n{VRFS}[[snmp.community]]\nname = 'blue'\nvrfs = 'blue'\n"
SETTINGS += "[[pe]]\nname = 'two'\naddresses = '203.0.113.2'\n"
SCOPE = VrfScope(frozenset({"blue"}))


class RandomRoutes:
    """Two VPNs on four PEs. Most routes are as they should be, and some have any value at all."""

    def __init__(self, seed):
        self.chance, self.sent = random.Random(seed), []
        self.is_rd_shared = self.chance.random() < 0.3

    def mostly(self, usual, *others):
        return usual if self.chance.random() < 0.85 else self.chance.choice(others)

    def route(self):
        pick, mostly = self.chance.choice, self.mostly
        vpn, pe, sender = pick([BLUE, BLUE, RED]), pick(PES), mostly(PE1, *PES)
        source, group = mostly(S, "198.51.100.200"), pick([G, ASM])
        targets = mostly([vpn], [BLUE, RED], ["65000:9"], [RED], [])
        number = 7 if vpn == BLUE else 8
        tunnels = e.mldp(pe, number, flags=1), e.rsvp(pe, 1), e.pim(pe, ASM, 4), e.pmsi(99), None
        tunnel = mostly(e.mldp(pe, number), e.ingress_replication(pe, 16), *tunnels)
        rd, senders_rd = (vpn if self.is_rd_shared else f"{one}:{number}" for one in (pe, sender))
        key = e.spmsi(senders_rd, mostly(source, "*"), mostly(group, "*"), sender)
        toward = [mostly(f"{sender}:{number}", f"{sender}:9", f"{PE2}:{number}")]
        imports = mostly([e.community(Subtype.VRF_ROUTE_IMPORT, f"{pe}:{number}")], [])
        prefix = pick(["198.51.100.0/24", "198.51.100.0/25", "203.0.113.0/24"])
        return pick(
            [
                *[(e.ipmsi(rd, pe), pe, targets, tunnel)] * 3,
                *[(e.source_join(senders_rd, source, group), pe, toward)] * 3,
                (e.shared_join(senders_rd, S, ASM), pe, toward),
                (key, sender, targets, mostly(e.mldp(sender, 50, flags=pick([0, 1])), *tunnels)),
                (e.leaf(key, pe), pe, [f"{sender}:0"]),
                (e.source_active(rd, source, group), pe, targets),
                *[(e.unicast(rd, prefix), pe, mostly(targets, ["65000:8"]), None, UNICAST, imports)] * 2,
                mostly(
                    (e.ipmsi(rd, pe), pe, targets, tunnel), (e.inter_as_ipmsi(rd, 65000), pe, targets, tunnel)
                ),
            ]
        )

    def change(self):
        """An UPDATE by ADD-PATH, and the peer that sends it."""
        chance = self.chance
        if self.sent and chance.random() < len(self.sent) / 70:
            announcement, withdrawal, peer = self.sent.pop(chance.randrange(len(self.sent)))
            return self.mostly(withdrawal, announcement), peer
        nlri, pe, *rest = self.route()
        nlri, peer = path(nlri, 1 + PES.index(pe)), self.mostly(RR, RR2)
        more = self.mostly(b"", STANDBY) + through(pe.replace("192.0.2.2", "203.0.113.2"))
        family = UNICAST if UNICAST in rest else Family.IPV4_MCAST_VPN
        self.sent.append((e.announce(nlri, pe, *rest, more=more), e.withdraw(nlri, family), peer))
        return self.sent[-1][0], peer

    def send(self, lab, count):
        for _ in range(count):
            update, peer = self.change()
            lab.send(update, peer=peer)


def reflected_lab(make_lab):
    lab = make_lab(SETTINGS)
    for peer in (RR, RR2):
        lab.table(peer=peer, families=tuple(Family), add_path=True)
    return lab


def described(table):
    finder, found = StreamFinder(table), {}
    for name in table.network.vrfs:
        for key in finder.keys_in(name):
            state = table[key]
            faults = sorted((one.finding.key, one.finding.message, one.breaks) for one in state.faults)
            found[key] = state.verdict, state.doubt, state.steps(), state.receivers, state.is_complete, faults
    return found


def hop_rows(receivers, network):
    return {
        key: (hop.state, hop.faulty) for name in network.vrfs for key, hop in receivers.hops(name).items()
    }


def messages(a_survey):
    return {key: finding.message for key, finding in a_survey.conditions().items()}


@pytest.mark.sampled
@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_that_has_followed_random_changes_equals_one_built_afresh(make_lab, monkeypatch, seed):
    monkeypatch.setattr(survey, "_SLICE", 1)
    if seed % 2:  # so that a VPN's states are dropped whenever another is looked at
        monkeypatch.setitem(table_module._ROUTES_HELD, False, 0)
    lab, routes = reflected_lab(make_lab), RandomRoutes(seed)
    model, seen = lab.model(), set()
    running = survey.Survey(model.tables.whole)

    def change():
        routes.send(lab, routes.chance.choice([1, 1, 1, 4]))
        lab.follow(model)

    for step in range(120):
        change()
        if step == 90:
            lab.down(RR2)
            lab.follow(model)
        for _ in running.update() if step % 5 == 0 else ():  # the network changes during its pauses
            if routes.chance.random() < 0.1:
                change()
        list(running.update())
        fresh = StreamTables(model.network)
        fresh_survey = survey.Survey(fresh.whole)
        list(fresh_survey.update(model.network.vrfs))
        assert messages(running) == messages(fresh_survey), step
        assert running.receivers == fresh_survey.receivers, step
        for audience in model.audiences.values():
            network = audience.network
            followed = described(model.tables.of(network))
            assert followed == described(fresh.of(network)), step
            anew = Receivers(fresh.of(network), bool)
            assert hop_rows(audience.views.receivers, network) == hop_rows(anew, network), step
            seen |= {verdict for verdict, *_ in followed.values()}
    assert len(seen) >= 3
    anew = lab.query(ScopedNetworks(model.network).make, SCOPE)
    assert own_routes(model.audiences[SCOPE].network) == own_routes(anew)


def own_routes(network):
    return {route.nlri.text: (route.vrfs, set(route.copies)) for route in network}


@pytest.mark.sampled
@pytest.mark.parametrize("seed", SEEDS)
def test_flow_check_the_api_and_the_snmp_rows_give_one_answer_for_each_stream(make_lab, seed):
    lab, routes = reflected_lab(make_lab), RandomRoutes(seed)
    with serving(lab) as served:
        for _ in range(3):
            for _ in range(30):
                routes.send(lab, 1)
                served.follow()
                list(listing.records(served.model.everyone, rfc8503.NEXT_HOPS))
            flows, findings = lab.json("flow", "224.0.0.0/4"), lab.json("check")
            served.follow()
            assert flows and served.anyone.api("flows", group="224.0.0.0/4").json == flows
            assert monitored(served.model) == sorted((one["check"], one["vrf"]) for one in findings)
            reported = {(one["check"], one["subject"]) for one in findings}
            rows = {
                tuple(row[f"mvpnColFlow{name}"] for name in ("Vrf", "Source", "Group")): row
                for row in listing.records(served.model.everyone, collector.FLOWS)
            }
            for flow in flows:
                row = rows.pop((flow["vrf"], flow["source"], flow["group"]), None)
                joins = [one["join"] for one in flow["paths"]]
                if row and all(flow["vrf"] in join["vrfs"] for join in joins):
                    assert row["mvpnColFlowReceivers"] == len(flow["receivers"])
                    assert {(one["check"], one["subject"]) for one in flow["findings"]} <= reported
                    if "so ask there" not in (flow["cannot_tell"] or ""):
                        assert (row["mvpnColFlowReceiversComplete"] == "true") == flow["receivers_complete"]
            assert rows == {}


def test_a_change_retraces_only_the_streams_that_depend_on_it(make_lab):
    groups = [f"232.1.1.{number}" for number in range(1, 21)]

    def member(pe, rd, targets=(BLUE,)):
        return e.announce(path(e.ipmsi(rd, pe), 1), pe, targets, e.mldp(pe, 1), more=through(pe))

    def prefix(text, pe=PE1, rd=RD1):
        imports = [e.community(Subtype.VRF_ROUTE_IMPORT, f"{pe}:7")]
        return e.announce(path(e.unicast(rd, text), 1), pe, [BLUE], None, UNICAST, imports, through(pe))

    def selective(group):
        return e.announce(
            path(e.spmsi(RD1, S, group, PE1), 1), PE1, [BLUE], e.mldp(PE1, 9), more=through(PE1)
        )

    joins = [join_path(PE3, 1, group=group) for group in groups]
    table = member(PE1, RD1), member(PE2, "65000:12"), member(PE3, RD3), prefix("198.51.100.0/24"), *joins
    lab = make_lab(SETTINGS).table(*table, join_path(PE2, 2), families=tuple(Family), add_path=True)
    model = lab.model()

    def traced_after(*updates):
        before = model.tables.whole.traced
        lab.send(*updates)
        lab.follow(model)
        monitored(model)
        list(listing.records(model.everyone, collector.FLOWS))
        return model.tables.whole.traced - before

    assert traced_after() == 20
    assert traced_after(*table) == 0
    assert traced_after(join_path(PE2, 2, group=groups[1])) == 1
    assert traced_after(leave_path(2, groups[1])) == 1
    assert traced_after(selective(groups[2])) == 1
    assert traced_after(prefix("203.0.113.0/24")) == 0
    assert traced_after(member(PE1, "65000:21", [RED]), member(PE3, "65000:23", [RED])) == 0
    assert traced_after(prefix("198.51.100.0/25")) == 20
    assert traced_after(member("192.0.2.4", "65000:14")) == 20  # it may be a receiver that is not seen
