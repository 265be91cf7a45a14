"""A random history leaves the store, a following agent and a fresh agent all equal to a simple model."""

import tempfile
from contextlib import closing
from pathlib import Path

from hypothesis import example, given, settings
from hypothesis import strategies as st

from agent.mibs import draft_mvpn, listing
from agent.mibs.catalogue import served
from collector.events import Messages
from collector.lab import encode as e
from schema.bgp.notation import parse_address
from tests.support import BAD_COMMUNITIES, BLUE, PE1, PE2, PE3, RD1, RD2, RED, RR, RR2, VRFS, G, Lab, S

NAMES = {BLUE: "blue", RED: "red"}
SELECTIVE = e.spmsi(RD1, S, G, PE1)
ADVERTS = {e.ipmsi(RD1, PE1): RD1, e.ipmsi(RD2, PE2): RD2, SELECTIVE: RD1, e.spmsi(RD2, S, G, PE1): RD2}
ADDRESSED = parse_address(PE1)  # by every join
JOINS = {e.source_join(RD1, S, G): RD1, e.source_join(RD2, S, G): RD2}
LEAF = e.leaf(SELECTIVE, PE3)
TUNNELS = {
    "none": None,
    "one": e.mldp(PE1, 1),
    "two": e.mldp(PE1, 2, 16),
    "type": e.pmsi(99),
    "id": e.pmsi(6),
    "one, with bad communities": e.mldp(PE1, 1),
}
BAD = ("type", "id", "one, with bad communities")
TEXT = f"{VRFS}[snmp]\njunos_compat = true\n"

peers, nlris = st.sampled_from([RR, RR2]), st.sampled_from([*ADVERTS, *JOINS, LEAF])
targets = st.lists(st.sampled_from(list(NAMES)), unique=True).map(tuple)
announcements = st.tuples(st.just("announce"), peers, nlris, targets, st.sampled_from(list(TUNNELS)))
steps = st.one_of(
    announcements,
    announcements.map(tuple),
    st.tuples(st.just("withdraw"), peers, nlris),
    st.tuples(st.sampled_from(["restart", "end-of-rib", "expire", "commit"]), peers),
)


def message(nlri, route_targets, tunnel):
    route_targets = route_targets if nlri in ADVERTS else [f"{PE1}:7"]
    more = BAD_COMMUNITIES if "communities" in tunnel else b""
    return e.announce(nlri, PE1, route_targets, TUNNELS[tunnel], more=more)


class Simple:
    def __init__(self):
        self.copies, self.stale, self.counts = {}, set(), {}

    def announce(self, peer, nlri, route_targets, tunnel):
        self.copies[nlri, peer] = route_targets, tunnel
        self.stale.discard((nlri, peer))
        self.counts.setdefault(nlri, []).append(tunnel)

    def withdraw(self, peer, nlri):
        self.copies.pop((nlri, peer), None)
        self.stale.discard((nlri, peer))
        if not self.best(nlri):
            self.counts.pop(nlri, None)

    def best(self, nlri):
        held = [key for key in self.copies if key[0] == nlri]
        return held and self.copies[min(held, key=lambda k: (self.copies[k][1] in BAD, k in self.stale, k))]

    def vrfs(self, nlri):
        live = [advert for advert in ADVERTS if self.best(advert)]
        placing = [advert for advert in live if advert == nlri or (advert, nlri) == (SELECTIVE, LEAF)]
        with_its_rd = [advert for advert in live if ADVERTS[advert] == JOINS.get(nlri)]
        placing += [advert for advert in with_its_rd if advert.endswith(ADDRESSED)] or with_its_rd
        return sorted({NAMES[t] for advert in placing for t in self.best(advert)[0]}) or ["_unassigned"]

    def routes(self):
        valid = (nlri for nlri in self.counts if self.best(nlri)[1] not in BAD)
        return {
            nlri.hex(): (
                self.vrfs(nlri),
                [peer for peer in (RR, RR2) if self.copies.get((nlri, peer), ((), "id"))[1] not in BAD],
                (TUNNELS[self.best(nlri)[1]] or b"")[5:].hex(),
            )
            for nlri in valid
        }

    def spmsi_rows(self):
        rows = {}
        for nlri, heard in self.counts.items():
            for vrf in self.vrfs(nlri) if nlri[0] == 3 else ():
                rows.setdefault(vrf, []).extend(heard)
        return {vrf: (len(heard), heard.count("type"), heard.count("id")) for vrf, heard in rows.items()}


