"""Journal entries and malformed records as the changes that `history` prints."""

from collections.abc import Iterable, Iterator
from typing import Annotated

from msgspec.structs import replace

from agent.diagnosis.filter import Filter
from agent.diagnosis.scope.exports import Exports, Lifetime
from agent.diagnosis.scope.network import ScopedNetwork
from agent.diagnosis.scope.owners import REQUESTS, Owners, owners_of
from agent.diagnosis.view import peer_name
from agent.query.describe import Announcement, describe_announcement, optional_address, receiver_of
from agent.query.reading import Reading
from schema.answers import Answer, Time, one_of, timestamp
from schema.bgp.attributes import Attributes, parse_attributes
from schema.bgp.describe import optional_path_id
from schema.bgp.nlri import Nlri
from schema.bgp.notation import plain_text
from schema.bgp.protocol import JOINS, LEAF, UNREADABLE, Malformation
from schema.network.network import Network
from schema.records import Change, Kind, Malformed, StoredRoute
from schema.rib.route import Copy, Route, nlri_of
from schema.rib.topic import RouteTopic
from schema.settings.model import UNASSIGNED
from schema.store import queries
from schema.store.queries import MULTICAST, RouteSelection
from schema.store.topics import rds_about

_HIDDEN = "it may still ask, as the reflector now passes on another VPN's join in its place"
_EVENTS = {Kind.EXPIRED: "withdrawn", Kind.UP: "session-up", Kind.DOWN: "session-down"}


class ChangeAnswer(Answer):
    """A change of a route or of a session. `previous` is the route before it was replaced."""

    seq: int
    time: Time
    event: Annotated[
        str, one_of(["announced", "changed", "withdrawn", "malformed", "session-up", "session-down"])
    ]
    peer: str
    peer_name: str | None
    via: str | None
    to: str | None
    vrfs: list[str]
    path_id: int | None
    receiver: str | None
    receiver_name: str | None
    previous_receiver: str | None
    previous_receiver_name: str | None
    route: Announcement | None
    previous: Announcement | None
    detail: str | None


