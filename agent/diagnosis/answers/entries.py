"""Journal entries and malformed records as the objects that `history` prints."""

from collections.abc import Collection, Iterable, Iterator
from functools import cache

from sqlalchemy import Connection

from agent.diagnosis.answers.describe import named_path_json, receiver_of
from agent.diagnosis.filter import Filter
from agent.diagnosis.view import peer_name
from schema.bgp.attributes import Attributes, parse_attributes
from schema.bgp.describe import Json, path_id_json
from schema.bgp.nlri import Nlri, parse_nlri
from schema.bgp.notation import address_text, plain_text
from schema.bgp.protocol import ADVERTS, LEAF, PLACED_BY_TARGET, UNICAST, UNREADABLE, Family, Fault
from schema.network.network import Network, nlri_of
from schema.network.route import Copy, Route, pe_of
from schema.network.topic import rds_about, vrf_spans
from schema.network.vrf_map import NOWHERE, VrfMap
from schema.settings.model import UNASSIGNED
from schema.store import directory, queries
from schema.store.queries import MULTICAST, Part
from schema.store.records import Change, Kind, Malformed, StoredRoute
from schema.times import optional_time

_RDS_ONE_BY_ONE = 5000  # past this, it is cheaper to read them all
_EVENTS = {Kind.EXPIRED: "withdrawn", Kind.UP: "session-up", Kind.DOWN: "session-down"}


_Placings = set[tuple[str, ...]]


class PastPlaces:
    """A join or a leaf is shown in each VRF that its RD and PE have been in, as far back as history goes."""

    def __init__(self, connection: Connection, vrf_map: VrfMap) -> None:
        self._connection, self._vrf_map = connection, vrf_map
        self._by_rd: dict[bytes | None, _Placings] = {None: set()}
        self._by_pe = cache(self._find_by_pe)
        self._knows_all = False

    def _learn(self, rds: Collection[bytes] | None) -> dict[bytes | None, _Placings]:
        """Each by its A-D routes; or where it has had none, by its unicast routes. With None, every RD."""
        known = self._by_rd
        if rds is None or not queries.is_indexed(self._connection):
            rds = None
        for kinds in () if self._knows_all else (ADVERTS, [UNICAST]):
            found: dict[bytes | None, _Placings] = {}
            part = Part(kinds, None if rds is None else [rd for rd in rds if rd not in known])
            for rd, targets in queries.ever_distinct(self._connection, part, "rd", "targets"):
                found.setdefault(rd, set()).add(self._vrf_map.names_in(targets))
            known |= {rd: placings for rd, placings in found.items() if rd not in known}
        known |= {rd: set() for rd in rds or () if rd not in known}
        self._knows_all |= rds is None
        return known

    def rds_of(self, vrfs: set[str]) -> list[bytes]:
        """Those that have been in any of these VRFs."""
        connection, near = self._connection, None
        if queries.is_indexed(connection):
            near = directory.rds(
                connection, (one for name in vrfs for one in vrf_spans(connection, self._vrf_map, name))
            )
        known = self._learn(near).items()
        return [rd for rd, placings in known if rd and any(not vrfs.isdisjoint(names) for names in placings)]

    def _find_by_pe(self, rd: bytes) -> dict[bytes | None, _Placings]:
        found: dict[bytes | None, _Placings] = {}
        rows = queries.ever_distinct(self._connection, Part(ADVERTS, [rd]), "family", "nlri", "targets")
        for family, raw, targets in rows:
            found.setdefault(parse_nlri(Family(family), raw).originator, set()).add(
                self._vrf_map.names_in(targets)
            )
        return found

    def vrfs(self, nlri: Nlri, attributes: Attributes) -> tuple[str, ...]:
        if nlri.type in PLACED_BY_TARGET:
            return self._vrf_map.names(attributes.targets)
        if nlri.rd and nlri.rd not in self._by_rd and not self._knows_all:
            self._learn([nlri.rd] if len(self._by_rd) < _RDS_ONE_BY_ONE else None)
        placings = self._by_rd.get(nlri.rd, set())
        if nlri.rd and len(placings) > 1:
            pe = nlri.key.originator if nlri.key else pe_of(nlri, attributes)
            placings = self._by_pe(nlri.rd).get(pe, placings)
        return tuple(sorted({name for vrfs in placings for name in vrfs} - {UNASSIGNED})) or NOWHERE


