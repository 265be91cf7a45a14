"""Passwords, the Host header, and the limits on what a client may take."""

import base64
import socket
import time
from contextlib import ExitStack

import pytest

from agent.web import access, events, listener, server
from bench.rig import wait_for
from tests.support import ipmsi, many
from tests.web_client import PASSWORD, web_user

PATHS = "/", "/static/style.css", "/api/v1/routes", "/api/v1/openapi.json", "/api/v1/events", "/nothing"


def is_closed(connection, seconds=20):
    connection.settimeout(seconds)
    try:
        while connection.recv(2**20):
            pass
    except TimeoutError:
        return False
    except ConnectionError:
        pass
    return True


def test_with_users_every_path_needs_a_password(make_lab, serve):
    served = serve(make_lab(web_user("nöc") + web_user("other")).table(ipmsi()))
    for path in PATHS:
        answer = served.anyone.get(path)
        assert (answer.status, answer.headers["WWW-Authenticate"][:6]) == (401, "Basic ")
    for name, password in (("nöc", PASSWORD[:-1]), ("nöc", ""), ("noc", PASSWORD), ("nöc", PASSWORD + "x")):
        assert served.user(name, password=password).api("routes").status == 401
    for header in ("Basic", "Basic é", "Basic A", "Bearer x"):
        assert served.anyone.request("/", headers={"Authorization": header}).status == 401
    assert len(served.user("nöc").api("routes").json) == 1
    assert served.user("other").request("/", headers={"Host": "noc.example.net"}).status == 200


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_password_is_taken_in_either_encoding(make_lab, serve, encoding):
    client = serve(make_lab(web_user("nöc").replace(PASSWORD, "pässwörd-1"))).anyone
    for password, status in (("pässwörd-1", 200), ("pässwörd-2", 401)):
        secret = base64.b64encode(f"nöc:{password}".encode(encoding)).decode()
        assert client.request("/api/v1/peers", headers={"Authorization": f"Basic {secret}"}).status == status


@pytest.mark.parametrize(
    ("header", "prefix"),
    [(None, ""), ("/", ""), ("/noc/mvpn/", "/noc/mvpn"), ("//example.net/>é", "/example.net/%3E%3F")],
)
def test_the_apis_urls_have_the_prefix_that_a_proxy_takes_off(lab, serve, header, prefix):
    client, headers = serve(lab.table(*many(1001))).anyone, {"X-Forwarded-Prefix": header} if header else {}
    link = client.request("/api/v1/routes", headers=headers).headers["Link"]
    assert link.startswith(f"<{prefix}/api/v1/routes?after=")
    assert client.request("/api/v1/openapi.json", headers=headers).json["servers"] == [{"url": prefix or "/"}]


def test_guessing_is_slowed_and_holds_up_nobody_else(make_lab, serve, monkeypatch):
    served = serve(make_lab(web_user("noc") + web_user("other")))
    guesses = [served.user("noc", password=f"guess {n}").api("peers").status for n in range(12)]
    assert guesses == [401] * 10 + [429] * 2
    right = served.user("noc").api("peers")
    assert (right.status, right.headers["Retry-After"]) == (429, "60")
    assert served.user("other").api("peers").status == 200
    assert served.user("noc", source="127.0.0.9").api("peers").status == 200
    assert [served.user(f"name {n}").api("peers").status for n in range(41)] == [401] * 40 + [429]
    # Behind a proxy, that was every user's address. Guesses at a real name are still counted.
    assert served.user("other").api("peers").status == 200
    assert {served.user("other", password=f"guess {n}").api("peers").status for n in range(10)} == {429}
    assert served.user("other").api("peers").status == 429
    monkeypatch.setattr(access, "FAILURE_SECONDS", 0)
    assert served.user("noc").api("peers").status == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *(
            (host, 200)
            for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:8651", "[::1]:8651", "127.9.9.9")
        ),
        *(
            (host, 403)
            for host in ("example.net", "localhost.example.net", "127.0.0.1.example.net:80", "192.0.2.1", "")
        ),
    ],
)
def test_with_no_users_only_a_loopback_host_is_answered(lab, serve, host, status):
    assert serve(lab).anyone.request("/api/v1/peers", headers={"Host": host}).status == status


