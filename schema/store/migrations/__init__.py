"""Alembic migrations. A writer applies them when it opens a store.

A reader may be unable to write, so it reads an older format as it is: see `tables.added_in`.
"""

from pathlib import Path

from sqlalchemy import Connection

# Oldest first. Readers check a store against this list, so that they need not import Alembic.
REVISIONS = ("mvpn_0001", "mvpn_0002", "mvpn_0003", "mvpn_0004", "mvpn_0005", "mvpn_0006")


def upgrade(connection: Connection) -> None:
    """Bring the store to the newest format, inside the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(config, "head")