class Teller:
    """Of the network it needs only the peers and the PEs' names."""

    def __init__(self, connection: Connection, network: Network, wanted: Filter) -> None:
        self._network, self._wanted = network, wanted.with_aliases(network.identities)
        self._connection, self.places = connection, PastPlaces(connection, network.vrf_map)

    def part(self) -> Part:
        """Of the journal: what may have something to tell."""
        topic, types = self._wanted.topic, self._wanted.type or MULTICAST
        can_narrow = topic.rd or queries.is_indexed(self._connection)
        rds = rds_about(self._connection, self._network.vrf_map, topic) if can_narrow else None
        return Part(types, rds, topic.only_group)

    def _entry(self, source: Change | Malformed, event: str, detail: str | None) -> Json:
        peer = self._network.peers[source.peer_id]
        when = {"seq": source.seq, "time": optional_time(source.time)}
        return {
            **when,
            "event": event,
            "peer": peer.address,
            "peer_name": peer_name(self._network.identities, peer),
            "via": peer.via,
            "to": self._network.toward(peer),
            "vrfs": [],
            "path_id": None,
            "receiver": None,
            "receiver_name": None,
            "previous_receiver": None,
            "previous_receiver_name": None,
            "route": None,
            "previous": None,
            "detail": detail,
        }

    def tell(self, happenings: Iterable[Change | Malformed]) -> Iterator[Json]:
        wanted = self._wanted
        for one in happenings:
            if not wanted.accepts_peer(self._network.peers[one.peer_id]):
                continue
            if isinstance(one, Malformed):
                # A malformed tunnel is in the journal already, with its route. Another fault may have none.
                if one.fault > Fault.TUNNEL_ID and not wanted.about_routes:
                    yield self._entry(one, "malformed", one.reason)
            elif one.route is None:
                if not wanted.about_routes:
                    yield self._entry(one, _EVENTS[Kind(one.kind)], one.detail)
            elif one.kind != Kind.REPEATED and one.route.type != UNREADABLE:
                yield from self._route_change(one)

    def _route_change(self, change: Change) -> Iterator[Json]:
        row, kind = change.route, Kind(change.kind)
        assert row is not None
        nlri, attributes = nlri_of(row), parse_attributes(row.attributes)
        old = None if change.old_attributes is None else parse_attributes(change.old_attributes)
        vrfs = sorted({name for each in (attributes, old) if each for name in self.places.vrfs(nlri, each)})
        if not self._wanted.accepts(nlri, attributes, vrfs):
            return
        receiver, former = (
            self._receiver(row, nlri, attributes),
            self._receiver(row, nlri, old) if old else None,
        )
        if not self._wanted.accepts_receivers((receiver, former)):
            return
        route = named_path_json(self._network, nlri, attributes, row.pmsi)
        previous = old and named_path_json(self._network, nlri, old, change.old_pmsi)
        event, detail = _EVENTS.get(kind, kind.text), change.detail
        if kind == Kind.EXPIRED:
            detail = "it was stale, and was not sent again"
        elif row.fault and kind != Kind.WITHDRAWN:
            event, detail = "malformed", route["malformed"]
        elif previous:
            detail = _difference(previous, route)
        elif kind == Kind.ANNOUNCED and route["tunnel"]:
            detail = route["tunnel"]["text"]
        yield self._entry(change, event, detail) | {
            "vrfs": vrfs,
            **path_id_json(row.path_id),
            "receiver": address_text(receiver) if receiver else None,
            "receiver_name": self._network.identities.name(receiver),
            "previous_receiver": address_text(former) if former else None,
            "previous_receiver_name": self._network.identities.name(former),
            "route": route,
            "previous": previous,
        }

    def _receiver(self, row: StoredRoute, nlri: Nlri, attributes: Attributes) -> bytes | None:
        copy = Copy(row.peer_id, row.seq, attributes, row.pmsi, row.fault, row.changed_at, row.path_id)
        return receiver_of(self._network, Route(nlri, 0, copy, row.first_seen), copy)


def movement(entry: Json) -> str | None:
    """For a join: who it is that comes or goes."""
    who = entry["receiver_name"] or entry["receiver"]
    if who is None or entry["route"]["type"] == LEAF:
        return None
    verb = {"announced": "joins", "withdrawn": "leaves"}.get(entry["event"])
    if entry["previous_receiver"] not in (None, entry["receiver"]):
        return f"{who} in place of {entry['previous_receiver_name'] or entry['previous_receiver']}"
    return f"{who} {verb}" if verb and not entry["detail"] else f"from {who}"


def _difference(before: Json, after: Json) -> str:
    def comparable(route: Json) -> Json:
        tunnel = route["tunnel"] or {}
        communities = [
            c for c in route["attributes"].get("extended_communities", ()) if not c.startswith("target:")
        ]
        ours: Json = {name: route[name] for name in ("next_hop", "route_targets")}
        ours |= {"tunnel": tunnel.get("text"), "leaf_info_required": tunnel.get("leaf_info_required", False)}
        return {**route["attributes"], **ours, "extended_communities": communities}

    old, new = comparable(before), comparable(after)
    changed = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    return "; ".join(
        f"{n.replace('_', ' ')} from {plain_text(old.get(n))} to {plain_text(new.get(n))}" for n in changed
    )
