"""A user with `vrfs` sees nothing of another customer: by no page, search, count, event or error."""

import re
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from agent.web import api, lists, pages
from collector.lab import encode as e
from schema.bgp.protocol import Family
from tests.agent.diagnosis.routes import join_path, through, unicast
from tests.agent.diagnosis.test_narrow import any_route
from tests.agent.web.serving import serving
from tests.support import BLUE, PE1, PE2, PE3, RD1, RD2, RD3, RED, RR2, VRFS, G, Lab, S, ipmsi, join, spmsi
from tests.web_client import web_user

THEIR_PE, THEIR_SOURCE, THEIR_GROUP, THEIR_RD = "192.0.2.77", "203.0.113.77", "232.77.7.7", "65077:1"
USERS = web_user("noc") + web_user("customer", ["blue"])
SETTINGS = f"settle_seconds = 0\n{VRFS}[[pe]]\nname = 'pe-of-red'\naddresses = '{THEIR_PE}'\n{USERS}"
OURS = ipmsi(), ipmsi(PE3, RD3, tunnel=None), spmsi(), join(), unicast()
THEIRS = (
    ipmsi(PE1, THEIR_RD, [RED]),  # on our PE, and with our tunnel
    ipmsi(THEIR_PE, "65077:2", [RED], e.pmsi(99)),
    spmsi(PE1, THEIR_RD, THEIR_SOURCE, THEIR_GROUP, [RED], e.mldp(PE1, 7777, label=7777)),
    join(rd=THEIR_RD),  # for our own source and group
    join(rd=THEIR_RD, source=THEIR_SOURCE),
    join(THEIR_PE, "65077:9", THEIR_SOURCE, THEIR_GROUP),  # in _unassigned
    unicast("203.0.113.0/24", targets=[RED], rd=THEIR_RD),
)
SEARCHES = (
    G,
    S,
    PE1,
    "r",
    "red",
    RED,
    THEIR_RD,
    THEIR_PE,
    THEIR_GROUP,
    THEIR_SOURCE,
    "7777",
    "1",
    "232.0.0.0/8",
    "*",
)


def every_request():
    filters = [{}, *({"vrf": vrf} for vrf in ("blue", "red", "rad", RED, "_unassigned"))]
    filters += [{"pe": pe} for pe in (PE1, PE3, THEIR_PE, "pe-of-red", "pe-of-re")]
    filters += [{"group": group} for group in (G, THEIR_GROUP)]
    filters += [{"name": "blue"}, {"name": "red"}, {"rd": THEIR_RD}, {"type": "unicast"}, {"at": "now"}]
    filters += [
        {"vrf": vrf, "source": one, "group": G} for vrf in ("blue", "red") for one in (S, THEIR_SOURCE)
    ]
    filters += [{"vrf": "blue", "group": "232.0.0.0/8"}]
    taken = {f"/api/v1/{name}": (path.words, path.needed) for name, path in api.PATHS.items()}
    taken |= {f"/{name}": (listed.fields, ()) for name, listed in lists.LISTS.items()}
    taken |= {
        "/": ((), ()),
        "/vpn": (["vrf"],) * 2,
        "/pe": (["pe"],) * 2,
        "/stream": (["vrf", "source", "group"],) * 2,
    }
    assert {*pages.HANDLERS} - {"/search"} <= {*taken}
    for path, (words, needed) in taken.items():
        yield from ((path, query) for query in filters if {*needed} <= {*query} <= {*words})
    yield from (("/search", {"q": text}) for text in SEARCHES)


def everything_seen(client):
    found = {}
    for path, query in every_request():
        client.served.stay_fresh()
        answer = client.request(path, query)
        text = re.sub(r'\d{4}-\d\d-\d\d[ T][\d:.]+|"data_age_seconds": [\d.]+', "", answer.text)
        found[path, *query.items()] = answer.status, answer.headers.get_all("Mvpn-Note"), text
    return found


@pytest.mark.slow
def test_another_customers_routes_change_no_answer(make_lab, serve, database):
    served = serve(make_lab(SETTINGS, database).table(*OURS, families=tuple(Family)))
    customer = served.user("customer")
    before = everything_seen(customer)
    served.send(*THEIRS)
    after = everything_seen(customer)
    for request, seen in before.items():
        assert after[request] == seen, request
    assert customer.api("flow", vrf="blue", source=S, group=G).json["verdict"] == "ok"
    assert len(customer.api("routes").json) == 4 and customer.api("status").json["routes"] == 5
    shown_to_all = str(everything_seen(served.user("noc")))
    assert all(word in shown_to_all for word in ("shared-tunnel", "malformed-tunnel", "lsp-id 7777"))


