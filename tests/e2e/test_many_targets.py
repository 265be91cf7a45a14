"""More notification targets than a process may have open files."""

import re
import resource
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from bench.rig import free_endpoint
from tests.e2e.reflector import Reflector
from tests.support import many

USUAL_OPEN_FILES = 1024


def targets(port, count, sources):
    def address(block, number):
        return f"127.{block}.{number // 250}.{1 + number % 250}"

    return "".join(
        f"[[snmp.target]]\naddress = '127.0.0.1:{port}'\ncommunity = 'nms-{number}.'\n"
        f"source = '{address(1, number % sources)}'\n"
        for number in range(count)
    )


@contextmanager
def usual_limit():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (USUAL_OPEN_FILES, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_each_of_1100_targets_is_notified(make_rig):
    endpoint = free_endpoint()
    rig, notified = make_rig(targets(endpoint.port, 1100, sources=256)), set()
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, ThreadPoolExecutor() as pool:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        receiver.bind(endpoint)
        receiver.settimeout(60)

        def receive():
            while len(notified) < 1100:
                notified.add(re.search(rb"nms-\d+\.", receiver.recv(2048))[0])

        receiving = pool.submit(receive)
        with usual_limit():
            rig.start()
        Reflector(rig, many(3)).converges()
        receiving.result()
    assert "was not sent" not in rig.log


def test_more_source_addresses_than_the_limit_are_refused(make_rig):
    rig = make_rig(targets(free_endpoint().port, 1100, sources=257))
    result = rig.cli("config", "check")
    assert result.returncode == 1 and "257 different source addresses, and the limit is 256" in result.stderr
