"""The API against the CLI, and against its own OpenAPI description."""

import copy

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from agent.web import api, openapi
from bench import bmp
from collector.lab import encode as e
from tests.support import (
    BLUE,
    PE1,
    PE2,
    RD1,
    RED,
    RR2,
    G,
    S,
    assert_holds,
    ipmsi,
    join,
    many,
    spmsi,
)

BROKEN = {"vrf": "trading", "source": "203.0.113.20", "group": "232.2.2.2"}
ALIKE = [
    ("status", {}, "status"),
    ("peers", {}, "peers"),
    ("vrfs", {}, "vrfs"),
    ("vrfs", {"name": "trading"}, "vrfs trading"),
    ("routes", {}, "routes"),
    ("routes", {"type": "unicast,3", "pe": "London"}, "routes --type unicast,3 --pe London"),
    ("routes", {"vrf": "video", "afi": "ipv6"}, "routes --vrf video --afi ipv6"),
    (
        "routes",
        {"group": "232.2.0.0/16", "receiver": "madrid"},
        "routes --group 232.2.0.0/16 --receiver madrid",
    ),
    ("routes", {"at": "30s", "rd": "192.0.2.1:100"}, "routes --at 30s --rd 192.0.2.1:100"),
    ("tunnels", {}, "tunnels"),
    ("tunnels", {"vrf": "cctv"}, "tunnels --vrf cctv"),
    ("malformed", {"since": "1h"}, "malformed --since 1h"),
    ("history", {}, "history"),
    ("history", {"limit": 3}, "history --limit 3"),
    (
        "history",
        {"since": "1h", "until": "30s", "vrf": "radio"},
        "history --since 1h --until 30s --vrf radio",
    ),
    ("findings", {}, "check"),
    ("findings", {"vrf": "trading"}, "check --vrf trading"),
    ("findings", {"pe": "oslo"}, "check --pe oslo"),
    ("findings", {"group": "232.2.2.2"}, "check --group 232.2.2.2"),
    ("flow", BROKEN, "flow trading 203.0.113.20 232.2.2.2"),
    ("flow", BROKEN | {"at": "30s"}, "flow trading 203.0.113.20 232.2.2.2 --at 30s"),
    ("flows", {"group": "232.0.0.0/8"}, "flow 232.0.0.0/8"),
    ("flows", {"group": "233.252.0.1", "vrf": "campus"}, "flow campus 233.252.0.1"),
    ("pe", {"pe": "paris"}, "pe paris"),
]


def closed(shape):
    """The description allows keys that a later release adds. Today's must all be in it."""
    if isinstance(shape, dict):
        shape = {key: closed(part) for key, part in shape.items()}
        return (
            {"additionalProperties": False} | shape
            if "required" in shape and "properties" in shape
            else shape
        )
    return list(map(closed, shape)) if isinstance(shape, list) else shape


def assert_described(description, name, answer):
    response = description["paths"][f"/api/v1/{name}"]["get"]["responses"][str(answer.status)]
    response = description["components"]["responses"].get(str(answer.status), response)
    shape = response["content"]["application/json"]["schema"] | {"components": description["components"]}
    Draft202012Validator(closed(shape)).validate(answer.json)


def test_each_path_gives_what_its_command_prints_and_what_openapi_says(demo_lab, serve, database):
    lab = demo_lab(database=database)
    lab.lag = 40
    monitored = bmp.Monitored(PE2)
    lab.bmp(bmp.initiation("rr2"), monitored.up(), monitored.table(ipmsi(PE2)), router=RR2)
    lab.lag = 20
    lab.send(spmsi(), spmsi(tunnel=e.mldp(PE1, 9)), join())
    served = serve(lab)
    description = served.anyone.api("openapi.json").json
    validate(copy.deepcopy(description))
    assert {name for name, _, _ in ALIKE} == set(api.PATHS)
    for name, query, command in ALIKE:
        served.follow()
        answer, printed = served.anyone.api(name, **query), lab.json(*command.split())
        assert answer.status == 200 and printed, (command, answer.text)
        assert_holds(answer.json, printed, command)
        assert_holds(printed, answer.json, command)
        assert name in ("status", "peers") or answer.json == printed
        assert_described(description, name, answer)
        listed = description["paths"][f"/api/v1/{name}"]["get"]["parameters"]
        assert set(query) <= {parameter["name"] for parameter in listed}
    assert_described(description, "routes", served.anyone.api("routes", rd="x"))