def test_anothers_vrf_or_pe_is_as_unknown_as_one_that_is_not_there(make_lab, serve):
    customer = serve(make_lab(SETTINGS).table(*OURS, *THEIRS, families=tuple(Family))).user("customer")
    for name, key, theirs, nobodys in (
        ("routes", "vrf", "red", "tan"),
        ("findings", "vrf", "red", "tan"),
        ("history", "vrf", RED, "65000:9"),
        ("events", "vrf", "red", "tan"),
        ("pe", "pe", "pe-of-red", "pe-of-tan"),
        ("pe", "pe", THEIR_PE, "192.0.2.78"),
    ):
        one, other = (customer.api(name, **{key: value}) for value in (theirs, nobodys))
        assert (one.status, one.text.replace(theirs, nobodys)) == (400, other.text)


def test_events_are_of_their_own_routes_as_they_come_into_scope_and_leave_it(make_lab, serve):
    served = serve(make_lab(SETTINGS).table(*THEIRS, ipmsi(), families=tuple(Family)))
    with served.user("customer").events() as events:
        served.send(
            *THEIRS[2:], ipmsi(targets=[RED]), ipmsi(targets=[RED, BLUE]), e.withdraw(e.ipmsi(RD1, PE1))
        )
        seen = [next(events)[1] for _ in range(4)]
    assert [one["event"] for one in seen] == ["announced", "withdrawn", "announced", "withdrawn"]
    assert [(one["vrfs"], one["previous"]) for one in seen] == [(["blue"], None)] * 4
    assert seen[1]["route"]["route_targets"] == [BLUE]


@pytest.mark.slow
def test_what_rests_on_anothers_route_is_withheld_and_is_not_ok(make_lab, serve):
    """PE1 has mistyped its target as red's, so blue's stream is broken by routes that are in red."""
    fellows = ipmsi(PE2, RD2), ipmsi(PE3, RD3), unicast("203.0.113.0/24", pe=PE2, rd=RD2)
    lab = make_lab(SETTINGS).table(ipmsi(targets=[RED]), *fellows, join(), unicast(), families=tuple(Family))
    served = serve(lab)
    noc, customer = served.user("noc"), served.user("customer")
    assert noc.api("flow", vrf="blue", source=S, group=G).json["verdict"] == "broken"
    flow = customer.api("flow", vrf="blue", source=S, group=G).json
    assert (flow["verdict"], "outside your VRFs" in flow["cannot_tell"]) == ("unknown", True)
    (finding,) = customer.api("findings").json
    assert (finding["check"], finding["routes"], "outside your VRFs" in finding["message"]) == (
        "target-mismatch",
        [],
        True,
    )
    assert not any(
        RED in text for request, (_, _, text) in everything_seen(customer).items() if RED not in str(request)
    )


def test_a_customer_is_told_when_their_own_sender_has_gone(make_lab, serve):
    served = serve(make_lab(SETTINGS).table(ipmsi(), ipmsi(PE3, RD3), join()))
    served.send(e.withdraw(e.ipmsi(RD1, PE1)))
    customer = served.user("customer")
    assert customer.api("flow", vrf="blue", source=S, group=G).json["verdict"] == "broken"
    assert "join-without-upstream" in customer.get("/vpn", vrf="blue").part("streams")
    assert "join-without-upstream" in [finding["check"] for finding in customer.api("findings").json]
    for name in ("customer", "noc"):
        assert "blue critical" in served.user(name).get("/").part("vpns")
    assert "_unassigned" not in customer.api("findings").text + customer.get("/").text


def test_a_spoke_is_not_told_that_nobody_asks_when_its_join_is_at_the_hub(make_lab, serve):
    lab = make_lab(f"settle_seconds = 0\n{web_user('spoke', [BLUE])}")
    own = join(PE2, RD2, group="232.1.1.2")
    spoke = serve(lab.table(ipmsi(targets=[RED]), ipmsi(PE2, RD2), ipmsi(PE3, RD3), own, join())).user(
        "spoke"
    )
    joined, other = (spoke.api("flow", vrf=BLUE, source=S, group=group).json for group in (G, "232.1.1.3"))
    assert (joined["verdict"], joined["cannot_tell"]) == ("unknown", other["cannot_tell"])


def test_a_stream_whose_own_sender_has_mistyped_its_target_is_not_idle(make_lab, serve):
    others = (
        ipmsi(THEIR_PE, THEIR_RD, [RED]),
        ipmsi(PE2, RD2),
        ipmsi(PE3, RD3),
        join(PE2, RD2, group="232.1.1.2"),
    )
    lab = make_lab(SETTINGS).table(ipmsi(targets=[RED]), unicast(), join(), *others, families=tuple(Family))
    flow = serve(lab).user("customer").api("flow", vrf="blue", source=S, group=G).json
    assert (flow["verdict"], "outside your VRFs" in flow["cannot_tell"]) == ("unknown", True)


