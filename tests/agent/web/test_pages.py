"""What the pages say and draw. tests/e2e/test_browser.py has what needs a browser."""

import itertools
import re
import tempfile
from contextlib import closing
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import pytest

from collector.lab import encode as e
from collector.lab.simulation import simulate
from schema.bgp.protocol import Attribute, Family
from tests.agent.diagnosis.routes import leaf, reflected
from tests.agent.web.serving import serving
from tests.simulator.healthy import healthy_network
from tests.simulator.mistakes import MISTAKES, plant
from tests.support import (
    BLUE,
    PE1,
    PE2,
    PE3,
    RD1,
    RD2,
    RD3,
    RED,
    RR2,
    G,
    Lab,
    S,
    ipmsi,
    join,
    many,
    shared,
    spmsi,
)
from tests.web_client import Client, web_user

SETTLED = "settle_seconds = 0\n"


def boxes(answer, shape="wide"):
    """Of a drawing: each box's title, state and rectangle."""
    drawing = re.search(rf'(?s)<svg class="diagram {shape}".*?</svg>', answer.text)
    found = []
    for box in ElementTree.fromstring(drawing[0]) if drawing else ():
        if box.get("class").startswith("box "):
            corner = [float(box.find("rect").get(name)) for name in ("x", "y", "width", "height")]
            found.append((box.find("text").text, box.get("class")[4:], corner))
    return found


def drawn(answer, shape="wide"):
    return [(title, state) for title, state, _ in boxes(answer, shape)]


def links(answer, page):
    return [
        "/" + unescape(href) for href in dict.fromkeys(re.findall(rf'href="({page}\?[^"]*)"', answer.text))
    ]


@pytest.mark.parametrize(
    ("text", "section", "words"),
    [
        ("232.2.2.2", "streams", "(203.0.113.20, 232.2.2.2) trading broken"),
        ("(203.0.113.20, 232.2.2.2)", "streams", "(203.0.113.20, 232.2.2.2) trading broken"),
        ("FF3E::8000:1", "streams", "(2001:db8:100::10, ff3e::8000:1) video ok"),
        ("232.4.0.0/16", "streams", "(198.51.100.140, 232.4.4.4) radio ok"),
        ("203.0.113.50", "streams", "(203.0.113.50, 232.5.5.5) cctv"),
        ("198.51.100.65", "streams", "(*, 233.252.0.1) campus"),
        ("Radio 232.0.0.0/8", "streams", "To (198.51.100.140, 232.4.4.4) radio"),
        ("PAR", "pes", "paris 192.0.2.2"),
        ("192.0.2.103", "pes", "madrid 192.0.2.3"),
        ("trad", "vpns", "trading by its name"),
        ("192.0.2.3:400", "vpns", "radio by RD 192.0.2.3:400"),
        ("target:65000:500", "vpns", "cctv by target 65000:500"),
        ("232.30.0.3", "tunnels", "group 232.30.0.3 c0000203e81e0003 campus madrid the whole VPN"),
        ("1001", "tunnels", "video london (198.51.100.10, 232.1.1.1)"),
        ("0x3e9", "tunnels", "video london (198.51.100.10, 232.1.1.1)"),
        ("201", "tunnels", "trading london (203.0.113.10, 232.2.2.1)"),
        ("3221225985 200", "tunnels", "trading london the whole VPN"),
        ("mldp-p2mp root 192.0.2.3 lsp-id 400", "tunnels", "radio madrid (*, *)"),
        ("01 00 04 00 00 03 EA", "tunnels", "video london (2001:db8:100::10, ff3e::8000:1)"),
        ("label 24501", "tunnels", "label 24501 c0000204 cctv oslo"),
        ("24510", "tunnels", "cctv oslo (203.0.113.50, 232.5.5.5)"),
    ],
)
def test_the_search_finds(demo_lab, serve, text, section, words):
    answer = serve(demo_lab()).anyone.get("/search", q=text)
    assert words in answer.part(section)
    assert len(links(answer, "vpn")) <= 1


def test_a_search_that_finds_nothing_does_not_say_that_nobody_asks(demo_lab, serve):
    client = serve(demo_lab()).anyone
    for text in (
        "232.9.9.9",
        "192.0.2.3 1001",
        "video 232.2.2.2",
        "9" * 30,
        "0x",
        "label",
        "::/0 ,",
        "(",
        "²",
    ):
        answer = client.get("/search", q=text)
        assert answer.status == 200 and ("BGP shows nothing" in answer.words or text == "::/0 ,"), text


