"""An HTTP client for the web view, and a way to read its pages."""

import base64
import http.client
import json
import re
from contextlib import closing, contextmanager
from html import unescape
from typing import NamedTuple
from urllib.parse import urlencode

PASSWORD = "web-s3cret"


def web_user(name, vrfs=None):
    confinement = f"vrfs = {json.dumps(vrfs)}\n" if vrfs is not None else ""
    return f"[[web.user]]\nname = '{name}'\npassword = '{PASSWORD}'\n{confinement}"


def words_of(html):
    return " ".join(
        unescape(re.sub(r"<[^>]*>", " ", re.sub(r"</?(wbr|a|code|strong)\b[^>]*>", "", html))).split()
    )


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def words(self):
        return words_of(self.text)

    def part(self, id_):
        """The words of one section."""
        return words_of(re.search(rf'(?s)<section id="{id_}">(.*?)</section>', self.text)[1])


class Client:
    def __init__(self, endpoint, user=None, password=PASSWORD, tls=None, source="127.0.0.1"):
        self.endpoint, self._tls, self._source = endpoint, tls, source
        secret = base64.b64encode(f"{user}:{password}".encode()).decode()
        self._headers = {"Authorization": f"Basic {secret}"} if user else {}

    @contextmanager
    def open(self, path, query=None, headers=None, method="GET", body=None):
        options = {"timeout": 40, "source_address": (self._source, 0)}
        kind = http.client.HTTPSConnection if self._tls else http.client.HTTPConnection
        with closing(
            kind(*self.endpoint, **options, **({"context": self._tls} if self._tls else {}))
        ) as link:
            target = f"{path}?{urlencode(query)}" if query else path
            link.request(method, target, body, self._headers | (headers or {}))
            with link.getresponse() as response:
                yield response

    def request(self, path, query=None, **options):
        with self.open(path, query, **options) as response:
            return Answer(response.status, response.headers, response.read().decode())

    def get(self, path, **query):
        return self.request(path, query)

    def api(self, name, /, **query):
        return self.request(f"/api/v1/{name}", query)

    def pages(self, name, **query):
        found = [self.api(name, **query)]
        while following := found[-1].headers["Link"]:
            found.append(self.request(re.fullmatch(r'<(.*)>; rel="next"', following)[1]))
        return [answer.json for answer in found]

    @contextmanager
    def events(self, last=None, **query):
        with self.open("/api/v1/events", query, {"Last-Event-ID": str(last)} if last else {}) as response:
            assert (response.status, response.headers["Content-Type"]) == (200, "text/event-stream")
            yield _events(response)


def _events(response):
    """Each as its id, or its type, and its data."""
    fields = {}
    for line in response:
        name, _, value = line.decode().rstrip("\n").partition(": ")
        if name:
            fields[name] = value
        elif "data" in fields:
            yield fields.get("event") or int(fields["id"]), json.loads(fields["data"])
            fields = {}