class ChangeFormatter:
    """Describes the changes that a filter wants. Of the network it needs only peers and names."""

    def __init__(self, reading: Reading, network: Network, wanted: Filter) -> None:
        self._network, self._wanted = network, wanted.with_aliases(network.identities)
        self._connection, self._places, self._scope = reading.connection, reading.places, reading.scope
        self._exports = Exports(network.whole if isinstance(network, ScopedNetwork) else network)
        self.tells_of_sessions = not wanted.about_routes and not reading.scope.is_confined

    def part(self) -> RouteSelection:
        """Of the journal: what may have something to tell."""
        topic, types = self._wanted.topic, self._wanted.type or MULTICAST
        can_narrow = topic.rd or queries.is_indexed(self._connection)
        rds = rds_about(self._connection, self._network.vrf_map, topic) if can_narrow else None
        if rds is None and can_narrow and self._scope.vrfs is not None and UNASSIGNED not in self._scope.vrfs:
            of_each = (RouteTopic(vrf=name) for name in self._scope.vrfs)
            rds = {
                rd for one in of_each for rd in rds_about(self._connection, self._network.vrf_map, one) or ()
            }
        return RouteSelection(types, rds, topic.only_group)

    def _entry(self, source: Change | Malformed, event: str, detail: str | None) -> ChangeAnswer:
        peer = self._network.peers[source.peer_id]
        return ChangeAnswer(
            seq=source.seq,
            time=timestamp(source.time),
            event=event,
            peer=peer.address,
            peer_name=peer_name(self._network.identities, peer),
            via=peer.via,
            to=self._network.toward(peer),
            vrfs=[],
            path_id=None,
            receiver=None,
            receiver_name=None,
            previous_receiver=None,
            previous_receiver_name=None,
            route=None,
            previous=None,
            detail=detail,
        )

    def tell(self, happenings: Iterable[Change | Malformed]) -> Iterator[ChangeAnswer]:
        for one in happenings:
            peer = self._network.peers.get(one.peer_id)  # an agent's network may be a moment behind the store
            if peer is None or not self._wanted.accepts_peer(peer):
                continue
            if isinstance(one, Malformed):
                # A malformed tunnel is in the journal already, with its route. Another fault may have none.
                if one.fault > Malformation.TUNNEL_ID and self.tells_of_sessions:
                    yield self._entry(one, "malformed", one.reason)
            elif one.route is None:
                if self.tells_of_sessions:
                    yield self._entry(one, _EVENTS[Kind(one.kind)], one.detail)
            elif one.kind != Kind.REPEATED and one.route.type != UNREADABLE:
                seen = self._as_seen(one, one.route) if self._scope.is_confined else one
                if seen:
                    yield from self._route_change(seen)

    def _as_seen(self, change: Change, row: StoredRoute) -> Change | None:
        """A route that a new target takes out of scope is withdrawn, and one that comes into it announced."""
        is_seen, was_seen = (
            raw is not None and self._scope.may_see(self._owners(change, row, parse_attributes(raw)).readings)
            for raw in (row.attributes, change.old_attributes)
        )
        if is_seen == was_seen or change.old_attributes is None:
            return change if is_seen else None
        if was_seen:
            row = row._replace(
                attributes=change.old_attributes, pmsi=change.old_pmsi, fault=Malformation.NONE
            )
        kind = Kind.ANNOUNCED if is_seen else Kind.WITHDRAWN
        detail = _HIDDEN if was_seen and row.type in JOINS else change.detail
        return change._replace(kind=kind, route=row, old_attributes=None, old_pmsi=None, detail=detail)

    def _owners(self, change: Change, row: StoredRoute, attributes: Attributes) -> Owners:
        """Whose the route was at the time of the change."""
        route, copy = _as_a_route(row, nlri_of(row), attributes)
        if row.type in REQUESTS and row.rd not in self._exports.rds:
            self._exports.recall(self._connection, [row.rd])
        return owners_of(self._exports, route, copy, Lifetime(row.first_seen, change.time, change.initial))

    def _vrfs(self, change: Change, row: StoredRoute, attributes: Attributes) -> Iterable[str]:
        if self._scope.is_confined:
            return self._scope.of(self._owners(change, row, attributes).vrfs)
        return self._places.vrfs(nlri_of(row), attributes)

    def _route_change(self, change: Change) -> Iterator[ChangeAnswer]:
        row, kind = change.route, Kind(change.kind)
        assert row is not None
        nlri, attributes = nlri_of(row), parse_attributes(row.attributes)
        old = None if change.old_attributes is None else parse_attributes(change.old_attributes)
        vrfs = sorted({name for each in (attributes, old) if each for name in self._vrfs(change, row, each)})
        if not self._wanted.accepts(nlri, attributes, vrfs):
            return
        receiver, former = (
            self._receiver(row, nlri, attributes),
            self._receiver(row, nlri, old) if old else None,
        )
        if not self._wanted.accepts_receivers((receiver, former)):
            return
        route = describe_announcement(self._network, nlri, attributes, row.pmsi)
        previous = describe_announcement(self._network, nlri, old, change.old_pmsi) if old else None
        event, detail = _EVENTS.get(kind, kind.text), change.detail
        if kind == Kind.EXPIRED:
            detail = "it was stale, and was not sent again"
        elif row.fault and kind != Kind.WITHDRAWN:
            event, detail = "malformed", route.malformed
        elif previous:
            detail = _difference(previous, route)
        elif kind == Kind.ANNOUNCED and route.tunnel:
            detail = route.tunnel.text
        yield replace(
            self._entry(change, event, detail),
            vrfs=vrfs,
            path_id=optional_path_id(row.path_id),
            receiver=optional_address(receiver),
            receiver_name=self._network.identities.name(receiver),
            previous_receiver=optional_address(former),
            previous_receiver_name=self._network.identities.name(former),
            route=route,
            previous=previous,
        )

    def _receiver(self, row: StoredRoute, nlri: Nlri, attributes: Attributes) -> bytes | None:
        return receiver_of(self._network, *_as_a_route(row, nlri, attributes))


def _as_a_route(row: StoredRoute, nlri: Nlri, attributes: Attributes) -> tuple[Route, Copy]:
    copy = Copy(row.peer_id, row.seq, attributes, row.pmsi, row.fault, row.changed_at, row.path_id)
    return Route(nlri, 0, copy, row.first_seen), copy


def movement(entry: ChangeAnswer) -> str | None:
    """For a join: who it is that comes or goes."""
    who = entry.receiver_name or entry.receiver
    if who is None or entry.route is None or entry.route.type == LEAF:
        return None
    verb = {"announced": "joins", "withdrawn": "leaves"}.get(entry.event)
    if entry.previous_receiver not in (None, entry.receiver):
        return f"{who} in place of {entry.previous_receiver_name or entry.previous_receiver}"
    return f"{who} {verb}" if verb and not entry.detail else f"from {who}"


def _difference(before: Announcement, after: Announcement) -> str:
    def comparable(route: Announcement) -> dict[str, object]:
        communities = route.attributes.get("extended_communities", ())
        return route.attributes | {
            "next_hop": route.next_hop,
            "route_targets": route.route_targets,
            "tunnel": route.tunnel.text if route.tunnel else None,
            "leaf_info_required": route.tunnel.leaf_info_required if route.tunnel else False,
            "extended_communities": [one for one in communities if not one.startswith("target:")],
        }

    old, new = comparable(before), comparable(after)
    changed = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    return "; ".join(
        f"{n.replace('_', ' ')} from {plain_text(old.get(n))} to {plain_text(new.get(n))}" for n in changed
    )