def test_a_broken_stream_marks_the_culprit_and_not_its_victim(demo_lab, serve):
    answer = serve(demo_lab()).anyone.get("/stream", vrf="trading", source="203.0.113.20", group="232.2.2.2")
    assert drawn(answer) == [
        ("203.0.113.20", "ok"),
        ("paris", "broken"),
        ("no usable tunnel", "broken"),
        ("madrid", "cut"),
    ]
    assert "What to do: check the VRF's provider tunnel there. Log in to paris." in answer.part("path")


def test_a_receivers_own_fault_is_marked_at_the_receiver(make_lab, serve):
    def join_from(pe):
        return e.announce(e.source_join(RD1, S, G), pe, [f"{PE1}:7"])

    members = ipmsi(), ipmsi(PE2, RD2), ipmsi(PE3, RD3)
    lab = make_lab(SETTLED).table(
        *members, spmsi(tunnel=e.mldp(PE1, 2, flags=1)), leaf(pe=PE2), join_from(PE3)
    )
    found = drawn(serve(lab).anyone.get("/vpn", vrf=BLUE))
    assert found == [(PE1, "ok"), (f"S-PMSI ({S}, {G})", "ok"), (PE3, "broken"), (PE2, "ok")]


def test_a_pe_that_a_finding_only_mentions_is_not_blamed_and_another_vpns_is_not_on_the_map(make_lab, serve):
    def on(group, pe, number, **more):
        return ipmsi(pe, f"{pe}:{number}", tunnel=e.pim(pe, group, 4), **more)

    ours = on("233.252.0.1", PE1, 1), on("233.252.0.1", PE2, 1), on("233.252.0.2", PE3, 1)
    client = serve(make_lab(SETTLED).table(*ours, on("233.252.0.2", "192.0.2.9", 2, targets=["1:2"]))).anyone
    assert f"{PE1} 1 finding elsewhere" in client.get("/pe", pe=PE1).words
    assert f"{PE3} 1 critical" in client.get("/pe", pe=PE3).words
    page = client.get("/vpn", vrf=BLUE)
    assert "shared-tunnel" in page.part("findings") and "3 PEs" in page.words


def test_a_hub_counts_its_own_pes_as_the_list_of_vpns_does(make_lab, serve):
    spoke = ipmsi(PE2, RD2, [RED], None), join(more=reflected(PE2))
    client = serve(make_lab(SETTLED).table(ipmsi(), ipmsi(PE3, RD3), *spoke)).anyone
    assert f"{BLUE} no findings 2 " in client.get("/vpns").words
    assert "2 PEs, and 1 more involved" in client.get("/vpn", vrf=BLUE).words


def test_reflectors_that_disagree_send_nobody_to_the_pe(make_lab, serve):
    one, three = ipmsi(more=reflected(PE1)), ipmsi(PE3, RD3, more=reflected(PE3))
    words = serve(make_lab(SETTLED).table(one, three).table(one, peer=RR2)).anyone.get("/findings").words
    assert f"the reflector {RR2}" in words.lower() and f"routes of {PE3}" in words and "Log in" not in words


@pytest.fixture
def sample(make_rig):
    """Serves one of the shared networks, and gives a client for each user."""

    def start(name, text="", users=(None,)):
        rig = make_rig(text)
        rig.json("import", shared(f"networks/{name}.mrt"))
        rig.serve_web().start("agent")
        return [Client(rig.web, user) for user in users]

    return start


def test_a_vpn_that_a_wrong_target_made_is_not_said_to_be_healthy(sample):
    text = web_user("noc") + web_user("customer", ["65000:11"])
    for client in sample("broken-sender-target", text, ("noc", "customer")):
        assert "65000:11 warning" in client.get("/").part("vpns")
        assert "65000:11 1 warning" in client.get("/vpn", vrf="65000:11").words
    (finding,) = client.api("findings").json
    assert (finding["check"], finding["vrf"], finding["routes"]) == ("target-mismatch", "65000:11", [])


def test_a_pes_page_has_its_own_receivers_and_no_false_ok(sample):
    client = sample("healthy-anycast-rp")[0]
    sent_to = [
        [one["pe"] for one in client.api("pe", pe=pe).json["sends"][0]["receivers"]] for pe in (PE1, PE2)
    ]
    assert sent_to == [[PE3], ["192.0.2.4"]]
    assert "broken cannot tell" in sample("broken-two-rps")[0].get("/pe", pe=PE3).part("receives")
    assert "1 stream broken elsewhere" in sample("broken-receiver-without-label")[0].get("/pe", pe=PE1).words
    assert "nothing of it to check" not in sample("broken-receiver-not-member")[0].get("/pe", pe=PE3).words


def test_a_pe_is_not_blamed_for_its_reflectors_padding(sample):
    (finding,) = sample("broken-padded-wildcard")[0].api("findings").json
    assert "omit-wildcard-address on 192.0.2.250" in finding["message"] and finding["pes"] == []


