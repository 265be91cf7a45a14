"""Callers that are no neighbour; and each peer's naming, offered families and count toward max_routes."""

import sqlalchemy as sa
from alembic import op

revision = "mvpn_0002"
down_revision = "mvpn_0001"


def upgrade() -> None:
    op.add_column("peers", sa.Column("named", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("peers", sa.Column("stale_routes", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("peers", sa.Column("missing", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("peers", sa.Column("offered", sa.Integer(), nullable=False, server_default="0"))
    op.execute(
        "UPDATE peers SET stale_routes = "
        "(SELECT count(*) FROM routes WHERE routes.peer_id = peers.id AND routes.seq <= peers.stale_seq)"
    )
    op.create_table(
        "callers",
        sa.Column("collector_id", sa.BigInteger(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("last_call", sa.Double(), nullable=False),
        sa.Column("calls", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("collector_id", "address"),
    )