def their_join(toward, rd, receiver=THEIR_PE):
    return e.announce(e.source_join(rd, THEIR_SOURCE, THEIR_GROUP), receiver, [f"{toward}:7"])


PRIVATE = {"prefix": "203.0.113.0/24", "targets": [RED]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "theirs",
    [
        [their_join("192.0.2.76", RD1)],
        [unicast(**PRIVATE), their_join(PE1, RD1, PE3)],
        [ipmsi(PE2, RD2, [RED, BLUE]), unicast(**PRIVATE, pe=PE2, rd=RD2), their_join(PE2, RD2)],
    ],
    ids=["our RD on their PE, which has gone", "our RD and PE", "an extranet's private stream"],
)
def test_their_join_that_is_placed_in_our_vrf_is_hidden(make_lab, serve, theirs):
    lab = make_lab(SETTINGS).table(*OURS, ipmsi(THEIR_PE, THEIR_RD, [RED]), families=tuple(Family))
    served = serve(lab)
    served.send(*theirs)
    assert THEIR_GROUP in served.user("noc").api("routes", vrf="blue").text
    customer = served.user("customer")
    for request, seen in everything_seen(customer).items():
        for word in (THEIR_GROUP, THEIR_SOURCE, THEIR_PE, "pe-of-red", "192.0.2.76"):
            assert word not in str(seen) or word in str(request), (request, word)
    assert customer.api("vrfs").json[0]["routes_by_type"]["source-join"] == 1


def seen_groups(client, name="history"):
    return [one.get("route", one)["group"] for one in client.api(name, type="source-join").json]


def test_a_change_is_judged_by_the_network_of_its_time(make_lab, serve):
    """An extranet's PE exports a prefix to red, and later to blue. PE3 has both VRFs."""
    extranet = ipmsi(PE2, RD2, [RED, BLUE]), ipmsi(PE3, RD3), ipmsi(PE3, THEIR_RD, [RED])
    lab = make_lab(SETTINGS + web_user("other", ["red"])).table(*extranet, families=tuple(Family))
    served = serve(lab)
    for target, group in ((RED, THEIR_GROUP), (BLUE, G)):
        served.send(unicast("203.0.113.0/24", targets=[target], pe=PE2, rd=RD2))
        served.send(join(PE2, RD2, THEIR_SOURCE, group))
        served.send(e.withdraw(e.unicast(RD2, "203.0.113.0/24"), Family.IPV4_MPLS_VPN))
        served.send(e.withdraw(e.source_join(RD2, THEIR_SOURCE, group)))
    assert seen_groups(served.user("customer")) == [G, G]
    assert seen_groups(served.user("other")) == [THEIR_GROUP, THEIR_GROUP]
    assert (
        THEIR_GROUP
        not in served.user("customer").get("/stream", vrf="blue", source=THEIR_SOURCE, group=G).text
    )


def test_a_wider_prefix_for_both_does_not_hand_over_a_join_whose_own_has_gone(make_lab, serve):
    extranet = ipmsi(PE2, RD2, [RED, BLUE]), ipmsi(PE3, RD3), ipmsi(PE3, THEIR_RD, [RED])
    prefixes = unicast("0.0.0.0/0", targets=[RED, BLUE], pe=PE2, rd=RD2), unicast(**PRIVATE, pe=PE2, rd=RD2)
    lab = make_lab(SETTINGS + web_user("other", ["red"]))
    lab.table(their_join(PE2, RD2, PE3), *extranet, *prefixes, families=tuple(Family))
    lab.send(e.withdraw(e.unicast(RD2, "203.0.113.0/24"), Family.IPV4_MPLS_VPN))
    served = serve(lab)
    for name in ("routes", "history"):
        assert seen_groups(served.user("customer"), name) == []
        assert seen_groups(served.user("other"), name) == [THEIR_GROUP]


