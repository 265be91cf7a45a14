"""Facts about A-D routes: their indexes and counters."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from agent.mibs.facts.kinds import constant, last_break
from agent.smi import syntax
from agent.smi.declare import Fact
from agent.tables.row import Row
from schema.network.flows import joins_carried

AFI = Fact(syntax.AFI, "The address family of the customer's traffic.")
RD = Fact(syntax.RD, "The route distinguisher, as its eight octets on the wire.")
SOURCE_AS = Fact(syntax.AS_NUMBER, "The AS that the route stands for.")
ORIGINATOR_TYPE = Fact(syntax.ADDRESS_TYPE, "The type of the originator's address.")
ORIGINATOR = Fact(syntax.ADDRESS, "The PE that originated the route.")
FLOW_TYPE = Fact(syntax.ADDRESS_TYPE, "The type of the flow's group and source.")
GROUP = Fact(syntax.ADDRESS, "The customer's group; all zeros for a wildcard.")
SOURCE = Fact(syntax.ADDRESS, "The customer's source; all zeros for a wildcard.")
HOST_LENGTH = Fact(syntax.PREFIX_LENGTH, "Always 32 for IPv4 and 128 for IPv6.")


def _sum(meaning: str, count: Callable[[Any], int]) -> Fact:
    return Fact(syntax.COUNTER32, meaning, lambda row: sum(map(count, row.members)))


_FIRST_SEEN, _LAST_RECEIVED = attrgetter("first_seen"), attrgetter("last_received")


def _discontinuity(row: Row) -> int:
    return max(row.views.clock.timestamp(min(map(_FIRST_SEEN, row.members))), last_break(row))


RECEIVED = _sum("Announcements heard from any peer, malformed or repeated ones too.", attrgetter("received"))
RECEIVED_ERROR = _sum("The sum of the two malformed counters.", lambda one: one.bad_type + one.bad_id)
REJECTED = _sum(
    "Announcements that PEs treat as withdrawn, for their tunnel or for any other attribute.",
    lambda total: total.bad_type + total.bad_id + total.bad_other,
)
MALFORMED_TYPE = _sum(
    "Announcements whose PMSI Tunnel attribute had an undefined tunnel type.", attrgetter("bad_type")
)
MALFORMED_ID = _sum(
    "Announcements whose tunnel identifier did not parse for its type, or whose attribute had under five "
    "octets.",
    attrgetter("bad_id"),
)
LAST_RECEIVED = Fact(
    syntax.TIME_STAMP,
    "When the last announcement was heard.",
    lambda row: row.views.clock.timestamp(max(map(_LAST_RECEIVED, row.members))),
)
DISCONTINUITY = Fact(
    syntax.TIME_STAMP,
    "When the row's counters began, or last missed updates, or a route moved in or out with its counts.",
    _discontinuity,
)
UP_TIME = Fact(
    syntax.TIME_INTERVAL,
    "How long the route has been announced without a break.",
    lambda row: int(row.views.clock.age(row.route.first_seen) * 100),
)
EXPIRY = constant(syntax.TIME_INTERVAL, 0, "Always 0: an S-PMSI that BGP signals does not time out.")
JOINS_CARRIED = Fact(
    syntax.UNSIGNED32,
    "The joins toward the originator for which this is the most specific S-PMSI with a tunnel.",
    lambda row: sum([joins_carried(row.views.network, route) for route in row.members]),
)
