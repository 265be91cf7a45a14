"""The real web server on a lab's store, in this process. A test decides when it follows the journal."""

import asyncio
import threading
import time
from contextlib import contextmanager, suppress

from agent.web.executor import AgentView
from agent.web.server import WebServer
from bench.rig import free_endpoint
from schema.sockets import listening_socket
from tests.agent.diagnosis.routes import monitored
from tests.web_client import Client


class Served:
    def __init__(self, lab):
        self.lab, self.endpoint, self.is_caught_up = lab, free_endpoint(), True
        self.model = lab.model()
        self.follow()
        source = AgentView(lab.reader, lambda: self.model, asyncio.Lock(), lambda: self.is_caught_up)
        self.server = WebServer(listening_socket(self.endpoint, "a test"), lab.settings.web, source)
        self.anyone = Client(self.endpoint)

    def follow(self):
        self.lab.wait(3)  # for a heartbeat
        self.lab.follow(self.model)
        monitored(self.model)
        self._followed_at = time.monotonic()

    def send(self, *updates):
        self.lab.send(*updates)
        self.follow()

    def user(self, name, **options):
        client = Client(self.endpoint, name, **options)
        client.served = self
        return client

    def stay_fresh(self):
        """For a long run of requests, during which the writer's heartbeat and the checks would go on."""
        if time.monotonic() - self._followed_at > 1:
            self.follow()


@contextmanager
def serving(lab):
    served, loop = Served(lab), asyncio.new_event_loop()
    task = loop.create_task(served.server.serve())

    def run():
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)
        loop.close()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield served
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