@pytest.mark.slow
def test_of_a_stream_that_both_may_take_each_sees_only_their_own_receivers(make_lab, serve):
    routes = [(e.ipmsi(RD1, PE1), PE1, [BLUE, RED]), (e.ipmsi(RD3, PE3), PE3, [BLUE])]
    routes += [(e.ipmsi(THEIR_RD, THEIR_PE), THEIR_PE, [RED])]
    members = [
        e.announce((1).to_bytes(4) + nlri, pe, targets, e.mldp(pe, 1), more=through(pe))
        for nlri, pe, targets in routes
    ]
    served = serve(
        make_lab(SETTINGS).table(*members, join_path(THEIR_PE, 1), join_path(PE3, 2), add_path=True)
    )
    for name, receivers in (("noc", [PE3, THEIR_PE]), ("customer", [PE3])):
        flow = served.user(name).api("flow", vrf="blue", source=S, group=G).json
        assert (flow["verdict"], [one["pe"] for one in flow["receivers"]]) == ("ok", receivers)
    seen = everything_seen(served.user("customer"))
    assert not [
        request for request in seen if THEIR_PE in str(seen[request]) and THEIR_PE not in str(request)
    ]


@pytest.mark.parametrize("unicast_target", [None, BLUE, "65000:9"])
def test_with_distinct_rds_and_no_extranet_nothing_of_their_own_is_hidden(make_lab, serve, unicast_target):
    """Their receiver has no type 1 route in their VPN, and serves another customer."""
    prefixes = [unicast(targets=[unicast_target])] if unicast_target else []
    lab = make_lab(SETTINGS).table(
        ipmsi(), ipmsi(PE3, THEIR_RD, [RED]), *prefixes, join(), families=tuple(Family)
    )
    served = serve(lab)
    customer = served.user("customer")
    assert customer.api("flow", vrf="blue", source=S, group=G).json["verdict"] == "ok"
    served.send(
        e.withdraw(e.ipmsi(RD1, PE1)), e.withdraw(e.unicast(RD1, "198.51.100.0/24"), Family.IPV4_MPLS_VPN)
    )
    assert seen_groups(customer, "routes") == seen_groups(customer) == [G]
    assert "broken" in customer.get("/search", q=G).words


@pytest.mark.parametrize("vrfs", [["Blue"], ["blue", "Red"], [BLUE], ["65000:9"]])
def test_a_user_whose_vrfs_match_nothing_is_told_that_it_cannot_tell(make_lab, serve, vrfs):
    served = serve(make_lab(SETTINGS + web_user("mistyped", vrfs)).table(*OURS, families=tuple(Family)))
    assert served.user("customer").api("findings").status == 200
    answer = served.user("mistyped").api("findings")
    assert (answer.status, "ask the network's operator" in answer.text) == (503, True)
    assert "no findings" not in served.user("mistyped").get("/").words.lower()


MANAGEMENT, ONLY_BLUE = "65000:99", VRFS.partition('[[vrf]]\nname = "red"')[0]
EXTRANET, OUR_RECEIVER, THEIR_RECEIVER = (
    ipmsi(PE2, RD2, [BLUE, RED]),
    ipmsi(PE3, RD3),
    ipmsi(PE3, THEIR_RD, [RED]),
)
PREFIX = {"pe": PE2, "rd": RD2}


@pytest.mark.parametrize(
    ("vrfs", "routes", "owners"),
    [
        (ONLY_BLUE, [EXTRANET, THEIR_RECEIVER, unicast(targets=[RED], **PREFIX)], [RED]),
        (ONLY_BLUE, [EXTRANET, THEIR_RECEIVER], [RED]),
        (ONLY_BLUE, [EXTRANET, OUR_RECEIVER, THEIR_RECEIVER], []),
        (VRFS, [EXTRANET], []),
        (
            VRFS,
            [EXTRANET, OUR_RECEIVER, unicast(**PREFIX), unicast("198.51.100.0/25", targets=[RED], **PREFIX)],
            ["blue"],
        ),
        (VRFS, [ipmsi(PE1, RD2), OUR_RECEIVER, THEIR_RECEIVER], []),
        (VRFS, [ipmsi(PE1, RD2), ipmsi(PE3, RD2), THEIR_RECEIVER], ["blue"]),
        (VRFS, [ipmsi(PE2, RD2, [BLUE, MANAGEMENT])], ["blue"]),
        (
            "",
            [
                ipmsi(*one, [vpn, MANAGEMENT])
                for *one, vpn in ((PE2, RD2, BLUE), (PE3, RD3, BLUE), (PE3, THEIR_RD, RED))
            ],
            [BLUE],
        ),
    ],
    ids=[
        "their private prefix, and no entry for them",
        "their receiver, and no entry for them",
        "a receiver of both",
        "a receiver with no type 1 route",
        "our wider prefix, and our receiver",
        "a sender that is not known, and a receiver of both",
        "the same, where the RD is our VPN's",
        "a management target",
        "a management target that a receiver has in both",
    ],
)
def test_whose_a_join_is(make_lab, serve, vrfs, routes, owners):
    names = ["blue" if "blue" in vrfs else BLUE, "red" if '"red"' in vrfs else RED]
    users = "".join(web_user(f"user {number}", [name]) for number, name in enumerate(names))
    served = serve(make_lab(vrfs + users).table(*routes, join(PE2, RD2), families=tuple(Family)))
    for listing in ("routes", "history"):
        seen = [
            name for number, name in enumerate(names) if seen_groups(served.user(f"user {number}"), listing)
        ]
        assert seen == owners


