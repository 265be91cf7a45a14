"""What may stand between a client and PostgreSQL: a TCP proxy, and pgbouncer."""

import socket
import threading
from contextlib import contextmanager, suppress

from bench.postgres import PASSWORD
from bench.rig import free_endpoint, running, wait_for
from tests.support import need

PGBOUNCER = "/usr/sbin/pgbouncer"


def through(endpoint, url):
    """The same database at another address."""
    return f"postgresql://mvpn:{PASSWORD}@{endpoint}/{url.rpartition('/')[2]}"


class Proxy:
    """Forwards TCP. A connection that it has stopped forwarding stays open on both sides."""

    def __init__(self, server):
        self.server, self.endpoint = server, free_endpoint()
        self.forwards_new = True
        self.stops_after = None  # a connection stops once it has forwarded these octets
        self._sockets, self._forwarded = [], set()
        self._listener = socket.create_server(self.endpoint)
        threading.Thread(target=self._accept, daemon=True).start()

    def stop_forwarding(self):
        self._forwarded.clear()

    def cut(self):
        for one in list(self._sockets):
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._sockets.append(self._listener)
        self.cut()
        for one in self._sockets:
            one.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._connect(self._listener.accept()[0])

    def _connect(self, client):
        self._sockets.append(client)
        if not self.forwards_new:
            return
        try:
            server = socket.create_connection(self.server)
        except OSError:
            client.close()
            return
        self._sockets.append(server)
        self._forwarded.add(client)
        for ends in ((client, server), (server, client)):
            ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._forward, args=(client, *ends), daemon=True).start()

    def _forward(self, client, source, target):
        with suppress(OSError):
            while (data := source.recv(2**16)) and client in self._forwarded:
                if self.stops_after and self.stops_after in data:
                    self.stops_after = None
                    self._forwarded.discard(client)
                target.sendall(data)
        if client in self._forwarded:
            with suppress(OSError):
                target.shutdown(socket.SHUT_RDWR)


@contextmanager
def pgbouncer(cluster, mode, more=""):
    """Yields its address."""
    need(PGBOUNCER)
    endpoint = free_endpoint()
    conf, users = (cluster.directory / f"pgbouncer-{endpoint.port}.{end}" for end in ("ini", "users"))
    users.write_text(f'"mvpn" "{PASSWORD}"\n')
    conf.write_text(
        f"[databases]\n* = host={cluster.endpoint.host} port={cluster.endpoint.port}\n"
        f"[pgbouncer]\nlisten_addr = {endpoint.host}\nlisten_port = {endpoint.port}\nunix_socket_dir =\n"
        f"auth_type = scram-sha-256\nauth_file = {users}\npool_mode = {mode}\n{more}\n"
    )

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(endpoint) == 0

    with running([PGBOUNCER, conf], user=cluster.user):
        wait_for(listens)
        yield endpoint
