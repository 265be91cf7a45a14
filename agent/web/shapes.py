"""The JSON Schema of each object that the API gives."""

from agent.diagnosis.streams import Verdict
from agent.diagnosis.trace.record import State, Step
from schema.bgp.describe import Json
from schema.settings.checks import CHECKS, Severity

TEXT: Json = {"type": "string"}
COUNT: Json = {"type": "integer"}
FLAG: Json = {"type": "boolean"}
TIME: Json = {"type": "string", "format": "date-time"}


def ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def many(item: Json) -> Json:
    return {"type": "array", "items": item}


def _or_null(shape: Json) -> Json:
    return (
        shape | {"type": [shape["type"], "null"]} if "type" in shape else {"oneOf": [shape, {"type": "null"}]}
    )


def _record(*parts: Json, **more: Json) -> Json:
    """Every key is always there. Later releases may add others."""
    keys = {key: shape for part in (*parts, more) for key, shape in part.items()}
    return {"type": "object", "properties": keys, "required": list(keys)}


def _all(shape: Json, *keys: str) -> Json:
    return dict.fromkeys(keys, shape)


def _one_of(*words: str) -> Json:
    return {"type": "string", "enum": list(map(str, words))}


_TEXTS, _MAYBE_TEXT, _MAYBE_COUNT = many(TEXT), _or_null(TEXT), _or_null(COUNT)
_NAMES, _COUNTS = many(_MAYBE_TEXT), {"type": "object", "additionalProperties": COUNT}
_FREE: Json = {"type": "object", "additionalProperties": True}
_PES = {"pes": _TEXTS, "pe_names": _NAMES}
_PEER = {"peer": TEXT, **_all(_MAYBE_TEXT, "peer_name", "via", "to")}
_PLACE = _all(TEXT, "vrf", "source", "group")
_STATE, _VERDICT = _one_of(*State), _one_of(*Verdict)
_RECEIVERS = {"receivers": many(_record(pe=TEXT, name=_MAYBE_TEXT, state=_STATE)), "receivers_complete": FLAG}
_UPSTREAM = _all(_MAYBE_TEXT, "upstream_pe", "upstream_pe_name")
_TUNNEL = {
    **_all(COUNT, "type", "label", "flags"),
    **_all(TEXT, "name", "id", "text"),
    "leaf_info_required": FLAG,
    "fields": _FREE,
}
_ANNOUNCEMENT = {
    **_all(_MAYBE_COUNT, "type", "source_as"),
    **_all(TEXT, "type_name", "afi", "nlri", "prefix"),
    **_all(_MAYBE_TEXT, "rd", "source", "group", "key", "malformed"),
    **_all(_MAYBE_TEXT, "originator", "originator_name", "next_hop", "next_hop_name"),
    "route_targets": _TEXTS,
    "tunnel": _or_null(ref("Tunnel")),
    "attributes": _FREE,
}
_ROUTE = {
    **_ANNOUNCEMENT,
    **_all(_TEXTS, "vrfs", "peers"),
    **_all(TIME, "first_seen", "last_received"),
    "peer_names": _NAMES,
    "stale": FLAG,
    "received": COUNT,
}
_COPY = _record(
    _PEER,
    _all(_MAYBE_TEXT, "next_hop", "originator_id", "receiver", "receiver_name", "malformed"),
    path_id=_MAYBE_COUNT,
    route_targets=_TEXTS,
    stale=FLAG,
)
_SESSION = {
    **_all(TEXT, "address", "collector"),
    **_all(_MAYBE_TEXT, "name", "last_error"),
    **_all(COUNT, "seconds_in_state", "transitions"),
    "state": _one_of("up", "down", "unknown"),
    "since": TIME,
    "families": _TEXTS,
}
_VRF = {
    **_PES,
    "name": TEXT,
    "configured": FLAG,
    "route_targets": _TEXTS,
    "routes": COUNT,
    "routes_by_type": _COUNTS,
}
_PATH = _record(
    _UPSTREAM,
    _all(_or_null(ref("Route")), "route_to_source", "pmsi"),
    _all(_TEXTS, "leaves", "joined_by"),
    _all(_NAMES, "leaf_names", "joined_by_names"),
    _all(FLAG, "standby", "receivers_hidden"),
    join=ref("Route"),
    why=_MAYBE_TEXT,
)
_SENT = _record(
    _PLACE,
    _RECEIVERS,
    verdict=_VERDICT,
    standby=FLAG,
    only_upstream=_or_null(FLAG),
    without_it=TEXT,
    other_upstreams=_record(_PES),
)

