"""The SQL tables. `records` explains the columns; a change here needs a migration."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
    false,
)

metadata = MetaData()

# SQLite makes a key the row's own id only when its type is spelled INTEGER.
_Key = BigInteger().with_variant(Integer, "sqlite")


def _key(name: str) -> Column[int]:
    return Column(name, _Key, primary_key=True, autoincrement=False)


def added_in(part: Table | Column[Any]) -> int:
    """The first format that has this table or column. A new column has a default, which old rows read as."""
    return int(part.info.get("added_in", 1))


def _counters(nullable: bool = False) -> list[Column[Any]]:
    return [
        Column("received", BigInteger, nullable=nullable),
        Column("bad_type", BigInteger, nullable=nullable),
        Column("bad_id", BigInteger, nullable=nullable),
        Column("first_seen", Double, nullable=nullable),
        Column("last_received", Double, nullable=nullable),
    ]


def _route_columns(nullable: bool) -> list[Column[Any]]:
    return [
        Column("bucket", Integer, nullable=nullable),
        Column("slot", Integer, nullable=nullable),
        Column("family", Integer, nullable=nullable),
        Column("type", Integer, nullable=nullable),
        Column("nlri", LargeBinary, nullable=nullable),
        Column("rd", LargeBinary, nullable=True),
        Column("targets", Text, nullable=nullable),
        Column("attributes", LargeBinary, nullable=nullable),
        Column("pmsi", LargeBinary, nullable=True),
        Column("fault", Integer, nullable=nullable),
        *_counters(nullable),
        Column("changed_at", Double, nullable=nullable),
        Column("path_id", BigInteger, nullable=nullable, server_default="-1", info={"added_in": 3}),
    ]


position = Table(
    "journal_position",
    metadata,
    Column("seq", BigInteger, nullable=False),
    Column("horizon", BigInteger, nullable=False),
    Column("history_from", Double, nullable=False),
)

collectors = Table(
    "collectors",
    metadata,
    _key("id"),
    Column("name", Text, nullable=False),
    Column("imported", Boolean, nullable=False),
    Column("running", Boolean, nullable=False),
    Column("heartbeat", Double, nullable=False),
    Column("queue_bytes", BigInteger, nullable=False),
    Column("discontinuity_at", Double, nullable=False),
    Column("batch", Text, nullable=False),
    Column("local_as", BigInteger, nullable=True, info={"added_in": 6}),
    Column("local_id", Text, nullable=True, info={"added_in": 6}),
)

peers = Table(
    "peers",
    metadata,
    _key("id"),
    Column("collector_id", BigInteger, nullable=False),
    Column("address", Text, nullable=False),
    Column("changed_at", Double, nullable=False),
    Column("up", Boolean, nullable=False),
    Column("removed", Boolean, nullable=False),
    Column("local_address", Text, nullable=True),
    Column("local_as", BigInteger, nullable=True),
    Column("peer_as", BigInteger, nullable=True),
    Column("local_id", Text, nullable=True),
    Column("router_id", Text, nullable=True),
    Column("hold_time", Integer, nullable=True),
    Column("families", Integer, nullable=False),
    Column("end_of_rib", Integer, nullable=False),
    Column("loaded_at", Double, nullable=True),
    Column("last_update_at", Double, nullable=True),
    Column("last_error", Text, nullable=True),
    Column("last_error_code", Integer, nullable=False),
    Column("stale_seq", BigInteger, nullable=False),
    Column("swept_seq", BigInteger, nullable=False),
    Column("transitions", BigInteger, nullable=False),
    Column("updates", BigInteger, nullable=False),
    Column("updates_out", BigInteger, nullable=False),
    Column("messages", BigInteger, nullable=False),
    Column("messages_out", BigInteger, nullable=False),
    Column("announced", BigInteger, nullable=False),
    Column("withdrawn", BigInteger, nullable=False),
    Column("errors", BigInteger, nullable=False),
    Column("rejected", BigInteger, nullable=False),
    Column("refused", BigInteger, nullable=False),
    Column("ignored", BigInteger, nullable=False),
    Column("routes", BigInteger, nullable=False),
    Column("invalid", BigInteger, nullable=False),
    Column("named", Boolean, nullable=False, server_default=false(), info={"added_in": 2}),
    Column("stale_routes", BigInteger, nullable=False, server_default="0", info={"added_in": 2}),
    Column("missing", BigInteger, nullable=False, server_default="0", info={"added_in": 2}),
    Column("offered", Integer, nullable=False, server_default="0", info={"added_in": 2}),
    Column("add_path", Integer, nullable=False, server_default="0", info={"added_in": 3}),
    Column("most_paths", Integer, nullable=False, server_default="0", info={"added_in": 3}),
    Column("unread", BigInteger, nullable=False, server_default="0", info={"added_in": 3}),
    Column("via", Text, nullable=True, info={"added_in": 3}),
    Column("pre_policy", Integer, nullable=False, server_default="0", info={"added_in": 3}),
    Column("post_policy", Integer, nullable=False, server_default="0", info={"added_in": 3}),
    Column("twin", Integer, nullable=False, server_default="0", info={"added_in": 4}),
    Column("gaps", BigInteger, nullable=False, server_default="0", info={"added_in": 4}),
    Column("cut_short", Boolean, nullable=False, server_default=false(), info={"added_in": 6}),
    Column("restarting", Boolean, nullable=False, server_default=false(), info={"added_in": 7}),
    Column("no_first_table", Boolean, nullable=False, server_default=false(), info={"added_in": 7}),
    Column("only_withdrawals", Integer, nullable=False, server_default="0", info={"added_in": 7}),
    Column("post_policy_ahead", Boolean, nullable=False, server_default=false(), info={"added_in": 7}),
    Column("messages_lost", Boolean, nullable=False, server_default=false(), info={"added_in": 7}),
    Column("update_rejected", Boolean, nullable=False, server_default=false(), info={"added_in": 7}),
)

# The captures that have been imported, by SHA-256 of what they unpack to.
imports = Table(
    "imports",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("head_digest", LargeBinary, nullable=False),
    Column("length", BigInteger, nullable=False),
    info={"added_in": 4},
)

routers = Table(
    "routers",
    metadata,
    _key("id"),
    Column("collector_id", BigInteger, nullable=False),
    Column("address", Text, nullable=False),
    Column("changed_at", Double, nullable=False),
    Column("up", Boolean, nullable=False),
    Column("removed", Boolean, nullable=False),
    Column("name", Text, nullable=True),
    Column("description", Text, nullable=True),
    Column("last_error", Text, nullable=True),
    Column("transitions", BigInteger, nullable=False),
    Column("messages", BigInteger, nullable=False),
    Column("other_views", BigInteger, nullable=False),
    Column("other_peers", BigInteger, nullable=False),
    Column("other_messages", BigInteger, nullable=False),
    Column("router_id", Text, nullable=True, info={"added_in": 7}),
    Column("displaced", Text, nullable=True, info={"added_in": 7}),
    Column("pre_policy_changes", Boolean, nullable=False, server_default=false(), info={"added_in": 7}),
    info={"added_in": 3},
)

callers = Table(
    "callers",
    metadata,
    Column("collector_id", BigInteger, primary_key=True, autoincrement=False),
    Column("address", Text, primary_key=True),
    Column("last_call", Double, nullable=False),
    Column("calls", BigInteger, nullable=False),
    info={"added_in": 2},
)

routes = Table(
    "routes",
    metadata,
    _key("seq"),
    Column("peer_id", BigInteger, nullable=False),
    *_route_columns(nullable=False),
    Index("routes_by_number", "bucket", "slot", "peer_id", "path_id", unique=True),
    Index("routes_by_peer", "peer_id", "family", "seq"),
    Index("routes_by_rd", "type", "rd"),
)

journal = Table(
    "journal",
    metadata,
    _key("seq"),
    Column("peer_id", BigInteger, nullable=False),
    *_route_columns(nullable=True),
    Column("time", Double, nullable=False),
    Column("kind", Integer, nullable=False),
    Column("initial", Boolean, nullable=False),
    Column("old_attributes", LargeBinary, nullable=True),
    Column("old_pmsi", LargeBinary, nullable=True),
    Column("detail", Text, nullable=True),
    Index("journal_by_time", "time"),
    Index("journal_by_rd", "type", "rd"),
)

# Which RDs have had a route with each target, group, tree or PE: see `directory.py`.
directory = Table(
    "directory",
    metadata,
    Column("key", LargeBinary, primary_key=True),
    Column("rd", LargeBinary, primary_key=True),
    Column("seq", BigInteger, nullable=False),  # when it was last known to be of use
    sqlite_with_rowid=False,
    info={"added_in": 5},
)

# Valid routes, each counted once however many copies it has.
route_counts = Table(
    "route_counts",
    metadata,
    Column("type", Integer, primary_key=True, autoincrement=False),
    Column("routes", BigInteger, nullable=False),
    info={"added_in": 5},
)

advert_counts = Table(
    "advert_counts",
    metadata,
    Column(
        "digest", LargeBinary, nullable=False
    ),  # of the targets, which can be too long for PostgreSQL to index
    Column("targets", Text, nullable=False),
    Column("type", Integer, nullable=False),
    Column("pe", LargeBinary, nullable=False),
    *_counters(),
    Column("bad_other", BigInteger, nullable=False, server_default="0", info={"added_in": 6}),
    Column("last_accepted", Double, nullable=True, info={"added_in": 6}),
    PrimaryKeyConstraint("digest", "type", "pe"),
)

malformed = Table(
    "malformed",
    metadata,
    _key("seq"),
    Column("peer_id", BigInteger, nullable=False),
    Column("time", Double, nullable=False),
    Column("fault", Integer, nullable=False),
    Column("reason", Text, nullable=False),
    Column("route", Text, nullable=True),
    Column("data", LargeBinary, nullable=False),
    Column("message", LargeBinary, nullable=False),
)
