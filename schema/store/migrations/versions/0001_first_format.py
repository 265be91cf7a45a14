"""The first store format."""

import sqlalchemy as sa
from alembic import op

revision = "mvpn_0001"
down_revision = None

KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "advert_counts",
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("targets", sa.Text(), nullable=False),
        sa.Column("type", sa.Integer(), nullable=False),
        sa.Column("pe", sa.LargeBinary(), nullable=False),
        sa.Column("received", sa.BigInteger(), nullable=False),
        sa.Column("bad_type", sa.BigInteger(), nullable=False),
        sa.Column("bad_id", sa.BigInteger(), nullable=False),
        sa.Column("first_seen", sa.Double(), nullable=False),
        sa.Column("last_received", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("digest", "type", "pe"),
    )
    op.create_table(
        "collectors",
        sa.Column("id", KEY, autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("imported", sa.Boolean(), nullable=False),
        sa.Column("running", sa.Boolean(), nullable=False),
        sa.Column("heartbeat", sa.Double(), nullable=False),
        sa.Column("queue_bytes", sa.BigInteger(), nullable=False),
        sa.Column("discontinuity_at", sa.Double(), nullable=False),
        sa.Column("batch", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "journal",
        sa.Column("seq", KEY, autoincrement=False, nullable=False),
        sa.Column("peer_id", sa.BigInteger(), nullable=False),
        sa.Column("bucket", sa.Integer(), nullable=True),
        sa.Column("slot", sa.Integer(), nullable=True),
        sa.Column("family", sa.Integer(), nullable=True),
        sa.Column("type", sa.Integer(), nullable=True),
        sa.Column("nlri", sa.LargeBinary(), nullable=True),
        sa.Column("rd", sa.LargeBinary(), nullable=True),
        sa.Column("targets", sa.Text(), nullable=True),
        sa.Column("attributes", sa.LargeBinary(), nullable=True),
        sa.Column("pmsi", sa.LargeBinary(), nullable=True),
        sa.Column("fault", sa.Integer(), nullable=True),
        sa.Column("received", sa.BigInteger(), nullable=True),
        sa.Column("bad_type", sa.BigInteger(), nullable=True),
        sa.Column("bad_id", sa.BigInteger(), nullable=True),
        sa.Column("first_seen", sa.Double(), nullable=True),
        sa.Column("last_received", sa.Double(), nullable=True),
        sa.Column("changed_at", sa.Double(), nullable=True),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("kind", sa.Integer(), nullable=False),
        sa.Column("initial", sa.Boolean(), nullable=False),
        sa.Column("old_attributes", sa.LargeBinary(), nullable=True),
        sa.Column("old_pmsi", sa.LargeBinary(), nullable=True),
        sa.Column("detail", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("seq"),
    )
    op.create_index("journal_by_time", "journal", ["time"], unique=False)
    op.create_table(
        "journal_position",
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("horizon", sa.BigInteger(), nullable=False),
        sa.Column("history_from", sa.Double(), nullable=False),
    )
    op.create_table(
        "malformed",
        sa.Column("seq", KEY, autoincrement=False, nullable=False),
        sa.Column("peer_id", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("fault", sa.Integer(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("route", sa.Text(), nullable=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("seq"),
    )
    op.create_table(
        "peers",
        sa.Column("id", KEY, autoincrement=False, nullable=False),
        sa.Column("collector_id", sa.BigInteger(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("changed_at", sa.Double(), nullable=False),
        sa.Column("up", sa.Boolean(), nullable=False),
        sa.Column("removed", sa.Boolean(), nullable=False),
        sa.Column("local_address", sa.Text(), nullable=True),
        sa.Column("local_as", sa.BigInteger(), nullable=True),
        sa.Column("peer_as", sa.BigInteger(), nullable=True),
        sa.Column("local_id", sa.Text(), nullable=True),
        sa.Column("router_id", sa.Text(), nullable=True),
        sa.Column("hold_time", sa.Integer(), nullable=True),
        sa.Column("families", sa.Integer(), nullable=False),
        sa.Column("end_of_rib", sa.Integer(), nullable=False),
        sa.Column("loaded_at", sa.Double(), nullable=True),
        sa.Column("last_update_at", sa.Double(), nullable=True),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.Column("last_error_code", sa.Integer(), nullable=False),
        sa.Column("stale_seq", sa.BigInteger(), nullable=False),
        sa.Column("swept_seq", sa.BigInteger(), nullable=False),
        sa.Column("transitions", sa.BigInteger(), nullable=False),
        sa.Column("updates", sa.BigInteger(), nullable=False),
        sa.Column("updates_out", sa.BigInteger(), nullable=False),
        sa.Column("messages", sa.BigInteger(), nullable=False),
        sa.Column("messages_out", sa.BigInteger(), nullable=False),
        sa.Column("announced", sa.BigInteger(), nullable=False),
        sa.Column("withdrawn", sa.BigInteger(), nullable=False),
        sa.Column("errors", sa.BigInteger(), nullable=False),
        sa.Column("rejected", sa.BigInteger(), nullable=False),
        sa.Column("refused", sa.BigInteger(), nullable=False),
        sa.Column("ignored", sa.BigInteger(), nullable=False),
        sa.Column("routes", sa.BigInteger(), nullable=False),
        sa.Column("invalid", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "routes",
        sa.Column("seq", KEY, autoincrement=False, nullable=False),
        sa.Column("peer_id", sa.BigInteger(), nullable=False),
        sa.Column("bucket", sa.Integer(), nullable=False),
        sa.Column("slot", sa.Integer(), nullable=False),
        sa.Column("family", sa.Integer(), nullable=False),
        sa.Column("type", sa.Integer(), nullable=False),
        sa.Column("nlri", sa.LargeBinary(), nullable=False),
        sa.Column("rd", sa.LargeBinary(), nullable=True),
        sa.Column("targets", sa.Text(), nullable=False),
        sa.Column("attributes", sa.LargeBinary(), nullable=False),
        sa.Column("pmsi", sa.LargeBinary(), nullable=True),
        sa.Column("fault", sa.Integer(), nullable=False),
        sa.Column("received", sa.BigInteger(), nullable=False),
        sa.Column("bad_type", sa.BigInteger(), nullable=False),
        sa.Column("bad_id", sa.BigInteger(), nullable=False),
        sa.Column("first_seen", sa.Double(), nullable=False),
        sa.Column("last_received", sa.Double(), nullable=False),
        sa.Column("changed_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("seq"),
    )
    op.create_index("routes_by_number", "routes", ["bucket", "slot", "peer_id"], unique=True)
    op.create_index("routes_by_peer", "routes", ["peer_id", "family", "seq"], unique=False)
    op.execute("INSERT INTO journal_position VALUES (0, 0, 0)")