def test_a_label_that_is_too_long_keeps_what_tells_it_apart(make_lab, serve):
    name = "lon-telehouse-north-mx960-edge-pe1"
    lab = make_lab(f"{SETTLED}[[pe]]\nname = '{name}.core.example.net'\naddresses = '{PE1}'")
    page = serve(lab.table(ipmsi(tunnel=e.rsvp(PE1, 7)))).anyone.get("/vpn", vrf=BLUE)
    assert drawn(page)[0][0] == name
    assert f">rsvp-te-p2mp p2mp-id {PE1} tunnel-id …</text>" in page.text


def test_a_map_of_200_pes_groups_the_healthy_and_shows_each_fault(make_lab, serve):
    pes = [f"192.0.2.{number}" for number in range(1, 201)]
    routes = [ipmsi(pe, f"{pe}:1", tunnel=e.rsvp(pe, 1) if pe != pes[1] else None) for pe in pes[:-1]]
    for number, pe in enumerate(pes[20:]):
        sender = pes[1] if number == 50 else pes[2 + number % 18]
        routes.append(e.announce(e.source_join(f"{sender}:1", S, f"232.1.1.{number}"), pe, [f"{sender}:7"]))
    answer = serve(make_lab(SETTLED).table(*routes)).anyone.get("/vpn", vrf=BLUE)
    assert drawn(answer) == [
        *((pes[1], "broken"), ("18 PEs", "ok")),
        *(("no usable tunnel", "broken"), ("18 trees", "ok")),
        *((pes[70], "cut"), (pes[-1], "broken"), ("178 PEs", "ok")),
    ]
    assert len(links(answer, "pe")) == 200


def test_a_vpn_lists_200_streams_with_three_receivers_each_and_counts_the_rest(make_lab, serve):
    pes = [f"192.0.2.{number}" for number in range(11, 16)]
    routes = [b"\0\0\0\1" + e.ipmsi(RD1, PE1), *(b"\0\0\0\1" + e.ipmsi(f"{pe}:1", pe) for pe in pes)]
    updates = [
        e.announce(route, pe, [BLUE], e.mldp(pe, 1), more=reflected(pe))
        for route, pe in zip(routes, [PE1, *pes], strict=True)
    ]
    for number, (path, pe) in itertools.product(range(203), enumerate(pes, 1)):
        route = path.to_bytes(4) + e.source_join(RD1, S, f"232.1.1.{number}")
        updates.append(e.announce(route, pe, [f"{PE1}:7"], more=reflected(pe)))
    answer = serve(make_lab(SETTLED).table(*updates, add_path=True)).anyone.get("/vpn", vrf=BLUE)
    streams = answer.part("streams")
    assert "203 streams" in answer.words and len(links(answer, "stream")) == 200
    assert "183 more" in streams and " 3 more. Search for" in streams
    assert streams.count(f"{', '.join(pes[:3])} and 2 more") == 200


def test_nothing_is_drawn_as_ok_while_the_view_is_not_whole(demo_lab, serve):
    lab = demo_lab()
    lab.down()
    client = serve(lab).anyone
    page = client.get("/vpn", vrf="video")
    assert "The session with 127.0.0.2 is down" in page.words
    for answer in (page, client.request(links(page, "stream")[0])):
        assert {state for _, state in drawn(answer)} == {"unknown"}
    assert "no findings" not in client.get("/").part("vpns") + client.get("/pe", pe="london").words


def test_findings_stand_on_every_page_after_their_routes_have_expired(demo_lab, serve):
    served = serve(lab := demo_lab(web_user("noc") + web_user("customer", ["trading"])))
    lab.down()
    lab.wait(200)
    served.follow()
    assert lab.count("routes") == 0
    for client in map(served.user, ("noc", "customer")):
        assert "neither an I-PMSI tunnel" in client.api("findings").text
        for page in (client.get("/"), client.get("/findings"), client.get("/vpn", vrf="trading")):
            assert "neither an I-PMSI tunnel" in page.words and "There may be other faults" in page.words


@pytest.mark.sampled
@pytest.mark.parametrize("name", sorted(MISTAKES))
def test_on_simulated_mistakes_only_the_pes_that_check_names_are_marked(name):
    faulty = next(filter(None, (plant(healthy_network(seed), name, seed) for seed in range(200))))
    with tempfile.TemporaryDirectory() as directory, closing(Lab(Path(directory, "lab"), SETTLED)) as lab:
        lab.table(*simulate(faulty).updates, families=tuple(Family))
        with serving(lab) as served:
            client = served.anyone
            assert client.api("findings").json == lab.json("check")
            for vpn in map(client.request, links(client.get("/vpns"), "vpn")):
                assert vpn.status == 200
            for flow in client.api("flows", group="224.0.0.0/4").json:
                page = client.get("/stream", **{key: flow[key] for key in ("vrf", "source", "group")})
                states, named = (
                    {state for _, state in drawn(page)},
                    {pe for one in flow["findings"] for pe in one["pes"]},
                )
                assert bool(states & {"broken", "cut"}) == (flow["verdict"] == "broken"), flow["steps"]
                assert {
                    pe
                    for pe, state in drawn(page)
                    if state == "broken" and re.fullmatch(r"192\.0\.2\.\d+", pe)
                } <= named
                for shape in ("wide", "narrow"):
                    for (*_, a), (*_, b) in itertools.combinations(boxes(page, shape), 2):
                        assert any(abs(a[at] - b[at]) >= min(a[at + 2], b[at + 2]) for at in (0, 1))


