"""A peer that holds a table, and what the failure tests read of the collector that it talks to."""

from collector.lab import encode as e
from collector.lab.speaker import Speaker
from tests.support import (
    BLUE,
    HEALTH,
    RR,
    SPMSI,
    number,
    served,
    spmsi_index,
    stored,
    until_equal,
)

OK, STALLED, DROPPING = 1, 2, 3
UP_TIME = ".1.3.6.1.2.1.1.3.0"
FIRST_ROW = spmsi_index(BLUE, group="232.0.0.0")


def health(rig):
    return number(rig, f"{HEALTH}.1.0")


def counter(rig):
    """The first route's Received, with its discontinuity time."""
    return number(rig, f"{SPMSI}.11.{FIRST_ROW}"), number(rig, f"{SPMSI}.16.{FIRST_ROW}")


class Reflector(Speaker):
    """Holds a table, and sends it when a session starts and when it is asked to."""

    def __init__(self, rig, table, **options):
        super().__init__(RR, **options)
        self.rig, self.table = rig, list(table)
        self.on_refresh = lambda family: self.send(*self.table * (family.afi == 1), e.end_of_rib(family))
        self.come_back()

    def come_back(self):
        if not self.up:
            self.connect(self.rig.bgp).send_table(*self.table)

    def add(self, updates):
        self.table += updates
        self.send(*updates)

    def converges(self):
        until_equal(
            lambda: (self.come_back(), stored(self.rig), served(self.rig))[1:], (len(self.table),) * 2, 120
        )
        until_equal(lambda: (health(self.rig), self.rig.json("peers")[0]["end_of_rib"] != []), (OK, True))
