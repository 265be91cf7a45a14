"""The tables that find a route."""

from typing import NamedTuple


class PrefixKey(NamedTuple):
    """Finds VPN unicast routes."""

    owner: bytes | str | None  # an RD, or a VRF's name
    length: int
    prefix: bytes | None
