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


def _columns(kind: Any, names: str, nullable: bool = False) -> list[Column[Any]]:
    return [Column(name, kind, nullable=nullable) for name in names.split()]


def added_in(part: Table | Column[Any]) -> int:
    """The first format that has this table or column. New columns go last, and have a default."""
    return int(part.info.get("added_in", 1))


def _counters(nullable: bool = False) -> list[Column[Any]]:
    return [
        *_columns(BigInteger, "received bad_type bad_id", nullable),
        *_columns(Double, "first_seen last_received", nullable),
    ]


def _route_columns(nullable: bool) -> list[Column[Any]]:
    return [
        *_columns(Integer, "bucket slot family type", nullable),
        *_columns(LargeBinary, "nlri", nullable),
        *_columns(LargeBinary, "rd", nullable=True),
        *_columns(Text, "targets", nullable),
        *_columns(LargeBinary, "attributes", nullable),
        *_columns(LargeBinary, "pmsi", nullable=True),
        *_columns(Integer, "fault", nullable),
        *_counters(nullable),
        *_columns(Double, "changed_at", nullable),
    ]


position = Table(
    "journal_position",
    metadata,
    *_columns(BigInteger, "seq horizon"),
    *_columns(Double, "history_from"),
)

collectors = Table(
    "collectors",
    metadata,
    _key("id"),
    *_columns(Text, "name"),
    *_columns(Boolean, "imported running"),
    *_columns(Double, "heartbeat"),
    *_columns(BigInteger, "queue_bytes"),
    *_columns(Double, "discontinuity_at"),
    *_columns(Text, "batch"),
)

peers = Table(
    "peers",
    metadata,
    _key("id"),
    *_columns(BigInteger, "collector_id"),
    *_columns(Text, "address"),
    *_columns(Double, "changed_at"),
    *_columns(Boolean, "up removed"),
    *_columns(Text, "local_address", nullable=True),
    *_columns(BigInteger, "local_as peer_as", nullable=True),
    *_columns(Text, "local_id router_id", nullable=True),
    *_columns(Integer, "hold_time", nullable=True),
    *_columns(Integer, "families end_of_rib"),
    *_columns(Double, "loaded_at last_update_at", nullable=True),
    *_columns(Text, "last_error", nullable=True),
    *_columns(Integer, "last_error_code"),
    *_columns(BigInteger, "stale_seq swept_seq transitions updates updates_out messages messages_out"),
    *_columns(BigInteger, "announced withdrawn errors rejected refused ignored routes invalid"),
    Column("named", Boolean, nullable=False, server_default=false(), info={"added_in": 2}),
    Column("stale_routes", BigInteger, nullable=False, server_default="0", info={"added_in": 2}),
    Column("missing", BigInteger, nullable=False, server_default="0", info={"added_in": 2}),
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
    *_columns(BigInteger, "peer_id"),
    *_route_columns(nullable=False),
    Index("routes_by_number", "bucket", "slot", "peer_id", unique=True),
    Index("routes_by_peer", "peer_id", "family", "seq"),
)

journal = Table(
    "journal",
    metadata,
    _key("seq"),
    *_columns(BigInteger, "peer_id"),
    *_route_columns(nullable=True),
    *_columns(Double, "time"),
    *_columns(Integer, "kind"),
    *_columns(Boolean, "initial"),
    *_columns(LargeBinary, "old_attributes old_pmsi", nullable=True),
    *_columns(Text, "detail", nullable=True),
    Index("journal_by_time", "time"),
)

advert_counts = Table(
    "advert_counts",
    metadata,
    *_columns(LargeBinary, "digest"),  # of the targets, which can be too long for PostgreSQL to index
    *_columns(Text, "targets"),
    *_columns(Integer, "type"),
    *_columns(LargeBinary, "pe"),
    *_counters(),
    PrimaryKeyConstraint("digest", "type", "pe"),
)

malformed = Table(
    "malformed",
    metadata,
    _key("seq"),
    *_columns(BigInteger, "peer_id"),
    *_columns(Double, "time"),
    *_columns(Integer, "fault"),
    *_columns(Text, "reason"),
    *_columns(Text, "route", nullable=True),
    *_columns(LargeBinary, "data message"),
)