SCHEMAS = {
    "Error": _record(error=TEXT),
    "Tunnel": _record(_TUNNEL),
    "UsedTunnel": _record(_TUNNEL, _PES, labels=many(COUNT), vrfs=_TEXTS, routes=COUNT),
    "Announcement": _record(_ANNOUNCEMENT),
    "Route": _record(_ROUTE),
    "ListedRoute": _record(_ROUTE, paths=many(_COPY)),
    "Peer": _record(
        _SESSION,
        _all(_MAYBE_TEXT, "via", "to", "router_id", "partial"),
        _all(_MAYBE_COUNT, "as", "hold_time"),
        _all(_TEXTS, "add_path", "pre_policy", "post_policy", "end_of_rib"),
        _all(COUNT, "updates", "received", "withdrawn", "stored", "rejected", "refused", "missing"),
        _all(COUNT, "malformed", "ignored_updates"),
        loading=FLAG,
        restarting=FLAG,
    ),
    "Router": _record(
        _SESSION,
        _all(_MAYBE_TEXT, "sys_name", "sys_descr", "displaced"),
        _all(COUNT, "peers", "messages"),
        skipped=_COUNTS,
    ),
    "Status": _record(
        _all(_MAYBE_COUNT, "queue_bytes", "routes"),
        store=_MAYBE_TEXT,
        engine_id=_MAYBE_TEXT,
        state=_one_of("ok", "stalled", "dropping", "stopped", "imported", "clock-skew"),
        data_age_seconds=_or_null({"type": "number"}),
        routes_by_type=_COUNTS,
        peers=many(ref("Peer")),
        routers=many(ref("Router")),
        callers=many(_record(address=TEXT, collector=TEXT, last_call=TIME, calls=COUNT)),
        advice=_TEXTS,
    ),
    "Finding": _record(
        _PES,
        _all(TEXT, "subject", "message"),
        check=TEXT | {"examples": list(CHECKS)},
        severity=_one_of(*(severity.text for severity in Severity)),
        vrf=_MAYBE_TEXT,
        routes=many(ref("Route")),
    ),
    "Vrf": _record(_VRF),
    "Vpn": _record(_VRF, advertisements=many(ref("Route")), findings=many(ref("Finding"))),
    "Malformed": _record(
        _PEER, _all(TEXT, "kind", "reason", "data", "message"), seq=COUNT, time=TIME, route=_MAYBE_TEXT
    ),
    "Change": _record(
        _PEER,
        _all(
            _MAYBE_TEXT, "receiver", "receiver_name", "previous_receiver", "previous_receiver_name", "detail"
        ),
        _all(_or_null(ref("Announcement")), "route", "previous"),
        seq=COUNT,
        time=TIME,
        event=_one_of("announced", "changed", "withdrawn", "malformed", "session-up", "session-down"),
        vrfs=_TEXTS,
        path_id=_MAYBE_COUNT,
    ),
    "Flow": _record(
        _PLACE,
        _RECEIVERS,
        verdict=_VERDICT,
        cannot_tell=_MAYBE_TEXT,
        steps=many(_record(step=_one_of(*Step), state=_STATE, text=TEXT, routes=_TEXTS)),
        related=many(_record(_PLACE)),
        paths=many(_PATH),
        findings=many(ref("Finding")),
        changes=many(ref("Change")),
    ),
    "Pe": _record(
        pe=TEXT,
        name=_MAYBE_TEXT,
        addresses=_TEXTS,
        vpns=many(_record(vrf=TEXT, rd=TEXT)),
        sends=many(_SENT),
        receives=many(_record(_PLACE, _UPSTREAM, verdict=_VERDICT, state=_STATE)),
    ),
}
