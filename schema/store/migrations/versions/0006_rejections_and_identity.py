"""Advertisements' last acceptance and other rejections, a collector's BGP identity, and partial tables."""

import sqlalchemy as sa
from alembic import op

revision = "mvpn_0006"
down_revision = "mvpn_0005"


def upgrade() -> None:
    op.add_column(
        "advert_counts", sa.Column("bad_other", sa.BigInteger(), nullable=False, server_default="0")
    )
    op.add_column("advert_counts", sa.Column("last_accepted", sa.Double(), nullable=True))
    # Where some were rejected, this may be late, until the peers next send their tables.
    op.execute("UPDATE advert_counts SET last_accepted = last_received WHERE received > bad_type + bad_id")
    op.add_column("collectors", sa.Column("local_as", sa.BigInteger(), nullable=True))
    op.add_column("collectors", sa.Column("local_id", sa.Text(), nullable=True))
    op.add_column("peers", sa.Column("cut_short", sa.Boolean(), nullable=False, server_default=sa.false()))