def test_openapi_keeps_the_released_names_and_promises_every_key():
    schemas = openapi.description()["components"]["schemas"]
    assert sorted(schemas) == [
        *("Announcement", "Change", "Error", "Finding", "Flow", "ListedRoute", "Malformed", "Pe"),
        *("Peer", "Route", "Router", "Status", "Tunnel", "UsedTunnel", "Vpn", "Vrf"),
    ]
    for schema in schemas.values():
        assert schema["required"] == list(schema["properties"]) and schema["description"]
    peer, route = schemas["Peer"]["properties"], schemas["Route"]["properties"]
    assert peer["as"] == {"type": ["integer", "null"]}
    assert peer["since"] == {"type": "string", "format": "date-time"}
    assert peer["state"] == {"type": "string", "enum": ["down", "unknown", "up"]}
    assert route["attributes"] == {"type": "object", "additionalProperties": True}
    assert {"$ref": "#/components/schemas/Tunnel"} in route["tunnel"]["anyOf"]


@pytest.mark.parametrize(
    ("name", "query", "command"),
    [
        ("routes", {"rd": "banana"}, "routes --rd banana"),
        ("routes", {"type": "spmis"}, "routes --type spmis"),
        ("routes", {"vrf": "tradin"}, "routes --vrf tradin"),
        ("routes", {"pe": "pari"}, "routes --pe pari"),
        ("history", {"since": "yesterday"}, "history --since yesterday"),
        ("history", {"vrf": "tradin"}, "history --vrf tradin"),
        ("events", {"vrf": "tradin"}, "history --vrf tradin"),
        ("flow", BROKEN | {"group": "192.0.2.1"}, "flow trading 203.0.113.20 192.0.2.1"),
        (
            "flow",
            BROKEN | {"at": "2999-01-01T00:00Z"},
            "flow trading 203.0.113.20 232.2.2.2 --at 2999-01-01T00:00Z",
        ),
        ("pe", {"pe": "192.0.2.99"}, "pe 192.0.2.99"),
    ],
)
def test_a_bad_query_is_400_with_the_commands_message(demo_lab, serve, name, query, command):
    lab = demo_lab()
    answer = serve(lab).anyone.api(name, **query)
    assert answer.status == 400
    assert lab.cli(*command.split()).stderr.replace("'--", "'").endswith(f"Error: {answer.json['error']}\n")


def test_a_query_that_no_command_could_take_is_refused_too(demo_lab, serve):
    client = serve(demo_lab()).anyone
    for path, status, words in (
        ("routes?vfr=video", 400, "'vrf'"),
        ("routes?vrf=video&vrf=radio", 400, "twice"),
        ("routes?after=bm90IGEga2V5", 400, "not from this list"),
        ("routes?after=W1tdLDEsMSwiIl0", 400, "not from this list"),
        ("history?after=WzEsMWU5OTld", 400, "not from this list"),
        ("routes?after=%ff%00", 400, "not from this list"),
        ("routes?vrf=%ff%00", 400, "NUL character"),
        ("routes?at=999999d", 400, "before 1970"),
        ("flow?vrf=video", 400, "Missing option 'source'"),
        ("flow?vrf=video&source=*&group=232.0.0.0/8", 400, "not a prefix"),
        ("nothing%0a", 404, "there is nothing at"),
    ):
        answer = client.request(f"/api/v1/{path}")
        assert (answer.status, words in answer.json["error"]) == (status, True), (path, answer.text)
    assert client.request("/api/v1/history?since=2026-01-01T00:00+01:00").status == 200


@pytest.mark.slow
def test_the_pages_of_a_long_list_make_up_the_commands_list(make_lab, serve, database):
    lab = make_lab(database=database)
    others = [spmsi(group=f"232.9.0.{n}", targets=[RED, BLUE, f"65001:{n}"][n % 3 :]) for n in range(250)]
    client = serve(lab.table(*many(2100), *others)).anyone
    for name, query, sizes in (
        ("routes", {}, [1000, 1000, 350]),
        ("routes", {"vrf": BLUE}, [1000, 1000, 267]),
        ("routes", {"at": "now"}, [1000, 1000, 350]),
        ("history", {"limit": 0}, [1000, 1000, 351]),
        ("history", {"limit": 1001}, [1000, 1]),
        ("history", {"limit": 1000}, [1000]),
    ):
        pages = client.pages(name, **query)
        assert list(map(len, pages)) == sizes
        flags = [word for key, value in query.items() for word in (f"--{key}", value)]
        assert [one for page in pages for one in page] == lab.json(name, *flags)


