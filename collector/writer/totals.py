"""The store's running totals: of advertisements received, and of valid routes."""

from collections import defaultdict
from dataclasses import dataclass
from hashlib import blake2s

from sqlalchemy import Connection

from schema.bgp.protocol import Malformation
from schema.store import bulk

_BAD_TYPE, _BAD_ID = Malformation.TUNNEL_TYPE.value, Malformation.TUNNEL_ID.value
_COUNT_ADVERTS = f"""
    INSERT INTO advert_counts VALUES ({bulk.placeholders(11)}) ON CONFLICT (digest, type, pe) DO UPDATE SET
        received = advert_counts.received + excluded.received,
        bad_type = advert_counts.bad_type + excluded.bad_type,
        bad_id = advert_counts.bad_id + excluded.bad_id,
        last_received = excluded.last_received,
        bad_other = advert_counts.bad_other + excluded.bad_other,
        last_accepted = COALESCE(excluded.last_accepted, advert_counts.last_accepted)
"""
_COUNT_ROUTES = """
    INSERT INTO route_counts VALUES (?, ?)
    ON CONFLICT (type) DO UPDATE SET routes = route_counts.routes + excluded.routes
"""


@dataclass(slots=True)
class _AdvertTally:
    """What is to be added to one row of `advert_counts`."""

    first_seen: float
    last_received: float
    received: int = 0
    bad_type: int = 0
    bad_id: int = 0
    bad_other: int = 0
    last_accepted: float | None = None


class PendingTotals:
    """What some changes of routes add to the totals, until it is written."""

    def __init__(self) -> None:
        self.routes: defaultdict[int, int] = defaultdict(int)  # the change in valid routes, by type
        self._adverts: dict[tuple[str, int, bytes], _AdvertTally] = {}  # by targets, route type and PE

    def count_advert(self, targets: str, kind: int, pe: bytes, fault: int, time: float) -> None:
        key = targets, kind, pe
        tally = self._adverts.get(key) or self._adverts.setdefault(key, _AdvertTally(time, time))
        tally.received += 1
        tally.last_received = time
        if not fault:
            tally.last_accepted = time
        elif fault == _BAD_TYPE:
            tally.bad_type += 1
        elif fault == _BAD_ID:
            tally.bad_id += 1
        else:
            tally.bad_other += 1

    def write(self, connection: Connection) -> None:
        adverts = [
            (
                _digest(targets), targets, kind, pe, one.received, one.bad_type, one.bad_id,
                one.first_seen, one.last_received, one.bad_other, one.last_accepted,
            )
            for (targets, kind, pe), one in self._adverts.items()
        ]  # fmt: skip
        bulk.execute_many(connection, _COUNT_ADVERTS, adverts)
        routes = [(int(kind), change) for kind, change in self.routes.items() if change]
        bulk.execute_many(connection, _COUNT_ROUTES, routes)


def _digest(targets: str) -> bytes:
    return blake2s(targets.encode(), digest_size=12).digest()