def test_a_stream_that_their_pe_takes_from_another_vpn_is_neither_broken_nor_idle(make_lab, serve):
    ours = ipmsi(), OUR_RECEIVER, unicast("203.0.113.0/24"), join(source=THEIR_SOURCE)
    theirs = ipmsi(PE2, RD2, [RED]), unicast(targets=[RED], **PREFIX)
    served = serve(make_lab(SETTINGS).table(*ours, *theirs, families=tuple(Family)))
    default, no_default = unicast("0.0.0.0/0"), e.withdraw(e.unicast(RD1, "0.0.0.0/0"), Family.IPV4_MPLS_VPN)
    joined, left = join(PE2, RD2), e.withdraw(e.source_join(RD2, S, G))
    steps = (joined, "unknown"), (default, "unknown"), (left, "idle"), (no_default, "broken")
    for update, verdict in steps:
        served.send(update)
        assert served.user("customer").api("flow", vrf="blue", source=S, group=G).json["verdict"] == verdict


def test_a_join_that_another_customer_sends_to_another_pe_is_not_ok(make_lab, serve):
    members = (PE1, RD1, BLUE), (PE3, RD3, BLUE), (PE2, RD1, RED), (THEIR_PE, THEIR_RD, RED)
    table = [
        e.announce((1).to_bytes(4) + e.ipmsi(rd, pe), pe, [vpn], e.mldp(pe, 1), more=through(pe))
        for pe, rd, vpn in members
    ]
    served = serve(make_lab(SETTINGS).table(*table, join_path(PE3, 1), add_path=True))
    for verdict in ("ok", "unknown"):
        assert served.user("customer").api("flow", vrf="blue", source=S, group=G).json["verdict"] == verdict
        served.send(join_path(THEIR_PE, 2, toward=PE2))


def test_a_customer_whose_own_routes_are_stale_is_not_told_that_all_is_well(make_lab, serve):
    lab = make_lab(SETTINGS + web_user("other", ["red"]))
    lab.table(ipmsi(PE1, THEIR_RD, [RED]), ipmsi(PE2, "65077:2", [RED])).table(
        ipmsi(), OUR_RECEIVER, peer=RR2
    )
    served = serve(lab)
    assert served.user("customer").api("findings").status == 200
    lab.down(RR2)
    served.follow()
    assert [served.user(name).api("findings").status for name in ("customer", "other")] == [503, 200]


@pytest.mark.slow
def test_trouble_with_the_collector_is_told_without_its_details(make_lab, serve):
    served = serve(make_lab(SETTINGS).table(*OURS, *THEIRS, families=tuple(Family)))
    served.lab.down()
    served.follow()
    assert "12 stale routes" in served.user("noc").get("/").words
    customer = served.user("customer")
    assert "view of the network is not whole" in customer.get("/").words
    assert customer.api("findings").status == 503
    assert not re.search("stale routes|session with", str(everything_seen(customer)))
    served.lab.settings.database.rename("gone.db")
    assert customer.api("history").json == {"error": "the store cannot be read"}
    assert "mvpn.db" in served.user("noc").api("history").json["error"]


@pytest.mark.slow
@settings(max_examples=4, phases=[Phase.generate])
@given(st.lists(any_route(), min_size=12, max_size=30))
def test_in_any_tangle_no_other_vrf_is_named_and_no_stream_is_falsely_ok(routes):
    text = f"settle_seconds = 0\n{VRFS.replace('red', 'vrf-of-others')}{USERS}"
    with tempfile.TemporaryDirectory() as directory, closing(Lab(Path(directory, "lab"), text)) as lab:
        lab.table(*(announcement for announcement, _ in routes), families=tuple(Family))
        with serving(lab) as served:
            customer = served.user("customer")
            for request, seen in everything_seen(customer).items():
                assert seen[0] != 500 and "vrf-of-others" not in str(seen), request
            for flow in customer.api("flows", group="224.0.0.0/4").json:
                whole = lab.json("flow", flow["vrf"], flow["source"], flow["group"])
                assert flow["vrf"] == "blue"
                assert (flow["verdict"], whole["verdict"]) not in (("ok", "broken"), ("broken", "ok"))
