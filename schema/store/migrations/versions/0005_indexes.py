"""What lets a command read only the routes that it is asked about."""

import logging
import time

import sqlalchemy as sa
from alembic import op

from schema.store import directory

revision = "mvpn_0005"
down_revision = "mvpn_0004"

log = logging.getLogger("schema.store.migrations")
_PROGRESS_SECONDS = 2.0


def upgrade() -> None:
    connection = op.get_bind()
    last = connection.exec_driver_sql("SELECT seq FROM journal_position").scalar_one()
    told_at = time.monotonic()
    op.create_table(
        "directory",
        sa.Column("key", sa.LargeBinary(), primary_key=True),
        sa.Column("rd", sa.LargeBinary(), primary_key=True),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
    done = 0
    while done < last:
        done = directory.renew_some(connection, done, last)
        if time.monotonic() - told_at >= _PROGRESS_SECONDS:
            told_at = time.monotonic()
            log.warning("upgrading the store: %d%% of its routes and history are indexed", 100 * done // last)
    op.create_index("routes_by_rd", "routes", ["type", "rd"])
    op.create_index("journal_by_rd", "journal", ["type", "rd"])
    op.create_table(
        "route_counts",
        sa.Column("type", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("routes", sa.BigInteger(), nullable=False),
    )
    op.execute(
        "INSERT INTO route_counts SELECT type, count(*) "
        "FROM (SELECT DISTINCT type, bucket, slot FROM routes WHERE fault = 0) AS valid GROUP BY type"
    )