def all_rows(model):
    """Every table of routes or VRFs, less the columns that tell of time or of the order of events."""
    left_out = ("Time", "Last", "OperStatusChange", "RoutesAdded", "RoutesDeleted", "Age")
    return {
        (module.name, part.name): [
            {name: value for name, value in record.items() if not any(word in name for word in left_out)}
            for record in listing.records(model.everyone, part)
        ]
        for module in served(True)
        for part in module.parts
        if part.confined and part.name not in ("snmpEngine", "mvpnColHealth")
    }


def in_turn(*tunnels):
    sent = (("announce", RR, SELECTIVE, (BLUE,), tunnel) for tunnel in tunnels)
    return [step for one in sent for step in (one, ("commit", RR))]


@settings(max_examples=60)
@example(in_turn("one", "one, with bad communities"))
@example(in_turn("one, with bad communities", "one"))
@given(st.lists(steps, min_size=8, max_size=40))
def test_any_history_leaves_the_store_and_the_agent_equal_to_a_simple_model(history):
    with tempfile.TemporaryDirectory() as directory, closing(Lab(Path(directory, "lab"), TEXT)) as lab:
        simple, following, batch = Simple(), lab.model(), []
        lab.up(RR), lab.up(RR2)
        for action, peer, *what in [*history, ("commit", RR)]:
            if action in ("announce", "withdraw"):
                getattr(simple, action)(peer, *what)
                batch.append(Messages(lab.time, peer, message(*what) if what[1:] else e.withdraw(*what)))
                continue
            lab.write(*batch)
            batch = []
            if action == "restart":
                lab.down(peer), lab.up(peer)
                simple.stale |= {key for key in simple.copies if key[1] == peer}
            elif action != "commit":
                lab.wait(120) if action == "expire" else lab.send(e.withdraw(b""), peer=peer)
                for nlri, owner in list(simple.stale):
                    if action == "expire" or owner == peer:
                        simple.withdraw(owner, nlri)
            lab.follow(following)
            if action != "restart":
                all_rows(following)  # so that there are rows that were made, and must be kept current
        found = {
            r["nlri"]: (r["vrfs"], r["peers"], (r["tunnel"] or {}).get("id", "")) for r in lab.json("routes")
        }
        assert found == simple.routes()
        names = [f"mvpnSpmsiAdvt{name}" for name in ("Received", "MalformedTunnelType", "MalformedTunnelId")]
        rows = listing.records(following.everyone, draft_mvpn.SPMSI_ADVERTS)
        assert {row["mplsL3VpnVrfName"]: tuple(map(row.get, names)) for row in rows} == simple.spmsi_rows()
        assert all_rows(following) == all_rows(lab.model())


@settings(max_examples=20)
@given(st.data(), st.lists(announcements, min_size=4, max_size=14, unique_by=lambda step: step[1:3]))
def test_the_same_routes_in_any_order_give_the_same_rows(data, sent):
    def rows(order):
        with tempfile.TemporaryDirectory() as directory, closing(Lab(Path(directory, "lab"), TEXT)) as lab:
            model = lab.model()
            lab.write(*(Messages(lab.time, peer, message(*what)) for _, peer, *what in order))
            lab.follow(model)
            return all_rows(model)

    assert rows(data.draw(st.permutations(sent))) == rows(sent)
