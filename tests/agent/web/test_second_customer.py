"""Whatever a second customer does, nothing changes for the first: no walk, trap, page, answer or event."""

import asyncio
import random
import re
from itertools import islice

import pytest
from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto.api import v2c

from agent import ber
from agent.diagnosis.scope.vrfs import VrfScope
from agent.follower import Follower
from agent.mibs.catalogue import served as served_modules
from agent.snmp.notifier import Notifier
from agent.snmp.tree import Tree
from agent.tables import index
from collector.lab import encode as e
from schema.bgp.protocol import Family, Subtype
from tests.agent.diagnosis.routes import ASM, UNICAST, monitored, through
from tests.agent.web.test_confinement import (
    THEIR_GROUP,
    THEIR_PE,
    THEIR_RD,
    THEIR_SOURCE,
    USERS,
    everything_seen,
)
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, RD3, RED, VRFS, G, S

SETTINGS = f"""settle_seconds = 0
stale_seconds = 9999
{VRFS}{USERS}
[snmp]
junos_compat = true
notifications_per_second = 10000
[[snmp.community]]
name = 'blue'
vrfs = 'blue'
[[snmp.target]]
address = '127.0.0.1:9'
community = 'blue'
"""
SCOPE, THEIR_RECEIVER, OUR_GROUP = VrfScope(frozenset({"blue"})), "192.0.2.78", "232.1.1.2"
TIME_TICKS, DATE_AND_TIME = b"\x43", (b"\x04\x0b\x07", b"\x04\x08\x07")


def route(nlri, pe, targets, tunnel=None, family=Family.IPV4_MCAST_VPN, communities=()):
    """Its announcement and its withdrawal."""
    return e.announce(nlri, pe, targets, tunnel, family, communities, through(pe)), e.withdraw(nlri, family)


def member(pe, rd, *targets, lsp=1):
    return route(e.ipmsi(rd, pe), pe, targets, e.mldp(pe, lsp))


def prefix(pe, rd, text, target):
    return route(
        e.unicast(rd, text), pe, [target], None, UNICAST, [e.community(Subtype.VRF_ROUTE_IMPORT, f"{pe}:7")]
    )


def join(toward, rd, source, group, receiver, kind=e.source_join):
    return route(kind(rd, source, group), receiver, [f"{toward}:7"])


def selective(pe, rd, source, group, target, receiver, lsp):
    key = e.spmsi(rd, source, group, pe)
    return route(key, pe, [target], e.mldp(pe, lsp, flags=1)), route(
        e.leaf(key, receiver), receiver, [f"{pe}:0"]
    )


# The first customer sends from PE1, and receives on PE3. PE2 exports its type 1 route to both.
EXTRANET = member(PE2, RD2, BLUE, RED)
OURS = [
    *(member(PE1, RD1, BLUE), prefix(PE1, RD1, "198.51.100.0/24", BLUE), member(PE3, RD3, BLUE)),
    *(join(PE1, RD1, S, G, PE3), *selective(PE1, RD1, S, G, BLUE, PE3, 2)),
    *(prefix(PE2, RD2, "192.0.2.128/25", BLUE), join(PE2, RD2, "192.0.2.129", OUR_GROUP, PE3)),
    join(PE1, RD1, S, ASM, PE3, e.shared_join),
]


def theirs(sender, rd, receivers_rd):
    """The second customer receives on a PE of its own, and on the first one's."""
    return [
        *(member(THEIR_RECEIVER, receivers_rd, RED), member(PE3, "65077:3", RED, lsp=77)),
        prefix(sender, rd, "203.0.113.0/24", RED),
        join(sender, rd, THEIR_SOURCE, THEIR_GROUP, PE3),
        join(sender, rd, THEIR_SOURCE, G, THEIR_RECEIVER),
        join(sender, rd, THEIR_SOURCE, ASM, PE3, e.shared_join),
        *selective(sender, rd, THEIR_SOURCE, THEIR_GROUP, RED, PE3, 7777),
        route(e.source_active(rd, THEIR_SOURCE, ASM), sender, [RED]),
    ]


