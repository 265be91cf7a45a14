"""Who may poll, from where, and what they see."""

import hmac
import ipaddress
from typing import NamedTuple

from schema.settings.serving import Community, Snmp
from schema.settings.typed import subnet

_AUTH, _AUTH_AND_PRIV = 2, 3
_PUBLIC = Community("public", (subnet("127.0.0.0/8"), subnet("::1/128")))


class Grant(NamedTuple):
    """What one request may read: its VRFs, in one SNMP context."""

    vrfs: frozenset[str] | None  # None for all
    context: bytes


class SnmpAccess:
    """Finds the grant of a community or a user, from the settings."""

    def __init__(self, snmp: Snmp) -> None:
        self._users = {user.name.encode(): user for user in snmp.users}
        self._communities = snmp.communities
        if snmp.is_open:
            self._communities = (_PUBLIC,)

    def for_community(self, given: bytes, source: str) -> Grant | None:
        """`NAME@VRF` asks for a VRF's context. A name that itself has an @ is tried whole first."""
        readings = [(given, b"")] + [(given[:at], given[at + 1 :]) for at, c in enumerate(given) if c == 0x40]
        for name, context in readings:
            for community in self._communities:
                if hmac.compare_digest(name, community.name.encode()) and _allows(community, source):
                    return Grant(community.vrfs, context)
        return None

    def for_user(self, name: bytes, level: int, context: bytes) -> Grant | None:
        user = self._users.get(name)
        if user is None or level < (_AUTH_AND_PRIV if user.priv else _AUTH):
            return None
        return Grant(user.vrfs, context)


def _allows(community: Community, source: str) -> bool:
    if community.allow is None:
        return True
    address = ipaddress.ip_address(source.partition("%")[0])
    return any(address in allowed for allowed in community.allow)