def test_the_timeline_leads_to_the_picture_before_and_after_a_change(make_lab, serve):
    lab = make_lab(SETTLED)
    lab.lag = 7200
    lab.table(ipmsi(), ipmsi(PE3, RD3), join())
    lab.lag = 1800
    lab.send(ipmsi(tunnel=None))
    client, place = serve(lab).anyone, {"vrf": BLUE, "source": S, "group": G}
    before, after = map(client.request, links(client.get("/stream", **place), "stream"))
    assert (drawn(before)[2], drawn(after)[2]) == (("I-PMSI, ipv4", "ok"), ("no usable tunnel", "broken"))
    assert "As it was at" in before.words and "data-live" not in before.text
    moved = client.get("/stream", **place, at="1h")
    assert moved.status == 303 and re.search(r"at=\d{4}-.*Z$", moved.headers["Location"])
    assert drawn(client.request("/" + moved.headers["Location"])) == drawn(before)
    overview = client.get("/")
    assert "2 changes" in overview.part("changes")
    assert "changed" in client.request(links(overview, "history")[-1]).part("list")


@pytest.mark.parametrize(
    ("update", "bad"),
    [
        (ipmsi(tunnel=e.pmsi(99, b"\x63\x63")), "63"),
        (ipmsi(tunnel=e.pmsi(6, bytes.fromhex("c00002"))), "c0 00 02"),
        (ipmsi(more=e.attribute(Attribute.COMMUNITIES, b"\1\2\3")), "c0 08 03 01 02 03"),
        (e.announce(b"\1\3\7\7\7", PE1, [BLUE]), "01 03 07 07 07"),
    ],
    ids=["tunnel type", "tunnel id", "attribute", "nlri"],
)
def test_a_malformed_record_has_its_bad_octets_marked(lab, serve, update, bad):
    page = serve(lab.table(update)).anyone.get("/malformed")
    assert " ".join(re.findall("<mark>(.*?)</mark>", page.text)) == bad
    assert update.hex(" ") in page.words


@pytest.mark.parametrize(("page", "id_"), [("routes", "route"), ("history", "change")])
def test_a_list_is_paged_and_keeps_its_filter(lab, serve, page, id_):
    client = serve(lab.table(*many(250), ipmsi())).anyone
    answers = [client.get(f"/{page}", type="spmsi", vrf="")]
    while following := re.search('rel="next" href="(.*?)"', answers[-1].text):
        answers.append(client.request("/" + unescape(following[1])))
    rows = [re.findall(f'<tr id="({id_}-.*?)"', answer.text) for answer in answers]
    assert list(map(len, rows)) == [100, 100, 50] and len(set().union(*rows)) == 250
    refused = client.get(f"/{page}", rd="banana")
    assert (
        refused.status == 400 and 'value="banana"' in refused.text and "is not of the form" in refused.words
    )


def test_the_overview_answers_from_memory_while_the_store_is_away(demo_lab, serve):
    lab = demo_lab()
    served = serve(lab)
    lab.settings.database.rename("gone.db")
    served.model.status.store_error = "the store is away"
    page = served.anyone.get("/")
    assert "The store is away." in page.words and "The store did not answer" in page.part("changes")
    assert "no findings" not in page.words and served.anyone.get("/history").status == 503


def test_a_senders_many_healthy_trees_are_one_box_and_a_faulty_one_is_apart(lab, serve):
    groups = [f"232.1.1.{number}" for number in range(1, 13)]
    trees = [spmsi(group=group, tunnel=e.mldp(PE1, number)) for number, group in enumerate(groups, 2)]
    lab.lag = 60
    lab.table(ipmsi(), ipmsi(PE3, RD3), *trees, *(join(group=group) for group in groups))
    lab.send(spmsi(group=groups[0], tunnel=e.pmsi(99)))
    lab.lag = 0
    drawn = serve(lab).anyone.get("/vpn", vrf=BLUE).part("map")
    assert "11 trees" in drawn and "no usable tunnel" in drawn and PE3 in drawn
