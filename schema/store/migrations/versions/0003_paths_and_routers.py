"""A copy of a route is keyed by its peer and its path identifier; and BMP routers, with their peers."""

import sqlalchemy as sa
from alembic import op

revision = "mvpn_0003"
down_revision = "mvpn_0002"


def upgrade() -> None:
    op.add_column("routes", sa.Column("path_id", sa.BigInteger(), nullable=False, server_default="-1"))
    op.add_column("journal", sa.Column("path_id", sa.BigInteger(), nullable=True, server_default="-1"))
    op.drop_index("routes_by_number", "routes")
    op.create_index("routes_by_number", "routes", ["bucket", "slot", "peer_id", "path_id"], unique=True)
    op.add_column("peers", sa.Column("add_path", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("peers", sa.Column("most_paths", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("peers", sa.Column("unread", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("peers", sa.Column("via", sa.Text(), nullable=True))
    op.add_column("peers", sa.Column("pre_policy", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("peers", sa.Column("post_policy", sa.Integer(), nullable=False, server_default="0"))
    op.create_table(
        "routers",
        sa.Column(
            "id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=False
        ),
        sa.Column("collector_id", sa.BigInteger(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("changed_at", sa.Double(), nullable=False),
        sa.Column("up", sa.Boolean(), nullable=False),
        sa.Column("removed", sa.Boolean(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.Column("transitions", sa.BigInteger(), nullable=False),
        sa.Column("messages", sa.BigInteger(), nullable=False),
        sa.Column("other_views", sa.BigInteger(), nullable=False),
        sa.Column("other_peers", sa.BigInteger(), nullable=False),
        sa.Column("other_messages", sa.BigInteger(), nullable=False),
    )
