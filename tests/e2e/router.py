"""A router's end of TCP, with its key and TTLs set by hand, and a collector with neighbours for it."""

import signal
import socket
import struct

import pytest

from bench.rig import wait_for
from collector.lab.speaker import Speaker
from schema.settings.typed import Endpoint
from tests.support import spmsi, until_equal

TCP_MD5SIG, IP_MINTTL, IPV6_MINHOPCOUNT = 14, 21, 73
MCAST = "family { ipv4 mcast-vpn; ipv6 mcast-vpn; }"


def neighbor(address, *statements, **overrides):
    """A passive iBGP neighbour, unless keywords say otherwise. None leaves a statement out."""
    local = "::1" if ":" in address else "127.0.0.1"
    usual = {"router_id": "192.0.2.254", "local_address": local, "local_as": 65000, "peer_as": 65000}
    settings = {**usual, "passive": "true", **overrides}
    lines = [f"{key.replace('_', '-')} {value};" for key, value in settings.items() if value is not None]
    families = [] if any("family" in one for one in statements) else [MCAST]
    return "\n".join([f"neighbor {address} {{", *lines, *statements, *families, "}\n"])


def configured(make_rig, *neighbors, settings="", host="127.0.0.1", database=None):
    rig = make_rig(f"{settings}\n[bgp]\nexabgp_conf = 'e.conf'\n", database)
    (rig.directory / "e.conf").write_text("".join(neighbors))
    rig.bgp = Endpoint(host, rig.bgp.port)
    rig.environment["MVPN_BGP_LISTEN"] = str(rig.bgp)
    return rig


def reload(rig, *neighbors):
    """Returns once ExaBGP has the new file, which it shows by listing a neighbour that only that file has."""
    marker = f"127.99.0.{1 + rig.log.count('settings reloaded')}"
    (rig.directory / "e.conf").write_text("".join([*neighbors, neighbor(marker)]))
    rig.process.send_signal(signal.SIGHUP)
    wait_for(lambda: peer_json(rig, marker))


def set_ttl(tcp, ttl):
    if tcp.family == socket.AF_INET:
        tcp.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
    else:
        tcp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, ttl)


def router_socket(address, collector, key=None, ttl=None, least_ttl=None, port=0):
    ipv6 = ":" in address
    tcp = socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET)
    tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if key:
        far = struct.pack("H", tcp.family) + bytes(6 if ipv6 else 2) + socket.inet_pton(tcp.family, collector)
        tcp.setsockopt(socket.IPPROTO_TCP, TCP_MD5SIG, struct.pack("128s2xH4x80s", far, len(key), key))
    if ttl:
        set_ttl(tcp, ttl)
    if least_ttl:
        option = (socket.IPPROTO_IPV6, IPV6_MINHOPCOUNT) if ipv6 else (socket.IPPROTO_IP, IP_MINTTL)
        tcp.setsockopt(*option, least_ttl)
    tcp.bind((address, port))
    return tcp


def call(endpoint, address, patience=20, asn=65000, **security):
    """One attempt at a session. Returns the speaker and its socket."""
    tcp = router_socket(address, endpoint.host, **security)
    tcp.settimeout(patience)
    try:
        tcp.connect(endpoint)
    except OSError:
        tcp.close()
        raise
    return Speaker(address, "192.0.2.1", asn).take(tcp), tcp


def listening(address, port, collector="127.0.0.1", **security):
    tcp = router_socket(address, collector, port=port, **security)
    tcp.listen()
    tcp.settimeout(45)
    return tcp


def answer(listener, **options):
    return Speaker(listener.getsockname()[0], "192.0.2.1", **options).take(listener.accept()[0])


def peer_json(rig, address):
    return next((peer for peer in rig.json("peers") if peer["address"] == address), {})


def assert_is_heard(rig, speaker):
    received = peer_json(rig, speaker.address).get("received", 0)
    speaker.send_table(spmsi())
    until_equal(lambda: peer_json(rig, speaker.address).get("received"), received + 1)
    assert peer_json(rig, speaker.address)["stored"] == 1


def assert_gets_in(rig, address, endpoint=None, **options):
    speaker, _ = call(endpoint or rig.bgp, address, **options)
    assert_is_heard(rig, speaker)
    speaker.close()
    until_equal(lambda: peer_json(rig, address)["state"], "down")


def assert_is_kept_out(rig, address, endpoint=None, **options):
    sessions = peer_json(rig, address).get("transitions", 0)
    with pytest.raises((TimeoutError, ConnectionResetError, BrokenPipeError)):
        call(endpoint or rig.bgp, address, patience=1.5, **options)
    assert peer_json(rig, address).get("transitions", 0) == sessions
