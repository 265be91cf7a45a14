"""A copy of a route is keyed by its peer and its path identifier."""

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
