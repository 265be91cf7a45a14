"""What the neighbours in exabgp.conf say of a collector and of its own peers."""

import ipaddress
from collections.abc import Iterable

from collector.events import Neighbors
from schema.records import Collector, Peer


def configure(me: Collector, peers: Iterable[Peer], event: Neighbors) -> None:
    me.local_as = next(filter(None, (ends.local_as for ends in event.configured.values())), None)
    me.local_id = next(filter(None, (ends.local_id for ends in event.configured.values())), None)
    for peer in (one for one in peers if not one.via):
        subnets = [subnet for subnet in event.subnets if ipaddress.ip_address(peer.address) in subnet]
        peer.removed, peer.named = not subnets, any(subnet.num_addresses == 1 for subnet in subnets)
        covering = (one for one in event.configured if ipaddress.ip_address(peer.address) in one)
        owner = max(covering, key=lambda one: one.prefixlen, default=None)
        if owner and not peer.up:  # until a session shows them, they are as they are configured
            ends = event.configured[owner]
            peer.local_address, peer.local_id = ends.local_address or peer.local_address, ends.local_id
            peer.local_as, peer.peer_as = ends.local_as or peer.local_as, ends.peer_as or peer.peer_as