def test_every_list_has_pages(demo_lab, serve, monkeypatch):
    lab = demo_lab()
    lab.lag = 30
    lab.table(ipmsi(tunnel=b"\0"), peer=RR2)
    client = serve(lab).anyone
    queries = {name: {} for name in ("vrfs", "tunnels", "malformed", "findings")} | {
        "flows": {"group": "232.0.0.0/8"}
    }
    whole = {name: client.api(name, **query).json for name, query in queries.items()}
    monkeypatch.setattr(api, "PAGE", 1)
    for name, query in queries.items():
        assert client.pages(name, **query) == [[one] for one in whole[name]] and len(whole[name]) > 1
    assert len(client.pages("peers")) == 2


def test_a_change_between_two_pages_loses_no_other_route(lab, serve):
    served = serve(lab.table(*many(1500)))
    first = served.anyone.api("routes")
    served.send(e.withdraw(e.spmsi(RD1, S, "232.0.0.0", PE1)))
    second = served.anyone.request(first.headers["Link"][1:].partition(">")[0])
    assert len({route["nlri"] for route in first.json + second.json}) == 1500


def test_findings_is_no_empty_list_where_check_cannot_tell(make_lab, serve):
    lab = make_lab("settle_seconds = 0")
    served = serve(lab)

    def found():
        answer = served.anyone.api("findings")
        return answer.json if answer.status == 200 else (answer.status, answer.json["error"])

    assert found() == (503, "UNKNOWN: no peer has connected yet")
    lab.up()
    served.follow()
    assert found() == (503, "UNKNOWN: the table from 127.0.0.2 is still arriving")
    lab.table(ipmsi(), ipmsi(PE2, "65000:12"))
    lab.follow(served.model)
    assert found() == (503, "UNKNOWN: the agent's checks have yet to catch up with the routes")
    served.follow()
    assert found() == []
    served.is_caught_up = False
    assert found() == (503, "UNKNOWN: the agent is catching up with the store")
    flow = served.anyone.api("flow", vrf=BLUE, source=S, group=G)
    assert flow.json["verdict"] == "unknown"
    assert flow.headers["Mvpn-Note"] == "Warning: the agent is catching up with the store."


def test_a_young_fault_is_not_yet_broken_and_the_agents_routes_stay_as_they_are(make_lab, serve):
    lab = make_lab("settle_seconds = 15")
    lab.lag = 60
    lab.table(ipmsi(), ipmsi(PE2, "65000:12"), join())
    lab.lag = 0
    served = serve(lab)
    served.send(ipmsi(tunnel=None))
    routes = list(served.model.network)
    answer = served.anyone.api("flow", vrf=BLUE, source=S, group=G).json
    assert answer == lab.json("flow", BLUE, S, G) and "under 15s old" in answer["cannot_tell"]
    assert "Not yet a finding" in served.anyone.api("findings").headers["Mvpn-Note"]
    assert list(served.model.network) == routes and not served.model.network.watchers.touched


def test_events_begin_as_history_does_and_resume_from_the_last_id(make_lab, serve, database):
    lab = make_lab(database=database).table(ipmsi(), spmsi())
    served = serve(lab)
    with served.anyone.events(type="3") as events:
        first, data = next(events)
        assert [data] == lab.json("history", "--type", "3") and first == data["seq"]
        served.send(join(), *many(1))
        assert next(events)[1]["route"]["group"] == "232.0.0.0"
    served.send(*many(1200, 1))
    with served.anyone.events(last=first, type="3") as events:
        resumed = [next(events)[1] for _ in range(1201)]
    assert resumed == lab.json("history", "--type", "3", "--limit", "1201")
    refused = served.anyone.request("/api/v1/events", headers={"Last-Event-ID": "x"})
    assert (refused.status, "Last-Event-ID" in refused.text) == (400, True)


def test_events_say_so_when_history_has_lost_some(make_lab, serve):
    lab = make_lab("history_rows = 1000").table(*many(1500))
    lab.wait(31)
    client, oldest = serve(lab).anyone, lab.json("history", "--limit", "0")[0]["seq"]
    with client.events(last=2) as events:
        kind, text = next(events)
        assert (kind, "may have dropped" in text, next(events)[0]) == ("note", True, oldest)
    with client.events(last=oldest) as events:
        assert next(events)[0] == oldest + 1
