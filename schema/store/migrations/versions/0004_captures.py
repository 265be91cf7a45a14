"""Several sessions from one address, the gaps in a capture, and the files that have been imported."""

import sqlalchemy as sa
from alembic import op

revision = "mvpn_0004"
down_revision = "mvpn_0003"


def upgrade() -> None:
    op.add_column("peers", sa.Column("twin", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("peers", sa.Column("gaps", sa.BigInteger(), nullable=False, server_default="0"))
    op.create_table(
        "imports",
        sa.Column("digest", sa.LargeBinary(), primary_key=True),
        sa.Column("head_digest", sa.LargeBinary(), nullable=False),
        sa.Column("length", sa.BigInteger(), nullable=False),
    )
