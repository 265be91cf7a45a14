"""Measures the web view from outside."""

import http.client
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from statistics import median

from agent.ber import Oid
from bench.product import percentile_99
from bench.rig import Poller, Rig

CLIENTS = 10
PAGES: dict[str, Callable[[int], str]] = {
    "a VPN's page": lambda vpn: f"/vpn?vrf=65000:{vpn}",
    "a stream's page": lambda vpn: f"/stream?vrf=65000:{vpn}&source=198.51.100.21&group=232.1.1.20",
    "a PE's page": lambda vpn: f"/pe?pe=192.0.2.{vpn}",
    "the overview": lambda _: "/",
    "a search for a group": lambda vpn: f"/search?q=232.1.1.{vpn}",
    "a search for a tunnel ID": lambda vpn: f"/search?q={vpn * 64 + 1}",
}


def _fetch(rig: Rig, path: str) -> tuple[bytes, str | None]:
    """Its body, and the path of the next page."""
    with closing(http.client.HTTPConnection(*rig.web, timeout=60)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        body, following = response.read(), response.getheader("Link")
    if response.status != 200:
        raise RuntimeError(f"{path} gave {response.status}:\n{body[-2000:].decode()}")
    return body, following and following[1:].partition(">")[0]


def is_healthy(rig: Rig) -> bool:
    """Whether the agent's first round of checks has ended, and found nothing."""
    return b"No check finds a fault" in _fetch(rig, "/")[0]


def page_seconds(rig: Rig, path_of: Callable[[int], str], vpns: int) -> list[float]:
    """Of a different page each time, from the first that the agent serves."""
    found = []
    for vpn in range(1, vpns + 1):
        began = time.monotonic()
        body, _ = _fetch(rig, path_of(vpn))
        found.append(time.monotonic() - began)
        if b'id="caveats"' in body or b"BGP shows nothing" in body:
            raise RuntimeError(f"{path_of(vpn)} is not of a whole network")
    return found


def paging(rig: Rig, oid: Oid, seconds: float) -> tuple[float, float]:
    """While the clients page through all the routes: a GET's p99, and a page's median time."""
    done, poller, gets, pages = threading.Event(), Poller(rig.snmp), [], []

    def page_through() -> None:
        following = None
        while not done.is_set():
            began = time.monotonic()
            _, following = _fetch(rig, following or "/api/v1/routes")
            pages.append(time.monotonic() - began)

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients, end = [pool.submit(page_through) for _ in range(CLIENTS)], time.monotonic() + seconds
        while (asked := time.monotonic()) < end:
            poller.exists(oid)
            gets.append(time.monotonic() - asked)
            time.sleep(0.02)
        done.set()
        for client in clients:
            client.result()
    return percentile_99(gets), median(pages)