def test_it_is_read_only_and_every_answer_has_the_policy(lab, serve):
    client = serve(lab).anyone
    for method in ("POST", "PUT", "DELETE", "PATCH"):
        assert client.request("/api/v1/routes", method=method).status == 405
    assert client.request("/", method="HEAD").status == 200
    for path in {*PATHS} - {"/api/v1/events"}:
        policy = client.get(path).headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'; ") and "unsafe" not in policy and "*" not in policy
    assert client.get("/static/../server.py").status == client.get("/static/%2e%2e/server.py").status == 404


def test_a_request_has_a_size_limit(lab, serve):
    client = serve(lab).anyone
    assert client.request("/", headers={"Cookie": "x" * 8000}).status == 200
    assert client.request("/", headers={"Cookie": "x" * 8300}).status == 400
    assert client.request("/", headers={f"X-{n}": "x" for n in range(70)}).status == 400
    assert client.request("/search?q=" + "x" * 8300).status == 400
    assert client.request("/", body=b"x").status == 413


def test_idle_connections_give_way_to_a_new_one(lab, serve):
    served = serve(lab)
    with ExitStack() as stack:
        stack.enter_context(served.anyone.events())
        idle = []
        for _ in range(listener.CONNECTIONS - 1):
            idle.append(stack.enter_context(socket.create_connection(served.endpoint)))
            idle[-1].sendall(b"GET / HTTP/1.1\r\nHost: local")
        assert not is_closed(idle[0], 0.3)
        assert served.anyone.api("peers").status == 200
        assert is_closed(idle[0]) and not is_closed(idle[1], 0.1)


@pytest.mark.slow
def test_a_client_that_does_not_speak_or_read_is_cut_off_and_holds_nobody_up(lab, serve, monkeypatch):
    monkeypatch.setattr(listener, "PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr(events, "STREAMS", 2)
    served = serve(lab.table(*many(8000)))
    with socket.create_connection(served.endpoint) as silent, socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        deaf.connect(served.endpoint)
        deaf.sendall(b"GET /api/v1/events?limit=0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert deaf.recv(12) == b"HTTP/1.1 200"
        with served.anyone.events(limit=1) as stream:
            assert served.anyone.api("events").status == 429
            assert len(served.anyone.api("routes").json) == 1000
            assert is_closed(silent)

            def has_room():
                with served.anyone.open("/api/v1/events") as response:
                    return response.status == 200

            wait_for(has_room)
            served.send(ipmsi())
            assert [next(stream)[1]["route"]["type"] for _ in range(2)] == [3, 1]


@pytest.mark.slow
def test_one_user_cannot_take_all_the_event_streams(make_lab, serve):
    served = serve(make_lab(web_user("noc") + web_user("other")).table())
    with ExitStack() as stack:
        for _ in range(events.STREAMS_OF_A_USER):
            stack.enter_context(served.user("noc").events())
        assert served.user("noc").api("events").status == 429
        assert next(stack.enter_context(served.user("other").events()))[1]["event"] == "session-up"


@pytest.mark.slow
def test_an_answer_that_takes_too_long_is_given_up(lab, serve, monkeypatch):
    served = serve(lab.table(*many(10)))
    monkeypatch.setattr("agent.web.executor.ANSWER_SECONDS", 0)
    answer = served.anyone.api("history")
    assert (answer.status, "narrow it" in answer.text) == (503, True)
    monkeypatch.setattr(server, "ANSWER_SECONDS", 0.2)
    with monkeypatch.context() as stuck:
        stuck.setattr("agent.web.api.list_vrfs", lambda _: time.sleep(1) or [])
        answer = served.anyone.api("vrfs")
    assert (answer.status, "no answer was ready" in answer.text) == (503, True)
    wait_for(lambda: served.anyone.api("routes").status == 200)