SECOND_CUSTOMERS = {
    "neither": [
        member(PE1, THEIR_RD, RED),  # on our PE, with our tunnel and our addresses
        *(prefix(PE1, THEIR_RD, "198.51.100.0/25", RED), join(PE1, THEIR_RD, S, G, PE3)),
        *theirs(PE1, THEIR_RD, "65077:2"),
    ],
    "a shared RD": [
        member(THEIR_PE, RD1, RED),
        *(prefix(THEIR_PE, RD1, "198.51.100.0/25", RED), join(THEIR_PE, RD1, S, OUR_GROUP, PE3)),
        *theirs(THEIR_PE, RD1, RD1),
    ],
    "an extranet": theirs(PE2, RD2, "65077:2"),
}


def unless_a_time(value):
    return b"" if value.startswith((TIME_TICKS, *DATE_AND_TIME)) else value


def timeless(varbinds):
    while varbinds:
        varbind, varbinds = decoder.decode(varbinds, asn1Spec=v2c.VarBind())
        yield tuple(varbind[0]), unless_a_time(encoder.encode(varbind[1]))


class Customer:
    """All that the first customer can see of one collector, whose real follower reads the journal."""

    def __init__(self, served):
        self.served, self.traps = served, []
        served.model.clock.age = served.model.clock.signed_age = lambda _: (
            0.0
        )  # ages differ from one collector to the next
        self.notifier = Notifier(lambda _target, varbinds, _lost: self.traps.append(varbinds))
        self.follower = Follower(served.lab.reader, served.model.status, self.notifier)
        served.model = asyncio.run(self.follower.load(served.lab.settings))

    def send(self, *updates):
        model = self.served.model
        self.served.lab.send(*updates)
        self.served.lab.wait(3)
        asyncio.run(self.follower.catch_up(model))
        monitored(model)
        self.notifier.findings(model, model.show_findings(model.checker.findings.values()))

    def walk(self, model=None):
        model, found = model or self.served.model, {}
        for context in (b"", index.vrf("blue")):
            tree = Tree(served_modules(True), model.settings.snmp.root_oid, True, bool(context))
            for name, value in tree.after(model.audiences[SCOPE].views, context, (1, 3)):
                if value is ber.END_OF_MIB_VIEW:
                    break
                found[context, ber.parse_oid(name)] = unless_a_time(value)
        return found

    def notifications(self):
        return sorted(list(timeless(varbinds)) for varbinds in self.traps)

    def answers(self):
        self.served.follow()
        client = self.served.user("customer")
        with client.events(limit=0) as events:
            count = len(client.api("history", limit=0).json)
            told = [{**entry, "seq": 0, "time": 0} for _, entry in islice(events, count)]
        seen = {
            request: re.sub(r'"seq": \d+|change-\d+', "", str(one))
            for request, one in everything_seen(client).items()
        }
        return seen | {"events": told}


def toggle(chance, routes, gone):
    """Withdraws one that stands, or announces again one that has gone."""
    announcement, withdrawal = one = chance.choice(routes)
    gone ^= {one}
    return withdrawal if one in gone else announcement


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shares", SECOND_CUSTOMERS)
def test_a_second_customer_changes_nothing_that_the_first_can_see(make_lab, serve, shares, seed):
    chance, second, gone = random.Random(f"{shares} {seed}"), SECOND_CUSTOMERS[shares], set()
    first = [announcement for announcement, _ in (EXTRANET, *OURS)]
    alone, beside = (Customer(serve(make_lab(SETTINGS).table(*first, families=tuple(Family)))) for _ in "ab")
    for announcement, _ in second:
        beside.send(announcement)
    assert THEIR_GROUP in beside.served.user("noc").api("history").text
    for step in range(1, 61):
        if step % 6:
            beside.send(toggle(chance, second, gone))
        else:
            change = toggle(chance, OURS, gone)
            alone.send(change), beside.send(change)
        assert beside.walk().items() ^ alone.walk().items() == set(), step
        assert beside.notifications() == alone.notifications(), step
    assert len(alone.walk()) > 100 and alone.notifications()
    expected = alone.answers()
    assert len(expected["events"]) >= len(OURS)
    for request, seen in beside.answers().items():
        assert seen == expected[request], request
    assert beside.walk(beside.served.lab.model()).keys() == alone.walk(alone.served.lab.model()).keys()
