"""Why a table that seems to have arrived may not be all that its peer has."""

from typing import NamedTuple

from schema.bgp.protocol import ALL_FAMILIES
from schema.network.network import Network
from schema.records import Peer


class PartialTable(NamedTuple):
    """One such reason. `{peer}` in its text stands for the peer's label."""

    text: str
    advice: str
    lacks_routes: bool = True  # so that a route's absence is no evidence of a fault
    misses_withdrawals: bool = False  # so that a route that it alone has may have gone


_RESET = "reset the BMP connection to be sent its table again"
_RESTARTING = PartialTable(
    "the capture ends before {peer}, which is restarting, has sent End-of-RIB", "capture for longer"
)
_NO_FIRST_TABLE = PartialTable(
    "BMP shows changes from {peer}, but no Peer Up and no first table",
    "have the router send its tables when it connects, or reset that BGP session",
)
_ONLY_WITHDRAWALS = PartialTable(
    "BMP shows withdrawals from {peer}, and none of the routes that they withdraw",
    "have the router keep what it receives, as with soft-reconfiguration inbound, or monitor post-policy",
)
_POST_POLICY_AHEAD = PartialTable(
    "BMP showed the table from {peer} pre-policy, and has shown changes only post-policy",
    "if that lasts, have the router monitor post-policy alone",
    misses_withdrawals=True,
)
_MESSAGES_LOST = PartialTable(
    "BMP reports that messages from {peer} were lost", _RESET, misses_withdrawals=True
)
_UPDATE_REJECTED = PartialTable(
    "BMP reports that an UPDATE from {peer} had an error, and was treated as withdrawn",
    f"see `mvpn-collector malformed`, mend the cause, and {_RESET}",
    lacks_routes=False,
)


def partial_table(network: Network, peer: Peer, families: int = ALL_FAMILIES) -> PartialTable | None:
    if not peer.up:
        return None
    if peer.restarting and not peer.loading:  # only the end of a capture stops the wait
        return _RESTARTING
    if not peer.via:
        return None
    if peer.messages_lost:
        return _MESSAGES_LOST
    if peer.no_first_table and not peer.loading:
        return _NO_FIRST_TABLE
    if _withholds_announcements(network, peer, families):
        return _ONLY_WITHDRAWALS
    router = network.router_of(peer)  # the past has none
    if peer.post_policy_ahead and not (router and router.pre_policy_changes):
        return _POST_POLICY_AHEAD
    return _UPDATE_REJECTED if peer.update_rejected else None


def _withholds_announcements(network: Network, peer: Peer, families: int) -> bool:
    """A lone withdrawal may be all that is left of a route that came and went (RFC 7854 section 5).

    It is taken so if the router has shown routes of that family, and routes of that peer.
    """
    withdrawn = peer.only_withdrawals & families
    if not withdrawn:
        return False
    return not peer.pre_policy | peer.post_policy or bool(withdrawn & ~network.sessions.announced_via(peer))
